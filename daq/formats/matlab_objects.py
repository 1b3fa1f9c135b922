"""MATLAB's tables, timetables and time series, through mat-io, which needs pandas: an extra."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import SourceError
from daq.formats.arrays import Variable, tables_of
from daq.formats.memory import frame_table
from daq.formats.table import Table

_REMEDY = 'Install "pullback[matlab]", or save plain arrays.'


def with_objects(path: Path, plain: list[Variable]) -> list[Table]:
    """The tables of a file that holds objects besides these plain variables."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about rounding to nanoseconds, and unknown classes
            from matio import load_from_mat

            objects = dict(_objects("", load_from_mat(str(path), add_table_attrs=True)))
    except ImportError:
        return _without(plain, f"Its tables, times and other objects are not read. {_REMEDY}")
    except Exception:  # the format of objects is not published, and changes
        return _without(plain, "Its objects cannot be decoded. Save them as plain arrays.")
    times = {name: value for name, value in objects.items() if isinstance(value, np.ndarray)}
    frames = {name: value for name, value in objects.items() if hasattr(value, "columns")}
    variables = [*plain, *(each for name in times for each in _in_seconds(name, times[name]))]
    tables = tables_of(variables)
    for name, frame in frames.items():
        if len(frame) > len(frame.columns):
            before = max((column.number for own in tables for column in own.columns), default=0)
            tables.append(_table(frame, f"{name}." * (len(frames) > 1), before))
    others = [f'"{name}" ({kind})' for name, kind in objects.items() if isinstance(kind, str)]
    note = f"These objects are not read: {', '.join(others[:5])}. Save their data as plain arrays."
    return _noted(tables, note) if others else tables


def _without(plain: list[Variable], note: str) -> list[Table]:
    return _noted(tables_of(plain), note)


def _noted(tables: list[Table], note: str) -> list[Table]:
    if not tables:
        raise SourceError(f"it holds no plain array. {note}")
    return [table.with_note(note) for table in tables]


def _objects(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Data frames, objects' arrays, and the class of any other object, by their dotted paths."""
    prefix = f"{name}." if name else ""
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _objects(prefix + str(key), member)
    elif hasattr(value, "columns"):
        yield name, value
    elif getattr(value, "classname", "") == "timeseries":
        yield from _series(name, value.properties)
    elif hasattr(value, "classname"):
        yield name, str(value.classname)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "mM":
        yield name, value
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        for at, member in enumerate(value.ravel(), 1):
            fields = {key: member[key] for key in value.dtype.names or ()}
            yield from _objects(name if value.size == 1 else f"{prefix}{at}", fields or member)


def _series(name: str, properties: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """A `timeseries` that is evenly sampled keeps only its start and its step."""
    about, times = properties["TimeInfo"].properties, np.ravel(properties.get("Time_", []))
    if not times.size:
        start, step, count = (np.ravel(about[key])[0] for key in ("Start_", "Increment_", "Length"))
        times = start + step * np.arange(int(count))
    yield f"{name}.time", times
    yield f"{name}.time_unit", np.array(str(np.ravel(about.get("Units", "s"))[0]))
    yield f"{name}.values", np.asarray(properties["Data_"])


def _in_seconds(name: str, times: Any) -> Iterator[Variable]:
    if times.dtype.kind not in "mM":
        yield name, times
    elif times.size > 1:
        yield name, (times - times.ravel()[0]) / np.timedelta64(1, "s")
        yield f"{name}_unit", np.array("s")


def _table(frame: Any, prefix: str, before: int) -> Table:
    units = frame.attrs.get("VariableUnits") or ()
    units = dict(enumerate(units, 1)) if len(units) == len(frame.columns) else {}
    table = frame_table(frame)
    return table.with_columns(
        replace(
            c,
            name=prefix + c.name,
            number=before + c.number,
            unit=c.unit or units.get(c.number, ""),
        )
        for c in table.columns
    )
