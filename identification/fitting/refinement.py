"""Checks a fit's integration by halving the step, and refits in finer steps where that matters."""

import math
from dataclasses import replace

from identification.control import Control
from identification.estimators.estimator import Stop, finish
from identification.estimators.gauss_newton import descend
from identification.estimators.time_history import TimeHistoryProblem
from identification.uncertainty.optimum import Optimum

# A change of response with this part of one sample's noise variance in all, can move no estimate
# by more than a tenth of its standard error.
_NEGLIGIBLE = 0.01
_WORTH_A_WARNING = 1e-6


def refine(optimum: Optimum, control: Control) -> Optimum:
    """Halve the step and descend again, until halving it changes nothing that the data resolve."""
    while optimum.estimate.stop is not Stop.CANCELLED:
        finer, error = _step_error(optimum)
        # The finest step of all is kept back, to check the one before it.
        if finer is None or not 0 < error < math.inf or finer.model.refined() is None:
            break
        before = optimum.estimate
        after = finish(descend(finer, before.point), lambda _: control.advance("refining the step"))
        if not math.isfinite(after.cost):
            break
        after = replace(
            after,
            iterations=before.iterations + after.iterations,
            evaluations=before.evaluations + after.evaluations,
        )
        optimum = Optimum(finer, after, optimum.context)
    return optimum


def step_warnings(optimum: Optimum) -> list[str]:
    """That the response still depends on the step."""
    error = _step_error(optimum)[1]
    if error <= _WORTH_A_WARNING or optimum.estimate.stop is Stop.CANCELLED:
        return []
    change = f"changes the response by {error:.1g} of its size" if error < math.inf else "fails"
    return [
        f"Halving the integration step {change}, which the error bars leave out. "
        "The motion may be chaotic, or the equations stiff or discontinuous."
    ]


def _step_error(optimum: Optimum) -> tuple[TimeHistoryProblem | None, float]:
    """The problem in finer steps, and the relative change that it makes: zero if negligible."""
    problem, model = optimum.problem, optimum.problem.model.refined()
    if model is None or not isinstance(problem, TimeHistoryProblem):
        return None, 0.0
    finer = TimeHistoryProblem(
        model, problem.trials, problem.weights, problem.known, problem.bounds
    )
    finer.target = problem.target
    change = finer.residuals(optimum.point) - problem.residuals(optimum.point)
    squares = float(change @ change)
    if squares <= _NEGLIGIBLE * optimum.estimate.cost / problem.observations:
        return finer, 0.0
    return finer, math.sqrt(squares / (problem.observed @ problem.observed))
