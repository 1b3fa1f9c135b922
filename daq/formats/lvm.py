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
from daq.formats.packets import with_pauses
from daq.formats.rates import either, rate_of_step
from daq.formats.rows import RowReader
from daq.formats.table import MAX_LINE_BYTES, Rate, Table, check_columns

# A header runs from one of the lines that can open it to the names of the columns.
_OPENING = re.compile(
    rb"\n(?=(?:LabVIEW Measurement|Channels|Notes|Test_\w+|UUT_\w+|X_Value|\*\*\*Start_Special)"
    rb"\W)"
)
_CLOSING = re.compile(rb"(?m)^(?:X_Value|\*\*\*End_Special)[^\n]*\n")

_STEP_ROUNDING_S = 5e-7
"""Delta_X has six decimals, and its rounding adds up over a packet."""

Header = dict[str, list[str]]


@dataclass(frozen=True)
class _Packet:
    first_row: int
    start_s: float


def read(path: Path) -> list[Table]:
    """The table in an .lvm file, or one for each rate if its channels differ in rate."""
    header: Header = {}
    first: Header = {}
    reader, separator, packets, line = None, "\t", [], 1
    with path.open("rb") as stream:
        for is_header, text in _sections(line_blocks(stream)):
            if is_header:
                separator = "," if b"\nSeparator,Comma" in text else separator
                cells = [own.split(separator) for own in decode(text).split("\n")]
                header |= {key: values for key, *values in cells}
                if cells[-2][0] == "X_Value":
                    first = first or dict(header)
                    _check_same_channels(first, header, line)
                    if reader is None:
                        reader = RowReader(_layout(header, separator), line)
                    packets.append(_Packet(len(reader), _start_s(header)))
            elif reader is not None:
                reader.line = line
                reader.feed(_with_points(text, separator))
            line += text.count(b"\n")
    if reader is None or not len(reader):
        raise SourceError("it ends before its first row of numbers. Export the measurement again.")
    table = Table(reader.columns(), complete=reader.complete, assumptions=(*reader.assumptions,))
    if first.get("X_Columns", ["One"])[0] != "No":
        counts = np.array_equal(np.diff(table.columns[0].values[:3]), [1, 1])
        return [replace(table, rate=_rate("1") if counts else None, shares_clock=True)]
    return _timed_by_header(table, first, packets)


def _sections(blocks: Iterator[bytes]) -> Iterator[tuple[bool, bytes]]:
    """(whether it is a header, text) for each whole header and the rows between them."""
    pending, in_header = b"", True
    for block in blocks:
        text, at = b"\n" + pending + block, 1
        while match := (_CLOSING.search(text, at) if in_header else _OPENING.search(text, at - 1)):
            yield in_header, text[at : match.end()]
            at, in_header = match.end(), not in_header
        pending = text[at:] if in_header else b""
        if len(pending) > MAX_LINE_BYTES:
            raise SourceError('its header never comes to the line "X_Value". Export it again.')
        if not in_header:
            yield False, text[at:]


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


def _rate(step: str) -> Rate:
    rate = rate_of_step(step)
    default = "that is also what LabVIEW writes for samples that were given no timing"
    return (
        Rate(1.0, either("The step is taken as 1 s (1 Hz)", default), True)
        if rate.hz == 1
        else rate
    )


def _timed_by_header(table: Table, header: Header, packets: list[_Packet]) -> list[Table]:
    steps = dict(enumerate(header.get("Delta_X", []), start=2))
    tables = []
    for step in dict.fromkeys(steps.get(column.number, "") for column in table.columns):
        columns = tuple(c for c in table.columns if steps.get(c.number, "") == step)
        rate = _rate(step) if step else None
        start = None if math.isnan(packets[0].start_s) else packets[0].start_s
        timed = replace(table, columns=columns, rate=rate, start_s=start)
        if rate and len(packets) > 1:
            counts = np.diff([packet.first_row for packet in packets] + [table.rows])
            starts = np.array([packet.start_s for packet in packets])
            tables.append(with_pauses(timed, starts, counts, _STEP_ROUNDING_S))
        else:
            tables.append(replace(timed, only_channels=True))
    return tables
