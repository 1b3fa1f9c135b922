"""One mode's motion in one trial: its laws, its harmonics, and its amplitudes at the sensors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identification.arrays import Complexes, Floats
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.trial import Trial

_FAINT = 0.03
_SAME_MODE = 0.1


@dataclass(frozen=True)
class Harmonic:
    """The term a^power exp(i multiple θ), locked to its mode's phase.

    A smooth nonlinearity makes the power equal to the multiple. Friction and impacts make it less.
    """

    multiple: int
    power: float

    def exponent(self, psi: Complexes) -> Complexes:
        """The term's exponent, from the mode's ψ = ln a + iθ."""
        return np.asarray(self.power * psi.real + 1j * self.multiple * psi.imag)


@dataclass(frozen=True, eq=False)
class Waveform:
    """How a mode moves in time, from a = 1 and θ = 0."""

    law: AmplitudeLaw
    harmonics: tuple[Harmonic, ...] = ()

    @property
    def linear(self) -> bool:
        return self.law.constant and not self.harmonics

    def functions(self, time_s: Floats) -> Complexes:
        """The fundamental and then each harmonic, shape (terms, times)."""
        psi = self.law.exponent(time_s)
        return np.exp([psi, *(term.exponent(psi) for term in self.harmonics)])


@dataclass(frozen=True, eq=False)
class Motion:
    """The channels read Re(amplitudes @ functions)."""

    waveform: Waveform
    amplitudes: Complexes
    """Of the fundamental and each harmonic, shape (channels, terms)."""
    trial: Trial

    @property
    def law(self) -> AmplitudeLaw:
        return self.waveform.law

    @cached_property
    def pole(self) -> complex:
        """Its mean over the window, weighted by the energy."""
        return self.law.mean_pole(self.trial.duration_s)

    @cached_property
    def band(self) -> tuple[float, float]:
        """The least and greatest frequency that it passes through, in rad/s."""
        if self.law.constant:
            return self.pole.imag, self.pole.imag
        # A law is least certain at the lowest amplitudes, where there is next to no energy.
        amplitude = np.linspace(max(self.law.lowest, _FAINT), 1.0, 32)
        frequencies = self.law.poles(amplitude).imag
        return float(frequencies.min()), float(frequencies.max())

    @property
    def width(self) -> float:
        """Its half-power half-width in 1/s, or the window's own where that is wider."""
        return max(-self.pole.real, np.pi / self.trial.duration_s)

    @cached_property
    def energy(self) -> Floats:
        """The fundamental's sum of squares on each channel, as if it had many cycles."""
        duration_s = self.trial.duration_s
        if self.law.constant:
            foldings = 2 * self.pole.real * duration_s or 1e-9
            integral = duration_s * math.expm1(foldings) / foldings
        else:
            integral = self.law.outline(duration_s)[1].sum()
        return np.asarray(np.abs(self.amplitudes[:, 0]) ** 2 / 2 * integral * self.trial.rate_hz)

    def samples(self, terms: slice = slice(None)) -> Floats:
        """What the channels read of these terms, shape (channels, samples)."""
        functions = self.waveform.functions(self.trial.time_s)[terms]
        return np.asarray((self.amplitudes[:, terms] @ functions).real)

    def counterpart(self, others: Sequence["Motion"], own: Sequence["Motion"]) -> "Motion | None":
        """The same mode among another trial's: the nearest, unless one of `own` is nearer."""

        def nearest(motions: Sequence[Motion], to: Motion) -> Motion:
            return min(motions, key=lambda motion: abs(motion.pole.imag - to.pole.imag))

        found = nearest(others, self)
        near = self.gap_to(found) < 3 or abs(found.pole.imag / self.pole.imag - 1) < _SAME_MODE
        return found if near and nearest(own, found) is self else None

    def gap_to(self, other: "Motion", multiple: int = 1) -> float:
        """From the band of one of its harmonics to the other's, in units of their two widths."""
        (low, high), (first, last) = (multiple * end for end in self.band), other.band
        return max(first - high, low - last, 0.0) / (multiple * self.width + other.width)
