"""The exact free response of M ẍ + C ẋ + K x = 0, by complex modes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simulators.errors import SimulatorError
from simulators.structures.structure import Array, Decay, Point, TrueMode

PULL_PER_KG = 10.0
"""The tension, in N for each kg at the string, that gives about 1 g on release."""

_DERIVATIVES = {"displacement": 0, "velocity": 1, "acceleration": 2}


@dataclass(frozen=True, eq=False)
class LinearStructure:
    """A structure whose places are its coordinates, counted from 1, pulled at the last.

    One with other places overrides `places`, `load`, `pull_n` and `observe`.
    """

    mass: Array
    damping: Array
    stiffness: Array
    parameters: Mapping[str, float]
    string: Point | None = field(default=None, kw_only=True)
    """Where it is pulled, if not at its last coordinate."""

    def __post_init__(self) -> None:
        for name, matrix in (("mass", self.mass), ("stiffness", self.stiffness)):
            if np.linalg.eigvalsh(matrix)[0] <= 0:
                raise SimulatorError(
                    f"The {name} matrix is not positive definite, so the structure cannot be held "
                    "aside and released. Check [model.known] and [model.guess]."
                )
        poles = self._eigenvectors[0]
        if (poles.real > 1e-6 * abs(poles)).any():
            raise SimulatorError("The structure's damping is negative, so it would never settle.")

    @property
    def modes(self) -> list[TrueMode]:
        poles = sorted((pole for pole in self._eigenvectors[0] if pole.imag > 0), key=abs)
        return [TrueMode(float(abs(p) / (2 * np.pi)), float(-p.real / abs(p))) for p in poles]

    @property
    def pull_n(self) -> float:
        return PULL_PER_KG * float(self.mass[-1, -1])

    def places(self, count: int) -> list[float]:
        """From the bottom up, ending at the roof."""
        size = len(self.mass)
        return [float(-(-size * (sensor + 1) // count)) for sensor in range(count)]

    def load(self) -> Array:
        """The generalised forces of a tension of 1 N."""
        forces: Array = np.eye(len(self.mass))[-1]
        return forces

    def observe(self, point: Point) -> tuple[Array, int]:
        """(row, n) such that the point's reading is row · dⁿx/dtⁿ."""
        size = len(self.mass)
        if point.at not in range(1, size + 1):
            raise SimulatorError(f"There is no floor {point.at:g}; give `at` from 1 to {size}.")
        if point.measures not in _DERIVATIVES:
            raise SimulatorError(f"A floor has no {point.measures} to measure; only a beam has.")
        return np.eye(size)[int(point.at) - 1], _DERIVATIVES[point.measures]

    def decay(self, points: Sequence[Point], pull_n: float) -> Decay:
        poles, vectors = self._eigenvectors
        size = len(self.mass)
        load = self.observe(self.string)[0] if self.string else self.load()
        held = np.linalg.solve(self.stiffness, pull_n * load)
        shapes = vectors[:size] * np.linalg.solve(vectors, np.concatenate([held, np.zeros(size)]))
        residues = np.zeros((2 * size, len(points)), complex)
        for column, point in enumerate(points):
            row, derivative = self.observe(point)
            residues[:, column] = row @ shapes * poles**derivative
        # Of a conjugate pair, one pole with twice the residue gives the same real part.
        residues[poles.imag > 0] *= 2
        poles, residues = poles[poles.imag >= 0], residues[poles.imag >= 0]

        def motion(time_s: Array) -> Array:
            readings: Array = (np.exp(np.outer(time_s, poles)) @ residues).real
            return readings

        return motion

    @cached_property
    def _eigenvectors(self) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        size = len(self.mass)
        restoring = -np.linalg.solve(self.mass, np.hstack([self.stiffness, self.damping]))
        poles, vectors = np.linalg.eig(np.vstack([np.eye(size, 2 * size, size), restoring]))
        return poles.astype(complex), vectors.astype(complex)


def undamped_modes(mass: Array, stiffness: Array) -> tuple[Array, Array]:
    """Natural frequencies in rad/s, rising, and mass-normalised shapes as columns."""
    whitening = np.linalg.inv(np.linalg.cholesky(mass))
    squares, shapes = np.linalg.eigh(whitening @ stiffness @ whitening.T)
    return np.sqrt(squares), whitening.T @ shapes


def modal_damping(mass: Array, stiffness: Array, ratios: Sequence[float]) -> Array:
    """C = M Φ diag(2 ζ ω) Φᵀ M, which gives each mode its own damping ratio."""
    frequencies, shapes = undamped_modes(mass, stiffness)
    damping: Array = mass @ shapes * (2 * np.asarray(ratios) * frequencies) @ shapes.T @ mass
    return damping
