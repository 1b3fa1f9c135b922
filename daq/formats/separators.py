"""A line of text as cells, and which separator a file uses."""

import csv
import re
from collections.abc import Sequence

from daq.errors import SourceError
from daq.formats.cells import is_value

Row = list[str]
SPACES = " "
# "#DIV/0!" and "#N/A" are a spreadsheet's errors, and so cells of a row.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|!|```)")
_ONE_COLUMN = ";"
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_JUDGED_LINES = 12
_JUDGED_CELLS = 64


def cell_at(row: Row, index: int) -> str:
    """A cell's text, which is empty past the end of the row."""
    return row[index].strip() if index < len(row) else ""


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
