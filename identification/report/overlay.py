"""A release with its fit over it, cut down to what a plot needs: small enough to keep all day."""

from dataclasses import dataclass

import numpy as np

from daq.meters import outline
from daq.record import Record
from daq.units import known_unit
from identification.arrays import Floats
from identification.fit import Fit

History = tuple[Floats, Floats]
"""Times, and values of shape (channels, times), with their extremes kept."""

_LEAD = 0.1
"""How much is shown before the release, as a fraction of what comes after."""


@dataclass(frozen=True, eq=False)
class Overlay:
    """From a little before the release to the end of its window."""

    units: dict[str, str]
    """The channels, and the units in which they were recorded and are given here."""
    measured: History
    fitted: History | None = None
    residual: History | None = None


def trace(record: Record, release_s: float, window_s: tuple[float, float]) -> Overlay:
    """A release that has no fit, or none yet, as far as the record holds it."""
    return Overlay(_units(record), _read(record, release_s, window_s, window_s[1]))


def overlay(record: Record, release_s: float, fit: Fit) -> Overlay:
    """A release whose fit still has its curves. Only what precedes the window is read."""
    curves, record = fit.curves[0], record.select(list(fit.channels))
    units = _units(record)
    si = np.array([[unit.si_factor if unit else 1.0] for unit in map(known_unit, units.values())])
    within, fitted, residual = (
        (time_s, values / si)
        for time_s, values in (
            outline(curves.time_s, history)
            for history in (curves.measured, curves.fitted, curves.measured - curves.fitted)
        )
    )
    before = _read(record, release_s, fit.window_s, fit.window_s[0])
    measured = np.hstack([before[0], within[0]]), np.hstack([before[1], within[1]])
    return Overlay(units, measured, fitted, residual)


def _units(record: Record) -> dict[str, str]:
    return {channel.name: channel.unit for channel in record.channels}


def _read(record: Record, release_s: float, window_s: tuple[float, float], end_s: float) -> History:
    segment = record.segment_at(record.row_at(release_s))
    first = max(record.row_at(release_s - _LEAD * (window_s[1] - release_s)), segment.start)
    stop = max(min(record.row_at(end_s), segment.stop), first)
    time_s = record.time_at(first) + np.arange(stop - first) / record.rate_hz
    return outline(time_s, record.read(first, stop).T)
