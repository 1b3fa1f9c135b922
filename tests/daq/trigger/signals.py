"""The motions, forces and noise that records are simulated from."""

from dataclasses import dataclass

import numpy as np
from scipy import signal


def times(rate, seconds):
    return np.arange(round(rate * seconds)) / rate


def mode(t, at, hz, zeta, phase=0.0):
    """A unit damped cosine from time `at` on."""
    angle = 2 * np.pi * hz * np.maximum(t - at, 0)
    return (t >= at) * np.exp(-zeta * angle) * np.cos(angle + phase)


def frame(t, at, hz, zeta):
    """Three floors' accelerations after a release, with damping that rises with frequency."""
    shapes = np.array([[0.4, 0.75, 1.0], [-0.6, -0.4, 0.55], [0.25, -0.3, 0.12]])
    ratios = (1, 2.7, 4.1)
    return np.column_stack([mode(t, at, hz * r, zeta * r**0.5) for r in ratios]) @ shapes


def burst(rng, t, at, seconds, channels=1):
    """Broadband rattle that has fallen to 2 % when it ends."""
    age = (t - at) / seconds
    envelope = ((age >= 0) & (age < 1)) * np.exp(-4 * np.clip(age, 0, 1))
    return envelope[:, None] * rng.standard_normal((len(t), channels))


def ramp(t, at, seconds):
    return 0.5 - 0.5 * np.cos(np.pi * np.clip((t - at) / seconds, 0, 1))


def noisy(rng, values, level):
    return values + level * rng.standard_normal(values.shape)


def lifetime(hz, zeta):
    return 1 / (2 * np.pi * hz * zeta)


def pulled(t, at, hz, zeta, pull, hold):
    """A displacement: a slow pull, a hold, and a release from rest."""
    held = ramp(t, at - hold - pull, pull) * (t < at)
    return held + mode(t, at, hz, zeta, -np.arctan(zeta)) * np.hypot(1, zeta)


def driven(rng, t, hz, zeta, force):
    """The response of one mode to a force that repeats with the record, at an RMS of 1."""
    kernel = np.fft.rfft(mode(t, 0, hz, zeta, np.pi / 2))
    response = np.fft.irfft(kernel * np.fft.rfft(force * rng.standard_normal(len(t))), len(t))
    return response / response[force > 0].std()


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass
class Modes:
    """Frequencies in Hz, damping ratios, and what each channel sees of each mode."""

    hz: np.ndarray
    zeta: np.ndarray
    shapes: np.ndarray

    @staticmethod
    def random(rng, hz, zeta, *, most=4, channels=None):
        ratios = np.cumprod([1, *rng.uniform(1.3, 3, rng.integers(most))])
        shapes = rng.uniform(-0.7, 0.7, (len(ratios), channels or rng.integers(1, 4)))
        shapes[0] = rng.uniform(0.5, 1, shapes.shape[1])
        zetas = zeta * np.append(1, rng.uniform(0.7, 1.5, len(ratios) - 1))
        return Modes(hz * ratios, zetas, shapes)

    @property
    def life(self):
        return lifetime(self.hz[0], self.zeta[0])

    def respond(self, rate, force, derivative=2):
        """Displacement, or one of its derivatives, under a force that is held between samples."""
        poles = 2 * np.pi * self.hz * (1j * np.sqrt(1 - self.zeta**2) - self.zeta)
        motions = []
        for pole in poles:
            step = np.exp(pole / rate)
            state = signal.lfilter([0, (step - 1) / pole], [1, -step], force)
            motions.append((state * pole**derivative + (derivative == 2) * pole * force).imag)
        return (np.array(motions).T / poles.imag) @ self.shapes


def measured(rng, values, noise=None):
    """At a peak of 1, with offsets and noise."""
    level = noise or np.exp(rng.uniform(np.log(3e-4), np.log(0.01)))
    return noisy(rng, values / np.abs(values).max(), level) + rng.normal(0, 3, values.shape[1])


def blow(t, at, seconds):
    return np.sin(np.pi * np.clip((t - at) / seconds, 0, 1)) ** 2
