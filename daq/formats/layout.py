"""How a text file's table is laid out: its separator, preamble, names, units and rows."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from daq.errors import SourceError
from daq.formats.cells import MISSING, Notation, Numbers, decimal_mark, is_value, notation_of
from daq.formats.labels import names_time, split_label, stated_unit, unit_in
from daq.formats.table import check_columns

_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 100_000
_PREAMBLE_LINES = 5000
_OPENING_ROWS = 20
_HEADING_DEPTH = 4

Row = list[str]
SPACES = " "
# "#DIV/0!" and "#N/A" are a spreadsheet's errors, and so cells of a row.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|!|```)")
_ONE_COLUMN = ";"
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_JUDGED_LINES = 12
_JUDGED_CELLS = 64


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
        if (notation := notation_of([_cell(row, index) for row in rows], mark))
    }
    if len(notations) <= (width // 4 if separator == SPACES else 0):
        raise SourceError(
            f'it holds no table of numbers: a typical line is "{sample[-1].strip()[:40]}". '
            "Save it with one row for each sample and plain numbers in the cells."
        )
    filled = {i: sum(_holds(row, i, n) for row in rows) for i, n in notations.items()}
    dense = {i: n for i, n in notations.items() if filled[i] >= 0.9 * max(filled.values())}
    first = _first_data_line(lines, separator, dense)
    labels, units = _headings(lines[:first], separator, list(dense), width)

    # The first rows show more of the notation, and a named column that ends early.
    opening = [split(line, separator) for line in lines[first : first + _OPENING_ROWS]]
    fields = []
    for index in range(max(width, min(len(labels), len(opening[0])))):
        cells = [_cell(row, index) for row in opening + rows]
        if index in notations or _cell(labels, index):
            empty = Numbers(mark or ".") if all(map(MISSING.fullmatch, cells)) else None
            if notation := notation_of(cells, mark) or notations.get(index) or empty:
                fields.append(_field(index, notation, _cell(labels, index), _cell(units, index)))
    most = max(width, fields[-1].index + 1)
    doubts = _doubts([own.notation for own in fields])
    return Layout(separator, first, tuple(fields), max(dense) + 1, most, doubts)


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


def _cell(row: Row, index: int) -> str:
    return row[index].strip() if index < len(row) else ""


def _holds(row: Row, index: int, notation: Notation) -> bool:
    return not math.isnan(notation.value(_cell(row, index)))


def _first_data_line(lines: Sequence[str], separator: str, dense: dict[int, Notation]) -> int:
    def cells(at: int) -> list[str]:
        row = split(lines[at], separator)
        return [_cell(row, index) for index in dense]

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


def _headings(
    above: Sequence[str], separator: str, dense: list[int], width: int
) -> tuple[Row, Row]:
    """The row of names and the row of units, each empty if there is none."""
    units: Row = []
    nearest = [line for line in above if re.search(r"\w", line)][-_HEADING_DEPTH:]
    for line in reversed(nearest):
        row = _heading_cells(line, separator, width)
        cells = [_cell(row, index) for index in dense]
        known = [unit_in(cell) is not None for cell in cells if cell]
        if not units and any(map(unit_in, cells)) and _are_units(cells, known):
            units = row
        elif _are_names(cells, len(row) > max(dense)):
            return (_with_groups(row, nearest, line, separator), units)
    # Names such as "Second,Volt" or "ms,A" that pass for units, with no names above them.
    return ([cell if unit_in(cell) is not None else "" for cell in units], units)


def _are_units(cells: list[str], known: list[bool]) -> bool:
    # Lone letters are names more often than tesla, ampere or kelvin.
    letters = [cell for cell in cells if re.fullmatch("[^sgmVN]", cell) and cell.isalpha()]
    return 2 * (sum(known) - len(letters)) > len(known)


def _are_names(cells: list[str], wide_enough: bool) -> bool:
    """Whether a row names the columns. An index or an added column may have gone without."""
    if not any(cells) or _is_setting(cells):
        return False
    mostly = 3 * sum(map(bool, cells)) >= 2 * len(cells)
    return (wide_enough and all(cells[1:])) or (mostly and names_time(split_label(cells[0])[0]))


def _is_setting(cells: list[str]) -> bool:
    if re.search(r"[:=]\s*(\S*\d|$)", cells[0]) and not re.search(r"[(\[]", cells[0]):
        return True
    numbers = [cell for cell in cells if is_value(cell)]
    return any(not cell.isdigit() or len(cell) > 2 for cell in numbers) and len(cells) <= 2


def _heading_cells(line: str, separator: str, width: int) -> Row:
    text = line.lstrip("#%/! ") if is_comment(line) else line
    text = text if separator == ";" else text.removeprefix(";")
    row = split(text, separator)
    if separator == SPACES and (len(row) != width or text.count(",") == width - 1 > 0):
        # Names hold spaces too: try commas and wider gaps, then keep each unit with its name.
        for pattern in (r"\s*,\s*", r"\s{2,}|\t", r"\s+(?![\s(\[])", r"(?<=[)\]])\s+"):
            if len(cells := re.split(pattern, text.strip())) == width:
                return cells
        return []
    return [cell.strip() for cell in row]


def _with_groups(row: Row, nearest: list[str], line: str, separator: str) -> Row:
    """Tell repeated names apart by the row above, as in "roof" over "x, y, z"."""
    place = nearest.index(line)
    if place == 0 or len(set(filter(None, row))) == len(list(filter(None, row))):
        return row
    groups, group, named = split(nearest[place - 1], separator), "", []
    if sum(bool(cell.strip()) for cell in groups) < 2 or len(groups) > len(row):
        return row
    for index, label in enumerate(row):
        group = _cell(groups, index) or group
        named.append(f"{group}.{label}" if group and row.count(label) > 1 else label)
    return named


def _field(index: int, notation: Notation, label: str, unit_cell: str) -> Field:
    name, unit = split_label(label)
    unit = stated_unit(unit_cell) or unit
    if isinstance(notation, Numbers):
        return Field(
            index, notation, name or notation.prefix, unit or stated_unit(notation.suffix), label
        )
    return Field(index, notation, name, "s", label)


def is_comment(line: str) -> bool:
    """Whether a line is marked as no row of the table."""
    return _COMMENT.match(line) is not None


def split(line: str, separator: str) -> list[str]:
    """A line's cells, unquoted. `SPACES` stands for any run of blanks."""
    # The Arduino serial monitor writes "12:00:01.250 -> " before each line.
    line = line.replace(" -> ", separator, 1)
    if '"' not in line:
        return line.split() if separator == SPACES else line.split(separator)
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def find_separator(sample: Sequence[str], above: Sequence[str]) -> str:
    """The separator that leaves most digits inside numbers.

    `sample` holds lines from the body of the file, `above` its first lines.
    """
    judged = sample[:: max(len(sample) // _JUDGED_LINES, 1)]

    def digits_read(separator: str) -> int:
        cells = (cell for line in judged for cell in split(line, separator) if cell)
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_value(cell))

    if max(map(len, judged)) > _JUDGED_CELLS * 20:
        judged = [line[: _JUDGED_CELLS * 20] for line in judged]
    scores = {separator: digits_read(separator) for separator in _SEPARATORS}
    present = [s for s in _SEPARATORS if 2 * sum(s in line for line in judged) > len(judged)]
    best = max([*present, _ONE_COLUMN], key=scores.__getitem__)
    if best == "," and _commas_may_be_decimal(sample):
        return _settle_commas(sample, above)
    return best


def _commas_may_be_decimal(sample: Sequence[str]) -> bool:
    pairs = re.compile(r"-?(0|[1-9]\d*),\d+([eE][-+]?\d+)?(,-?(0|[1-9]\d*),\d+([eE][-+]?\d+)?)*")
    rows = [line.strip() for line in sample if "," in line and re.match(r"\s*-?\d", line)]
    return bool(rows) and all(map(pairs.fullmatch, rows))


def _settle_commas(sample: Sequence[str], above: Sequence[str]) -> str:
    """Tell "12,5" from two whole numbers: only a fraction has leading zeros, or follows "-0"."""
    width = sample[len(sample) // 2].count(",") + 1
    headings = [line for line in above if re.search(r"[^\W\deE]", line)]
    if headings and len(split(headings[-1], ",")) == width:
        return ","
    if not any(re.search(r"(^|,)-0,|,0\d", line.strip()) for line in sample):
        return ","
    if width <= 2:
        return _ONE_COLUMN
    raise SourceError(
        f'commas seem to mark both its decimals and its columns, as in "{sample[0][:40]}". '
        "Save it with semicolons or tabs between the columns."
    )
