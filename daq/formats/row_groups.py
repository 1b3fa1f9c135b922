"""Rows that are not one sample of every channel: they take turns, or hold several samples."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from daq.formats.clock import Clock, find_clocks
from daq.formats.labels import names_counter, names_run, stem, words
from daq.formats.spool import kept_rows
from daq.formats.table import INSPECTED_ROWS, Column, Table, is_number, opening

_MOST_KEYS = 200
_FEWEST_ROWS = 20
_SENSOR_KEYS = re.compile(r"(sensor|device|node|imu|channel|axis|board|unit|tag)(name|type)?|type")
_SENSOR_NUMBERS = re.compile(
    r"(sensor|device|node|imu|channel|board)(id|no|nr|num\w*|index|addr\w*)"
)
_VALUE_NAMES = ("", "value", "values", "val", "data", "reading")
_OFTEN = 0.3
_PAUSE_STEPS = 10
_JUMP = 3
"""Rows of two sensors differ by at least this many times as much as those of one."""
_ROW_STEPS = 1.8
"""A whole row apart they differ by this many times as much. Separate channels stay below √2."""
_EVEN_STEPS = 1.3
"""Successive samples differ by the same amount, within this factor, anywhere in a row."""


def by_rows(table: Table) -> list[Table]:
    """One table for each sensor or run among the rows. Columns of words are gone afterwards."""
    if table.only_channels or table.unlabelled or table.rows < _FEWEST_ROWS:
        return [_numeric(table)]
    tables = _by_key(table) or [_numeric(table)]
    return [_unwrapped(part) for keyed in tables for part in _by_filled_cells(keyed)]


def _numeric(table: Table) -> Table:
    return table.with_columns(column for column in table.columns if column.texts is None)


def _by_key(table: Table) -> list[Table]:
    """By a column that says which sensor, axis or run each row belongs to."""
    for key in table.columns:
        first = opening(key)
        if not first.size or (key.texts is None and (key.unit or (first % 1).any())):
            continue
        if len(np.unique(first)) > min(_MOST_KEYS, len(first) / 5):
            continue
        rest = _numeric(table.with_columns(c for c in table.columns if c is not key))
        if not rest.columns:
            continue
        takes_turns = _takes_turns(key, rest)
        if takes_turns or _marks_stretches(key, rest):
            others = table.with_columns(c for c in table.columns if c is not key)
            parts = list(_split(key, replace(others, shares_clock=takes_turns)))
            return [each for part in parts for each in _by_key(part) or [_numeric(part)]]
    return []


def _takes_turns(key: Column, rest: Table) -> bool:
    keys, name = key.values[:INSPECTED_ROWS], "".join(words(key.name))
    count, changes = len(np.unique(opening(key))), keys[1:] != keys[:-1]
    if count < 2 or changes.sum() < _FEWEST_ROWS // 2:
        return False
    cycles = np.mean(keys[count:] == keys[:-count]) > 0.9
    named = _SENSOR_NUMBERS.fullmatch(name) or _SENSOR_KEYS.fullmatch(name)
    # A quiet channel has few values too, and a counter of a few bits goes round as a key does.
    unlikely = not cycles or (names_counter(key.name) and name != "id")
    if key.texts is None and unlikely and not _SENSOR_NUMBERS.fullmatch(name):
        return False
    often = changes.mean() > _OFTEN
    if named and often:
        return True
    for clock in find_clocks(rest)[:1] if named or key.texts is not None else ():
        stalls = np.diff(clock.column.values[:INSPECTED_ROWS]) <= 0
        if stalls[changes].mean() > _OFTEN > stalls[~changes].sum() / max((~changes).sum(), 1):
            return True
    return bool(named or often) and _jumps_between(keys, rest)


def _jumps_between(keys: NDArray[np.float64], rest: Table) -> bool:
    """Whether some column changes far more where the key does than along the rows of one key."""
    order = np.argsort(keys, kind="stable")
    same = keys[order][1:] == keys[order][:-1]
    values = np.array([c.values[: len(keys)] for c in rest.columns], dtype=np.float64, ndmin=2)
    values[~is_number(values)] = 0
    across = np.abs(np.diff(values)[:, keys[1:] != keys[:-1]]).mean(axis=1)
    within = np.abs(np.diff(values[:, order])[:, same]).mean(axis=1)
    return bool(np.any((across > _JUMP * within) & (within > 0)))


def _marks_stretches(key: Column, rest: Table) -> bool:
    """Whether each value has one stretch of rows, and the clock breaks between them."""
    if key.values[:1] == key.values[rest.rows - 1 :]:
        return False
    keys = key.values[:]
    starts = 1 + np.flatnonzero(keys[1:] != keys[:-1])
    if not 0 < len(starts) < _MOST_KEYS or len(np.unique(keys[np.r_[0, starts]])) <= len(starts):
        return False
    for clock in find_clocks(rest)[:1]:
        pairs = [clock.column.values[row - 1 : row + 1] for row in starts.tolist()]
        steps = np.diff(np.array(pairs, dtype=np.float64)) / clock.step
        return bool(((steps < 0) | (steps > _PAUSE_STEPS) & names_run(key.name)).all())
    return names_run(key.name)


def _split(key: Column, table: Table) -> Iterator[Table]:
    keys = key.values[:]
    values, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    usable = is_number(values) & (counts >= min(_FEWEST_ROWS, counts.max()))
    if stray := int(counts[~usable].sum()):
        table = table.with_note(f"{stray:,} rows with a rare value of {key.title} are left out.")
    clocks = [clock.column for clock in find_clocks(_numeric(table))]
    lone = len(_numeric(table).columns) - len(clocks) == 1
    is_run = not table.shares_clock and (key.texts is None or names_run(key.name))
    is_run = is_run and not _SENSOR_NUMBERS.fullmatch("".join(words(key.name)))
    for value in values[usable][np.argsort(firsts[usable])][:_MOST_KEYS].tolist():
        label = (key.texts or {}).get(value, f"{value:g}").rstrip(":=")
        label = (
            f"{key.name or ('run' if is_run else 'sensor')} {label}" if label.isdigit() else label
        )
        columns = []
        for own, kept in zip(table.columns, kept_rows(table.columns, keys == value), strict=True):
            name = f"{label}.{own.name or f'column {own.number}'}"
            name = label if lone and own.name.lower() in _VALUE_NAMES and not is_run else name
            keeps_name = own in clocks or own.texts is not None
            columns.append(replace(kept, name=own.name if keeps_name else name))
        yield replace(table, columns=tuple(columns), run=label if is_run else table.run)


def _by_filled_cells(table: Table) -> list[Table]:
    """Sensors and events that have rows of their own, or that fill every so-manyth row."""
    if table.rows < _FEWEST_ROWS or all(column.flaw == "" for column in table.columns):
        return [table]
    clocks = [clock.column for clock in find_clocks(table) if clock.kind != "intervals"]
    groups: dict[bytes, list[Column]] = {}
    for column in table.columns:
        if column not in clocks:
            filled = is_number(column.values[:INSPECTED_ROWS])
            groups.setdefault(filled.tobytes(), []).append(column)
    masks = [np.frombuffer(pattern, bool) for pattern in groups]
    others = np.sum(masks, axis=0)
    own_rows = [
        _is_periodic(mask) or bool(not mask.all() and np.mean(others[~mask] > 0) > 0.9)
        for mask in masks
    ]
    exclusive = sum(mask.any() for mask in masks) > 1 and np.mean(others == 1) > 0.5
    if not clocks or not (any(map(_is_periodic, masks)) or (exclusive and all(own_rows))):
        return [table]
    tables = []
    for columns, own in zip(groups.values(), own_rows, strict=True):
        columns = [*clocks, *columns]
        if own:
            kept = kept_rows(columns, is_number(columns[-1].values[:]))
            columns = [replace(column, flaw=None) for column in kept]
        tables.append(replace(table, columns=tuple(columns), shares_clock=True))
    return tables


def _is_periodic(filled: NDArray[np.bool_]) -> bool:
    steps = np.diff(np.flatnonzero(filled))
    return len(steps) >= _FEWEST_ROWS and 1 < steps.min() >= steps.max() - 1


def _unwrapped(table: Table) -> Table:
    """One channel, if it runs on across each row and into the next as smoothly as within a row."""
    if len(table.columns) < 3 or table.rows < _FEWEST_ROWS:
        return table
    clocks = find_clocks(table)
    columns = [c for c in table.columns if all(c is not clock.column for clock in clocks)]
    alike = len({(stem(column.name), column.unit) for column in columns}) == 1
    if len(columns) < 3 or not alike or not _runs_across(columns):
        return table
    values = np.array([column.values[:] for column in columns]).T.ravel()
    values = values[: np.flatnonzero(is_number(values))[-1] + 1]
    channel = replace(columns[0], name=stem(columns[0].name), values=values, flaw=None)
    spread = [_spread(c, len(columns), len(values)) for c in clocks[:1] if c.kind == "stamps"]
    note = f"Each row is read as {len(columns)} successive samples of one channel."
    return table.with_columns([*spread, channel]).with_note(note)


def _runs_across(columns: Sequence[Column]) -> bool:
    rows = np.array([column.values[:INSPECTED_ROWS] for column in columns], dtype=np.float64).T
    rows = rows[is_number(rows).all(axis=1)]
    if len(rows) < _FEWEST_ROWS:
        return False
    steps = np.abs(np.diff(rows.ravel()))
    steps = steps[: len(steps) // len(columns) * len(columns)].reshape(-1, len(columns))
    along, down = steps.mean(axis=0), np.abs(np.diff(rows, axis=0)).mean()
    return bool(along.max() < _EVEN_STEPS * along.min() and down > _ROW_STEPS * along.max())


def _spread(clock: Clock, width: int, count: int) -> Column:
    stamps = clock.column.values[:][:, None] + np.arange(width) * clock.step / width
    return replace(clock.column, values=stamps.ravel()[:count], flaw=None)
