"""Makes a stream fit to be watched: no faster than a structure needs, and without spikes."""

import math
from collections.abc import Sequence

import numpy as np

from daq.channel import Channel
from daq.trigger.history import Floats

_REACH = 3
"""Neighbours on each side that a spike must stand out from."""
_ROUNDING = 1e-9
"""Of the range: calibration moves a sample on a rail by less."""
_SPIKE = 4.0
"""A sinusoid below the Nyquist frequency never stands out from them by more than 1."""


class Intake:
    """Turns blocks of any size into rows of `step` samples each, which is a power of two."""

    def __init__(self, step: int, channels: Sequence[Channel]) -> None:
        self.step = step
        self._low, self._high = np.array([_rails(channel) for channel in channels]).T
        self._spare = np.empty((0, len(channels)))
        self._behind: Floats | None = None
        self._railed = np.zeros((1, len(channels)), dtype=bool)
        self._rows = 0

    def take(self, samples: Floats, *, last: bool) -> tuple[Floats, list[int]]:
        """Rows (channels, rows) for samples (time, channels), and the rows where clipping ends."""
        if len(self._spare):
            samples = np.concatenate([self._spare, samples])
        rows, channels = len(samples) // self.step, samples.shape[1]
        self._spare = samples[rows * self.step :].copy()
        groups = samples[: rows * self.step].reshape(rows, self.step * channels)
        unclipped = self._clipping_ends(groups)
        self._rows += rows
        # Folding in halves is quick, and adds in the same order whatever the number of rows.
        while (width := groups.shape[1]) > channels:
            groups = groups[:, : width // 2] + groups[:, width // 2 :]
        return self._without_spikes(np.ascontiguousarray(groups.T) / self.step, last), unclipped

    def _clipping_ends(self, groups: Floats) -> list[int]:
        """Only the moments of leaving a rail count, so that a channel stuck there is harmless."""
        if not groups.size or np.isinf(self._low).all():
            return []
        low, high = np.tile(self._low, self.step), np.tile(self._high, self.step)
        railed = ((groups <= low) | (groups >= high)).reshape(-1, len(self._low))
        if not (railed.any() or self._railed.any()):
            return []
        left = np.concatenate([self._railed, railed[:-1]]) & ~railed
        self._railed = railed[-1:]
        samples = np.unique(np.flatnonzero(left) // len(self._low))
        rows: list[int] = (self._rows + (samples + self.step - 1) // self.step).tolist()
        return rows

    def _without_spikes(self, values: Floats, last: bool) -> Floats:
        """Replaces lone outliers by their neighbours' mean, at a delay of `_REACH` rows."""
        if self._behind is None:
            if not values.size:
                return values
            self._behind = values[:, :1].repeat(_REACH, axis=1)
        values = np.concatenate([self._behind, values], axis=1)
        if last:
            values = np.concatenate([values, values[:, -1:].repeat(_REACH, axis=1)], axis=1)
        self._behind = values[:, -2 * _REACH :].copy()
        size = max(values.shape[1] - 2 * _REACH, 0)
        jumps = np.abs(values[:, 1:] - values[:, :-1])
        far_left, left, up, down, right, far_right = (
            jumps[:, at : at + size] for at in range(2 * _REACH)
        )
        before, middle, after = (values[:, at : at + size] for at in range(_REACH - 1, _REACH + 2))
        calm = np.abs(after - before)
        for other in (far_left, left, right, far_right):
            np.maximum(calm, other, out=calm)
        spikes = np.minimum(up, down) > _SPIKE * calm
        middle = middle.copy()
        middle[spikes] = (before[spikes] + after[spikes]) / 2
        return middle


def _rails(channel: Channel) -> tuple[float, float]:
    """The calibrated values at and beyond which a channel is clipped."""
    if channel.limits is None:
        return -math.inf, math.inf
    scale, offset = channel.calibration
    low, high = sorted(limit * scale + offset for limit in channel.limits)
    rounding = _ROUNDING * (high - low)
    return low + rounding, high - rounding
