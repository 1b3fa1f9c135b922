"""Which table of a file, and which of its columns, become the record's channels."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from daq.errors import SourceError
from daq.formats.clock import Clock, find_clocks, is_frequency_axis, is_headed_time, split_at_clocks
from daq.formats.labels import leaf, words
from daq.formats.table import INSPECTED_ROWS, Column, Table, is_number
from daq.units import known_unit
from pullback.errors import argument

_LISTED = 12
_MOTION_WORDS = re.compile(r"acc\w*|a[xyz]\d*|gyro?\w*|disp\w*|vel\w*|[xyz]")
_HOUSEKEEPING_WORDS = re.compile(
    r"temp(erat\w*)?\d*|batt?(ery)?|vbat\w*|humid\w*|rssi|status\w*|flags?|crc|checksum"
    r"|lat(itude)?|lon(gitude)?|time(stamp)?|date"
)
_HOUSEKEEPING_UNITS = re.compile(r"[°º]\s?[cf]|℃|deg ?[cf]|%rh|hpa")


@dataclass(frozen=True, eq=False)
class Selection:
    """The channels to read, by their distinct names, with the clocks of their table."""

    table: Table
    clocks: list[Clock]
    channels: dict[str, Column]


def select(tables: Sequence[Table], keys: Sequence[str | int] | None) -> Selection:
    """The columns that `keys` name or number; by default, all that may show a vibration."""
    parts = [part for table in tables if table.columns for part in split_at_clocks(table)]
    if parts and all(part.rows < 2 for part in parts):
        raise SourceError("it has fewer than two samples. Export the measurement again.")
    parts = [part for part in parts if part.rows]
    histories = [part for part in parts if not any(map(is_frequency_axis, part.columns))]
    if parts and not histories:
        raise SourceError("it holds a spectrum, not a time history. Export the waveform instead.")
    names = _distinct_names([column for table in histories for column in table.columns])
    candidates = []
    for table in histories:
        clocks = find_clocks(table)
        timing = clocks[0].column if clocks and clocks[0].kind != "counter" else None
        channels = {names[column]: column for column in table.columns if column is not timing}
        if channels:
            candidates.append(Selection(table, clocks, channels))
    if not candidates:
        raise SourceError("it holds no column of samples. Export the measurement again.")
    return _by_keys(candidates, keys) if keys else _by_default(candidates)


def matching(channels: dict[str, Column], key: str | int) -> list[str]:
    """The names that a key stands for: by name, heading, number, or as a part of nested names."""
    text = str(key).strip()
    folded = text.casefold()
    for test in (
        lambda name, _: name == text,
        lambda name, column: folded in (name.casefold(), column.label.casefold()),
        lambda _, column: str(column.number) == text,
        lambda name, _: name.casefold().startswith(f"{folded}."),
        lambda name, _: f".{folded}." in f"{name.casefold()}.",
    ):
        if found := [name for name, column in channels.items() if text and test(name, column)]:
            return found
    return []


def _distinct_names(columns: list[Column]) -> dict[Column, str]:
    uses = Counter(column.name for column in columns)
    return {
        column: column.name
        if column.name and uses[column.name] == 1
        else f"{column.name or 'column'} {column.number}"
        for column in columns
    }


def _listing(channels: dict[str, Column]) -> str:
    entries = [f'{column.number} "{name}"' for name, column in channels.items()]
    more = f" and {len(entries) - _LISTED} more" if len(entries) > _LISTED else ""
    return ", ".join(entries[:_LISTED]) + more


def _by_keys(candidates: list[Selection], keys: Sequence[str | int]) -> Selection:
    everything = {
        name: column for candidate in candidates for name, column in candidate.channels.items()
    }
    wanted = []
    for key in keys:
        found = matching(everything, key)
        if not found:
            clocks = {
                c.column.name: c.column for candidate in candidates for c in candidate.clocks[:1]
            }
            problem = "is its time, not a channel" if matching(clocks, key) else "is not in it"
            what = f"column {key}" if str(key).isdigit() else f'the column "{key}"'
            raise SourceError(f"{what} {problem}. Its channels are {_listing(everything)}.")
        wanted += found
    if len(set(wanted)) < len(wanted):
        raise SourceError("one of its channels is asked for twice; name each once.")
    for candidate in candidates:
        if set(wanted) <= set(candidate.channels):
            return Selection(
                candidate.table, candidate.clocks, {name: everything[name] for name in wanted}
            )
    raise SourceError(
        f"{', '.join(wanted)} differ in rate or length. Choose channels that were sampled together."
    )


def _by_default(candidates: list[Selection]) -> Selection:
    def rank(candidate: Selection) -> tuple[bool, bool, int]:
        table = candidate.table
        timed = bool(candidate.clocks) or table.only_channels
        filled = sum(int(is_number(c.values[:INSPECTED_ROWS]).sum()) for c in table.columns)
        size = filled * max(table.rows // INSPECTED_ROWS, 1)
        return timed, any(map(_shows_motion, candidate.channels.values())), size

    best = max(candidates, key=rank) if len(candidates) > 1 else candidates[0]
    reasons = _reasons_to_leave_out(best)
    channels = {name: column for name, column in best.channels.items() if name not in reasons}
    if not channels:
        name, reason = next(iter(reasons.items()))
        raise SourceError(f'it holds no channel of samples: "{name}" is {reason or "a counter"}.')
    remarks = [f'"{name}" ({reason})' for name, reason in reasons.items() if reason]
    others = {
        n: c
        for candidate in candidates
        if candidate is not best
        for n, c in candidate.channels.items()
    }
    if others:
        remarks.append(f"{_listing(others)} (another rate or length)")
    note = f"Left out unless named with {argument('channels')}: {', '.join(remarks[:_LISTED])}."
    notes = best.table.assumptions + ((note,) if remarks else ())
    return Selection(replace(best.table, assumptions=notes), best.clocks, channels)


def _shows_motion(column: Column) -> bool:
    unit = known_unit(column.unit)
    return bool(unit and unit.measures) or any(map(_MOTION_WORDS.fullmatch, words(column.name)))


def _reasons_to_leave_out(candidate: Selection) -> dict[str, str]:
    """Why each column is no channel; the reason is empty where its heading makes it plain."""
    clocks = {clock.column: clock for clock in candidate.clocks}
    columns = list(candidate.channels.values())
    any_motion = any(map(_shows_motion, columns))
    reasons = {}
    for at, (name, column) in enumerate(candidate.channels.items()):
        if column in clocks:
            reasons[name] = "" if clocks[column].named else "a counter or clock"
        elif candidate.table.unlabelled:
            continue
        elif is_headed_time(column):
            reasons[name] = "a time that does not rise steadily"
        elif _is_sparse(column) and not all(map(_is_sparse, columns)):
            reasons[name] = f"often not a number: {column.flaw}" if column.flaw else "mostly empty"
        elif any_motion and _is_housekeeping(column):
            reasons[name] = "not a motion"
        elif not candidate.table.only_channels and _is_magnitude(
            column, columns[max(at - 3, 0) : at]
        ):
            reasons[name] = "the magnitude of the three before it"
    return reasons


def _is_sparse(column: Column) -> bool:
    usable = is_number(column.values[:INSPECTED_ROWS])
    holes = np.sum(usable[:-1] & ~usable[1:])
    return bool(usable.mean() < 0.5 or holes > max(0.01 * len(usable), 10))


def _is_housekeeping(column: Column) -> bool:
    if _HOUSEKEEPING_UNITS.fullmatch(column.unit.lower()):
        return True
    found = words(leaf(column.name))
    return bool(found and _HOUSEKEEPING_WORDS.fullmatch(found[0])) and not (
        _shows_motion(column) or "chan" in found
    )


def _is_magnitude(column: Column, axes: list[Column]) -> bool:
    """Whether the column is √(x² + y² + z²), which rectifies a vibration and doubles its rate."""
    if len(axes) < 3:
        return False
    values = np.array([own.values[:INSPECTED_ROWS] for own in (*axes, column)], dtype=np.float64)
    values = values[:, is_number(values).all(axis=0)]
    if values.shape[1] < 10:
        return False
    misfit = np.linalg.norm(values[:3], axis=0) - values[3]
    return bool(np.abs(misfit).mean() < 0.05 * values[3].std())
