"""How a text file's table is laid out: its separator, preamble, names, units and rows."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

from daq.errors import SourceError
from daq.formats.cells import MISSING, Notation, Numbers, Words, decimal_mark, is_value, notation_of
from daq.formats.headings import find_headings
from daq.formats.labels import names_time, split_label, stated_unit
from daq.formats.separators import SPACES, Row, cell_at, find_separator, is_comment, split
from daq.formats.table import check_columns

_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 100_000
_PREAMBLE_LINES = 5000
_OPENING_ROWS = 20


@dataclass(frozen=True)
class Field:
    """A column of numbers or times in a text file."""

    index: int
    notation: Notation
    name: str = ""
    unit: str = ""
    label: str = ""


@dataclass(frozen=True)
class Layout:
    """How to read the rows of a text file."""

    separator: str
    first_line: int
    """The index of the first row of numbers."""
    fields: tuple[Field, ...]
    least_cells: int
    """A row with fewer cells was cut short."""
    most_cells: int
    """A row with numbers beyond these is two rows run together."""
    assumptions: tuple[str, ...] = ()


def find_layout(lines: Sequence[str], separator: str | None = None) -> Layout:
    """The layout of a file that starts with these lines."""
    sample = _body_sample(lines)
    separator = separator or find_separator(sample, lines[:50])
    rows = [split(line, separator) for line in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    check_columns(width)
    mark = decimal_mark([cell for row in rows for cell in row[:64]])
    notations = {
        index: notation
        for index in range(width)
        if (notation := notation_of([cell_at(row, index) for row in rows], mark))
    }
    if len(notations) <= (width // 4 if separator == SPACES else 0):
        raise SourceError(
            f'it holds no table of numbers: a typical line is "{sample[-1].strip()[:40]}". '
            "Save it with one row for each sample and plain numbers in the cells."
        )
    filled = {i: sum(_holds(row, i, n) for row in rows) for i, n in notations.items()}
    dense = {i: n for i, n in notations.items() if filled[i] >= 0.9 * max(filled.values())}
    first = _first_data_line(lines, separator, dense)

    # The first rows show more of the notation, and a column that ends early.
    opening = [split(line, separator) for line in lines[first : first + _OPENING_ROWS]]
    whole = [row for row in opening if len(row) > max(dense) and _holds(row, *min(dense.items()))]
    labels, units = find_headings(lines[:first], separator, list(dense), whole or rows)
    fields = []
    for index in range(max(width, min(len(labels), len(opening[0])), min(map(len, opening)))):
        cells = [cell_at(row, index) for row in opening + rows]
        notation = None
        starts = len(opening) == _OPENING_ROWS and all(map(is_value, cells[:_OPENING_ROWS]))
        if index in notations or cell_at(labels, index) or starts:
            empty = Numbers(mark or ".") if all(map(MISSING.fullmatch, cells)) else None
            notation = notation_of(cells, mark) or notations.get(index) or empty
        if notation := notation or _as_words(cells[len(opening) :], cells):
            fields.append(_field(index, notation, cell_at(labels, index), cell_at(units, index)))
    most = max(width, fields[-1].index + 1)
    doubts = _doubts([own.notation for own in fields])
    return Layout(separator, first, tuple(fields), max(dense) + 1, most, doubts)


def _as_words(later: list[str], cells: list[str]) -> Words | None:
    """For a column in which a few words recur."""
    return Words() if all(later) and 1 < len(set(cells)) <= len(cells) // 2 else None


def _body_sample(lines: Sequence[str]) -> list[str]:
    """Lines from the later half, which is past any preamble."""
    stride = max(len(lines) // (8 * _SAMPLE_LINES), 1)
    for candidates in (lines[::stride], lines):
        body = [line for line in candidates if re.search(r"\d", line) and not is_comment(line)]
        if len(body) >= _SAMPLE_LINES:
            break
    if not body:
        what = "holds no rows of numbers" if any(map(str.strip, lines)) else "is empty"
        raise SourceError(f"it {what}. Export the measurement again.")
    # In a short file the settings may outnumber the rows, but they are mostly letters.
    numeric = [line for line in body if not re.match(r"\W*[^\W\d]{2}", line)]
    body = numeric if len(body) < _SAMPLE_LINES and len(numeric) > 1 else body
    later = body[len(body) // 2 :]
    count = min(_SAMPLE_LINES, max(_SAMPLE_CHARACTERS // len(later[0]), 3))
    return later[:: max(len(later) // count, 1)]


def _doubts(notations: list[Notation]) -> tuple[str, ...]:
    """How a number such as "1,234" is read, where nothing in the file settles it."""
    for notation in notations:
        if isinstance(notation, Numbers) and notation.doubtful:
            cell = notation.doubtful
            return (f'Numbers like "{cell}" are read as {notation.value(cell):g}.',)
    return ()


def _holds(row: Row, index: int, notation: Notation) -> bool:
    return not math.isnan(notation.value(cell_at(row, index)))


def _first_data_line(lines: Sequence[str], separator: str, dense: dict[int, Notation]) -> int:
    def cells(at: int) -> list[str]:
        row = split(lines[at], separator)
        return [cell_at(row, index) for index in dense]

    def is_full(at: int) -> bool:
        row = split(lines[at], separator)
        return all(_holds(row, index, notation) for index, notation in dense.items())

    def is_heading(at: int) -> bool:
        return not any(is_value(cell) or MISSING.fullmatch(cell) for cell in cells(at))

    filled = (at for at, line in enumerate(lines) if line.strip(" \t,;"))
    uncommented = (at for at in filled if not is_comment(lines[at]))
    used = list(islice(uncommented, _PREAMBLE_LINES))
    for place, at in enumerate(used):
        if not is_full(at):
            continue
        ahead = used[place : place + 10]
        # Numbers in a preamble, such as a count of rows, come before the names.
        early = len(dense) > 1 and any(map(is_heading, ahead[1:3]))
        if early and not any(map(is_heading, used[:place])):
            continue
        if len(ahead) > 1 and _are_ordinals(cells(at)) and not _are_whole(cells(ahead[1])):
            continue
        if 2 * sum(map(is_full, ahead)) >= len(ahead) or len(ahead) < 10:
            while place and _is_damaged_row(cells(used[place - 1])):
                place -= 1
            return used[place]
    raise SourceError("it has no run of complete rows of numbers. Export the measurement again.")


def _are_whole(cells: list[str]) -> bool:
    return all(cell.lstrip("-").isdigit() for cell in cells)


def _are_ordinals(cells: list[str]) -> bool:
    """Whether the cells are the headings 0, 1, 2... or 1, 2, 3... that unnamed columns get."""
    return len(cells) > 1 and any(
        cells == [str(first + n) for n in range(len(cells))] for first in (0, 1)
    )


def _are_channel_numbers(cells: list[str]) -> bool:
    return all(re.fullmatch(r"[1-9]\d{0,2}", cell) for cell in cells)


def _is_damaged_row(cells: list[str]) -> bool:
    """Whether a row above the first complete one is data too, and so no heading."""
    values = [cell for cell in cells if is_value(cell)]
    if values == cells:
        return not _are_ordinals(cells)
    missing = [cell for cell in cells if MISSING.fullmatch(cell)]
    if len(values) + len(missing) == len(cells):
        return any(cells) and not _are_ordinals(values) and not cells[0].startswith("--")
    return 2 * len(values) > len(cells) and not _are_channel_numbers(values)


def _field(index: int, notation: Notation, label: str, unit_cell: str) -> Field:
    name, unit = split_label(label)
    unit = stated_unit(unit_cell) or unit
    if isinstance(notation, Words):
        return Field(index, notation, name, label=label)
    if isinstance(notation, Numbers):
        notation = replace(notation, minutes=names_time(name))
        return Field(
            index, notation, name or notation.prefix, unit or stated_unit(notation.suffix), label
        )
    return Field(index, notation, name, "s", label)
