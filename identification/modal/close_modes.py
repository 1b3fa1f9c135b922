"""Overlapping modes of a linear structure, which one mode with rich laws can nearly follow.

Constant poles can follow a changing mode too, but not as a structure's modes would. Since
e^(λt) (1 + c₁a + c₂a² + ...) is a sum of poles λ − kσ, they share a frequency and differ widely in
decay rate, or they grow or cancel one another; and they trail off into the noise.
"""

import numpy as np

from identification.arrays import Complexes, Mask
from identification.modal.pole_set import MAJOR, OVERLAP, RINGING_CYCLES, Poles

SIMILAR_SHAPE = 0.5
_SEEN_TOGETHER = 1e-3
"""Both are values of the modal assurance criterion."""
_BEAT = 1.5
"""The least gap between two frequencies that beat, in the faster one's decay rates."""
_CLEAR = 10.0
"""Overlapping modes are each worth so many times the χ² that noise reaches."""
_LEAST_GAP = 0.5
"""Two frequencies are one within this part of the faster decay rate."""
_MOST_DAMPING_RATIO = 4.0
"""Between the damping of overlapping modes."""
_MOST_ENERGY = 4.0
"""Of all the poles, each taken alone, over that of the record."""
_CLEARLY_BETTER = 2.0
"""By this factor in the residual's energy."""
_OVER_MISFIT = 30.0
"""And by so many times their own misfit. Ambient vibration too draws further poles, but they
leave much of it."""


def is_linear(linear: Poles, settled: Poles) -> bool:
    """Whether constant poles overlap, could be modes, and clearly beat `settled`."""
    better = clearly_better(linear, settled, float(_OVER_MISFIT * linear.misfit @ linear.weights))
    return better and bool(_overlapping(linear).any()) and could_be_modes(linear, _CLEAR)


def clearly_better(one: Poles, other: Poles, margin: float = 0.0) -> bool:
    """`margin` is a weighted energy by which it must be better still."""
    left, other_left = (each.projection.unexplained @ one.weights for each in (one, other))
    return bool(_CLEARLY_BETTER * left + margin < other_left)


def beating(poles: Complexes, duration_s: float) -> Mask:
    """The pairs that beat before either has died out, and at least once in the window."""
    gaps = np.abs(np.subtract.outer(poles.imag, poles.imag))
    fastest = np.maximum.outer(-poles.real, -poles.real)
    return np.asarray(gaps > np.maximum(_BEAT * fastest, 2 * np.pi / duration_s))


def in_series(poles: Complexes) -> Mask:
    """The pairs that could be λ and λ − kσ: at one frequency, and one at least twice as fast."""
    sigma = -poles.real
    twice = np.maximum.outer(sigma, sigma) > 2 * np.minimum.outer(sigma, sigma)
    return np.asarray(_at_one_frequency(poles) & twice)


def _at_one_frequency(poles: Complexes) -> Mask:
    gaps = np.abs(np.subtract.outer(poles.imag, poles.imag))
    return np.asarray(gaps < _LEAST_GAP * np.maximum.outer(-poles.real, -poles.real))


def _overlapping(found: Poles) -> Mask:
    """Of each pair of modes."""
    frequencies, widths = found.values.imag[found.modes], found.widths[found.modes]
    gaps = np.abs(np.subtract.outer(frequencies, frequencies))
    return np.asarray(np.triu(gaps < OVERLAP * np.add.outer(widths, widths), 1))


def could_be_modes(found: Poles, least_significance: float = 0.0) -> bool:
    """Whether they all ring, and each two that overlap are as two modes of a structure are."""
    modes = found.modes
    poles, significance = found.values[modes], found.significance[modes]
    ratios = -poles.real / np.abs(poles)
    least, most = np.minimum.outer(ratios, ratios), np.maximum.outer(ratios, ratios)
    distinct = ~_at_one_frequency(poles) & (most < _MOST_DAMPING_RATIO * least)
    distinct &= np.minimum.outer(significance, significance) > least_significance
    # Two channels whose clocks run apart each show one pole of the pair.
    distinct &= found.mac[np.ix_(modes, modes)] > _SEEN_TOGETHER
    return bool(
        distinct[_overlapping(found)].all()
        and (found.cycles[modes] > RINGING_CYCLES).all()
        and found.shares.sum() < _MOST_ENERGY
        and found.shares[found.wander].sum() < MAJOR
    )
