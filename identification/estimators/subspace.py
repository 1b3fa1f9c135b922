"""The few unknowns that a global search moves, while the rest are solved for."""

import math
from collections.abc import Collection

import numpy as np

from identification.arrays import Floats
from identification.estimators.gauss_newton import bounded_step
from identification.estimators.problem import ModelProblem, Problem


class Subspace:
    """The model's parameters, and any other unknown that is bounded on both sides or `named`.

    The rest are initial states and baselines, too many to search for. A linear model's are solved
    for at every candidate. Any other model's stay as they are in `base` until `rebase`.
    """

    def __init__(self, problem: Problem, base: Floats, named: Collection[str] = ()) -> None:
        self.problem, self.base = problem, base
        self.searched = np.ones(len(base), dtype=bool)
        self._solves = False
        if isinstance(problem, ModelProblem):
            self.searched = np.isfinite(problem.upper - problem.lower)
            self.searched |= np.isin([unknown.name for unknown in problem.unknowns], list(named))
            self.searched[: len(problem.active)] = True
            self._solves = problem.model.linear and not self.searched.all()
        self.names = [problem.unknowns[index].name for index in np.flatnonzero(self.searched)]
        self.lower, self.upper = problem.lower[self.searched], problem.upper[self.searched]
        self.positive = problem.positive[self.searched]

    def point(self, values: Floats) -> Floats:
        """The problem's point with these values of the searched unknowns."""
        point = self.base.copy()
        point[self.searched] = values
        return self._with_rest_stepped(point) if self._solves else point

    def rebase(self, point: Floats, cost: float) -> float:
        """Let the rest take a step to suit this point, if that helps. Gives the cost at `base`."""
        self.base = point
        if self._solves or self.searched.all():
            return cost
        stepped = self._with_rest_stepped(point)
        if (lower := self.problem.cost(stepped)) < cost:
            self.base, cost = stepped, lower
        return cost

    def _with_rest_stepped(self, point: Floats) -> Floats:
        assert isinstance(self.problem, ModelProblem)
        rest = self.problem.holding(dict(zip(self.names, point[self.searched], strict=True)))
        others = point[~self.searched]
        stepped = point.copy()
        stepped[~self.searched] += bounded_step(rest, others, rest.normal_equations(others), 1e-10)
        return stepped


class Box:
    """Coordinates in which one unit is as far as each searched unknown may plausibly be wrong.

    That is half its bounds' range, or else a factor of 3, or else (at zero) enough to double the
    cost. They are logarithmic where an unknown is positive and cannot be negative.
    """

    def __init__(self, space: Subspace) -> None:
        start = space.base[space.searched]
        self._logarithmic = (space.lower >= 0) & (start > 0)
        self._reach = np.ones(len(start))
        lower, upper = self.coordinates(space.lower), self.coordinates(space.upper)
        reach = np.where(self._logarithmic, math.log(3), abs(start))
        reach = np.where(np.isfinite(upper - lower), (upper - lower) / 2, reach)
        if not reach.all():
            equations = space.problem.normal_equations(space.base)
            curvature = equations.hessian.diagonal()[space.searched]
            sensitive = (curvature > 0) & (0 < equations.cost < math.inf)
            doubling = np.divide(
                equations.cost, curvature, out=np.ones(len(start)), where=sensitive
            )
            reach = np.where(reach > 0, reach, np.sqrt(doubling))
        self._reach = reach
        self._bounds = (space.lower, space.upper)
        self.lower, self.upper = lower / reach, upper / reach

    def coordinates(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self._logarithmic, np.log(values), values) / self._reach

    def values(self, coordinates: Floats) -> Floats:
        scaled = coordinates * self._reach
        values = np.where(self._logarithmic, np.exp(np.minimum(scaled, 700.0)), scaled)
        return np.clip(values, *self._bounds)

    def reflected(self, coordinates: Floats) -> Floats:
        """Brought back within the bounds as by a mirror, so that none pile up on them."""
        inside = np.clip(coordinates, self.lower, self.upper)
        return np.clip(2 * inside - coordinates, self.lower, self.upper)
