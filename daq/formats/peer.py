"""Ground motions from the PEER databases: four lines of header, then values across the page."""

import re
from pathlib import Path

import numpy as np

from daq.errors import SourceError
from daq.formats.cells import Numbers
from daq.formats.decoding import decode, line_blocks
from daq.formats.table import Column, Table

_HEADER_LINES = 4
_NUMBER = r"([\d.]+(?:E[-+]?\d+)?)"
# "NPTS= 5372, DT= .0100 SEC" today, and "5372 0.0100 NPTS, DT" in the first database.
_SIZE = re.compile(rf"NPTS\s*=\s*(\d+)\W+DT\s*=\s*{_NUMBER}|(\d+)\s+{_NUMBER}\s+NPTS", re.I)
_KIND = re.compile(r"(acceleration|velocity|displacement).*?units of\s+([\w/^]+)", re.I)


def read(path: Path) -> list[Table]:
    """The one channel of an AT2, VT2 or DT2 file."""
    with path.open("rb") as stream:
        *header, body = decode(b"".join(line_blocks(stream))).split("\n", _HEADER_LINES)
    size, kind = _SIZE.search("\n".join(header)), _KIND.search("\n".join(header))
    if size is None:
        raise SourceError('its header has no "NPTS=..., DT=..." line. Download the record again.')
    count, step = int(size[1] or size[3]), float(size[2] or size[4])
    # Fixed-width fields may run together, as in ".1E-02-.2E-02".
    cells = re.sub(r"(?<=\d)-", " -", body).split()[:count]
    complete = len(cells) == count and len(cells[-1].lstrip("-")) >= len(cells[0].lstrip("-"))
    if not complete and not body[-1:].isspace():
        cells = cells[:-1]
    note = f"The file is cut off after {len(cells):,} of its {count:,} points."
    name, unit = (kind[1].lower(), kind[2].lower()) if kind else ("acceleration", "")
    values = Numbers().parse(cells) if cells else np.empty(0)
    table = Table(
        (Column(name, values, 1, unit.replace("sec", "s")),),
        1 / step,
        only_channels=True,
        complete=len(cells) == count,
        assumptions=() if len(cells) == count else (note,),
    )
    return [table]
