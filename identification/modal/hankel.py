"""Poles from the shift invariance of a Hankel matrix, on decimated data."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from identification.arrays import Complexes, Floats
from identification.models.trial import Trial

_SAMPLES_PER_CYCLE = 4
_MOST_COLUMNS = 4000


def hankel_poles(
    trial: Trial, signals: Floats, noise: Floats, highest: float, expected: int
) -> Complexes:
    """The oscillating poles of `signals` (channels, samples) up to about `highest` rad/s.

    The columns of the Hankel matrix, less what the inputs explain, span the observability
    matrix, and that repeats itself one row of channels down, multiplied by e^(A h).
    `expected` only sizes the matrix; the order is where its singular values meet the noise,
    whose variance on each channel is `noise`.
    """
    channels = len(signals)
    rows = min(max(12 * expected, 36), 160)
    lags = -(-rows // channels) + 1
    coarsest = 2 * np.pi * trial.rate_hz / (_SAMPLES_PER_CYCLE * highest)
    stride = max(int(min(coarsest, trial.steps / (4 * lags))), 1)
    kept = min(trial.steps // stride, trial.steps if trial.loads else _MOST_COLUMNS)
    # Averaging is a filter, which leaves the poles where they are.
    rows_in_time = [*signals, *(load.samples for load in trial.loads)]
    series = np.array(
        [x[: kept * stride].reshape(kept, stride) @ np.ones(stride) for x in rows_in_time]
    )
    series[:channels] /= np.sqrt(noise)[:, None]
    lags = min(lags, kept // (3 + len(trial.loads)))
    if lags < 3:
        return np.empty(0, dtype=complex)
    windows = sliding_window_view(series, lags, axis=1).transpose(2, 0, 1)
    outputs = windows[:, :channels].reshape(lags * channels, -1)
    columns = outputs.shape[1]
    explained = np.vstack(
        [np.ones(columns), np.arange(columns), windows[:, channels:].reshape(-1, columns)]
    )
    orthonormal, _ = np.linalg.qr(explained.T)
    outputs = outputs - outputs @ orthonormal @ orthonormal.T
    energies, vectors = np.linalg.eigh(outputs @ outputs.T)
    energies = energies[-min(columns, len(energies)) :]
    # White noise's singular values end at the Marchenko-Pastur edge.
    edge = (1 + np.sqrt(len(energies) / max(columns, len(outputs)))) ** 2
    floor = max(1.5 * edge * energies[len(energies) // 2], 1e-13 * energies[-1])
    order = min(int((energies > floor).sum()), (lags - 1) * channels)
    if order < 2:
        return np.empty(0, dtype=complex)
    observability = vectors[:, -order:]
    shift = np.linalg.lstsq(observability[:-channels], observability[channels:])[0]
    roots = np.linalg.eigvals(shift).astype(complex)
    return np.asarray(np.log(roots[roots.imag > 0]) * trial.rate_hz / stride)
