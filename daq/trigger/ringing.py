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


def find_ringing(stretch: Stretch) -> Ringing | None:
    """The slowest oscillation in a stretch that is both strong and changing.

    Mains hum and other steady tones are equal early and late, and cancel. Each channel is
    measured against its own energy, so units do not matter, and against its own noise floor, so
    that a channel of noise counts for nothing.
    """
    size = len(stretch)
    if size < 8 * FEWEST_CYCLES:
        return None
    ramp = np.arange(size) / (size - 1) - 0.5
    values = stretch.values - stretch.values.mean(axis=1, keepdims=True)
    values -= np.outer(values @ ramp / (ramp @ ramp), ramp)
    energy = np.einsum("ct,ct->c", values, values)
    rounding = size * (1e-13 * np.abs(stretch.values[:, [0, -1]]).max(axis=1)) ** 2
    scale = np.divide(1, np.sqrt(energy), out=np.zeros_like(energy), where=energy > rounding)
    values *= scale[:, None]
    strongest = _strongest(values, ramp)
    if strongest is None:
        return None
    period, shares = strongest
    weights = np.where(shares > 0.1, shares, 0)
    line = _slowest_line(values[weights > 0] * weights[weights > 0, None], period)
    return Ringing(stretch.step * (line or period), weights * scale, sharp=line is not None)


def _strongest(values: Floats, ramp: Floats) -> tuple[float, Floats] | None:
    """The period, in samples, whose amplitude changes most, and each channel's share in it."""
    size = len(ramp)
    length = _transform_length(size)
    half = np.fft.rfft(values, length) / 2
    tilt = np.fft.rfft(values * ramp, length)
    power = 4 * (half.real**2 + half.imag**2)
    sampled = power[:, :: max(length // 1024, 1)]
    floor = np.partition(sampled, sampled.shape[1] // 2, axis=1)[:, sampled.shape[1] // 2, None]
    change = (np.abs(half - tilt) - np.abs(half + tilt)) ** 2
    change = np.maximum(change - _SIGNIFICANT * floor, 0)

    # Per octave, not per hertz: drifts and steps then lose to a true peak.
    lowest = math.ceil(FEWEST_CYCLES * length / size)
    score = change.sum(axis=0)[lowest:] * np.arange(lowest, power.shape[1])
    if not score.any():
        return None
    line = lowest + int(score.argmax())
    reach = max(line // 10, length // size) + 1
    near = slice(max(line - reach, lowest - 1), line + reach + 1)
    shares = np.maximum(power[:, near] - _SIGNIFICANT * floor, 0).sum(axis=1)
    if not shares.any():
        return None
    shares /= shares.max()
    profile = shares @ power
    line = near.start + int(profile[near].argmax())
    return (length / (line + _peak_offset(profile, line)), shares) if line >= lowest else None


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
    for line in lines[peaks & (early[lines] > early[: top + 1].max() / 400)].tolist():
        below = early[max(round(line - 8 * width), 1) : line]
        floor = max(quantile(below, 0.3), quantile(early[line : round(line + 8 * width)], 0.3))
        fade = math.sqrt(early[line]) - math.sqrt(late[line])
        sharp = early[line] > 100 * floor and late[line] > early[line] / 100
        if sharp and fade > max(3 * math.sqrt(floor), 0.01 * math.sqrt(early[line])):
            return factor * length / (line + _peak_offset(early, line))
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
