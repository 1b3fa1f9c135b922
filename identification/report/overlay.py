"""A fit over its data, cut down to what a plot needs and small enough to keep for a whole day."""

from dataclasses import dataclass

import numpy as np

from daq.meters import outline
from daq.record import Record
from daq.trigger.release import Release
from daq.units import known_unit
from identification.arrays import Floats
from identification.fit import Fit

_LEAD = 0.1
"""How much is shown before the release, as a fraction of what comes after."""


@dataclass(frozen=True, eq=False)
class Overlay:
    """Each history is (times, values of shape (channels, times)), with its extremes kept."""

    units: dict[str, str]
    """The fitted channels, and the units in which they were recorded and are given here."""
    measured: tuple[Floats, Floats]
    """From a little before the release to the end of the window."""
    fitted: tuple[Floats, Floats]
    residual: tuple[Floats, Floats]


def overlay(fit: Fit, record: Record, release: Release) -> Overlay:
    """The overlay of a fit that still has its curves, with the lead-in read from its record."""
    curves, record = fit.curves[0], record.select(list(fit.channels))
    units = {channel.name: channel.unit for channel in record.channels}
    si = np.array([[unit.si_factor if unit else 1.0] for unit in map(known_unit, units.values())])
    within, fitted, residual = (
        (time_s, values / si)
        for time_s, values in (
            outline(curves.time_s, history)
            for history in (curves.measured, curves.fitted, curves.measured - curves.fitted)
        )
    )
    lead = round(_LEAD * (release.stop - release.row))
    first = max(release.row - lead, record.segment_at(release.start).start)
    time_s = record.time_at(first) + np.arange(release.start - first) / record.rate_hz
    before = outline(time_s, record.read(first, release.start).T)
    measured = np.hstack([before[0], within[0]]), np.hstack([before[1], within[1]])
    return Overlay(units, measured, fitted, residual)
