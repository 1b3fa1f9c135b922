"""NI's TDMS files, through npTDMS, which applies their scaling."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.formats.labels import SECONDS_PER, names_time, split_label, stated_unit, time_unit
from daq.formats.packets import with_pauses
from daq.formats.rates import stated_rate
from daq.formats.table import Column, Rate, Table, check_columns
from daq.formats.tdms_segments import Timing, segment_timings

_UNIX_EPOCH = np.datetime64("1970-01-01")


def read(path: Path) -> list[Table]:
    """One table for each group, length and rate. A name in several groups gets its group's."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)  # it would print what `complete` already says
    file = TdmsFile.read(path)
    channels = [(group, channel) for group in file.groups() for channel in group.channels()]
    check_columns(len(channels))
    uses = Counter(channel.name for _, channel in channels)
    clocked = {group.name for group, channel in channels if _is_clock(channel)}
    tables: dict[tuple[Any, ...], Table] = {}
    timings = segment_timings(path)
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
        own = [] if group.name in clocked else timings.get(channel.path, [])
        timing = Table(()) if group.name in clocked else _timing(properties)
        for piece in _pieces(replace(timing, columns=(column,)), own, properties):
            clock = piece.columns[0].values[:].tobytes() if piece.columns[1:] else piece.start_s
            key = (group.name, piece.rows, piece.rate, piece.run, clock)
            table = tables.setdefault(key, piece.with_columns(piece.columns[:-1]))
            tables[key] = table.with_columns((*table.columns, piece.columns[-1]))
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
        return Table((), stated_rate(f"{key}={value}" for key, value in properties.items()))
    per = SECONDS_PER[time_unit(str(properties.get("wf_xunit_string", ""))) or "s"]
    start = float(properties.get("wf_start_offset", 0)) * per
    if isinstance(time := properties.get("wf_start_time"), np.datetime64):
        start += float(_seconds(np.asarray(time)))
    return Table((), Rate(1 / (step * per)), start_s=start, only_channels=True)


def _pieces(table: Table, timings: list[Timing], properties: dict[str, Any]) -> Iterator[Table]:
    """A channel, or one run for each of its rates, with a time column where it pauses."""
    timed = [(row, _timing(properties | own)) for row, own in timings if row < table.rows]
    timed = [(row, own) for row, own in timed if own.only_channels]
    if len(timed) < 2:
        yield table
        return
    (column,), starts = table.columns, [0, *(row for row, _ in timed[1:])]
    spans = zip(starts, [*starts[1:], table.rows], (own for _, own in timed), strict=True)
    shots = [list(same) for _, same in groupby(spans, lambda span: f"{_hz(span[2]):.6g}")]
    note = "Its rate changes along the file, and each stretch at one rate is a run."
    for number, shot in enumerate(shots, 1):
        rows, first = slice(shot[0][0], shot[-1][1]), shot[0][2]
        piece = first.with_columns([replace(column, values=column.values[rows])])
        counts = np.array([stop - start for start, stop, _ in shot])
        piece = with_pauses(piece, np.array([own.start_s for *_, own in shot]), counts)
        yield replace(piece, run=f"part {number}").with_note(note) if shots[1:] else piece


def _hz(table: Table) -> float:
    return table.rate.hz if table.rate else 0.0


def _cut_to_match(tables: list[Table]) -> list[Table]:
    """A file that is cut off may have more of its first channels than of its last."""
    groups: dict[tuple[Any, ...], list[Table]] = {}
    for table in tables:
        groups.setdefault(
            (table.rate, table.start_s, table.run, table.columns[-1].label.partition(".")[0]), []
        ).append(table)
    note = "The file is cut off; it is read as far as all its channels go."
    cut = []
    for group in groups.values():
        rows = min(table.rows for table in group)
        columns = [replace(c, values=c.values[:rows]) for table in group for c in table.columns]
        cut.append(replace(group[0], columns=tuple(columns), complete=False, assumptions=(note,)))
    return cut
