"""Chooses a writer by the file's suffix, and replaces the file only once it is whole."""

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

from daq.errors import SourceError
from daq.export import tables, universal
from daq.export.universal import ModeSet
from daq.record import RawPart, Record, Segment
from pullback.errors import argument

UNIVERSAL_SUFFIXES = (".uff", ".unv")
WRITERS: dict[str, Callable[[Record, IO[bytes]], None]] = {
    ".csv": tables.write_csv,
    ".mat": tables.write_mat,
} | dict.fromkeys(UNIVERSAL_SUFFIXES, universal.write_histories)


def export_record(
    record: Record,
    path: str | os.PathLike[str],
    *,
    modes: Sequence[ModeSet] = (),
    overwrite: bool = False,
) -> None:
    """Write the calibrated samples as CSV, MAT or UFF 58, by the suffix of `path`.

    A universal file also takes `modes`, as dataset 55.
    """
    path = Path(path)
    _check_suffix(path, UNIVERSAL_SUFFIXES if modes else tuple(WRITERS))
    if not record.samples:
        raise SourceError(f"{record.source} holds no samples, so there is nothing to export.")
    with _whole_or_absent(path, record, overwrite) as stream:
        WRITERS[path.suffix.lower()](record, stream)
        universal.write_modes(modes, record, stream)


def export_modes(
    record: Record,
    path: str | os.PathLike[str],
    modes: Sequence[ModeSet],
    *,
    overwrite: bool = False,
) -> None:
    """Write only modes, as UFF 55. A node's number is its channel's place in `record`."""
    _check_suffix(Path(path), UNIVERSAL_SUFFIXES)
    with _whole_or_absent(Path(path), record, overwrite) as stream:
        universal.write_modes(modes, record, stream)


def excerpt(record: Record, start_s: float | None, end_s: float | None) -> Record:
    """The samples between two times, both included, which keep their times."""
    first = 0 if start_s is None else record.row_at(start_s)
    stop = record.samples if end_s is None else record.row_at(end_s + 1 / record.rate_hz)
    segments = tuple(
        Segment(low - first, high - first, record.time_at(low), segment.reason)
        for segment in record.segments
        if (low := max(segment.start, first)) < (high := min(segment.stop, stop))
    )
    if not segments:
        raise SourceError(
            f"{record.source} has no samples in that window; "
            f"it runs from 0 to {record.time_at(record.samples):.6g} s."
        )
    return replace(record, segments=segments, raw=RawPart(record.raw, first_row=first))


def _check_suffix(path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        *others, last = suffixes
        raise SourceError(f"{path} needs a name that ends in {', '.join(others)} or {last}.")


@contextmanager
def _whole_or_absent(path: Path, record: Record, overwrite: bool) -> Iterator[IO[bytes]]:
    if path.exists():
        if not overwrite:
            raise SourceError(
                f"{path} exists. Choose another name, or add {argument('overwrite')}."
            )
        if os.path.exists(record.source) and path.samefile(record.source):  # noqa: PTH110
            raise SourceError(f"{path} cannot be written over itself. Choose another name.")
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        try:
            with draft.open("xb") as stream:
                yield stream
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SourceError(
            f"{path} cannot be written: {error.strerror}. Choose another place."
        ) from None
