"""Which reported numbers lose their error bar, because a fit that is as good gives another."""

from collections.abc import Callable, Sequence

import numpy as np

from identification.arrays import Floats
from identification.models.model import NONE_ACTIVE
from identification.uncertainty.order_test import OrderTest, square_root

_BEYOND_CHANCE = 5.0


def disputed(test: OrderTest, alternatives: Sequence[Floats]) -> set[str]:
    """The unknowns, derived quantities and modes that differ at any of these points.

    They are judged by their errors with the flat directions held still, which is what their
    error bars would claim.
    """
    problem, point, profile = test.optimum.problem, test.optimum.point, test.profile
    unfixed = np.append(np.zeros(len(test.values), bool), np.isinf(profile.nuisance_variance))
    names: set[str] = set()
    if alternatives:
        variance = (profile.with_nuisances(test.spread) ** 2).sum(axis=1)
        noise = test.score_covariance.diagonal().max(initial=test.least_variance)
        variance[len(test.values) :] += noise * profile.nuisance_variance
        unfixed |= _differs(point, np.array(alternatives), np.sqrt(variance))
        for quantities in (_derived, _modes):
            names |= _disputed_among(test, alternatives, quantities)
    return names | {u.name for u, flag in zip(problem.unknowns, unfixed, strict=True) if flag}


def _differs(values: Floats, others: Floats, std: Floats) -> np.ndarray:
    allowed = _BEYOND_CHANCE * std + 1e-5 * np.abs(values)
    return np.asarray(~(np.abs(others - values) <= allowed).all(axis=0))


def _disputed_among(
    test: OrderTest,
    alternatives: Sequence[Floats],
    quantities: Callable[[OrderTest, Floats], dict[str, float]],
) -> set[str]:
    point = test.optimum.point
    own = quantities(test, point)
    if not own:
        return set()

    def table(points: Sequence[Floats]) -> Floats:
        rows = [quantities(test, each) for each in points]
        return np.array([[row.get(name, np.nan) for name in own] for row in rows])

    # Small steps along the covariance's columns give the slopes that matter, already weighted.
    columns = square_root(test.spread @ test.spread.T / np.outer(test.sizes, test.sizes)).T
    largest = np.abs(columns).max(axis=1, keepdims=True, initial=1e-100)
    steps = np.pad(
        1e-6 * test.sizes * columns / largest, ((0, 0), (0, len(point) - len(test.values)))
    )
    values = np.array(list(own.values()))
    shifts = (table([point + step for step in steps]).reshape(-1, len(own)) - values) * largest
    differing = _differs(values, table(alternatives), 1e6 * np.linalg.norm(shifts, axis=0))
    return {name for name, flag in zip(own, differing, strict=True) if flag}


def _derived(test: OrderTest, point: Floats) -> dict[str, float]:
    problem = test.optimum.problem
    derived = problem.model.derived(problem.model_values(point))
    return {name: value for name, (value, _) in derived.items()}


def _modes(test: OrderTest, point: Floats) -> dict[str, float]:
    problem = test.optimum.problem
    modes = problem.model.modes(problem.model_values(point), problem.trials[0], NONE_ACTIVE)
    frequencies = [] if modes is None else np.abs(modes.poles[0]).tolist()
    return {f"mode {number}": value for number, value in enumerate(frequencies, 1)}
