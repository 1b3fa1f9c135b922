"""A phone's samples, placed by their own timestamps."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from daq.drivers.driver import Block, BlockFlag
from daq.drivers.pace import PaceWatch

Array = NDArray[np.float64]

_MAD_TO_DEVIATION = 1.4826
_JITTER_DEVIATIONS = 6.0


@dataclass(frozen=True, eq=False)
class Samples:
    """Consecutive samples, with no pause among them."""

    times_s: Array
    """By the phone's clock, which runs on in a pause."""
    values: Array
    after: str
    """What interrupted the measurement before them, if anything did."""

    def followed_by(self, later: "Samples") -> "Samples":
        """These and the next, as one."""
        times_s = np.concatenate([self.times_s, later.times_s])
        return Samples(times_s, np.concatenate([self.values, later.values]), self.after)


@dataclass(frozen=True)
class Spacing:
    """How a phone's samples lie in time."""

    interval_s: float
    longest_s: float
    """A longer step has lost a sample."""
    jitter: float
    """The RMS distance from an even grid, in intervals."""

    @classmethod
    def of(cls, times_s: Array) -> "Spacing":
        """Measured on the longest stretch of these rising times that has lost no sample."""
        steps = np.diff(times_s)
        usual = float(np.median(steps))
        scatter = _MAD_TO_DEVIATION * float(np.median(abs(steps - usual)))
        longest_s = usual + max(usual / 2, _JITTER_DEVIATIONS * scatter)
        run = max(np.split(times_s, np.flatnonzero(steps > longest_s) + 1), key=len)
        numbers, elapsed = np.arange(len(run)), run - run[0]
        interval_s, start_s = np.polyfit(numbers, elapsed, 1)
        jitter = np.std(elapsed - start_s - interval_s * numbers) / interval_s
        return cls(float(interval_s), longest_s, float(jitter))


class Timeline:
    """Numbers the samples, with a gap of the true length at each loss and each pause."""

    def __init__(self, spacing: Spacing, rate_hz: float) -> None:
        self._longest_s, self._rate_hz = spacing.longest_s, rate_hz
        self._pace = PaceWatch(
            rate_hz, "Close other apps, and turn off power saving.", stamped=True
        )
        self._last_s: float | None = None
        self.next_index = 0

    def blocks(self, samples: Samples) -> list[Block]:
        """One for each stretch without a gap."""
        times_s, is_first = samples.times_s, self._last_s is None
        steps = np.diff(times_s, prepend=times_s[0] if self._last_s is None else self._last_s)
        reasons = dict.fromkeys(np.flatnonzero(steps > self._longest_s).tolist(), "samples lost")
        if samples.after and not is_first:
            reasons[0] = samples.after
        blocks = []
        for start, stop in pairwise(sorted({0, *reasons, len(steps)})):
            flags = BlockFlag.NONE
            if reason := reasons.get(start, ""):
                flags = BlockFlag.NEW_SEGMENT
                self.next_index += max(round(steps[start] * self._rate_hz) - 1, 1)
                self._pace.restart()
            first, self.next_index = self.next_index, self.next_index + stop - start
            warning = self._pace.warning(self.next_index, times_s[stop - 1])
            blocks.append(Block(samples.values[start:stop], first, flags, reason, warning))
        self._last_s = float(times_s[-1])
        return blocks
