"""Splits a stretch into pieces of undisturbed motion."""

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

SPENT = float(np.exp(-8))
"""The share of its energy left to a mode that has given 98 % of its information."""
_HIGHEST_ORDER = 24
"""Two for each of ten modes, hum and drift."""
_SURPRISE = 36.0
"""A squared error of six standard deviations, which noise reaches once in 500 million."""


@dataclass(frozen=True)
class Piece:
    """Samples `start` up to `stop`, which follow one rule of prediction."""

    start: int
    stop: int
    error: Floats
    """The squared error of predicting each sample from those before, where there are enough."""


def undisturbed(values: Floats, cycle: int, typical: slice) -> list[Piece]:
    """The pieces of `values` (channels, samples) that move as most of `typical` does.

    A run of samples is disturbed where its error stands out both from the noise and from the
    share of the motion that is never predicted (harmonics, a drifting frequency, jitter).
    """
    swing = running_energy(values, cycle)
    own = swing[typical.start : max(typical.stop - cycle + 1, typical.start + 1)]
    # The loudest two cycles may be all snap.
    strong = float(np.sort(own)[-min(2 * cycle, len(own) // 2 + 1)])
    alive = np.count_nonzero(own > SPENT * strong) + cycle
    order = int(np.clip(alive // 4, 4, _HIGHEST_ORDER))
    if not strong or typical.stop - typical.start < 3 * order:
        return []

    energy = running_energy(values, order + 1) if order >= cycle else swing
    energy = np.pad(energy, (0, values.shape[1] - order - len(energy)), mode="edge")
    learnt = slice(typical.start, typical.stop - order)
    runs = lagged(values, order)[:, learnt]
    weights = strong / np.maximum(energy[learnt], strong)
    for _ in range(2):
        mean_energy = weights @ energy[learnt] / weights.sum()
        filters = error_filters(covariance(runs, weights), NEGLIGIBLE * mean_energy)
        forward, backward = (error_energy(values, taps) for taps in filters.T)
        error = np.maximum(forward, backward)
        expected = _expected_error(forward, energy, learnt, cycle, strong)
        # A disturbance must not teach the predictor to expect it.
        excess = running_mean(np.pad(error / expected, order // 2), order // 2 * 2 + 1)[learnt]
        if excess.max() < _SURPRISE / 4:
            break
        weights = weights / np.maximum(excess / 4, 1)

    disturbed = np.flatnonzero(error > _SURPRISE * expected)
    edges = np.concatenate([[-1], disturbed, [len(error)]])
    # Any one disturbance spoils `order` runs, of which some may pass by chance.
    gaps = np.flatnonzero(np.diff(edges) > order)
    return [
        Piece(first + 1, last + order, forward[first + 1 : last])
        for first, last in zip(edges[gaps].tolist(), edges[gaps + 1].tolist(), strict=True)
    ]


def _expected_error(
    error: Floats, energy: Floats, learnt: slice, cycle: int, strong: float
) -> Floats:
    """The variance of each run's error in undisturbed motion: noise, plus a share of the energy."""
    width = min(2 * cycle, learnt.stop - learnt.start)
    usual = running_mean(error[learnt], width)
    level = running_mean(energy[learnt], width)
    noise = quantile(usual, 0.5 if level.min() > strong / 10 else 0.25)
    loud = level >= min(strong / 10, level.max())
    share = quantile(usual[loud] / level[loud], 0.5)
    share = max(share - noise / quantile(level[loud], 0.5), 4 * NEGLIGIBLE)
    return noise + share * np.minimum(energy, 4 * strong) + NEGLIGIBLE * SPENT * strong * 100
