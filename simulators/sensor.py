"""A sensor and its converter, with the flaws of real ones."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from simulators.structures.structure import Array

_MEMORY = 16.0
"""In time constants: how long before the first sample a filter is started."""
_STEPS_PER_CORNER = 50


@dataclass(frozen=True)
class Grid:
    """The fine steps in which filters are run. A jump lies midway between two of its points."""

    step_s: float
    jump_s: float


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
    position: tuple[float, ...] | None = field(default=None, kw_only=True)
    direction: tuple[float, ...] | None = field(default=None, kw_only=True)
    delay_s: float = 0.0
    clock_ppm: float = 0.0
    """By how much its samples are further apart than they are said to be."""
    high_pass_hz: float = 0.0
    """The corner of its AC coupling; 0 for none."""
    low_pass_hz: float = 0.0
    low_pass_order: int = 2
    """Of a Butterworth filter."""

    @property
    def is_prompt(self) -> bool:
        """Whether it reads each instant as it is."""
        return not (self.delay_s or self.clock_ppm or self.high_pass_hz or self.low_pass_hz)

    def reading(self, truth: Callable[[Array], Array], time_s: Array, grid: Grid) -> Array:
        """What it makes of a true history, at the times that its samples are said to have."""
        time_s = time_s * (1 + 1e-6 * self.clock_ppm) - self.delay_s
        if not (self.high_pass_hz or self.low_pass_hz) or not len(time_s):
            return truth(time_s)
        from scipy.interpolate import CubicSpline
        from scipy.signal import butter, sosfilt

        filters: list[tuple[int, float, Literal["high", "low"]]] = []
        filters += [(1, self.high_pass_hz, "high")] if self.high_pass_hz else []
        filters += [(self.low_pass_order, self.low_pass_hz, "low")] if self.low_pass_hz else []
        memory_s = max(_MEMORY * order / (2 * np.pi * hz) for order, hz, _ in filters)
        step_s = min(grid.step_s, 1 / (_STEPS_PER_CORNER * max(hz for _, hz, _ in filters)))
        ends = (np.array([time_s[0] - memory_s, time_s[-1]]) - grid.jump_s) // step_s
        fine_s = grid.jump_s + (np.arange(ends[0], ends[1] + 4) + 0.5) * step_s
        sections = np.vstack([butter(*each, fs=1 / step_s, output="sos") for each in filters])
        return np.asarray(CubicSpline(fine_s, sosfilt(sections, truth(fine_s)))(time_s))

    def signal(self, reading: Array, time_s: Array, white: Array) -> Array:
        """The output for SI readings at these times, given noise of unit variance."""
        signal = self.sensitivity * reading + self.offset + self.noise * white
        if self.hum:
            signal += self.hum * np.sin(2 * np.pi * self.hum_hz * time_s)
        if self.step is not None:
            signal = np.round(signal / self.step) * self.step
        return signal if self.limits is None else np.clip(signal, *self.limits)
