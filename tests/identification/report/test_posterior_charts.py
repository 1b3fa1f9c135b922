import numpy as np
import pytest
from scipy.stats import norm

from identification.fit import Identifiability, Posterior, Solution, Value
from identification.report import posterior_charts
from identification.report.figures import fit_figures
from tests.tui.samples import frame_fit


def line_fit():
    """k1 = 1500 m1 for any m1, which is normal about 1; the samples are even, and weighted."""
    mass = np.linspace(0.5, 1.5, 4001)
    weights = norm.pdf(mass, 1, 0.1)
    posterior = Posterior(
        {"c1": tuple(0.6 + 1e-3 * mass), "m1": tuple(mass), "k1": tuple(1500 * mass)},
        tuple(weights / weights.sum()),
        {"c1": (0.6008, 0.6012), "m1": (0.804, 1.196), "k1": (1206, 1794)},
        dimension=1,
        complete=True,
        evaluations=100,
    )
    values = {"c1": Value(0.6, 1e-4), "m1": Value(1, None, "kg"), "k1": Value(1500, None, "N/m")}
    verdict = Identifiability("undetermined", (Solution(1, {"c1": 0.6, "m1": 1, "k1": 1500}),))
    return frame_fit(parameters=values, posterior=posterior, identifiability=verdict)


def test_the_marginal_and_the_manifold_follow_the_weights():
    fit = line_fit()
    assert posterior_charts.open_parameters(fit) == ["m1", "k1", "c1"]
    (steps,) = posterior_charts.marginal_chart(fit, "m1").lanes[0].series
    assert steps.y[1:-1:2] == pytest.approx(100 * np.diff(norm.cdf(steps.x[::2], 1, 0.1)), abs=0.11)
    dots, best = posterior_charts.pair_chart(fit, "m1", "k1").lanes[0].series
    assert dots.y == pytest.approx(1500 * dots.x)
    assert np.std(dots.x) == pytest.approx(0.1, rel=0.05)
    assert (best.x, best.y) == (1, 1500)


def test_a_report_draws_the_manifold_the_marginals_and_twin_solutions():
    bare = {"modes": (), "iterations": ()}
    names = [p.name for p in fit_figures(frame_fit(**vars(line_fit()) | bare), None, [])]
    assert names == ["manifold", "marginals"]
    twins = (Solution(0.4, {"k1": 1, "k2": 1}), Solution(0.6, {"k1": 2, "k2": 0.5}))
    fit = frame_fit(identifiability=Identifiability("several", twins), **bare)
    (figure,) = fit_figures(fit, None, ["svg"])
    assert figure.name == "solutions"
    assert b">1 (60 %)<" in figure.images["svg"]
