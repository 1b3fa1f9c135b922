"""The charts of a fit's uncertainty: its solutions, the manifold and the marginals."""

import numpy as np

from identification.arrays import Floats
from identification.fit import Fit
from identification.report.chart import Chart, Lane, Range, Series, Span
from identification.report.charts import padded
from identification.report.listings import MOST_SOLUTIONS

_BINS = 40
_DOTS = 1500


def open_parameters(fit: Fit) -> list[str]:
    """The parameters to plot: the undetermined ones, then the others from least certain."""
    solutions = fit.identifiability.solutions
    if fit.posterior:
        spreads = {name: _relative(fit.posterior.intervals[name]) for name in _sampled(fit)}
    elif len(solutions) > 1:
        names = solutions[0].parameters
        spreads = {name: _relative([s.parameters[name] for s in solutions]) for name in names}
    else:
        return []

    def rank(name: str) -> tuple[bool, bool, float]:
        fixed = name in fit.parameters and fit.parameters[name].std is not None
        # Poorly determined parameters keep the model's order, which is easier to follow.
        return fixed, spreads[name] < 0.1, -min(spreads[name], 0.1)

    return sorted((name for name, spread in spreads.items() if spread > 0), key=rank)


def marginal_chart(fit: Fit, name: str) -> Chart:
    """A parameter's posterior as a histogram of the weighted samples, with its 95 % interval."""
    assert fit.posterior is not None
    values, weights = np.array(fit.posterior.samples[name]), np.array(fit.posterior.weights)
    (low, high), logarithmic = _extent(values, weights)
    edges = (np.geomspace if logarithmic else np.linspace)(low, high, _BINS + 1)
    shares = 100 * np.histogram(values, edges, weights=weights)[0] / weights.sum()
    steps = Series(np.repeat(edges, 2), np.hstack([0, np.repeat(shares, 2), 0]))
    lane = Lane((steps,), "probability", "% a bin", (0.0, 1.1 * float(shares.max()) or 1.0))
    interval = Span(*fit.posterior.intervals[name], "95 % credible", "success")
    return Chart((lane,), _label(fit, name), (low, high), logarithmic, spans=(interval,))


def pair_chart(fit: Fit, across: str, up: str) -> Chart:
    """Two parameters against each other: draws from the posterior, and the numbered solutions."""
    solutions = sorted(fit.identifiability.solutions, key=lambda solution: -solution.weight)
    solutions = [s for s in solutions[:MOST_SOLUTIONS] if {across, up} <= s.parameters.keys()]
    x, y = (np.array([s.parameters[name] for s in solutions]) for name in (across, up))
    series = [
        Series([x[at]], [y[at]], f"({100 * s.weight:.0f} %)", "accent", "none", str(at + 1))
        if len(solutions) > 1
        else Series(x, y, "best fit", "accent", "none", "×")
        for at, s in enumerate(solutions)
    ]
    if fit.posterior:
        # Systematic resampling, so that the density of dots is proportional to the probability.
        cumulative = np.cumsum(fit.posterior.weights)
        drawn = np.searchsorted(cumulative, (np.arange(_DOTS) + 0.5) / _DOTS * cumulative[-1])
        dots = [np.array(fit.posterior.samples[name])[drawn] for name in (across, up)]
        series.insert(0, Series(dots[0], dots[1], stroke="none"))
        x, y = np.append(x, dots[0]), np.append(y, dots[1])
    (x_range, x_log), (y_range, y_log) = _span(x), _span(y)
    unit = fit.parameters[up].unit if up in fit.parameters else ""
    lane = Lane(tuple(series), up, unit, y_range, y_log)
    return Chart((lane,), _label(fit, across), x_range, x_log)


def pair_title(fit: Fit) -> str:
    """What `pair_chart` shows of this fit."""
    if fit.posterior and fit.posterior.dimension:
        return "Manifold"
    return "Solutions" if len(fit.identifiability.solutions) > 1 else "Joint posterior"


def _sampled(fit: Fit) -> list[str]:
    assert fit.posterior is not None
    return [name for name in fit.posterior.samples if name in fit.posterior.intervals]


def _relative(values: tuple[float, ...] | list[float]) -> float:
    return (max(values) - min(values)) / (max(map(abs, values)) or 1.0)


def _extent(values: Floats, weights: Floats) -> tuple[Range, bool]:
    return _span(np.quantile(values, [5e-4, 1 - 5e-4], weights=weights, method="inverted_cdf"))


def _span(values: Floats) -> tuple[Range, bool]:
    """A range for the values, and whether it is so wide as to need a logarithmic axis."""
    if values.max() > 30 * values.min() > 0:
        low, high = padded(np.log(values))
        return (float(np.exp(low)), float(np.exp(high))), True
    return padded(values, 0.08), False


def _label(fit: Fit, name: str) -> str:
    unit = fit.parameters[name].unit if name in fit.parameters else ""
    return f"{name} ({unit})" if unit else name
