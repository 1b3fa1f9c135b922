"""A mode's amplitude law as parameters of the modal model: two means, and the rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identification.arrays import Floats, Mask
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.model import Parameter
from identification.models.motion import Motion


@dataclass(frozen=True, eq=False)
class ChangingMode:
    """The parameters are the mean f and ζ, then the law's coefficients s₁… and w₁… / 2π.

    s₀ and w₀ follow from those by the means' linearisation about the start.
    """

    law: AmplitudeLaw
    """At the start, with amplitudes in the unit of `channel`."""
    channel: int
    means: Floats
    """f and ln ζ at the start."""
    gradient: Floats
    """Theirs by the law's coefficients, with ln s₀ for s₀, shape (2, coefficients)."""

    @staticmethod
    def pooled(motions: Sequence[Motion], richer: bool) -> "ChangingMode":
        """One law through the same mode's motions in several trials.

        If `richer`, each law has one degree more than any motion needed, so that the error band
        covers most of what the choice of degree has left out.
        """
        sizes = np.array([np.abs(motion.amplitudes[:, 0]) for motion in motions])
        channel = int(sizes.sum(axis=0).argmax())
        laws = [m.law.scaled(size) for m, size in zip(motions, sizes[:, channel], strict=True)]
        outlines = [law.outline(m.trial.duration_s) for law, m in zip(laws, motions, strict=True)]
        poles = np.concatenate([law.poles(a) for law, (a, _) in zip(laws, outlines, strict=True)])
        amplitude, energy = np.concatenate(outlines, axis=1)
        changing = [law for law in laws if not law.constant]
        degrees = np.max([law.degrees for law in changing], axis=0) + richer
        lowest, highest = min(law.lowest for law in changing), max(law.highest for law in laws)
        law = replace(changing[0].with_degrees(*degrees), lowest=lowest, highest=highest)
        decaying = poles.real < 0
        law = law.through(amplitude[decaying], poles[decaying], np.sqrt(energy[decaying]))

        starts = [(each.highest, m.trial.duration_s) for each, m in zip(laws, motions, strict=True)]
        return ChangingMode.of(law, channel, starts)

    @staticmethod
    def of(
        law: AmplitudeLaw, channel: int, starts: Sequence[tuple[float, float]]
    ) -> "ChangingMode":
        """With means over decays from these amplitudes, for so many seconds each."""
        means, steps = _means(law, starts), np.full(len(law.coefficients), 1e-6)
        steps[0], steps[len(law.decay) :] = 1e-6 * law.decay[0], 1e-6 * law.frequency[0]
        moved = (law.with_coefficients(law.coefficients + step) for step in np.diag(steps))
        gradient = np.transpose([_means(each, starts) - means for each in moved]) / steps
        gradient[:, 0] *= law.decay[0]
        return ChangingMode(law, channel, means, gradient)

    @cached_property
    def _further(self) -> Mask:
        return ~np.isin(np.arange(len(self.law.coefficients)), [0, len(self.law.decay)])

    @cached_property
    def _units(self) -> Floats:
        """Of each further coefficient as a parameter: the frequency's are in Hz."""
        return np.repeat([1.0, 2 * np.pi], self.law.degrees)

    @cached_property
    def start(self) -> Floats:
        further = self.law.coefficients[self._further] / self._units
        return np.concatenate([[self.means[0], math.exp(self.means[1])], further])

    def strays(self, law: AmplitudeLaw) -> bool:
        """Whether a law is far from the start. Many coefficients make many wild minima."""
        amplitude = np.linspace(math.sqrt(law.lowest), math.sqrt(law.highest), 24) ** 2
        new, old = law.poles(amplitude), self.law.poles(amplitude)
        decay, frequency = new.real / old.real, new.imag / old.imag
        return not ((decay > 1 / 3) & (decay < 3) & (np.abs(frequency - 1) < 0.2)).all()

    def parameters(self, number: int) -> tuple[Parameter, ...]:
        """Those after f and ζ, for the mode of this number."""
        decay, frequency = (range(1, degree + 1) for degree in self.law.degrees)
        return (
            *(Parameter(f"zeta{number} law {k}") for k in decay),
            *(Parameter(f"f{number} law {k}", "Hz") for k in frequency),
        )

    def law_at(self, values: Floats) -> tuple[AmplitudeLaw, Floats]:
        """The law, and its coefficients' slopes, shape (parameters, coefficients)."""
        further = self._further
        # The slopes of ln s₀ and w₀ by f, ln ζ and the further coefficients.
        leading = np.linalg.solve(
            self.gradient[:, ~further],
            np.hstack([np.eye(2), -self.gradient[:, further] * self._units]),
        )
        change = values - self.start
        change[1] = np.log(values[1]) - self.means[1]
        coefficients = self.law.coefficients
        coefficients[further] = values[2:] * self._units
        coefficients[0] *= np.exp(leading[0] @ change)
        coefficients[len(self.law.decay)] += leading[1] @ change
        slopes = np.zeros((len(values), len(coefficients)))
        slopes[2:, further], slopes[:, ~further] = np.diag(self._units), leading.T
        slopes[:, 0] *= coefficients[0]
        slopes[1] /= values[1]
        return self.law.with_coefficients(coefficients), slopes


def _means(law: AmplitudeLaw, starts: Sequence[tuple[float, float]]) -> Floats:
    """f and ln ζ, weighted by the energy of decays from these amplitudes for so many seconds."""
    amplitude, energy = np.concatenate(
        [law.outline(span_s, start) for start, span_s in starts], axis=1
    )
    poles, weights = law.poles(amplitude), energy / energy.sum()
    return np.array(
        [np.abs(poles) @ weights / (2 * np.pi), np.log(-poles.real / np.abs(poles) @ weights)]
    )
