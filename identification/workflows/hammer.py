"""Finds where a measured force is a hammer's hits, and which of them are double or overloaded."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from identification.arrays import Floats
from identification.workflows.load_cell import held_forces

_LEAST_PULSE = 0.05
"""Of the largest. Below it are the filter's ringing and the hammer's own recoil."""
_BEYOND_NOISE = 10.0
"""In multiples of the median size of the channel at rest."""
_MEDIAN_SIZE = 0.6745
"""Of normal noise, in standard deviations."""
_NOISE_PIECES = 100
"""Noise is read from the median of so many pieces, most of which hold no pulse."""
_MOST_CONTACT = 0.05
"""The part of the time for which a hammer can be in contact."""
_LEAST_ENERGY = 0.8
"""The part of a hammer channel's energy, noise apart, that lies in its pulses."""
_ONE_SIGNED = 0.5
"""A pulse's sum over the sum of its sizes. A hammer only pushes; a ringing sensor sums to zero."""
_SUDDEN_END = 50
"""A force that goes this many times faster than it lasted was let go; a blow ends as it began."""
_RINGING_WIDTHS = 3
"""An anti-alias filter rings for about so many widths of a pulse after it."""
_STILL_RINGING = 0.5
_NOT_YET_DEAD = 0.1
"""Of the motion after a hit. A pulse belongs to that hit if more than the first part is left; one
that is less than half as strong, if more than the second is."""
_NEIGHBOURS = 8
"""So many samples under the extreme show how closely the samples lie there."""
_CROWDING = 3.0
"""At the very top of a smooth peak, they lie up to so many times closer than just under it."""
_BY_CHANCE = 1e-4


@dataclass(frozen=True)
class Strike:
    """One hit, with any bounces. The force acts from row `start` up to `stop`."""

    start: int
    stop: int
    peak: float
    pulses: int = 1


def strikes(force: Floats, responses: Floats) -> list[Strike]:
    """The hits in a force (samples,), given the motion (channels, samples) over the same rows."""
    found: list[Strike] = []
    every = _pulses(force)
    # In a long record, a string's force too is a short pulse.
    for pulse in () if every and held_forces(force, responses) else every:
        if found and _is_bounce(found[-1], pulse, responses):
            last = found.pop()
            pulse = Strike(last.start, pulse.stop, max(last.peak, pulse.peak), last.pulses + 1)
        found.append(pulse)
    return found


def _pulses(force: Floats) -> list[Strike]:
    """Empty unless the channel is at rest but for short pulses of one sign."""
    if not (len(force) and np.isfinite(force).all()):
        return []
    push = force - np.median(force)
    push *= np.sign(push[np.abs(push).argmax()])
    noise = _white_noise(push)
    least = max(_LEAST_PULSE * push.max(), _above_noise(push, noise))
    edges = np.flatnonzero(np.diff(push > least, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges) or np.diff(edges).sum() > _MOST_CONTACT * len(push):
        return []
    found: list[Strike] = []
    taken = np.zeros(len(push), dtype=bool)
    # The widest come first, and take in the stray crossings that noise makes on their flanks.
    for first, last in sorted(edges.tolist(), key=lambda edge: edge[0] - edge[1]):
        if not taken[first]:
            width, contact = last - first, push[first:last]
            if _SUDDEN_END * (1 + (contact[::-1] > contact.max() / 2).argmax()) < width:
                return []
            start, stop = max(first - width, 0), min(last + _RINGING_WIDTHS * width, len(push))
            found.append(Strike(start, stop, float(push[first:stop].max())))
            taken[start:stop] = True
    within, outside = push[taken], push[~taken]
    one_signed = within.sum() > _ONE_SIGNED * np.abs(within).sum()
    stray = outside @ outside - len(outside) * noise**2
    mostly_pulses = within @ within > _LEAST_ENERGY * (within @ within + stray)
    return sorted(found, key=lambda pulse: pulse.start) if one_signed and mostly_pulses else []


def _above_noise(push: Floats, noise: float) -> float:
    """A level that the channel does not reach at rest. Any noise can flip a converter's step."""
    changes = np.abs(np.diff(push))
    step = changes[changes > 0].min() if noise else 0.0
    return float(_BEYOND_NOISE * max(np.median(np.abs(push)), _MEDIAN_SIZE * noise) + step)


def _white_noise(samples: Floats) -> float:
    """The deviation of what is steady and white. Unlike a median size, rounding cannot zero it."""
    pieces = np.array_split(np.diff(samples), _NOISE_PIECES)
    return float(np.sqrt(np.median([piece @ piece / max(len(piece), 1) for piece in pieces]) / 2))


def _is_bounce(hit: Strike, pulse: Strike, responses: Floats) -> bool:
    """The motion just before the pulse is set against that just after the hit."""
    length = (pulse.start - hit.stop) // 3
    if length < pulse.stop - pulse.start:
        return True
    early, late = (
        np.nanstd(responses[:, start : start + length], axis=1)
        for start in (hit.stop, pulse.start - length)
    )
    left = np.divide(late, early, out=np.ones(len(late)), where=early > 0).min(initial=1.0)
    return bool(left > (_NOT_YET_DEAD if 2 * pulse.peak < hit.peak else _STILL_RINGING))


def is_clipped(samples: Floats) -> bool:
    """Whether more samples tie at the top or bottom than rounding explains, as at a limit."""
    levels, counts = np.unique(samples, return_counts=True)
    if len(levels) < 3:
        return False
    steps = (levels - np.median(samples)) / np.diff(levels).min()
    reach = np.abs(steps).max()
    return any(
        2 * heights[0] > reach and _chance_of_ties(heights, ties) < _BY_CHANCE
        for heights, ties in ((steps[::-1], counts[::-1]), (-steps, counts))
    )


def _chance_of_ties(heights: Floats, counts: NDArray[np.intp]) -> float:
    """That so many share the first of these falling levels, which are in steps of the converter.

    Beside the extreme itself, the samples in its step are taken as a Poisson count.
    """
    if counts[0] < 2:
        return 1.0
    from scipy.special import pdtrc

    below = np.cumsum(counts[1:])
    last = min(int(below.searchsorted(_NEIGHBOURS)), len(below) - 1)
    per_step = below[last] / (heights[0] - heights[last + 1])
    return float(pdtrc(counts[0] - 2, _CROWDING * per_step))
