"""The modes of a record's stored fits, as the arrays that a universal file takes."""

import numpy as np

from daq.export.universal import ModeSet
from daq.record import Record
from identification.fit import Fit
from identification.workflows.identify import stored_fits


def stored_mode_sets(record: Record) -> list[ModeSet]:
    """The latest fit of each release within the record, at those of its channels that it has."""
    latest: list[Fit] = []
    for fit in stored_fits(record):
        latest = [*(other for other in latest if not _overlap(fit, other)), fit]
    span = (record.time_at(0), record.time_at(record.samples))
    sets = []
    for fit in sorted(latest, key=lambda fit: fit.window_s):
        names = [c.name for c in record.channels if all(c.name in m.shape for m in fit.modes)]
        start, end = fit.window_s
        if fit.modes and names and start < span[1] and span[0] < end:
            sets.append(
                ModeSet(
                    f"{fit.model} fit of {start:.6g} to {end:.6g} s",
                    tuple(names),
                    np.array([mode.frequency_hz for mode in fit.modes]),
                    np.array([mode.damping_ratio for mode in fit.modes]),
                    np.array([[mode.shape[name] for name in names] for mode in fit.modes]),
                )
            )
    return sets


def _overlap(one: Fit, other: Fit) -> bool:
    return one.window_s[0] < other.window_s[1] and other.window_s[0] < one.window_s[1]
