"""The detector's memory: the recent past in full, the distant past ever more coarsely."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

COARSENING = 4
"""Each level holds the means of this many samples of the level below."""
SAMPLES_A_CYCLE = 16
"""At which a line is read: enough for it, and for modes up to eight times as fast."""
COARSE_SAMPLES = SAMPLES_A_CYCLE // 2
"""A cycle, where noise far above the line should be averaged away."""
TINY = 1e-300
"""Keeps a silent channel from dividing by zero."""
_NEARLY = 3
"""A level serves a step that is this many of its own, since means of them come near enough."""
PLENTY = 2048
"""Samples from which a stretch's size can be told. More would only cost time."""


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

    def weighted(self, weights: Floats) -> Floats:
        """The channels that have a weight, each times it."""
        return self.values[weights > 0] * weights[weights > 0, None]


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
    def __init__(self, channels: int, step: int, depth: int) -> None:
        self.step, self._depth = step, depth
        self.count = 0
        self._first = 0
        self._buffer = np.empty((channels, 0))

    def append(self, values: Floats) -> None:
        size = values.shape[1]
        if self.count - self._first + size > self._buffer.shape[1]:
            kept = self.take(max(self.count - self._depth, 0), self.count)
            self._buffer = np.empty((len(values), kept.shape[1] + kept.shape[1] // 2 + size))
            self._buffer[:, : kept.shape[1]] = kept
            self._first = self.count - kept.shape[1]
        used = self.count - self._first
        self._buffer[:, used : used + size] = values
        self.count += size

    def take(self, start: int, stop: int) -> Floats:
        return self._buffer[:, start - self._first : stop - self._first]


class History:
    """One run's samples, as a pyramid of means. Its size grows only as the run's logarithm.

    `now` is the row that the detector has reached. It may lag behind what has been appended,
    and reads see neither more nor less than they would if the stream had stopped there.
    """

    def __init__(self, channels: int, depth: int) -> None:
        self.now, self.channels, self.depth = 0, channels, depth
        self._levels = [_Level(channels, 1, depth)]
        self.gaps: list[tuple[int, int]] = []
        """The first row and the length of each run of rows that were filled in."""
        self.clips: list[int] = []
        """The rows at which a channel came off its converter's limits."""

    @property
    def rows(self) -> int:
        """How many rows have been appended."""
        return self._levels[0].count

    def append(self, values: Floats) -> None:
        """Adds rows of shape (channels, rows), once `now` has caught up with the last."""
        self._levels[0].append(values)
        while self.rows >= (step := self._levels[-1].step * COARSENING):
            self._levels.append(_Level(self.channels, step, self.depth))
        for finer, level in zip(self._levels, self._levels[1:], strict=False):
            fresh = finer.take(level.count * COARSENING, finer.count)
            if fresh.shape[1] < COARSENING:
                break
            level.append(averaged(fresh, COARSENING))

    def since(self, seen: dict[int, int]) -> list[Stretch]:
        """All that each level has beyond so many samples, by its step, whatever `now` is."""
        starts = [(level, seen.get(level.step, 0)) for level in self._levels]
        return [
            Stretch(level.take(at, level.count), at * level.step, level.step)
            for level, at in starts
        ]

    def step_for(self, row: float) -> int:
        """The step of the finest level that still holds a row."""
        step = 1
        while max(int(row), 0) // step < self.now // step - self.depth:
            step *= COARSENING
        return step

    def steps_below(self, step: int) -> list[int]:
        """Those of the finer levels, the coarsest first."""
        return [level.step for level in self._levels[::-1] if level.step < step]

    def forget(self, row: int) -> None:
        """Drops the gaps and clips before a row."""
        del self.gaps[: bisect_left(self.gaps, (row, 0))]
        del self.clips[: bisect_left(self.clips, row)]

    def read(self, start: float, stop: float, step: float = 1) -> Stretch:
        """Rows `start` up to `stop` in means of at most `step`, or as finely as is remembered."""
        start, stop = max(int(start), 0), min(int(stop), self.now)
        finest = self.step_for(start)
        level = next(level for level in self._levels if level.step == finest)
        for coarser in self._levels:
            if coarser.step > finest and (
                coarser.step * _NEARLY <= step or coarser.step == int(step)
            ):
                level = coarser
        first = max(-(-start // level.step), self.now // level.step - self.depth)
        factor = max(int(step // level.step), 1)
        values = level.take(first, max(stop // level.step, first))
        return Stretch(averaged(values, factor), first * level.step, factor * level.step)

    def swing(self, start: float, stop: float) -> Floats:
        """Each channel's standard deviation over some rows."""
        values = self.read(start, stop, (stop - start) / PLENTY).values
        deviation: Floats = values.std(axis=1) if values.size else np.zeros(len(values))
        return deviation

    def known(self, stretch: Stretch, longest: float) -> NDArray[np.bool_]:
        """Which samples of a stretch touch no gap of more than `longest` rows."""
        known = np.ones(len(stretch), dtype=bool)
        low, high = (bisect_left(self.gaps, (stretch.row(at), 0)) for at in (0, len(stretch)))
        for first, length in self.gaps[max(low - 1, 0) : high]:
            if length > longest and first + length > stretch.first:
                known[stretch.index(first) : stretch.index(first + length - 1) + 1] = False
        return known
