"""What errors of the sensitivities and of the known values do to a fit's parameters.

A small error δ in something that is held moves the estimate by H⁻¹ ∂(Jᵀr)/∂δ. A tolerance is a
limit either way within which any value is as likely, so its deviation is the limit over √3.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from identification.arrays import Floats
from identification.models.measurement import Term, first_chains
from identification.models.model import Model
from identification.models.trial import Trial
from identification.uncertainty.optimum import Optimum

_STEP = 1e-5
_POINTS = 4096


def deviation(tolerance: float) -> float:
    return tolerance / math.sqrt(3)


def half_width(normal: float, uniform: Sequence[float]) -> float:
    """Of the central 95 % of a normal error plus uniform ones, all given as deviations."""
    total = math.hypot(normal, *uniform)
    if not total:
        return 0.0
    # Their characteristic functions multiply. No such sum lies beyond 8 deviations.
    t = 2 * np.pi * np.fft.rfftfreq(_POINTS, 16 * total / _POINTS)
    product = np.exp(-((normal * t) ** 2) / 2)
    for each in uniform:
        product *= np.sinc(math.sqrt(3) * each * t / np.pi)
    masses = np.fft.irfft(product)[: _POINTS // 2]
    within = np.maximum.accumulate(2 * np.cumsum(masses) - masses[0])
    return float(np.interp(0.95, within, np.arange(len(masses)) + 0.5)) * 16 * total / _POINTS


def sensitivity_shifts(optimum: Optimum) -> dict[str, Floats]:
    """By channel: how the model's parameters move with a unit relative error of its gain."""
    problem = optimum.problem
    chains = first_chains(problem.trials)
    if len(chains) < 2 and problem.model.linear and not optimum.scaling:
        return {}
    fitted = {unknown.name for unknown in problem.unknowns}
    by_gain = optimum.scaling.by_gain if optimum.scaling else {}
    return {
        channel: _moved(optimum, slope) + by_gain.get(channel, 0.0) * _heavy_values(optimum)
        for channel, slope in problem.gain_slopes(optimum.point).items()
        if Term(channel, "gain", 1.0).name not in fitted
    }


def tolerance_shifts(
    optimum: Optimum, tolerances: Mapping[str, float], rebuilt: Callable[[str, float], Model]
) -> Iterator[tuple[str, Floats]]:
    """Each source that has a tolerance, and how its deviation moves the model's parameters.

    `rebuilt` gives the model with one known value changed, since its geometry may depend on that.
    """
    problem, point = optimum.problem, optimum.point
    chains = first_chains(problem.trials)
    if any(chain.tolerance for chain in chains.values()):
        for channel, shift in sensitivity_shifts(optimum).items():
            if chains[channel].tolerance:
                yield f"{channel} sensitivity", shift * deviation(chains[channel].tolerance)
    if optimum.scaling and (tolerance := pull_tolerance(problem.trials)):
        yield "pull", _heavy_values(optimum) * deviation(tolerance)
    names = [parameter.name for parameter in problem.model.parameters]
    for name, tolerance in tolerances.items():
        if not (value := problem.known.get(name)) or name not in names:
            continue
        lower, higher = (
            problem.with_model(rebuilt(name, changed), {**problem.known, name: changed})
            .normal_equations(point)
            .gradient
            for changed in (value * (1 + _STEP), value * (1 + 2 * _STEP))
        )
        shift = _moved(optimum, (higher - lower) / _STEP)
        shift[names.index(name)] = value
        yield name, shift * deviation(tolerance)


def pull_tolerance(trials: Sequence[Trial]) -> float:
    return max((trial.pull.tolerance for trial in trials if trial.pull), default=0.0)


def _heavy_values(optimum: Optimum) -> Floats:
    """The model's values that grow in step with its mass, and zero for the others."""
    heavy = [p.ratio_unit is not None for p in optimum.problem.model.parameters]
    return np.asarray(optimum.problem.model_values(optimum.point) * heavy)


def _moved(optimum: Optimum, slope: Floats) -> Floats:
    problem, directions = optimum.problem, optimum.directions
    shift = np.zeros(len(problem.everything))
    shift[problem.free] = directions @ (slope @ directions)
    return shift[: len(problem.model.parameters)]
