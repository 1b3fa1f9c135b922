"""A solved problem: where every statement about uncertainty starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identification.arrays import Floats
from identification.estimators.estimator import Estimate
from identification.estimators.problem import ModelProblem
from identification.models.context import ModelContext
from identification.uncertainty.covariance import Covariance, covariance


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best point that was found, with the problem and the context that led to it."""

    problem: ModelProblem
    estimate: Estimate
    context: ModelContext

    @property
    def point(self) -> Floats:
        return self.estimate.point

    @cached_property
    def covariance(self) -> Covariance:
        return covariance(self.problem, self.point)

    @cached_property
    def spread(self) -> Floats:
        """The covariance's factor for all of the problem's values, zero in the held rows."""
        factor = np.zeros((len(self.problem.everything), len(self.point)))
        factor[self.problem.free] = self.covariance.factor
        return factor
