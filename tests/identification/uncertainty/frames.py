"""Records of shear frames, worked out with none of the product's models."""

import numpy as np
from scipy.signal import butter, lfilter, lsim

from identification.fitting.pipeline import fit_trials
from identification.models.loads import Load
from identification.models.shear_settings import ShearSettings
from identification.models.trial import Sensor, Trial
from simulators.structures.shear import shear_frame

MASSES = {"m1": 1.0, "m2": 1.0, "m3": 1.0}
SPRINGS = (1500.0, 1200.0, 900.0)


def three_storeys(**damping):
    return shear_frame([1.0, 1.0, 1.0], SPRINGS, **(damping or {"ratios": [0.02, 0.015, 0.01]}))


def ground_motion(count=1500, seed=1):
    """Filtered noise that swells and fades, in m/s²."""
    time = np.linspace(0, 1, count)
    noise = np.random.default_rng(seed).standard_normal(count)
    return lfilter(*butter(2, 0.4), noise) * 30 * time * np.exp(-6 * time)


def accelerations(frame, rate_hz, count, ground=None, start=None):
    """Absolute, shape (floors, samples): under ground motion, or else let go from `start`."""
    size = len(frame.mass)
    restoring = -np.linalg.solve(frame.mass, np.hstack([frame.stiffness, frame.damping]))
    dynamics = np.vstack([np.eye(size, 2 * size, size), restoring])
    inputs = np.r_[np.zeros(size), -np.ones(size)][:, None]
    state = np.zeros(2 * size)
    if ground is None:
        pulled = np.linalg.solve(frame.stiffness, 10 * np.eye(size)[-1])
        state[:size], ground = pulled if start is None else start, np.zeros(count)
    system = (dynamics, inputs, restoring, np.zeros((size, 1)))
    return lsim(system, ground, np.arange(count) / rate_hz, state)[1].reshape(count, size).T


def trial_of(
    frame, floors, *, noise=0.02, seed=0, ground=None, start=None, rate_hz=100.0, colour=0
):
    """`noise` is a part of each channel's RMS, and `colour` its correlation between samples."""
    count = 800 if ground is None else len(ground)
    clean = accelerations(frame, rate_hz, count, ground, start)[np.array(floors) - 1]
    white = np.random.default_rng(seed).standard_normal(clean.shape)
    errors = lfilter([np.sqrt(1 - colour**2)], [1, -colour], white)
    return Trial(
        rate_hz,
        tuple(Sensor(f"floor {floor}", at=floor, unit="m/s²") for floor in floors),
        clean + noise * clean.std(axis=1, keepdims=True) * errors,
        () if ground is None else (Load.sampled("base", ground, "linear"),),
    )


def fitted(trial, storeys=3, posterior=False, **keys):
    settings = ShearSettings(kind="shear", storeys=storeys, **keys)
    return fit_trials([trial], settings, posterior=posterior)


def distance(values, weights, grid, density):
    """Kolmogorov's, between weighted samples and a density tabulated at cell centres."""
    order = np.argsort(values)
    values, below = np.array(values)[order], np.cumsum(np.array(weights)[order])
    exact = np.interp(values, grid, (np.cumsum(density) - density / 2) / density.sum())
    return max(np.abs(exact - below).max(), np.abs(exact[1:] - below[:-1]).max())
