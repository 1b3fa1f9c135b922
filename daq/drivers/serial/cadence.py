"""How a sensor's ticks advance from sample to sample, and so where samples are missing.

Ticks are its timestamps, its counter, or failing those each sample's position in the stream.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_USUAL_WRAPS = np.array([2.0**8, 2.0**16, 2.0**32, np.inf])


@dataclass(frozen=True)
class Cadence:
    """The steps between ticks that mean "the very next sample"."""

    period: float
    """Ticks for each sample."""
    shortest: float
    longest: float
    resolution: float = 0.0
    wrap: float | None = None

    @classmethod
    def of_count(cls, ticks: Array, wrap: float | None) -> "Cadence":
        """For ticks that advance by exactly the same amount each time."""
        period = float(np.percentile(np.diff(ticks), 50, method="lower"))
        return cls(period, period, period, wrap=wrap)

    @classmethod
    def of_clock(cls, ticks: Array, wrap: float | None) -> "Cadence":
        """For timestamps, which jitter and may be coarser than the sampling interval."""
        resolution = _resolution(ticks)
        cadence = cls(float(np.median(np.diff(ticks))), 0.0, np.inf, resolution, wrap)
        steps = cadence.steps(ticks)
        usual = steps[cadence._with_period(cadence.period).follows(steps)]
        return cadence._with_period(float(usual.mean()) if len(usual) else 0.0)

    def _with_period(self, period: float) -> "Cadence":
        # A rounded step is up to one tick long; Arduino's millis() also skips a tick now and then.
        longest = max(1.5 * period, period + 1.1 * self.resolution)
        return replace(self, period=period, longest=longest)

    def steps(self, ticks: Array) -> Array:
        """The advance from each tick to the next, taking any fall for a wrap-around."""
        wraps = self.wrap or _USUAL_WRAPS[np.searchsorted(_USUAL_WRAPS, abs(ticks[:-1]), "right")]
        steps = np.diff(ticks)
        return np.where(steps < 0, steps + wraps, steps)

    def follows(self, steps: Array) -> NDArray[np.bool_]:
        """Which steps lead to the very next sample."""
        return (steps >= self.shortest) & (steps <= self.longest)

    def longest_run(self, ticks: Array) -> slice:
        """The longest stretch with no sample missing."""
        breaks = np.flatnonzero(~self.follows(self.steps(ticks))) + 1
        edges = np.concatenate([[0], breaks, [len(ticks)]])
        at = int(np.argmax(np.diff(edges)))
        return slice(int(edges[at]), int(edges[at + 1]))

    def strays(self, ticks: Array) -> NDArray[np.bool_]:
        """Which ticks are garbled: out of step with neighbours that agree with each other."""
        odd = ~self.follows(self.steps(ticks))
        stray = np.zeros(len(ticks), bool)
        for at in np.flatnonzero(odd[:-1] & odd[1:]) + 1:
            stray[at] = self.follows(self.steps(ticks[[at - 1, at + 1]]) / 2)[0]
        return stray


def _resolution(ticks: Array) -> float:
    """The value of the last digit printed."""
    for decimals in range(7):
        if np.array_equal(np.round(ticks, decimals), ticks):
            return 10.0**-decimals
    return 0.0
