"""A record as a table of time and calibrated values: CSV, or a MAT file. Gaps show in the time."""

import csv
import io
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

from daq.errors import SourceError
from daq.formats.table import blocks
from daq.record import Record
from pullback.errors import argument

_BLOCK_VALUES = 1 << 19
_MAT_BYTES = 2**31 - 2**10


def ascii_unit(unit: str) -> str:
    """A unit as programs that know only ASCII spell it."""
    return unit.translate({ord("²"): "^2", ord("µ"): "u", ord("μ"): "u", ord("°"): "deg"})


def write_csv(record: Record, stream: IO[bytes]) -> None:
    """A heading of "name (unit)", then rows with as many digits as read back exactly."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    labels = [f"{c.name} ({ascii_unit(c.unit)})" if c.unit else c.name for c in record.channels]
    heading = io.StringIO()
    csv.writer(heading, lineterminator="\n").writerow(["time (s)", *map(_as_text, labels)])
    # Excel takes a file for UTF-8 only by its byte-order mark.
    stream.write(
        heading.getvalue().encode("ascii" if heading.getvalue().isascii() else "utf-8-sig")
    )
    for times, values in _stretches(record):
        columns = {str(at): column for at, column in enumerate([times, *values.T])}
        arrow_csv.write_csv(pa.table(columns), stream, arrow_csv.WriteOptions(include_header=False))


def write_mat(record: Record, stream: IO[bytes]) -> None:
    """`data` (samples × channels), `time_s`, `rate_hz`, and cell arrays `names` and `units`."""
    from scipy.io import savemat

    if 8 * record.samples * len(record.channels) > _MAT_BYTES:
        raise SourceError(
            f"{record.source} is more than the 2 GB that a MAT variable holds. "
            f"Export a part with {argument('window')} or {argument('channels')}."
        )
    variables = {
        "time_s": np.concatenate([_times(record, slice(s.start, s.stop)) for s in record.segments]),
        "data": record.read(),
        "rate_hz": record.rate_hz,
        "names": np.array([[channel.name for channel in record.channels]], dtype=object),
        "units": np.array([[ascii_unit(c.unit) for c in record.channels]], dtype=object),
    }
    savemat(stream, variables, oned_as="column")  # type: ignore[arg-type]  # it takes files too


def _as_text(label: str) -> str:
    """A label that a spreadsheet will not run as a formula."""
    label = " ".join(label.split())
    return f"'{label}" if label.startswith(("=", "+", "-", "@")) else label


def _times(record: Record, rows: slice) -> NDArray[np.float64]:
    segment = record.segment_at(rows.start)
    counts = np.arange(rows.start - segment.start, rows.stop - segment.start, dtype=np.float64)
    return segment.time_s + counts / record.rate_hz


def _stretches(record: Record) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64]]]:
    for segment in record.segments:
        for rows in blocks(segment.start, segment.stop, _BLOCK_VALUES // len(record.channels)):
            yield _times(record, rows), record.read(rows.start, rows.stop)
