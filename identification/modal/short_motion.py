"""A motion that ends within three cycles, and so shows neither a law nor a beat.

Friction or yielding gives such a motion a form that several overlapping poles can follow closely,
with small errors, though none of them is a mode.
"""

import numpy as np

from identification.arrays import Mask
from identification.modal.close_modes import SIMILAR_SHAPE, beating
from identification.modal.pole_set import MAJOR, MOST_LOSS, RINGING, RINGING_CYCLES, Poles
from identification.modal.poles import significant

_SEPARABLE = 0.75
"""The part of a pole's energy that no other pole may be able to explain."""
_WHITE = 2.0
"""A white residual's variance is within this factor of the median of its spectrum."""


def as_short_motion(found: Poles) -> Poles | None:
    """With one pole for the main motion. None if the record rings, or is linear to its noise."""
    lasting = (found.cycles > RINGING_CYCLES) & (-found.values.real < RINGING * abs(found.values))
    if found.shares[lasting].sum() > MAJOR or not _major(found).any() or _is_linear(found):
        return None
    energy = found.projection.signals.energy @ found.weights
    allowed = found.projection.unexplained @ found.weights + MOST_LOSS * energy
    weights, fewer = found.weights, found
    while (crowd := _crowd(fewer)).any():
        unique = np.where(crowd, fewer.projection.unique_energies @ weights, np.inf)
        fewer = fewer.refitted(np.delete(fewer.values, unique.argmin()))
        if fewer.projection.unexplained @ weights > allowed:
            return None
    return significant(fewer) if fewer.swinging.any() else None


def _major(found: Poles) -> Mask:
    return np.asarray((found.cycles > 1) & (found.shares > MAJOR))


def _is_linear(found: Poles) -> bool:
    """Whether it leaves white noise. In a short window two poles do so for one friction decay."""
    variance, major = found.projection.unexplained / found.trial.steps, _major(found)
    doubtful = major.sum() > 1 and found.cycles[major].min() < RINGING_CYCLES
    return bool((variance < _WHITE * found.spectrum.median).all() and not doubtful)


def _crowd(found: Poles) -> Mask:
    """The poles that grow, and those of the main one's shape that cannot be told from it."""
    major = _major(found)
    if len(found.motions) <= (found.expected or -1) or not major.any():
        return np.zeros_like(major)
    main = int((found.shares * major).argmax())
    unique, own = found.projection.unique_energies, found.projection.energies
    mimicked = unique @ found.weights < _SEPARABLE * own @ found.weights
    mimicked |= ~beating(found.values, found.trial.duration_s)[main]
    crowd = mimicked & (found.mac[main] > SIMILAR_SHAPE) | (found.values.real > 0) & ~found.hum
    crowd[main] = False
    return np.asarray(crowd)
