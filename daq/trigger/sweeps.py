"""Tells the fading of a resonance that a sweep has passed from a free decay."""

import math

import numpy as np

from daq.trigger.decay import Decay
from daq.trigger.history import COARSE_SAMPLES, SAMPLES_A_CYCLE, Floats, History
from daq.trigger.prediction import SURPRISE
from daq.trigger.spectra import power_of, slope_spectra

_FRAMES = 8
"""On each side of a decay's start: enough for a sweep to outlast the resonance."""
_FEWEST_STEPS = 3
"""That must agree on the rate: from frame to frame before the start, if there are so many."""
_AGREE = 2.0
"""Rates agree within this factor, so that linear and logarithmic sweeps both do."""
_LEAST_MOVE = 0.1
"""The share of its frequency by which a line must move. Random shaking moves a mode's by less."""
_SHORTEST_CYCLES, _LONGER = 3, 3
"""The frames that are tried: from so many cycles up, each so many times as long as the last."""
_PADDING = 16
"""Places a line to a sixteenth of a bin."""


def is_swept(history: History, decay: Decay) -> bool:
    """Whether the strongest frequency moves steadily up to the start, and goes on at that rate.

    A mode's frequency follows its amplitude, and so turns back at the top, or stays.
    """
    rows = _SHORTEST_CYCLES * decay.period
    longest = min(decay.free / 2, decay.stop - decay.free)
    while rows <= longest:
        if _moves_on(*_strongest(history, decay, rows)):
            return True
        rows *= _LONGER
    return False


def _strongest(history: History, decay: Decay, rows: float) -> tuple[Floats, Floats]:
    """The strongest line's frequency over the decay's, in frames before and after its start."""
    before = min(int(decay.free // rows), _FRAMES)
    span = decay.free - before * rows, decay.free + _FRAMES * rows
    stretch = history.read(*span, decay.period / SAMPLES_A_CYCLE)
    size = int(rows / stretch.step)
    if not COARSE_SAMPLES <= size < len(stretch):
        return np.empty(0), np.empty(0)
    length = size * max(_PADDING * _SHORTEST_CYCLES * SAMPLES_A_CYCLE // size, 1)
    frames = slice(None, None, size)
    power = power_of(slope_spectra(stretch.weighted(decay.weights), size, frames, length)).sum(0)
    lines = power.argmax(axis=1) / length * decay.period / stretch.step
    lines[power.max(axis=1) <= SURPRISE * np.median(power, axis=1)] = math.nan
    return lines[:before], lines[before:]


def _moves_on(before: Floats, after: Floats) -> bool:
    steps = np.diff(before)[-_FEWEST_STEPS - 2 :]
    steps = steps[np.isfinite(steps)]
    rate = float(np.median(steps)) if len(steps) else 0.0
    lacking = max(_FEWEST_STEPS - len(steps), 0)
    if not rate or _agreeing(steps / rate) < _FEWEST_STEPS - lacking:
        return False
    if len(after) <= 2:  # The record ends too soon to show more.
        return not lacking and abs(rate) * len(before) > _LEAST_MOVE
    # The resonance rings on for a while, and may be stronger than the sweep.
    moved = (after - before[-1])[1:]
    rates = moved / np.arange(2, len(after) + 1)
    return _agreeing(rates[np.abs(moved) > _LEAST_MOVE] / rate) > _AGREE * lacking


def _agreeing(ratios: Floats) -> int:
    return int(np.count_nonzero((ratios > 1 / _AGREE) & (ratios < _AGREE)))
