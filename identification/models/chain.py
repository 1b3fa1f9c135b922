"""One channel's measurement chain."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from identification.arrays import Complexes, Floats

Part = Literal["gain", "delay", "clock", "high_pass", "low_pass"]

UNITS: dict[Part, str] = {
    "gain": "",
    "delay": "s",
    "clock": "ppm",
    "high_pass": "Hz",
    "low_pass": "Hz",
}
FILTERS: tuple[Part, ...] = ("high_pass", "low_pass")


def butterworth_poles(order: int) -> Complexes:
    """For a corner of 1 rad/s."""
    return np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))


@dataclass(frozen=True)
class Chain:
    """The channel reads gain × (h * motion)((1 + clock / 10⁶) t − delay).

    h is a Butterworth high-pass and a Butterworth low-pass. A corner of 0 means no such filter.
    """

    gain: float = 1.0
    delay: float = 0.0
    """In seconds; positive for a channel that lags."""
    clock: float = 0.0
    """In ppm; positive where the samples are further apart than the record says."""
    high_pass: float = 0.0
    low_pass: float = 0.0
    """Both in Hz, at −3 dB."""
    high_pass_order: int = 1
    low_pass_order: int = 2
    anti_aliased: bool = False
    """Nothing above half the sampling rate reaches the converter."""
    tolerance: float = 0.0
    """The gain is within this part of what is stated. 0 where no tolerance is given."""
    active: tuple[Part, ...] = ()
    """The parts that are to be fitted."""
    elapsed_s: float = field(default=0.0, compare=False)
    """From the source's first sample, at which the channels' clocks agree, to the window's."""

    @property
    def lag(self) -> float:
        """The delay at the start of the window, with what the clock has lost by then."""
        return self.delay - 1e-6 * self.clock * self.elapsed_s

    def value(self, part: Part) -> float:
        return float(getattr(self, part))

    def with_value(self, part: Part, value: float) -> Self:
        return replace(self, **{part: value})  # type: ignore[arg-type]

    def order(self, part: Part) -> int:
        """Of a filter."""
        return self.high_pass_order if part == "high_pass" else self.low_pass_order

    @property
    def stated(self) -> tuple[Part, ...]:
        """The parts that differ from a perfect channel's."""
        return tuple(part for part in UNITS if self.value(part) != IDEAL.value(part))

    @property
    def only_scales(self) -> bool:
        return not (self.delay or self.clock or self.high_pass or self.low_pass)

    def poles(self, part: Part) -> Complexes:
        """Of a filter, in 1/s; none if there is no such filter."""
        corner = 2 * np.pi * self.value(part)
        return corner * butterworth_poles(self.order(part)) if corner else np.empty(0, complex)

    def transfer(self, s: Complexes) -> Complexes:
        """H, by which it multiplies a motion e^(st), for s in 1/s. A clock counts by its lag."""
        transfer = self.gain * np.exp(-s * self.lag)
        for pole in self.poles("high_pass"):
            transfer *= s / (s - pole)
        for pole in self.poles("low_pass"):
            transfer *= pole / (pole - s)
        return np.asarray(transfer)

    def log_slope(self, part: Part, s: Complexes) -> Complexes:
        """∂ ln H / ∂ part."""
        if part == "gain":
            return np.full_like(s, 1 / self.gain)
        if part not in FILTERS:
            return -s if part == "delay" else 1e-6 * self.elapsed_s * s
        unit = 2 * np.pi * butterworth_poles(self.order(part))[:, None]
        slope: Complexes = (unit / (s - self.value(part) * unit)).sum(axis=0)
        return slope + len(unit) / self.low_pass if part == "low_pass" else slope

    def group_delay(self, s: Complexes) -> Complexes:
        """−∂ ln H / ∂s. A filter depends on s only through its ratio to the corner."""
        filters = (self.value(p) * self.log_slope(p, s) for p in FILTERS if self.value(p))
        return np.asarray(self.lag + sum(filters) / s)

    def transients(self, part: Part, time_s: Floats) -> Floats:
        """A filter's own free motions, shape (order, samples). The first starts at 1."""
        order = self.order(part)
        poles = 2 * np.pi * self.value(part) * butterworth_poles(order)[: (order + 1) // 2]
        motions = np.exp(poles[:, None] * time_s)
        return np.vstack([motions.real, motions.imag])[:order]


IDEAL = Chain()
