"""Open a record wherever it is kept: in a zarr store, or in any file that a lab has."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from daq.errors import SourceError
from daq.formats.assembly import DatedRecord, assemble, assemble_as_stamped
from daq.formats.registry import SUFFIXES, read_tables
from daq.formats.selection import select
from daq.record import Record


def open_record(
    path: str | os.PathLike[str],
    *,
    rate: float | None = None,
    channels: Sequence[str | int] | None = None,
) -> Record:
    """Open a stored record or a file. Whatever had to be guessed is in its `assumptions`.

    `rate` is in hertz, and overrules the source's own. `channels` are names, or a file's column
    numbers from 1; by default clocks, counters, temperatures and the like are left out.
    Raises SourceError, with the cause and the remedy.
    """
    return open_dated(Path(path), rate=rate, channels=channels).record


def open_dated(
    path: Path,
    *,
    rate: float | None = None,
    channels: Sequence[str | int] | None = None,
    verify: bool | None = None,
) -> DatedRecord:
    """As `open_record`, with the time of the first sample where the source has a clock.

    `verify` is that of `open_store`.
    """
    if rate is not None and not 0 < rate < math.inf:
        raise SourceError(f"The rate must be a positive number of hertz, not {rate:g}.")
    if isinstance(channels, str):
        channels = [channels]
    if path.is_dir():
        return DatedRecord(_open_stored(path, rate, channels, verify), None)
    with _reading(path):
        return assemble(str(path), select(read_tables(path), channels), rate)


def open_as_stamped(path: Path, channels: Sequence[str | int] | None = None) -> Record:
    """Open a file whose rows were taken at scattered times, and keep them at those times."""
    with _reading(path):
        return assemble_as_stamped(str(path), select(read_tables(path), channels))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Puts the file's name in front of whatever goes wrong."""
    if not path.is_file():
        problem = "is not an ordinary file" if path.exists() else "does not exist"
        raise SourceError(f"{path} {problem}. Check the path.")
    try:
        yield
    except SourceError as error:
        raise SourceError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise SourceError(f"{path} cannot be read: {error.strerror}.") from None


def find_sources(path: str | os.PathLike[str]) -> list[Path]:
    """The records and files of known kinds in a folder and below it, in order of name.

    A record or a file stands for itself.
    """
    root = Path(path)
    if not root.is_dir() or _is_store(root):
        return [root]
    found = []
    for folder, subfolders, names in os.walk(root):
        visible = [Path(folder, name) for name in subfolders if not name.startswith(".")]
        stores = [subfolder for subfolder in visible if _is_store(subfolder)]
        subfolders[:] = [subfolder.name for subfolder in visible if subfolder not in stores]
        found += stores + [Path(folder, name) for name in names if _may_hold_samples(name)]
    return sorted(found)


def _may_hold_samples(name: str) -> bool:
    # "~$" marks the lock file of an open workbook.
    skipped = name.lower().startswith((".", "~$", "readme", "license", "licence"))
    return not skipped and Path(name).suffix.lower() in SUFFIXES


def _is_store(path: Path) -> bool:
    from daq.store.reader import is_store

    return is_store(path)


def _open_stored(
    path: Path, rate: float | None, channels: Sequence[str | int] | None, verify: bool | None
) -> Record:
    from daq.store.reader import open_store

    if not _is_store(path):
        raise SourceError(f"{path} is a folder, not a record. Name a record or a file in it.")
    record = open_store(path, verify=verify)
    if rate is not None and not math.isclose(rate, record.rate_hz, rel_tol=1e-9):
        stretch = record.rate_hz / rate
        note = f"The rate is {rate:g} Hz as given, not the {record.rate_hz:.6g} Hz of the record."
        record = replace(
            record,
            rate_hz=rate,
            segments=tuple(replace(s, time_s=s.time_s * stretch) for s in record.segments),
            assumptions=(*record.assumptions, note),
        )
    return record.select(channels) if channels else record
