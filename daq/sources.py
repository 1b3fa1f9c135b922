"""Open a record from a zarr store, a file, an array or a DataFrame."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Number
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from daq.errors import SourceError
from daq.formats.assembly import assemble, assemble_as_stamped
from daq.formats.memory import array_table, frame_table, is_pandas
from daq.formats.registry import SUFFIXES, read_tables
from daq.formats.selection import Selection, select
from daq.record import ChannelKeys, Record, channel_keys

Source = str | os.PathLike[str] | Record | ArrayLike
"""A path, a record, an array of shape (time,) or (time, channels), a DataFrame or a Series."""


def is_source(value: object) -> bool:
    """Whether it is one source, not several. A list of numbers, or of rows of them, is one array.

    A list of NumPy arrays is several sources.
    """
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "OU":
        value = value.tolist()  # it may hold paths
    if isinstance(value, str | os.PathLike | Record) or hasattr(value, "__array__"):
        return True
    if not isinstance(value, Sequence) or not value:
        return False
    row = value[0] if isinstance(value[0], list | tuple) else value
    return not row or isinstance(row[0], Number)


def open_record(
    path: Source, *, rate: float | None = None, channels: ChannelKeys | None = None
) -> Record:
    """Open any source as a record. Whatever had to be guessed is in its `assumptions`.

    `path` is a stored record or a file, a `Record`, an array of shape (time,) or (time, channels),
    or a pandas DataFrame or Series. `rate` is in hertz, and overrules the source's own.
    `channels` are names, or column numbers from 1; by default clocks, counters, temperatures and
    the like are left out. Raises SourceError, with the cause and the remedy.
    """
    if rate is not None:
        if not 0 < rate < math.inf:
            raise SourceError(f"The rate must be a positive number of hertz, not {rate:g}.")
        rate = float(rate)
    keys = channel_keys(channels)
    if isinstance(path, str | os.PathLike) and Path(path).is_dir():
        path = open_folder(Path(path))
    if not isinstance(path, Record):
        return _read(path, keys, lambda name, selection: assemble(name, selection, rate))
    record = path if rate is None else _at_rate(path, rate)
    return record.select(keys) if keys else record


def open_as_stamped(source: Source, channels: ChannelKeys | None = None) -> Record:
    """Open a source whose rows were taken at scattered times, and keep them at those times."""
    if isinstance(source, Record):
        return open_record(source, channels=channels)
    return _read(source, channel_keys(channels), assemble_as_stamped)


def open_folder(path: Path, *, verify: bool | None = None) -> Record:
    """Open a folder that must be a stored record. `verify` is that of `open_store`."""
    from daq.store.reader import is_store, open_store

    if not is_store(path):
        raise SourceError(f"{path} is a folder, not a record. Name a record or a file in it.")
    return open_store(path, verify=verify)


def _read(
    source: object, keys: Sequence[str | int] | None, build: Callable[[str, Selection], Record]
) -> Record:
    """Build a record from a file's or an array's table. Errors start with the source's name."""
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path and not path.is_file():
        problem = "is not an ordinary file" if path.exists() else "does not exist"
        raise SourceError(f"{path} {problem}. Check the path.")
    if not (is_source(source) or isinstance(source, Sequence)):
        raise SourceError(
            f"A source is a path, a Record, an array or a DataFrame, not {type(source).__name__}."
        )
    name, to_table = ("DataFrame", frame_table) if is_pandas(source) else ("array", array_table)
    name = str(path or name)
    try:
        return build(name, select(read_tables(path) if path else [to_table(source)], keys))
    except SourceError as error:
        raise SourceError(f"{name}: {error}") from error.__cause__
    except OSError as error:
        raise SourceError(f"{name} cannot be read: {error.strerror}.") from None


def _at_rate(record: Record, rate: float) -> Record:
    """The same samples, with every time stretched to suit another rate."""
    if math.isclose(rate, record.rate_hz, rel_tol=1e-9):
        return record
    stretch = record.rate_hz / rate
    note = f"The rate is {rate:g} Hz as given, not the {record.rate_hz:.6g} Hz of the record."
    return replace(
        record,
        rate_hz=rate,
        segments=tuple(replace(s, time_s=s.time_s * stretch) for s in record.segments),
        stamps=None if record.stamps is None else record.stamps * stretch,
        assumptions=(*record.assumptions, note),
    )


def find_sources(path: str | os.PathLike[str]) -> list[Path]:
    """The records and files of known kinds in a folder and below it, in order of name.

    A record or a file stands for itself.
    """
    from daq.store.reader import is_store

    root = Path(path)
    if not root.is_dir() or is_store(root):
        return [root]
    found = []
    for folder, subfolders, names in os.walk(root):
        visible = [Path(folder, name) for name in subfolders if not name.startswith(".")]
        stores = [subfolder for subfolder in visible if is_store(subfolder)]
        subfolders[:] = [subfolder.name for subfolder in visible if subfolder not in stores]
        found += stores + [Path(folder, name) for name in names if _may_hold_samples(name)]
    return sorted(found)


def _may_hold_samples(name: str) -> bool:
    # "~$" marks the lock file of an open workbook.
    skipped = name.lower().startswith((".", "~$", "readme", "license", "licence"))
    return not skipped and Path(name).suffix.lower() in SUFFIXES
