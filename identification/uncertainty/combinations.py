"""Which values differ between equivalent solutions, and which combinations of them are fixed."""

from collections.abc import Callable, Sequence

import numpy as np

from identification.arrays import Floats, Mask
from identification.models.model import NONE_ACTIVE
from identification.uncertainty.order_test import OrderTest, square_root

_MOST_NAMES = 10
_POWERS = {0.5: "√{}", 1.0: "{}", 2.0: "{}²", 3.0: "{}³", 4.0: "{}⁴"}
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


def listed(names: Sequence[str]) -> str:
    """Such as "k1, k2 and k3"."""
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def describe_open(test: OrderTest, unfixed: Mask, alternatives: Floats) -> list[str]:
    """`alternatives` holds, in rows, other values of the parameters that fit as well."""
    names = np.array([unknown.name for unknown in test.optimum.problem.unknowns])[: len(unfixed)]
    sentences = []
    if (insensitive := test.profile.insensitive & test.open).any():
        sentences.append(f"The response does not depend on {listed(names[insensitive].tolist())}.")
    coupled = unfixed & ~test.profile.insensitive
    count = min(max(test.dimension - int(insensitive.sum()), 1), int(coupled.sum()))
    if not coupled.any():
        return sentences
    subject = listed(names[coupled].tolist())
    if count == coupled.sum():
        return [*sentences, f"This test says too little of {subject}."]
    fixed = _fixed_combinations(test, names, coupled, count, alternatives)
    if len(fixed) == coupled.sum() - count:
        verb = "is" if len(fixed) == 1 else "are"
        return [*sentences, f"Of {subject}, only {listed(fixed)} {verb} fixed by this test."]
    ways = "" if count == 1 else f", in {count} independent ways,"
    change = "no change" if test.flat.shape[1] >= max(test.dimension, 1) else "hardly a change"
    sentences.append(f"{subject} can change together{ways} with {change} to the fit.")
    if fixed and test.flat.size:
        sentences.append(f"This test does fix {listed(fixed)}.")
    return sentences


def _fixed_combinations(
    test: OrderTest, names: np.ndarray, coupled: Mask, count: int, alternatives: Floats
) -> list[str]:
    """Products of simple powers, or sums, that are the same for all equivalent solutions.

    As many parameters as there are open directions are taken as free, and each of the others is
    expressed by them.
    """
    moves = test.open_directions * (coupled * test.sizes)[:, None]
    free: list[int] = []
    for index in (
        *np.flatnonzero(coupled & test.positive),
        *np.flatnonzero(coupled & ~test.positive),
    ):
        rows = test.open_directions[[*free, int(index)]]
        if len(free) < min(count, test.dimension) and np.linalg.svd(rows)[1][-1] > 0.02:
            free.append(int(index))
    fixed = []
    for index in np.flatnonzero(coupled):
        if not free or index in free:
            continue
        members = [int(index), *free]
        values, others = test.values[members], alternatives[:, members]
        weights = np.append(1.0, -np.linalg.lstsq(moves[free].T, moves[index])[0])
        spread = test.spread[members]
        if (values * others > 0).all() and values.all():
            powers = np.round(2 * weights * values / values[0]) / 2
            drift, error = np.log(others / values) @ powers, powers / values @ spread
            simple = all(abs(power) in _POWERS for power in powers if power)
            if simple and _stays(drift, error, np.abs(weights * values / values[0] - powers)):
                fixed.append(_product(names[members].tolist(), powers))
                continue
        terms = np.round(weights)
        size = np.abs(terms * values).sum() or 1.0
        drift, error = (others - values) @ terms / size, terms @ spread / size
        if np.abs(terms).max() == 1 and _stays(drift, error, np.abs(weights - terms)):
            fixed.append(_sum(names[members].tolist(), terms))
    return fixed


def _stays(drift: Floats, error: Floats, rounding: Floats) -> bool:
    """For a combination's relative change at the alternatives, and its error's factor."""
    std = float(np.linalg.norm(error))
    return bool(rounding.max() < 0.05 and std < 0.02 and (np.abs(drift) < 5 * std + 1e-3).all())


def _product(names: list[str], powers: Floats) -> str:
    above, below = (
        [
            _POWERS[abs(p)].format(name)
            for name, p in sorted(zip(names, powers, strict=True))
            if p * sign > 0
        ]
        for sign in (1, -1)
    )
    divisor = f"({'·'.join(below)})" if len(below) > 1 else "".join(below)
    return "/".join(filter(None, ["·".join(above), divisor]))


def _sum(names: list[str], signs: Floats) -> str:
    pairs = sorted(zip(names, signs, strict=True), key=lambda pair: (-pair[1], pair[0]))
    terms = (f"{'+' if sign > 0 else '−'} {name}" for name, sign in pairs if sign)
    return " ".join(terms).removeprefix("+ ")
