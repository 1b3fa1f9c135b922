"""The default estimator: Gauss-Newton from one start after another, only as far as needed."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from identification.arrays import Floats
from identification.estimators.annealing import Annealing
from identification.estimators.descents import Descents
from identification.estimators.estimator import Estimator, Search
from identification.estimators.gauss_newton import descend
from identification.estimators.problem import ModelProblem, Problem

_MOST_STARTS = 6
_ANNEALINGS = 2


class Automatic(Estimator):
    """Stops at the first minimum that leaves only noise.

    A linear model's starts come from its measured modes, and no search does better than those.
    Any other model goes on, as far as annealing, until its searches agree on a good fit.
    """

    reweights = True

    name: str = "auto"

    def search(
        self, problem: Problem, starts: Iterator[Floats], rng: np.random.Generator, target: float
    ) -> Search:
        descents = Descents(problem, target)
        if isinstance(problem, ModelProblem) and problem.model.linear:
            for start in starts:
                yield from descents.run(descend(problem, start))
                if descents.cost <= target:
                    break
            return descents.stop

        tried = []
        for start in islice(starts, _MOST_STARTS):
            tried.append(start)
            if (yield from descents.descend_from(start)) or descents.agree(3):
                return descents.stop
        for _ in range(_ANNEALINGS if tried else 0):
            annealed = Descents(problem, target)
            start = descents.point if math.isfinite(descents.cost) else tried[0]
            yield from annealed.run(Annealing(evaluations=1500).anneal(problem, start, rng, target))
            if not math.isfinite(annealed.cost):
                continue
            if (yield from descents.descend_from(annealed.point)) or descents.agree(2):
                break
        return descents.stop
