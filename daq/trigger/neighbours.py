"""Drops the decays that their neighbours show to be no release."""

from dataclasses import replace

import numpy as np

from daq.trigger.decay import HALVED, Beginning, Decay, Ending, Flaw
from daq.trigger.forces import Forces
from daq.trigger.history import SAMPLES_A_CYCLE, TINY, History
from daq.trigger.onset import LEAD_IN

MAIN = 0.1
"""A line with this share of its release's energy is a main one; a release with less is a bump."""
_SAME_LINE = 1.3
"""Periods within this factor are of one line, which may drift so far."""
_ADDED = 1.5
"""A touch leaves less energy than it found. A blow or a push leaves this much more."""
_BRIEF_CYCLES = 6
"""A structure that rings for longer than this is not one that only moves over."""
BURST = 4
"""A burst that does not ring at one period does not at another within this factor."""


def same_line(period: float, other: float) -> bool:
    return 1 / _SAME_LINE < period / other < _SAME_LINE


def rings_on(decay: Decay) -> bool:
    return decay.stop - decay.row > _BRIEF_CYCLES * decay.period


def flaw_by_kin(decay: Decay, kept: list[Decay], flawed: list[Decay]) -> Flaw | None:
    """The flaw that a decay shares with stronger candidates, having passed its own tests by chance.

    It may lie within a sweep; or be brief, and outnumbered by bursts like it that do not ring.
    """
    if decay.flaw:
        return None
    strong = [one for one in flawed if HALVED * one.energy > decay.energy]
    beside = [one for one in strong if decay.stop <= one.row or one.stop <= decay.row]
    swept = sum(one.flaw == Flaw.SWEPT and one not in beside for one in strong)
    if swept > 1 and not decay.jolted:
        return Flaw.SWEPT
    rivals, clear_from = 0, 0
    for one in sorted(beside, key=lambda one: one.stop):
        alike = 1 / BURST < one.period / decay.period < BURST
        if one.flaw == Flaw.NOT_FREE and alike and one.row >= clear_from:
            rivals, clear_from = rivals + 1, one.stop
    return Flaw.NOT_FREE if rivals > len(kept) and not rings_on(decay) else None


def sifted(history: History, decays: list[Decay]) -> list[Decay]:
    """The decays, in order of time, with a flaw for each touch and bump, and no overlap."""
    result: list[Decay] = []
    for decay in decays:
        stronger = [one for one in decays if MAIN * one.energy > decay.energy]
        at = max((n for n, one in enumerate(result) if one.flaw != Flaw.CONTINUED), default=None)
        earlier = None if at is None or result[at].flaw == Flaw.BUMP else result[at]
        if at is not None and earlier and (left := _left_over(history, earlier, decay)) < _ADDED:
            if joined := _joined(history, earlier, decay):
                result[at], decay = joined, replace(decay, flaw=Flaw.CONTINUED)
            elif _was_driven(earlier, decay, left):
                result[at] = replace(earlier, flaw=Flaw.STEADY)
            elif not (decay.jolted and left > 1):  # A jolt that adds any energy is no touch.
                decay = replace(decay, flaw=Flaw.TOUCHED)
        elif any(_is_bump(decay, one) for one in stronger):
            decay = replace(decay, flaw=Flaw.BUMP)
        result.append(decay)
    for at, decay in enumerate(result):
        later = next(
            (one for one in result[at + 1 :] if one.flaw not in (Flaw.BUMP, Flaw.CONTINUED)), None
        )
        # A blow is placed exactly, and the frames that it disturbs only roughly.
        struck = decay.ending == Ending.DISTURBED and later and later.jolted
        rough = LEAD_IN * decay.period if struck else 1
        leads = later and not later.flaw and later.row - decay.row < LEAD_IN * later.period
        if later and leads and not decay.flaw and decay.energy < later.energy:
            result[at] = replace(decay, flaw=Flaw.BUMP)  # Part of a push, or of a double strike.
        elif later and decay.free < later.row < decay.stop + rough:
            result[at] = replace(decay, stop=later.row, ending=Ending.DISTURBED)
    return result


def _left_over(history: History, earlier: Decay, decay: Decay) -> float:
    """A decay's energy over what an earlier one had left; infinite if it has a blow of its own."""
    rows = LEAD_IN * max(decay.period, earlier.period)
    own = max(min(rows, earlier.stop - earlier.free), decay.period)

    def energy(first: float) -> float:
        """Of the slopes, in which the higher modes that a blow sets off count for more."""
        values = history.read(first, first + own, decay.period / SAMPLES_A_CYCLE).weighted(
            decay.weights
        )
        return float((np.diff(values) ** 2).sum())

    apart = decay.row - earlier.stop > max(2 * rows, (earlier.stop - earlier.row) / 2)
    if decay.beginning == Beginning.SUDDEN or apart:
        return np.inf
    return energy(decay.free) / (energy(min(earlier.stop, decay.row) - own) or TINY)


def _joined(history: History, earlier: Decay, later: Decay) -> Decay | None:
    """Two parts as one decay, if the first predicts the second."""
    if earlier.flaw or (
        same_line(earlier.period, later.period) and later.energy < MAIN * earlier.energy
    ):
        return None
    whole = replace(
        earlier,
        stop=later.stop,
        ending=later.ending,
        period=max(earlier.period, later.period),
        energy=earlier.energy + later.energy,
        fall=earlier.fall * later.fall,
        life=max(earlier.life, later.life),
    )
    forces = Forces(history, whole, whole.row)
    return None if forces.parts(min(earlier.stop, later.row), later.free) else whole


def _was_driven(earlier: Decay, later: Decay, left: float) -> bool:
    """Of two parts of one motion, whether the later is the decay, and not a touch's remains."""
    level = earlier.beginning == Beginning.GRADUAL or left > 1 / HALVED**2
    return level and earlier.fall < min(HALVED, later.fall) and later.energy > MAIN * earlier.energy


def _is_bump(weak: Decay, strong: Decay) -> bool:
    """Shortly before a strong release anything weak is a bump; afterwards only another line is."""
    apart = max(strong.row - weak.stop, weak.row - strong.stop)
    other = weak.row < strong.row or not same_line(weak.period, strong.period)
    # One hit of a series has as long a time to itself as the others, however weak it is.
    struck = weak.jolted and weak.beginning == Beginning.SUDDEN
    if struck and HALVED * (weak.stop - weak.row) > strong.stop - strong.row:
        return False
    return other and apart < strong.stop - strong.row
