"""The estimator seam: a problem in, one result out, with its iterations and why it stopped."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.estimators.problem import Problem
from identification.models.model import Table


class Stop(Enum):
    """Why a search ended."""

    CONVERGED = "a further step would change nothing that the data can resolve"
    LIMIT = "it reached its limit of iterations"
    NO_DESCENT = "no step along the search direction lowered the error"
    NO_MODEL = "no start gave a response"
    CANCELLED = "it was cancelled"


@dataclass(frozen=True, eq=False)
class Iteration:
    """Where a search stands."""

    point: Floats
    cost: float
    slope: float | None = None
    """Of the cost along the next step, where known."""
    evaluations: int = 1
    """Of the model, since the iteration before."""
    fresh: bool = False
    """It opens a run from a new start."""
    done: float | None = None
    """Roughly what part of its run lies behind it, where that can be told."""

    def may_reach(self, cost: float) -> bool:
        """Whether, at its present slope, ten more steps would bring it down to this cost."""
        return self.cost + 10 * (self.slope or 0.0) < cost


Search = Generator[Iteration, None, Stop]


class Estimator(Table, ABC):
    """An algorithm's settings, which are the rig's `[estimator]` table."""

    reweights: ClassVar[bool] = False
    """Whether the fit may be repeated with channel weights taken from its residuals."""

    name: str

    @abstractmethod
    def search(
        self, problem: Problem, starts: Iterator[Floats], rng: np.random.Generator, target: float
    ) -> Search:
        """Yield each iteration. A search of many minima may stop once its cost reaches `target`.

        `starts` come best first, and are computed only when drawn.
        """


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best point that a search saw."""

    point: Floats
    cost: float
    stop: Stop
    iterations: tuple[Iteration, ...]
    """Of the run that found the point."""
    evaluations: int
    """Of all runs."""


def finish(search: Search, watch: Callable[[Iteration], bool] | None = None) -> Estimate:
    """Run a search to its end, or until `watch` returns False."""
    best = Iteration(np.empty(0), math.inf)
    run: list[Iteration] = []
    best_run, evaluations = run, 0
    while True:
        try:
            iteration = next(search)
        except StopIteration as end:
            stop = end.value if math.isfinite(best.cost) else Stop.NO_MODEL
            break
        if iteration.fresh:
            run = []
        run.append(iteration)
        evaluations += iteration.evaluations
        if iteration.cost <= best.cost:
            best, best_run = iteration, run
        if watch is not None and not watch(iteration):
            search.close()
            stop = Stop.CANCELLED
            break
    return Estimate(best.point, best.cost, stop, tuple(best_run), evaluations)


def reporting(control: Control, stage: str) -> Callable[[Iteration], bool]:
    """A watcher that reports the runs and evaluations so far, and stops when cancelled."""
    runs = evaluations = 0
    done = 0.0

    def watch(iteration: Iteration) -> bool:
        nonlocal runs, evaluations, done
        runs, evaluations = runs + iteration.fresh, evaluations + iteration.evaluations
        done = max(iteration.done or 0.0, 0.0 if iteration.fresh else done)
        words = f"{stage}, search {max(runs, 1)}, evaluation {evaluations:,}"
        return control.advance(words, None if iteration.done is None else done)

    return watch


def estimate(
    estimator: Estimator,
    problem: Problem,
    starts: Iterable[Floats],
    seed: int = 0,
    watch: Callable[[Iteration], bool] | None = None,
    target: float = 0.0,
) -> Estimate:
    """Run an estimator on a problem. It need not look further once the cost is down to `target`."""
    rng = np.random.default_rng(seed)
    return finish(estimator.search(problem, iter(starts), rng, target), watch)
