"""Linear prediction: the test of whether a structure is moving freely.

Free motion is a sum of damped sinusoids, so each sample is a fixed combination of those before
it, and of those after it. Offsets, drift and hum obey such a rule too. Whatever breaks it is a
force from outside.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from daq.trigger.history import Floats

NEGLIGIBLE = 0.01**2
"""A disturbance with less than this share of the motion's energy does no harm to a fit."""


def lagged(values: Floats, order: int) -> Floats:
    """Every run of order + 1 samples, shape (channels, runs, order + 1), without a copy."""
    shape = len(values), values.shape[1] - order, order + 1
    return as_strided(values, shape, (*values.strides, values.strides[1]), writeable=False)


def covariance(runs: Floats, weights: Floats | None = None) -> Floats:
    """The mean outer product of the runs, summed over channels."""
    scaled = runs if weights is None else runs * np.sqrt(weights)[:, None]
    flat = scaled.reshape(-1, runs.shape[2])
    product: Floats = flat.T @ flat / (runs.shape[1] if weights is None else weights.sum())
    return product


def error_filters(covariance: Floats, noise: float) -> Floats:
    """The filters that give a run's last and first sample less its prediction, shape (lags, 2).

    White `noise` of this variance is assumed beside what there is. On clean data the filters
    would otherwise reach a huge gain, and make much of nothing.
    """
    lags = len(covariance)
    ends = np.zeros((lags, 2))
    ends[-1, 0] = ends[0, 1] = 1
    noise = max(noise, 1e-12 * covariance.trace(), 1e-100)
    filters = np.linalg.solve(covariance + noise * np.eye(lags), ends)
    scaled: Floats = filters / (filters[-1, 0], filters[0, 1])
    return scaled


def error_energy(values: Floats, taps: Floats) -> Floats:
    """Each run's squared prediction error, summed over channels."""
    total = np.zeros(values.shape[1] - len(taps) + 1)
    for channel in values:
        total += np.correlate(channel, taps) ** 2
    return total


def running_mean(values: Floats, width: int) -> Floats:
    """The mean of `width` samples from each sample on, along the last axis."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    means: Floats = (sums[..., width:] - sums[..., :-width]) / width
    return means


def running_maximum(values: Floats, width: int) -> Floats:
    """The largest of `width` samples from each sample on; the width is a power of two."""
    reach = 1
    while reach < width:
        values = np.maximum(values[..., reach:], values[..., :-reach])
        reach *= 2
    return values


def running_energy(values: Floats, width: int) -> Floats:
    """The variance of `width` samples from each sample on, summed over channels."""
    means = running_mean(values, width)
    energy: Floats = running_mean((values**2).sum(axis=0), width) - (means**2).sum(axis=0)
    return np.maximum(energy, 0)


def quantile(values: Floats, fraction: float) -> float:
    """The order statistic at a fraction of the way up; ten times quicker than numpy's."""
    rank = int(fraction * (len(values) - 1))
    return float(np.partition(values, rank)[rank])


def variance_change(squares: Floats) -> tuple[int, float]:
    """The likeliest sample at which the variance steps up, and the log-likelihood that gains.

    `squares` are squared samples, shape (channels, samples).
    """
    size = squares.shape[1]
    if size < 5:
        return 0, 0.0
    sums = np.cumsum(squares, axis=1)
    total = sums[:, -1:]
    tiny = 1e-10 * total.max() / size + 1e-300
    before = np.arange(3, size - 1)
    early = sums[:, 2:-2] / before + tiny
    late = np.maximum((total - sums[:, 2:-2]) / (size - before) + tiny, early)
    whole = size * np.log(total / size + tiny)
    gain = (whole - before * np.log(early) - (size - before) * np.log(late)).sum(axis=0) / 2
    best = int(gain.argmax())
    return best + 3, float(gain[best])
