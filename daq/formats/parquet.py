"""Parquet and Feather files, through Arrow."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.formats.labels import SECONDS_PER, split_label, stated_unit
from daq.formats.memory import text_column
from daq.formats.rates import stated_rate
from daq.formats.table import Column, Table, check_columns, check_unpacked

_UNNAMED_INDEX = "__index_level_0__"


def read(path: Path) -> list[Table]:
    """The file's one table. Its metadata may give the rate and the units."""
    from pyarrow import feather, parquet

    with path.open("rb") as stream:
        is_parquet = stream.read(4) == b"PAR1"
        stream.seek(0)
        if is_parquet:
            file = parquet.ParquetFile(stream)
            check_unpacked(8 * file.metadata.num_rows * file.metadata.num_columns)
        table = file.read() if is_parquet else feather.read_table(stream)
    check_columns(table.num_columns)
    pairs = enumerate(zip(table.schema, table.columns, strict=True), 1)
    columns = [own for number, pair in pairs if (own := _column(*pair, number))]
    settings = _texts(table.schema.metadata)
    settings |= json.loads(settings.pop("pandas", "{}")).get("attributes") or {}
    rate = stated_rate(f"{key}={value}" for key, value in settings.items())
    return [Table(tuple(columns), rate)]


def _texts(metadata: dict[bytes, bytes] | None) -> dict[str, str]:
    pairs = (metadata or {}).items()
    return {key.decode(errors="replace"): value.decode(errors="replace") for key, value in pairs}


def _column(field: Any, cells: Any, number: int) -> Column | None:
    import pyarrow as pa

    label, kind = "" if field.name == _UNNAMED_INDEX else field.name, field.type
    name, unit = split_label(label)
    stated = _texts(field.metadata)
    unit = stated_unit(stated.get("unit") or stated.get("units", "")) or unit
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time(kind):
        ticks = cells.cast(pa.int32() if kind.bit_width == 32 else pa.int64())
        seconds = _floats(ticks) * SECONDS_PER[kind.unit.replace("u", "µ")]
        return Column(name or "time", seconds, number, "s", label)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return Column(name, _floats(cells), number, unit, label)
    if pa.types.is_nested(kind):
        return None
    column = text_column(label, [str(cell) for cell in cells.to_pylist()], number)
    return replace(column, unit=column.unit or unit)


def _floats(cells: Any) -> Any:
    return np.asarray(cells.cast("float64", safe=False).to_numpy())
