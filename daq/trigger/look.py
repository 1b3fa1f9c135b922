"""One look at the history: is there a free decay from here on, and has it ended?"""

from dataclasses import replace

import numpy as np

from daq.trigger.appraisal import Appraisal, MoveOn, Scope
from daq.trigger.decay import LEAD_IN, Decay
from daq.trigger.history import History, Stretch
from daq.trigger.motion import undisturbed
from daq.trigger.ringing import FEWEST_CYCLES, Ringing, find_ringing

_HINDSIGHT = 64
"""Cycles before the origin that are looked at again, now that the time scale is known."""
_SAMPLES_A_CYCLE = 12
"""Enough to show modes up to six times faster. Averaging the rest away lowers the noise."""
_MOST_SAMPLES = 1 << 14
"""At least 900 cycles, which exhaust any mode with more than 0.07 % damping."""
_SPECTRUM_SAMPLES = 1 << 13


def look(history: History, scope: Scope) -> Decay | MoveOn | None:
    """The first free decay in scope. None means that nothing rings there, or not yet."""
    step = -((scope.origin - scope.until) // _SPECTRUM_SAMPLES)
    stretch = history.read(scope.origin, scope.until, step)
    found = None
    for ringing in find_ringing(stretch) or find_ringing(_limited(stretch)):
        found = _follow(history, scope, ringing)
        if isinstance(found, MoveOn) and ringing.sharp:
            return found
        if not isinstance(found, Decay):
            continue
        if found.start < scope.origin - LEAD_IN * ringing.period:
            # It began well before the samples that it was learnt from.
            again = look(history, replace(scope, origin=found.start))
            return again if isinstance(again, Decay) else found
        return found
    return found


def _limited(stretch: Stretch) -> Stretch:
    """A stretch with the peaks of its snap cut off, or an empty one if it has no such peaks.

    A violent snap spreads over the whole spectrum, and can bury the decay's line.
    """
    if len(stretch) > 20:
        values = stretch.values - stretch.values.mean(axis=1, keepdims=True)
        sizes = np.sort(np.abs(values), axis=1)
        limit = sizes[:, -len(stretch) // 10, None]
        # Gaussian noise has no peak at four times its upper decile.
        if (sizes[:, -1:] > 4 * limit).any():
            return replace(stretch, values=np.clip(values, -limit, limit))
    return replace(stretch, values=stretch.values[:, :0])


def _follow(history: History, scope: Scope, ringing: Ringing) -> Decay | MoveOn | None:
    origin = scope.origin
    period = ringing.period
    step = max(period // _SAMPLES_A_CYCLE, 1)
    first = max(origin - _HINDSIGHT * period, scope.earliest) - LEAD_IN * period
    horizon = origin + _MOST_SAMPLES * step
    stretch = history.read(first, horizon, step)
    cycle = max(round(period / stretch.step), 3)
    typical = slice(stretch.index(origin), stretch.index(scope.until))
    if typical.stop - typical.start < FEWEST_CYCLES * cycle:
        return None
    values = ringing.weighted(stretch)
    values -= values[:, typical].mean(axis=1, keepdims=True)
    piece = undisturbed(values, cycle, typical)
    if piece is None or piece.start >= typical.stop:
        return None
    if piece.start > typical.start + LEAD_IN * cycle:
        return MoveOn(stretch.row(piece.start))
    stop = stretch.row(piece.stop)
    if piece.interrupted and piece.stop < typical.stop - cycle:
        # What came after the disturbance may have set the time scale.
        return look(history, replace(scope, until=stop)) or MoveOn(stop)
    motion = Appraisal(history, stretch, piece, ringing, cycle, cut_short=horizon < history.now)
    found = motion.judge(scope)
    if found is None and (piece.interrupted or motion.cut_short):
        return MoveOn(stop if piece.interrupted else (origin + stop) // 2)
    return found
