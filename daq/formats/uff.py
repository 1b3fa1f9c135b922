"""Time histories in universal files (dataset 58, text or binary), through pyuff."""

import re
import tempfile
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import SourceError
from daq.formats.decoding import decode
from daq.formats.labels import SECONDS_PER, split_run, stated_unit, time_unit
from daq.formats.rates import rate_of_step
from daq.formats.table import Column, Table, check_columns

Dataset = dict[str, Any]

_TEXT = re.compile(
    rb"(?P<header> {4}-1 *\r?\n {4}58(?P<binary>[bB])?.*\n(?:.*\n){11})"
    rb"(?(binary)|(?P<numbers>[-+.\d\sDdEe]*\.[-+\dDdEe]*)?)"
)
_POINT = ("rsp_ent_name", "rsp_dir", "ordinate_spec_data_type", "ordinate_axis_units_lab")
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_UNKNOWN, _TIME_RESPONSE, _TIME_AXIS = 0, 1, 17


def read(path: Path) -> list[Table]:
    """One table for each time base; datasets that continue each other are joined."""
    content = path.read_bytes()
    complete = re.search(rb"    -1[\s\0\x1a]*$", content[-200:]) is not None
    plain = _TEXT.sub(_respelt, content)
    if plain == content:
        histories = _histories(path)
    else:
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "plain.uff")).write_bytes(plain)
            histories = _histories(copy)
    if not histories:
        held = "holds no time history (dataset 58)" if complete else "is cut off"
        raise SourceError(f"it {held}. Export the time histories again.")

    groups: dict[tuple[Any, ...], list[tuple[int, Dataset]]] = {}
    seen: Counter[tuple[Any, ...]] = Counter()
    for number, dataset in enumerate(histories, start=1):
        if len(dataset["data"]) < dataset["num_pts"]:
            raise ValueError(f"dataset {number} has fewer points than it declares")
        axis = dataset["abscissa_inc"] if dataset["abscissa_spacing"] else dataset["x"].tobytes()
        run = split_run(" ".join(_text(dataset, f"id{line}") for line in range(1, 6)))[0]
        key = (dataset["num_pts"], dataset["abscissa_min"], axis, run)
        # A point that is measured a second time on the same time base belongs to another table.
        point = (*key, *(dataset[field] for field in _POINT), dataset["rsp_node"] or number)
        seen[point] += 1
        groups.setdefault((*key, seen[point]), []).append((number, dataset))
    repeats = max(seen.values()) > 1
    tables = [replace(_table(own), run=key[3], repeats=repeats) for key, own in groups.items()]
    tables = _joined(tables)
    notes = () if complete else ("The file is cut off; its last dataset is left out.",)
    return [replace(table, complete=complete, assumptions=notes) for table in tables]


def _respelt(dataset: re.Match[bytes]) -> bytes:
    """As pyuff needs it: the header in UTF-8, and no Fortran "D" for an exponent."""
    header = b"".join(decode(line).encode() for line in dataset["header"].splitlines(True))
    numbers = (dataset["numbers"] or b"").translate(bytes.maketrans(b"Dd", b"EE"))
    return re.sub(rb"(\.\d+)[Dd](?=[-+]\d\d)", rb"\1E", header) + numbers


def _histories(path: Path) -> list[Dataset]:
    import pyuff

    file = pyuff.UFF(str(path))
    places = [at for at, kind in enumerate(file.get_set_types()) if kind == 58]
    check_columns(len(places))
    return list(filter(_is_history, map(file.read_sets, places)))


def _is_history(dataset: Dataset) -> bool:
    kind, axis = dataset["func_type"], dataset["abscissa_spec_data_type"]
    real = not np.iscomplexobj(dataset["data"])
    return real and (kind == _TIME_RESPONSE or (kind == _UNKNOWN and axis in (0, _TIME_AXIS)))


def _text(dataset: Dataset, key: str) -> str:
    text = str(dataset[key]).strip()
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
    rate = rate_of_step(max(f"{step:.5e}", f"{step!r}", key=lambda s: float(s) == step), per)
    return Table(columns, rate, first["abscissa_min"] * per, only_channels=True)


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
        if before.rate is None or before.rate != after.rate or before.run != after.run:
            return False
        end = (before.start_s or 0) + (before.rows - 0.5) / before.rate.hz
        same = [c.name for c in before.columns] == [c.name for c in after.columns]
        return same and (after.start_s or 0) > end

    if len(tables) < 2 or not all(continues(*pair) for pair in pairwise(tables)):
        return tables
    rate = tables[0].rate
    assert rate is not None
    stamps = [(t.start_s or 0) + np.arange(t.rows) / rate.hz for t in tables]
    columns = [
        replace(same[0], values=np.concatenate([column.values[:] for column in same]))
        for same in zip(*(table.columns for table in tables), strict=True)
    ]
    return [Table((Column("time", np.concatenate(stamps), 0, "s"), *columns), rate)]
