"""Tells a free decay from what only looks like one."""

import math
from dataclasses import replace

import numpy as np

from daq.trigger.decay import HALVED, Beginning, Decay, Flaw
from daq.trigger.extent import Extent
from daq.trigger.history import COARSE_SAMPLES, SAMPLES_A_CYCLE, History
from daq.trigger.onset import LEAD_IN
from daq.trigger.prediction import LAGS_A_STRETCH, LONG_ORDER, RUNS_A_TAP, SURPRISE, error_filters
from daq.trigger.proposals import scales_of
from daq.trigger.release import FEWEST_CYCLES, QUARTER, SAME_INSTANT
from daq.trigger.ridge import HOPS
from daq.trigger.spectra import LOWEST_BIN, detrended, median, power_of, slope_gain, slope_spectra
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
_DEGREE = 3
"""Of that curve. A cubic follows any law of damping, but not a swell and its fall."""
_STILL_FALLING = 1 / 5
"""The share of a slight fall that must come in its second half. A machine that settles has less."""
_STEADY, _RIVAL = 0.9, 0.1
"""A tone is steady if it keeps this much of its power, and matters at this share of the line's."""
_ASTRAY = 0.1
"""The share of its frequency by which a line may lie from where it started."""


def flaw_of(history: History, decay: Decay, extent: Extent, *, alone: bool) -> Flaw | None:
    """Why a line's decay is no release, if it is none. If `alone`, all else must die with it."""
    fall = decay.fall
    tail = decay.free + int(QUARTER * (decay.stop - decay.free))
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
    return flaw or (Flaw.FORCED if alone and _goes_on(history, decay) else None)


def _flaw_of_its_fall(history: History, decay: Decay, extent: Extent) -> Flaw | None:
    """The less a line falls, and the less its start shows, the smoother it must be."""
    fall, frames = decay.fall, len(extent.amplitude)
    seen = decay.jolted or decay.beginning != Beginning.GRADUAL
    sudden = decay.beginning == Beginning.SUDDEN
    died = fall > _DIED
    halved = fall > HALVED and (decay.unforced or (sudden and frames < _FEW_FRAMES))
    if halved or (died and seen):
        return None
    if not seen and frames < 2 * _FEW_FRAMES:
        return None if died else Flaw.RANDOM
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
    modes = 2 if life > period or decay.beginning == Beginning.SUDDEN else 1
    swing = fit_swing(history, first, stop, period, weights, modes)
    if swing is None or not (swing.is_free and swing.overshoots):
        return False
    if not 1 / HALVED < abs(swing.pole) * period / (2 * math.pi) < HALVED:
        return False
    starts = decay.row - (SAME_INSTANT + np.arange(1, LEAD_IN + 1)) * period
    after, *before = (
        np.sum(
            np.diff(history.read(at, at + period, period / COARSE_SAMPLES).weighted(weights)) ** 2
        )
        for at in (decay.free, *starts)
    )
    handled = decay.beginning == Beginning.GRADUAL or HALVED**2 * max(before) > after
    if swing.cycles > (FEWEST_CYCLES if handled else 1):
        return True
    # The last wiggle of any handling looks like a mode that dies within a cycle or two.
    if handled:
        shaken = decay.free - 2 * FEW_CYCLES * period
        close = first == decay.free and replace(swing, misfit=HALVED * swing.misfit).is_free
        return close and _sharpness(history, decay, shaken, first) > _SHARP
    return first - decay.row < period


def _has_many_modes(history: History, decay: Decay, first: int) -> bool:
    """Whether a long predictor does far better than a short one, as it does not on a rattle."""
    slopes = np.diff(
        history.read(first, decay.stop, decay.period / COARSE_SAMPLES).weighted(decay.weights)
    )
    order = min(LONG_ORDER, slopes.size // RUNS_A_TAP, slopes.shape[1] // LAGS_A_STRETCH)
    if order <= 2 * _SHORT_ORDER or not slopes.any():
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


def _goes_on(history: History, decay: Decay) -> bool:
    """Whether motion that was not there before outlasts the decay: all of it, or a steady tone."""
    length = decay.stop - decay.free
    earliest = max(decay.row - FEW_CYCLES * (decay.stop - decay.row), 0)
    stretch = history.read(earliest, decay.stop + length, decay.period / SAMPLES_A_CYCLE)
    row, free, stop = map(stretch.index, (decay.row, decay.free, decay.stop))
    cycle = decay.period / stretch.step
    size = int(min(max(QUARTER * (stop - free) / 2, FEW_CYCLES * cycle), (stop - free) / 2))
    scales = scales_of(history.read(decay.free, decay.stop, stretch.step))
    if row < size + cycle or size < COARSE_SAMPLES or not scales.any():
        return False
    later = [
        (free + stop - size) // 2,
        stop - size,
        *(stop + QUARTER * (stop - free) * np.r_[1, 2]),
    ]
    frames = np.r_[np.linspace(0, row - size - cycle, FEW_CYCLES), free, later].astype(np.intp)
    frames = np.minimum(frames, len(stretch) - size - 1)
    power = power_of(slope_spectra(stretch.weighted(scales), size, frames, size)) / slope_gain(size)
    *before, first, middle, last, after, beyond = power.swapaxes(0, 1)[..., LOWEST_BIN:]
    quietest = min(before, key=np.sum)
    if last.sum() > max(HALVED * quietest.sum(), first.sum() / min(decay.fall, HALVED)):
        return True
    usual = np.maximum(quietest, np.median(last, axis=1, keepdims=True))
    steady = (last > _STEADY * middle) & (np.minimum(after, beyond) > _STEADY * last)
    line = max(round(size / cycle) - LOWEST_BIN, 1)
    tone = last[steady & (last > SURPRISE * usual)].sum()
    return bool(tone > _RIVAL * first[:, line - 1 : line + 2].sum())


def _flaw_of_its_course(extent: Extent, allowed: float) -> Flaw | None:
    """A decay that is cut off early must be smooth, and go on falling."""
    amplitude, ridge = extent.amplitude, extent.ridge
    time = np.linspace(0, 1, len(amplitude))
    curve = np.polynomial.Polynomial.fit(time, amplitude, _DEGREE)
    top, middle, bottom = curve(np.array([0, 1 / 2, 1]))
    scatter, lost = float(np.std(amplitude - curve(time))), top - bottom
    steady = Flaw.STEADY if scatter < _LEAST_FALL * top else Flaw.RANDOM
    if lost < _LEAST_FALL * top or (
        bottom > top / HALVED and middle - bottom < _STILL_FALLING * lost
    ):
        return steady
    # Noise excuses up to half of the scatter. Beats stray from any curve, but can be predicted.
    strays = max(scatter**2 - ridge.noise / 2, (scatter / 2) ** 2)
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
