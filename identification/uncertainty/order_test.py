"""Identifiability of order R (Katafygiotis, Papadimitriou and Lam, equation 13).

Every eigenvalue of the Hessian of −ln(likelihood), in dimensionless parameters, must exceed R.
A positive parameter is made dimensionless by its logarithm. One that may be zero, such as a
dashpot, has no size of its own to be judged by: it is open only where others can undo it exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from identification.arrays import Floats, Mask
from identification.uncertainty.optimum import Optimum
from identification.uncertainty.profile import Profile

ORDER = 400.0
"""The paper's R. No combination of logarithms may have an error above 1/√R, which is 5 %."""

# A parameter is open if the open directions, followed for one standard error or a factor of e,
# whichever is less, move it by this part of its size.
_NOTICEABLE = 0.02
_UNBOUNDED = 1e3
# A model that is not quite right has wider error bars, but leaves nothing open on that account
# until they are this many times the limit.
_MISFIT_ALLOWANCE = 10.0


@dataclass(frozen=True, eq=False)
class OrderTest:
    """The test at one optimum. Arrays run over the active parameters."""

    optimum: Optimum
    profile: Profile

    @classmethod
    def at(cls, optimum: Optimum) -> Self:
        equations = optimum.problem.normal_equations(optimum.point)
        return cls(optimum, Profile.of(equations, len(optimum.problem.active)))

    @property
    def values(self) -> Floats:
        return self.optimum.point[: len(self.profile.scale)]

    @property
    def positive(self) -> Mask:
        return self.optimum.problem.positive[: len(self.profile.scale)]

    @cached_property
    def least_variance(self) -> float:
        """The noise that rounding amounts to, which is all that exact data have."""
        effect = float(np.abs(self.values * self.profile.scale).max(initial=0.0))
        return max((1e-9 * effect) ** 2, 10 * self.optimum.problem.resolution, 1e-200)

    @cached_property
    def noise_variance(self) -> float:
        """Of the weighted residuals, less what a better model could have explained."""
        problem, cost = self.optimum.problem, self.optimum.estimate.cost
        if 0 < problem.noise_cost < cost:
            return max(problem.noise_cost / problem.observations, self.least_variance)
        return self.residual_variance

    @cached_property
    def residual_variance(self) -> float:
        problem = self.optimum.problem
        freedom = max(problem.observations - len(problem.unknowns), 1)
        return max(self.optimum.estimate.cost / freedom, self.least_variance)

    @cached_property
    def score_covariance(self) -> Floats:
        """The noise along the directions that the data see; σ² I if it is white."""
        seen = self.profile.directions[0]
        if not seen.size:
            return np.empty((0, 0))
        problem, point = self.optimum.problem, self.optimum.point
        noise = problem.score_covariance(point, self.profile.with_nuisances(seen))
        return noise + self.least_variance * np.eye(len(noise))

    @cached_property
    def spread(self) -> Floats:
        """A factor of the parameters' covariance, with the flat directions held still."""
        seen = self.profile.directions[0]
        if seen.shape[1] < len(seen):
            return np.asarray(seen @ square_root(self.score_covariance))
        factor = self.optimum.covariance.factor[: len(seen)]
        return np.hstack([factor, seen * self.least_variance**0.5], dtype=np.float64)

    @cached_property
    def std(self) -> Floats:
        return np.asarray(np.sqrt(np.vecdot(self.spread, self.spread)))

    @cached_property
    def sizes(self) -> Floats:
        """What a change in each parameter is measured against."""
        sizes = np.where(self.positive, self.values, np.maximum(np.abs(self.values), self.std))
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _dampers(self) -> Mask:
        return np.isfinite(self.optimum.problem.lower[: len(self.values)]) & ~self.positive

    @cached_property
    def unexcited(self) -> Mask:
        """Dampers that the test does not excite. They do not count against the verdict."""
        unknowns = self.optimum.problem.unknowns[: len(self.values)]
        ratios = np.array([not unknown.unit for unknown in unknowns], dtype=bool)
        unresolved = ratios & (self.std > np.maximum(np.abs(self.values), 1.0))
        return np.asarray((self.profile.insensitive | unresolved) & self._dampers & ~self.judged)

    @cached_property
    def flat(self) -> Floats:
        """Orthonormal columns of relative changes that leave the fit exactly as it is."""
        alone = np.eye(len(self.values))[:, self.profile.insensitive & ~self._dampers]
        together = self.profile.directions[1] / self.sizes[:, None]
        both = np.hstack([alone, together])
        return np.linalg.qr(both)[0] if both.size else both

    @cached_property
    def judged(self) -> Mask:
        """The parameters that take part in the test."""
        return self.positive | (np.abs(self.flat) > _NOTICEABLE).any(axis=1)

    @cached_property
    def _principal(self) -> tuple[Floats, Floats]:
        """The axes of the relative error in columns, longest first, and their lengths."""
        white = self.profile.directions[0] * self.noise_variance**0.5
        relative = np.hstack([white, self.spread / _MISFIT_ALLOWANCE])
        relative *= (self.positive / self.sizes)[:, None]
        relative = np.minimum(1.0, _UNBOUNDED / np.abs(relative).max(initial=1.0)) * relative
        axes, lengths, _ = np.linalg.svd(
            np.hstack([_UNBOUNDED * self.flat, relative]), full_matrices=False
        )
        return axes, lengths

    @property
    def errors(self) -> Floats:
        """1/√eigenvalue for each direction, largest first."""
        return self._principal[1]

    @cached_property
    def dimension(self) -> int:
        """Of the manifold of good fits: how many directions fail the test."""
        return int((self.errors**2 * ORDER >= 1).sum())

    @property
    def open_directions(self) -> Floats:
        """Orthonormal columns of relative changes."""
        return self._principal[0][:, : self.dimension]

    @cached_property
    def open(self) -> Mask:
        """The parameters that the open directions move."""
        reach = self.open_directions * np.minimum(self.errors[: self.dimension], 1.0)
        moved = np.sqrt(np.vecdot(reach, reach))
        return np.asarray((moved > 0) & (moved >= min(_NOTICEABLE, moved.max(initial=0.0) / 2)))


def square_root(covariance: Floats) -> Floats:
    """A factor L with L Lᵀ = covariance, which may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(variances, 0.0)))
