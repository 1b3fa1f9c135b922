"""Tells a free decay from what only looks like one."""

import math

import numpy as np

from daq.trigger.decay import HALVED, Beginning, Decay, Flaw
from daq.trigger.extent import Extent
from daq.trigger.history import COARSE_SAMPLES, History
from daq.trigger.prediction import LONG_ORDER, RUNS_A_TAP, error_filters
from daq.trigger.release import FEWEST_CYCLES, SAME_INSTANT
from daq.trigger.ridge import HOPS
from daq.trigger.spectra import detrended, median
from daq.trigger.sweeps import is_swept
from daq.trigger.swing import FEW_CYCLES, fit_swing

_SHARP = 20.0
"""A line stands this far above the octaves beside it. A burst of noise reaches about 10."""
_CLEAR = 100.0
"""Times the power of the noise. A fainter motion must show as a line, since noise fits anything."""
_SHORT_ORDER, _RESOLVED = 6, 4.0
"""So short a predictor follows the colour of any noise, and leaves at most 2.5 times too much."""
_FEW_FRAMES = 3 * HOPS
"""Fewer cannot show that the amplitude is smooth."""
_DIED = 8.0
"""Ambient vibration does not stay this far below one of its swells."""
_LEAST_FALL = 0.03
"""The share of its amplitude that a decay must lose. A machine's wanders by less."""
_SMOOTH = {Beginning.SUDDEN: 0.08, Beginning.UNDER_WAY: 0.03, Beginning.GRADUAL: 0.015}
"""How far the amplitude may stray from a smooth curve, as a share of its fall. A swell of ambient
vibration strays by about 0.07, and the less that a start shows, the more is asked."""
_STILL_FALLING = 1 / 5
"""The share of a slight fall that must come in its second half. A machine that settles has less."""
_EARLY = 1 / 4
"""Of a window, which is one time constant."""
_ASTRAY = 0.1
"""The share of its frequency by which a line may lie from where it started."""


def flaw_of(history: History, decay: Decay, extent: Extent, *, alone: bool) -> Flaw | None:
    """Why a line's decay is no release, if it is none. If `alone`, all else must die with it."""
    fall = decay.fall
    tail = decay.free + int(_EARLY * (decay.stop - decay.free))
    # A burst, or a first swing that yields, may hide the line at the start.
    lasts = fall > _DIED and decay.stop - decay.free > 2 * FEW_CYCLES * decay.period
    starts = [decay.free, tail] if lasts else [decay.free]
    if not any(_rings(history, decay, extent, start) for start in starts) and not (
        lasts and decay.beginning != Beginning.GRADUAL and _has_many_modes(history, decay, tail)
    ):
        return Flaw.NOT_FREE
    if not (decay.jolted and decay.beginning == Beginning.SUDDEN) and is_swept(history, decay):
        return Flaw.SWEPT
    flaw = _flaw_of_its_fall(history, decay, extent)
    if flaw is None and alone and fall > HALVED and _goes_on(history, decay, extent.life):
        return Flaw.FORCED
    return flaw


def _flaw_of_its_fall(history: History, decay: Decay, extent: Extent) -> Flaw | None:
    """The less a line falls, and the less its start shows, the smoother it must be."""
    fall, frames = decay.fall, len(extent.amplitude)
    seen = decay.jolted or decay.beginning != Beginning.GRADUAL
    sudden = decay.beginning == Beginning.SUDDEN
    drowned = decay.jolted and (extent.amplitude[0] / fall / HALVED) ** 2 < extent.ridge.noise
    died = fall > (_DIED / HALVED if drowned else _DIED)
    halved = fall > HALVED and (decay.unforced or (sudden and frames < _FEW_FRAMES))
    if halved or (died and seen):
        return None
    if not seen and frames < 2 * _FEW_FRAMES:
        quiet = died and not _goes_on(history, decay, extent.life, anew=False)
        return None if quiet else Flaw.RANDOM
    if frames < _FEW_FRAMES:
        return _flaw_of_few_cycles(history, decay)
    return _flaw_of_its_course(extent, _SMOOTH[Beginning.UNDER_WAY if died else decay.beginning])


def _rings(history: History, decay: Decay, extent: Extent, first: int) -> bool:
    """Whether the motion from a row on is a sharp line, or a few cycles of one or two modes."""
    period, weights, life = decay.period, decay.weights, decay.life
    tone = _sharpness(
        history, decay, first, min(first + FEW_CYCLES * max(life, first - decay.free), decay.stop)
    )
    if tone > _SHARP:
        return True
    if extent.ridge.power[extent.knee] < _CLEAR * extent.ridge.noise:
        return False
    stop = min(first + FEW_CYCLES * min(max(life / 2, period), 2 * period), decay.stop)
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
    if not 1 / HALVED < abs(swing.pole) * period / (2 * math.pi) < HALVED:
        return False
    before, after = (
        np.diff(history.read(at, at + period, period / COARSE_SAMPLES).weighted(weights)) ** 2
        for at in (decay.row - (1 + SAME_INSTANT) * period, decay.free)
    )
    handled = decay.beginning == Beginning.GRADUAL or HALVED**2 * before.sum() > after.sum()
    if swing.cycles > (FEWEST_CYCLES if handled else 1):
        return True
    # The last wiggle of any handling looks like a mode that dies within a cycle or two.
    if handled:
        shaken = decay.free - 2 * FEW_CYCLES * period
        return first == decay.free and _sharpness(history, decay, shaken, first) > _SHARP
    return first - decay.row < period


def _has_many_modes(history: History, decay: Decay, first: int) -> bool:
    """Whether a long predictor does far better than a short one, as it does not on a rattle."""
    slopes = np.diff(
        history.read(first, decay.stop, decay.period / COARSE_SAMPLES).weighted(decay.weights)
    )
    order = min(LONG_ORDER, slopes.size // RUNS_A_TAP, slopes.shape[1] // 3)
    if order < 3 * _SHORT_ORDER or not slopes.any():
        return False
    short, long = (
        np.median(np.sum([np.correlate(channel, taps) ** 2 for channel in slopes], axis=0))
        for taps, _ in (error_filters(slopes, _SHORT_ORDER), error_filters(slopes, order))
    )
    return bool(short > _RESOLVED * long)


def _sharpness(history: History, decay: Decay, first: float, stop: float) -> float:
    """How far the line stands above the median of the octave below it, and of that above."""
    stretch = history.read(first, stop, decay.period / COARSE_SAMPLES)
    size = len(stretch)
    line = 2 * size * stretch.step / decay.period  # The transform is twice as long as the rows.
    if not 2 * FEWEST_CYCLES <= line < size:
        return 0.0
    values = detrended(stretch.weighted(decay.weights)) * np.minimum(np.linspace(2, 0, size), 1)
    power = (np.abs(np.fft.rfft(values, 2 * size)) ** 2).sum(axis=0)
    at = round(line)
    beside = max(median(power[at // 2 : at + 1]), median(power[at : 2 * at]))
    return float(power[at - int(_ASTRAY * at) - 1 : at + int(_ASTRAY * at) + 2].max()) / (
        beside or math.inf
    )


def _goes_on(history: History, decay: Decay, life: float, *, anew: bool = True) -> bool:
    """Whether the whole motion ends as large as it began; if `anew`, and larger than before."""
    rows = max(min(life, _EARLY * (decay.stop - decay.free)), decay.period)

    def power(first: float) -> float:
        stretch = history.read(first, first + rows, decay.period / COARSE_SAMPLES)
        return (
            float(detrended(stretch.weighted(decay.weights)).var(axis=1).sum())
            if len(stretch) > 2
            else 0.0
        )

    if decay.row < rows:
        return False
    earliest = max(decay.row - FEW_CYCLES * (decay.stop - decay.row), 0)
    background = min(map(power, np.linspace(earliest, decay.row - rows, FEW_CYCLES)))
    return power(decay.stop - rows) > max(anew * HALVED * background, power(decay.free) / HALVED)


def _flaw_of_its_course(extent: Extent, allowed: float) -> Flaw | None:
    """A decay that is cut off early must be smooth, and go on falling."""
    amplitude, ridge = extent.amplitude, extent.ridge
    time = np.linspace(0, 1, len(amplitude))
    curve = np.polynomial.Polynomial.fit(time, amplitude, 3)
    top, middle, bottom = curve(np.array([0, 0.5, 1]))
    scatter, lost = float(np.std(amplitude - curve(time))), top - bottom
    steady = Flaw.STEADY if scatter < _LEAST_FALL * top else Flaw.RANDOM
    if lost < _LEAST_FALL * top or (
        bottom > top / HALVED and middle - bottom < _STILL_FALLING * lost
    ):
        return steady
    # Noise excuses up to half of the scatter. Beats stray from any curve, but can be predicted.
    strays = max(scatter**2 - ridge.noise / 2, scatter**2 / 4)
    errors = ridge.errors(np.arange(extent.knee, extent.end))
    errors = errors[~np.isnan(errors)]
    if len(errors) > 2 * HOPS:
        strays = min(strays, float(np.median(errors)))
    return steady if strays > (allowed * lost) ** 2 else None


def _flaw_of_few_cycles(history: History, decay: Decay) -> Flaw | None:
    """Where there are too few frames, one mode must fit so well that its fall is beyond doubt."""
    rows = decay.stop - decay.free
    if rows > _FEW_FRAMES * decay.period:
        return Flaw.RANDOM
    counts = (1, 2) if rows > FEW_CYCLES * decay.period else (1,)
    swings = [
        fit_swing(history, decay.free, decay.stop, decay.period, decay.weights, modes)
        for modes in counts
    ]
    free = [swing for swing in swings if swing and swing.is_free]
    if not free or rows < FEWEST_CYCLES * decay.period:
        return Flaw.NOT_FREE
    # Two modes follow a drifting frequency better, but only together do they show its fall.
    lost = -math.expm1(min(free[0].pole.real * rows, 0))
    if lost < _LEAST_FALL:
        return Flaw.STEADY
    return Flaw.RANDOM if math.hypot(free[-1].misfit, free[-1].noise) > lost else None
