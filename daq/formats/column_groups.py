"""Tables that stand side by side: a spectrum beside a history, runs, sensors with own clocks."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from daq.formats.clock import as_clock, rises_steadily, says_time
from daq.formats.labels import leaf, split_run, stem, time_unit, words
from daq.formats.table import INSPECTED_ROWS, Column, Head, Table, filled_rows, opening

_FREQUENCY_NAMES = re.compile(r"f|ff|fr|fvec|fax(is)?|hz|omega")
_SPECTRUM_WORDS = re.compile(r"\w*(fft|spec|psd|frf)\w*|p\d|pxx|phase|real|imag\w*|coh\w*|db\w?")
_PEAK_OVER_MEDIAN = 5
_SAME_LENGTH = 0.02
"""Columns whose lengths differ by less than this part have only lost rows to a filter."""


def is_spectrum(table: Table) -> bool:
    return any(map(_is_frequency_axis, table.columns))


def side_by_side(table: Table) -> Iterator[Table]:
    """The tables that a table's columns make up, each without the empty rows at its end."""
    for part in _apart_from_spectrum(table):
        if is_spectrum(part):
            yield part
            continue
        for run in _by_run(part):
            for timed in [run] if run.only_channels else _by_clock(run):
                yield from _by_length(_without_padding(timed, beside=timed is not part))


def _is_frequency_axis(column: Column) -> bool:
    name = words(column.name)
    says = column.unit.lower().endswith("hz") or any(word.startswith("freq") for word in name)
    says = says or (not column.unit and bool(_FREQUENCY_NAMES.fullmatch(stem("".join(name)))))
    return says and not time_unit(column.unit) and rises_steadily(np.diff(opening(column)))


def _keeps_time(column: Column) -> bool:
    clock = as_clock(column)
    return clock is not None and clock.kind == "stamps"


def _apart_from_spectrum(table: Table) -> list[Table]:
    axes = list(filter(_is_frequency_axis, table.columns))
    if not axes:
        return [table]
    clocks = [column for column in table.columns if column not in axes and _keeps_time(column)]
    if not (clocks or table.rate):
        return [table]
    lengths = {filled_rows(axis) for axis in axes} - {filled_rows(clock) for clock in clocks}

    def is_spectral(column: Column) -> bool:
        values = opening(column)
        if column in axes or any(map(_SPECTRUM_WORDS.fullmatch, words(column.name + column.unit))):
            return True
        if column in clocks or not values.size:
            return False
        if column.label and clocks and clocks[0].number < column.number < axes[0].number:
            return False  # on a sheet, the columns between the two axes belong to the first
        peaked = values.min() >= 0 and values.max() > _PEAK_OVER_MEDIAN * np.median(values)
        return bool(peaked) or filled_rows(column) in lengths - {table.rows * (not clocks)}

    spectrum = list(filter(is_spectral, table.columns))
    history = [column for column in table.columns if column not in spectrum]
    # With no time column, only another length or a swing about zero tells a history.
    swinging = (c for c in history if not c.label and abs(opening(c).mean()) < opening(c).std())
    evident = clocks or any(filled_rows(c) not in lengths for c in history) or any(swinging)
    if not evident or all(column in clocks for column in history):
        return [table]
    return [_without_padding(table.with_columns(history), True), table.with_columns(spectrum)]


def _by_run(table: Table) -> list[Table]:
    """One table for each run that the headings name. A clock outside them all serves each."""
    labels = [split_run(column.name)[0] for column in table.columns]
    if len(set(filter(None, labels))) < 2:
        return [table]
    groups: dict[str, list[Column]] = {}
    shared, timed_run = [], ""
    for column, label in zip(table.columns, labels, strict=True):
        is_clock = as_clock(column) is not None
        if is_clock:
            timed_run = label
        if is_clock and not label:
            shared.append(column)
        else:
            groups.setdefault(label or timed_run, []).append(column)

    def with_clock(columns: list[Column]) -> Table:
        before = [clock for clock in shared if clock.number < columns[0].number]
        own = any(map(_keeps_time, columns))
        return table.with_columns([*([] if own else before[-1:] or shared[:1]), *columns])

    return [with_clock(columns) for columns in groups.values()]


def _by_clock(table: Table) -> list[Table]:
    """One table for each of several time columns that bring their own channels."""
    clocks = list(filter(_keeps_time, table.columns))
    if len(clocks) < 2:
        return [table]
    name, length = stem(leaf(clocks[0].name)), filled_rows(clocks[0])
    heads = [
        clock
        for clock in clocks
        if (stem(leaf(clock.name)) == name and clock.unit == clocks[0].unit)
        or (says_time(clock) and _are_same_values(clock, clocks[0]))
        or abs(filled_rows(clock) - length) > 1
    ]
    # "Time A, xA, Time B, xB": a pattern that repeats needs no likeness of names.
    named = list(filter(says_time, clocks))
    widths = set(map(len, _channels_of(named, table.columns))) if named[1:] else {0}
    heads = named if len(widths) == 1 and 0 not in widths else heads
    groups = _channels_of(heads, table.columns)
    if len(groups) < 2 or not all(groups):
        return [table]
    if not any(map(says_time, heads)) and len(set(map(len, groups))) > 1:
        return [table]
    return [table.with_columns([head, *group]) for head, group in zip(heads, groups, strict=True)]


def _are_same_values(one: Column, other: Column) -> bool:
    return np.array_equal(opening(one), opening(other))


def _channels_of(heads: list[Column], columns: Sequence[Column]) -> list[list[Column]]:
    """Each clock's channels: by their numbers as in "t2" and "x2", or else by their places."""
    others = [column for column in columns if column not in heads]
    numbers = {column: tuple(re.findall(r"\d+", column.name)[-1:]) for column in columns}
    own = {numbers[head] for head in heads}
    if len(own) == len(heads) and own == {numbers[column] for column in others}:
        return [[column for column in others if numbers[column] == numbers[h]] for h in heads]
    places = [columns.index(head) for head in heads]
    if places == list(range(len(heads))) and re.search(r"\.\d+$", heads[0].name):
        return [others[at :: len(heads)] for at in places]  # a cell array's times, then its signals
    if places[0] and places[-1] == len(columns) - 1:
        return [list(columns[a + 1 : b]) for a, b in zip([-1, *places], places, strict=False)]
    ends = [*places[1:], len(columns)]
    groups = [list(columns[a + 1 : b]) for a, b in zip(places, ends, strict=True)]
    groups[0][:0] = columns[: places[0]]
    return groups


def _cut(table: Table, rows: int) -> Table:
    if rows == table.rows:
        return table
    # The flaw that the reader met first may be an empty cell that is now gone.
    return table.with_columns(
        replace(c, values=Head(c.values, rows), flaw=c.flaw and None) for c in table.columns
    )


def _without_padding(table: Table, beside: bool) -> Table:
    """Without the empty rows beside a longer table, or the rows whose time stays at zero."""
    if beside:
        table = _cut(table, max(map(filled_rows, table.columns)))
    clock = next(filter(says_time, table.columns), table.columns[0])
    if table.only_channels or table.rows < 4 or clock.values[table.rows - 2 :].any():
        return table
    timed = np.flatnonzero(clock.values[:])
    rows = int(timed[-1]) + 1 if timed.size else 0
    last = clock.values[max(rows - INSPECTED_ROWS, 0) : rows].astype(np.float64)
    if not (rises_steadily(np.diff(last)) and last[-1] > 0):
        return table
    note = f"The last {table.rows - rows:,} rows are left out: their time is 0."
    return _cut(table, rows).with_note(note)


def _by_length(table: Table) -> list[Table]:
    """Columns such as "x1" and "x2" that share a clock, but end far apart."""
    if all(column.flaw == "" for column in table.columns):
        return [table]
    clocks = [column for column in table.columns if as_clock(column)]
    columns = [c for c in table.columns if c not in clocks and c.texts is None]
    if len(columns) < 2 or len({(stem(column.name), column.unit) for column in columns}) > 1:
        return [table]
    lengths = {column: filled_rows(column) for column in columns}
    if not 0 < min(lengths.values()) < (1 - _SAME_LENGTH) * max(lengths.values()):
        return [table]
    return [
        _cut(table.with_columns([*clocks, *(c for c in lengths if lengths[c] == rows)]), rows)
        for rows in dict.fromkeys(lengths.values())
    ]
