"""Simulated annealing: the standard kind, and the modified one of the Bouc-Wen paper.

Both draw a neighbour from an ellipsoid and accept it with probability min(1, exp(−ΔJ / τ)).
The modified one adapts the ellipsoid (the paper's equation 8) and takes τ = γ (J − floor) (11).

The walk begins at the best of a random population, and cools each time it is in equilibrium. The
standard kind keeps its ellipsoid, and starts τ at the population's median cost.
"""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from identification.arrays import Floats
from identification.estimators.descents import Descents, good_enough
from identification.estimators.estimator import Estimator, Iteration, Search, Stop
from identification.estimators.problem import Problem
from identification.estimators.subspace import Box, Subspace

# For each searched unknown: the size of the first population, and the moves in a batch.
_POPULATION = 8
_MOVES = 5
_MOST_BATCHES = 6
# The search has frozen when the gap to the estimated minimum, or τ, is this part of the best cost.
_FROZEN = 1e-3


class Annealing(Estimator):
    """The modified annealing, from the first start."""

    modified: ClassVar[bool] = True

    name: str = "annealing"
    evaluations: PositiveInt = 5000
    """The most that the annealing may spend."""
    cooling: float = Field(default=0.8, gt=0, lt=1)
    """The factor on γ, or in the standard kind on τ, each time that equilibrium is reached."""
    growth: float = Field(default=1.25, ge=1, le=10)
    shrinkage: float = Field(default=0.92, gt=0, lt=1)
    """The factors on the ellipsoid after a move that lowers the cost, and after any other."""
    polish: bool = True
    """Finish with Gauss-Newton."""

    def search(
        self, problem: Problem, starts: Iterator[Floats], rng: np.random.Generator, target: float
    ) -> Search:
        start = next(starts, None)
        if start is None:
            return Stop.NO_MODEL
        descents = Descents(problem, target)
        yield from descents.run(self.anneal(problem, start, rng, target))
        if self.polish and math.isfinite(descents.cost):
            best, descents = descents.point, Descents(problem, target)
            yield from descents.descend_from(best)
        return descents.stop

    def anneal(
        self, problem: Problem, start: Floats, rng: np.random.Generator, target: float
    ) -> Search:
        """Yields the best point so far after each batch of moves."""
        walk = _Walk(self, Subspace(problem, start), rng)
        yield walk.best(1, fresh=True)
        if not walk.size:
            return Stop.CONVERGED
        yield walk.sample_population(min(_POPULATION * walk.size, self.evaluations))
        if not math.isfinite(walk.lowest):
            return Stop.NO_MODEL
        while walk.lowest > good_enough(problem, target) and not walk.frozen:
            before = walk.lowest
            yield from walk.to_equilibrium()
            if walk.spent >= self.evaluations:
                return Stop.LIMIT
            walk.cool(before)
        return Stop.CONVERGED


class StandardAnnealing(Annealing):
    """A fixed ellipsoid, and a temperature that falls geometrically."""

    modified = False

    name: str = "standard-annealing"


class _Walk:
    """The state of the Markov chain, in the coordinates of a `Box`."""

    def __init__(self, settings: Annealing, space: Subspace, rng: np.random.Generator) -> None:
        self.settings, self.space, self.rng = settings, space, rng
        self.box = Box(space)
        self.place = self.box.coordinates(space.base[space.searched])
        self.size = len(self.place)
        self.axes = np.ones(self.size)
        self.point, self.spent = space.base, 1
        self.cost = self.lowest = space.problem.cost(self.point)
        # Above γ = 2 / size the chain spreads out, and below it gathers at the minimum.
        self.gamma = 2 / max(self.size, 1)
        self.temperature = self.room = math.inf

    def best(self, evaluations: int, fresh: bool = False) -> Iteration:
        done = min(self.spent / self.settings.evaluations, 1.0)
        return Iteration(self.point, self.lowest, evaluations=evaluations, fresh=fresh, done=done)

    @property
    def frozen(self) -> bool:
        return (self.room if self.settings.modified else self.temperature) < _FROZEN * self.lowest

    def sample_population(self, count: int) -> Iteration:
        """Try a whole population at once, go to its best, and set the temperature by its costs."""
        places = [self._neighbour()[0] for _ in range(count)]
        points = np.array([self.space.point(self.box.values(place)) for place in places])
        costs = self.space.problem.costs(points)
        if costs[best := costs.argmin()] < self.lowest:
            self.place, self.point = places[best], points[best]
            self.cost = self.lowest = float(costs[best])
        finite = costs[np.isfinite(costs)]
        self.temperature = float(np.median(finite)) if len(finite) else self.lowest
        self.room, self.spent = self.lowest, self.spent + count
        return self.best(count)

    def to_equilibrium(self) -> Iterator[Iteration]:
        """Move until the mean cost of one batch is within the scatter of the batch before."""
        previous = None
        for _ in range(_MOST_BATCHES):
            count = min(_MOVES * self.size, self.settings.evaluations - self.spent)
            if count <= 0:
                return
            costs = np.array([self._move() for _ in range(count)])
            yield self.best(count)
            if previous is not None and abs(costs.mean() - previous.mean()) <= previous.std():
                return
            previous = costs

    def cool(self, lowest_before: float) -> None:
        """The floor lies `room` below the best cost: what was just gained, and half the old room.

        That is all that remains to be gained if each stage gains half as much as the one before.
        """
        self.gamma *= self.settings.cooling
        self.temperature *= self.settings.cooling
        self.lowest = self.space.rebase(self.point, self.lowest)
        if self.space.base is not self.point:
            self.point = self.space.base
            self.place, self.cost = (
                self.box.coordinates(self.point[self.space.searched]),
                self.lowest,
            )
        self.room = min(self.room / 2 + lowest_before - self.lowest, self.lowest)

    def _neighbour(self) -> tuple[Floats, Floats]:
        """A place drawn evenly from the ellipsoid, and its direction."""
        direction = self.rng.standard_normal(self.size)
        direction /= np.linalg.norm(direction)
        radius = self.rng.uniform() ** (1 / self.size)
        return self.box.reflected(self.place + radius * self.axes * direction), direction

    def _move(self) -> float:
        place, direction = self._neighbour()
        point = self.space.point(self.box.values(place))
        cost, self.spent = self.space.problem.cost(point), self.spent + 1
        temperature = self.temperature
        if self.settings.modified:
            temperature = self.gamma * (self.cost - max(self.lowest - self.room, 0.0))
            factor = self.settings.growth if cost < self.cost else self.settings.shrinkage
            # Each axis grows or shrinks in proportion to its share of the move.
            self.axes = np.minimum(self.axes * factor ** (self.size * direction**2), 1.0)
        if cost - self.cost <= temperature * self.rng.exponential():
            self.place, self.cost = place, cost
        if cost < self.lowest:
            self.point, self.lowest = point, cost
        return self.cost
