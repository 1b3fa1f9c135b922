"""Which columns of a table keep time."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from daq.formats.labels import names_counter, names_time, time_unit, time_unit_in, words
from daq.formats.table import INSPECTED_ROWS, Column, Table, opening

_INTERVAL_NAMES = re.compile(r"(dt|deltat?|(time)?(interval|step|delta|diff|since\w+))[muµ]?s?")


@dataclass(frozen=True, eq=False)
class Clock:
    """A column that tells when each row was taken, and is therefore not a channel."""

    column: Column
    kind: Literal["stamps", "intervals", "counter"]
    step: float
    """The usual advance from one row to the next, in the column's own unit."""
    scatter: float
    """How far the steps stray from that, as a fraction of it."""
    named: bool
    """Its heading says what it is; otherwise only its values do."""

    @property
    def unit(self) -> str | None:
        """The key of `SECONDS_PER` that its heading gives."""
        return time_unit(self.column.unit) or time_unit_in(self.column.name)


def find_clocks(table: Table) -> list[Clock]:
    """Every time column and counter, the most trustworthy first."""
    if table.only_channels:
        return []
    clocks = list(filter(None, map(as_clock, table.columns)))
    if all(clock.kind == "counter" for clock in clocks):
        clocks += filter(None, (_as_intervals(column, table) for column in table.columns))

    def rank(clock: Clock) -> tuple[bool, bool, bool, bool]:
        # A device's own steady clock is better than the time at which a computer received the row.
        return clock.kind == "counter", not clock.named, clock.scatter > 0.05, clock.unit is None

    return sorted(clocks, key=rank)


def is_headed_time(column: Column) -> bool:
    """Whether the heading alone rules out a channel, whatever the values do."""
    return says_time(column) and words(column.name) in (["time"], ["timestamp"], ["zeit"])


def says_time(column: Column) -> bool:
    """Whether the heading is one that a time column could have."""
    return bool(time_unit(column.unit)) or (not column.unit and names_time(column.name))


def as_clock(column: Column) -> Clock | None:
    """The column as time stamps or as a counter, if it is either."""
    values = opening(column)
    steps = np.diff(values)
    if not (steps > 0).any():
        return None
    timed = says_time(column)
    if not timed and column.unit:
        return None
    if not timed and np.mean(steps == 1) > 0.85 and len(steps) > 2:
        named = names_counter(column.name)
        return Clock(column, "counter", 1.0, 0.0, named or column.name.upper() == "X")
    if timed:
        if np.sum(steps < 0) > 0.2 * np.sum(steps > 0):
            return None
    else:
        # A signal may start with a ramp, so the last rows must rise steadily too.
        later = np.diff(opening(column, max(len(column.values) - INSPECTED_ROWS, 0)))
        if not (rises_steadily(steps) and rises_steadily(later)):
            return None
    usual = steps[np.abs(steps) <= 3 * np.quantile(steps[steps > 0], 0.95, method="lower")]
    step = float(usual.mean()) if usual.mean() > 0 else float(np.median(steps[steps > 0]))
    return Clock(column, "stamps", step, float(np.median(np.abs(usual - step))) / step, timed)


def rises_steadily(steps: NDArray[np.float64]) -> bool:
    """Whether most tenths of a column rise by about the same amount, and it hardly ever falls."""
    if len(steps) < 2 or np.sum(steps < 0) > 0.01 * np.sum(steps > 0):
        return False
    parts = np.array_split(steps.clip(0), min(len(steps), 10))
    rises = np.array([part.mean() for part in parts])
    usual = np.median(rises)
    return bool(usual > 0 and np.mean(np.abs(rises / usual - 1) < 0.3) >= 0.7)


def _as_intervals(column: Column, table: Table) -> Clock | None:
    """A column of the time since the row before: named so, or whole numbers after a first 0."""
    values = opening(column)
    if len(values) < 10 or values.min() < 0 or (step := float(np.median(values))) == 0:
        return None
    scatter = float(np.quantile(np.abs(values[1:] / step - 1), 0.9))
    named = bool(time_unit(column.unit)) or (
        not column.unit and _INTERVAL_NAMES.fullmatch("".join(words(column.name))) is not None
    )
    if not named:
        others = [other for other in table.columns if other is not column]
        at_edge = column in (table.columns[0], table.columns[-1])
        placeholder = not any(other.values[:1].any() for other in others)
        whole = values[0] == 0 and not (values % 1).any()
        if column.name or placeholder or not (at_edge and whole):
            return None
    return Clock(column, "intervals", step, scatter, named) if scatter < 0.5 else None
