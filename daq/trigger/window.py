"""What a decay's window leaves out: the snap, clipping, and the last cycle before it sticks."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from daq.trigger.decay import Beginning, Decay
from daq.trigger.history import SAMPLES_A_CYCLE, Floats, History
from daq.trigger.onset import release_row
from daq.trigger.prediction import (
    FEWEST_RUNS,
    HARMLESS,
    NEGLIGIBLE,
    ceiling,
    running_energy,
    running_mean,
)
from daq.trigger.release import FEWEST_CYCLES, SAME_INSTANT, Release
from daq.trigger.ridge import SPENT

_ORDER = 20
"""Of the predictor. It sees about a decade of frequencies, so it is run at several rates."""
_SNAP_CYCLES = 2
"""What still rings after this many cycles of the slowest mode is a mode itself."""
_LEARNT_CYCLES = 3
"""After those. Later ones would have lost the higher modes."""
_MODAL_BAND = 6
"""Up to this multiple of the slowest mode's frequency, even what dies sooner is a mode."""
_LONGEST_TAIL = 2
"""Times the length of a snap above that band: for so long its slower part is followed."""
_WIDEST_BAND = 0.7
"""Of the Nyquist frequency: what lies above is always left to tell a snap by."""
_LOUD, _FADED = 12.0, 2.0
"""Times the usual error: noise seldom passes the first, and a snap is followed to the second."""
_CHEAP_SKIP = 0.05
"""Of a time constant. Skipping more costs so much that a louder snap is put up with."""
_STUCK = 4.0
"""Motion has stuck if its last cycle takes this many times more of the energy than the others."""
_CLIPPED = "Some samples in the window are clipped. Use a wider range, or pull less."
_PILED = 4.0
"""A rounded crest puts at most 2.4 times as many samples on its top code as on the next."""
_SMOOTHED, _FEWEST_SMOOTHED = 32, 4
"""The error is averaged over this part of a cycle, but at most so many samples and at least so
many: enough to steady it, and too few to lengthen the snap."""
_MOST_LARGER = 100
"""In power. Motion that has fallen further has left only noise in the error."""


class _View(NamedTuple):
    """How a snap is looked for."""

    samples: int
    """In a cycle of the slowest mode."""
    band: float
    """Up to this multiple of its frequency, anything is taken for a mode."""
    harmless: float
    """The share of the motion's energy that is put up with."""


_ABOVE_THE_MODES = _View(128, _MODAL_BAND, HARMLESS), _View(2048, _MODAL_BAND, HARMLESS)
_AMONG_THE_MODES = _View(32, 0, 0)


def window_of(history: History, decay: Decay, earliest: int) -> Release:
    """The rows of a decay that are worth fitting. Its release is no earlier than `earliest`."""
    period, weights, row, free = decay.period, decay.weights, decay.row, decay.free
    stop = _before_sticking(history, decay)
    start = max(_snap_end(history, decay, stop, view) for view in _ABOVE_THE_MODES)
    # What dies together with a snap is part of it, unless it lies near a mode that keeps ringing.
    tail = _snap_end(history, decay, stop, _AMONG_THE_MODES) if start > free else free
    start = max(start, min(tail, free + int(_LONGEST_TAIL * (start - free))))
    first = max(2 * free - stop, earliest) if decay.beginning == Beginning.GRADUAL else free
    clips = [clip for clip in history.clips if first < clip < stop]
    clips = sorted(clips + _flat_tops(history, first, stop, weights))
    clipped_from = row
    for clip in clips[::-1]:
        if clipped_from - FEWEST_CYCLES * period <= clip < clipped_from:
            clipped_from = clip
    if clipped_from < row:  # Clipping holds the amplitude level, as forcing would.
        row = max(release_row(history, earliest, clipped_from, period, weights)[0], earliest)
    for clip in clips:
        if start < clip <= start + FEWEST_CYCLES * period:
            start = clip
    start = max(min(start, round(stop - FEWEST_CYCLES * period)), free)
    return Release(row, start, stop, (_CLIPPED,) if clips and start < clips[-1] else ())


def _before_sticking(history: History, decay: Decay) -> int:
    """The window's end. Where motion stops dead, friction has rivalled the springs for a cycle."""
    stretch = history.read(decay.free, decay.stop + decay.period, decay.period / SAMPLES_A_CYCLE)
    cycle = max(round(decay.period / stretch.step), 2)
    if len(stretch) < (FEWEST_CYCLES + 1) * cycle:
        return decay.stop
    swing = running_energy(stretch.weighted(decay.weights), cycle)
    dead = max(SPENT**2 * swing[0] / _LOUD, _FADED * swing[-1])
    still = int(np.argmax(ceiling(swing) <= dead))
    if still < cycle or swing[-1] > SPENT**2 * swing[0] or not swing[still - cycle] * dead:
        return decay.stop
    # Viscous damping takes the same share of the energy from every cycle.
    last_cycle, usual = (
        swing[still - cycle] / dead,
        (swing[0] / swing[still - cycle]) ** (cycle / max(still - cycle, cycle)),
    )
    if last_cycle < _STUCK * usual:
        return decay.stop
    least = decay.free + (FEWEST_CYCLES + 1 / 2) * decay.period
    return min(
        round(max(stretch.row(still - cycle), least)),
        stretch.row(still + int(SAME_INSTANT * cycle)),
        decay.stop,
    )


def _snap_end(history: History, decay: Decay, stop: int, view: _View) -> int:
    """The first row after the energy that is no part of what keeps ringing.

    A predictor learns the motion after the snap, and is told to expect anything in the modal
    band too. Run backwards, its error is the snap, and is not smeared into later samples.
    """
    row, period, weights = decay.free, decay.period, decay.weights
    settled = min(row + _SNAP_CYCLES * period, (row + stop) / 2)
    stretch = history.read(row, min(settled + _LEARNT_CYCLES * period, stop), period / view.samples)
    values = stretch.weighted(weights)
    cycle, split = period / stretch.step, stretch.index(settled)
    order = min(_ORDER, (len(stretch) - split) // FEWEST_RUNS)
    if order < _MODAL_BAND or not split:
        return row
    values -= values[:, split:].mean(axis=1, keepdims=True)
    motion = values[:, split // 2 : split + split // 2 + 1].var(axis=1, keepdims=True)
    if motion.sum() <= NEGLIGIBLE**2 * np.mean(values**2):
        return row
    band = max(view.band, _modal_band(values[:, split:], cycle))
    if view.band < _MODAL_BAND < band:  # Among so many modes, one that dies soon is likely.
        return row
    band = min(2 * band / cycle, _WIDEST_BAND)
    taps = _error_filter(values[:, split:], order, band, motion.sum())
    # Each channel is judged by itself, since the fit may weigh any of them most.
    error = np.array([np.correlate(channel, taps) ** 2 for channel in values])
    error *= sliding_window_view(history.known(stretch, 0), order + 1).all(axis=1)
    width = min(max(int(cycle / _SMOOTHED), _FEWEST_SMOOTHED), _SMOOTHED, error.shape[1] - split)
    error = running_mean(error, width)
    # Part of the usual error grows with the motion, which was larger at the release.
    larger = motion.sum() / max(values[:, split:].var(axis=1).sum(), motion.sum() / _MOST_LARGER)
    usual = error[:, split:].mean(axis=1, keepdims=True) * max(larger, 1)
    lost = np.arange(error.shape[1]) * stretch.step / decay.life
    harmless = view.harmless * motion * (1 + (lost / _CHEAP_SKIP) ** 2)
    loud = np.flatnonzero((error > np.maximum(_LOUD * usual, harmless)).any(axis=0)[:split])
    if not len(loud):
        return row
    lasting = (error > np.maximum(_FADED * usual, harmless)).any(axis=0)[loud[-1] :]
    return stretch.row(int(loud[-1] + lasting.argmin()) + width // 2)


def _error_filter(ringing: Floats, order: int, band: float, motion: float) -> Floats:
    """The filter of unit norm that gives a sample less its prediction from those after it."""
    runs = sliding_window_view(ringing, order + 1, axis=1)
    runs = runs[:, :: runs.shape[1] // _ORDER**2 + 1]
    lags = np.arange(order + 1)
    expected = np.einsum("cti,ctj->ij", runs, runs, optimize=True) / runs.shape[1]
    expected += motion * (np.sinc(band * (lags[:, None] - lags)) + NEGLIGIBLE * np.eye(order + 1))
    taps = np.linalg.solve(expected, lags == 0)
    return np.asarray(taps / np.linalg.norm(taps))


def _modal_band(values: Floats, cycle: float) -> float:
    """The multiple of the slowest frequency up to which modes are expected.

    A tall frame's modes follow one another closely, so the band reaches an octave above the
    last that keeps ringing within it.
    """
    size = values.shape[1]
    power = (np.abs(np.fft.rfft(values * np.hanning(size))) ** 2).sum(axis=0)
    within = power[: int(_MODAL_BAND * size / cycle) + 1]
    lines = np.flatnonzero(within > max(NEGLIGIBLE * power.max(), _LOUD * np.median(power)))
    return 2 * max(int(lines.max(initial=0)) * cycle / size, 1)


def _flat_tops(history: History, first: int, stop: int, weights: Floats) -> list[int]:
    """The rows after samples that pile up on a channel's extreme: clipping at unknown limits."""
    stretch = history.read(first, stop)
    rows: list[int] = []
    for channel in stretch.values[weights > 0] if len(stretch) else ():
        for signed in (channel, -channel):
            top = signed == signed.max()
            count = np.count_nonzero(top)
            if _PILED < count < len(top) / 2:
                rest = signed[~top]
                if count > _PILED * np.count_nonzero(rest == rest.max()) + 2 * np.sqrt(count):
                    ends = np.flatnonzero(top[:-1] & ~top[1:]).tolist()
                    # One flat stretch is more likely the hold before the release.
                    rows += [stretch.row(end + 1) for end in ends] if len(ends) > 1 else []
    return rows
