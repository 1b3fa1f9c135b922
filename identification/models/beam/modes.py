"""A beam's lowest modes, and the mesh on which they have converged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from identification.arrays import Floats
from identification.errors import RigError
from identification.models import stacks
from identification.models.beam.description import Beam
from identification.models.beam.galerkin import Galerkin, Matrices, Splines
from identification.models.beam.tables import MOST_INTERVALS
from identification.models.trial import AddedMass


@dataclass(frozen=True, eq=False)
class BendingModes:
    """The stacks of the lowest modes that are not rigid, and of the matrices that they are of."""

    squares: Floats
    """ω², rising."""
    shapes: Floats
    """Spline coefficients in columns: 1 m RMS along the beam, and positive next to the root."""
    matrices: Matrices
    shifted: Floats
    """K + s M, where s is zero unless rigid motions would make K singular."""


def bending_modes(
    galerkin: Galerkin, stack: Floats, added: tuple[AddedMass, ...], count: int
) -> BendingModes:
    """Raises LinAlgError if the beam buckles."""
    beam, matrices = galerkin.beam, galerkin.matrices(stack, added)
    rigid = galerkin.rigid_shapes.shape[1]
    shift, shifted = np.zeros(len(stack)), matrices.stiffness
    if rigid:
        rigidity = stack[:, beam.part(beam.stiffness)].mean(axis=1)
        shift = stacks.scaled(rigidity, _power(10 * beam.length**3 * beam.total_mass(stack), -1.0))
        shifted = shifted + stacks.scaled(shift[:, None, None], matrices.mass)
    # Rounding goes with the largest eigenvalue, so solve M φ = (K + s M) φ / (ω² + s).
    last = galerkin.splines.size - rigid
    inverses, vectors = stacks.undamped_modes(shifted, matrices.mass, slice(last - count, last))
    inverses, vectors = inverses[:, ::-1], vectors[..., ::-1]
    squares = _power(inverses, -1.0) - shift[:, None]
    if not squares[0, 0] > 1e-5 * shift[0]:
        raise np.linalg.LinAlgError("the beam buckles")
    sizes = stacks.scaled(vectors, galerkin.mean_square @ vectors).sum(axis=1)
    scales = _power(sizes, -0.5) * np.where(vectors[0, 0] < 0, -1, 1)
    return BendingModes(squares, stacks.scaled(vectors, scales[:, None]), matrices, shifted)


def _power(stack: Floats, exponent: float) -> Floats:
    result: Floats = exponent * stack[0] ** (exponent - 1) * stack
    result[0] = stack[0] ** exponent
    return result


def converged_mesh(
    beam: Beam,
    values: Floats,
    added: tuple[AddedMass, ...],
    places: Sequence[float],
    tolerances: Floats,
) -> tuple[Galerkin, Floats]:
    """A mesh on which each mode's frequency meets its relative tolerance, and their errors.

    The error falls as h⁴, so two meshes tell how large it is and how fine the next must be.
    """

    def solved(intervals: int) -> tuple[Galerkin, Floats]:
        galerkin = Galerkin(beam, intervals, places)
        modes = bending_modes(galerkin, values[None], added, len(tolerances))
        return galerkin, np.sqrt(modes.squares[0])

    intervals = max(2 * len(tolerances) + 4, len(Splines(beam, 1, places).edges))
    coarse, before = solved(intervals)
    intervals *= 2
    while True:
        fine, after = solved(intervals)
        gain = _fourth_moment(coarse) / _fourth_moment(fine) - 1
        errors = np.abs(before / after - 1) / max(gain, 0.5)
        excess = float((errors / tolerances).max())
        if excess <= 1 or intervals >= MOST_INTERVALS:
            return fine, errors
        coarse, before = fine, after
        intervals = min(math.ceil(max(1.05 * excess**0.25, 1.2) * intervals), MOST_INTERVALS)


def _fourth_moment(galerkin: Galerkin) -> float:
    """∫ h⁴ dx, to which the error is proportional."""
    return float((np.diff(galerkin.splines.edges) ** 5).sum())


def buckling_error(galerkin: Galerkin, values: Floats, added: tuple[AddedMass, ...]) -> RigError:
    """What to tell the user of a beam that its constant axial load makes unstable."""
    beam, stack = galerkin.beam, values[None]
    try:
        stiffness = galerkin.matrices(stack, added).stiffness[0]
    except np.linalg.LinAlgError:
        return RigError("The spline through the given values of EI or rho falls below zero.")
    axial = beam.read(stack, "axial_force")[0] * galerkin.tension
    axial = axial + beam.gravity * galerkin.stiffening(stack, added, "base-axial")[0]
    ratio = float(np.linalg.eigvals(np.linalg.lstsq(stiffness - axial, -axial)[0]).real.max())
    cause = f"is {ratio:.3g} times its buckling load" if 1 < ratio < 1e6 else "would topple it"
    return RigError(
        f"The beam buckles: its constant axial load {cause}. Check EI, the masses, the supports, "
        "the orientation and axial_force, which is positive in tension."
    )
