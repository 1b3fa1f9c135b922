"""Loggers that write rows faster than a sensor updates, and repeat its last value meanwhile."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from daq.formats.candidate import Candidate
from daq.formats.clock import find_clocks
from daq.formats.spool import kept_rows
from daq.formats.table import Column, stretches

_LARGE_STEP = 8
"""In units of the channel's resolution. After such a step, chance seldom repeats a value."""
_HELD_SHARE = 0.15
_FEWEST_STEPS = 30
_SAME_SENSOR = 0.9
_AS_OFTEN, _MUCH_SLOWER = 0.7, 0.2


def without_held_values(candidate: Candidate) -> list[Candidate]:
    """One part for each sensor, with only the rows in which it was updated.

    Beside a channel that is new in every row, one that steps at random is a drive, and stays.
    """
    if candidate.stamps is None:
        return [candidate]
    held = {name: _is_held(column) for name, column in candidate.channels.items()}
    if False in held.values():
        held |= {name: _is_smooth(candidate.channels[name]) for name in held if held[name]}
    return list(_by_sensor(candidate, held)) if any(held.values()) else [candidate]


def _is_smooth(column: Column) -> bool:
    values = stretches(column)
    updates = values[1:][np.abs(np.diff(values)) > 0]
    return bool(np.diff(updates).std() < updates.std())


def _is_held(column: Column) -> bool | None:
    """None if it moves too little to tell."""
    values = stretches(column)
    values = values[~np.isnan(values)]
    steps, levels = np.abs(np.diff(values)), np.unique(values)
    if len(levels) < 3:
        return None
    unclipped = (levels[0] < values[1:-1]) & (values[1:-1] < levels[-1])
    large = (steps[:-1] > _LARGE_STEP * np.diff(levels).min()) & unclipped
    if large.sum() < _FEWEST_STEPS:
        return None if np.mean(steps == 0) > _HELD_SHARE else False
    return bool(np.mean(steps[1:][large] == 0) > _HELD_SHARE)


def _by_sensor(candidate: Candidate, held: dict[str, bool | None]) -> Iterator[Candidate]:
    clock = candidate.clocks[0].column
    changes = {
        name: np.r_[False, np.diff(column.values[:]) != 0] | (held[name] is False)
        for name, column in candidate.channels.items()
    }
    sensors: list[tuple[NDArray[np.bool_], list[str]]] = []
    for name in sorted(changes, key=lambda name: (held[name] is None, -changes[name].sum())):
        own = changes[name]
        if sensors and own.sum() < _MUCH_SLOWER * sensors[0][0].sum():
            sensors[0][1].append(name)  # a position fix, say: too few updates to resample
            continue
        for updates, names in sensors:
            as_often = not held[name] or own.sum() > _AS_OFTEN * updates.sum()
            if as_often and updates[own].mean() > _SAME_SENSOR:
                updates |= own
                names.append(name)
                break
        else:
            sensors.append((own, [name]))
    note = "Values that are only held between a sensor's updates are not counted as samples."
    for updates, names in sensors:
        columns = [clock, *(candidate.channels[name] for name in names)]
        columns = kept_rows(columns, _with_equal_updates(updates))
        table = candidate.table.with_columns(columns).with_note(note)
        yield Candidate(table, find_clocks(table), dict(zip(names, columns[1:], strict=True)))


def _with_equal_updates(updates: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """With the updates that happened to bring the same value, which show as longer holds."""
    rows = np.flatnonzero(updates)
    holds = np.diff(rows)
    typical = np.quantile(holds, 0.6, method="higher")
    usual = holds[holds <= max(1.5 * typical, typical + 1)].mean()
    counts = np.where(holds > np.ceil(usual), np.round(holds / usual), 1).astype(int)
    # The first and last values may be held for long too.
    before, after = int(rows[0] / usual), int((len(updates) - 1 - rows[-1]) / usual)
    rows = np.r_[rows[0] - before * usual, rows, rows[-1] + after * usual]
    places = np.cumsum(np.r_[0, before, counts, after])
    every = np.zeros_like(updates)
    every[np.round(np.interp(np.arange(places[-1] + 1), places, rows)).astype(int)] = True
    return every
