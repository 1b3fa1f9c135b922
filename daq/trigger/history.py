"""The detector's memory: the recent past in full, the distant past ever more coarsely."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

COARSENING = 4
"""Each level holds the means of this many samples of the level below."""
DEPTH = 1 << 16
"""Samples that each level keeps."""


@dataclass(frozen=True)
class Stretch:
    """Means of `step` rows each, from row `first` on; shape (channels, samples)."""

    values: Floats
    first: int
    step: int

    def __len__(self) -> int:
        return int(self.values.shape[1])

    def row(self, index: float) -> int:
        """The first row of a sample."""
        return self.first + round(index * self.step)

    def index(self, row: float) -> int:
        """The sample that holds a row, or the nearer end."""
        return min(max(int((row - self.first) // self.step), 0), len(self))


def averaged(values: Floats, factor: int) -> Floats:
    """Means of `factor` samples along the last axis, dropping what is left over.

    The order of the additions is fixed, so the bits do not depend on the array's length.
    """
    if factor == 1:
        return values
    end = values.shape[-1] // factor * factor
    total = values[..., 0:end:factor] + values[..., 1:end:factor]
    for phase in range(2, factor):
        total += values[..., phase:end:factor]
    total /= factor
    return total


class _Level:
    def __init__(self, channels: int, step: int) -> None:
        self.step = step
        self.count = 0
        self._first = 0
        self._buffer = np.empty((channels, 0))

    def append(self, values: Floats) -> None:
        size = values.shape[1]
        if self.count - self._first + size > self._buffer.shape[1]:
            kept = self.take(max(self.count - DEPTH, 0), self.count)
            self._buffer = np.empty((len(values), kept.shape[1] * 3 // 2 + size))
            self._buffer[:, : kept.shape[1]] = kept
            self._first = self.count - kept.shape[1]
        used = self.count - self._first
        self._buffer[:, used : used + size] = values
        self.count += size

    def take(self, start: int, stop: int) -> Floats:
        return self._buffer[:, start - self._first : stop - self._first]


class History:
    """One segment's samples, as a pyramid of means. Its size does not grow with the segment.

    `now` is the row that the detector has reached. It may lag behind what has been appended,
    and reads see neither more nor less than they would if the stream had stopped there.
    """

    def __init__(self, channels: int, coarsest_step: float) -> None:
        self.now = 0
        self._levels = [_Level(channels, 1)]
        while self._levels[-1].step * COARSENING <= coarsest_step:
            self._levels.append(_Level(channels, self._levels[-1].step * COARSENING))

    @property
    def rows(self) -> int:
        """How many rows have been appended."""
        return self._levels[0].count

    def append(self, values: Floats) -> None:
        """Adds rows of shape (channels, rows), once `now` has caught up with the last."""
        self._levels[0].append(values)
        for finer, level in zip(self._levels, self._levels[1:], strict=False):
            fresh = finer.take(level.count * COARSENING, finer.count)
            if fresh.shape[1] < COARSENING:
                break
            level.append(averaged(fresh, COARSENING))

    def since(self, starts: list[int]) -> list[Stretch]:
        """All that each level has from a sample of its own on, whatever `now` is."""
        return [
            Stretch(level.take(start, level.count), start * level.step, level.step)
            for level, start in zip(self._levels, starts, strict=True)
        ]

    @property
    def levels(self) -> int:
        """How many resolutions are kept."""
        return len(self._levels)

    def read(self, start: float, stop: float, step: float = 1) -> Stretch:
        """Rows `start` up to `stop` in means of at most `step`, or as finely as is remembered."""
        start, stop = max(int(start), 0), min(int(stop), self.now)
        remembered = [
            level for level in self._levels if start // level.step >= self.now // level.step - DEPTH
        ] or self._levels[-1:]
        level = remembered[0]
        for coarser in remembered[1:]:
            if coarser.step * 3 <= step or coarser.step == int(step):
                level = coarser
        first = max(-(-start // level.step), self.now // level.step - DEPTH)
        factor = max(int(step // level.step), 1)
        values = level.take(first, max(stop // level.step, first))
        return Stretch(averaged(values, factor), first * level.step, factor * level.step)

    def swing(self, start: float, stop: float) -> Floats:
        """Each channel's standard deviation over some rows."""
        values = self.read(start, stop, (stop - start) / 2048).values
        deviation: Floats = values.std(axis=1) if values.size else np.zeros(len(values))
        return deviation
