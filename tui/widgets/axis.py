"""An axis: where a value lies along it, and its round-numbered ticks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tui.widgets.canvas import Floats


@dataclass(frozen=True)
class Axis:
    """From `low` to `high`, which are powers of ten on a logarithmic axis."""

    low: float
    high: float
    log: bool = False

    @staticmethod
    def over(values: ArrayLike, log: bool = False) -> "Axis":
        """The axis that just holds all of the values that it can show."""
        scaled = Axis(0, 1, log).fraction(values)
        scaled = scaled[np.isfinite(scaled)]
        low, high = (float(scaled.min()), float(scaled.max())) if scaled.size else (0.0, 0.0)
        if high - low <= 1e-12 * abs(high):
            room = 1.0 if log or high == 0 else 0.1 * abs(high)
            return Axis(low - room, high + room, log)
        return Axis(low, high, log)

    def fraction(self, values: ArrayLike) -> Floats:
        """0 at the low end and 1 at the high; NaN for what a logarithmic axis cannot show."""
        scaled = np.asarray(values, dtype=float)
        if self.log:
            scaled = np.log10(np.where(scaled > 0, scaled, np.nan))
        finite: Floats = np.where(np.isinf(scaled), np.nan, scaled)
        return (finite - self.low) / (self.high - self.low)

    def value(self, fractions: ArrayLike) -> Floats:
        """The inverse of `fraction`."""
        scaled = self.low + np.asarray(fractions, dtype=float) * (self.high - self.low)
        values: Floats = 10.0**scaled if self.log else scaled
        return values

    def rounded(self) -> "Axis":
        """Extended to round limits, which do not move when the values change slightly."""
        step = self._end_step()
        low, high = math.floor(self.low / step + 1e-9), math.ceil(self.high / step - 1e-9)
        return Axis(low * step, high * step, self.log)

    def with_named_ends(self) -> tuple["Axis", list[tuple[float, str]]]:
        """The rounded linear axis and a tick at each end, for where there is room for no more."""
        axis = self.rounded()
        return axis, list(
            zip((0, 1), _labels([axis.low, axis.high], self._end_step()), strict=True)
        )

    def _end_step(self) -> float:
        return 1.0 if self.log else round_up((self.high - self.low) / 8)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Up to about `most` round values, as (fraction, label)."""
        if self.log and self.high - self.low >= 1:
            values = self._decades(most)
            labels = [_short(f"{value:.0e}" if not 1e-3 <= value < 1e5 else f"{value:g}")
                      for value in values]  # fmt: skip
        else:
            low, high = self.value([0, 1]).tolist()
            values, step = _round_values(low, high, most)
            labels = _labels(values, step)
        return list(zip(self.fraction(values).tolist(), labels, strict=True))

    def _decades(self, most: int) -> list[float]:
        length = self.high - self.low
        multiples = (1, 2, 5) if 3 * length <= most else (1,)
        stride = math.ceil(length / max(most - 1, 2))
        powers = range(math.floor(self.low), math.floor(self.high) + 1)
        values = [m * 10.0**power for power in powers if power % stride == 0 for m in multiples]
        return [v for v in values if self.low - 1e-9 <= math.log10(v) <= self.high + 1e-9]


def round_up(value: float) -> float:
    """The least of 1, 2, 5, 10, 20... times a power of ten that is not below a positive value."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(m * decade for m in (1, 2, 5, 10) if m * decade >= value * (1 - 1e-9))


def _round_values(low: float, high: float, most: int) -> tuple[list[float], float]:
    step = round_up((high - low) / max(most - 1, 1))
    while True:
        counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        if len(counts) >= 2:  # One tick alone gives no scale.
            return [count * step for count in counts], step
        step = round_up(0.39 * step)


def _labels(values: list[float], step: float) -> list[str]:
    last = math.floor(math.log10(step) + 1e-9)
    largest = max(abs(value) for value in values)
    if 1e-3 <= largest < 1e6:
        return [f"{value:z.{max(-last, 0)}f}" if value else "0" for value in values]
    digits = math.floor(math.log10(largest) + 1e-9) - last
    return [_short(f"{value:.{digits}e}") if value else "0" for value in values]


def _short(number: str) -> str:
    mantissa, e, power = number.partition("e")
    return f"{mantissa}e{int(power)}" if e else number
