"""Which columns of a table keep time, and in what unit."""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from daq.formats.labels import SECONDS_PER, names_time, time_unit, time_unit_in, words
from daq.formats.table import INSPECTED_ROWS, Column, Table, is_number
from pullback.errors import argument

_COUNTER_WORDS = re.compile(r"\w*count\w*|index|idx|seq\w*|samples?|packet|frame|n|no|nr|id|row")
_INTERVAL_NAMES = re.compile(r"(dt|deltat?|(time)?(interval|step|delta|diff|since\w+))[muµ]?s?")
# Seconds since 1970, or since LabVIEW's 1904, for any recent date.
_EPOCH_SECONDS = (9e8, 4.2e9)
_SPREADSHEET_DAYS = (30_000, 70_000)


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
    clocks = list(filter(None, map(_as_clock, table.columns)))
    if all(clock.kind == "counter" for clock in clocks):
        clocks += filter(None, (_as_intervals(column, table) for column in table.columns))

    def rank(clock: Clock) -> tuple[bool, bool, bool, bool]:
        # A device's own steady clock is better than the time at which a computer received the row.
        return clock.kind == "counter", not clock.named, clock.scatter > 0.05, clock.unit is None

    return sorted(clocks, key=rank)


def seconds_per_unit(clocks: list[Clock], rate_hz: float | None) -> tuple[float, str]:
    """What the first clock counts in, and a note if that is a guess.

    `rate_hz` is the rate as far as it is known from elsewhere.
    """
    clock = clocks[0]
    if clock.unit:
        return SECONDS_PER[clock.unit], ""
    steps = [c.step * SECONDS_PER[c.unit] for c in clocks if c.unit and c.kind != "counter"]
    for step in [1 / rate_hz] if rate_hz else steps:
        decade = 10.0 ** round(math.log10(step / clock.step))
        if abs(decade * clock.step / step - 1) < 0.2:
            return decade, ""
    unit = _likely_unit(clock)
    what = "the time" if clock.kind == "stamps" else "the time since the row before"
    title = clock.column.title
    return SECONDS_PER[unit], (
        f"{title[0].upper()}{title[1:]} is taken as {what}, in {unit} "
        f"({1 / (clock.step * SECONDS_PER[unit]):.4g} Hz). "
        f"If that is wrong, give {argument('rate')}."
    )


def split_at_clocks(table: Table) -> list[Table]:
    """One table for each time base, where each trace or sensor brings its own time column."""
    heads = [
        at
        for at, column in enumerate(table.columns)
        if words(column.name) == words(table.columns[0].name) and _says_time(column)
    ]
    if len(heads) < 2 or table.only_channels:
        return [table]
    groups: list[list[Column]] = []
    for start, stop in zip(heads, [*heads[1:], None], strict=True):
        clock, *traces = table.columns[start:stop]
        for group in groups:
            if np.array_equal(_opening(group[0]), _opening(clock)):
                group += traces
                break
        else:
            groups.append([clock, *traces])
    return [replace(table, columns=tuple(group)) for group in groups]


def is_headed_time(column: Column) -> bool:
    """Whether the heading alone rules out a channel, whatever the values do."""
    return _says_time(column) and words(column.name) in (["time"], ["timestamp"], ["zeit"])


def is_frequency_axis(column: Column) -> bool:
    """Whether the column is the axis of a spectrum."""
    says = column.unit.lower().endswith("hz") or any(
        word.startswith("freq") for word in words(column.name)
    )
    return says and not time_unit(column.unit) and _rises_steadily(np.diff(_opening(column)))


def _opening(column: Column, start: int = 0) -> NDArray[np.float64]:
    values = column.values[start : start + INSPECTED_ROWS]
    return values[is_number(values)].astype(np.float64)


def _says_time(column: Column) -> bool:
    return bool(time_unit(column.unit)) or (not column.unit and names_time(column.name))


def _as_clock(column: Column) -> Clock | None:
    values = _opening(column)
    steps = np.diff(values)
    if not (steps > 0).any():
        return None
    says_time = _says_time(column)
    if not says_time and column.unit:
        return None
    if not says_time and np.mean(steps == 1) > 0.85 and len(steps) > 2:
        named = any(_COUNTER_WORDS.fullmatch(word) for word in words(column.name))
        return Clock(column, "counter", 1.0, 0.0, named or column.name.upper() == "X")
    if says_time:
        if np.sum(steps < 0) > 0.2 * np.sum(steps > 0):
            return None
    else:
        # A signal may start with a ramp, so the last rows must rise steadily too.
        later = np.diff(_opening(column, max(len(column.values) - INSPECTED_ROWS, 0)))
        if not (_rises_steadily(steps) and _rises_steadily(later)):
            return None
    usual = steps[np.abs(steps) <= 3 * np.quantile(steps[steps > 0], 0.95, method="lower")]
    step = float(usual.mean()) if usual.mean() > 0 else float(np.median(steps[steps > 0]))
    return Clock(column, "stamps", step, float(np.median(np.abs(usual - step))) / step, says_time)


def _rises_steadily(steps: NDArray[np.float64]) -> bool:
    """Whether most tenths of a column rise by about the same amount, and it hardly ever falls."""
    if len(steps) < 2 or np.sum(steps < 0) > 0.01 * np.sum(steps > 0):
        return False
    parts = np.array_split(steps.clip(0), min(len(steps), 10))
    rises = np.array([part.mean() for part in parts])
    usual = np.median(rises)
    return bool(usual > 0 and np.mean(np.abs(rises / usual - 1) < 0.3) >= 0.7)


def _as_intervals(column: Column, table: Table) -> Clock | None:
    """A column of the time since the row before: named so, or whole numbers after a first 0."""
    values = _opening(column)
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


def _likely_unit(clock: Clock) -> str:
    """The unit that makes the stamps a recent date, or else the rate one that loggers reach."""
    first, step = float(np.median(_opening(clock.column)[:9])), clock.step
    for unit in ("s", "ms", "µs", "ns"):
        per = SECONDS_PER[unit]
        if _EPOCH_SECONDS[0] < first * per < _EPOCH_SECONDS[1] and 1e-6 < step * per < 10:
            return unit
    if _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1] and step < 2e-5:
        return "days"
    # A step of 0.5 over many rows is more likely 0.5 ms (2 kHz) than 0.5 s.
    if step < 0.15 or (step < 0.9 and step * len(clock.column.values) < 600):
        return "s"
    return "ms" if step < 110 else "µs" if step < 110e3 else "ns"
