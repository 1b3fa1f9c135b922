"""A table with its clocks told from its channels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from daq.formats.clock import Clock
from daq.formats.table import INSPECTED_ROWS, Column, Table, is_number
from daq.formats.time_units import time_unit_of

COMPARED_ROWS = 1 << 18


@dataclass(frozen=True, eq=False)
class Candidate:
    """Channels on one time base, by their distinct names."""

    table: Table
    clocks: list[Clock]
    channels: dict[str, Column]

    @property
    def stamps(self) -> Column | None:
        """The time column, if it has one."""
        return self.clocks[0].column if self.clocks and self.clocks[0].kind == "stamps" else None

    @cached_property
    def signals(self) -> list[Column]:
        """The channels that are neither counters, further clocks nor mostly empty."""
        clocks = [clock.column for clock in self.clocks]
        columns = (column for column in self.channels.values() if column not in clocks)
        return [c for c in columns if is_number(c.values[:INSPECTED_ROWS]).mean() >= 0.5]

    @cached_property
    def _seconds_per_unit(self) -> float:
        stated = self.table.rate.hz if self.table.rate else None
        return time_unit_of(self.table, self.clocks, stated).seconds

    @property
    def step_s(self) -> float:
        """Roughly. 1 where the file gives no rate."""
        if self.clocks and self.clocks[0].kind != "counter":
            return self.clocks[0].step * self._seconds_per_unit
        return 1 / self.table.rate.hz if self.table.rate and self.table.rate.hz > 0 else 1.0

    @cached_property
    def times_s(self) -> NDArray[np.float64]:
        """Of the rows that are compared with another table's, on the file's clock."""
        if self.stamps is None:
            rows = np.arange(min(self.table.rows, COMPARED_ROWS))
            return (self.table.start_s or 0.0) + rows * self.step_s
        stamps = self.stamps.values[:COMPARED_ROWS].astype(np.float64)
        stamps[~is_number(stamps)] = stamps[is_number(stamps)][0]
        return np.maximum.accumulate(stamps) * self._seconds_per_unit

    @property
    def span_s(self) -> tuple[float, float]:
        """Roughly when it starts and ends."""
        start = float(self.times_s[0])
        return start, start + self.table.rows * self.step_s
