"""Blocks of text to columns of numbers: by Arrow where a block is clean, else line by line."""

import math
import re
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.formats.cells import MISSING, Numbers, Words, is_value
from daq.formats.decoding import decode
from daq.formats.layout import Layout
from daq.formats.separators import SPACES, is_comment, split
from daq.formats.spool import Spool
from daq.formats.table import Column, is_number

# Below this, loading Arrow takes longer than it saves.
ARROW_BYTES = 1 << 18
_HALVED_BYTES = 1 << 19
_RECENT_BYTES = 8192
_PARSERS = 2

Batch = list[NDArray[np.float64]]


@dataclass
class RowReader:
    """Collects the rows of one file. A cell that is no number becomes NaN, and is remembered."""

    layout: Layout
    line: int
    """The number of the next line, from 1."""
    assumptions: list[str] = field(default_factory=list)
    complete: bool = True

    def __post_init__(self) -> None:
        self._spool = Spool(len(self.layout.fields))
        self._flaws = [""] * len(self.layout.fields)
        self._recent = b""
        self._blank_line = 0

    def __len__(self) -> int:
        return len(self._spool)

    def feed(self, block: bytes) -> None:
        """Read whole lines. Only the file's last may lack its line end."""
        self._take(block, self._by_arrow(block))

    def feed_all(self, blocks: Iterable[bytes]) -> None:
        """As `feed` for each block, with Arrow at work on the next ones meanwhile."""
        ahead: deque[tuple[bytes, Future[Batch | None]]] = deque()
        with ThreadPoolExecutor(_PARSERS) as parsers:
            for block in blocks:
                ahead.append((block, parsers.submit(self._by_arrow, block)))
                if len(ahead) > _PARSERS:
                    oldest, parsed = ahead.popleft()
                    self._take(oldest, parsed.result())
            for block, parsed in ahead:
                self._take(block, parsed.result())

    def _take(self, block: bytes, batch: Batch | None) -> None:
        if block and not block.endswith(b"\n"):
            whole, end, last = block.rpartition(b"\n")
            self.feed(whole + end)
            if self._is_cut_off(decode(last)):
                self.complete = False
                self.assumptions.append(f"The last line ({self.line}) is cut off and left out.")
                return
            block = last + b"\n"
        middle = block.find(b"\n", len(block) // 2) + 1
        if batch is None and middle < len(block) > _HALVED_BYTES:
            # One bad cell should not send megabytes down the slow path.
            self.feed(block[:middle])
            self.feed(block[middle:])
        elif block:
            self._spool.append(self._by_line(block) if batch is None else batch)
            self.line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            self._recent = (self._recent + block[-_RECENT_BYTES:])[-_RECENT_BYTES:]

    def columns(self) -> tuple[Column, ...]:
        """Everything read so far."""
        return tuple(
            Column(
                own.name,
                values,
                own.index + 1,
                own.unit,
                own.label,
                flaw,
                texts=own.notation.texts if isinstance(own.notation, Words) else None,
            )
            for own, values, flaw in zip(
                self.layout.fields, self._spool.columns(), self._flaws, strict=True
            )
        )

    def _by_arrow(self, block: bytes) -> Batch | None:
        """The block's columns, or None if anything in it needs reading line by line."""
        if len(block) < ARROW_BYTES or not block.endswith(b"\n"):
            return None
        import pyarrow as pa
        from pyarrow import csv

        fields, separator = self.layout.fields, self.layout.separator
        numbers = {f.index: f.notation for f in fields if isinstance(f.notation, Numbers)}
        marks = {notation.mark for notation in numbers.values()}
        if len(marks) != 1 or not all(notation.bare for notation in numbers.values()):
            return None
        if separator == SPACES:
            block = _single_spaced(block)
        width = len(split(decode(block[: block.index(b"\n")]), separator))
        if not fields[-1].index < width <= self.layout.most_cells:
            return None
        kinds = {str(f.index): pa.float64() if f.index in numbers else pa.string() for f in fields}
        try:
            table = csv.read_csv(
                pa.py_buffer(block),
                csv.ReadOptions(
                    column_names=[str(index) for index in range(width)],
                    use_threads=False,
                    block_size=len(block) + 1,
                ),
                csv.ParseOptions(delimiter=separator, ignore_empty_lines=len(fields) > 1),
                csv.ConvertOptions(
                    column_types=kinds,
                    null_values=[""],
                    include_columns=list(kinds),
                    decimal_point=marks.pop(),
                ),
            )
        except pa.ArrowInvalid:
            return None
        if any(cells.num_chunks != 1 for cells in table.columns):
            return None
        batch = [
            _floats(cells.chunk(0))
            if own.index in numbers
            else own.notation.parse(cells.to_pylist())
            for own, cells in zip(fields, table.columns, strict=True)
        ]
        if all(values.min() > -1e37 and values.max() < 1e37 for values in batch):
            return batch
        usable = np.array([is_number(values) for values in batch])
        explained = usable.all(axis=1) | np.array(self._flaws, dtype=bool)
        return batch if explained.all() and usable.any(axis=0).all() else None

    def _by_line(self, block: bytes) -> Batch:
        layout = self.layout
        lines = decode(block).split("\n")[:-1]
        kept = [at for at, line in enumerate(lines) if self._is_row(line, self.line + at)]
        rows = [split(lines[at], layout.separator) for at in kept]
        garbled = {
            place
            for place, row in enumerate(rows)
            if len(row) != layout.most_cells
            and self._is_garbled(row, rows[max(place - 2, 0) : place + 3])
        }
        for place in garbled:
            rows[place] = []
        batch = []
        for at, own in enumerate(layout.fields):
            cells = [row[own.index] if own.index < len(row) else "" for row in rows]
            batch.append(own.notation.parse(cells))
            flawed = np.flatnonzero(~is_number(batch[-1]))
            if flawed.size and not self._flaws[at]:
                place = int(flawed[0])
                text = (lines[kept[place]] if place in garbled else cells[place]).strip()
                shown = "".join(c if c.isprintable() else " " for c in text[:40])
                what = f'"{shown}"' if text else "an empty cell"
                self._flaws[at] = f"line {self.line + kept[place]} has {what}"
        return batch

    def _is_row(self, line: str, number: int) -> bool:
        text = line.strip(' \t,;|"')
        if not text:
            self._blank_line = self._blank_line or number
            return False
        if is_comment(text):
            return False
        # In a lone column, a blank line cannot be told from a missing value.
        if self._blank_line and len(self.layout.fields) == 1 and not self.assumptions:
            self.assumptions.append(
                f"Blank lines (the first is line {self._blank_line}) are not counted as samples."
            )
        return True

    def _is_garbled(self, row: list[str], around: list[list[str]]) -> bool:
        layout = self.layout
        # Three short rows together are where the columns on the right have ended.
        short = len(row) < layout.least_cells and sum(len(own) == len(row) for own in around) < 3
        return short or any(map(is_value, row[layout.most_cells :]))

    def _is_cut_off(self, line: str) -> bool:
        """Whether a last line with no line end is shorter than the lines before it."""
        row = split(line, self.layout.separator)
        last = [own for own in self.layout.fields if not isinstance(own.notation, Words)][-1]
        before = [
            cells[last.index].strip()
            for text in decode(self._recent).split("\n")[1:]
            if len(cells := split(text, self.layout.separator)) > last.index
        ]
        if not re.match(r'[\s",;]*[-+.\d]', line) or len(row) > last.index + 1:
            return False
        if len(row) <= last.index:
            return len(row) < self.layout.least_cells
        cell = row[last.index].strip()
        if not cell and before[-1:] == [""]:
            return False
        if math.isnan(last.notation.value(cell)):
            return cell in ("", "-") or not MISSING.fullmatch(cell)
        return len(before) > 5 and _precision(cell) < min(map(_precision, before))


def _precision(cell: str) -> tuple[bool, int]:
    """Whether a number has a decimal mark, and how many characters follow it or its sign."""
    _, mark, rest = cell.lstrip("+-").replace(",", ".").rpartition(".")
    return bool(mark), len(rest)


def _single_spaced(block: bytes) -> bytes:
    text = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    blank = text == ord(" ")
    follows_gap = np.concatenate([[True], blank[:-1] | (text[:-1] == ord("\n"))])
    return bytes(text[~(blank & follows_gap)]).replace(b" \n", b"\n")


def _floats(cells: Any) -> NDArray[np.float64]:
    """An Arrow array's values, NaN for null. Its own `to_numpy` would import pandas."""
    valid, data = cells.buffers()
    values = np.frombuffer(data, np.float64, len(cells))
    if valid is None:
        return values
    present = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(values), bitorder="little")
    return np.where(present, values, np.nan)
