"""A record in brief: the figures that `info` prints, and its histories cut down for plotting.

An `Overview` keeps the least and greatest of each bucket of √(rows / 512) rows. A long stretch is
then drawn from the buckets and a short one from the samples, and neither handles more than about
√(512 × rows) values a channel: 300,000 for an hour at 51.2 kS/s.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.channel import Channel
from daq.formats.table import blocks
from daq.record import Record

Floats = NDArray[np.float64]

_FEWEST_BUCKETS = 512
"""A stretch that holds fewer buckets is read from the samples."""
_SHORT_RUN = 32
_POINTS = 2000
_BLOCK_VALUES = 1 << 19
_STATISTICS_VALUES = 1 << 18


def describe(record: Record, *, statistics: bool = True) -> dict[str, Any]:
    """The rate, length, channels, segments and assumptions. Statistics read every sample once."""
    summary = _statistics(record) if statistics and record.samples else {}
    return {
        "source": record.source,
        "rate_hz": record.rate_hz,
        "samples": record.samples,
        "duration_s": record.time_at(record.samples) if record.samples else 0.0,
        "complete": record.complete,
        "channels": [
            {
                "name": channel.name,
                "unit": channel.unit,
                "column": channel.column or at + 1,
                "measures": channel.quantity,
                "sensitivity": channel.sensitivity,
            }
            | {key: float(row[at]) for key, row in summary.items()}
            for at, channel in enumerate(record.channels)
        ],
        "segments": [asdict(segment) for segment in record.segments],
        "assumptions": list(record.assumptions),
        "warnings": list(record.warnings),
        "run": record.run or None,
        "fits": _stored_fits(record),
    }


def _stored_fits(record: Record) -> int:
    if record.store is None:
        return 0
    from daq.store.history import read_entries

    return len(read_entries(record.store, "fit"))


def _statistics(record: Record) -> dict[str, Any]:
    first = record.read(0, 1)[0]
    low, high, total, squares = first, first, np.zeros_like(first), np.zeros_like(first)
    for rows in blocks(0, record.samples, max(_STATISTICS_VALUES // len(first), 1)):
        values = np.ascontiguousarray(record.read(rows.start, rows.stop).T)
        low, high = np.minimum(low, values.min(axis=1)), np.maximum(high, values.max(axis=1))
        values -= first[:, None]  # so that gravity does not swamp the sum of squares
        total += values.sum(axis=1)
        squares += np.einsum("ij,ij->i", values, values)
    mean = total / record.samples
    variance = np.maximum(squares / record.samples - mean**2, 0)
    return {"min": low, "max": high, "mean": first + mean, "std": np.sqrt(variance)}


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
        return np.repeat(middles, 2), zigzag(_extremes(low, high, offsets))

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


def bucket_extremes(values: NDArray[Any], size: int) -> Floats:
    """(least, greatest) of each whole run of `size` in (channels, time): (2, channels, runs)."""
    count = values.shape[1] // size
    runs = values[:, : count * size].reshape(len(values), count, size)
    # With a long axis contiguous, the reduction is many times quicker, even with the copy.
    runs, axis = (runs, 2) if size > _SHORT_RUN else (runs.swapaxes(1, 2), 1)
    runs = np.ascontiguousarray(runs)
    return np.array([np.fmin.reduce(runs, axis), np.fmax.reduce(runs, axis)], dtype=float)


def outline(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Histories of shape (channels, time) cut down to a few thousand points, extremes kept."""
    size = len(time_s) // _POINTS
    if size < 2:
        return np.array(time_s), np.array(values)
    extremes = bucket_extremes(values, size)
    rest = extremes.shape[2] * size
    return (
        np.append(np.repeat(time_s[size // 2 : rest : size], 2), time_s[rest:]),
        np.hstack([zigzag(extremes), values[:, rest:]]),
    )


def zigzag(extremes: Floats) -> Floats:
    """Extremes (2, channels, runs) as histories that go from each least to its greatest."""
    return extremes.transpose(1, 2, 0).reshape(extremes.shape[1], -1)
