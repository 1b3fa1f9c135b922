"""Open a record from a zarr store, a file, an array or a DataFrame."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Number
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from daq.errors import SourceError
from daq.formats.assembly import assemble, assemble_as_stamped
from daq.formats.memory import array_table, frame_table, is_pandas
from daq.formats.rates import SETTLE_RATE
from daq.formats.registry import SUFFIXES, read_tables
from daq.formats.selection import Selection, select
from daq.record import ChannelKeys, Record, channel_keys
from daq.store.manifest import is_store
from pullback.errors import argument

_RUNS_NAMED = 12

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
    the like are left out. Of a file with several runs, this is the longest, and a note says so.
    Raises SourceError, with the cause and the remedy.
    """
    return one_of(open_runs(path, rate=rate, channels=channels))


def one_of(runs: Sequence[Record]) -> Record:
    """The longest of a source's runs, with a note on the others."""
    if len(runs) == 1:
        return runs[0]
    record = max(runs, key=lambda run: run.samples)
    names = ", ".join(f'"{run.run}"' for run in runs[:_RUNS_NAMED])
    note = (
        f"Only one of its runs is taken; choose another with {argument('channels')}: "
        f"{names}{', …' * (len(runs) > _RUNS_NAMED)}."
    )
    return replace(record, assumptions=(record.assumptions[0], note, *record.assumptions[1:]))


def open_runs(
    path: Source, *, rate: float | None = None, channels: ChannelKeys | None = None
) -> list[Record]:
    """A record for each run that a source holds, which is usually one. See `open_record`."""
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
    return [record.select(keys) if keys else record]


def open_as_stamped(source: Source, channels: ChannelKeys | None = None) -> list[Record]:
    """The runs of a source whose rows were taken at scattered times, kept at those times."""
    if isinstance(source, Record):
        return open_runs(source, channels=channels)
    return _read(source, channel_keys(channels), assemble_as_stamped)


def open_folder(path: Path, *, verify: bool | None = None) -> Record:
    """Open a folder that must be a stored record. `verify` is that of `open_store`."""
    from daq.store.reader import open_store

    if not is_store(path):
        raise SourceError(f"{path} is a folder, not a record. Name a record or a file in it.")
    return open_store(path, verify=verify)


def _read(
    source: object, keys: Sequence[str | int] | None, build: Callable[[str, Selection], Record]
) -> list[Record]:
    """Build records from a file's or an array's tables. Errors start with the source's name."""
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
        selections = select(read_tables(path) if path else [to_table(source)], keys)
        return _each_run(selections, partial(build, name))
    except SourceError as error:
        raise SourceError(f"{name}: {error}") from error.__cause__
    except OSError as error:
        raise SourceError(f"{name} cannot be read: {error.strerror}.") from None


def _each_run(selections: list[Selection], build: Callable[[Selection], Record]) -> list[Record]:
    """Each with a first note that says which run it is. One that is unreadable costs no other."""
    if len(selections) == 1:
        return [build(selections[0])]
    records, failures = {}, {}
    for number, selection in enumerate(selections, 1):
        try:
            records[f'This is "{selection.run}", run {number} of {len(selections)}.'] = build(
                selection
            )
        except SourceError as error:
            failures[f'The run "{selection.run}" is left out: {error}'] = error
    if not records:
        raise next(iter(failures.values()))
    return [
        replace(
            r, assumptions=(which, *r.assumptions, *failures), warnings=(*r.warnings, *failures)
        )
        for which, r in records.items()
    ]


def _at_rate(record: Record, rate: float) -> Record:
    """The same samples, with every time stretched to suit another rate."""
    settled = tuple(text for text in record.warnings if SETTLE_RATE not in text)
    record = replace(record, warnings=settled)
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
