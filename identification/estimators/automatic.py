"""The default estimator: Gauss-Newton from one start after another, only as far as needed."""

import math
from collections.abc import Iterator

import numpy as np

from identification.arrays import Floats
from identification.estimators.estimator import Estimator, Search, Stop
from identification.estimators.gauss_newton import descend
from identification.estimators.problem import Problem


class Automatic(Estimator):
    """Stops at the first minimum that leaves only noise, or when the starts run out."""

    name: str = "auto"

    def search(
        self, problem: Problem, starts: Iterator[Floats], rng: np.random.Generator
    ) -> Search:
        lowest, outcome = math.inf, Stop.NO_MODEL
        for start in starts:
            descent, cost = descend(problem, start), math.inf
            try:
                while True:
                    iteration = next(descent)
                    cost = iteration.cost
                    yield iteration
            except StopIteration as end:
                if cost < lowest:
                    lowest, outcome = cost, end.value
            if lowest <= problem.target:
                break
        return outcome
