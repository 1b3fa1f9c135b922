"""Which of the lines above a table name its columns and give their units."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from daq.formats.cells import ClockTimes, is_value, notation_of
from daq.formats.labels import names_counter, names_time, split_label, time_unit, unit_in
from daq.formats.separators import SPACES, Row, cell_at, is_comment, split
from daq.units import known_unit

_NEAREST_LINES = 4
_DESCRIPTION_LINES = 60
_LABEL = re.compile(
    r"^\s*(headers?|columns|fields|labels?|names|format|variables)\s*[:=,;\t]\s*(?=\S+[\s,;]+\S)",
    re.IGNORECASE,
)


def find_headings(
    above: Sequence[str], separator: str, dense: list[int], body: Sequence[Row]
) -> tuple[Row, Row]:
    """The row of names and the row of units, each empty if there is none.

    `dense` are the columns that hold numbers, and `body` the table's first rows.
    """
    lines = [line for line in above if re.search(r"\w", line)][-_DESCRIPTION_LINES:]
    rows = [_heading_cells(line, separator, body) for line in lines]
    cells = [[cell_at(row, index) for index in dense] for row in rows]
    named = [_are_names(own, len(row) > max(dense)) for own, row in zip(cells, rows, strict=True)]
    # Loggers describe each channel in further rows, between its name and unit and its samples.
    for at in reversed(range(1, len(lines))):
        timed = any(map(_heads_time, cells[at - 1])) or any(map(time_unit, cells[at]))
        if _are_units(cells[at]) and named[at - 1] and timed and len(rows[at]) > max(dense) > 0:
            return _with_groups(rows[at - 1], lines[: at - 1], separator), rows[at]
        if named[at] and any(map(_heads_time, cells[at])):
            break
    # Among comments, prose may have as many words as the table has columns.
    for at in reversed(range(len(lines))):
        if not is_comment(lines[at]):
            break
        if named[at] and any(time_unit(split_label(cell)[1]) for cell in cells[at]):
            return rows[at], []
    units: Row = []
    for at in reversed(range(len(lines))[-_NEAREST_LINES:]):
        if not units and _are_units(cells[at]):
            units = rows[at]
        elif named[at]:
            return _with_groups(rows[at], lines[:at], separator), units
    # Names such as "Second,Volt" or "ms,A" that pass for units, with no names above them.
    return units, [cell if _is_unit(cell) else "" for cell in units]


def _is_unit(cell: str) -> bool:
    """Thus "m/s" is one, but "t/s" is a name with its unit."""
    above, slash, _ = cell.strip("()[]{} ").partition("/")
    quotient = known_unit(above) or above in ("1", "rev", "pC", "kg", "Nm")
    return unit_in(cell) is not None and bool(not slash or quotient)


def _are_units(cells: list[str]) -> bool:
    known = [_is_unit(cell) for cell in cells if cell]
    # Lone letters are names more often than tesla, ampere or kelvin.
    letters = [cell for cell in cells if re.fullmatch("[^sgmVN]", cell) and cell.isalpha()]
    return any(map(unit_in, cells)) and 2 * (sum(known) - len(letters)) > len(known)


def _are_names(cells: list[str], wide_enough: bool) -> bool:
    """Whether a row names the columns. An index or an added column may have gone without."""
    if not any(cells) or _is_setting(cells):
        return False
    mostly = 3 * sum(map(bool, cells)) >= 2 * len(cells)
    return (wide_enough and all(cells[1:])) or (mostly and names_time(split_label(cells[0])[0]))


def _is_setting(cells: list[str]) -> bool:
    if re.search(r"[:=]\s*(\S*\d|$)", cells[0]) and not re.search(r"[(\[]", cells[0]):
        return True
    if len(cells) == 1 and len(re.findall("[,;]", cells[0])) > 1:
        return True
    numbers = [cell for cell in cells if is_value(cell)]
    return any(not cell.isdigit() or len(cell) > 2 for cell in numbers) and len(cells) <= 2


def _heading_cells(line: str, separator: str, body: Sequence[Row]) -> Row:
    """A line's cells, each above the column that it would name."""
    text = line.lstrip("#%/! ") if is_comment(line) else line
    text = _LABEL.sub("", text if separator == ";" else text.removeprefix(";"))
    width = max(len(row) - (not row[-1].strip()) for row in body if row)
    row = [cell.strip() for cell in split(text, separator)]
    if separator == SPACES and (len(row) != width or text.count(",") == width - 1 > 0):
        # Names hold spaces too: try commas and wider gaps, then keep each unit with its name.
        patterns = (r"\s*,\s*", r"\s{2,}|\t", r"\s+(?![\s(\[])", r"(?<=[)\]])\s+")
        splits = [re.split(pattern, text.strip().replace('"', "")) for pattern in patterns]
        row = next((cells for cells in splits if len(cells) == width), [])
        row = row or next((cells for cells in splits if _lacks_first(cells, body, width)), [])
    if len(row) > width > 1 and row[width] and _heads_time(row[1]) and not _heads_time(row[0]):
        return row[1:] if _rises(body, 0) and not _rises(body, 1) else row
    if row[1:] and isinstance(notation_of(row[:1], None), ClockTimes):
        return ["time", *row[1:]]  # a terminal stamps every line, the names too
    return ["", *row] if _lacks_first(row, body, width) else row


def _lacks_first(names: Row, body: Sequence[Row], width: int) -> bool:
    """Whether the first column has no heading: it labels the rows, or is a time stamp's date."""
    if len(names) != width - 1 or not all(names) or not names:
        return False
    first = [cell_at(row, 0) for row in body]
    counts = all(map(str.isdigit, first)) and all(int(b) == int(a) + 1 for a, b in pairwise(first))
    if _heads_time(names[0]):
        stamps = isinstance(notation_of([cell_at(row, 1) for row in body], None), ClockTimes)
        return (stamps or _rises(body, 1)) and (counts or notation_of(first, None) is None)
    stamped = isinstance(notation_of(first, None), ClockTimes)
    return (counts and not names_counter(names[0])) or stamped


def _rises(body: Sequence[Row], index: int) -> bool:
    cells = [cell_at(row, index) for row in body]
    notation = notation_of(cells, None)
    return notation is not None and bool((np.diff(notation.parse(cells)) > 0).all())


def _heads_time(cell: str) -> bool:
    return names_time(split_label(cell)[0]) and not re.search(r"[:=]", cell)


def _with_groups(row: Row, above: list[str], separator: str) -> Row:
    """Tell repeated names apart by the row above, as in "roof" over "x, y, z"."""
    if not above or len(set(filter(None, row))) == len(list(filter(None, row))):
        return row
    groups, group, named = split(above[-1], separator), "", []
    if sum(bool(cell.strip()) for cell in groups) < 2 or len(groups) > len(row):
        return row
    for index, label in enumerate(row):
        group = cell_at(groups, index) or group
        named.append(f"{group}.{label}" if group and label and row.count(label) > 1 else label)
    return named
