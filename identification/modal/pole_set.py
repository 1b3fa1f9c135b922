"""A set of poles fitted to a trial, and what can be said of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identification.arrays import Complexes, Floats, Indices, Mask
from identification.modal.projection import Projection, refine
from identification.modal.spectrum import Spectrum, chance_level
from identification.models.trial import Trial

FEWEST_CYCLES = 2.0
_MOST_DAMPING = 0.6
_MAINS_HZ = (50.0, 60.0)
_NEIGHBOURHOOD = 0.15


@dataclass(frozen=True, eq=False)
class Poles:
    """Some are modes; others only soak up hum and wander."""

    projection: Projection
    expected: int | None = None
    """How many modes there are known to be."""

    @property
    def values(self) -> Complexes:
        return self.projection.poles

    @property
    def trial(self) -> Trial:
        return self.projection.signals.trial

    @cached_property
    def residual(self) -> Floats:
        return self.projection.residual()

    @cached_property
    def spectrum(self) -> Spectrum:
        variance = self.projection.signals.energy / self.trial.steps
        return Spectrum(self.residual, self.trial.rate_hz, variance)

    @cached_property
    def weights(self) -> Floats:
        """Each channel's: as given, or one over its residual variance."""
        variance = np.maximum(self.projection.unexplained, 1e-12 * self.projection.signals.energy)
        return self.trial.weights_or(self.trial.steps / variance)

    @cached_property
    def noise_energy(self) -> Floats:
        """The most of each channel's residual that broadband noise can account for."""
        steps = self.trial.steps
        # The floor is an estimate, good to a few parts in the root of the number of samples.
        return np.asarray(self.spectrum.broadband * steps * (1 + 6 / np.sqrt(steps)))

    @property
    def misfit(self) -> Floats:
        """The rest of each channel's residual: what no sum of these poles can follow."""
        return np.maximum(self.projection.unexplained - self.noise_energy, 0.0)

    @cached_property
    def noise(self) -> Floats:
        """The noise level that each pole meets, shape (poles, channels)."""
        levels = [self.spectrum.noise_at(pole) for pole in self.values]
        return np.array(levels).reshape(len(levels), len(self.weights))

    @cached_property
    def significance(self) -> Floats:
        """The χ² that each pole is worth, over what noise reaches by chance."""
        chance = chance_level(*self.trial.measured.shape)
        return np.asarray((self.projection.worth / self.noise).sum(axis=1) / chance)

    @cached_property
    def shares(self) -> Floats:
        """Each pole's part of the weighted energy."""
        return (
            self.projection.energies
            @ self.weights
            / (self.projection.signals.energy @ self.weights)
        )

    @cached_property
    def likeness(self) -> Floats:
        """The modal assurance criterion of each pair of poles: 1 for one shape."""
        shapes = self.projection.amplitudes.sum(axis=2).T * np.sqrt(self.weights)
        shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
        return np.asarray(np.abs(shapes @ shapes.conj().T) ** 2)

    @cached_property
    def cycles(self) -> Floats:
        return self.values.imag * self.trial.duration_s / (2 * np.pi)

    @cached_property
    def wander(self) -> Mask:
        """Too slow, too damped or too near the Nyquist frequency to be called a vibration."""
        damped = -self.values.real > _MOST_DAMPING * abs(self.values)
        slow = self.cycles < FEWEST_CYCLES
        if (~(slow | damped)).sum() < (self.expected or 0):
            slow &= (self.cycles < 0.5) | (self.shares < 0.05)
        return slow | damped | (self.values.imag > 0.99 * np.pi * self.trial.rate_hz)

    @cached_property
    def hum(self) -> Mask:
        """At a multiple of the mains frequency, which holds to 0.4 %, and not dying out."""
        multiples = self.values.imag[:, None] / (2 * np.pi * np.array(_MAINS_HZ))
        in_tune = (np.abs(multiples - np.rint(multiples)) < 0.004 * multiples).any(axis=1)
        # A decay rate is known to about √(12 / χ²) over the window.
        chi_squared = self.significance * chance_level(*self.trial.measured.shape)
        doubt = np.sqrt(12 / np.maximum(chi_squared, 1e-9))
        steady = np.abs(self.values.real) * self.trial.duration_s < np.minimum(0.02 + 4 * doubt, 1)
        return np.asarray(in_tune & steady & (multiples[:, 0] < 9))

    @cached_property
    def modes(self) -> Indices:
        """Which poles are modes, by rising frequency."""
        order = np.argsort(np.abs(self.values))
        return order[~(self.wander | self.hum)[order]]

    @cached_property
    def widths(self) -> Floats:
        """Each pole's half-power half-width in 1/s, or the window's own where that is wider."""
        return np.maximum(np.abs(self.values.real), np.pi / self.trial.duration_s)

    def neighbours(self, pole: complex) -> Mask:
        """Which poles are so near to this one that they may be one mode, changing as it dies."""
        reach = _NEIGHBOURHOOD * np.maximum(self.values.imag, pole.imag)
        gaps = np.abs(self.values.imag - pole.imag)
        return np.asarray(gaps < np.maximum(reach, 4 * np.pi / self.trial.duration_s))

    def refitted(self, poles: Complexes, reach: Floats | None = None) -> "Poles":
        reach = np.full(len(poles), np.inf) if reach is None else reach
        return Poles(refine(self.projection.signals, poles, self.weights, reach), self.expected)
