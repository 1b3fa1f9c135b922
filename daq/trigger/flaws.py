"""Tells a free decay from what only looks like one."""

import math

import numpy as np

from daq.trigger.decay import Beginning, Decay, Flaw
from daq.trigger.extent import Extent
from daq.trigger.history import History
from daq.trigger.release import FEWEST_CYCLES
from daq.trigger.ridge import HOPS
from daq.trigger.spectra import detrended, hann, median
from daq.trigger.swing import fit_swing

_SHARP = 20.0
"""A line stands this far above the octaves beside it. A burst of noise reaches about 10."""
_FEW_CYCLES = 4
_FEW_FRAMES = 3 * HOPS
_DIED = 8.0
"""Ambient vibration does not stay this far below one of its swells."""
_HALVED = 2.0
_LEAST_FALL = 0.03
"""The share of its amplitude that a decay must lose. A machine's wanders by less."""
_SMOOTH = {Beginning.SUDDEN: 0.08, Beginning.UNDER_WAY: 0.03, Beginning.GRADUAL: 0.015}
"""How far the amplitude may stray from a smooth curve, as a share of its fall. A swell of ambient
vibration strays by about 0.07, and the less that a start shows, the more is asked."""
_SWEPT = 0.25
"""Cycles that a sweep gains from one time constant to the next. Whoever keeps a mode at resonance
must gain less than 1 / 2π."""


def flaw_of(history: History, decay: Decay, extent: Extent, *, alone: bool) -> Flaw | None:
    """Why a line's decay is no release, if it is none. If `alone`, all else must die with it."""
    amplitude = extent.amplitude
    fall = decay.fall
    tail = decay.free + (decay.stop - decay.free) // 4
    # A burst, or a first swing that yields, may hide the line at the start.
    lasts = fall > _DIED and decay.stop - decay.free > 2 * _FEW_CYCLES * decay.period
    starts = [decay.free, tail] if lasts else [decay.free]
    if not any(_rings(history, decay, start, extent.life) for start in starts):
        return Flaw.NOT_FREE
    if _is_swept(history, decay, extent.life):
        return Flaw.SWEPT
    if fall > _DIED or (
        len(amplitude) < _FEW_FRAMES and fall > _HALVED and decay.beginning == Beginning.SUDDEN
    ):
        flaw = None
    elif len(amplitude) < 2 * _FEW_FRAMES and decay.beginning == Beginning.GRADUAL:
        flaw = Flaw.RANDOM
    elif len(amplitude) < _FEW_FRAMES:
        flaw = _flaw_of_few_cycles(history, decay)
    else:
        flaw = _flaw_of_a_slight_fall(extent, decay.beginning)
    if flaw is None and alone and fall > _HALVED and _goes_on(history, decay, extent.life):
        return Flaw.FORCED
    return flaw


def _rings(history: History, decay: Decay, first: int, life: float) -> bool:
    """Whether the motion from a row on is a sharp line, or a few cycles of one or two modes."""
    period, weights = decay.period, decay.weights
    tone = _sharpness(
        history, decay, first, min(first + _FEW_CYCLES * max(life, first - decay.free), decay.stop)
    )
    if tone > _SHARP:
        return True
    stop = min(first + _FEW_CYCLES * period, decay.stop)
    swing = fit_swing(
        history,
        first,
        stop,
        period,
        weights,
        modes=2 if life > period or decay.beginning == Beginning.SUDDEN else 1,
    )
    if swing is None or not (swing.is_free and swing.overshoots):
        return False
    if not 1 / _HALVED < abs(swing.pole) * period / (2 * math.pi) < _HALVED:
        return False
    if swing.cycles > 1:
        return True
    # The last wiggle of any handling looks like a mode that dies within a cycle.
    if decay.beginning == Beginning.GRADUAL:
        shaken = decay.free - 2 * _FEW_CYCLES * period
        return first == decay.free and _sharpness(history, decay, shaken, first) > _SHARP
    return first - decay.row < period


def _sharpness(history: History, decay: Decay, first: float, stop: float) -> float:
    """How far the line stands above the median of the octave below it, and of that above."""
    stretch = history.read(first, stop, decay.period / 8)
    size = len(stretch)
    line = 2 * size * stretch.step / decay.period  # The transform is twice as long as the rows.
    if not 2 * FEWEST_CYCLES <= line < size:
        return 0.0
    values = detrended(stretch.weighted(decay.weights)) * np.minimum(np.linspace(2, 0, size), 1)
    power = (np.abs(np.fft.rfft(values, 2 * size)) ** 2).sum(axis=0)
    at = round(line)
    beside = max(median(power[at // 2 : at + 1]), median(power[at : 2 * at]))
    return float(power[at - at // 10 - 1 : at + at // 10 + 2].max()) / (beside or math.inf)


def _is_swept(history: History, decay: Decay, life: float) -> bool:
    """Whether the strongest frequency moves the same way before the top as long after it.

    A mode's frequency follows its amplitude, and so turns back at the top, or stays.
    """
    rows = 2 * max(life, FEWEST_CYCLES * decay.period)
    rows = min(rows, decay.free / 2, (history.now - decay.free) / 3)
    late = min(decay.free + 2 * rows, history.now - rows)
    cycles = []
    for first in (decay.free - 2 * rows, decay.free - rows, late - rows, late):
        stretch = history.read(first, first + rows, decay.period / 16)
        if rows < decay.period or len(stretch) < 8:
            return False
        slopes = np.diff(stretch.weighted(decay.weights))
        power = (
            np.abs(np.fft.rfft(detrended(slopes) * hann(slopes.shape[1]), 16 * len(stretch))) ** 2
        ).sum(axis=0)
        power = power[: round(16 * _FEW_CYCLES * rows / decay.period)]
        if power.max() < _SHARP * median(power):
            return False
        cycles.append(power.argmax() / 16)
    steps = np.diff(cycles)
    return bool((steps > _SWEPT).all() or (steps < -_SWEPT).all())


def _goes_on(history: History, decay: Decay, life: float) -> bool:
    """Whether the whole motion ends as large as it began, and above what it was before."""
    rows = max(min(life, (decay.stop - decay.free) / 4), decay.period)

    def power(first: float) -> float:
        stretch = history.read(first, first + rows, decay.period / 8)
        return (
            float(detrended(stretch.weighted(decay.weights)).var(axis=1).sum())
            if len(stretch) > 2
            else 0.0
        )

    if decay.row < rows:
        return False
    earliest = max(decay.row - _FEW_CYCLES * (decay.stop - decay.row), 0)
    background = min(map(power, np.linspace(earliest, decay.row - rows, _FEW_CYCLES)))
    return power(decay.stop - rows) > max(_HALVED * background, power(decay.free) / _HALVED)


def _flaw_of_a_slight_fall(extent: Extent, beginning: Beginning) -> Flaw | None:
    """A decay that is cut off early must be smooth, and go on falling."""
    amplitude, ridge = extent.amplitude, extent.ridge
    time = np.linspace(0, 1, len(amplitude))
    curve = np.polynomial.Polynomial.fit(time, amplitude, 3)
    top, middle, bottom = curve(np.array([0, 0.5, 1]))
    scatter, lost = float(np.std(amplitude - curve(time))), top - bottom
    steady = Flaw.STEADY if scatter < _LEAST_FALL * top else Flaw.RANDOM
    if lost < _LEAST_FALL * top or (bottom > top / _HALVED and middle - bottom < lost / 5):
        return steady
    # Noise excuses up to half of the scatter. Beats stray from any curve, but can be predicted.
    strays = max(scatter**2 - ridge.noise / 2, scatter**2 / 4)
    errors = ridge.errors(np.arange(extent.knee, extent.end))
    errors = errors[~np.isnan(errors)]
    if len(errors) > 2 * HOPS:
        strays = min(strays, float(np.median(errors)))
    return steady if strays > (_SMOOTH[beginning] * lost) ** 2 else None


def _flaw_of_few_cycles(history: History, decay: Decay) -> Flaw | None:
    """Where there are too few frames, one mode must fit so well that its fall is beyond doubt."""
    rows = decay.stop - decay.free
    if rows > _FEW_FRAMES * decay.period:
        return Flaw.RANDOM
    swing = fit_swing(history, decay.free, decay.stop, decay.period, decay.weights, modes=1)
    if swing is None or not swing.is_free or rows < FEWEST_CYCLES * decay.period:
        return Flaw.NOT_FREE
    lost = -math.expm1(min(swing.pole.real * rows, 0))
    if lost < _LEAST_FALL:
        return Flaw.STEADY
    return Flaw.RANDOM if math.hypot(swing.misfit, swing.noise) > lost / _HALVED else None
