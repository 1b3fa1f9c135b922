"""Named arrays, as NumPy, MATLAB and HDF5 files hold them, sorted into tables by their length.

NumPy's own .npy and .npz files are read here. Nothing in them is ever unpickled.
"""

import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import SourceError
from daq.formats.labels import names_time, split_label, stated_unit, time_unit, unit_in, words
from daq.formats.rates import rate_among
from daq.formats.table import Column, Rate, Table, check_columns, check_unpacked

Variable = tuple[str, NDArray[Any]]
"""A dotted path such as "Run.Out.Acc", and its array."""

_SHORTEST = 4
_GAINS = ("scalefactor", "scalingfactor", "scale", "gain", "slope", "conversion", "yinc")
_ZEROS = ("addoffset", "offset", "intercept", "yorg")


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


def tables_of(variables: Iterable[Variable]) -> list[Table]:
    """Vectors and matrices become columns; scalars may give a rate, and texts names and units."""
    found = {name: np.squeeze(array) for name, array in variables}
    numeric = {name: array for name, array in found.items() if array.dtype.kind in "iuf"}
    # A matrix has more samples than channels, whichever way round it was saved.
    series = {
        name: array if len(array) == max(array.shape) else array.T
        for name, array in numeric.items()
        if array.ndim in (1, 2) and array.size and max(array.shape) >= _SHORTEST
    }
    check_columns(sum(array.size // len(array) for array in series.values()))
    clocks = {
        (_parent(name), len(array))
        for name, array in series.items()
        if array.ndim == 1 and names_time(name)
    }
    groups: dict[tuple[str, int, Rate | None], list[Column]] = {}
    scalars = {name: float(array) for name, array in numeric.items() if array.ndim == 0}
    texts = {name: array for name, array in found.items() if array.dtype.kind == "U"}
    texts |= _units_in_order(series, texts)
    number = 1
    for name, array in series.items():
        scope = next((s for s in _scopes(name) if (s, len(array)) in clocks), "")
        columns = _scaled(_columns(name, array, number, texts), name, scalars)
        rate = _rate_near(name, len(array), scalars)
        groups.setdefault((scope, len(array), rate), []).extend(columns)
        number += len(columns)
    return [Table(tuple(columns), rate) for (*_, rate), columns in groups.items()]


def _parent(name: str) -> str:
    return name.rpartition(".")[0]


def _scopes(name: str) -> list[str]:
    """The structs around a variable, from the innermost to the file itself."""
    parts = name.split(".")
    return [".".join(parts[:depth]) for depth in reversed(range(len(parts)))]


def _rate_near(name: str, rows: int, scalars: dict[str, float]) -> Rate | None:
    """The rate in the variable's own struct or one around it, or else the file's only one."""
    for scope in (name, *_scopes(name)):
        if rate := rate_among({k: v for k, v in scalars.items() if _parent(k) == scope}, rows):
            return rate
    rates = [rate for key, value in scalars.items() if (rate := rate_among({key: value}, rows))]
    return rates[0] if len({rate.hz for rate in rates}) == 1 else None


def _scaled(columns: list[Column], name: str, scalars: dict[str, float]) -> list[Column]:
    """With the gain and zero among the variable's own attributes, as netCDF's `scale_factor`."""
    own = {"".join(words(key)): value for key, value in scalars.items() if _parent(key) == name}
    gain = next((own[key] for key in _GAINS if np.isfinite(own.get(key, np.nan)) and own[key]), 1.0)
    zero = next((own[key] for key in _ZEROS if np.isfinite(own.get(key, np.nan))), 0.0)
    if not name or (gain, zero) == (1, 0):
        return columns
    if names_time(name):
        return [replace(column, values=column.values[:] * gain + zero) for column in columns]
    return [replace(column, gain=gain, zero=zero) for column in columns]


def _units_in_order(
    series: dict[str, NDArray[Any]], texts: dict[str, NDArray[Any]]
) -> dict[str, NDArray[Any]]:
    """Each variable's unit, where one text such as "s, m/s^2" lists those of a whole struct."""
    found: dict[str, NDArray[Any]] = {}
    for key, text in texts.items():
        listed = re.split(r"\s*[,;]\s*", str(text)) if text.ndim == 0 else []
        if words(key) not in (["unit"], ["units"]) or len(listed) < 2:
            continue
        members = [name for name in series if _parent(name) == _parent(key)]
        times = [unit for unit in listed if time_unit(unit)]
        others = [unit for unit in listed if not time_unit(unit) and unit_in(unit)]
        signals = [name for name in members if not names_time(name)]
        others = others * len(signals) if len(others) == 1 else others
        pairs = list(zip(signals, others, strict=True)) if len(others) == len(signals) else []
        pairs += [(name, times[0]) for name in members if names_time(name) and len(times) == 1]
        found |= {f"{name}_unit": np.array(unit) for name, unit in pairs} | {key: np.empty(0, str)}
    return found


def _columns(
    name: str, array: NDArray[Any], number: int, texts: dict[str, NDArray[Any]]
) -> list[Column]:
    vectors = [array] if array.ndim == 1 else list(array.T)

    def described(*endings: str) -> list[str] | None:
        """The texts beside the variable, one for each of its columns, with such a name."""
        for key, text in texts.items():
            own = key.startswith(f"{name}_")
            shared = _parent(key) == _parent(name) and len(words(key)) <= 2 and "_unit" not in key
            one_for_all = text.size == 1 and "unit" in endings
            fits = (one_for_all or text.size == len(vectors)) and "".join(
                words(key)[-1:]
            ) in endings
            if fits and (own or (shared and not names_time(name))):
                return [str(entry).strip() for entry in np.resize(text, len(vectors))]
        return None

    units = described("unit", "units") or [split_label(name)[1]] * len(vectors)
    names = [name]
    if array.ndim == 2:
        labels = described("names", "labels", "channels")
        names = [f"{name}.{part}" if name else "" for part in labels or range(1, len(vectors) + 1)]
        names = labels if labels and not _parent(name) else names
    return [
        Column(own, values, number + at, stated_unit(unit))
        for at, (own, values, unit) in enumerate(zip(names, vectors, units, strict=True))
    ]
