"""Follows a motion back and forth in time, for as long as nothing disturbs it."""

from dataclasses import dataclass

import numpy as np

from daq.trigger.history import Floats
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
from daq.trigger.ringing import FEWEST_CYCLES

SPENT = float(np.exp(-8))
"""The share of its energy left to a mode that has given 98 % of its information."""
_HIGHEST_ORDER = 24
"""Two for each of ten modes, hum and drift."""
_DENSE_RUNS = 512
_SURPRISE = 36.0
"""A squared error of six standard deviations, which noise reaches once in 500 million."""


@dataclass(frozen=True)
class Piece:
    """Samples `start` up to `stop`, which follow one rule of prediction."""

    start: int
    stop: int
    values: Floats
    """All the samples, with the glitches within the piece mended."""
    error: Floats
    """The squared error of predicting each sample from those before it."""
    jolt: int
    """The last sample of the bulk of the disturbance before `start`."""
    interrupted: bool
    """Something has changed the motion at `stop`. If not, more samples may extend the piece."""


def undisturbed(values: Floats, cycle: int, typical: slice) -> Piece | None:
    """The first piece of `values` (channels, samples) that lasts two cycles into `typical`."""
    learnt = _learn(values, cycle, typical)
    if learnt is None:
        return None
    taps, forward, backward, expected = learnt
    order = len(taps) - 1
    disturbed = np.flatnonzero(np.maximum(forward, backward) > _SURPRISE * expected)
    edges = np.concatenate([[-1], disturbed, [len(forward)]])
    # Any one disturbance spoils `order` runs, of which some may pass by chance.
    gaps = np.flatnonzero(np.diff(edges) > order)
    spans = zip((edges[gaps] + 1).tolist(), (edges[gaps + 1] + order).tolist(), strict=True)
    start, stop = next((s for s in spans if s[1] >= typical.start + FEWEST_CYCLES * cycle), (0, 0))
    if not stop:
        return None

    size, interrupted = values.shape[1], False
    while stop < size and not interrupted:
        resume, end = next(spans, (None, size))
        guess = _continued(values[:, stop - order : stop], taps, min(3 * cycle, size - stop))
        missed = ((values[:, stop : stop + 3 * cycle] - guess) ** 2).sum(axis=0)
        energy = values[:, max(stop - cycle, start) : stop].var(axis=1).sum()
        changed = missed[-(cycle // 2) :].mean() > energy / 10 + 3 * expected[stop - order - 1]
        if resume is None and size - stop <= 2 * (cycle + order):
            interrupted = changed and size - stop >= cycle
            break
        harmful = missed.sum() > 3 * cycle * energy
        interrupted = resume is None or resume > stop + 2 * cycle or changed or harmful
        if resume is not None and not interrupted:
            values = values.copy()
            values[:, stop:resume] = guess[:, : max(resume - stop, 0)]
            forward[stop - order : resume] = expected[stop - order : resume]
            stop = end

    first = max(start - 2 * cycle, 0)
    head = backward[first : start + 1]
    jolt = first + int(np.flatnonzero(head >= head.max() / 10)[-1])
    error = np.concatenate([forward[:order], forward])
    error[start : start + order] = backward[start : start + order]
    return Piece(start, stop, values, error, jolt, bool(interrupted))


def _learn(
    values: Floats, cycle: int, typical: slice
) -> tuple[Floats, Floats, Floats, Floats] | None:
    """The forward error filter, then each run's squared errors each way and their usual size."""
    swing = running_energy(values, cycle)
    own = swing[typical.start : max(typical.stop - cycle + 1, typical.start + 1)]
    # The loudest two cycles may be all snap.
    strong = quantile(own, max(1 - 2 * cycle / len(own), 0.5))
    alive = np.count_nonzero(own > SPENT * strong) + cycle
    order = min(max(int(alive) // 4, 4), _HIGHEST_ORDER)
    if strong <= 1e-12 * np.abs(values).max() ** 2 or typical.stop - typical.start < 3 * order:
        return None

    energy = running_energy(values, order + 1) if order >= cycle else swing
    energy = energy[np.minimum(np.arange(values.shape[1] - order), len(energy) - 1)]
    learnt = slice(typical.start, typical.stop - order)
    weights = strong / np.maximum(energy[learnt], strong)
    # Every run where the fast modes still ring, and a sample of the rest.
    size = len(weights)
    stride = size // _DENSE_RUNS | 1
    chosen = np.r_[: min(_DENSE_RUNS, size), _DENSE_RUNS:size:stride]
    runs = lagged(values, order)[:, typical.start + chosen]
    counts = np.where(chosen < _DENSE_RUNS, 1, stride)
    for _ in range(3):
        mean_energy = max(weights @ energy[learnt] / weights.sum(), SPENT * strong)
        filters = error_filters(
            covariance(runs, counts * weights[chosen]), NEGLIGIBLE * mean_energy
        )
        forward, backward = (error_energy(values, taps) for taps in filters.T)
        expected = _expected_error(forward, energy, learnt, cycle, strong)
        # A disturbance must not teach the predictor to expect it.
        surprise = (np.maximum(forward, backward) / expected)[learnt]
        if (surprise * weights).max() < _SURPRISE:
            break
        nearby = np.convolve(surprise, np.ones(order + 1) / order)[order // 2 :][: len(surprise)]
        weights = weights / np.maximum(nearby / 4, 1)
    return filters[:, 0], forward, backward, expected


def _continued(past: Floats, taps: Floats, count: int) -> Floats:
    """The next samples of a motion, were it left alone."""
    order = past.shape[1]
    values = np.concatenate([past, np.empty((len(past), count))], axis=1)
    for at in range(count):
        values[:, at + order] = -values[:, at : at + order] @ taps[:-1]
    limit = 10 * np.abs(past).max()  # A predictor learnt from noise can be unstable.
    guess: Floats = np.clip(values[:, order:], -limit, limit)
    return guess


def forcing(values: Floats, cycle: int) -> float:
    """The share of the energy that random forces put in over two cycles.

    Sensor noise spoils a forecast equally at any range. Forces spoil it more the further it goes.
    """
    ahead = 2 * cycle
    order = min(_HIGHEST_ORDER, (values.shape[1] - ahead) // 8)
    runs = lagged(values - values.mean(axis=1, keepdims=True), order + ahead - 1)
    moments = covariance(runs[:, :, [*range(order + 1), -1]])
    energy = float(moments.diagonal().mean()) + 1e-100
    past, links = moments[:order, :order], moments[:order, order:]
    gains = np.linalg.solve(past + NEGLIGIBLE**2 * energy * np.eye(order), links)
    near, far = np.diag(moments[order:, order:] - links.T @ gains)
    return float(far - 1.5 * near) / energy


def _expected_error(
    error: Floats, energy: Floats, learnt: slice, cycle: int, strong: float
) -> Floats:
    """The variance of each run's error in undisturbed motion: noise, plus a share of the energy.

    The share is what is never predicted (harmonics, a drifting frequency, jitter), and at least
    2 % of the amplitude. The last term passes what is under 5 % of the first amplitude, which
    has little weight in a fit.
    """
    width = min(2 * cycle, learnt.stop - learnt.start)
    usual = running_mean(error[learnt], width)
    level = running_mean(energy[learnt], width)
    noise = quantile(usual, 0.5 if level.min() > strong / 10 else 0.25)
    loud = level >= min(strong / 10, level.max())
    share = quantile(usual[loud] / level[loud], 0.5)
    share = max(share - noise / quantile(level[loud], 0.5), 4 * NEGLIGIBLE)
    return noise + share * np.minimum(energy, 4 * strong) + SPENT * strong / 4
