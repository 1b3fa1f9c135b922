"""A solved problem, and the covariance of its estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identification.arrays import Floats
from identification.estimators.estimator import Estimate
from identification.estimators.problem import ModelProblem
from identification.models.context import ModelContext

# Below this, an eigenvalue of the unit-diagonal Hessian is rounding.
_FLAT = 1e-14


@dataclass(frozen=True, eq=False)
class Covariance:
    """Kept as a factor L, with covariance L Lᵀ, so that a flat direction spoils no other."""

    factor: Floats

    @property
    def std(self) -> Floats:
        return np.asarray(np.sqrt(np.vecdot(self.factor, self.factor)))


def _directions(problem: ModelProblem, point: Floats) -> Floats:
    if not len(point):
        return np.empty((0, 0))
    hessian = problem.normal_equations(point).hessian
    scale = np.sqrt(np.maximum(hessian.diagonal(), 0.0))
    scale[scale == 0] = 1e-12
    curvatures, axes = np.linalg.eigh(hessian / scale / scale[:, None])
    return np.asarray(axes / np.sqrt(np.maximum(curvatures, _FLAT)) / scale[:, None])


def _covariance(problem: ModelProblem, point: Floats, directions: Floats) -> Covariance:
    """The sandwich H⁻¹ Cov(Jᵀe) H⁻¹, with H = JᵀJ.

    A direction that the data do not fix gets an enormous variance, never a small one.
    """
    if not len(point):
        return Covariance(np.empty((0, 0)))
    score = problem.score_covariance(point, directions)
    try:
        return Covariance(np.asarray(directions @ np.linalg.cholesky(score)))
    except np.linalg.LinAlgError:
        variances, mixing = np.linalg.eigh(score)
        return Covariance(directions @ mixing * np.sqrt(np.maximum(variances, 0.0)))


@dataclass(frozen=True, eq=False)
class Scaling:
    """What stands for the problem's own curvature where a known pull has set the mass scale."""

    directions: Floats
    covariance: Covariance
    by_gain: dict[str, float]
    """How the scale's logarithm moves with each channel's gain, the structure's shape held."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best point that was found, with the problem and the context that led to it."""

    problem: ModelProblem
    estimate: Estimate
    context: ModelContext
    scaling: Scaling | None = None

    @property
    def point(self) -> Floats:
        return self.estimate.point

    @cached_property
    def directions(self) -> Floats:
        """T, in columns, with T Tᵀ = (JᵀJ)⁻¹."""
        return self.scaling.directions if self.scaling else _directions(self.problem, self.point)

    @cached_property
    def covariance(self) -> Covariance:
        if self.scaling:
            return self.scaling.covariance
        return _covariance(self.problem, self.point, self.directions)

    @cached_property
    def spread(self) -> Floats:
        """The covariance's factor for all of the problem's values, zero in the held rows."""
        factor = np.zeros((len(self.problem.everything), len(self.point)))
        factor[self.problem.free] = self.covariance.factor
        return factor
