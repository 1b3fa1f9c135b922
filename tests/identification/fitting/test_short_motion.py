"""Motions that end within three cycles, and close modes that one changing mode nearly follows."""

import numpy as np
import pytest

from benchmarks.frames import unit_noise
from identification.fitting.pipeline import fit_trials
from identification.models.trial import Sensor, Trial

LAW_ERROR = 0.02
"""A smooth law has no corner where the motion sticks, which costs it up to this much."""


def fit(signal, rate_hz, noise, rng, memory=0.0):
    measured = signal[None] + noise * unit_noise(rng, (1, len(signal)), memory)
    return fit_trials([Trial(rate_hz, (Sensor("x"),), measured)])


def sticking(cycles, half_swings):
    """Coulomb's closed form: each half swing is about ± the friction's reach, until it sticks."""
    reach = 1 / (2 * half_swings + 0.3)
    phase = np.minimum(2 * np.pi * cycles, np.pi * half_swings)
    swing = np.minimum(phase // np.pi, half_swings - 1)
    return (1 - (2 * swing + 1) * reach) * np.cos(phase) + (-1) ** swing * reach


@pytest.mark.parametrize("seed", range(12))
def test_a_swing_that_friction_stops_is_one_mode(seed):
    rng = np.random.default_rng(seed)
    hertz, half_swings = 10 ** rng.uniform(-1, 2), 3 + seed % 4
    cycles = np.arange(0, half_swings / 2 + rng.uniform(0, 0.6), 1 / 150)
    found = fit(sticking(cycles, half_swings), 150 * hertz, 10 ** rng.uniform(-4, -2.5), rng)
    main = max(found.modes, key=lambda mode: mode.share)
    assert sum(mode.share > 0.02 for mode in found.modes) == 1
    assert abs(main.frequency_hz - hertz) < max(4 * main.frequency_hz_std, LAW_ERROR * hertz)


@pytest.mark.parametrize("memory", [0.0, 0.8])
@pytest.mark.parametrize("seed", range(8))
def test_two_overlapping_linear_modes_on_one_sensor_stay_two(seed, memory):
    rng = np.random.default_rng(seed)
    ratio = 10 ** rng.uniform(-1.7, -0.7) * rng.uniform(0.8, 1.25, 2)
    hertz = np.array([1.0, 1 + rng.uniform(1.5, 4) * ratio.mean()])
    time_s = np.arange(0, 0.8 / ratio.mean(), 1 / 50)
    poles = 2 * np.pi * hertz * (-ratio + 1j * np.sqrt(1 - ratio**2))
    found = fit(np.exp(np.outer(time_s, poles)).real.sum(axis=1), 50, 0.002, rng, memory)
    assert len(found.modes) == 2
    for mode, true_hz, true_ratio in zip(found.modes, hertz, ratio, strict=True):
        assert abs(mode.frequency_hz - true_hz) < 4 * mode.frequency_hz_std
        assert abs(mode.damping_ratio - true_ratio) < 4 * mode.damping_ratio_std
