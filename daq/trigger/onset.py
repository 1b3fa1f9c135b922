"""The instant of release, at full resolution."""

import numpy as np

from daq.trigger.decay import LEAD_IN, Decay
from daq.trigger.history import Floats, History, averaged
from daq.trigger.prediction import NEGLIGIBLE, running_energy, variance_change

_SAMPLES_A_CYCLE = 2048
_CONVINCING = 10.0
"""A gain in log-likelihood that noise gives less than once in a hundred searches."""


def release_row(history: History, decay: Decay, marks: list[int]) -> int:
    """The row at which the structure left its rest, or was jolted, or else was left alone."""
    period = decay.ringing.period
    moving = _last_rest(history, decay)
    if moving is None:
        if not (marks or decay.jolted):
            return decay.start
        moving = marks[0] + period / 4 if marks else decay.start + period / 8
    stretch = history.read(moving - max(period, 16), moving + period / 2, period / _SAMPLES_A_CYCLE)
    values = decay.ringing.weighted(stretch)
    cycle = period / stretch.step
    onset, sharp = _first_motion(values[:, : stretch.index(moving + max(period / 8, 4)) + 1])
    if sharp:
        return stretch.row(onset)
    if stretch.first < stretch.step and onset < cycle / 3:
        return 0  # The crest of a swing is no rest.
    return stretch.row(_corner(values, onset, cycle)) if onset else decay.start


def _last_rest(history: History, decay: Decay) -> float | None:
    """The row at which the last calm cycle before a decay ends, with the motion just begun."""
    period = decay.ringing.period
    stretch = history.read(decay.start - LEAD_IN * period, decay.start + 2 * period, period / 24)
    values = decay.ringing.weighted(stretch)
    cycle, start = max(round(period / stretch.step), 3), stretch.index(decay.start)
    energy = values[:, start:].var(axis=1).sum()
    # Before the first sample, the structure is taken to rest where that sample finds it.
    padding = cycle if stretch.first < stretch.step else 0
    values = np.concatenate([np.zeros((len(values), padding)), values - values[:, :1]], axis=1)
    swing = running_energy(values, cycle)[: max(start + padding - cycle // 2, 0) + 1]
    calm = np.flatnonzero(swing < energy / 10 + min(1.5 * swing.min(), energy / 4))
    return stretch.row(int(calm[-1]) + cycle - padding) if len(calm) else None


def _first_motion(values: Floats) -> tuple[int, bool]:
    """The sample at which the variance steps up, or 0; and whether the signal breaks there."""
    if values.shape[1] < 8:
        return 0, False
    rest = np.median(values[:, : max(values.shape[1] // 3, 3)], axis=1, keepdims=True)
    away = (values - rest) ** 2
    # A converter's filter rings faintly before a blow.
    faint = NEGLIGIBLE * away.max(axis=1, keepdims=True)
    bends = np.diff(values, 2) ** 2 + faint
    broken, evidence = variance_change(bends)
    # A break is a bend of five standard deviations or more, right at the change.
    bends = bends.sum(axis=0)
    if evidence > _CONVINCING and bends[broken : broken + 3].max() > 25 * bends[:broken].mean():
        return broken + 2, True
    onset, evidence = variance_change(away + faint)
    return (onset if evidence > _CONVINCING else 0), False


def _corner(values: Floats, near: int, cycle: float) -> int:
    """Where a gentle start leaves the line of rest, which is before it leaves the noise.

    After a release, acceleration steps, velocity ramps and displacement curves away: the signal
    goes as a u^k + b u^(k + 2) in the time u since then, with k = 0, 1 or 2.
    """
    first, reach = max(near - round(cycle / 3), 0), round(cycle / 6)
    if reach < 4:
        return near
    factor = max(reach // 48, 1)
    values = averaged(values[:, first : near + reach], factor)
    time = np.arange(values.shape[1])
    line = np.linalg.qr(np.vander(time, 2))[0]
    corners = time[max((near - first - reach) // factor, 2) : (near - first + reach // 2) // factor]
    if not len(corners):
        return near
    since = (time - corners[:, None]) / len(time)
    low = np.stack([since >= 0, np.maximum(since, 0), np.maximum(since, 0) ** 2])
    high = low * since**2
    low, high = (shape - shape @ line @ line.T for shape in (low, high))
    low /= np.linalg.norm(low, axis=2, keepdims=True) + 1e-300
    high -= low * (low * high).sum(axis=2, keepdims=True)
    high /= np.linalg.norm(high, axis=2, keepdims=True) + 1e-300
    explained = ((low @ values.T) ** 2 + (high @ values.T) ** 2).sum(axis=2).max(axis=0)
    return first + int(corners[explained.argmax()]) * factor + factor // 2
