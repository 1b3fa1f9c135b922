"""Resamples a trial: onto one clock, and down to a rate that still holds all of its motion."""

from dataclasses import replace

import numpy as np

from identification.modal.projection import Signals
from identification.modal.spectrum import Spectrum
from identification.models.chain import Chain
from identification.models.filtering import Passage
from identification.models.trial import Trial

_FEWEST_SAMPLES = 2**14
_SPECTRUM_SAMPLES = 2**16
# The filter's gain is 1 − 0.005 (ωh)⁴, so this keeps every amplitude to 2e-5.
_SAMPLES_PER_CYCLE = 24


def retimed(trial: Trial) -> Trial:
    """With each response resampled whose clock is stated to be off, so that all share poles."""
    off = [bool(s.chain.clock) and "clock" not in s.chain.active for s in trial.sensors]
    if trial.times is not None or not any(off):
        return trial
    sensors, measured = list(trial.sensors), trial.measured.copy()
    for at in np.flatnonzero(off):
        clock = Chain(clock=sensors[at].chain.clock)
        passage = Passage(trial.steps, trial.rate_hz, trial.measured[at], clock)
        measured[at] = passage.source(measured[at], clock)
        steady = replace(sensors[at].chain, clock=0.0, delay=sensors[at].chain.lag)
        sensors[at] = replace(sensors[at], chain=steady)
    return replace(trial, sensors=tuple(sensors), measured=measured)


def decimated(trial: Trial) -> tuple[Trial, float]:
    """The trial at a lower rate, if it can spare it, and how many seconds later it then starts.

    Means of blocks keep all that the samples say about slow motion, and leave the poles exactly
    where they are. Their slight droop is undone with the second difference.
    """
    uneven = trial.times is not None or trial.missing is not None
    if trial.loads or uneven or trial.steps < 2 * _FEWEST_SAMPLES:
        return trial, 0.0
    coarsest = 2 * np.pi * trial.rate_hz / (_SAMPLES_PER_CYCLE * _fastest_motion(trial))
    factor = int(min(coarsest, trial.steps / _FEWEST_SAMPLES))
    if factor < 2:
        return trial, 0.0
    count = trial.steps // factor
    blocks = trial.measured[:, : count * factor].reshape(-1, count, factor)
    means = blocks @ np.full(factor, 1 / factor)
    measured = means[:, 1:-1] - (1 - factor**-2) / 24 * np.diff(means, 2)
    delay_s = (1.5 * factor - 0.5) / trial.rate_hz
    slower = replace(
        trial,
        rate_hz=trial.rate_hz / factor,
        measured=measured,
        since_release_s=trial.since_release_s + delay_s,
    )
    return slower, delay_s


def _fastest_motion(trial: Trial) -> float:
    """In rad/s, judged from the start of the window, where the fast modes are strongest."""
    start = Signals(trial.first_part(min(_SPECTRUM_SAMPLES / trial.steps, 1.0)))
    spectrum = Spectrum(start.samples, trial.rate_hz, start.energy / start.trial.steps)
    unresolved = 8 * np.pi / start.trial.duration_s
    return max([unresolved, *(abs(pole) for pole in spectrum.peaks())])
