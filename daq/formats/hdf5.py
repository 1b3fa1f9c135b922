"""HDF5 files, which include MAT files of version 7.3, through h5py."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daq.formats.arrays import Variable, tables_of
from daq.formats.decoding import decode
from daq.formats.matlab_objects import with_objects
from daq.formats.table import Table, check_columns, check_unpacked


def read(path: Path) -> list[Table]:
    """Every real vector and matrix in the file itself; links to other files are not followed."""
    import h5py

    with h5py.File(path, "r") as file:
        nodes = list(_nodes("", file, set()))
        check_unpacked(sum(node.nbytes for _, node in nodes if isinstance(node, h5py.Dataset)))
        plain = [variable for name, node in nodes for variable in _variables(name, node)]
        has_objects = "#subsystem#" in file
    return with_objects(path, plain) if has_objects else tables_of(plain)


def _nodes(name: str, node: Any, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Groups and datasets by their dotted paths, through MATLAB's cells and struct arrays too."""
    import h5py

    # MATLAB's objects (tables, time series) are numbers that mean nothing by themselves.
    if node.id in seen or {"MATLAB_object_decode", "MATLAB_empty"} & set(node.attrs):
        return
    seen.add(node.id)
    prefix = f"{name}." if name else ""
    if isinstance(node, h5py.Group):
        yield name, node
        for key in node:
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _nodes(prefix + key, node[key], seen)
    elif isinstance(node, h5py.Dataset) and not (node.external or node.is_virtual):
        if h5py.check_ref_dtype(node.dtype) is None:
            yield name, node
        else:
            check_columns(node.size)
            for at, reference in enumerate(np.ravel(node[()]), start=1):
                member = name if node.size == 1 else f"{prefix}{at}"
                yield from _nodes(member, node.file[reference], seen)


def _variables(name: str, node: Any) -> Iterator[Variable]:
    for key, value in node.attrs.items():
        if not key.startswith("MATLAB") and np.size(value) == 1:
            value = np.ravel(value)[0]
            text = decode(value) if isinstance(value, bytes) else value
            joint = "_" if key.lower() in ("unit", "units") else "."
            yield f"{name}{joint}{key}".lstrip("."), np.asarray(text)
    if not hasattr(node, "dtype") or node.shape is None:
        return
    array = np.asarray(node[()])
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        yield name, np.array(["".join(map(chr, row)) for row in np.atleast_2d(array).T])
    elif array.dtype.names and "imag" not in array.dtype.names:
        yield from ((f"{name}.{field}", array[field]) for field in array.dtype.names)
    else:
        yield name, array
