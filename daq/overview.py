"""Any stretch of a record, cut down to its extremes, in a time that hardly grows with length.

One pass keeps the least and greatest of each bucket of √(rows / 512) rows. A long stretch is then
drawn from the buckets and a short one from the samples, and neither handles more than about
√(512 × rows) values a channel: 300,000 for an hour at 51.2 kS/s.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.channel import Channel
from daq.record import Record

Floats = NDArray[np.float64]

_FEWEST_BUCKETS = 512
"""A stretch that holds fewer buckets is read from the samples."""
_POINTS = 2000
_BLOCK_VALUES = 1 << 19


class Overview:
    """May be drawn from while another thread scans. What is not yet scanned is NaN."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._size = max(math.ceil(math.sqrt(record.samples / _FEWEST_BUCKETS)), 1)
        # No bucket reaches over a gap.
        starts = [np.arange(part.start, part.stop, self._size) for part in record.segments]
        self._starts = np.concatenate([np.empty(0, np.intp), *starts])
        self._extremes = np.full((2, len(record.channels), len(self._starts)), np.nan)
        self.scanned = 0
        """How many buckets are known."""
        self._first_rows = np.array([part.start for part in record.segments], np.intp)
        self._first_times_s = np.array([part.time_s for part in record.segments])

    @property
    def duration_s(self) -> float:
        """The time of the last sample."""
        return self.record.time_at(self.record.samples - 1) if self.record.samples else 0.0

    @property
    def complete(self) -> bool:
        return self.scanned == len(self._starts)

    def scan(self) -> Iterator[float]:
        """Read the record once, yielding the fraction done. If left, it can be taken up again."""
        step = max(_BLOCK_VALUES // (self._size * len(self.record.channels)), 1)
        while not self.complete:
            first, last = self.scanned, min(self.scanned + step, len(self._starts))
            raw = self._read(self._row_of(first), self._row_of(last), slice(None))
            offsets = self._starts[first:last] - self._starts[first]
            self._extremes[..., first:last] = _extremes(raw, raw, offsets)
            self.scanned = last
            yield last / len(self._starts)

    def between(
        self, start_s: float, stop_s: float, channels: Sequence[Channel]
    ) -> tuple[Floats, Floats]:
        """Times, and calibrated values (channels, times) that pass through every extreme.

        They reach a little beyond both ends, and a NaN stands in each gap. The channels are the
        record's by name, but may have another calibration. Raises SourceError.
        """
        record = self.record
        chosen = [record.index_of(channel.name) for channel in channels]
        if not record.samples:
            return np.empty(0), np.empty((len(chosen), 0))
        first = max(record.row_at(start_s) - 1, 0)
        stop = min(record.row_at(stop_s) + 2, record.samples)
        if stop - first < _FEWEST_BUCKETS * self._size:
            rows = np.arange(first, stop)
            low = high = self._read(first, stop, chosen)
        else:
            left, right = np.searchsorted(self._starts, [first, stop - 1], "right")
            rows, stop = self._starts[left - 1 : right], self._row_of(right)
            low, high = self._extremes[:, chosen, left - 1 : right]
        rows, values = self._thinned(rows, stop, low, high)
        scale, offset = np.array([channel.calibration for channel in channels]).T
        return self._with_gaps(rows, values * scale[:, None] + offset[:, None])

    def _read(self, first: int, stop: int, channels: slice | list[int]) -> NDArray[Any]:
        # Along contiguous rows the reduction is many times quicker, even with the copy.
        return np.ascontiguousarray(self.record.raw[first:stop].T[channels])

    def _row_of(self, bucket: int) -> int:
        return int(self._starts[bucket]) if bucket < len(self._starts) else self.record.samples

    def _thinned(
        self, rows: NDArray[np.intp], stop: int, low: NDArray[Any], high: NDArray[Any]
    ) -> tuple[NDArray[np.intp], NDArray[Any]]:
        """Runs of samples or of buckets, each as its two extremes at its middle row."""
        run = max(len(rows) // _POINTS, 1)
        if run == 1 and low is high:
            return rows, low
        inside = self._first_rows[(self._first_rows > rows[0]) & (self._first_rows <= rows[-1])]
        offsets = np.union1d(np.arange(0, len(rows), run), np.searchsorted(rows, inside))
        middles = (rows[offsets] + np.append(rows[offsets[1:]], stop) - 1) // 2
        zigzag = _extremes(low, high, offsets).transpose(1, 2, 0).reshape(len(low), -1)
        return np.repeat(middles, 2), zigzag

    def _with_gaps(self, rows: NDArray[np.intp], values: Floats) -> tuple[Floats, Floats]:
        segment = np.searchsorted(self._first_rows, rows, "right") - 1
        since_s = (rows - self._first_rows[segment]) / self.record.rate_hz
        time_s = self._first_times_s[segment] + since_s
        after = np.flatnonzero(np.diff(segment)) + 1
        return (
            np.insert(time_s, after, (time_s[after - 1] + time_s[after]) / 2),
            np.insert(values, after, np.nan, axis=1),
        )


def _extremes(low: NDArray[Any], high: NDArray[Any], offsets: NDArray[np.intp]) -> NDArray[Any]:
    """The least of `low` and the greatest of `high` in each run: (2, channels, runs)."""
    return np.array([np.fmin.reduceat(low, offsets, 1), np.fmax.reduceat(high, offsets, 1)])
