"""When an AC-coupled input has settled after being switched on."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.drivers.driver import Block, BlockFlag

_WINDOW_S = 1.0
# With a corner as low as 0.1 Hz, what is left of the drift is then about 0.6 of the noise.
_DRIFT_PER_NOISE = 0.5
_LONGEST_S = 60.0


class Settling:
    """Flags blocks until each drifting channel's mean has moved by less than half its noise in a
    second, or else for a stated time."""

    def __init__(self, rate_hz: float, drifting: list[int], stated_s: float | None) -> None:
        """`drifting` are the columns that are AC-coupled."""
        self._rate_hz, self._stated_s = rate_hz, stated_s
        self._unsettled = drifting
        self._window: deque[Block] = deque()
        self._means: NDArray[np.float64] | None = None

    def flagged(self, block: Block) -> Block:
        """The block, marked if it is still settling."""
        time_s = block.first / self._rate_hz
        if not (self._unsettled if self._stated_s is None else time_s < self._stated_s):
            return block
        if self._stated_s is None and time_s > _LONGEST_S:
            self._unsettled = []
            return replace(
                block,
                warning=f"An input still drifts or clips after {_LONGEST_S:g} s. Check the "
                "sensor's cable and power, and keep its temperature steady.",
            )
        if self._stated_s is None:
            self._watch(block)
        return replace(block, flags=block.flags | BlockFlag.SETTLING)

    def _watch(self, block: Block) -> None:
        self._window.append(block)
        if block.stop - self._window[0].first < _WINDOW_S * self._rate_hz:
            return
        samples = np.concatenate([part.samples for part in self._window]).astype(float)
        clipped = any(BlockFlag.CLIPPED in part.flags for part in self._window)
        before, self._means = self._means, samples.mean(axis=0)
        self._window.clear()
        if before is not None and not clipped:
            drifts = abs(self._means - before) > _DRIFT_PER_NOISE * _noise(samples)
            self._unsettled = [column for column in self._unsettled if drifts[column]]


def _noise(samples: NDArray[Any]) -> NDArray[np.float64]:
    """Each column's standard deviation about a straight line."""
    time = np.linspace(-1, 1, len(samples))[:, None]
    slopes = (time * samples).sum(axis=0) / (time**2).sum()
    noise: NDArray[np.float64] = (samples - time * slopes).std(axis=0)
    return noise
