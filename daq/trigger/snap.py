"""The head of a decay, at full resolution: the instant of release, and the snap to skip."""

import numpy as np

from daq.trigger.decay import LEAD_IN, Decay, weighted
from daq.trigger.history import Floats, History
from daq.trigger.prediction import (
    NEGLIGIBLE,
    covariance,
    error_energy,
    error_filters,
    lagged,
    quantile,
    running_energy,
    running_mean,
)

_SAMPLES_A_CYCLE = 2048
_ORDER = 20
_SNAP_CYCLES = 2
"""What still rings after this many cycles of the dominant mode is a mode itself."""
_MODAL_BAND = 6
"""Up to this multiple of the dominant frequency, even what dies sooner is taken for a mode."""


def release_row(history: History, decay: Decay, alarms: list[int]) -> int | None:
    """The row at which the structure was let go, or None if it was not at rest before."""
    period = decay.ringing.period
    stretch = history.read(
        decay.start - LEAD_IN * period, decay.start + 2 * period, period / _SAMPLES_A_CYCLE
    )
    values = weighted(stretch, decay.ringing)
    cycle, start = max(round(period / stretch.step), 3), stretch.index(decay.start)
    amplitude = float(np.sqrt(values[:, start:].var(axis=1).sum()))
    # Before the first sample, the structure is taken to rest where that sample finds it.
    padding = cycle if stretch.first < stretch.step else 0
    values = np.pad(values - values[:, :1], ((0, 0), (padding, 0)), mode="edge")
    start += padding
    swing = running_energy(values, cycle)[: max(start - cycle // 2, 0) + 1]
    calm = np.flatnonzero(swing < amplitude**2 / 10)
    if len(calm):
        moving = int(calm[-1]) + cycle
        first = max(moving - max(cycle, 16), padding)
        onset = _onset(values[:, first : moving + max(cycle // 8, 3)], cycle, amplitude)
        return stretch.row(first + onset - padding)
    near = [row for row in alarms if -_SNAP_CYCLES * period < row - decay.start < period]
    if not near:
        return None
    first = max(stretch.index(near[0]) + padding - max(cycle // 2, 16), 0)
    last = stretch.index(near[0]) + padding + max(cycle // 4, 12)
    return stretch.row(first + _variance_change(np.diff(values[:, first:last]))[0] + 1 - padding)


def _onset(values: Floats, cycle: int, amplitude: float) -> int:
    """The first sample of motion, in a stretch that starts at rest and ends on the move."""
    size = values.shape[1]
    if size < 8:
        return 0
    rest = np.median(values[:, : max(size // 3, 3)], axis=1, keepdims=True)
    candidates = [_variance_change(values - rest), _variance_change(np.diff(values))]
    candidates[1] = (candidates[1][0] + 1, candidates[1][1])
    onset, evidence = max(candidates, key=lambda candidate: candidate[1])
    return onset if evidence > 10 else 0


def _variance_change(values: Floats) -> tuple[int, float]:
    """The likeliest sample at which the variance steps up, and the log-likelihood gained."""
    size = values.shape[1]
    if size < 5:
        return 0, 0.0
    sums = np.cumsum(values**2, axis=1)
    total = sums[:, -1:]
    tiny = 1e-10 * total.max() / size + 1e-300
    before = np.arange(3, size - 1)
    early = sums[:, 2:-2] / before + tiny
    late = np.maximum((total - sums[:, 2:-2]) / (size - before) + tiny, early)
    whole = size * np.log(total / size + tiny)
    gain = (whole - before * np.log(early) - (size - before) * np.log(late)).sum(axis=0) / 2
    best = int(gain.argmax())
    return best + 3, float(gain[best])


def snap_end(history: History, decay: Decay, row: int) -> int:
    """The first row after the snap: after the energy that is no part of what keeps ringing.

    A predictor learns the motion after the snap, and is told to expect anything in the modal
    band too. Run backwards, its error is the snap, and is not smeared into later samples.
    """
    period = decay.ringing.period
    settled = min(max(row + _SNAP_CYCLES * period, decay.start), (decay.start + decay.stop) / 2)
    stretch = history.read(row, min(settled + 4 * period, decay.stop), period / _SAMPLES_A_CYCLE)
    values = weighted(stretch, decay.ringing)
    cycle, split = period / stretch.step, stretch.index(settled)
    order = min(_ORDER, (len(stretch) - split) // 4)
    if order < 4 or not split:
        return row
    values -= values[:, split:].mean(axis=1, keepdims=True)
    motion = float(((decay.first_swing * decay.ringing.weights) ** 2).sum())
    runs = lagged(values[:, split:], order)
    expected = covariance(runs[:, :: runs.shape[1] // 500 + 1])
    lags = np.arange(order + 1)
    expected += motion * np.sinc(min(2 * _MODAL_BAND / cycle, 0.5) * (lags[:, None] - lags))
    error = error_energy(values, error_filters(expected, NEGLIGIBLE * motion)[:, 1])
    width = int(np.clip(cycle / 32, 4, 32))
    error = running_mean(error, min(width, len(error) - split))
    limit = max(3 * quantile(error[split:], 0.9), 9 * NEGLIGIBLE * motion)
    loud = np.flatnonzero(error[:split] > limit)
    return stretch.row(int(loud[-1]) + width) if len(loud) else row
