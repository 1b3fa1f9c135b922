"""Local searches that remember how they ended, and the judgement of when to stop searching."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np

from identification.arrays import Floats
from identification.estimators.estimator import Iteration, Search, Stop
from identification.estimators.gauss_newton import descend
from identification.estimators.problem import ModelProblem, Problem

_WINDOWS = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
_STEPS_PER_WINDOW = 6
# Two minima whose costs differ by less than this part are taken to be the same.
_ALIKE = 0.005


def descend_by_windows(problem: Problem, start: Floats) -> Search:
    """Fit the opening of the data first, and double it until it is whole.

    An error of frequency adds up to no false minimum until the window is long.
    """
    point = start
    yield Iteration(point, problem.cost(point), fresh=True)
    for fraction in _WINDOWS:
        part = problem.shortened(fraction)
        if part is None or part.observations < 3 * len(start):
            continue
        for iteration in descend(part, point, _STEPS_PER_WINDOW, tolerance=1.0):
            point = iteration.point
            yield replace(iteration, cost=math.inf)  # Its cost says nothing of the whole.
    return (yield from descend(problem, point))


def leaves_only_noise(problem: Problem, point: Floats, cost: float) -> bool:
    """The cost is down to the noise or the model's own accuracy, or the residual is white."""
    if cost <= problem.target + 1e4 * problem.resolution:
        return True
    if not math.isfinite(cost) or problem.observations < 200:
        return False
    residuals = problem.residuals(point)
    correlation = max(abs(residuals[lag:] @ residuals[:-lag]) for lag in (1, 2, 3)) / cost
    return bool(correlation < 3 / np.sqrt(problem.observations))


@dataclass
class Descents:
    """Several searches of one problem, and the best that they have reached."""

    problem: Problem
    point: Floats = field(default_factory=lambda: np.empty(0))
    cost: float = math.inf
    stop: Stop = Stop.NO_MODEL
    _ends: list[float] = field(default_factory=list)

    def run(self, search: Search) -> Generator[Iteration, None, None]:
        """Pass a search's iterations on, and note where it ends."""
        last = Iteration(self.point, math.inf)
        try:
            while True:
                last = next(search)
                yield last
        except StopIteration as end:
            self._ends.append(last.cost)
            if last.cost < self.cost:
                self.point, self.cost, self.stop = last.point, last.cost, end.value

    def settle(self, start: Floats) -> Generator[Iteration, None, bool]:
        """Descend at once and by windows, the likelier way first. True if only noise is left."""
        # A load keeps a model in phase, and may begin too gently to show anything.
        loaded = isinstance(self.problem, ModelProblem) and self.problem.trials[0].loads
        for method in (descend, descend_by_windows) if loaded else (descend_by_windows, descend):
            yield from self.run(method(self.problem, start))
            if leaves_only_noise(self.problem, self.point, self.cost):
                return True
        return False

    @property
    def arrivals(self) -> int:
        """How many searches have ended at the best minimum."""
        return sum(cost <= self.cost * (1 + _ALIKE) < math.inf for cost in self._ends)
