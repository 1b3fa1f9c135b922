"""What a time column counts in, from all the evidence, and how sure that is.

A stated rate or another clock decides first, and calendars are known by their size. Otherwise the
usual unit for the size of the steps is set against the others: a unit is plausible if it gives a
test of a likely length and rate. Two plausible units give a warning.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from daq.formats.clock import Clock
from daq.formats.labels import SECONDS_PER, words
from daq.formats.rates import either
from daq.formats.table import Table, opening
from daq.units import known_unit
from pullback.errors import argument

# Seconds since 1970 or LabVIEW's 1904, a spreadsheet's days and MATLAB's, for any recent date.
_DATES = {"s": [(9e8, 4.2e9)], "days": [(3e4, 7e4), (7.15e5, 7.7e5)]}
_UNITS = ("s", "ms", "µs", "ns")
_USUAL_BELOW = (0.9, 110, 110e3, math.inf)
"""Each unit is the usual one for steps below this."""
_SURELY_SECONDS = 0.15
_SHORTEST_LONG_STEP = 0.02
"""Hours of such steps may be seconds of an analyser's milliseconds, at up to 50 kHz."""
_SHORTEST_TEST_S = 0.25
_SHORTEST_STEP_S = 0.99e-4
_LONGEST_INERTIAL_STEP_S = 0.55
_LONGEST_STEP = {"s": 120.0, "ms": 1000.0}
# Slow motions are logged for few rows, or for less than an hour.
_FEW_ROWS, _HOUR_S = 1000, 3600
_INERTIAL_WORDS = re.compile(r"acc\w*|[ag][xyz]\d*|gyro?\w*")


@dataclass(frozen=True)
class TimeUnit:
    seconds: float
    note: str = ""
    """Empty unless the unit is a guess."""
    doubtful: bool = False
    """Another unit is plausible too, so that the note is a warning."""


def time_unit_of(table: Table, clocks: list[Clock], rate_hz: float | None) -> TimeUnit:
    """The unit of the first clock. `rate_hz` is the rate as far as it is known from elsewhere."""
    clock = clocks[0]
    if clock.unit:
        return TimeUnit(SECONDS_PER[clock.unit])
    date = _unit_of_date(clock)
    steps = [c.step * SECONDS_PER[c.unit] for c in clocks if c.unit and c.kind != "counter"]
    for step in [1 / rate_hz] if rate_hz else steps:
        decade = 10.0 ** round(math.log10(step / clock.step))
        if date != "days" and abs(decade * clock.step / step - 1) < 0.2:
            return TimeUnit(decade)
    unit, other = (date, None) if date else _likely_units(clock, table)

    def reading(unit: str) -> str:
        return f"in {unit} ({1 / (clock.step * SECONDS_PER[unit]):.4g} Hz)"

    what = "the time" if clock.kind == "stamps" else "the time since the row before"
    title = clock.column.title
    taken = f"{title[0].upper()}{title[1:]} is taken as {what}, {reading(unit)}"
    if other is None and not date and re.search(r"[(\[]\s*\w", clock.column.name):
        return TimeUnit(SECONDS_PER[unit], either(taken, "its heading has an unknown unit"), True)
    if other is None:
        return TimeUnit(SECONDS_PER[unit], f"{taken}. If that is wrong, give {argument('rate')}.")
    counts = ", or only count the rows" * (clock.step == 1)
    return TimeUnit(SECONDS_PER[unit], either(taken, f"it may be {reading(other)}{counts}"), True)


def _unit_of_date(clock: Clock) -> str | None:
    """The unit that makes the stamps a recent date."""
    first = float(np.median(opening(clock.column)[:9]))
    for unit in (*_UNITS, "days"):
        per = 1.0 if unit == "days" else SECONDS_PER[unit]
        recent = any(low < first * per < high for low, high in _DATES.get(unit, _DATES["s"]))
        if recent and 1e-6 < clock.step * SECONDS_PER[unit] < (2 if unit == "days" else 120):
            return unit
    return None


def _likely_units(clock: Clock, table: Table) -> tuple[str, str | None]:
    """The likeliest unit, and another if that too gives a test that somebody might run."""
    step, rows = clock.step, table.rows
    usual = next(unit for unit, below in zip(_UNITS, _USUAL_BELOW, strict=True) if step < below)
    if step < _SURELY_SECONDS:
        return usual, "ms" if step >= _SHORTEST_LONG_STEP and step * rows > _HOUR_S else None
    if step == 1:
        return "ms", "s"
    inertial = any(
        ((unit := known_unit(column.unit)) and unit.measures == "acceleration")
        or any(map(_INERTIAL_WORDS.fullmatch, words(column.name)))
        for column in table.columns
    )

    def is_plausible(unit: str) -> bool:
        step_s = step * SECONDS_PER[unit]
        if step_s <= _LONGEST_INERTIAL_STEP_S:
            brief = step_s * rows < _SHORTEST_TEST_S or step_s < _SHORTEST_STEP_S
            return not brief and (step_s < _SURELY_SECONDS or step_s * rows < 2 * _HOUR_S)
        slow = not inertial and clock.kind == "stamps" and step <= _LONGEST_STEP.get(unit, 0)
        return slow and (rows < _FEW_ROWS or step_s * rows < _HOUR_S)

    other = next((unit for unit in _UNITS if unit != usual and is_plausible(unit)), None)
    # A board counts whole milliseconds.
    fractions = other == "s" and bool((opening(clock.column) % 1).any())
    return (other, usual) if other and (fractions or not is_plausible(usual)) else (usual, other)
