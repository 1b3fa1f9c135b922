"""Uneven samples onto an even grid, without the loss of amplitude that straight lines cause."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from daq.formats.table import blocks
from daq.record import RawSamples

_DEGREE = 5
# A sample's influence on the spline falls to 0.43 at each knot, so blocks join to rounding error.
OVERLAP = 48
_BLOCK_ROWS = 1 << 16


def resampled(
    samples: RawSamples, first_row: int, stamps: NDArray[np.float64], grid: NDArray[np.float64]
) -> Iterator[NDArray[np.float64]]:
    """Values at the times `grid`, in blocks of (rows, channels), by a quintic spline.

    `stamps` are the times of the rows of `samples` from `first_row` on, with no gap among them.
    """
    from scipy.interpolate import make_interp_spline

    spacing = (stamps[-1] - stamps[0]) / max(len(stamps) - 1, 1)
    rising = np.maximum.accumulate(stamps)
    for part in blocks(0, len(grid), _BLOCK_ROWS):
        low, high = np.searchsorted(rising, grid[part][[0, -1]])
        low, high = max(low - OVERLAP, 0), min(high + OVERLAP, len(stamps))
        order = np.argsort(stamps[low:high], kind="stable")
        times = stamps[low:high][order]
        # Two samples at nearly one instant would turn their noise into a steep slope.
        distinct = np.diff(times, prepend=-np.inf) > spacing / 4
        values = samples[first_row + low : first_row + high][order[distinct]]
        degree = next(k for k in (_DEGREE, 3, 1, 0) if k < len(values))
        spline = make_interp_spline(times[distinct] - times[0], values.astype(float), k=degree)
        yield spline(grid[part] - times[0])
