"""The covariance of an estimate, and of whatever follows from it."""

from dataclasses import dataclass

import numpy as np

from identification.arrays import Floats
from identification.estimators.problem import ModelProblem

# Below this, an eigenvalue of the unit-diagonal Hessian is rounding.
_FLAT = 1e-14


@dataclass(frozen=True, eq=False)
class Covariance:
    """Kept as a factor L, with covariance L Lᵀ, so that a flat direction spoils no other."""

    factor: Floats

    @property
    def std(self) -> Floats:
        return np.asarray(np.sqrt(np.vecdot(self.factor, self.factor)))

    def std_of(self, slopes: Floats) -> Floats:
        """The standard errors of quantities with these slopes by the first unknowns.

        `slopes` has shape (unknowns, ...), as in a stack; the result has the rest of that shape.
        """
        spread = np.tensordot(self.factor[: len(slopes)], slopes, axes=(0, 0))
        return np.asarray(np.sqrt((spread**2).sum(axis=0)))


def covariance(problem: ModelProblem, point: Floats) -> Covariance:
    """The sandwich H⁻¹ Cov(Jᵀe) H⁻¹, with H = JᵀJ.

    A direction that the data do not fix gets an enormous variance, never a small one.
    """
    if not len(point):
        return Covariance(np.empty((0, 0)))
    hessian = problem.normal_equations(point).hessian
    scale = np.sqrt(np.maximum(hessian.diagonal(), 0.0))
    scale[scale == 0] = 1e-12
    curvatures, axes = np.linalg.eigh(hessian / scale / scale[:, None])
    directions = axes / np.sqrt(np.maximum(curvatures, _FLAT)) / scale[:, None]
    score = problem.score_covariance(point, directions)
    try:
        return Covariance(np.asarray(directions @ np.linalg.cholesky(score)))
    except np.linalg.LinAlgError:
        variances, mixing = np.linalg.eigh(score)
        return Covariance(directions @ mixing * np.sqrt(np.maximum(variances, 0.0)))
