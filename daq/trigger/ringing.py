"""Finds the oscillation that dominates a stretch, which sets the time scale for all else."""

import math
from dataclasses import dataclass

import numpy as np

from daq.trigger.history import Floats, Stretch, averaged
from daq.trigger.prediction import quantile

FEWEST_CYCLES = 2
"""One cycle is a pulse. It takes a second to show a period and a decay."""
_SIGNIFICANT = 5.0
"""Times the spectrum's median: noise passes it in about one line of a million."""


@dataclass(frozen=True)
class Ringing:
    """An oscillation, and how much each channel has to say about it."""

    period: float
    """In rows."""
    weights: Floats
    """Factors that make the channels comparable; 0 for those that do not show it."""
    sharp: bool
    """It is a narrow line in the spectrum, as no noise or pulse would be."""

    def weighted(self, stretch: Stretch) -> Floats:
        """The channels that show it, on one scale."""
        shown = self.weights > 0
        return stretch.values[shown] * self.weights[shown, None]


def find_ringing(stretch: Stretch) -> list[Ringing]:
    """The oscillation that changes most in a stretch, after a slower one if there is one.

    Mains hum and other steady tones are equal early and late, and cancel. Each channel is
    measured against its own energy, so units do not matter, and against its own noise floor, so
    that a channel of noise counts for nothing.
    """
    size = len(stretch)
    if size < 8 * FEWEST_CYCLES:
        return []
    ramp = np.arange(size) / (size - 1) - 0.5
    values = stretch.values - stretch.values.mean(axis=1, keepdims=True)
    values -= np.outer(values @ ramp / (ramp @ ramp), ramp)
    energy = np.einsum("ct,ct->c", values, values)
    rounding = size * (1e-13 * np.abs(stretch.values[:, [0, -1]]).max(axis=1)) ** 2
    scale = np.divide(1, np.sqrt(energy), out=np.zeros_like(energy), where=energy > rounding)
    values *= scale[:, None]
    spectrum = _Spectrum(values, ramp)
    periods = spectrum.changing_peaks()
    if not periods:
        return []
    weights = spectrum.weights(periods)
    if not weights.any():
        return []
    line = _slowest_line(values[weights > 0] * weights[weights > 0, None], periods[-1])
    if line is not None:
        periods = [line, *(period for period in periods[-1:] if period < line / 1.3)]
        weights = spectrum.weights(periods)
    found = [Ringing(stretch.step * period, weights * scale, period == line) for period in periods]
    return found if weights.any() else []


class _Spectrum:
    """Each channel's power above its noise, and how much the amplitude changes at each line."""

    def __init__(self, values: Floats, ramp: Floats) -> None:
        self._length = _transform_length(len(ramp))
        self._width = self._length / len(ramp)
        half = np.fft.rfft(values, self._length) / 2
        tilt = np.fft.rfft(values * ramp, self._length)
        power = 4 * (half.real**2 + half.imag**2)
        sampled = power[:, :: max(self._length // 512, 1)]
        middle = sampled.shape[1] // 2
        floor = _SIGNIFICANT * np.partition(sampled, middle, axis=1)[:, middle, None]
        change = (np.abs(half - tilt) - np.abs(half + tilt)) ** 2
        self._change = np.maximum(change - floor, 0).sum(axis=0)
        self._power = np.maximum(power - floor, 0)

    def changing_peaks(self) -> list[float]:
        """The periods, in samples, of the peak that changes most, after a slower one as strong."""
        lowest = math.ceil(FEWEST_CYCLES * self._width)
        # Per octave, not per hertz: drifts and steps then lose to a true peak.
        score = self._change[lowest:] * np.arange(lowest, len(self._change))
        if not score.any():
            return []
        near = self._around(lowest + int(score.argmax()))
        held = self._power[:, near].sum(axis=1)
        profile = held**2 @ self._power
        line = near.start + int(profile[near].argmax())
        # A channel's lines add up to half the length. Faint interference is not worth following.
        if max(held.max() / 5, self._power[:, line].max() * self._width) < self._length / 2 / 200:
            return []
        slower = 1 + int(profile[1 : max(line * 2 // 3, 2)].argmax())
        lines = [line]
        if profile[slower] > max(profile[line] / 4, profile[slower + 1]):
            lines.insert(0, slower)
        return [self._length / (at + _peak_offset(profile, at)) for at in lines if at >= lowest]

    def weights(self, periods: list[float]) -> Floats:
        """By each channel's share of power in these peaks; 0 for far less than the best has."""
        shares = sum(
            (self._power[:, self._around(round(self._length / p))].sum(axis=1) for p in periods),
            start=np.zeros(len(self._power)),
        )
        shares = (shares / (shares.max() or 1)) ** 2
        return np.where(shares > 0.02, shares, 0)

    def _around(self, line: int) -> slice:
        reach = max(line // 10, int(self._width)) + 1
        return slice(max(line - reach, 1), line + reach + 1)


def _slowest_line(values: Floats, period: float) -> float | None:
    """The period of the slowest mode that rings through both halves and fades, up to this one.

    The slowest mode outlasts the others, so it sets the length of the window. A struck beam's
    accelerations show it at only a tenth of their size.
    """
    factor = max(int(period / 6), 1)
    values = averaged(values, factor)
    size = values.shape[1] // 2
    if size * factor < 4 * period:
        return None
    halves = np.stack([values[:, :size], values[:, -size:]])
    halves -= halves.mean(axis=2, keepdims=True)
    length = _transform_length(size)
    early, late = (np.abs(np.fft.rfft(halves * np.hanning(size), length)) ** 2).sum(axis=1)
    width = length / size
    top = min(int(length * factor / period + 2 * width), len(early) - 2)
    lines = np.arange(math.ceil(3 * width), top + 1)
    peaks = (early[lines] >= early[lines - 1]) & (early[lines] > early[lines + 1])
    least = max(early[: top + 1].max() / 400, 100 * quantile(early, 0.2))
    for line in lines[peaks & (early[lines] > least)].tolist():
        below = early[max(round(line - 8 * width), 1) : line]
        floor = max(quantile(below, 0.3), quantile(early[line : round(line + 8 * width)], 0.3))
        fade = math.sqrt(early[line]) - math.sqrt(late[line])
        sharp = early[line] > 100 * floor and late[line] > early[line] / 100
        if sharp and fade > max(3 * math.sqrt(floor), 0.01 * math.sqrt(early[line])):
            return float(factor * length / (line + _peak_offset(early, line)))
    return None


def _transform_length(size: int) -> int:
    """A length that is quick to transform, and for a short stretch gives finer lines."""
    wanted = max(size, min(4 * size, 1024))
    unit = 1 << (wanted.bit_length() - 3)
    return next(unit * factor for factor in (4, 5, 6, 8) if unit * factor >= wanted)


def _peak_offset(power: Floats, line: int) -> float:
    """Where a parabola through three lines peaks, in lines from the middle one."""
    if line + 1 == len(power):
        return 0.0
    left, middle, right = power[line - 1 : line + 2]
    bend = left - 2 * middle + right
    return float(np.clip((left - right) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0
