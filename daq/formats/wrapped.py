"""One channel written across the page, below a header: PEER, K-NET, SLIST and their like."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from daq.errors import SourceError
from daq.formats import delimited
from daq.formats.cells import ClockTimes, Numbers, is_value
from daq.formats.decoding import decode, line_blocks
from daq.formats.labels import stated_unit
from daq.formats.rates import stated_rate
from daq.formats.table import Column, Rate, Table

_NUMBER = r"(\d*\.?\d+\.?(?:E[-+]?\d+)?)"
# "NPTS= 5372, DT= .0100 SEC" today, and "5372 0.0100 NPTS, DT" in PEER's first database.
_SIZE = re.compile(rf"NPTS\s*=\s*(\d+)\W+DT\s*=\s*{_NUMBER}.*|(\d+)\s+{_NUMBER}\s+NPTS.*", re.I)
_KIND = re.compile(r"(acceleration|velocity|displacement).*?units of\s+([\w/^]+)", re.I)
_SLIST = re.compile(
    r"^TIMESERIES ([^,]*), (\d+) samples, (\S+) sps, ([^,]*), SLIST,[^,\n]*,? *(.*)", re.M
)
_KNET_SCALE = re.compile(rf"^Scale Factor\s+{_NUMBER}?\((\w+)\)/{_NUMBER}", re.M)


def read(path: Path) -> list[Table]:
    """The file's channel; of an SLIST file, each one. A header over a plain table gives that."""
    with path.open("rb") as stream:
        head = decode(next(line_blocks(stream), b"")[:2048])
        stream.seek(0)
        reader = _slist if _SLIST.match(head) else _knet if "\nMemo." in head else _peer
        if reader is _peer and not _SIZE.search(head):
            return delimited.read(path)
        text = decode(b"".join(line_blocks(stream)))
    return reader(text) or delimited.read(path)


def _peer(text: str) -> list[Table]:
    size = _SIZE.search(text)
    assert size is not None
    count, step = int(size[1] or size[3]), float(size[2] or size[4])
    cells, kind = _cells(text[size.end() :]), _KIND.search(text[: size.end()])
    if len(cells) > 1.5 * count or not all(map(is_value, cells[:3])) or "," in "".join(cells[:3]):
        return []
    name, unit = (kind[1].lower(), kind[2].lower()) if kind else ("acceleration", "")
    return [_table(cells, count, Column(name, np.empty(0), 1, unit.replace("sec", "s")), 1 / step)]


def _knet(text: str) -> list[Table]:
    header, _, rest = text.partition("\nMemo.")
    scale, rate = _KNET_SCALE.search(header), stated_rate(header.split("\n"))
    if scale is None or rate is None:
        raise SourceError('its header lacks "Sampling Freq" or "Scale Factor". Download it again.')
    direction = re.search(r"^Dir\.\s+(\S+)", header, re.M)
    duration = re.search(r"^Duration Time\(s\)\s+(\d+)", header, re.M)
    cells = _cells(rest.partition("\n")[2])
    count = max(round(int(duration[1]) * rate.hz) if duration else 0, len(cells))
    gain = float(scale[1] or 1) / float(scale[3])
    column = Column(direction[1] if direction else "", np.empty(0), 1, scale[2], gain=gain)
    return [_table(cells, count, column, rate.hz)]


def _slist(text: str) -> list[Table]:
    headers, tables = list(_SLIST.finditer(text)), []
    ends = [*(header.start() for header in headers[1:]), len(text)]
    for number, (header, end) in enumerate(zip(headers, ends, strict=True), 1):
        name, count, hz, start, unit = header.groups()
        column = Column(name, np.empty(0), number, stated_unit(unit.lower().replace("**", "^")))
        table = _table(_cells(text[header.end() : end]), int(count), column, float(hz))
        tables.append(replace(table, start_s=ClockTimes().value(start)))
    return tables


def _cells(body: str) -> list[str]:
    """Without a last number that may be cut short. Fields may touch, as in ".1E-02-.2E-02"."""
    cells = re.sub(r"(?<=\d)-", " -", body).replace(", ", " ").split()
    cut = (
        cells
        and not body[-1].isspace()
        and len(cells[-1].lstrip("-")) < min(len(cell.lstrip("-")) for cell in cells[:-1] or cells)
    )
    return cells[:-1] if cut else cells


def _table(cells: list[str], count: int, column: Column, hz: float) -> Table:
    values = Numbers().parse(cells[:count]) if cells and count else np.empty(0)
    table = Table((replace(column, values=values),), Rate(hz), only_channels=True)
    if len(values) == count:
        return table
    note = f"The file is cut off after {len(values):,} of its {count:,} points."
    return replace(table, complete=False).with_note(note)
