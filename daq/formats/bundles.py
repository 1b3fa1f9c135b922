"""Files that pack text tables: a workbook's sheets, the members of a zip file, gzip."""

import gzip
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from daq.errors import SourceError
from daq.formats.decoding import BLOCK_BYTES, line_blocks
from daq.formats.delimited import read_blocks
from daq.formats.table import Table, check_columns, check_unpacked, may_unpack_too_far

Part = tuple[str, Iterator[bytes]]
"""A sheet's or member's name, and its text."""

_SHEET_BLOCK_ROWS = 20_000
_FEW_ROWS = 10


def read(path: Path) -> list[Table]:
    """The tables in a workbook, or in a .zip or .gz file."""
    with path.open("rb") as stream:
        start = stream.read(2)
        if start == b"\x1f\x8b":
            return [_gzipped(path)]
        if start != b"PK" and path.suffix.lower() == ".xls":
            return _tables(_other_sheets(path))
        with zipfile.ZipFile(stream) as archive:
            check_unpacked(sum(entry.file_size for entry in archive.infolist()))
            if {"content.xml", "xl/workbook.bin"} & set(archive.namelist()):
                return _tables(_other_sheets(path))
            if "[Content_Types].xml" not in archive.namelist():
                return _tables(_members(archive))
        from openpyxl import load_workbook

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and charts, which hold no samples
            book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            return _tables((sheet.title, _sheet_text(_rows(sheet))) for sheet in book.worksheets)


def _gzipped(path: Path) -> Table:
    with gzip.open(path) as stream:
        if may_unpack_too_far(path.stat().st_size):
            while stream.read(BLOCK_BYTES):
                check_unpacked(stream.tell())
            stream.rewind()
        return read_blocks(line_blocks(stream))


def _members(archive: zipfile.ZipFile) -> Iterator[Part]:
    for entry in archive.infolist():
        member = PurePosixPath(entry.filename)
        if member.suffix.lower() in (".csv", ".tsv", ".txt") and not member.name.startswith("."):
            with archive.open(entry) as stream:
                yield member.stem, line_blocks(stream)


def _other_sheets(path: Path) -> list[Part]:
    """Of an .xls, .xlsb or .ods file."""
    from python_calamine import CalamineWorkbook

    try:
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            sheets = map(book.get_sheet_by_name, book.sheet_names)
            return [(s.name, _sheet_text(iter(s.to_python(skip_empty_area=False)))) for s in sheets]
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # Rust's, which is no Exception
            raise ValueError(error) from None
        raise


def _rows(sheet: Any) -> Iterator[Iterable[object]]:
    sheet.reset_dimensions()  # some programs misstate them
    yield from sheet.iter_rows(values_only=True)


def _sheet_text(rows: Iterator[Iterable[object]]) -> Iterator[bytes]:
    while block := list(islice(rows, _SHEET_BLOCK_ROWS)):
        yield "".join("\t".join(map(_cell_text, row)).rstrip("\t") + "\n" for row in block).encode()


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return f"{value:.0f}"
    if isinstance(value, float):
        return f"{value:.16e}"  # with an exponent, 1.234 cannot be taken for a thousand
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f} s"
    return "" if value is None else re.sub(r'[\s"]+', " ", str(value))


def _tables(parts: Iterable[Part]) -> list[Table]:
    """The parts that hold a table. If several do, each column takes its part's name too."""
    found: dict[str, Table] = {}
    failures = []
    for name, text in parts:
        try:
            found[name] = read_blocks(text)
        except SourceError as error:
            failures.append(error)
    if not found:
        raise failures[0] if failures else SourceError("it holds no table. Unpack it and look.")
    # Notes on the device or the test come as short tables of their own.
    found = {name: table for name, table in found.items() if table.rows > _FEW_ROWS} or found
    if len(found) == 1:
        return list(found.values())
    tables, before = [], 0
    for name, table in found.items():
        columns = tuple(
            replace(c, name=f"{name}.{c.name or c.number}", number=before + c.number)
            for c in table.columns
        )
        tables.append(replace(table, columns=columns))
        before = columns[-1].number
    check_columns(before)
    return tables
