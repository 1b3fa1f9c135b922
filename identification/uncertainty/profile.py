"""The cost as a function of the structure alone, with initial states and baselines integrated out.

Those nuisances get Jeffreys's prior, which is flat in the response that they cause. Integrating
over them is then the same as minimising, and equivalent solutions weigh the same however
differently they move away from the sensors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from identification.arrays import Floats, Mask
from identification.estimators.problem import NormalEquations

# Below this, an eigenvalue of the unit-diagonal Hessian cannot be told from rounding.
_FLAT = 1e-12


@dataclass(frozen=True, eq=False)
class Profile:
    """The normal equations of the parameters, with the nuisances at their best for each."""

    cost: float
    gradient: Floats
    hessian: Floats
    scale: Floats
    """Each parameter's effect with the nuisances held: what rounding is relative to."""
    following: Floats
    """How the nuisances move with the parameters, shape (nuisances, parameters)."""
    nuisance_variance: Floats
    """With the parameters held, for unit noise. Infinite for one that the data do not fix."""

    @classmethod
    def of(cls, equations: NormalEquations, count: int) -> Self:
        """The first `count` unknowns are the parameters."""
        hessian, gradient = equations.hessian, equations.gradient
        scale = np.sqrt(np.maximum(hessian.diagonal(), 0.0))
        scale[scale == 0] = 1.0
        own = scale[count:, None]
        curvatures, axes = np.linalg.eigh(hessian[count:, count:] / own / own.T)
        seen = curvatures > _FLAT
        root = axes[:, seen] / np.sqrt(curvatures[seen]) / own
        coupling, gain = root.T @ hessian[count:, :count], root.T @ gradient[count:]
        unfixed = (np.abs(axes[:, ~seen]) > 1e-3).any(axis=1)
        return cls(
            equations.cost - float(gain @ gain),
            gradient[:count] - gain @ coupling,
            hessian[:count, :count] - coupling.T @ coupling,
            scale[:count],
            -root @ coupling,
            np.where(unfixed, np.inf, np.vecdot(root, root)),
        )

    @cached_property
    def insensitive(self) -> Mask:
        """The parameters that change nothing, or only what a nuisance can change back."""
        return self.hessian.diagonal() <= _FLAT * self.scale**2

    @cached_property
    def directions(self) -> tuple[Floats, Floats]:
        """In columns: those that the data see, with Dᵀ H D = I, and those that are flat.

        Neither moves an insensitive parameter.
        """
        sensitive, scale = ~self.insensitive, self.scale[:, None]
        curvatures, vectors = np.linalg.eigh(
            (self.hessian / scale / scale.T)[sensitive][:, sensitive]
        )
        axes = np.zeros((len(sensitive), len(curvatures)))
        axes[sensitive] = vectors / scale[sensitive]
        seen = curvatures > _FLAT
        return axes[:, seen] / np.sqrt(curvatures[seen]), axes[:, ~seen]

    def with_nuisances(self, moves: Floats) -> Floats:
        """Moves of the parameters, as a vector or in columns, extended to all unknowns."""
        return np.concatenate([moves, self.following @ moves])
