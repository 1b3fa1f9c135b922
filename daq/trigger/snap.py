"""What to skip after a release: the snap, and clipping."""

import numpy as np

from daq.trigger.decay import Decay
from daq.trigger.history import Floats, History
from daq.trigger.prediction import (
    NEGLIGIBLE,
    covariance,
    error_energy,
    error_filters,
    lagged,
    quantile,
    running_mean,
)
from daq.trigger.ringing import FEWEST_CYCLES

_ORDER = 20
_SNAP_CYCLES = 2
"""What still rings after this many cycles of the slowest mode is a mode itself."""
_MODAL_BAND = 6
"""Up to this multiple of the slowest mode's frequency, even what dies sooner is a mode."""


def window_start(history: History, decay: Decay, row: int, clips: list[int]) -> tuple[int, bool]:
    """The first row worth fitting after a release at `row`, and whether any later is clipped.

    `clips` are the rows at which a channel came off its converter's known limits.
    """
    period = decay.ringing.period
    # A predictor of one order sees about a decade of frequencies.
    steps = {max(int(period / samples), 1) for samples in (128, 2048)}
    start = max(_snap_end(history, decay, row, step) for step in steps)
    # Heavily damped modes defeat prediction for a while too, but do so most at the release.
    if decay.jolt > row + period / 2:
        start = max(start, decay.start)
    elif _pushed(history, decay, row):
        start = max(start, decay.start, row + round(period / 4))
    clips = sorted([clip for clip in clips if clip < decay.stop] + _flat_tops(history, decay, row))
    for clip in clips:
        if start < clip <= start + FEWEST_CYCLES * period:
            start = clip
    start = max(min(start, round(decay.stop - FEWEST_CYCLES * period)), row)
    return start, any(start < clip < decay.stop for clip in clips)


def _pushed(history: History, decay: Decay, row: int) -> bool:
    """Whether the motion grows out of rest at its centre, which takes a force that lasts.

    A released structure starts at a crest, and a hard blow starts it at full speed.
    """
    period = decay.ringing.period
    stretch = history.read(row, row + 2 * period, period / 64)
    values = decay.ringing.weighted(stretch)
    values -= values.mean(axis=1, keepdims=True)
    energy = (values**2).sum(axis=0)
    speed = (np.diff(values) ** 2).sum(axis=0)
    # Where the rest was not seen, a swing may just be passing through its centre.
    rested = (decay.sudden and decay.jolted) or speed[0] < speed.mean() / 2
    return bool(rested and energy[0] < energy.mean() / 4)


def _snap_end(history: History, decay: Decay, row: int, step: int) -> int:
    """The first row after the energy that is no part of what keeps ringing.

    A predictor learns the motion after the snap, and is told to expect anything in the modal
    band too. Run backwards, its error is the snap, and is not smeared into later samples.
    """
    period = decay.ringing.period
    settled = min(max(row + _SNAP_CYCLES * period, decay.start), (decay.start + decay.stop) / 2)
    stretch = history.read(row, min(settled + 3 * period, decay.stop), step)
    values = decay.ringing.weighted(stretch)
    cycle, split = period / stretch.step, stretch.index(settled)
    order = min(_ORDER, (len(stretch) - split) // 4)
    if order < 6 or not split:
        return row
    values -= values[:, split:].mean(axis=1, keepdims=True)
    motion = float(values[:, split // 2 : split + split // 2 + 1].var(axis=1).sum())
    if not motion:
        return row
    runs = lagged(values[:, split:], order)
    expected = covariance(runs[:, :: runs.shape[1] // 300 + 1])
    band = min(2 * _modal_band(values[:, split:], cycle) / cycle, 0.7)
    lags = np.arange(order + 1)
    expected += motion * np.sinc(band * (lags[:, None] - lags))
    taps = error_filters(expected, NEGLIGIBLE * motion)[:, 1]
    error = error_energy(values, taps / np.linalg.norm(taps))
    width = min(max(int(cycle / 32), 4), 32, len(error) - split)
    error = running_mean(error, width)
    # Part of the usual error grows with the motion, which was larger at the release.
    larger = motion / max(float(values[:, split:].var(axis=1).sum()), motion / 100)
    usual, harmless = error[split:].mean() * max(larger, 1), 4 * NEGLIGIBLE * motion
    # Noise seldom gets over the first limit; the tail of a snap is followed down to the second.
    loud = np.flatnonzero(error[:split] > max(12 * usual, harmless))
    if not len(loud):
        return row
    faded = np.flatnonzero(error[loud[-1] :] <= max(2 * usual, harmless))
    return stretch.row(int(loud[-1] + faded[0]) + width // 2)


def _modal_band(values: Floats, cycle: float) -> float:
    """The multiple of the slowest frequency up to which modes are expected.

    A tall frame's modes follow one another closely, so the band reaches an octave above the
    last that keeps ringing within it.
    """
    size = values.shape[1]
    values = values - values.mean(axis=1, keepdims=True)
    power = (np.abs(np.fft.rfft(values * np.hanning(size))) ** 2).sum(axis=0)
    within = power[: int(_MODAL_BAND * size / cycle) + 1]
    lines = np.flatnonzero(within > max(10 * NEGLIGIBLE * power.max(), 20 * quantile(power, 0.25)))
    return max(_MODAL_BAND, 2 * int(lines.max(initial=0)) * cycle / size)


def _flat_tops(history: History, decay: Decay, row: int) -> list[int]:
    """The rows after samples that pile up on a channel's extreme value: clipping at unknown limits.

    A rounded crest puts at most 2.4 times as many samples on its top code as on the next.
    """
    stretch = history.read(row, decay.stop)
    rows: list[int] = []
    for channel in stretch.values[decay.ringing.weights > 0]:
        for signed in (channel, -channel):
            top = signed == signed.max()
            count = np.count_nonzero(top)
            if 4 < count < len(top) / 2:
                rest = signed[~top]
                if count > 4 * np.count_nonzero(rest == rest.max()) + 2 * np.sqrt(count):
                    ends = np.flatnonzero(top[:-1] & ~top[1:]).tolist()
                    # One flat stretch is more likely the hold before the release.
                    rows += [stretch.row(end + 1) for end in ends] if len(ends) > 1 else []
    return rows
