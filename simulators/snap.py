"""The ringing of a cut string: what spoils the start of every real decay."""

from dataclasses import dataclass

import numpy as np

from simulators.structures.structure import Array

_FADE_NEPERS = 4.0
_INTEGRATIONS = {"acceleration": 0, "velocity": 1}


@dataclass(frozen=True)
class Snap:
    """Local modes far above the structure's, which are exactly zero after `duration_s`."""

    strength: float = 0.8
    """Its envelope's peak on an accelerometer, as a multiple of that sensor's peak without it."""
    duration_s: float = 0.12
    multiples: tuple[float, ...] = (7.3, 12.1, 19.7)
    """Its frequencies, as multiples of the structure's band."""

    def ringing(self, time_s: Array, band_hz: float, measures: str, phases: Array) -> Array:
        """What it adds to a reading whose peak is 1, from 0 to `duration_s` after the release."""
        multiples = np.array(self.multiples)
        # Each integration divides a tone by its frequency, so displacements barely show it.
        weights = multiples ** -float(_INTEGRATIONS.get(measures, 2)) / len(multiples)
        tones = np.sin(2 * np.pi * band_hz * np.outer(time_s, multiples) + phases) @ weights
        progress = time_s / self.duration_s
        ringing: Array = (
            self.strength * np.exp(-_FADE_NEPERS * progress) * (1 - progress**4) * tones
        )
        return ringing


def random_snap(rng: np.random.Generator) -> Snap:
    """A snap of 0.5 to 8 times the signal, 30 to 300 ms long, with two to five tones."""
    return Snap(
        strength=float(np.exp(rng.uniform(np.log(0.5), np.log(8)))),
        duration_s=float(rng.uniform(0.03, 0.3)),
        multiples=tuple(rng.uniform(3, 16, rng.integers(2, 6)).tolist()),
    )
