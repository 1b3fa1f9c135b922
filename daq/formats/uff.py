"""Time histories in universal files (dataset 58, text or binary), through pyuff."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import SourceError
from daq.formats.labels import SECONDS_PER, rate_of_step, stated_unit, time_unit
from daq.formats.table import Column, Table, check_columns

Dataset = dict[str, Any]

_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_UNKNOWN, _TIME_RESPONSE, _TIME_AXIS = 0, 1, 17


def read(path: Path) -> list[Table]:
    """One table for each time base; datasets that continue each other are joined."""
    import pyuff

    file = pyuff.UFF(str(path))
    places = [at for at, kind in enumerate(file.get_set_types()) if kind == 58]
    check_columns(len(places))
    histories = list(filter(_is_history, map(file.read_sets, places)))
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 200, 0))
        complete = re.search(rb"    -1[\s\0\x1a]*$", stream.read()) is not None
    if not histories:
        held = "holds no time history (dataset 58)" if complete else "is cut off"
        raise SourceError(f"it {held}. Export the time histories again.")

    groups: dict[tuple[Any, ...], list[tuple[int, Dataset]]] = {}
    for number, dataset in enumerate(histories, start=1):
        if len(dataset["data"]) < dataset["num_pts"]:
            raise ValueError(f"dataset {number} has fewer points than it declares")
        axis = dataset["abscissa_inc"] if dataset["abscissa_spacing"] else dataset["x"].tobytes()
        key = (dataset["num_pts"], dataset["abscissa_min"], axis)
        groups.setdefault(key, []).append((number, dataset))
    tables = _joined([_table(group) for group in groups.values()])
    notes = () if complete else ("The file is cut off; its last dataset is left out.",)
    return [replace(table, complete=complete, assumptions=notes) for table in tables]


def _is_history(dataset: Dataset) -> bool:
    kind, axis = dataset["func_type"], dataset["abscissa_spec_data_type"]
    real = not np.iscomplexobj(dataset["data"])
    return real and (kind == _TIME_RESPONSE or (kind == _UNKNOWN and axis in (0, _TIME_AXIS)))


def _text(dataset: Dataset, key: str) -> str:
    # pyuff reads only UTF-8, and the one letter that a unit takes from a code page is "²".
    text = str(dataset[key]).strip().replace("/s\ufffd", "/s²")
    return "" if text.upper() == "NONE" else text


def _table(group: list[tuple[int, Dataset]]) -> Table:
    first = group[0][1]
    count = first["num_pts"]
    columns = tuple(
        Column(name, d["data"][:count], number, stated_unit(_text(d, "ordinate_axis_units_lab")))
        for name, (number, d) in zip(_names([d for _, d in group]), group, strict=True)
    )
    unit = time_unit(_text(first, "abscissa_axis_units_lab")) or "s"
    if not first["abscissa_spacing"]:
        return Table((Column("time", first["x"][:count], 0, unit), *columns))
    per = SECONDS_PER[unit]
    if first["abscissa_inc"] <= 0:
        return Table(columns, only_channels=True)
    # The format prints six digits, of which Python drops the trailing zeros.
    step = first["abscissa_inc"]
    rate, note = rate_of_step(max(f"{step:.5e}", f"{step!r}", key=lambda s: float(s) == step), per)
    return Table(columns, rate, note, first["abscissa_min"] * per, only_channels=True)


def _names(datasets: list[Dataset]) -> list[str]:
    """The first of the fields that writers use for a name to tell all these datasets apart."""
    points = [
        f"{d['rsp_node']}{'-' if d['rsp_dir'] < 0 else '+'}{_DIRECTIONS[abs(d['rsp_dir']) % 7]}"
        for d in datasets
    ]
    titles, entities, labels = (
        [_text(dataset, key) for dataset in datasets]
        for key in ("id1", "rsp_ent_name", "ordinate_axis_lab")
    )
    # The entity's name has ten letters; a title may hold it whole, or add a unit or a comment.
    whole = all(len(entity) < 10 for entity in entities)
    choices = [entities if whole else titles, [t.split(" : ")[0] for t in titles], entities, labels]
    distinct = (names for names in choices if all(names) and len(set(names)) == len(names))
    return next(distinct, [point.rstrip("+") for point in points])


def _joined(tables: list[Table]) -> list[Table]:
    """One table with a time column, if these are the segments of one record."""

    def continues(before: Table, after: Table) -> bool:
        if before.rate_hz is None or before.rate_hz != after.rate_hz:
            return False
        end = (before.start_s or 0) + (before.rows - 0.5) / before.rate_hz
        same = [c.name for c in before.columns] == [c.name for c in after.columns]
        return same and (after.start_s or 0) > end

    if len(tables) < 2 or not all(continues(*pair) for pair in pairwise(tables)):
        return tables
    stamps = [(t.start_s or 0) + np.arange(t.rows) / (t.rate_hz or 1) for t in tables]
    columns = [
        replace(same[0], values=np.concatenate([column.values[:] for column in same]))
        for same in zip(*(table.columns for table in tables), strict=True)
    ]
    return [Table((Column("time", np.concatenate(stamps), 0, "s"), *columns), tables[0].rate_hz)]
