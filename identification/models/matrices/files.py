"""Matrices out of MAT, NumPy and Matrix Market files."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from identification.errors import RigError
from pullback.errors import argument

MOST_ROWS = 200_000

_REFERENCE = re.compile(r"(.+\.(?:mat|npz))\s*:\s*([^\\/:]+)", re.IGNORECASE)
_SPARSE_NPZ = {"format", "shape", "data"}


def file_of(reference: str) -> tuple[str, str | None]:
    """The file's name and the variable's, from such as "bridge.mat:K"."""
    match = _REFERENCE.fullmatch(reference)
    return (match[1], match[2]) if match else (reference, None)


def read_matrix(reference: str, folder: Path | None) -> Any:
    """A sparse array of finite real numbers, with two dimensions. Raises RigError."""
    name, variable = file_of(reference)
    if folder is None:
        raise RigError(
            f'The model needs the file "{name}", which a rig stored in a record may not read. '
            f"Pass the rig with {argument('rig')}."
        )
    path = folder / name.replace("\\", "/")
    try:
        status = path.stat()
        return _read(path, variable, status.st_mtime_ns, status.st_size)
    except RigError:
        raise
    except FileNotFoundError:
        raise RigError(f'There is no file "{name}" in {folder}.') from None
    except Exception as error:  # Each library has its own errors for a damaged file.
        reason = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        raise RigError(f'"{name}" cannot be read as a matrix: {reason}.') from None


@lru_cache(maxsize=64)
def _read(path: Path, variable: str | None, *version: int) -> Any:
    from scipy import sparse

    suffix = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    if suffix not in _READERS:
        raise ValueError("its name must end in .mat, .npy, .npz, .mtx or .mm")
    matrix = _READERS[suffix](path, variable)
    if not sparse.issparse(matrix):
        matrix = np.atleast_2d(matrix)
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
        raise ValueError("it must hold real numbers in rows and columns")
    if max(matrix.shape) > MOST_ROWS:
        raise ValueError(f"it has more than {MOST_ROWS:,} rows")
    matrix = sparse.csr_array(matrix.astype(float))
    matrix.check_format()
    if not np.isfinite(matrix.data).all():
        raise ValueError("some of its numbers are not finite")
    return matrix


def _chosen(path: Path, names: list[str], variable: str | None) -> str:
    if variable in names or (variable is None and len(names) == 1):
        return variable or names[0]
    if not names:
        raise ValueError("it holds no variable")
    missing = f' has no "{variable}". It' if variable else ""
    raise RigError(
        f'"{path.name}"{missing} holds {", ".join(names[:20])}. '
        f'Name one, as in "{path.name}:{names[0]}".'
    )


def _matlab(path: Path, variable: str | None) -> Any:
    """A field of a struct is named with dots."""
    import h5py
    from scipy import io, sparse

    first, *fields = (variable or "").split(".")
    if not h5py.is_hdf5(path):
        name = _chosen(path, [entry[0] for entry in io.whosmat(path)], first or None)
        value: Any = io.loadmat(path, variable_names=[name])[name]
        for field in fields:
            value = value[field].item()
        return value
    with h5py.File(path) as file:
        name = _chosen(path, [key for key in file if not key.startswith("#")], first or None)
        node = file["/".join([name, *fields])]
        if "MATLAB_sparse" not in node.attrs:
            return node[()].T
        starts = node["jc"][()]
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
        if "data" not in node:
            return sparse.csc_array(shape)
        matrix = sparse.csc_array((node["data"][()], node["ir"][()], starts), shape=shape)
        matrix.check_format()
        return matrix


def _numpy_archive(path: Path, variable: str | None) -> Any:
    from scipy import sparse

    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
        if not set(archive.files) >= _SPARSE_NPZ:
            return archive[_chosen(path, archive.files, variable)]
    return sparse.load_npz(path)


def _numpy(path: Path, variable: str | None) -> Any:
    with path.open("rb") as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def _matrix_market(path: Path, variable: str | None) -> Any:
    from scipy.io import mminfo, mmread

    if max(mminfo(path)[:2]) > MOST_ROWS:
        raise ValueError(f"it has more than {MOST_ROWS:,} rows")
    return mmread(path)


_READERS = {
    "mat": _matlab,
    "npz": _numpy_archive,
    "npy": _numpy,
    "mtx": _matrix_market,
    "mm": _matrix_market,
}
