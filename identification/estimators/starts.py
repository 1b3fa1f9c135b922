"""Where a search starts when nobody has guessed."""

import math
from collections.abc import Iterator, Mapping
from itertools import chain, islice

import numpy as np

from identification.arrays import Floats
from identification.errors import FitError
from identification.estimators.estimator import finish
from identification.estimators.gauss_newton import bounded_step, descend
from identification.estimators.mode_match import ModeMatchProblem
from identification.estimators.problem import ModelProblem, NormalEquations
from identification.models.clues import Clues
from identification.models.linear import LinearModel
from identification.models.model import Model

# Random structures are matched to the measured modes in batches of these sizes.
_BATCHES = (6, 18, 40)
_TRIED_PER_BATCH = 4
_PLAIN_DRAWS = 8


def starting_points(problem: ModelProblem, clues: Clues, seed: int = 0) -> Iterator[Floats]:
    """The guess, the model's own starts, and then a search among random structures."""
    model, rng = problem.model, np.random.default_rng(seed)
    needed = {model.parameters[index].name for index in problem.active}
    if not needed:
        yield completed(problem, clues.guess)
        return
    if needed <= clues.guess.keys():
        yield completed(problem, clues.guess)
    informed = []
    for start in model.starts(clues):
        informed.append(start)
        yield completed(problem, start)
    rough = informed or list(islice(draws(model, clues, rng), 1))
    if clues.guess and not needed <= clues.guess.keys():
        rough = [{**start, **clues.guess} for start in rough[:1]] + rough
        yield from (completed(problem, start) for start in rough[:1])
    if not rough and not needed <= clues.guess.keys():
        missing = ", ".join(sorted(needed - clues.guess.keys()))
        raise FitError(f"The data suggest no start for {missing}. Give each a [model.guess].")
    if isinstance(model, LinearModel) and clues.modes:
        matching = ModeMatchProblem(model, clues.trials, clues.modes, problem.known, problem.bounds)
        candidates = chain(rough, draws(model, clues, rng))
        further = _best_matches(matching, candidates, _BATCHES[:1] if informed else _BATCHES)
    else:
        further = islice(draws(model, clues, rng), _PLAIN_DRAWS)
    for start in further:
        yield completed(problem, start)


def draws(model: Model, clues: Clues, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    """The model's random structures, without end if it has any."""
    return iter(lambda: model.draw(clues, rng), {})


def match_modes(matching: ModeMatchProblem, start: Mapping[str, float]) -> tuple[float, Floats]:
    """The mismatch and the point that a local search reaches from a start."""
    # It is only a start, so a gain of a hundredth of the mismatch is not worth another step.
    descent = descend(matching, matching.point(start), 40, tolerance=0.003 * matching.observations)
    reached = finish(descent, lambda iteration: iteration.cost > 1e-3)
    return reached.cost, reached.point


def _best_matches(
    matching: ModeMatchProblem, candidates: Iterator[dict[str, float]], batches: tuple[int, ...]
) -> Iterator[dict[str, float]]:
    """The distinct structures whose modes are nearest to the measured ones."""
    offered: list[Floats] = []
    lowest = math.inf

    def is_new(point: Floats) -> bool:
        firm = matching.positive if matching.positive.any() else slice(None)
        return not any(
            np.allclose(point[firm], other[firm], rtol=0.02, atol=0) for other in offered
        )

    for size in batches:
        waiting, quota = [], len(offered) + _TRIED_PER_BATCH
        for candidate in islice(candidates, size):
            cost, point = match_modes(matching, candidate)
            lowest = min(lowest, cost)
            if cost <= matching.target and len(offered) < quota and is_new(point):
                offered.append(point)
                yield matching.named(point)
            elif math.isfinite(cost):
                waiting.append((cost, point))
        for cost, point in sorted(waiting, key=lambda match: match[0]):
            if cost <= 4 * (lowest + matching.target) and len(offered) < quota and is_new(point):
                offered.append(point)
                yield matching.named(point)


def completed(problem: ModelProblem, values: Mapping[str, float]) -> Floats:
    """The point with these values, and with the initial states and baselines that suit them best.

    A linear model's response is linear in those, so one Gauss-Newton step finds them.
    """
    names = [unknown.name for unknown in problem.unknowns]
    point = problem.point(values)
    missing = np.array([name not in values for name in names], dtype=bool)
    if missing.any():
        rest = problem.holding({n: v for n, v in zip(names, point, strict=True) if n in values})
        equations = rest.normal_equations(point[missing])
        point[missing] += bounded_step(rest, point[missing], equations, damping=1e-10)
    return _rescaled(problem, point)


def _rescaled(problem: ModelProblem, point: Floats) -> Floats:
    """Size a structure by the force on it, which its modes cannot do.

    Making it a times heavier and stiffer divides the forced response by a and leaves the free
    one alone, so the response is linear in 1 / a, the states and the baselines together.
    """
    heavy = np.array([unknown.ratio_unit is not None for unknown in problem.unknowns], dtype=bool)
    held = any(p.ratio_unit is not None and problem.known.get(p.name) for p in problem.everything)
    forced = any(load.at != "base" for trial in problem.trials for load in trial.loads)
    if held or not forced or not heavy.any():
        return point
    own = np.eye(len(point))[:, len(problem.active) :]
    directions = np.column_stack([point * heavy, own])
    equations: NormalEquations = problem.normal_equations(point)
    hessian = directions.T @ equations.hessian @ directions
    scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
    step = np.linalg.lstsq(
        hessian / scale / scale[:, None], directions.T @ equations.gradient / scale
    )
    shrink, *shifts = step[0] / scale
    if not shrink < 1:
        return point
    sized = np.where(heavy, point / (1 - shrink), point) + own @ shifts
    return np.asarray(np.clip(sized, problem.lower, problem.upper))
