from functools import partial
from threading import Event

import numpy as np
import pytest
from scipy import stats

from identification.control import Control
from identification.fit import Fit
from identification.fitting import pipeline
from identification.fitting.solve import Solver
from identification.models.matrices import MatricesSettings
from identification.models.shear_settings import ShearSettings
from identification.uncertainty.manifold import CrossSection
from simulators.structures.shear import shear_frame
from tests.identification.uncertainty.frames import (
    MASSES,
    distance,
    fitted,
    three_storeys,
    trial_of,
)

OSCILLATOR = trial_of(shear_frame([1.0], [400.0], ratios=[0.01]), [1])
LINE = {"storeys": 1, "bounds": {"m1": (0.5, 2.0)}}


@pytest.mark.parametrize(
    ("keys", "prior", "ends"),
    [
        ({"bounds": {"m1": (0.5, 2.0)}}, np.ones_like, (0.5, 2.0)),
        (
            {"prior": {"m1": {"kind": "normal", "mean": 7, "std": 0.05}}},
            stats.norm(7, 0.05).pdf,
            (6, 8),
        ),
        (
            {"prior": {"m1": {"kind": "log-normal", "mean": 2, "std": 1}}},
            stats.lognorm(np.log(1.25) ** 0.5, scale=2 / 1.25**0.5).pdf,
            (0.01, 30),
        ),
    ],
    ids=["uniform", "normal", "log-normal"],
)
def test_along_a_line_the_posterior_is_the_prior_times_the_lines_width(keys, prior, ends):
    """k1/m1 is fixed, so the range of k1 that fits grows in step with m1."""
    fit = fitted(OSCILLATOR, storeys=1, posterior=True, **keys)
    posterior, grid = fit.posterior, np.linspace(*ends, 4000)
    assert (posterior.dimension, posterior.complete) == (1, True)
    assert len(fit.identifiability.solutions) == 1
    assert distance(posterior.samples["m1"], posterior.weights, grid, prior(grid) * grid) < 0.02
    low, high = posterior.intervals["m1"]
    assert low < fit.parameters["m1"].value < high
    ratios = np.divide(posterior.samples["k1"], posterior.samples["m1"])
    mode = fit.modes[0]
    assert ratios.std() / 400 == pytest.approx(
        2 * mode.frequency_hz_std / mode.frequency_hz, rel=0.25
    )


def test_three_springs_side_by_side_fill_a_plane_evenly():
    """On a + b + c = 4, each is 4 times a Beta(1, 2) variable, less the lower bounds."""
    springs = {name: [[100.0]] for name in "abc"}
    bounds = dict.fromkeys("abc", (0.5, 4.0))
    settings = MatricesSettings(kind="matrices", mass=[[1]], substructures=springs, bounds=bounds)
    posterior = pipeline.fit_trials([OSCILLATOR], settings, posterior=True).posterior
    assert (posterior.dimension, posterior.complete) == (2, True)
    grid = np.linspace(0.5, 3.0, 1000)
    for name in "abc":
        assert distance(posterior.samples[name], posterior.weights, grid, 3 - grid) < 0.04


def test_equivalent_lines_are_separate_pieces():
    """Two storeys of equal unknown mass under a roof sensor: each solution can be scaled."""
    parts = {
        "m": {"mass": np.eye(2).tolist()},
        "lower": [[1000.0, 0.0], [0.0, 0.0]],
        "upper": [[1000.0, -1000.0], [-1000.0, 1000.0]],
    }
    settings = MatricesSettings(kind="matrices", substructures=parts, bounds={"m": (0.8, 1.25)})
    trial = trial_of(shear_frame([1, 1], [1000, 1000], ratios=[0.02, 0.02]), [2])
    fit = pipeline.fit_trials([trial], settings, posterior=True)
    pieces = fit.identifiability.solutions
    ratios = sorted(piece.parameters["lower"] / piece.parameters["upper"] for piece in pieces)
    assert (fit.identifiability.verdict, fit.posterior.dimension) == ("undetermined", 1)
    assert ratios == pytest.approx([1, 4], rel=0.01)
    assert [piece.weight for piece in pieces] == pytest.approx([0.5, 0.5], abs=0.02)
    assert "only" not in fit.identifiability.explanation[0]


@pytest.mark.parametrize("colour", [0.0, 0.9])
def test_intervals_match_the_error_bars_whatever_the_noise(colour):
    fit = fitted(trial_of(three_storeys(), [1, 2, 3], colour=colour), posterior=True)
    assert fit.posterior.dimension == 0
    assert sum(fit.posterior.weights) == pytest.approx(1)
    for name, (low, high) in fit.posterior.intervals.items():
        assert (high - low) / 3.92 == pytest.approx(fit.parameters[name].std, rel=0.2)
    assert Fit.from_json(fit.to_json()).posterior == fit.posterior


def test_draws_meet_a_bound_as_a_truncated_normal_does():
    factor = np.linalg.cholesky([[1.0, 0.6], [0.6, 1.0]])
    walls = np.array([0.0, -np.inf]), np.full(2, np.inf)
    section = CrossSection(np.array([-3.0, 0.0]), factor, walls, 0.0)
    places, shares = section.draws(np.random.default_rng(0).random((20_000, 2)))
    excess = stats.truncnorm(3, np.inf).mean()
    assert shares @ places == pytest.approx([excess - 3, 0.6 * excess], abs=0.02)


def test_a_line_with_no_end_is_cut_off_and_says_so():
    fit = fitted(OSCILLATOR, storeys=1, posterior=True, bounds={"m1": (0.5, np.inf)})
    assert any("Nothing limits m1" in warning for warning in fit.warnings)


def test_a_search_that_runs_out_of_budget_says_so(monkeypatch):
    monkeypatch.setattr(pipeline, "assess", partial(pipeline.assess, budget=30))
    fit = fitted(OSCILLATOR, posterior=True, **LINE)
    assert not fit.posterior.complete
    assert any("stopped early" in warning for warning in fit.warnings)
    assert sum(fit.posterior.weights) == pytest.approx(1)


def test_a_cancelled_search_keeps_what_it_has():
    cancel, fractions = Event(), []

    def progress(stage, fraction):
        if stage.startswith("sampling"):
            fractions.append(fraction)
            if fraction > 0.3:
                cancel.set()

    solver = Solver(control=Control(progress, cancel))
    settings = ShearSettings(kind="shear", **LINE)
    fit = pipeline.fit_trials([OSCILLATOR], settings, solver=solver, posterior=True)
    assert not fit.posterior.complete
    assert fractions == sorted(fractions)
    assert max(fractions) < 0.35
    assert fit.posterior.intervals["m1"] == pytest.approx((0.59, 1.98), abs=0.15)


def test_the_advised_sensor_does_settle_the_equivalent_solutions():
    frame = three_storeys()
    (advice,) = fitted(trial_of(frame, [3]), known=MASSES, posterior=True).posterior.advice
    assert advice.endswith("would settle what is open.")
    floor = int(advice.partition("at floor ")[2][0])
    assert fitted(trial_of(frame, [floor, 3]), known=MASSES).identifiability.verdict == "unique"
