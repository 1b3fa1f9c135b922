import numpy as np
import pytest
from scipy.optimize import lsq_linear

from identification.estimators.estimator import Stop, estimate
from identification.estimators.gauss_newton import GaussNewton
from identification.estimators.problem import NormalEquations, Problem
from identification.models.model import Parameter


class Curve(Problem):
    def __init__(self, function, jacobian, measured, unknowns):
        self.function, self.jacobian, self.measured = function, jacobian, np.asarray(measured)
        self.unknowns, self.observations, self.resolution = unknowns, 10**9, 1e-24

    @property
    def observed(self):
        return self.measured

    def _residuals(self, point):
        return self.measured - self.function(point)

    def _normal_equations(self, point):
        residuals, jacobian = self._residuals(point), np.array(self.jacobian(point))
        return NormalEquations(residuals @ residuals, jacobian.T @ residuals, jacobian.T @ jacobian)


ROSENBROCK = Curve(
    lambda p: np.array([10 * (p[1] - p[0] ** 2), p[0]]),
    lambda p: [[-20 * p[0], 10], [1, 0]],
    [0.0, 1.0],
    (Parameter("x"), Parameter("y")),
)
FAR = [np.array([-1.2, 1.0])]


def test_follows_a_curved_valley_downhill_at_every_iteration():
    result = estimate(GaussNewton(), ROSENBROCK, FAR)
    assert result.stop is Stop.CONVERGED
    np.testing.assert_allclose(result.point, [1, 1], atol=1e-9)
    assert (np.diff([iteration.cost for iteration in result.iterations]) < 0).all()
    assert max(iteration.evaluations for iteration in result.iterations) > 1


def test_says_when_it_runs_out_of_iterations():
    assert estimate(GaussNewton(iterations=2), ROSENBROCK, FAR).stop is Stop.LIMIT


def test_cancelling_keeps_the_best_point_so_far():
    seen = []
    result = estimate(
        GaussNewton(), ROSENBROCK, FAR, watch=lambda i: seen.append(i) or len(seen) < 3
    )
    assert result.stop is Stop.CANCELLED
    assert result.cost == seen[2].cost < seen[0].cost


@pytest.mark.parametrize("seed", range(20))
def test_bounded_linear_problems_match_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, measured = rng.normal(size=(12, 6)) + 1, 3 * rng.normal(size=12)
    unknowns = tuple(Parameter(f"p{index}", lower=0.0, upper=0.8) for index in range(6))
    problem = Curve(lambda p: matrix @ p, lambda _: matrix, measured, unknowns)
    found = estimate(GaussNewton(), problem, [rng.uniform(0, 0.8, 6)]).point
    np.testing.assert_allclose(found, lsq_linear(matrix, measured, (0, 0.8), "bvls").x, atol=1e-8)


def test_a_start_with_no_response_is_reported():
    problem = Curve(np.log, lambda p: [1 / p], [0.0], (Parameter("x"),))
    assert estimate(GaussNewton(), problem, [np.array([-1.0])]).stop is Stop.NO_MODEL
