"""Delimited text from any oscilloscope, phone or logger, read as one kind of table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

from daq.errors import SourceError
from daq.formats.cells import Numbers
from daq.formats.decoding import HEAD_BYTES, decode, line_blocks
from daq.formats.labels import listed, names_time, stated_unit
from daq.formats.layout import Layout, find_layout
from daq.formats.rates import stated_rate
from daq.formats.rows import RowReader
from daq.formats.separators import split
from daq.formats.table import MAX_LINE_BYTES, Column, Table

# Tektronix puts its settings beside the first rows of numbers.
_SETTING_ROWS = 20
_SETTING_LINES = 500
_HEAD_BYTES = MAX_LINE_BYTES + 1
_IN_BRACKETS = re.compile(rb"^[(\[]([^()\[\]\n]*)[)\]],? *$", re.MULTILINE)
# Rigol writes these among the names, with their values among the units.
_RIGOL_SETTINGS = ("start", "increment")
# Xsens files give no units. Those of the MT series, unlike the DOT's, open with "//" lines.
_XSENS_UNITS = {"(free)?acc_[xyzenu]": "m/s²", "euler_[xyz]|roll|pitch|yaw": "deg"}
_XSENS_DOT_UNITS = {"sampletimefine": "µs", "gyr_[xyz]": "deg/s"}
_XSENS_MT_UNITS = {"sampletimefine": "0.1 ms", "gyr_[xyz]": "rad/s"}


def read(path: Path) -> list[Table]:
    """The table in a text file."""
    with path.open("rb") as stream:
        return [read_blocks(line_blocks(stream))]


def read_blocks(text: Iterator[bytes]) -> Table:
    """The table in text that comes as `line_blocks` gives it."""
    text = _without_brackets(text)
    head = next(text, b"")
    if len(head) < _HEAD_BYTES:
        head += next(text, b"")  # a last line with no line end comes apart from the rest
    lines = decode(head[:_HEAD_BYTES]).split("\n")
    if len(head) > _HEAD_BYTES:
        lines.pop()
    layout = find_layout(lines)
    *preamble, body = head.split(b"\n", layout.first_line)
    reader = RowReader(layout, layout.first_line + 1)
    reader.feed(body)
    reader.feed_all(text)
    if len(layout.fields) > max(len(reader), 32):
        raise SourceError(
            f"it has {len(layout.fields)} columns but only {len(reader)} rows. "
            "Save it with one row for each sample and one column for each channel."
        )

    settings = lines[: layout.first_line + _SETTING_ROWS][-_SETTING_LINES:]
    settings = [line for line in settings if re.search(r"[^\W\deE]", line)]
    rows = [split(line, layout.separator) for line in settings]
    above = lines[: layout.first_line][-_SETTING_LINES:]
    rate = stated_rate([*_under_headings(above), *settings], _decimal_mark(layout, lines))
    columns = tuple(c for c in reader.columns() if c.name.casefold() not in _RIGOL_SETTINGS)
    return Table(
        _with_xsens_units(_with_pulse(_with_listed(columns, rows), rows), lines[0]),
        rate,
        complete=reader.complete,
        assumptions=(*layout.assumptions, *_code_page(layout, preamble), *reader.assumptions),
    )


def _without_brackets(text: Iterator[bytes]) -> Iterator[bytes]:
    """For rows that were printed as tuples or lists, as MicroPython's loggers print them."""
    head = next(text, b"")
    opening = head[:HEAD_BYTES]
    enclosed = 2 * len(_IN_BRACKETS.findall(opening)) > opening.count(b"\n")
    for block in chain([head], text):
        yield _IN_BRACKETS.sub(rb"\1", block) if enclosed else block


def _decimal_mark(layout: Layout, lines: list[str]) -> str | None:
    """That of the samples, unless they are whole numbers."""
    marks = {own.notation.mark for own in layout.fields if isinstance(own.notation, Numbers)}
    rows = "".join(lines[layout.first_line : layout.first_line + _SETTING_ROWS])
    return next((mark for mark in sorted(marks) if mark in rows), None)


def _under_headings(lines: Sequence[str]) -> Iterator[str]:
    """Settings written as a name with its value below it, as Rigol's "Increment" is."""
    for pair in pairwise(lines):
        separator = next((mark for mark in "\t;," if mark in pair[0]), "\t")
        names, values = (split(line.lstrip("#% "), separator) for line in pair)
        for name, value in zip(names, values, strict=False):
            if not re.search(r"\d", name):
                yield f"{name.strip()}={value.strip()}"


def _with_pulse(columns: tuple[Column, ...], rows: list[list[str]]) -> tuple[Column, ...]:
    """Brüel & Kjær's PULSE writes the row's number, the axis and the signal below its settings."""
    settings = {row[0].strip(): row[1].strip() for row in rows if len(row) > 1}
    if "X-Axis unit:" not in settings or len(columns) < 3:
        return columns
    _, axis, signal, *others = columns
    unit = settings.get("SignalUnit:") or settings.get("AmplitudeUnit:", "")
    return (
        replace(axis, name="X-Axis", unit=settings["X-Axis unit:"]),
        replace(signal, name=settings.get("Signal:", ""), unit=stated_unit(unit)),
        *others,
    )


def _with_listed(columns: tuple[Column, ...], rows: list[list[str]]) -> tuple[Column, ...]:
    """Names and units that an oscilloscope lists among its settings, one for each trace."""
    units, names = listed(rows, "vertical units"), listed(rows, "source")
    if not units:
        return columns
    # Either one time column leads all traces, or each trace has its own.
    paired = len(columns) == 2 * len(units) and not any(c.name for c in columns)
    traces = list(columns[1::2] if paired else columns[1:])
    updated = []
    for column in columns:
        if column not in traces:
            if not column.name or names_time(column.name):
                column = replace(column, name=column.name or "Time", unit=column.unit or "s")
        elif len(units) in (1, len(traces)):
            at = traces.index(column)
            name = column.name or (names[at] if len(names) == len(traces) else "")
            column = replace(
                column, name=name, unit=column.unit or stated_unit(units[at % len(units)])
            )
        updated.append(column)
    return tuple(updated)


def _with_xsens_units(columns: tuple[Column, ...], first_line: str) -> tuple[Column, ...]:
    if not {"sampletimefine", "packetcounter"} & {column.name.lower() for column in columns}:
        return columns
    units = _XSENS_UNITS | (_XSENS_MT_UNITS if first_line.startswith("//") else _XSENS_DOT_UNITS)

    def unit_of(column: Column) -> str:
        matches = (u for name, u in units.items() if re.fullmatch(name, column.name.lower()))
        return column.unit or next(matches, "")

    return tuple(replace(column, unit=unit_of(column)) for column in columns)


def _code_page(layout: Layout, preamble: list[bytes]) -> list[str]:
    """A note if the names are in a code page that shows in them, since no file says which."""
    names = [own.name for own in layout.fields if not own.name.isascii()]
    guessed = [decode(line) for line in preamble if decode(line).encode() != line]
    if any(name in line for name in names for line in guessed):
        return ["The names are not in UTF-8, and are read as Windows-1252."]
    return []
