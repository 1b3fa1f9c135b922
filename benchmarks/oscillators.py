"""Single oscillators whose decays are integrated, with backbones from an independent method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from identification.arrays import Floats
from identification.models.trial import Sensor, Trial

KINDS = ("duffing", "friction", "drag", "pendulum")
_STEPS = 4
"""Runge-Kutta steps to a sample."""


@dataclass(frozen=True)
class Oscillator:
    """x'' = −ω² spring(x) − 2ζω x' − ω² friction sgn x' − drag x' |x'|, from x = `start`."""

    frequency_hz: float
    ratio: float
    start: float = 1.0
    spring: Callable[[float], float] = float
    friction: float = 0.0
    drag: float = 0.0

    @staticmethod
    def drawn(kind: str, rng: np.random.Generator) -> "Oscillator":
        """One of a random frequency, damping and strength, which rings for 20 to 100 cycles."""
        hertz, ratio = 10 ** rng.uniform(-0.5, 2), 10 ** rng.uniform(-2.4, -1.8)
        strength = rng.uniform(0.2, 1.0)
        if kind == "duffing":
            cubic = strength * rng.choice([-0.3, 0.6])
            return Oscillator(hertz, ratio, spring=lambda x: x + cubic * x**3)
        if kind == "friction":
            return Oscillator(hertz, ratio * (1 - strength), friction=ratio * strength * np.pi / 4)
        if kind == "drag":
            return Oscillator(hertz, ratio / 2, drag=ratio * strength * 6)
        return Oscillator(hertz, ratio, start=np.radians(80 * strength), spring=np.sin)

    def decay(self, per_cycle: int, cycles: float) -> Floats:
        """x at so many samples to a small cycle, until it is down to 4 % or the time is up."""
        step = 2 * np.pi / per_cycle / _STEPS

        def force(x: float, v: float) -> float:
            rubbing = self.friction * ((v > 0) - (v < 0)) + self.drag * v * abs(v)
            return float(-self.spring(x) - 2 * self.ratio * v - rubbing)

        x, v, samples = float(self.start), 0.0, []
        while len(samples) < per_cycle * cycles and np.hypot(x, v) > 0.04 * self.start:
            samples.append(x)
            for _ in range(_STEPS):
                a = force(x, v)
                b = force(x + step / 2 * v, v + step / 2 * a)
                c = force(x + step / 2 * (v + step / 2 * a), v + step / 2 * b)
                d = force(x + step * (v + step / 2 * b), v + step * c)
                x, v = (
                    x + step * (v + step / 6 * (a + b + c)),
                    v + step / 6 * (a + 2 * b + 2 * c + d),
                )
        return np.array(samples)

    def trial(self, rng: np.random.Generator, noise: float, per_cycle: int = 32) -> Trial:
        """With white noise at this part of the start."""
        clean = self.decay(per_cycle, 100)
        measured = clean + noise * self.start * rng.standard_normal(len(clean))
        sensor = Sensor("x", "displacement", unit="m")
        return Trial(per_cycle * self.frequency_hz, (sensor,), measured[None])

    def backbone(self, amplitude: Floats) -> tuple[Floats, Floats]:
        """The frequency in Hz and damping ratio where the fundamental has this amplitude.

        By averaging over the undamped orbits: the period is a quadrature, the energy falls by the
        dampers' work in one period, and σ = −d ln a / dt.
        """
        peaks = np.linspace(0.005, 1.15, 400) * self.start
        angles = (np.arange(400) + 0.5) * np.pi / 400
        grid = np.linspace(0, peaks[-1], 20001)
        springs = np.array([self.spring(x) for x in grid])
        potential = np.append(0, np.cumsum((springs[1:] + springs[:-1]) / 2) * grid[1])
        # V / x² is smooth, and interpolates without the error that V itself has near the turns.
        reduced = np.polynomial.Chebyshev.fit(grid[1:] ** 2, potential[1:] / grid[1:] ** 2, 8)
        x = peaks[:, None] * np.cos(angles)
        energy = peaks**2 * reduced(peaks**2)
        speed = np.sqrt(2 * (energy[:, None] - x**2 * reduced(x**2)))
        lengths = peaks[:, None] * np.sin(angles) * np.pi / 400
        times = lengths / speed
        half = times.sum(axis=1)
        phases = np.pi * (np.cumsum(times, axis=1) - times / 2) / half[:, None]
        fundamental = 2 * (x * np.cos(phases) * times).sum(axis=1) / half
        work = ((2 * self.ratio * speed + self.friction + self.drag * speed**2) * lengths).sum(
            axis=1
        )
        sigma = np.gradient(np.log(fundamental), np.log(energy)) * work / half / energy
        omega = np.pi / half
        return (
            self.frequency_hz * np.interp(amplitude, fundamental, omega),
            np.interp(amplitude, fundamental, sigma / omega),
        )


def linear_decay(rng: np.random.Generator, noise: str) -> tuple[Trial, float, float]:
    """One constant mode in "white", "coloured" or "ambient" noise, with its f and ζ."""
    hertz, ratio = 10 ** rng.uniform(-0.5, 2), 10 ** rng.uniform(-2.5, -1.5)
    per_cycle, level = rng.uniform(8, 40), 10 ** rng.uniform(-2.5, -1.3)
    count = round(per_cycle * rng.uniform(3, 7) / (2 * np.pi * ratio))
    pole = 2 * np.pi / per_cycle * complex(-ratio, np.sqrt(1 - ratio**2))
    measured = np.exp(pole * np.arange(count) + 2j * np.pi * rng.uniform()).real
    white = rng.standard_normal(count)
    if noise == "coloured":
        white = _filtered(white.astype(complex), 0.8).real * np.sqrt(1 - 0.8**2)
    if noise == "ambient":
        kicks = rng.standard_normal(count) + 1j * rng.standard_normal(count)
        kicks[1:] *= np.sqrt(-np.expm1(2 * pole.real))
        measured += rng.uniform(0.01, 0.05) / np.sqrt(2) * _filtered(kicks, np.exp(pole)).real
        level /= 3
    return Trial(per_cycle * hertz, (Sensor("a"),), (measured + level * white)[None]), hertz, ratio


def _filtered(kicks: np.ndarray, factor: complex) -> np.ndarray:
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], [1.0, -factor], kicks))
