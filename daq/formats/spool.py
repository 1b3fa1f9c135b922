"""Columns that grow a batch at a time and move to a temporary file once they are large."""

import io
import tempfile
import threading
import weakref
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import SourceError
from daq.formats.table import Column, Stacked, blocks

_MEMORY_BYTES = 16 << 20
_ITEM_BYTES = 8


class Spool:
    """Columns of float64. Within a batch each is contiguous, so one can be read alone."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._starts = [0]
        self._file: io.BytesIO | io.BufferedRandom = io.BytesIO()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return self._starts[-1]

    def append(self, batch: Iterable[NDArray[Any]]) -> None:
        """Add rows, given as one array for each column."""
        try:
            if isinstance(self._file, io.BytesIO) and self._file.tell() > _MEMORY_BYTES:
                held = self._file.getvalue()
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 (lives as long as the spool)
                weakref.finalize(self, self._file.close)
                self._file.write(held)
            self._file.seek(0, io.SEEK_END)
            size = sum(self._file.write(np.ascontiguousarray(v, np.float64).data) for v in batch)
            self._file.flush()
        except OSError as error:
            raise SourceError(
                f"the temporary folder {tempfile.gettempdir()} cannot hold its samples "
                f"({error.strerror}). Free some space there, or set TMPDIR to another folder."
            ) from None
        if size:
            self._starts.append(len(self) + size // (_ITEM_BYTES * self._width))

    def read(self, column: int, rows: slice) -> NDArray[np.float64]:
        """A stretch of one column."""
        start, stop, _ = rows.indices(len(self))
        values = np.empty(max(stop - start, 0))
        free = values
        with self._lock:
            while start < stop:
                batch = bisect_right(self._starts, start)
                first, last = self._starts[batch - 1], self._starts[batch]
                place = first * self._width + column * (last - first) + start - first
                count = min(stop, last) - start
                self._file.seek(place * _ITEM_BYTES)
                self._file.readinto(free[:count].data.cast("B"))
                start, free = start + count, free[count:]
        return values

    def columns(self) -> list["SpooledColumn"]:
        """Each column as a series."""
        return [SpooledColumn(self, index) for index in range(self._width)]


@dataclass(frozen=True)
class SpooledColumn:
    """One column of a spool."""

    spool: Spool
    index: int

    def __len__(self) -> int:
        return len(self.spool)

    def __getitem__(self, rows: slice, /) -> NDArray[np.float64]:
        return self.spool.read(self.index, rows)


def kept_rows(columns: Sequence[Column], kept: NDArray[np.bool_]) -> list[Column]:
    """Copies of the columns with only these rows."""
    spool, series = Spool(len(columns)), Stacked([column.values for column in columns])
    for rows in blocks(0, len(kept)):
        if kept[rows].any():
            spool.append(series[rows][kept[rows]].T)
    return [replace(c, values=values) for c, values in zip(columns, spool.columns(), strict=True)]
