"""What a simulated structure looks like to the experiment that pulls it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from simulators.errors import SimulatorError

Array = NDArray[np.float64]
Decay = Callable[[Array], Array]
"""Seconds since the release (any, from 0 up) to SI readings of shape (time, points)."""


@dataclass(frozen=True)
class Point:
    """A quantity at a place."""

    at: float
    """A floor from 1, or metres along a beam."""
    measures: str
    """Acceleration, velocity or displacement; also a slope, its rates, or a strain."""
    position: Sequence[float] | None = None
    direction: Sequence[float] | None = None
    """On a floor that twists: in metres, and as a vector of any length."""


@dataclass(frozen=True)
class Blow:
    """A hammer's force: pulses of P sin²(π t / T), each lasting the contact time T."""

    pulses: tuple[tuple[float, float], ...]
    """Each one's start in seconds, and its peak P in N."""
    contact_s: float
    place: Point | None = None
    """By default, where the structure would be pulled."""

    def force(self, time_s: Array) -> Array:
        """In N, at any times."""
        force = np.zeros(np.shape(time_s))
        for start_s, peak_n in self.pulses:
            part = (time_s - start_s) / self.contact_s
            force += peak_n * np.sin(np.pi * part) ** 2 * ((part > 0) & (part < 1))
        return force


@dataclass(frozen=True)
class TrueMode:
    """A mode at small amplitude, with its undamped natural frequency |λ| / 2π."""

    frequency_hz: float
    damping_ratio: float


class Structure(Protocol):
    """Something that can be pulled aside by a string and let go, or struck."""

    @property
    def parameters(self) -> Mapping[str, float]:
        """The true values, by the names that the rig's model gives them."""

    @property
    def modes(self) -> Sequence[TrueMode]:
        """The oscillating modes, by rising frequency."""

    @property
    def pull_n(self) -> float:
        """The string's tension in an ordinary test, which gives about 1 g on release."""

    def places(self, count: int) -> list[float]:
        """Where to put this many sensors, if the rig does not say."""

    def decay(self, points: Sequence[Point], pull_n: float) -> Decay:
        """The motion after release from rest under this tension.

        Raises SimulatorError for a point that is not on the structure.
        """

    def struck(self, points: Sequence[Point], blow: Blow) -> Decay:
        """The motion from rest, during and after a blow. It raises as `decay` does."""


def true_value(model: Mapping[str, Any], name: str, default: float) -> float:
    """A parameter's true value: known, else guessed, else a default within its bounds."""
    for table in ("known", "guess"):
        if name in model.get(table, {}):
            value = model[table][name]
            if not isinstance(value, int | float) or not np.isfinite(value):
                raise SimulatorError(f"To simulate the rig, {name} must be a finite number.")
            return float(value)
    if name not in model.get("bounds", {}):
        return default
    low, high = model["bounds"][name]
    if low < default < high or not np.isfinite([low, high]).any():
        return default
    if np.isinf(high):
        return float(low + abs(low)) or default
    if np.isinf(low):
        return float(high - abs(high) / 2)
    return float(np.sqrt(low * high) if low > 0 else (low + high) / 2)
