"""LabVIEW measurement files: a text table in packets, each of which may have its own header."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from daq.errors import SourceError
from daq.formats.cells import ClockTimes, Numbers
from daq.formats.decoding import decode, line_blocks
from daq.formats.labels import split_label, stated_unit
from daq.formats.layout import Field, Layout
from daq.formats.limits import check_columns
from daq.formats.rows import RowReader
from daq.formats.settings import rate_of_step
from daq.formats.table import Column, Table

# Rows start with a number or a separator; every line of a header starts with a letter or a star.
_HEADER_LINE = re.compile(rb"\n((?!NaN|Inf)[A-Za-z*][^\n]*)")

Header = dict[str, list[str]]


@dataclass(frozen=True)
class _Packet:
    first_row: int
    start_s: float


def read(path: Path) -> list[Table]:
    """The table in an .lvm file, or one for each rate if its channels differ in rate."""
    header: Header = {}
    first: Header = {}
    reader, separator, packets = None, "\t", []
    with path.open("rb") as stream:
        for line, is_header, text in _sections(line_blocks(stream)):
            if is_header:
                if text.startswith(b"Separator"):
                    separator = "," if b"Comma" in text else "\t"
                key, *cells = decode(text).split(separator)
                header[key] = cells
                if key == "X_Value":
                    first = first or dict(header)
                    _check_same_channels(first, header, line)
                    if reader is None:
                        reader = RowReader(_layout(header, separator), line + 1)
                    packets.append(_Packet(len(reader), _start_s(header)))
            elif reader is not None:
                reader.line = line
                reader.feed(_with_points(text, separator))
    if reader is None or not len(reader):
        raise SourceError("it ends before its first row of numbers. Export the measurement again.")
    table = Table(reader.columns(), complete=reader.complete, assumptions=(*reader.assumptions,))
    if first.get("X_Columns", ["One"])[0] != "No":
        return [table]
    return _timed_by_header(table, first, packets)


def _sections(text: Iterator[bytes]) -> Iterator[tuple[int, bool, bytes]]:
    """(line number, whether it is a header line, text) for header lines and the rows between."""
    line = 1
    for block in text:
        for at, part in enumerate(_HEADER_LINE.split(b"\n" + block)):
            if at % 2:
                yield line, True, part
                line += 1
            elif part:
                rows = part[1:] + (b"" if block.endswith(part[1:]) else b"\n")
                yield line, False, rows
                line += rows.count(b"\n")


def _with_points(rows: bytes, separator: str) -> bytes:
    """Early versions do not declare their decimal mark, so every file is given points."""
    return rows.replace(b",", b".") if separator != "," else rows


def _check_same_channels(first: Header, header: Header, line: int) -> None:
    if header["X_Value"] != first["X_Value"]:
        raise SourceError(f"its channels change at line {line}. Split the file there.")


def _layout(header: Header, separator: str) -> Layout:
    if (axis := header.get("X_Dimension", ["Time"])[0]) not in ("Time", ""):
        raise SourceError(f"its axis is {axis}, not time. Export the time history.")
    labels = ["X_Value", *header["X_Value"]]
    check_columns(len(labels))
    units = dict(enumerate(header.get("Y_Unit_Label", []), start=1))
    fields = []
    for index, label in enumerate(labels):
        if label == "X_Value":
            if header.get("X_Columns", ["One"])[0] != "No":
                fields.append(Field(index, Numbers(), label, "s"))
        elif label and label != "Comment":
            name, unit = split_label(label)
            unit = stated_unit(units.get(index, "")) or unit
            fields.append(Field(index, Numbers(), name, unit, label))
    if not fields:
        raise SourceError("it names no channels. Export the measurement again.")
    return Layout(separator, 0, tuple(fields), fields[-1].index + 1, len(labels))


def _start_s(header: Header) -> float:
    day, time, offset = (next(iter(header.get(key, [])), "") for key in ("Date", "Time", "X0"))
    return ClockTimes().value(f"{day} {time}") + Numbers().value(offset.replace(",", ".") or "0")


def _timed_by_header(table: Table, header: Header, packets: list[_Packet]) -> list[Table]:
    steps = dict(enumerate(header.get("Delta_X", []), start=2))
    tables = []
    for step in dict.fromkeys(steps.get(column.number, "") for column in table.columns):
        columns = tuple(c for c in table.columns if steps.get(c.number, "") == step)
        rate, note = rate_of_step(step) if step else (None, "")
        start = None if math.isnan(packets[0].start_s) else packets[0].start_s
        timed = replace(table, columns=columns, rate_hz=rate, rate_note=note, start_s=start)
        if rate and len(packets) > 1:
            tables.append(_with_packet_times(timed, rate, packets))
        else:
            tables.append(replace(timed, only_channels=True))
    return tables


def _with_packet_times(table: Table, rate: float, packets: list[_Packet]) -> Table:
    """Add a time column if the packets do not follow on from each other."""
    counts = np.diff([packet.first_row for packet in packets] + [table.rows])
    starts = np.array([packet.start_s for packet in packets])
    pauses = np.diff(starts) - counts[:-1] / rate
    # Delta_X has six decimals, and its rounding adds up over a packet.
    pauses[~(pauses > 0.5 / rate + 5e-7 * counts[:-1])] = 0
    if not pauses.any():
        return replace(table, only_channels=True)
    delay = np.repeat(np.concatenate([[0], np.cumsum(pauses)]), counts)
    stamps = (table.start_s or 0) + np.arange(table.rows) / rate + delay
    return replace(table, columns=(Column("X_Value", stamps, 1, "s"), *table.columns))
