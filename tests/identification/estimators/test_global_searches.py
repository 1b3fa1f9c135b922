"""The annealings, the memory and the default, on a plain problem and on every kind of model."""

from dataclasses import replace
from threading import Event

import numpy as np
import pytest

from benchmarks.frames import REFERENCE
from benchmarks.kalaba_udwadia import TABLE_1A, TABLES
from benchmarks.nonlinear_recovery import released_frame
from identification.control import Control
from identification.errors import RigError
from identification.estimators.annealing import Annealing, StandardAnnealing
from identification.estimators.automatic import Automatic
from identification.estimators.estimator import Stop, estimate
from identification.estimators.gauss_newton import GaussNewton
from identification.estimators.memory import Memory
from identification.estimators.problem import NormalEquations, Problem
from identification.fitting.pipeline import fit_trials
from identification.fitting.solve import Solver
from identification.models.modal import ModalSettings
from identification.models.model import Parameter

FRAME = replace(REFERENCE, rate_hz=100.0, samples=400)
QUICK = [Annealing(evaluations=80), StandardAnnealing(evaluations=80), Memory(additions=3)]


class Tone(Problem):
    """A sine of unknown size and rate, with a false minimum about every 1.6 rad/s."""

    unknowns = (Parameter("size", "", 0.2, 5.0), Parameter("rate", "", 2.0, 20.0))
    observations, resolution = 100, 1e-20
    time = np.linspace(0, 4, 100)
    observed = 1.5 * np.sin(13 * time)

    def _residuals(self, point):
        if point[1] < 2.5:  # A region where the model blows up.
            return np.full(100, np.nan)
        return self.observed - point[0] * np.sin(point[1] * self.time)

    def _normal_equations(self, point):
        angle, residuals = point[1] * self.time, self._residuals(point)
        slopes = np.array([np.sin(angle), point[0] * self.time * np.cos(angle)])
        return NormalEquations(residuals @ residuals, slopes @ residuals, slopes @ slopes.T)


FAR = np.array([1.0, 5.0])


def solves_the_tone(estimator, seed):
    return np.allclose(estimate(estimator, Tone(), [FAR], seed).point, [1.5, 13], rtol=1e-6)


@pytest.mark.parametrize(
    "estimator", [Annealing(), StandardAnnealing(evaluations=600), Automatic()]
)
def test_a_global_search_leaves_the_false_minimum_that_holds_gauss_newton(estimator):
    assert not solves_the_tone(GaussNewton(), 0)
    assert sum(solves_the_tone(estimator, seed) for seed in range(10)) >= 8


def test_the_adaptive_ellipsoid_closes_in_where_the_fixed_one_cannot():
    modified, standard = (
        np.median(
            [estimate(kind(evaluations=600, polish=False), Tone(), [FAR], s).cost for s in range(7)]
        )
        for kind in (Annealing, StandardAnnealing)
    )
    assert modified < standard / 100


@pytest.mark.parametrize(
    "estimator", [Annealing(evaluations=200, polish=False), Memory(polish=False)]
)
def test_a_run_repeats_for_its_seed_and_a_cancelled_one_keeps_its_best(estimator):
    problem, starts, seen = TABLES["1b"].problem(0), [np.array([6.0, 0.02, 10.0])], []
    runs = [estimate(estimator, problem, starts, seed).iterations for seed in (1, 1, 2)]
    costs = [[iteration.cost for iteration in run] for run in runs]
    assert costs[0] == costs[1] != costs[2]
    cut = estimate(estimator, problem, starts, 1, lambda at: seen.append(at.cost) or len(seen) < 4)
    assert cut.stop is Stop.CANCELLED
    assert cut.cost == min(seen) == pytest.approx(problem.cost(cut.point))


def test_the_memorys_first_estimate_is_that_of_equations_3_4_and_12():
    problem = TABLE_1A.problem(0)
    training = [dict(zip(TABLE_1A.truth, vector, strict=True)) for vector in TABLE_1A.training]

    def response(vector):
        return replace(TABLE_1A, truth=dict(zip(TABLE_1A.truth, vector, strict=True))).response

    vectors = np.array(TABLE_1A.training).T
    responses = np.column_stack([response(vector) for vector in vectors.T])
    memory = (
        0.9
        * vectors
        @ responses.T
        @ np.linalg.inv(0.9 * responses @ responses.T + 0.1 * np.eye(20))
    )
    plain = memory @ TABLE_1A.response
    first = next(Memory(training=training).recall(problem, problem.point(training[0]), None))
    assert first.point == pytest.approx(
        plain - memory @ (response(plain) - TABLE_1A.response), 1e-5
    )


@pytest.mark.parametrize("name", [name for name, table in TABLES.items() if not table.noise])
def test_gauss_newton_after_the_memory_solves_the_papers_tables(name):
    assert TABLES[name].errors(seed=0)[1].max() < 0.01


def test_a_training_vector_must_name_unknowns():
    with pytest.raises(RigError, match='names "speed"'):
        estimate(Memory(training=[{"speed": 1.0}]), Tone(), [FAR])


@pytest.fixture(scope="module", params=["modal", "shear", "modes", "cubic"])
def solved(request):
    trial = FRAME.trial(np.random.default_rng(0))
    settings = {"modal": ModalSettings(), "modes": FRAME.settings(fit_to="modes")}.get(
        request.param, FRAME.settings()
    )
    if request.param == "cubic":
        trial, settings, _ = released_frame(["cubic"], seed=0)
    return trial, settings, fit_trials([trial], settings)


@pytest.mark.parametrize("estimator", QUICK, ids=lambda estimator: estimator.name)
def test_every_estimator_fits_every_model(solved, estimator):
    trial, settings, default = solved
    fit = fit_trials([trial], settings, solver=Solver(estimator))
    assert (fit.estimator, fit.converged) == (estimator.name, True)
    for name, expected in default.parameters.items():
        assert abs(fit.parameters[name].value - expected.value) <= 0.5 * expected.std


def test_a_cancelled_nonlinear_fit_is_reported_as_such():
    trial, settings, _ = released_frame(["cubic"], seed=0)
    cancel = Event()
    cancel.set()
    fit = fit_trials([trial], settings, solver=Solver(control=Control(cancel=cancel)))
    assert not fit.converged
    assert "cancelled" in fit.stop_reason
