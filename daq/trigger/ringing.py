"""Finds the oscillation that dominates a stretch, which sets the time scale for all else."""

from dataclasses import dataclass

import numpy as np

from daq.trigger.history import Floats, Stretch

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


def find_ringing(stretch: Stretch) -> Ringing | None:
    """The spectral peak that changes most between the early and the late part of a stretch.

    Mains hum and other steady tones are equal in both, and cancel. Each channel is measured
    against its own energy, so units do not matter, and against its own noise floor, so that a
    channel of noise counts for nothing.
    """
    size = len(stretch)
    if size < 8 * FEWEST_CYCLES:
        return None
    ramp = np.linspace(-0.5, 0.5, size)
    values = stretch.values - stretch.values.mean(axis=1, keepdims=True)
    values -= np.outer(values @ ramp / (ramp @ ramp), ramp)
    energy = np.einsum("ct,ct->c", values, values)
    rounding = size * (1e-13 * np.abs(stretch.values[:, 0])) ** 2
    scale = np.divide(1, np.sqrt(energy), out=np.zeros_like(energy), where=energy > rounding)
    values *= scale[:, None]

    length = _transform_length(size)
    whole = np.fft.rfft(values, length)
    tilt = np.fft.rfft(values * ramp, length)
    power = whole.real**2 + whole.imag**2
    sampled = power[:, :: max(length // 1024, 1)]
    floor = np.partition(sampled, sampled.shape[1] // 2, axis=1)[:, sampled.shape[1] // 2, None]
    whole /= 2
    change = (np.abs(whole - tilt) - np.abs(whole + tilt)) ** 2
    change = np.maximum(change - _SIGNIFICANT * floor, 0)

    # Per octave, not per hertz: drifts and steps then lose to a true peak.
    lowest = int(np.ceil(FEWEST_CYCLES * length / size))
    score = change.sum(axis=0)[lowest:] * np.arange(lowest, power.shape[1])
    if not score.any():
        return None
    line = lowest + int(score.argmax())
    near = slice(max(int(line / 1.1), lowest) - 1, int(line * 1.1) + 2)
    shares = np.maximum(power[:, near] - _SIGNIFICANT * floor, 0).sum(axis=1)
    if not shares.any():
        return None
    shares /= shares.max()
    profile = shares @ power
    line = near.start + int(profile[near].argmax())
    if line < lowest:
        return None
    weights = np.where(shares > 0.1, shares * scale, 0)
    return Ringing(stretch.step * length / (line + _peak_offset(profile, line)), weights)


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
