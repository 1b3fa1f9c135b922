"""Angles that a sensor or an arctangent has folded into one turn."""

import math
import re
from dataclasses import replace

import numpy as np

from daq.formats.labels import words
from daq.formats.table import Column, is_number, stretches
from daq.units import known_unit

_ANGLE_WORDS = re.compile(r"angle\d*|winkel|theta\d*|phi|psi|roll|pitch|yaw|heading|euler|azimuth")
_TURNS = (2 * math.pi, 360.0)
_LONGEST_STEP = 0.2
"""Of a turn. If any true step is longer, a fold cannot be told from a jolt."""


def unwrapped(column: Column) -> Column | None:
    """The column made continuous, if it is an angle that jumps by whole turns."""
    unit = known_unit(column.unit)
    named = any(map(_ANGLE_WORDS.fullmatch, words(column.name)))
    if (column.unit and not (unit and unit.measures == "slope")) or column.gain != 1:
        return None
    # With no sign that it is an angle, a long column is not worth reading whole.
    values = column.values[:].astype(np.float64) if unit or named else stretches(column)
    values = values[is_number(values)]
    for turn in [2 * math.pi / unit.si_factor] if unit else _TURNS:
        if values.size < 2 or not 1 - _LONGEST_STEP < np.ptp(values) / turn < 1.01:
            continue
        low, high = values.min() / turn, values.max() / turn
        if not (unit or named or abs(low) < 0.02 or abs(high - 0.5) < 0.02):
            continue
        whole = column.values[:].astype(np.float64)
        usable = is_number(whole)
        steps = np.abs(np.diff(whole[usable])) / turn
        folds = steps > 1 - _LONGEST_STEP
        if folds.any() and (steps[~folds] < _LONGEST_STEP).all() and steps[~folds].any():
            whole[usable] = np.unwrap(whole[usable], period=turn)
            return replace(column, values=whole)
    return None
