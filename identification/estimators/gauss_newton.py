"""The modified Gauss-Newton method of Sung and Shih: p ← p + a (JᵀJ)⁻¹ Jᵀ r, with a line search.

Two things are added. The step respects bounds, and after the line search has had to cut a step,
the next ones are bent toward steepest descent (Levenberg-Marquardt) until whole steps work again.
"""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import PositiveInt

from identification.arrays import Floats
from identification.estimators.estimator import Estimator, Iteration, Search, Stop
from identification.estimators.problem import NormalEquations, Problem

# Added to the unit diagonal, so that directions the data do not fix stay where they are.
_LEAST_DAMPING = 1e-13


class GaussNewton(Estimator):
    """One local search, from the first start."""

    name: str = "gauss-newton"
    iterations: PositiveInt = 100

    def search(
        self, problem: Problem, starts: Iterator[Floats], rng: np.random.Generator, target: float
    ) -> Search:
        start = next(starts, None)
        if start is None:
            return Stop.NO_MODEL
        return (yield from descend(problem, start, self.iterations))


def descend(problem: Problem, start: Floats, limit: int = 100, tolerance: float = 1e-3) -> Search:
    """Descend until a whole step would gain less than `tolerance` times the noise variance.

    The default leaves the point within about 0.03 standard errors of the minimum.
    """
    point, equations = start, problem.normal_equations(start)
    if not math.isfinite(equations.cost):
        yield Iteration(point, math.inf, fresh=True)
        return Stop.NO_MODEL
    damping, evaluations, length, furthest = _LEAST_DAMPING, 1, 1.0, 1.0
    for count in range(limit + 1):
        step = bounded_step(problem, point, equations, damping)
        gain = float(equations.gradient @ step)
        enough = tolerance * equations.cost / problem.observations + problem.resolution
        enough += problem.negligible
        # A step may promise little only because it is still damped.
        while gain <= enough and length == 1 and damping > 1e-8:
            damping /= 30
            step = bounded_step(problem, point, equations, damping)
            gain = float(equations.gradient @ step)
        # The gain falls about geometrically, so its logarithm shows how far there is to go.
        left = math.log(gain / enough) if gain > enough > 0 else 0.0
        furthest = max(furthest, left)
        done = max(1 - left / furthest, count / (limit + 1))
        yield Iteration(point, equations.cost, -2 * gain, evaluations, count == 0, done)
        if gain <= enough:
            return Stop.CONVERGED
        if count == limit:
            break
        length, evaluations, reached = _line_search(problem, point, step, equations, damping)
        if reached is not None:
            point, equations = reached
        elif gain <= equations.cost / problem.observations + _roughness(problem, equations.cost):
            return Stop.CONVERGED
        elif damping > 1e3:
            return Stop.NO_DESCENT
        if length == 1:
            damping = max(damping / 10, _LEAST_DAMPING)
        else:
            damping = max(damping * 4 / max(length, 0.04), 1e-9)
    return Stop.LIMIT


def _roughness(problem: Problem, cost: float) -> float:
    """How far the response's own error can move the cost, which limits any line search."""
    return 2 * math.sqrt(cost * problem.resolution) + 100 * problem.resolution


def bounded_step(
    problem: Problem, point: Floats, equations: NormalEquations, damping: float = _LEAST_DAMPING
) -> Floats:
    """The step that lowers the linearised cost most within the bounds."""
    scale = np.sqrt(np.maximum(equations.hessian.diagonal(), 0.0))
    scale[scale == 0] = 1.0
    hessian = equations.hessian / scale / scale[:, None]
    hessian.flat[:: len(scale) + 1] += damping
    gradient = equations.gradient / scale
    # A positive unknown may change by a large factor at each step, but never reach zero.
    floor = np.where(problem.positive, np.maximum(problem.lower, point / 5), problem.lower)
    ceiling = np.where(
        problem.positive & (point > 0), np.minimum(problem.upper, point * 25), problem.upper
    )
    lowest, highest = (floor - point) * scale, (ceiling - point) * scale
    step = _solved(hessian, gradient)
    if (step < lowest).any() or (step > highest).any():
        step = _active_set(hessian, gradient, lowest, highest)
    return step / scale


def _solved(hessian: Floats, gradient: Floats) -> Floats:
    """Rounding can leave a Hessian singular in spite of its damping."""
    try:
        return np.asarray(np.linalg.solve(hessian, gradient))
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.lstsq(hessian, gradient)[0])


def _active_set(hessian: Floats, gradient: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Minimise sᵀHs / 2 − gᵀs within a box that holds zero."""
    step = np.zeros(len(gradient))
    free = ~((lowest >= 0) & (gradient < 0) | (highest <= 0) & (gradient > 0))
    for _ in range(4 * len(gradient)):
        move = np.zeros(len(gradient))
        move[free] = _solved(hessian[free][:, free], (gradient - hessian @ step)[free])
        limits = np.where(move < 0, lowest, highest)
        room = np.divide(limits - step, move, out=np.full(len(move), np.inf), where=move != 0)
        blocked = room.argmin()
        if room[blocked] < 1:
            step += room[blocked] * move
            step[blocked], free[blocked] = limits[blocked], False
            continue
        step += move
        inward = (gradient - hessian @ step) * np.where(step <= lowest, 1, -1) * ~free
        if inward.max() <= 1e-12 * np.abs(gradient).max():
            break
        free[inward.argmax()] = True
    return step


def _line_search(
    problem: Problem, point: Floats, step: Floats, here: NormalEquations, damping: float
) -> tuple[float, int, tuple[Floats, NormalEquations] | None]:
    """Back off along parabolas until the cost falls: (length, evaluations, where it did).

    A whole step overshoots a curved valley. If a second step from there is predicted to end
    below the start, the two are taken as one.
    """
    length, evaluations, gain = 1.0, 0, float(here.gradient @ step)
    for _ in range(6):
        ahead = np.clip(point + length * step, problem.lower, problem.upper)
        there, evaluations = problem.normal_equations(ahead), evaluations + 1
        enough = here.cost - 0.1 * length * gain
        if there.cost <= enough:
            return length, evaluations, (ahead, there)
        if length == 1 and math.isfinite(there.cost):
            back = bounded_step(problem, ahead, there, max(100 * damping, 1e-6))
            if there.cost - there.gradient @ back < enough:
                beyond = np.clip(ahead + back, problem.lower, problem.upper)
                floor, evaluations = problem.normal_equations(beyond), evaluations + 1
                if floor.cost <= enough:
                    return length, evaluations, (beyond, floor)
        bottom = gain * length / (there.cost - here.cost + 2 * gain * length)
        length *= min(max(bottom, 0.1), 0.5)
    return 0.0, evaluations, None
