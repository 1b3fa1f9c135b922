"""(M, C, K) = held + Σ θ_i part_i, and its reduction to a size that can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from identification.arrays import Floats, Indices
from identification.errors import RigError
from identification.models import stacks
from identification.models.model import Parameter

MASS, DAMPING, STIFFNESS = range(3)
LARGEST_DENSE = 60
"""Past this many degrees of freedom, a model is projected on a few shapes before it is fitted."""

Matrices = dict[int, Any]
"""Those of M, C and K that are not zero, each a dense or a sparse array."""

_SPARE_MODES = 2
_MOST_SHAPES = 150
_MASSLESS = 1e-12


@dataclass(frozen=True, eq=False)
class Part:
    """What one parameter multiplies."""

    parameter: Parameter
    matrices: Matrices
    nominal: float | None
    """Its value in the model as it was given, if it has one."""


@dataclass(frozen=True, eq=False)
class Assembly:
    """The structure in the user's own degrees of freedom."""

    size: int
    held: Matrices
    parts: tuple[Part, ...]
    influence: Floats
    """How far each degree of freedom moves when the base moves by 1."""
    rotations: frozenset[int]
    """From 0."""

    def nominal(self, which: int) -> Any:
        """One of the matrices as it was given, with 1 for a parameter that has no value."""
        terms = [self.held[which]] if which in self.held else []
        for part in self.parts:
            if which in part.matrices:
                terms.append(part.matrices[which] * (1.0 if part.nominal is None else part.nominal))
        if not terms:
            raise RigError(f"[model] gives no {('mass', 'damping', 'stiffness')[which]} at all.")
        return sum(terms[1:], terms[0])

    def lowest_modes(self, count: int) -> tuple[Floats, Floats]:
        """ω² and the shapes in columns, for the model as it was given."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import eigsh

        mass, stiffness = (csc_array(self.nominal(which)) for which in (MASS, STIFFNESS))
        carrying = int((mass.diagonal() > 0).sum())
        shift = _shift(mass, stiffness)
        try:
            if self.size <= 10 * LARGEST_DENSE or carrying <= 3 * count:
                return _few_masses(mass, stiffness + shift * mass, shift, count)
            start = np.random.default_rng(0).standard_normal(self.size)
            squares, shapes = eigsh(stiffness, count, mass, sigma=-shift, v0=start)
        except (RuntimeError, np.linalg.LinAlgError):
            raise RigError(
                "The matrices have no modes: some degree of freedom has neither mass nor "
                "stiffness, or a mass is negative. Remove the rows that are fixed or unused."
            ) from None
        order = np.argsort(squares)
        return squares[order], shapes[:, order]


def _shift(mass: Any, stiffness: Any) -> float:
    """So that K + shift M can be factorised even if the structure floats."""
    return 1e-12 * float(stiffness.diagonal().sum() / mass.diagonal().sum())


def _few_masses(mass: Any, shifted: Any, shift: float, count: int) -> tuple[Floats, Floats]:
    """By the flexibility at the degrees of freedom that carry mass, where Lanczos would stall."""
    from scipy.sparse.linalg import splu

    carrying = np.flatnonzero(mass.diagonal() > 0)
    weights, axes = np.linalg.eigh(mass[carrying][:, carrying].toarray())
    if weights[0] < -1e-9 * weights[-1]:
        raise np.linalg.LinAlgError
    forces = np.zeros((mass.shape[0], len(carrying)))
    forces[carrying] = axes * np.sqrt(np.maximum(weights, 0.0))
    deflections = splu(shifted.tocsc()).solve(forces)
    flexibilities, mixes = np.linalg.eigh(forces.T @ deflections)
    lowest = np.argsort(-np.abs(flexibilities))[:count]
    shapes = deflections @ mixes[:, lowest] / flexibilities[lowest]
    return 1 / flexibilities[lowest] - shift, shapes


@dataclass(frozen=True, eq=False)
class Projection:
    """The assembly in coordinates y, with x = basis y. Those with mass come first."""

    basis: Floats
    moving: int
    """How many coordinates have mass."""
    terms: Floats
    """The held matrices and then each part's, shape (1 + parts, 3, coordinates, coordinates)."""
    inertia: Floats
    """basisᵀ M influence for each term."""

    @classmethod
    def of(cls, assembly: Assembly, modes: int, loaded: Sequence[int]) -> Self:
        """Exact for a small assembly. A large one keeps what matters to its lowest `modes`."""
        if assembly.size <= LARGEST_DENSE:
            massless = assembly.nominal(MASS).diagonal() == 0
            basis = np.eye(assembly.size)[:, np.argsort(massless, kind="stable")]
        else:
            basis = _ritz_shapes(assembly, modes, loaded)
            weights, turn = np.linalg.eigh(basis.T @ (assembly.nominal(MASS) @ basis))
            basis, massless = basis @ turn[:, ::-1], weights < _MASSLESS * weights[-1]
        every = [assembly.held, *(part.matrices for part in assembly.parts)]
        terms = np.zeros((len(every), 3, basis.shape[1], basis.shape[1]))
        inertia = np.zeros((len(every), basis.shape[1]))
        for index, matrices in enumerate(every):
            for which, matrix in matrices.items():
                terms[index, which] = basis.T @ (matrix @ basis)
            if MASS in matrices:
                inertia[index] = (matrices[MASS] @ assembly.influence) @ basis
        return cls(basis, int((~massless).sum()), terms, inertia)

    @staticmethod
    def stack(terms: Floats, values: Floats, active: Indices) -> Floats:
        """The stack of terms[0] + Σ θ_i terms[i]. Parameters past the parts change nothing."""
        stack = np.zeros((1 + len(active), *terms.shape[1:]))
        stack[0] = terms[0] + (terms[1:].T @ values[: len(terms) - 1]).T
        own = active[active < len(terms) - 1]
        stack[1 : 1 + len(own)] = terms[1 + own]
        return stack

    def condensation(self, stiffness: Floats) -> Floats:
        """The stack of T in y = T y_m: a coordinate with no mass is always in equilibrium."""
        moving = self.moving
        following = stacks.solution(stiffness[:, moving:, moving:], -stiffness[:, moving:, :moving])
        return np.hstack([stacks.constant(np.eye(moving), len(stiffness) - 1), following])


def _ritz_shapes(assembly: Assembly, modes: int, loaded: Sequence[int]) -> Floats:
    """The lowest modes, how each bends when a parameter changes, and the static deflections."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    mass, stiffness = (csc_array(assembly.nominal(which)) for which in (MASS, STIFFNESS))
    shapes = assembly.lowest_modes(modes + _SPARE_MODES)[1]
    solve = splu(csc_array(stiffness + _shift(mass, stiffness) * mass)).solve
    forces = np.zeros((assembly.size, 1 + len(loaded)))
    forces[:, 0] = mass @ assembly.influence
    forces[loaded, 1 + np.arange(len(loaded))] = 1.0
    changes = [m for part in assembly.parts for w, m in part.matrices.items() if w != DAMPING]
    basis = latest = _new_shapes(np.empty((assembly.size, 0)), np.hstack([shapes, solve(forces)]))
    for _ in range(2):
        if changes and latest.size:
            latest = _new_shapes(basis, np.hstack([solve(change @ latest) for change in changes]))
            latest = latest[:, : max(_MOST_SHAPES - basis.shape[1], 0)]
            basis = np.hstack([basis, latest])
    return basis


def _new_shapes(basis: Floats, shapes: Floats) -> Floats:
    """Orthonormal columns for what `shapes` add to the basis, the most needed first."""
    shapes = shapes / np.maximum(np.linalg.norm(shapes, axis=0), 1e-300)
    for _ in range(2):
        shapes -= basis @ (basis.T @ shapes)
    axes, sizes, _ = np.linalg.svd(shapes, full_matrices=False)
    return np.asarray(axes[:, sizes > 1e-7], dtype=np.float64)
