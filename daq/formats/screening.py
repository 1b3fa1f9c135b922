"""Columns that are no sensor, and so are left out unless they are asked for."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from daq.formats.candidate import Candidate
from daq.formats.clock import is_headed_time
from daq.formats.labels import leaf, names_run, words
from daq.formats.table import INSPECTED_ROWS, Column, blocks, is_number, stretches
from daq.units import known_unit

Floats = NDArray[np.float64]

_MOTION_WORDS = re.compile(r"acc\w*|a[xyz]\d*|gyro?\w*|disp\w*|vel\w*|[xyz]")
_HOUSEKEEPING_WORDS = re.compile(
    r"temp(erat\w*)?\d*|batt?(ery)?|vbat\w*|humid\w*|rssi|status\w*|flags?|crc|checksum"
    r"|lat(itude)?|lon(gitude)?|time(stamp)?|date"
)
_HOUSEKEEPING_UNITS = re.compile(r"[°º]\s?[cf]|℃|deg ?[cf]|%rh|hpa")
_AXIS = re.compile(r"\b(?:acc\w*?|gyro?|[agduv])?([xyz]|ns|ew|north|east)\d*\b")
_UNCERTAINTY_WORDS = re.compile(
    r"err(ors?)?|std(ev|dev|err)?|sd|sigma|σ|unc(ert\w*)?|fehler|accuracy|likelihood|confidence"
)
_CURVE_WORDS = re.compile(r"fit(ted)?|theor\w+|teor\w+|envelope|residuals?|trend\w*|ajuste")
_PROCESSED_WORDS = re.compile(r"model\w*|sim(ul\w+)?|pred\w*|filt\w*|smooth\w*|analytic\w*")
_RESEMBLES, _PROPORTIONAL = 0.9, 0.999
"""Coefficients of correlation."""
_NOISE_ROWS, _NOISE_ORDER = 200, 12
_SIX_DIGITS = 1e-5
_MOST_COMPARED = 64


def shows_motion(column: Column) -> bool:
    unit = known_unit(column.unit)
    return bool(unit and unit.measures) or any(map(_MOTION_WORDS.fullmatch, words(column.name)))


def name_axes(columns: list[Column]) -> bool:
    """Whether they name several directions, which may well move each by itself."""
    found = (_AXIS.search(" ".join(words(column.name))) for column in columns)
    return len({match[1] for match in found if match}) > 1


def is_constant(column: Column) -> bool:
    """Whether it never changes after its first row, which may be a placeholder."""
    level = None
    for rows in blocks(int(len(column.values) > 2), len(column.values)):
        values = column.values[rows]
        values = values[is_number(values)]
        level = values[0] if level is None and values.size else level
        if (values != level).any():
            return False
    return True


def reasons_to_leave_out(candidate: Candidate) -> dict[str, str]:
    """Why each column is no channel; the reason is empty where its heading makes it plain."""
    clocks = {clock.column: clock for clock in candidate.clocks}
    reasons = {
        name: "" if clocks[column].named else "a counter or clock"
        for name, column in candidate.channels.items()
        if column in clocks
    }
    if candidate.table.unlabelled:
        return reasons
    left = {name: c for name, c in candidate.channels.items() if name not in reasons}
    for find in (_times, _sparse, _constant, _housekeeping, _magnitudes, _annotations, _derived):
        found = dict(find(left))
        # No rule but the first may take the last channels.
        if len(found) < len(left) or find is _times:
            reasons |= found
            left = {name: column for name, column in left.items() if name not in found}
    return {name: reasons[name] for name in candidate.channels if name in reasons}


Reasons = Iterator[tuple[str, str]]


def _times(columns: dict[str, Column]) -> Reasons:
    for name, column in columns.items():
        if is_headed_time(column):
            yield name, "a time that does not rise steadily"


def _sparse(columns: dict[str, Column]) -> Reasons:
    for name, column in columns.items():
        usable = is_number(column.values[:INSPECTED_ROWS])
        holes = np.sum(usable[:-1] & ~usable[1:])
        if usable.mean() < 0.5 or holes > max(0.01 * len(usable), 10):
            yield name, f"often not a number: {column.flaw}" if column.flaw else "mostly empty"


def _constant(columns: dict[str, Column]) -> Reasons:
    return ((name, "constant") for name, column in columns.items() if is_constant(column))


def _housekeeping(columns: dict[str, Column]) -> Reasons:
    if not any(map(shows_motion, columns.values())):
        return
    for name, column in columns.items():
        found = words(leaf(column.name))
        named = found and _HOUSEKEEPING_WORDS.fullmatch(found[0]) and "chan" not in found
        if _HOUSEKEEPING_UNITS.fullmatch(column.unit.lower()) or (
            named and not shows_motion(column)
        ):
            yield name, "not a motion"


def _magnitudes(columns: dict[str, Column]) -> Reasons:
    """√(x² + y² + z²) rectifies a vibration, and doubles its rate."""
    in_order = list(columns.values())
    for at, name in list(enumerate(columns))[3:]:
        four = in_order[at - 3 : at + 1]
        values = np.array([own.values[:INSPECTED_ROWS] for own in four], dtype=np.float64)
        values = values[:, is_number(values).all(axis=0)]
        misfit = np.abs(np.linalg.norm(values[:3], axis=0) - values[3])
        if len(misfit) >= 10 and misfit.mean() < 0.05 * values[3].std():
            yield name, "the magnitude of the three before it"


def _annotations(columns: dict[str, Column]) -> Reasons:
    for name, column in columns.items():
        signed = column.name.lstrip().startswith(("±", "+/-", "u(", "Δ"))
        signed = signed or any(name in (f"d{own}", f"u{own}", f"d_{own}") for own in columns)
        if names_run(column.name) and np.count_nonzero(np.diff(stretches(column))) < _MOST_COMPARED:
            yield name, "a run's number"
        elif _has_word(column, _CURVE_WORDS):
            yield name, "a computed curve"
        elif (signed or _has_word(column, _UNCERTAINTY_WORDS)) and not any(stretches(column) < 0):
            yield name, "an uncertainty"


def _has_word(column: Column, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words(column.name)))


def _derived(columns: dict[str, Column]) -> Reasons:
    """Copies share another column's noise. Fitted and smoothed curves follow it, but have none."""
    if not 1 < len(columns) <= _MOST_COMPARED:
        return
    values = np.array([stretches(column) for column in columns.values()])
    values = values[:, ~np.isnan(values).any(axis=0)]
    if values.shape[1] < _NOISE_ROWS // 4 or not np.ptp(values, axis=1).all():
        return
    samples = dict(zip(columns, values, strict=True))
    likeness = dict(zip(columns, np.abs(np.corrcoef(values)), strict=True))
    places = {name: at for at, name in enumerate(columns)}
    # Of a signal in volts and in g, the one in g is kept.
    kept = sorted(columns, key=lambda name: not shows_motion(columns[name]))
    for name in kept[::-1]:
        for other in kept:
            correlation = likeness[name][places[other]]
            both = [columns[name], columns[other]]
            if other == name or correlation < _RESEMBLES or name_axes(both):
                continue
            pair = samples[name], samples[other]
            processed = [_has_word(columns[own], _PROCESSED_WORDS) for own in (name, other)]
            if processed[1]:
                continue
            # A copy in the same unit can only have lost its offset or changed its sign.
            converted = not both[0].unit or both[0].unit != both[1].unit
            scaled = not np.isclose(pair[0].std(), pair[1].std(), rtol=1e-3)
            if correlation > _PROPORTIONAL and (converted or not scaled) and _is_copy(*pair):
                yield name, f'a copy of "{other}"'
            elif processed[0] or _is_curve_through(*pair):
                yield name, f'computed from "{other}"'
            else:
                continue
            kept.remove(name)
            break


def _is_copy(values: Floats, original: Floats) -> bool:
    if np.array_equal(values, original):
        return True
    a, b = values - values.mean(), original - original.mean()
    gain = (a @ b) / (b @ b)
    misfit = np.std(a - gain * b)
    if (
        misfit
        > max(
            _rounding(values) + abs(gain) * _rounding(original), _SIX_DIGITS * np.abs(values).max()
        )
        / 2
    ):
        return False
    # Proportional signals that have no noise to share come from a simulation, and are channels.
    return bool(_noise(values) > max(3 * misfit, 1e-6 * a.std()))


def _is_curve_through(curve: Floats, measured: Floats) -> bool:
    if np.std(curve - measured) > 0.3 * measured.std():
        return False
    noise = _noise(curve)
    if noise > _rounding(curve) or _rounding(curve) > 1e-3 * np.ptp(curve):
        return False
    return _noise(measured) > max(10 * noise, 1e-4 * measured.std())


def _noise(values: Floats) -> float:
    """The error of linear prediction, in the stretches where that is usual. Zero for pure modes."""
    size = min(_NOISE_ROWS, len(values))
    errors = []
    for start in np.linspace(0, len(values) - size, 9).astype(int):
        piece = values[start : start + size]
        lagged = np.lib.stride_tricks.sliding_window_view(piece - piece.mean(), _NOISE_ORDER + 1)
        weights = np.linalg.lstsq(lagged[:, :-1], lagged[:, -1])[0]
        errors.append(np.std(lagged[:, -1] - lagged[:, :-1] @ weights))
    return float(np.median(errors))


def _rounding(values: Floats) -> float:
    """The last decimal place that the values fill, or that of single precision."""
    finest = 1e-7 * float(np.abs(values).max())
    for unit in 10.0 ** np.arange(0, -10, -1):
        if unit > finest and np.abs(values / unit - np.round(values / unit)).max() < 1e-3:
            return float(unit)
    return finest
