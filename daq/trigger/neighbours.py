"""Drops the decays that their neighbours show to be no release."""

from dataclasses import replace

import numpy as np

from daq.trigger.decay import Beginning, Decay, Ending, Flaw
from daq.trigger.history import History
from daq.trigger.onset import LEAD_IN

MAIN = 0.1
"""A line with this share of its release's energy is a main one; a release with less is a bump."""
_SAME_LINE = 1.3
"""Periods within this factor are of one line, which may drift so far."""
_HALVED = 2.0
_ADDED = 1.5
"""A touch leaves less energy than it found. A blow or a push leaves this much more."""


def same_line(period: float, other: float) -> bool:
    return 1 / _SAME_LINE < period / other < _SAME_LINE


def sifted(history: History, decays: list[Decay]) -> list[Decay]:
    """The decays, in order of time, with a flaw for each touch and bump, and no overlap."""
    result: list[Decay] = []
    for decay in decays:
        stronger = [one for one in decays if MAIN * one.energy > decay.energy]
        if (
            result
            and result[-1].flaw != Flaw.BUMP
            and (left := _left_over(history, result[-1], decay)) < _ADDED
        ):
            earlier = result[-1]
            if earlier.flaw or earlier.fall > min(_HALVED, decay.fall) or left < 1 / _HALVED**2:
                decay = replace(decay, flaw=Flaw.TOUCHED)
            else:  # The later part says more, and the earlier may have been driven.
                result[-1] = replace(earlier, flaw=Flaw.STEADY)
        elif any(_is_bump(decay, one) for one in stronger):
            decay = replace(decay, flaw=Flaw.BUMP)
        result.append(decay)
    for at, decay in enumerate(result):
        later = next((one for one in result[at + 1 :] if one.flaw != Flaw.BUMP), None)
        # A blow is placed exactly, and the frames that it disturbs only roughly.
        rough = (
            LEAD_IN * decay.period
            if decay.ending == Ending.DISTURBED and later and later.jolted and not later.flaw
            else 1
        )
        if later and decay.free < later.row < decay.stop + rough:
            result[at] = replace(decay, stop=later.row, ending=Ending.DISTURBED)
    return result


def _left_over(history: History, earlier: Decay, decay: Decay) -> float:
    """A decay's energy over what an earlier one had left; infinite if it has a blow of its own."""
    rows = LEAD_IN * max(decay.period, earlier.period)

    def energy(first: float) -> float:
        """Of the slopes, in which the higher modes that a blow sets off count for more."""
        values = history.read(first, first + rows, decay.period / 16).weighted(decay.weights)
        return float((np.diff(values) ** 2).sum())

    apart = decay.row - earlier.stop > max(2 * rows, (earlier.stop - earlier.row) / 2)
    if decay.beginning == Beginning.SUDDEN or apart:
        return np.inf
    return energy(decay.free) / (energy(min(earlier.stop, decay.row) - rows) or 1e-300)


def _is_bump(weak: Decay, strong: Decay) -> bool:
    """Shortly before a strong release anything weak is a bump; afterwards only another line is."""
    apart = max(strong.row - weak.stop, weak.row - strong.stop)
    other = weak.row < strong.row or not same_line(weak.period, strong.period)
    return other and apart < strong.stop - strong.row
