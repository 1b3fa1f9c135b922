"""The exact response of M ẍ + C ẋ + K x = f to a release or a blow, by complex modes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simulators.errors import SimulatorError
from simulators.structures.structure import Array, Blow, Decay, Point, TrueMode

Complexes = NDArray[np.complex128]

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

    def forces_at(self, place: Point | None) -> Array:
        """The generalised forces of 1 N at a place, by default where the string pulls."""
        place = place or self.string
        return self.observe(place)[0] if place else self.load()

    def decay(self, points: Sequence[Point], pull_n: float) -> Decay:
        held = np.asarray(np.linalg.solve(self.stiffness, pull_n * self.forces_at(None)), float)
        poles, residues = self._ringing(points, held, np.zeros_like(held))

        def motion(time_s: Array) -> Array:
            readings: Array = (np.exp(np.outer(time_s, poles)) @ residues).real
            return readings

        return motion

    def struck(self, points: Sequence[Point], blow: Blow) -> Decay:
        """Duhamel's integral. A unit impulse starts the motion with the velocities M⁻¹ f."""
        velocities = np.asarray(np.linalg.solve(self.mass, self.forces_at(blow.place)), float)
        poles, residues = self._ringing(points, np.zeros_like(velocities), velocities)
        # An accelerometer also feels the force itself, as M⁻¹ f.
        direct = [row @ velocities * (order == 2) for row, order in map(self.observe, points)]

        def motion(time_s: Array) -> Array:
            ringing = (_convolved(blow, poles, time_s) @ residues).real
            readings: Array = ringing + np.outer(blow.force(time_s), direct)
            return readings

        return motion

    def _ringing(
        self, points: Sequence[Point], displacements: Array, velocities: Array
    ) -> tuple[Complexes, Complexes]:
        """Poles λ and residues R (poles, points): from this state, a reading is Re Σ R exp(λ t)."""
        poles, vectors = self._eigenvectors
        state = np.concatenate([displacements, velocities])
        shapes = vectors[: len(self.mass)] * np.linalg.solve(vectors, state)
        residues = np.zeros((len(poles), len(points)), complex)
        for column, point in enumerate(points):
            row, derivative = self.observe(point)
            residues[:, column] = row @ shapes * poles**derivative
        # Of a conjugate pair, one pole with twice the residue gives the same real part.
        residues[poles.imag > 0] *= 2
        return poles[poles.imag >= 0], residues[poles.imag >= 0]

    @cached_property
    def _eigenvectors(self) -> tuple[Complexes, Complexes]:
        size = len(self.mass)
        restoring = -np.linalg.solve(self.mass, np.hstack([self.stiffness, self.damping]))
        poles, vectors = np.linalg.eig(np.vstack([np.eye(size, 2 * size, size), restoring]))
        return poles.astype(complex), vectors.astype(complex)


def _convolved(blow: Blow, poles: Complexes, time_s: Array) -> Complexes:
    """∫ exp(λ (t − τ)) f(τ) dτ from 0 to t, shape (time, poles).

    With Ω = 2π / T, a pulse is P (2 − exp(iΩτ) − exp(−iΩτ)) / 4, which integrates term by term.
    """
    total = np.zeros((len(time_s), len(poles)), complex)
    for start_s, peak_n in blow.pulses:
        since_s = np.maximum(time_s - start_s, 0)[:, None]
        touching_s = np.minimum(since_s, blow.contact_s)
        from_start, from_end = np.exp(poles * since_s), np.exp(poles * (since_s - touching_s))
        for turns, weight in ((0, 0.5), (1, -0.25), (-1, -0.25)):
            rate = 2j * np.pi * turns / blow.contact_s
            ends = from_end * np.exp(rate * touching_s) - from_start
            total += peak_n * weight * ends / (rate - poles)
    return total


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
