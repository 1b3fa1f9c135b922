"""A sensor and its converter, with the flaws of real ones."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from simulators.structures.structure import Array


@dataclass(frozen=True)
class Sensor:
    """signal = sensitivity × reading + offset + hum + noise, then rounded and clipped.

    All but `sensitivity` are in the signal's unit, which is SI while `sensitivity` is 1.
    """

    at: float | Literal["base"]
    measures: str = "acceleration"
    """Also "force", for a load cell in the string."""
    sensitivity: float = 1.0
    """Signal for one SI unit; negative for a sensor mounted backwards."""
    offset: float = 0.0
    noise: float = 0.0
    """The standard deviation of white noise."""
    hum: float = 0.0
    """The amplitude of mains hum."""
    hum_hz: float = 50.0
    step: float | None = None
    """The converter's resolution."""
    limits: tuple[float, float] | None = None

    def signal(self, reading: Array, time_s: Array, white: Array) -> Array:
        """The output for SI readings at these times, given noise of unit variance."""
        signal = self.sensitivity * reading + self.offset + self.noise * white
        if self.hum:
            signal += self.hum * np.sin(2 * np.pi * self.hum_hz * time_s)
        if self.step is not None:
            signal = np.round(signal / self.step) * self.step
        return signal if self.limits is None else np.clip(signal, *self.limits)
