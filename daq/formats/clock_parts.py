"""A clock that is spread over several columns, such as hour, minute, second and millisecond."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.formats.clock import rises_steadily, says_time
from daq.formats.labels import SECONDS_PER, time_unit, time_unit_in, words
from daq.formats.table import INSPECTED_ROWS, Column, Series, Table, opening

_HOURS = re.compile(r"h|hh|hrs?|hours?|stunden?")
_MINUTES = re.compile(r"m|mm|mins?|minutes?|minuten")
_CALENDAR = re.compile(r"y|yy|yyyy|yr|year|mo|mon|month|d|dd|day|doy|jahr|monat|tag")
_FRACTIONS = ("ms", "µs", "ns")

Parts = list[tuple[Column, float]]
"""Columns, each with the seconds that it counts in."""


@dataclass(frozen=True)
class _Sum:
    parts: Sequence[tuple[Series, float]]

    def __len__(self) -> int:
        return len(self.parts[0][0])

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        terms = [values[rows].astype(np.float64) * per for values, per in self.parts]
        return np.asarray(np.sum(terms, axis=0))


def with_one_clock(table: Table) -> Table:
    """The table with such columns added up to one, if their sum rises steadily."""
    if table.only_channels:
        return table
    columns = [column for column in table.columns if column.texts is None]
    for at, column in enumerate(columns):
        if column.name and not says_time(column) and not _is_named(column, re.compile("ss?")):
            continue
        parts = [*_larger_parts(columns[:at]), (column, 1.0)]
        parts += _fraction(column, columns[at + 1 : at + 2] if not column.name else columns)
        values = opening(column)
        if len(parts) < 2 or not values.size or values.min() < 0:
            continue
        if parts[0][1] > 1 and values.max() >= 61:
            parts = [part for part in parts if part[1] <= 1]
        total = _Sum([(part.values, per) for part, per in parts])
        steps = np.diff(total[:INSPECTED_ROWS])
        # Unnamed columns prove themselves by a carry; zeros beside a clock would pass otherwise.
        carries = (values[:-1][np.diff(values) < 0] >= 59).any()
        proven = column.name or carries or parts[-1][1] < 1
        if len(parts) > 1 and proven and rises_steadily(steps[~np.isnan(steps)]):
            used = [part for part, _ in parts]
            used += [own for own in columns[:at] if _is_calendar(own) and parts[0][1] > 1]
            clock = replace(column, name="time", unit="s", values=total, flaw=None)
            kept = (own for own in table.columns if own is column or own not in used)
            return table.with_columns(clock if own is column else own for own in kept)
    return table


def _is_named(column: Column, pattern: re.Pattern[str]) -> bool:
    return pattern.fullmatch("".join(words(column.name)[-1:])) is not None


def _counts_below(column: Column, limit: float) -> bool:
    values = opening(column)
    return bool(values.size and values.min() >= 0 and values.max() < limit) and not any(values % 1)


def _is_calendar(column: Column) -> bool:
    return _is_named(column, _CALENDAR) and _counts_below(column, 3000)


def _larger_parts(before: list[Column]) -> Parts:
    parts: Parts = []
    for column, pattern, per in zip(before[::-1], (_MINUTES, _HOURS), (60, 3600), strict=False):
        if (column.name and not _is_named(column, pattern)) or not _counts_below(column, 60):
            break
        parts.insert(0, (column, per))
    return parts


def _fraction(seconds: Column, candidates: list[Column]) -> Parts:
    """The column that starts again whenever the whole seconds go up."""
    whole = seconds.values[:INSPECTED_ROWS].astype(np.float64)
    ticks = np.abs(np.diff(whole)) > 0
    if not 0 < ticks.sum() < len(ticks) / 2 or np.nansum(whole % 1):
        return []
    for column in candidates:
        if column is seconds or (column.name and not says_time(column)):
            continue
        falls = np.diff(column.values[:INSPECTED_ROWS].astype(np.float64)) < 0
        stated = time_unit(column.unit) or time_unit_in(column.name)
        for unit in [stated] if stated in _FRACTIONS else _FRACTIONS:
            per = SECONDS_PER[str(unit)]
            if _counts_below(column, round(1 / per)) and (falls != ticks).sum() <= ticks.sum() / 10:
                return [(column, per)]
    return []
