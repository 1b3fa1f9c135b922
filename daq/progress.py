"""How far the reading of a file, or of a record's samples, has got."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from io import BufferedReader
from typing import Any

from numpy.typing import NDArray

from daq.record import RawSamples, Record

Progress = Callable[[str, float | None], object]
"""Told the stage, and how much of it is done where that is known."""

_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


@contextmanager
def following_files(progress: Progress | None) -> Iterator[None]:
    """Meanwhile, `progress` is told how much of each text file this thread has read."""
    token = _listener.set(progress)
    try:
        yield
    finally:
        _listener.reset(token)


def report_position(stream: object) -> None:
    """Tell any listener where in its file a stream is. That of an archive has no known size."""
    progress = _listener.get()
    if progress and isinstance(stream, BufferedReader):
        done, size = stream.tell(), os.fstat(stream.fileno()).st_size
        if done < size:
            progress(f"reading, {done / 1e6:,.0f} of {size / 1e6:,.0f} MB", done / size)


def watched(record: Record, stage: str, progress: Progress) -> Record:
    """The same record, which tells `progress` of each stretch that is read from it."""
    return replace(record, raw=_Watched(record.raw, record.samples, stage, progress))


def rows_done(stage: str, row: int, rows: int) -> tuple[str, float]:
    """What a `Progress` is told."""
    return f"{stage}, {row:,} of {rows:,} rows", row / max(rows, 1)


@dataclass(frozen=True)
class _Watched:
    raw: RawSamples
    rows: int
    stage: str
    progress: Progress

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        self.progress(*rows_done(self.stage, rows.start or 0, self.rows))
        return self.raw[rows]
