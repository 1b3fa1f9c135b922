"""What a person watches while a stream runs: its envelope, levels and spectrum."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.channel import Channel
from daq.overview import Floats, bucket_extremes, zigzag

Recent = Callable[[float], tuple[float, NDArray[Any]]]
"""Seconds wanted -> (the first row's time, the latest raw samples of shape (time, channels))."""

SPAN_S = 10.0
_BUCKETS = 2000
_STRETCH_S = 0.5
"""A level is the peak over this long."""
_STILL_S = 2.0
_SPECTRUM_S, _SPECTRUM_SAMPLES, _SPECTRUM_BANDS = 8.0, 2**18, 400
# From one stretch to another, the range of pure noise varies by well under a factor of three.
_UNMOVED, _SHAKEN = 3.0, 20.0


@dataclass(frozen=True)
class Level:
    """How strong a channel's signal is just now."""

    peak: float
    """Half of its peak-to-peak value, in the channel's unit."""
    range_used: float | None
    """1 at either of the converter's limits and 0 midway; None where they are not known."""
    of_largest: float
    """The peak as a fraction of the largest so far."""
    clipped: bool
    """It reached a limit within the span."""
    dead: bool
    """It is stuck at one value, or stayed at its noise while another channel was shaken."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The amplitude of a sine at each frequency; the greatest in a band where lines are dense."""

    frequency_hz: Floats
    amplitude: Floats
    peak_hz: float | None
    """The strongest line, if it stands clear of the noise."""


class Meters:
    """Follows a stream, handling each sample about once however often it is asked.

    `quiet` names the channels that need not move when the others do, such as the base.
    """

    def __init__(
        self, recent: Recent, rate_hz: float, channels: Sequence[Channel], quiet: Sequence[str] = ()
    ) -> None:
        self._recent, self._rate_hz, self._channels = recent, rate_hz, tuple(channels)
        self._should_move = np.array([channel.name not in quiet for channel in channels])
        self._scale, self._offset = np.array([channel.calibration for channel in channels]).T
        self._bucket = max(math.ceil(SPAN_S * rate_hz / _BUCKETS), 1)
        count = math.ceil(SPAN_S * rate_hz / self._bucket)
        # The raw (least, greatest) of each channel in each bucket; the last is bucket _end - 1.
        self._extremes = np.full((2, len(channels), count), np.nan)
        self._end = 0
        self._largest = np.zeros(len(channels))

    def update(self) -> bool:
        """Take in what has arrived. False if that fills no new bucket."""
        time_s, samples = self._recent(2 / self._rate_hz)
        end = (round(time_s * self._rate_hz) + len(samples)) // self._bucket
        if not len(samples) or end <= self._end:
            return False
        missing_s = (end - self._end + 1) * self._bucket / self._rate_hz
        # More may arrive between the two calls, so ask for some to spare.
        time_s, samples = self._recent(min(missing_s + 0.05, SPAN_S))
        row = round(time_s * self._rate_hz)
        first = -(-row // self._bucket)
        extremes = bucket_extremes(samples[first * self._bucket - row :].T, self._bucket)
        end, count = first + extremes.shape[2], self._extremes.shape[2]
        if end <= self._end:
            return False
        self._extremes = np.roll(self._extremes, self._end - end, axis=2)
        self._extremes[..., max(count - (end - self._end), 0) :] = np.nan
        self._extremes[..., max(count - extremes.shape[2], 0) :] = extremes[..., -count:]
        self._end = end
        return True

    def envelope(self) -> tuple[Floats, Floats]:
        """Times and calibrated values (channels, times) of a zigzag through every extreme.

        It covers the span, with NaN where there are no samples.
        """
        buckets = np.arange(self._end - self._extremes.shape[2], self._end)
        time_s = ((buckets + 0.5) * self._bucket - 0.5) / self._rate_hz
        values = zigzag(self._extremes) * self._scale[:, None] + self._offset[:, None]
        return np.repeat(time_s, 2), values

    def levels(self) -> list[Level]:
        """Each channel's level."""
        length = max(round(_STRETCH_S * self._rate_hz / self._bucket), 1)
        count = self._extremes.shape[2]
        stretches = self._extremes[..., count % length :].reshape(
            2, len(self._channels), -1, length
        )
        low, high = np.fmin.reduce(stretches[0], axis=2), np.fmax.reduce(stretches[1], axis=2)
        peaks = np.nan_to_num(high[:, -1] - low[:, -1]) * np.abs(self._scale) / 2
        self._largest = np.maximum(self._largest, peaks)
        dead = self._dead(stretches[0].min(axis=2), stretches[1].max(axis=2))
        levels = []
        for at, channel in enumerate(self._channels):
            used, clipped = None, False
            if channel.limits is not None:
                least, most = channel.limits
                reach = np.fmax(high[at] - (least + most) / 2, (least + most) / 2 - low[at])
                used = float(np.nan_to_num(reach[-1])) / ((most - least) / 2)
                clipped = bool((low[at] <= least).any() or (high[at] >= most).any())
            share = float(peaks[at] / (self._largest[at] or 1.0))
            levels.append(Level(float(peaks[at]), used, share, clipped, bool(dead[at])))
        return levels

    def _dead(self, low: Floats, high: Floats) -> NDArray[np.bool_]:
        """From the extremes of each stretch, shape (channels, stretches); NaN if it has a gap."""
        lately = np.s_[:, -round(_STILL_S / _STRETCH_S) :]
        stuck = high[lately].max(axis=1) == low[lately].min(axis=1)
        quietest, strongest = (extreme.reduce(high - low, axis=1) for extreme in (np.fmin, np.fmax))
        shaken = ((strongest > _SHAKEN * quietest) & (quietest > 0) & self._should_move).any()
        # A coarse sensor at rest is stuck too, but it has moved within the span.
        dead: NDArray[np.bool_] = self._should_move & (
            (stuck & (strongest == 0)) | (shaken & (strongest <= _UNMOVED * quietest))
        )
        return dead

    def spectrum(self, index: int) -> Spectrum | None:
        """The spectrum of one channel's last few seconds; None until there are enough samples."""
        _, samples = self._recent(min(_SPECTRUM_S, _SPECTRUM_SAMPLES / self._rate_hz))
        if len(samples) < 32:
            return None
        return amplitude_spectrum(samples[:, index] * self._scale[index], self._rate_hz)


def amplitude_spectrum(values: Floats, rate_hz: float) -> Spectrum:
    """The Hann-windowed spectrum of a history, less its mean, in bands of equal ratio."""
    # The transform is slow at a length with large prime factors, so keep four leading bits.
    spare = max(len(values).bit_length() - 4, 0)
    values = np.nan_to_num(values[-(len(values) >> spare << spare) :])
    window = 1 - np.cos(np.arange(len(values), dtype=np.float32) * (2 * np.pi / len(values)))
    lines = np.abs(np.fft.rfft((values - values.mean()) * window)) * (2 / len(values))
    step_hz = rate_hz / len(values)
    # The window smears what is left of the mean over the first two lines.
    starts = np.unique(np.geomspace(2, len(lines) - 1, _SPECTRUM_BANDS, endpoint=False).astype(int))
    middles = (starts + np.append(starts[1:], len(lines)) - 1) / 2
    peak_hz = None
    top = 2 + int(np.argmax(lines[2:-1]))
    below, peak, above = lines[top - 1 : top + 2].tolist()
    if peak > 10 * np.median(lines) and peak > below:
        # Exact for a steady sine under a Hann window.
        peak_hz = (top + 2 * (above - below) / (below + 2 * peak + above)) * step_hz
    return Spectrum(middles * step_hz, np.maximum.reduceat(lines, starts), peak_hz)
