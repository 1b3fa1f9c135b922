"""Fits damped sinusoids to a few cycles: the test of motion too brief to show as a line."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from daq.trigger.history import COARSE_SAMPLES, Floats, History
from daq.trigger.prediction import LAGS_A_STRETCH, running_mean

FEW_CYCLES = 4
"""Two modes and a baseline can mimic fewer cycles of any smooth motion."""
_SAMPLES_A_CYCLE = 24
"""Enough to fit two modes to a single cycle."""
_SMOOTHING = 1 / 3
"""A mean over this much of a cycle keeps the mode, and removes most of a frame's higher ones."""
_MISFIT = 0.15
"""What friction and further modes may leave of a few cycles. Of twice as many, twice as much."""
_CREEP_MISFIT = 0.015
"""Without an overshoot: a smooth pull, which is no release, leaves about twice this."""
_DIFFERENCES, _WHITE = 4, 70 * 0.455
"""Four differences leave only the noise, with 70 times its variance. χ² has a median of 0.455."""
_MOST_GROWTH = 1.02
"""From one sample to the next. A spurious root beyond it would overflow."""


@dataclass(frozen=True)
class Swing:
    """The strongest pole of a fit, per row, and the RMS share of the motion that is left over."""

    pole: complex
    misfit: float
    noise: float
    """The RMS share that white noise accounts for, which is not in `misfit`."""
    span: float
    """The cycles that were fitted."""

    @property
    def cycles(self) -> float:
        """In one time constant: 1 / 2πζ."""
        return abs(self.pole / (2 * np.pi * self.pole.real)) if self.pole.real else np.inf

    @property
    def overshoots(self) -> bool:
        """Whether it swings back by a sixth or more, as it does below half of critical damping."""
        return -self.pole.real < abs(self.pole) / 2

    @property
    def is_free(self) -> bool:
        """Whether the fit is close enough. The sooner the mode dies, the less it proves."""
        allowed = (
            _MISFIT * min(self.cycles, max(self.span / FEW_CYCLES, 1))
            if self.overshoots
            else _CREEP_MISFIT
        )
        return bool(self.misfit < allowed and self.noise < _MISFIT)


def fit_swing(
    history: History,
    first: int,
    stop: float,
    period: float,
    weights: Floats,
    modes: int,
    *,
    drifts: bool = True,
) -> Swing | None:
    """Fit `modes` pairs of poles and a baseline, by shift invariance. None for too few samples."""
    stretch = history.read(first, stop, period / _SAMPLES_A_CYCLE)
    cycle, order = period / stretch.step, 2 * modes
    width = max(round(_SMOOTHING * cycle), 1)
    size = len(stretch) - width + 1
    lags = max(min(size // LAGS_A_STRETCH, round(cycle)), order + 2)
    if size < lags + 2 * order:
        return None
    raw = stretch.weighted(weights)
    values = running_mean(raw - raw[:, :1], width)
    missing = ~history.known(stretch, period / COARSE_SAMPLES)
    known = running_mean(missing.astype(float), width) == 0
    whole = np.flatnonzero(sliding_window_view(known, lags).all(axis=1))
    if len(whole) <= 2 * order:
        return None
    runs = sliding_window_view(values, lags, axis=1)[:, whole]
    lines = np.vander(np.linspace(-1, 1, size), 1 + drifts)
    level = np.linalg.qr(lines[whole])[0]
    runs = (runs - level @ (level.T @ runs)).reshape(-1, lags)
    basis = np.linalg.eigh(runs.T @ runs)[1][:, -order:]
    roots = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]).astype(complex)
    roots = roots / np.maximum(np.abs(roots) / _MOST_GROWTH, 1) + np.finfo(float).eps
    terms = np.column_stack([roots ** np.arange(size)[:, None], lines])[known]
    values = values[:, known]
    amplitudes = np.linalg.lstsq(terms, values.T.astype(complex))[0]
    # Creep, or a filter that settles, is part of a baseline that drifts.
    swings = np.abs(np.angle(roots)) * cycle >= (np.pi if drifts else 0)
    baseline = np.append(~swings, [True] * lines.shape[1])
    motion = (values.T - (terms[:, baseline] @ amplitudes[baseline]).real).var(axis=0).sum()
    energies = (np.abs(amplitudes[:order]) ** 2).sum(axis=1) * terms[:, :order].var(axis=0) * swings
    pole = complex(np.log(roots[energies.argmax()])) / stretch.step
    if not motion or not pole:
        return None
    left = ((values.T - (terms @ amplitudes).real) ** 2).mean(axis=0).sum()
    noise = np.median(np.diff(raw, _DIFFERENCES) ** 2, axis=1).sum() / _WHITE / width
    noise = min(noise, left)
    return Swing(
        pole,
        float(np.sqrt((left - noise) / motion)),
        float(np.sqrt(noise / motion)),
        len(stretch) / cycle,
    )
