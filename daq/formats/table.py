"""What every format's reader returns, columns not yet interpreted, and the limits on size."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from daq.errors import SourceError

BLOCK_ROWS = 1 << 16
INSPECTED_ROWS = 20_000
"""What kind a column is, is decided from this many rows."""
_STRETCHES = 20
# A file past these is refused at once. All lie far above what a laboratory writes.
MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 4096
MAX_UNPACKED_BYTES = 2 << 30


class Series(Protocol):
    """A column's values, read a stretch at a time. A one-dimensional array is one."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> NDArray[Any]: ...


@dataclass(frozen=True, eq=False)
class Column:
    """A channel, a clock or a counter. A cell that holds no number is NaN."""

    name: str
    """Empty where the file gives none."""
    values: Series
    number: int
    """Its place in the file, from 1."""
    unit: str = ""
    label: str = ""
    """Its heading as the file spells it, unit and all."""
    flaw: str | None = None
    """The first cell that is no number, as in 'line 52 has "n/a"'; "" if the reader met none."""
    gain: float = 1.0
    zero: float = 0.0
    limits: tuple[float, float] | None = None
    texts: Mapping[float, str] | None = None
    """For a column of words, such as a sensor's name: the word that each value stands for."""

    @property
    def title(self) -> str:
        """How a message refers to it."""
        return f'"{self.name}"' if self.name else f"column {self.number}"


@dataclass(frozen=True)
class Rate:
    """A sample rate that a file states, other than by a time column."""

    hz: float
    note: str = ""
    """What was assumed to arrive at it."""
    doubtful: bool = False
    """It could well be wrong, so that the note is a warning."""


@dataclass(frozen=True, eq=False)
class Table:
    """Columns that were sampled together. A file may hold several tables."""

    columns: tuple[Column, ...]
    rate: Rate | None = None
    """A time column overrules it."""
    start_s: float | None = None
    """When the first row was taken, if the file says so other than by a time column."""
    only_channels: bool = False
    """The format keeps time apart, so no column is a clock or a counter."""
    complete: bool = True
    assumptions: tuple[str, ...] = ()
    unlabelled: bool = False
    """A caller's own array: every column that is not a clock is wanted as a channel."""
    shares_clock: bool = False
    """Its channels are known to be simultaneous, also with other tables that say so."""
    run: str = ""
    """The name of its run, where the file leaves no doubt that it holds several."""
    repeats: bool = False
    """The file says that another of its tables was measured at the same points."""

    @property
    def rows(self) -> int:
        """The length of every column."""
        return len(self.columns[0].values)

    def with_columns(self, columns: Iterable[Column]) -> "Table":
        return replace(self, columns=tuple(columns))

    def with_note(self, note: str) -> "Table":
        return replace(self, assumptions=(*self.assumptions, note))


@dataclass(frozen=True)
class Head:
    """The first so many rows of a series."""

    series: Series
    rows: int

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        return self.series[slice(*rows.indices(self.rows))]


@dataclass(frozen=True)
class Stacked:
    """Series side by side, read as (rows, columns)."""

    series: Sequence[Series]

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        return np.array([values[rows] for values in self.series]).T


def blocks(start: int, stop: int, size: int = BLOCK_ROWS) -> Iterator[slice]:
    """Rows `start` up to `stop` in stretches that are small enough to hold."""
    for first in range(start, stop, size):
        yield slice(first, min(first + size, stop))


def is_number(values: NDArray[Any]) -> NDArray[np.bool_]:
    """False for NaN, infinity, and the 9.9e37 that instruments write for either."""
    usable: NDArray[np.bool_] = np.abs(values) < np.float64(9.8e37)
    return usable


def opening(column: Column, start: int = 0) -> NDArray[np.float64]:
    """The numbers among the rows that are inspected."""
    values = column.values[start : start + INSPECTED_ROWS]
    return values[is_number(values)].astype(np.float64)


def stretches(column: Column) -> NDArray[np.float64]:
    """A short column whole, or stretches from all along a long one. NaN for what is no number."""
    count, size = len(column.values), INSPECTED_ROWS // _STRETCHES
    if count <= 5 * INSPECTED_ROWS:
        values = column.values[:]
    else:
        starts = np.linspace(0, count - size, _STRETCHES).astype(int).tolist()
        values = np.concatenate([column.values[start : start + size] for start in starts])
    return np.where(is_number(values), values, np.nan).astype(np.float64)


def filled_rows(column: Column) -> int:
    """The number of rows up to the column's last number."""
    for stop in range(len(column.values), 0, -INSPECTED_ROWS):
        start = max(stop - INSPECTED_ROWS, 0)
        if (found := np.flatnonzero(is_number(column.values[start:stop]))).size:
            return start + int(found[-1]) + 1
    return 0


def check_columns(count: int) -> None:
    """Refuse more columns than any rig has channels."""
    if count > MAX_COLUMNS:
        raise SourceError(
            f"it has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save it with one row for each sample and one column for each channel."
        )


def may_unpack_too_far(packed_size: int) -> bool:
    """Whether deflated data of this size could pass the limit: a byte unpacks to 1032 at most."""
    return packed_size * 1032 > MAX_UNPACKED_BYTES


def check_unpacked(size: int) -> None:
    """Refuse a compressed file by the bytes that it would unpack to."""
    if size > MAX_UNPACKED_BYTES:
        raise SourceError(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB. "
            "Split it, or save it as plain text or TDMS, which have no such limit."
        )
