"""Linear prediction: the test of whether a structure is moving freely.

Free motion is a sum of damped sinusoids, so each sample is a fixed combination of those before
it, and of those after it. Offsets, drift and hum obey such a rule too. Whatever breaks it is a
force from outside. The rule is fitted anew at every sample, to the few cycles beside it, since
real modes change as they die.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from daq.trigger.history import Floats

NEGLIGIBLE = 0.01**2
"""A disturbance with less than this share of the motion's energy does no harm to a fit."""
SURPRISE = 25.0
"""Five standard deviations, as a power."""
HARMLESS = 4 * NEGLIGIBLE
"""The same for a burst, which lasts for only a part of the window."""
CHANGE = 0.1
"""The share of its amplitude by which motion must leave its course for that to matter."""
LONG_ORDER = 128
"""Enough for dozens of modes, and for a pulse to travel a cable and return."""
RUNS_A_TAP = 8
"""A predictor is fitted to at least this many runs of samples for each coefficient."""
LAGS_A_STRETCH = 3
"""A stretch is at least this many times as long as the runs that are taken from it."""
FEWEST_RUNS = 4
"""For each coefficient of a short predictor, before its errors count."""
_GOLDEN = (5**0.5 - 1) / 2


def surprises(
    series: NDArray[Any], lags: Sequence[int], memory: int, known: NDArray[np.bool_]
) -> Floats:
    """Each sample's squared error when predicted from those `lags` before it.

    `series` is real or complex, shape (channels, samples). The rule is the least-squares one over
    the `memory` samples before the nearest lag. The errors are Brown, Durbin and Evans' recursive
    residuals: divided by 1 + leverage, they are as large as the noise even while the rule is still
    unsure. They are NaN until it is determined, and beside samples that are not `known`.
    """
    size, order, ahead = series.shape[1], len(lags), min(lags)
    errors = np.full(size, np.nan)
    taken = np.arange(max(lags), size)[:, None] - np.array([0, *lags])
    if len(taken) <= order + ahead:
        return errors
    usable = known[taken].all(axis=1)
    runs = series[:, taken].transpose(1, 2, 0) * usable[:, None, None]
    sums = np.cumsum(runs @ runs.conj().swapaxes(1, 2), axis=0)[order:-ahead]
    sums[memory:] -= sums[:-memory].copy()
    gram, fresh = sums[:, 1:, 1:], runs[order + ahead :]
    power = np.einsum("tii->t", gram).real / order
    # On clean data the rule would otherwise reach a huge gain, and make much of nothing.
    floor = NEGLIGIBLE / memory * power + np.finfo(float).eps * (power.max() or 1)
    solved = np.linalg.solve(gram + floor[:, None, None] * np.eye(order), fresh[:, 1:])
    misses = fresh[:, 0] - (sums[:, :1, 1:] @ solved)[:, 0]
    leverage = (fresh[:, 1:].conj() * solved).real.sum(axis=1)
    squares = (np.abs(misses) ** 2 / (1 + np.abs(leverage))).sum(axis=1)
    errors[size - len(squares) :] = np.where(usable[order + ahead :], squares, np.nan)
    return errors


def error_filters(free: Floats, order: int) -> tuple[Floats, Floats]:
    """The taps that give a sample less its prediction from `order` before it, and after it."""
    runs = sliding_window_view(free, order + 1, axis=1)
    count = runs.shape[0] * runs.shape[1]
    if count > (most := 2 * RUNS_A_TAP * order):  # Golden steps never fall in step with a mode.
        runs = runs[np.divmod((np.arange(most) * _GOLDEN % 1 * count).astype(int), runs.shape[1])]
    runs = runs.reshape(-1, order + 1)
    power = (runs**2).mean(axis=1, keepdims=True)
    runs = runs / np.sqrt(power + NEGLIGIBLE * power.max() + np.finfo(float).tiny)
    ends, ridge = np.eye(order + 1)[:, [-1, 0]], NEGLIGIBLE**2 * len(runs) * np.eye(order + 1)
    errors = ((runs @ np.linalg.solve(runs.T @ runs + ridge, ends)) ** 2).sum(axis=1, keepdims=True)
    # Runs that hold a force would blunt the predictor, so they count for less in a second fit.
    runs /= np.sqrt(1 + errors / (SURPRISE * np.median(errors) + np.finfo(float).tiny))
    taps = np.linalg.solve(runs.T @ runs + ridge, ends)
    return taps[:, 0] / taps[-1, 0], taps[:, 1] / taps[0, 1]


def running_mean(values: Floats, width: int) -> Floats:
    """The mean of `width` samples from each sample on, along the last axis."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    means: Floats = (sums[..., width:] - sums[..., :-width]) / width
    return means


def running_energy(values: Floats, width: int) -> Floats:
    """The variance of `width` samples from each sample on, summed over channels."""
    means = running_mean(values, width)
    energy: Floats = running_mean((values**2).sum(axis=0), width) - (means**2).sum(axis=0)
    return np.maximum(energy, 0)


def ceiling(values: Floats) -> Floats:
    """The largest value from each sample on: an envelope that beats do not dent."""
    return np.maximum.accumulate(values[::-1])[::-1]
