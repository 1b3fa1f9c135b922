"""Reads a storey's yield from its loop of shear against drift, as a start for a deep pull.

A linear fit says little of a storey that was pulled to many times its yield. But where every floor
is measured, the shear follows from the accelerations, and a bilinear loop can be fitted directly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from identification.arrays import Floats
from identification.models.trial import Trial

_YIELDS = np.geomspace(0.005, 0.5, 24)
"""Those that are tried, as parts of the drift's range."""
_MOST_SAMPLES = 2000
_SMOOTHING = 7
"""Samples over which a displacement is differentiated."""
_FINEST_DETAIL = 300
"""The window over the width of the smoothing."""
_LARGE = 0.05
"""Of the drift's range. The loop is fitted for as long as the swings are larger."""
_WELL_FITTED = 0.1
"""A loop may leave this part of the shear's variance."""


@dataclass(frozen=True)
class Loop:
    """Shear = spring × drift + kh × z, where z follows the drift within ±dy. And the state."""

    spring: float
    kh: float
    dy: float
    drift: float
    rate: float
    z: float
    extent: float
    """The drift's range."""


def storey_loops(trial: Trial, floors: Sequence[int], masses: Floats) -> list[Loop | None]:
    """None for a storey that follows no such loop; or for all, if a floor's motion is not known."""
    count = len(masses)
    if trial.loads or trial.times is not None or len(set(floors)) < count or trial.steps < 50:
        return [None] * count
    stride = -(-trial.steps // _MOST_SAMPLES)
    blocks = trial.measured[:, : trial.steps // stride * stride].reshape(len(floors), -1, stride)
    motions = []
    for floor in range(count):
        rows = zip(trial.sensors, blocks.mean(axis=2), floors, strict=True)
        measured = {sensor.order: row for sensor, row, at in rows if at == floor}
        motions.append(_motion(measured, stride / trial.rate_hz))
    displacements, velocities, accelerations = np.transpose(motions, (1, 0, 2))
    shears = -np.cumsum((masses[:, None] * accelerations)[::-1], axis=0)[::-1]
    drifts, rates = (np.diff(each, axis=0, prepend=0.0) for each in (displacements, velocities))
    return list(map(_loop, drifts, rates, shears))


def _motion(measured: dict[int, Floats], step_s: float) -> list[Floats]:
    """Displacement, velocity and acceleration, from those of them that were measured.

    An integral is taken about the late motion, which swings about a position of rest.
    """
    from scipy.integrate import cumulative_trapezoid
    from scipy.signal import savgol_filter

    motion = dict(measured)
    for order in (1, 2):
        if order not in motion and order - 1 in motion:
            motion[order] = savgol_filter(motion[order - 1], _SMOOTHING, 3, 1, step_s)
    for order in (1, 0):
        if order not in motion:
            rate = motion[order + 1]
            late = np.pad(np.hanning(len(rate) // 2), (len(rate) - len(rate) // 2, 0))
            centred = rate - np.average(rate, weights=late)
            motion[order] = cumulative_trapezoid(centred, dx=step_s, initial=0)
    return [motion[order] for order in range(3)]


def _loop(drift: Floats, rate: Floats, shear: Floats) -> Loop | None:
    from scipy.ndimage import gaussian_filter1d

    extent, rest, still = float(np.ptp(drift)), np.median(drift), np.median(rate)
    yields, width = extent * _YIELDS, len(drift) / _FINEST_DETAIL
    # Small swings follow the rounding of a real loop's corners, which this one lacks.
    large = slice(np.flatnonzero(np.abs(drift - rest) >= _LARGE * extent).max(initial=1) + 1)
    drift, shear = drift[large], shear[large]
    plays = np.empty((len(drift), len(yields)))
    plays[0] = np.clip(drift[0] - rest, -yields, yields)
    for row, step in enumerate(np.diff(drift), 1):
        plays[row] = np.minimum(np.maximum(plays[row - 1] + step, -yields), yields)
    # The same smoothing on both sides keeps the equation, and quietens a differentiated shear.
    smoothed = partial(gaussian_filter1d, sigma=width, axis=0)
    shear = smoothed(shear)
    best, least = None, _WELL_FITTED * shear.var()
    for dy, z in zip(yields.tolist(), plays.T, strict=True):
        terms = smoothed(np.column_stack([drift, z, np.ones(len(z))]))
        spring, kh, level = found = np.linalg.lstsq(terms, shear)[0]
        left = float(np.mean((shear - terms @ found) ** 2))
        if spring > 0 and kh > 0 and left < least:
            first, speed = drift[0] + level / spring, rate[0] - still
            best, least = Loop(spring, kh, dy, first, speed, z[0], extent), left
    return best
