"""Samples that were written in packets, each with the time at which it starts."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from daq.formats.table import Column, Table


def with_pauses(
    table: Table, starts_s: NDArray[np.float64], counts: NDArray[np.intp], rounding_s: float = 0.0
) -> Table:
    """Add a time column if the packets do not follow on from each other.

    `counts` are the packets' rows, and `rounding_s` is how far the stated step may be off.
    """
    assert table.rate is not None
    step = 1 / table.rate.hz
    pauses = np.nan_to_num(np.diff(starts_s) - counts[:-1] * step)
    # No packet starts before the last has ended, so an overlap shows how far the stamps scatter.
    scatter = -pauses[np.diff(starts_s) > 0].min(initial=0)
    pauses[pauses <= step / 2 + 2 * scatter + rounding_s * counts[:-1]] = 0
    if not pauses.any():
        return replace(table, only_channels=True)
    delay = np.repeat(np.concatenate([[0], np.cumsum(pauses)]), counts)
    clock = Column("time", (table.start_s or 0) + np.arange(table.rows) * step + delay, 0, "s")
    return replace(table, columns=(clock, *table.columns), only_channels=False)
