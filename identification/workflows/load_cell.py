"""Finds where a measured force is a pull that was held and let go, and how large it was.

Only the levels before and after are read, so the amplifier may be as slow and as late as it likes.
"""

import math
from dataclasses import dataclass

import numpy as np

from identification.arrays import Floats

_LOADED = 0.2
"""Of the largest force: above this part, the string is taut."""
_GONE = 0.1
"""Of a pull: below this part, its force has gone."""
_SETTLING = 5
"""In multiples of the time that the force takes to go. A first-order lag then leaves 1e-5."""
_STILL = 0.1
"""Of the motion after a release: a structure that moved less before it was being held still."""
_FEWEST_ROWS = 8
_RINGING_HOLDS = 20
"""The motion's period is read from a stretch so many times as long as the string was taut."""


@dataclass(frozen=True)
class HeldForce:
    """A force that falls from a level to nothing, from `row` on."""

    row: int
    force: float
    error: float
    """Relative."""


def held_forces(force: Floats, responses: Floats) -> list[HeldForce]:
    """The pulls in a force (samples,), given the motion (channels, samples) over the same rows.

    Empty unless most of the force's excursions are pulls: it is then some other input.
    """
    if len(force) < 4 * _FEWEST_ROWS or not np.isfinite(force).all():
        return []
    tension = force - np.median(force[-len(force) // 20 :])
    tension *= np.sign(tension[np.abs(tension).argmax()])
    edges = np.flatnonzero(np.diff(tension > _LOADED * tension.max(), prepend=False, append=False))
    taut = [(a, b) for a, b in edges.reshape(-1, 2).tolist() if b - a >= 2 * _FEWEST_ROWS]
    found = [held for start, stop in taut if (held := _held(tension, responses, start, stop))]
    return found if 2 * len(found) >= len(taut) else []


def _held(tension: Floats, responses: Floats, start: int, stop: int) -> HeldForce | None:
    """The step between two lines: one through the force before it falls, and one after."""
    level = float(np.median(tension[(start + stop) // 2 : stop]))
    row = start + int(np.flatnonzero(tension[start:stop] >= (1 - _GONE) * level)[-1])
    gone = np.flatnonzero(tension[stop:] < _GONE * level)
    if not len(gone):
        return None
    fall = stop + int(gone[0]) - row
    # The force began to fall before `row`, by less than the rest of its fall takes.
    length = max((row - fall - start) // 4, _FEWEST_ROWS)
    before = slice(row - fall - length, row - fall)
    after = slice(row + _SETTLING * fall, row + _SETTLING * fall + length)
    if before.start < start or after.stop > len(tension):
        return None
    was, now = (np.nanstd(responses[:, rows], axis=1) for rows in (before, slice(row, after.stop)))
    if not (was < _STILL * now).any() or np.abs(tension[after]).mean() > _GONE * level:
        return None
    # A record may begin in mid-pull. A blow that clipped has a level top too, but a brief one.
    if start > 0 and _cycles_in(stop - start, responses[:, stop:]) < 1:
        return None
    (top, top_error), (rest, rest_error) = (_line_at(row, tension, s) for s in (before, after))
    return HeldForce(row, top - rest, math.hypot(top_error, rest_error) / (top - rest))


def _cycles_in(rows: int, motion: Floats) -> float:
    """How many cycles of the motion's strongest line fit into so many rows.

    Differences are taken, so that a drifting baseline is not that line.
    """
    steps = np.nan_to_num(np.diff(motion[:, : _RINGING_HOLDS * rows]))
    power = np.abs(np.fft.rfft(steps)) ** 2
    shares = power / (power.sum(axis=1, keepdims=True) + 1e-300)
    return float(shares.sum(axis=0).argmax() * rows / steps.shape[1])


def _line_at(row: int, values: Floats, rows: slice) -> tuple[float, float]:
    """A straight line through some rows, read at another, and its error.

    The error is the noise's; or, if that is more, how far the line through the nearer half differs.
    """
    offsets = np.arange(rows.start, rows.stop) - row
    (_, whole), covariance = np.polyfit(offsets, values[rows], 1, cov=True)
    near = np.argsort(np.abs(offsets))[: len(offsets) // 2]
    (_, half), of_half = np.polyfit(offsets[near], values[rows][near], 1, cov=True)
    if abs(half - whole) > 3 * math.sqrt(of_half[1, 1]):
        return float(half), float(abs(half - whole))
    return float(whole), math.sqrt(covariance[1, 1])
