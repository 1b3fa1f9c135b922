"""Local searches that remember how they ended, and the rules for when to stop searching."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from identification.arrays import Floats
from identification.estimators.estimator import Iteration, Search, Stop
from identification.estimators.gauss_newton import descend
from identification.estimators.problem import ModelProblem, Problem

_WINDOWS = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
_STEPS_PER_WINDOW = 6
_PACE = 8
# A structure is about right when a step would gain less than this part of the cost.
_ROUGH = 0.02
# A start that leaves less than this unexplained is in phase with the data.
_IN_PHASE = 0.2
# Two minima whose costs differ by less than this part are taken to be the same.
_ALIKE = 0.005
# A minimum fits well if it leaves less than this part of the signal unexplained.
_WELL_FITTED = 0.05


def descend_by_windows(problem: Problem, start: Floats) -> Search:
    """Fit the opening of the data first, and double it until it is whole.

    Over a short window a frequency error builds up too little phase to make a false minimum.
    """
    yield Iteration(start, problem.cost(start), fresh=True)
    parts = (problem.shortened(fraction) for fraction in _WINDOWS)
    windows = [part for part in parts if part and part.observations >= 3 * len(start)]
    point = start
    for window, longer in pairwise([*windows, problem]):
        for iteration in descend(window, point, _STEPS_PER_WINDOW, tolerance=1.0):
            # Neither its cost nor its progress says anything of the whole.
            yield replace(iteration, cost=math.inf, done=None)
        # A short window leaves some unknowns loose, so keep its result only if the next agrees.
        if longer.cost(iteration.point) < longer.cost(point):
            point = iteration.point
    if point is start:
        return Stop.NO_DESCENT
    return (yield from descend(problem, point))


def descend_structure_first(problem: Problem, start: Floats) -> Search:
    """Hold the states and baselines until the structure is about right, then descend in all.

    Under a load they matter only briefly. Left free, they diverge to make up for a wrong
    structure, and a hysteretic state that has saturated does not find its way back.
    """
    if isinstance(problem, ModelProblem) and 0 < (count := len(problem.active)) < len(start):
        names = [unknown.name for unknown in problem.unknowns[count:]]
        structure = problem.holding(dict(zip(names, start[count:], strict=True)))
        rough = _ROUGH * problem.observations
        for iteration in descend(structure, start[:count], 40, tolerance=rough):
            start = np.concatenate([iteration.point, start[count:]])
            yield replace(iteration, point=start)
    return (yield from descend(problem, start))


def _until_too_slow(search: Search, best: float) -> Search:
    """Give up a search that, at its present pace, would take too long to reach the best cost."""
    costs: list[float] = []
    try:
        while True:
            iteration = next(search)
            yield iteration
            costs += [iteration.cost] if math.isfinite(iteration.cost) else []
            if len(costs) > _PACE and costs[-1] - best > 10 * (costs[-1 - _PACE] - costs[-1]) > 0:
                return Stop.LIMIT
    except StopIteration as end:
        stop: Stop = end.value
        return stop


def good_enough(problem: Problem, target: float) -> float:
    """A cost at which any search may stop.

    A nonlinear model ignores the target: that comes from the measured modes, whose residual
    includes nonlinear motion.
    """
    nonlinear = isinstance(problem, ModelProblem) and not problem.model.linear
    return (0.0 if nonlinear else target) + 1e4 * problem.resolution


@dataclass
class Descents:
    """Several searches of one problem, and the best that they have reached."""

    problem: Problem
    target: float
    point: Floats = field(default_factory=lambda: np.empty(0))
    cost: float = math.inf
    stop: Stop = Stop.NO_MODEL
    _ends: list[float] = field(default_factory=list)

    def run(self, search: Search) -> Generator[Iteration, None, None]:
        """Pass a search's iterations on, and note where it ends."""
        last = Iteration(self.point, math.inf)
        try:
            while True:
                yield (iteration := next(search))
                last = iteration if math.isfinite(iteration.cost) else last
        except StopIteration as end:
            self._ends.append(last.cost)
            if last.cost < self.cost:
                self.point, self.cost, self.stop = last.point, last.cost, end.value

    def descend_from(self, start: Floats) -> Generator[Iteration, None, bool]:
        """Descend at once and by windows, the likelier way first. True if only noise is left."""
        loaded = isinstance(self.problem, ModelProblem) and self.problem.trials[0].loads
        methods: list[Callable[[Problem, Floats], Search]] = [
            descend_structure_first if loaded else descend,
            descend_by_windows,
        ]
        if self._unexplained(self.problem.cost(start)) > _IN_PHASE:
            methods.reverse()
        for method in methods:
            yield from self.run(_until_too_slow(method(self.problem, start), self.cost))
            if self._leaves_only_noise():
                return True
        return False

    @property
    def arrivals(self) -> int:
        """How many searches have ended at the best minimum."""
        return sum(cost <= self.cost * (1 + _ALIKE) < math.inf for cost in self._ends)

    def agree(self, arrivals: int) -> bool:
        """Whether this many searches have ended at the best minimum, and it fits well."""
        return self.arrivals >= arrivals and self._unexplained(self.cost) <= _WELL_FITTED

    def _unexplained(self, cost: float) -> float:
        """The part of the signal that this cost leaves, noise apart."""
        signal = float(self.problem.observed.var()) * self.problem.observations - self.target
        return (cost - self.target) / max(signal, 1e-300)

    def _leaves_only_noise(self) -> bool:
        """Whether the best cost is as low as is known to be possible, or its residual is white."""
        if self.cost <= good_enough(self.problem, self.target):
            return True
        if not math.isfinite(self.cost) or self.problem.observations < 200:
            return False
        residuals = self.problem.residuals(self.point)
        correlation = max(abs(residuals[lag:] @ residuals[:-lag]) for lag in (1, 2, 3)) / self.cost
        return bool(correlation < 3 / np.sqrt(self.problem.observations))
