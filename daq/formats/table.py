"""What every format's reader returns: columns of equal length, not yet interpreted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

BLOCK_ROWS = 1 << 16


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

    @property
    def title(self) -> str:
        """How a message refers to it."""
        return f'"{self.name}"' if self.name else f"column {self.number}"


@dataclass(frozen=True, eq=False)
class Table:
    """Columns that were sampled together. A file may hold several tables."""

    columns: tuple[Column, ...]
    rate_hz: float | None = None
    """As the file states it. A time column overrules it."""
    rate_note: str = ""
    """What was assumed to arrive at `rate_hz`."""
    start_s: float | None = None
    """When the first row was taken, if the file says so other than by a time column."""
    only_channels: bool = False
    """The format keeps time apart, so no column is a clock or a counter."""
    complete: bool = True
    assumptions: tuple[str, ...] = ()
    unlabelled: bool = False
    """A caller's own array: every column that is not a clock is wanted as a channel."""

    @property
    def rows(self) -> int:
        """The length of every column."""
        return len(self.columns[0].values)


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
