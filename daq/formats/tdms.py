"""NI's TDMS files, through npTDMS, which applies their scaling."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.formats.labels import (
    SECONDS_PER,
    names_time,
    split_label,
    stated_rate,
    stated_unit,
    time_unit,
)
from daq.formats.table import Column, Table, check_columns

_UNIX_EPOCH = np.datetime64("1970-01-01")


def read(path: Path) -> list[Table]:
    """One table for each length and rate. A name that several groups use gets its group's."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)  # it would print what `complete` already says
    file = TdmsFile.read(path)
    channels = [(group, channel) for group in file.groups() for channel in group.channels()]
    check_columns(len(channels))
    uses = Counter(channel.name for _, channel in channels)
    clocked = {group.name for group, channel in channels if _is_clock(channel)}
    tables: dict[tuple[Any, ...], Table] = {}
    for number, (group, channel) in enumerate(channels, start=1):
        if len(channel) == 0 or channel.dtype.kind not in "iufM":
            continue
        properties = {**file.properties, **group.properties, **channel.properties}
        name, unit = split_label(channel.name)
        unit = stated_unit(str(properties.get("unit_string", ""))) or unit
        values = channel[:]
        if values.dtype.kind == "M":
            values, unit = _seconds(values), "s"
        if uses[channel.name] > 1:
            name = f"{group.name}.{name}"
        column = Column(name, values, number, unit, f"{group.name}.{channel.name}")
        own_clock = group.name in clocked
        timing = Table(()) if own_clock else _timing(properties)
        key = (len(values), timing.rate_hz, timing.start_s, own_clock and group.name)
        table = tables.setdefault(key, timing)
        tables[key] = replace(table, columns=(*table.columns, column))
    if not file.file_status.incomplete_final_segment:
        return list(tables.values())
    return _cut_to_match(list(tables.values()))


def _is_clock(channel: Any) -> bool:
    return bool(channel.dtype.kind == "M" or names_time(channel.name)) and (
        channel.properties.get("wf_increment", 1) == 1
    )


def _seconds(times: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray((times - _UNIX_EPOCH) / np.timedelta64(1, "s"))


def _timing(properties: dict[str, Any]) -> Table:
    step = float(properties.get("wf_increment", 1))
    # A step of 1 is what LabVIEW writes for a waveform that was never given one.
    if step == 1 or not step > 0:
        return Table((), *stated_rate(f"{key}={value}" for key, value in properties.items()))
    per = SECONDS_PER[time_unit(str(properties.get("wf_xunit_string", ""))) or "s"]
    start = float(properties.get("wf_start_offset", 0)) * per
    if isinstance(time := properties.get("wf_start_time"), np.datetime64):
        start += float(_seconds(np.asarray(time)))
    return Table((), 1 / (step * per), start_s=start, only_channels=True)


def _cut_to_match(tables: list[Table]) -> list[Table]:
    """A file that is cut off may have more of its first channels than of its last."""
    groups: dict[tuple[float | None, float | None], list[Table]] = {}
    for table in tables:
        groups.setdefault((table.rate_hz, table.start_s), []).append(table)
    note = "The file is cut off; it is read as far as all its channels go."
    cut = []
    for group in groups.values():
        rows = min(table.rows for table in group)
        columns = [replace(c, values=c.values[:rows]) for table in group for c in table.columns]
        cut.append(replace(group[0], columns=tuple(columns), complete=False, assumptions=(note,)))
    return cut
