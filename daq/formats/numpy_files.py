"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from daq.errors import SourceError
from daq.formats.arrays import Variable, tables_of
from daq.formats.table import Table, check_unpacked


def read(path: Path) -> list[Table]:
    """Every real vector and matrix, and every field of a structured array."""
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            members = {"": _array_in(stream, "", path.stat().st_size)}
        else:
            with zipfile.ZipFile(stream) as archive:
                check_unpacked(sum(entry.file_size for entry in archive.infolist()))
                members = dict(_members(archive))
    pickled = [name for name, found in members.items() if found is None]
    tables = tables_of(variable for found in members.values() for variable in found or ())
    if pickled and not tables:
        raise SourceError(
            "it holds pickled Python objects, which are never loaded since they can run code. "
            "Save plain arrays with numpy.savez."
        )
    notes = (f"Pickled objects are not loaded: {', '.join(pickled)}.",) if pickled else ()
    return [replace(table, assumptions=notes) for table in tables]


def _members(archive: zipfile.ZipFile) -> Iterator[tuple[str, list[Variable] | None]]:
    for entry in archive.infolist():
        if (name := entry.filename.removesuffix(".npy")) != entry.filename:
            with archive.open(entry) as stream:
                yield name, _array_in(stream, name, entry.file_size)


def _array_in(stream: IO[bytes], name: str, size: int) -> list[Variable] | None:
    """The array, or its fields; None if it holds objects."""
    npy = np.lib.format
    stream.seek(0)
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return None
    if np.prod(shape, dtype=float) * dtype.itemsize > size:
        raise ValueError(f"it is too short for an array of shape {shape}")
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)
    if not array.dtype.names:
        return [(name, array)]
    return [(f"{name}.{field}".lstrip("."), array[field]) for field in array.dtype.names]
