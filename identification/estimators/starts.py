"""Starting points for a search, with or without a guess."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from identification.arrays import Floats
from identification.errors import FitError
from identification.estimators.estimator import Iteration, finish
from identification.estimators.gauss_newton import bounded_step, descend
from identification.estimators.mode_match import ModeMatchProblem
from identification.estimators.problem import ModelProblem, NormalEquations
from identification.estimators.time_history import TimeHistoryProblem, label
from identification.models.context import MeasuredModes, ModelContext
from identification.models.loads import moves_base
from identification.models.model import NONE_ACTIVE, Model

# Random structures are matched to the measured modes in batches of these sizes.
_BATCHES = (6, 18, 40)
_TRIED_PER_BATCH = 4
_PLAIN_DRAWS = 8
_TIME_SCALES = 6
_ALMOST_CRITICAL = 0.9
_MOST_LEFT = 0.5
"""Of what a straight line leaves. A motion that does not ring must explain the rest."""


def starting_points(
    problem: ModelProblem, context: ModelContext, seed: int = 0
) -> Iterator[Floats]:
    """The guess, the model's own starts, and then a search among random structures."""
    starts = _structures(problem, context, np.random.default_rng(seed))
    return (completed(problem, start) for start in starts)


def _structures(
    problem: ModelProblem, context: ModelContext, rng: np.random.Generator
) -> Iterator[Mapping[str, float]]:
    model = problem.model
    unguessed = {model.parameters[index].name for index in problem.active} - context.guess.keys()
    if not unguessed:
        yield context.guess
    if not len(problem.active):
        return
    matching = None
    informed = []
    for start in model.starts(context):
        informed.append(start)
        if model.rough_starts and (matching := matching or _matching(problem, context)):
            cost, point = match_modes(matching, start)
            start = matching.named(point) if math.isfinite(cost) else start
        yield start
    random = draws(model, context, rng)
    rough = informed or list(islice(random, 1))
    if not rough and unguessed:
        if (aperiodic := _aperiodic(problem, context, rng)) is not None:
            yield aperiodic
            return
        missing = ", ".join(sorted(unguessed - context.bounds.keys() or unguessed))
        raise FitError(
            f"The data suggest no start for {missing}. Give each a [model.guess] or [model.bounds]."
        )
    if context.guess and unguessed:
        rough = [{**rough[0], **context.guess}, *rough]
        yield rough[0]
    if matching := matching or _matching(problem, context):
        yield from _best_matches(
            matching, chain(rough, random), _BATCHES[: 1 if informed else None]
        )
    else:
        yield from islice(random, _PLAIN_DRAWS)


def _aperiodic(
    problem: ModelProblem, context: ModelContext, rng: np.random.Generator
) -> dict[str, float] | None:
    """A structure that is too damped to ring, if one explains trials that show no mode.

    Only its time scale is unknown, so each that the window could hold is tried.
    """
    trial = problem.trials[0]
    if not isinstance(problem, TimeHistoryProblem) or context.modes or trial.times is not None:
        return None
    best, shape = Iteration(np.empty(0), math.inf), np.ones((1, len(context.sensors)))
    for natural in np.geomspace(2 / trial.duration_s, trial.rate_hz / 2, _TIME_SCALES):
        pole, errors = natural * np.exp([1j * math.acos(-_ALMOST_CRITICAL)]), np.zeros(1)
        modes = MeasuredModes(pole, errors, errors, shape.astype(complex), shape, np.ones(1))
        if drawn := problem.model.draw(replace(context, modes=(modes,)), rng):
            reached = finish(descend(problem, completed(problem, drawn), 30, tolerance=0.1))
            best = min(best, Iteration(reached.point, reached.cost), key=lambda each: each.cost)
    straight = sum(
        weights @ np.linalg.lstsq(each.ramps.T, each.measured.T)[1]
        for each, weights in zip(problem.trials, problem.weights, strict=True)
        if each.measured.shape[1] > 2
    )
    if not best.cost < _MOST_LEFT * straight:
        return None
    found = problem.model.modes(problem.model_values(best.point), trial, NONE_ACTIVE)
    poles = np.empty(0) if found is None else found.poles[0]
    return None if (poles.imag > -2 * poles.real).any() else problem.named(best.point)


def _matching(problem: ModelProblem, context: ModelContext) -> ModeMatchProblem | None:
    held = replace(context, known=problem.known, bounds=problem.bounds, trials=problem.trials)
    return ModeMatchProblem.of(problem.model, held)


def draws(
    model: Model, context: ModelContext, rng: np.random.Generator
) -> Iterator[dict[str, float]]:
    """Random structures without end: the model's own, or else from the bounds, if there are any."""
    return iter(lambda: model.draw(context, rng) or _draw_within_bounds(model, context, rng), {})


def _draw_within_bounds(
    model: Model, context: ModelContext, rng: np.random.Generator
) -> dict[str, float]:
    """Evenly, in the logarithm where that exists. A parameter with no bounds needs a guess."""
    values, drawn = {**context.guess, **context.known}, False
    for parameter in model.parameters:
        lower, upper = context.bounds.get(parameter.name, (parameter.lower, parameter.upper))
        lower, upper = max(lower, parameter.lower), min(upper, parameter.upper)
        if parameter.name in context.known:
            continue
        if math.isfinite(upper - lower):
            part, drawn = rng.uniform(), True
            even = lower + part * (upper - lower)
            values[parameter.name] = lower * (upper / lower) ** part if lower > 0 else even
        elif parameter.name not in values:
            return {}
    return values if drawn else {}


def match_modes(matching: ModeMatchProblem, start: Mapping[str, float]) -> tuple[float, Floats]:
    """The mismatch and the point that a local search reaches from a start."""
    # It is only a start, so a gain of a hundredth of the mismatch does not justify another step.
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
        compared = matching.positive if matching.positive.any() else slice(None)
        return not any(
            np.allclose(point[compared], other[compared], rtol=0.02, atol=0) for other in offered
        )

    for size in batches:
        waiting, quota = [], len(offered) + _TRIED_PER_BATCH
        for candidate in islice(candidates, size):
            cost, point = match_modes(matching, candidate)
            lowest = min(lowest, cost)
            if cost <= matching.noise_cost and len(offered) < quota and is_new(point):
                offered.append(point)
                yield matching.named(point)
            elif math.isfinite(cost):
                waiting.append((cost, point))
        for cost, point in sorted(waiting, key=lambda match: match[0]):
            if (
                cost <= 4 * (lowest + matching.noise_cost)
                and len(offered) < quota
                and is_new(point)
            ):
                offered.append(point)
                yield matching.named(point)


def completed(problem: ModelProblem, values: Mapping[str, float]) -> Floats:
    """The point with these values, and with the initial states and baselines that suit them best.

    A linear model's response is linear in those, so one Gauss-Newton step finds them. Any other
    model's likely state is taken as it is.
    """
    names, values = [unknown.name for unknown in problem.unknowns], {**problem.defaults, **values}
    likely = _likely_states(problem, values) if len(names) > len(problem.active) else {}
    point = problem.point({**likely, **values})
    settled = values.keys() if problem.model.linear else values.keys() | likely.keys()
    missing = np.array([name not in settled for name in names], dtype=bool)
    if missing.any():
        rest = problem.holding({n: v for n, v in zip(names, point, strict=True) if n in settled})
        equations = rest.normal_equations(point[missing])
        point[missing] += bounded_step(rest, point[missing], equations, damping=1e-10)
    return _rescaled(problem, point)


def _likely_states(problem: ModelProblem, values: Mapping[str, float]) -> dict[str, float]:
    model, structure = problem.model, problem.model_values(problem.point(values))
    states: dict[str, float] = {}
    for index, trial in enumerate(problem.trials):
        if (state := model.likely_state(structure, trial)) is not None:
            names = (label(parameter.name, index) for parameter in model.state)
            states |= zip(names, state.tolist(), strict=True)
    return states


def _rescaled(problem: ModelProblem, point: Floats) -> Floats:
    """Find the mass scale from the measured force, since the modes do not give it.

    Making it a times heavier and stiffer divides the forced response by a and leaves the free
    one alone, so the response is linear in 1 / a, the states and the baselines together.
    """
    heavy = np.array([unknown.ratio_unit is not None for unknown in problem.unknowns], dtype=bool)
    held = any(p.ratio_unit is not None and problem.known.get(p.name) for p in problem.everything)
    forced = any(not moves_base(load.at) for trial in problem.trials for load in trial.loads)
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
