"""MAT files up to version 7, through SciPy. Version 7.3 is HDF5."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daq.formats.arrays import Variable, tables_of
from daq.formats.matlab_objects import with_objects
from daq.formats.table import Table, check_unpacked

_HEADER_BYTES = 128
_COMPRESSED = 15


def read(path: Path) -> list[Table]:
    """Every real vector and matrix, however deep in structs and cells."""
    from scipy.io import loadmat

    check_unpacked(_unpacked_bytes(path))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy gives every object the same name, and says so
        contents = loadmat(str(path), appendmat=False, simplify_cells=True)
    plain = list(_variables("", {k: v for k, v in contents.items() if not k.startswith("__")}))
    return with_objects(path, plain) if "__function_workspace__" in contents else tables_of(plain)


def _variables(name: str, value: Any) -> Iterator[Variable]:
    prefix = f"{name}." if name else ""
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _variables(prefix + key, member)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        members = value if isinstance(value, list) else list(value.ravel())
        if all(isinstance(member, str) or np.size(member) == 0 for member in members):
            yield name, np.array([member if isinstance(member, str) else "" for member in members])
        else:
            for at, member in enumerate(members, start=1):
                yield from _variables(f"{prefix}{at}", member)
    elif hasattr(value, "_fieldnames"):
        yield from _variables(name, {key: getattr(value, key) for key in value._fieldnames})
    else:
        yield name, np.asarray(value)


def _unpacked_bytes(path: Path) -> int:
    """What the compressed variables hold: each starts with a tag that gives its size."""
    total = 0
    with path.open("rb") as stream:
        order = {b"IM": "<", b"MI": ">"}.get(stream.read(_HEADER_BYTES)[-2:])
        while order and len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = stream.tell() + size
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8)
                total += struct.unpack(f"{order}II", inner)[1]
            stream.seek(end)
    return total
