"""The record: evenly sampled channels in gap-free segments, wherever they are kept."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from daq.channel import Channel
from daq.errors import SourceError
from pullback.errors import argument

ChannelKeys = str | int | np.integer[Any] | Iterable[str | int | np.integer[Any]]
"""One channel or several, each by its name or its column number from 1."""

_ROWS_AT_ONCE = 2**15


def channel_keys(value: ChannelKeys | None) -> tuple[str | int, ...] | None:
    """One name or number, or any sequence or array of them, as plain strings and integers."""
    if value is None:
        return None
    given: Any = value.tolist() if isinstance(value, np.ndarray) else value
    keys = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for key in keys:
        if isinstance(key, bool) or not isinstance(key, str | Integral):
            raise SourceError(f"{argument('channels')} takes names or column numbers, not {key!r}.")
    return tuple(str(key) if isinstance(key, str) else int(key) for key in keys)


class RawSamples(Protocol):
    """Samples of shape (time, channels) that can be read a stretch at a time."""

    def __getitem__(self, rows: slice, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class Segment:
    """A stretch of samples with none missing: rows `start` up to `stop` of the record."""

    start: int
    stop: int
    time_s: float = 0.0
    """When its first sample was taken, in seconds from the record's first."""
    reason: str = ""
    """Why the segment before it ended: "overflow", "next shot"."""


@dataclass(frozen=True, eq=False)
class Record:
    """A measurement, from a zarr store or any other file. Reading is lazy where it can be."""

    source: str
    rate_hz: float
    channels: tuple[Channel, ...]
    segments: tuple[Segment, ...]
    raw: RawSamples
    complete: bool = True
    """False while it is being written, after a crash, and for a file that was cut off."""
    assumptions: tuple[str, ...] = ()
    """Whatever was guessed, repaired or found damaged in reading it, a sentence each."""
    rig: str | None = None
    """The text of the rig file that it was recorded with."""
    store: Path | None = None
    """The zarr store that holds it, and takes its fits and notes."""
    stamps: NDArray[np.float64] | None = None
    """For rows too scattered to resample: when each was taken. `rate_hz` is then their mean."""
    clock_start_s: float | None = None
    """The time of the first sample on its file's own clock, by which files are aligned."""
    warnings: tuple[str, ...] = ()
    """Those of the assumptions that could well be wrong, and would then spoil every result."""
    run: str = ""
    """Its name among the runs of a file that holds several."""

    @property
    def notes(self) -> tuple[str, ...]:
        """The assumptions that are not warnings."""
        return tuple(text for text in self.assumptions if text not in self.warnings)

    @property
    def samples(self) -> int:
        """The number of rows."""
        return self.segments[-1].stop if self.segments else 0

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[np.float64]:
        """Calibrated values of rows `start` up to `stop`, shape (rows, channels)."""
        start, stop, _ = slice(start, stop).indices(self.samples)
        scale, offset = np.array([channel.calibration for channel in self.channels]).T
        values: NDArray[np.float64] = self.raw[start:stop] * scale
        if offset.any():
            values += offset
        return values

    def segment_at(self, row: int) -> Segment:
        """The segment that holds a row."""
        return self.segments[max(bisect_right(self.segments, row, key=lambda s: s.start) - 1, 0)]

    def time_at(self, row: int) -> float:
        """When a row was sampled, in seconds from the first."""
        segment = self.segment_at(row)
        return segment.time_s + (row - segment.start) / self.rate_hz

    def row_at(self, time_s: float) -> int:
        """The row nearest to a time; in a gap or past the end, the next row there would be."""
        index = max(bisect_right(self.segments, time_s, key=lambda s: s.time_s) - 1, 0)
        segment = self.segments[index]
        row = segment.start + round((time_s - segment.time_s) * self.rate_hz)
        return min(max(row, segment.start), segment.stop)

    def has_channel(self, key: str | int) -> bool:
        return self._find(key) is not None

    def index_of(self, key: str | int) -> int:
        """The position of a channel given by name, or else by its column number from 1."""
        index = self._find(key)
        if index is None:
            pairs = zip(self._numbers(), self.channels, strict=True)
            listing = ", ".join(f'{number} "{channel.name}"' for number, channel in pairs)
            raise SourceError(f'{self.source} has no channel "{key}". Its channels are {listing}.')
        return index

    def _numbers(self) -> list[str]:
        return [str(channel.column or at + 1) for at, channel in enumerate(self.channels)]

    def _find(self, key: str | int) -> int | None:
        text = str(key).strip()
        for labels, wanted in (
            ([channel.name for channel in self.channels], text),
            ([channel.name.casefold() for channel in self.channels], text.casefold()),
            (self._numbers(), text),
        ):
            if wanted in labels:
                return labels.index(wanted)
        return None

    def select(self, keys: ChannelKeys) -> "Record":
        """The same record with only these channels, in this order."""
        indices = [self.index_of(key) for key in channel_keys(keys) or ()]
        if len(set(indices)) < len(indices):
            raise SourceError(f"A channel of {self.source} is named twice; name each once.")
        if indices == list(range(len(self.channels))):
            return self
        channels = tuple(self.channels[index] for index in indices)
        return replace(self, channels=channels, raw=RawPart(self.raw, indices))


def histories_of(
    record: Record, start: int, stop: int, factors: list[float]
) -> NDArray[np.float64]:
    """As `Record.read`, but of shape (channels, rows), and each channel times its factor."""
    scale, offset = np.array([channel.calibration for channel in record.channels]).T * factors
    values = np.empty((len(factors), stop - start))
    # Transposing in pieces keeps each piece in the processor's cache.
    for row in range(start, stop, _ROWS_AT_ONCE):
        piece = record.raw[row : min(row + _ROWS_AT_ONCE, stop)].T
        np.multiply(piece, scale[:, None], out=values[:, row - start :][:, :_ROWS_AT_ONCE])
    if offset.any():
        values += offset[:, None]
    return values


@dataclass(frozen=True)
class RawPart:
    """Raw samples from a row on, of some columns or of all."""

    raw: RawSamples
    columns: list[int] | None = None
    first_row: int = 0

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        if self.first_row:
            rows = slice(self.first_row + rows.start, self.first_row + rows.stop)
        return self.raw[rows] if self.columns is None else self.raw[rows][:, self.columns]
