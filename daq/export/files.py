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
from daq.export.universal import ModeSet, ResponseFunction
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
    with _whole_or_absent(path, record.source, overwrite) as stream:
        WRITERS[path.suffix.lower()](record, stream)
        universal.write_modes(modes, _nodes(record, modes), stream)


def export_modes(
    record: Record,
    path: str | os.PathLike[str],
    modes: Sequence[ModeSet],
    *,
    overwrite: bool = False,
) -> None:
    """Write only modes, as UFF 55. A node's number is its channel's place in `record`."""
    _check_suffix(Path(path), UNIVERSAL_SUFFIXES)
    with _whole_or_absent(Path(path), record.source, overwrite) as stream:
        universal.write_modes(modes, _nodes(record, modes), stream)


def export_results(
    path: Path, modes: Sequence[ModeSet], responses: Sequence[ResponseFunction] = ()
) -> None:
    """Write modes as UFF 55 and frequency responses as UFF 58, in place of any such file."""
    nodes = universal.node_numbers(
        [
            *(name for each in modes for name in each.channels),
            *(name for each in responses for name in (each.channel, each.force)),
        ]
    )
    with _whole_or_absent(path, "", overwrite=True) as stream:
        universal.write_responses(responses, nodes, stream)
        universal.write_modes(modes, nodes, stream)


def _nodes(record: Record, modes: Sequence[ModeSet]) -> dict[str, int]:
    """The record's channels, and then any other places that the modes were measured at."""
    own = (channel.name for channel in record.channels)
    return universal.node_numbers([*own, *(name for each in modes for name in each.channels)])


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
def _whole_or_absent(path: Path, source: str, overwrite: bool) -> Iterator[IO[bytes]]:
    if path.exists():
        if not overwrite:
            raise SourceError(
                f"{path} exists. Choose another name, or add {argument('overwrite')}."
            )
        if os.path.exists(source) and path.samefile(source):  # noqa: PTH110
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
