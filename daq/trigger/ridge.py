"""Follows one line through time, and finds the part of it that is a free decay."""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from daq.trigger.history import COARSE_SAMPLES, SAMPLES_A_CYCLE, TINY, Floats, History
from daq.trigger.prediction import CHANGE, SURPRISE, ceiling, running_mean, surprises
from daq.trigger.spectra import LOWEST_BIN, hann, median, power_of, slope_gain, slope_spectra

HOPS = 4
"""Frames that start within the length of one."""
SPENT = math.exp(-4)
"""At this share of its first amplitude a mode has given 98 % of its information."""
_PADDING = 2
"""Doubling a frame with zeros keeps a line's height within 4 % between bins."""
_CLEAR = 10.0
"""Times the noise power, above which a line's frequency and amplitude can be read."""
_ROUNDING = 1e-12
"""Of the largest power: what single precision leaves in a frame that holds nothing."""
_QUIET = 1 / 4
"""The quantile from which the noise is inferred, since other modes may fill most of the bins."""
_RANGE = 3
"""A line is followed while its frequency changes by up to this factor."""
_SURGE = 16.0
"""Out of a beat's null, the mean power rises by at most 13 times, as `_surges` measures it."""
_POLES = 3
"""Enough for a beating pair whose frequencies drift."""
_MEMORY = 4 * HOPS
"""Frames that the prediction is learnt from: few, since real modes change as they die."""
_NEAR, _FAR = HOPS // 2, HOPS + HOPS // 2
"""How many frames ahead the line is predicted: to place a change, and to see that it lasts."""
_FIRST_FALL = 0.5
"""The slope of a decay is measured down to this share of its top."""
_MOST_MISSING = CHANGE / 4
"""The share of a frame that may be missing, so that a gap never passes for a change."""


class Ridge:
    """A line's amplitude, frequency and phase in overlapping frames of `length` rows.

    It is followed from its strongest frame among the rows `seed`, where its period is `period`.
    """

    def __init__(
        self,
        history: History,
        rows: tuple[float, float],
        length: float,
        seed: tuple[float, float],
        period: float,
        weights: Floats,
    ) -> None:
        stretch = history.read(*rows, period / SAMPLES_A_CYCLE)
        hop = max(round(length / stretch.step / HOPS), LOWEST_BIN)
        size = HOPS * hop
        self.first, self.hop, self.length = stretch.first, hop * stretch.step, size * stretch.step
        self.frames = max((len(stretch) - 1 - size) // hop + 1, 0)
        if not self.frames:
            return
        values = stretch.weighted(weights)
        spectra = slope_spectra(values, size, slice(None, None, hop), _PADDING * size)
        gain = slope_gain(_PADDING * size)
        self._slopes = slopes = power_of(spectra).sum(axis=0)
        self._spectrogram = slopes / gain
        line = min(round(_PADDING * self.length / period), len(gain) - 1)
        self.noise = _noise_beside(self._spectrogram, line)
        low, high = sorted(self.frame_at(row - self.length / 2) for row in seed)
        self.seed = low + int(slopes[low : high + 1, line].argmax())
        self._bins = _track(slopes, self.seed, line, _CLEAR * self.noise * gain[line])
        self._phasors = spectra[:, :, line].astype(complex) / math.sqrt(gain[line])
        self._means = sliding_window_view(values[:, 1:], size, axis=1)[:, ::hop] @ hann(size) / 2
        missing = ~history.known(stretch, period / COARSE_SAMPLES)[1:]
        self._known = running_mean(missing.astype(float), size)[::hop] < _MOST_MISSING
        power = slopes[np.arange(self.frames), self._bins].astype(float)
        power /= gain[line]
        measured = np.flatnonzero(self._known)
        if len(measured):
            power = np.interp(np.arange(self.frames), measured, power[measured])
        self.power: Floats = power
        self.amplitude: Floats = np.sqrt(power)

    def row(self, frame: float) -> int:
        """The first row of a frame."""
        return self.first + round(frame * self.hop)

    def frame_at(self, row: float) -> int:
        """The frame that starts nearest to a row."""
        return min(max(round((row - self.first) / self.hop), 0), self.frames - 1)

    @cached_property
    def periods(self) -> Floats:
        """The line's period in each frame, in rows."""
        return _PADDING * self.length / self._peaks(np.arange(self.frames), self._bins)

    def _peaks(self, frames: NDArray[np.intp], bins: NDArray[np.intp]) -> Floats:
        """Where a parabola through the logarithms of three bins peaks, within one bin."""
        last, tiny = self._slopes.shape[1] - 1, np.finfo(np.float32).tiny
        below, at, above = (
            np.log(self._slopes[frames, np.minimum(bins + k, last)] + tiny) for k in (-1, 0, 1)
        )
        bend = np.minimum(below - 2 * at + above, -np.abs(below - above) / 2 - tiny)
        return np.asarray(bins + (below - above) / (2 * bend), dtype=float)

    @cached_property
    def surges(self) -> NDArray[np.intp]:
        """The frames at which the line's power has risen as no beat or click would make it."""
        surges = _surges(self.power + self.noise).tolist()
        return np.array([frame for frame in surges if not self._is_beat(frame)], dtype=np.intp)

    def _is_beat(self, frame: int) -> bool:
        """Whether a rise is to a lower top than the last, after a lull briefer than itself."""
        later = self.amplitude[frame:]
        over = later < np.maximum.accumulate(later) / 2
        lobe = int(over.argmax()) if over.any() else len(later)
        top, earlier = later[:lobe].max(), self.amplitude[:frame][::-1]
        rise = int(np.argmax(earlier < top / 2))
        return bool(
            (earlier[rise : rise + 2 * lobe] > top).any()
            and (earlier[rise:][: lobe + 1] > top / 2).any()
            and lobe < len(later)
        )

    def intrusions(self, first: int, stop: int) -> NDArray[np.intp]:
        """The frames at which other motion sets in that rivals the line: a pull, or handling."""
        lobe = _PADDING * LOWEST_BIN
        apart = np.abs(np.arange(lobe, self._slopes.shape[1]) - self._bins[first:stop, None]) > lobe
        other = (self._spectrogram[first:stop, lobe:] * apart).sum(axis=1, dtype=float) / _PADDING
        means = self._means[:, first:stop]
        other[_NEAR:] += ((means[:, _NEAR:] - means[:, :-_NEAR]) ** 2).sum(axis=0)
        # A slower mode moves the baseline all the time.
        usual = median(other) + CHANGE**2 * ceiling(self.power[first:stop])
        return first + _surges(other + usual)

    def changes(self, first: int, stop: int) -> NDArray[np.intp]:
        """The frames in which the line leaves the course that the frames before it set."""
        return first + self._changes(np.arange(first, stop))

    def changes_backwards(self, first: int, stop: int) -> NDArray[np.intp]:
        """The same against the frames after it, the latest first."""
        return stop - 1 - self._changes(np.arange(first, stop)[::-1])

    def _changes(self, frames: NDArray[np.intp]) -> NDArray[np.intp]:
        """Where the error leaps within a frame, and the line does not come back to its course.

        A frequency that drifts ever faster raises the error too, but little by little.
        """
        near = self.errors(frames)
        judged, near = np.cumsum(np.isfinite(near)) - np.isfinite(near), np.nan_to_num(near)
        past = sliding_window_view(np.pad(near, (_MEMORY, 0)), _MEMORY)[:-1].max(axis=1)
        coming = sliding_window_view(np.pad(near, (0, HOPS - 1)), HOPS).max(axis=1)
        past = np.maximum(past, self.noise)
        leaps = (
            (coming > SURPRISE * past)
            & (near > np.maximum(_NEAR * past, coming / SURPRISE**2 * HOPS))
            & (judged >= _NEAR)
        )
        onsets = np.flatnonzero(leaps)
        far = np.nan_to_num(self.errors(frames, _FAR)) if len(onsets) else near
        lasting, clear_from = [], 0
        for at in onsets.tolist():
            # A click has left the frames by then, and has not reached those that predict them.
            after = far[at + HOPS : at + 2 * _FAR] if at + _FAR < len(frames) else coming[at:]
            power = self.power[frames[max(at - HOPS, 0) : at + 1]].max()
            if at >= clear_from and 0 < after[:_NEAR].max() < coming[at] / _CLEAR:
                clear_from = at + _MEMORY
            elif at >= clear_from and after.max() > CHANGE**2 * power:
                lasting.append(at)
        return np.array(lasting, dtype=np.intp)

    def errors(self, frames: NDArray[np.intp], ahead: int = _NEAR) -> Floats:
        """The squared error of each frame's phasor, predicted from those before it in `frames`."""
        lags = ahead + _NEAR * np.arange(_POLES)
        return surprises(self._phasors[:, frames], lags.tolist(), _MEMORY, self._known[frames])

    def knee(self, first: int, stop: int) -> int:
        """The frame from which the amplitude falls at no less than half its later slope.

        Whatever the law of damping, a free decay is steepest at its start. Before the knee the
        amplitude was growing, or was being kept up.
        """
        amplitude = self.amplitude[first:stop].copy()
        # Within a fall, a click does not raise the amplitude above what it was a frame before.
        earlier, inner, later = (
            amplitude[at : len(amplitude) - 2 * HOPS + at] for at in (0, HOPS, 2 * HOPS)
        )
        if len(amplitude) > 2 * HOPS:
            inner[:] = np.where(earlier > later, np.minimum(inner, earlier), inner)
        envelope, knee = ceiling(amplitude), int(amplitude.argmax())
        while True:
            fallen = envelope[knee:] <= _FIRST_FALL * envelope[knee]
            low = knee + (int(fallen.argmax()) if fallen.any() else len(fallen) - 1)
            middle = knee + int(np.argmax(envelope[knee:] <= (envelope[knee] + envelope[low]) / 2))
            slope = (envelope[middle] - envelope[low]) / max(low - middle, 1)
            if low - middle < 2:
                slope = (envelope[max(low - 2, knee)] - envelope[low]) / 2
            tilted = amplitude[knee : low + 1] + slope / 2 * np.arange(low + 1 - knee)
            # Of frames that noise cannot tell apart, the first.
            ahead = int(np.argmax(tilted >= tilted.max() - math.sqrt(self.noise)))
            if not ahead:
                return first + knee
            knee += ahead

    def fallen(self, first: int, stop: int, share: float, background: float = 0) -> int | None:
        """The frame from which the amplitude stays below a share of its first, or in the noise."""
        floor = max(share**2 * self.power[first], 2 * max(self.noise, background))
        power = self.power[first:stop]
        for frame in np.flatnonzero(power < floor).tolist():
            # A beat would bring it back within as long again.
            if power[frame : 2 * frame + 1].mean() < floor:
                return first + frame
        return None


def _noise_beside(spectrogram: NDArray[np.float32], line: int) -> float:
    """The mean power of the noise at a line, from the lower quartile of the octaves beside it."""
    lowest = max(line // 2, _PADDING * LOWEST_BIN)
    band = spectrogram[:, min(lowest, line) : 2 * line + _MEMORY].ravel()
    rank = int(_QUIET * len(band))
    quartile = float(np.partition(band, rank)[rank])
    return max(
        quartile / -math.log(1 - _QUIET), _ROUNDING * float(spectrogram[:, line].max()), TINY
    )


def _track(power: NDArray[np.float32], seed: int, line: int, least: float) -> NDArray[np.intp]:
    """The bin of the ridge in each frame. It moves a bin at a time, and only to a clear peak."""
    lobe = _PADDING * LOWEST_BIN
    lowest, highest = max(line // _RANGE, min(lobe, line)), min(_RANGE * line, power.shape[1] - 1)
    padded = np.pad(power[:, : highest + lobe + 1], ((0, 0), (lobe, lobe)))
    padded[:, : 2 * lobe] = 0  # A drift leaks into these bins.
    beside = np.maximum(padded[:, : highest + 1], padded[:, 2 * lobe : 2 * lobe + highest + 1])
    power = power[:, : highest + 1]
    peaks = np.where(power > np.maximum(_CLEAR * beside, least), power, 0)
    bins = np.empty(len(power), dtype=np.intp)
    for frames in (range(seed, len(power)), range(seed, -1, -1)):
        at = line
        for frame in frames:
            low = max(at - 1, lowest)
            near = peaks[frame, low : at + 2].tolist()
            if top := max(near):
                at = low + near.index(top)
            bins[frame] = at
    return bins


def _surges(power: Floats) -> NDArray[np.intp]:
    """The frames from which the mean power is `_SURGE` times what it was, at any time scale."""
    padded = np.pad(power, (0, HOPS), mode="edge")
    lasting = sliding_window_view(padded, HOPS + 1).min(axis=1)
    sums, frames = np.cumsum(np.append(0, power)), np.arange(len(power))
    calm_until = np.zeros(len(power), dtype=np.intp)
    for rise in [HOPS << n for n in range((len(power) // HOPS).bit_length())][::-1]:
        # A rise of so many frames, after twice as many, or after all that there are.
        last = frames[rise:] - rise + 1
        first = np.maximum(last - 2 * rise, 0)
        was = np.maximum((sums[last] - sums[first]) / (last - first), _ROUNDING * sums[-1])
        calm_until[rise:] = np.where(lasting[rise:] > _SURGE * was, last, calm_until[rise:])
    surges: list[int] = []
    for frame in np.flatnonzero(calm_until).tolist():
        if not surges or calm_until[frame] > surges[-1] + HOPS:
            surges.append(frame)
    return np.array(surges, dtype=np.intp)
