"""A NumPy array or a pandas DataFrame as a table, to be read like a file's."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import SourceError
from daq.formats.cells import ClockTimes, Words, notation_of
from daq.formats.clock import find_clocks
from daq.formats.labels import names_time, split_label, time_unit
from daq.formats.table import Column, Table

_TEXT_CELLS_JUDGED = 200


def is_pandas(value: object) -> bool:
    """Whether it is a DataFrame or a Series. If it is, its owner has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def array_table(samples: Any) -> Table:
    """A copy of samples of shape (time,) or (time, channels), or of a structured array's fields.

    Every column is a channel, except one of several that rises steadily: that is a clock.
    """
    try:
        array = np.ma.asanyarray(samples)
    except ValueError:
        raise SourceError("its rows differ in length. Give each a value per channel.") from None
    if array.dtype.names and array.ndim == 1:
        fields = enumerate(array.dtype.names, 1)
        return Table(tuple(_column(name, _numbers(array[name]), at) for at, name in fields))
    if not array.size:
        raise SourceError("it is empty.")
    if array.ndim not in (1, 2):
        raise SourceError(f"its shape is {array.shape}, not (time,) or (time, channels).")
    _check_orientation(array.shape)
    vectors = _numbers(array).reshape(len(array), -1).T
    table = Table(tuple(Column("", values, at) for at, values in enumerate(vectors, 1)))
    timed = len(vectors) > 1 and any(clock.kind != "intervals" for clock in find_clocks(table))
    return replace(table, only_channels=not timed, unlabelled=True)


def frame_table(frame: Any) -> Table:
    """A copy of a DataFrame or Series. An index that keeps time becomes column 0."""
    if frame.empty:
        raise SourceError("it is empty.")
    _check_orientation(frame.shape)
    labelled = [(frame.name, frame)] if frame.ndim == 1 else frame.items()
    columns = [_frame_column(label, series, at) for at, (label, series) in enumerate(labelled, 1)]
    return Table((*_index_clock(frame.index), *columns))


def _check_orientation(shape: tuple[int, ...]) -> None:
    if len(shape) == 2 and shape[1] > shape[0]:
        raise SourceError(
            f"its shape is {shape}, which is more channels than samples. "
            "The shape must be (time, channels): transpose it with `.T`."
        )


def _numbers(array: Any) -> NDArray[np.float64]:
    """A real copy of a masked array, with NaN where it is masked."""
    if array.dtype.kind == "c":
        raise SourceError("it holds complex numbers. Give a real time history, not a spectrum.")
    if array.dtype.kind in "mM":
        raise SourceError("it holds dates or durations. Give them as seconds, or use a DataFrame.")
    try:
        return np.asarray(array.astype(np.float64).filled(np.nan))
    except (TypeError, ValueError):
        raise SourceError("it holds values that are not numbers, or uneven rows.") from None


def _column(label: str, values: NDArray[np.float64], number: int) -> Column:
    name, unit = split_label(label)
    return Column(name, values, number, unit, label)


def _frame_column(heading: object, series: Any, number: int) -> Column:
    parts = heading if isinstance(heading, tuple) else (heading,)
    label = " ".join(str(part) for part in parts if part is not None).strip()
    if series.dtype.kind in "mM":
        seconds = (series - series.min()).dt.total_seconds().to_numpy(np.float64)
        return replace(_column(label, seconds, number), unit="s")
    if series.dtype.kind == "c":
        return _column(label, _numbers(np.ma.asarray(series.to_numpy())), number)
    try:
        return _column(label, series.to_numpy(np.float64, copy=True, na_value=np.nan), number)
    except (TypeError, ValueError):
        return text_column(label, [str(cell) for cell in series], number)


def text_column(label: str, cells: list[str], number: int) -> Column:
    """Numbers or times that were left as text, read as a text file's would be."""
    notation = notation_of(cells[:_TEXT_CELLS_JUDGED], None)
    if notation is None and 1 < len(set(cells)) <= len(cells) // 2:
        texts = Words()
        return replace(_column(label, texts.parse(cells), number), texts=texts.texts)
    if notation is None:
        return replace(_column(label, np.full(len(cells), np.nan), number), flaw="it holds text")
    column = _column(label, notation.parse(cells), number)
    return replace(column, unit="s") if isinstance(notation, ClockTimes) else column


def _index_clock(index: Any) -> list[Column]:
    """The index as a time column, or as a row counter if it shows that rows were dropped."""
    if index.nlevels > 1:
        raise SourceError("its index has several levels. Select one test, or reset the index.")
    column = _frame_column(index.name, index.to_series(), 0)
    if index.dtype.kind in "fmM" or time_unit(column.unit) or names_time(column.name):
        return [replace(column, name=column.name or "time")]
    counter = replace(column, name="index")
    counts = any(clock.kind == "counter" for clock in find_clocks(Table((counter,))))
    return [counter] if counts and (np.diff(column.values[:]) != 1).any() else []
