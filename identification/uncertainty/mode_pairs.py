"""Which modes of two fits are the same mode, judged by shape and frequency."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from identification.arrays import Complexes
from identification.fit import Mode

LEAST_MAC = 0.6
"""Shapes that have less in common are of different modes."""
_FURTHEST = 1.5
"""The ratio of frequencies up to which like shapes are one mode: a loss of over half of K."""
_FURTHEST_WITHOUT_SHAPE = 1.25


def complex_shape(mode: Mode, channels: Sequence[str]) -> Complexes:
    """The shape at these channels. Fits stored by version 0.1 have only its real part."""
    if not mode.shape_magnitude:
        return np.array([mode.shape[name] for name in channels], dtype=complex)
    polar = ((mode.shape_magnitude[n], math.radians(mode.shape_phase_deg[n])) for n in channels)
    return np.array([cmath.rect(size, angle) for size, angle in polar])


def common_channels(one: Mode, other: Mode) -> list[str]:
    return [name for name in one.shape if name in other.shape]


def mac(one: Mode, other: Mode) -> float | None:
    """|φᴴψ|² / (φᴴφ ψᴴψ) over the channels that both have. None if those are fewer than two."""
    channels = common_channels(one, other)
    if len(channels) < 2:
        return None
    first, second = complex_shape(one, channels), complex_shape(other, channels)
    norms = float(np.vdot(first, first).real * np.vdot(second, second).real)
    return min(float(abs(np.vdot(first, second)) ** 2 / norms), 1.0) if norms else 0.0


def counterparts(
    modes: Sequence[Mode],
    others: Sequence[Mode],
    *,
    furthest: float = _FURTHEST,
    by_shape: bool = True,
) -> list[int | None]:
    """For each mode, the position of the same one among the others, if it is there.

    The pairing has the least sum of 1 − MAC and |ln of the frequencies' ratio|, so two modes that
    have changed places in frequency are still told apart.
    """
    from scipy.optimize import linear_sum_assignment

    found: list[int | None] = [None] * len(modes)
    if modes and others:
        costs = np.array(
            [[_cost(one, other, furthest, by_shape) for other in others] for one in modes]
        )
        for row, column in zip(*linear_sum_assignment(costs), strict=True):
            found[row] = int(column) if costs[row, column] < 1 else None
    return found


def _cost(one: Mode, other: Mode, furthest: float, by_shape: bool) -> float:
    """From 0 for equal modes to 1 for ones that cannot be the same.

    The root favours one exact pair and a mode left over to two pairs that are both off.
    """
    apart = abs(math.log(one.frequency_hz / other.frequency_hz))
    likeness = mac(one, other) if by_shape else None
    if likeness is None:
        return math.sqrt(min(apart / math.log(min(furthest, _FURTHEST_WITHOUT_SHAPE)), 1.0))
    parts = apart / math.log(furthest), (1 - likeness) / (1 - LEAST_MAC)
    return math.sqrt(sum(parts) / 2) if max(parts) < 1 else 1.0
