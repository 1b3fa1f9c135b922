"""The annealing paper's example: one Bouc-Wen storey under 10 s of an earthquake.

    python examples/bouc_wen_annealing.py [GROUND_MOTION] [--seed N]

The paper uses El Centro, times 0.4. Give that record as any file that Pullback reads, in g unless
it states its unit; by default a synthetic one of the same peak stands in. The data come from
SciPy's integrator, and the paper's five unknowns start at random within a factor of 3.
"""

import argparse
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import bilinear, lfilter

import pullback

GRAVITY = 9.80665
IN_SI = {"": GRAVITY, "g": GRAVITY, "m/s2": 1.0, "cm/s2": 0.01, "gal": 0.01}
KNOWN = {"m1": 10_000.0, "c1": 692.0, "k1": 600_000.0, "Kh1": 300_000.0}
UNKNOWN = {"Dy1": 0.1, "A1": 1.0, "beta1": 0.5, "gamma1": 0.5, "n1": 3.0}
COMBINATIONS = {"A1/Dy1": 10.0, "beta1/Dy1": 5.0, "gamma1/Dy1": 5.0, "n1": 3.0}
MODEL = {"kind": "shear", "storeys": 1, "damping": "storey", "nonlinear": ["bouc-wen-classic"]}
AT_REST = {"x1": 0.0, "v1": 0.0, "z1": 0.0}


@dataclass(frozen=True, eq=False)
class Earthquake:
    """Ground acceleration in m/s², straight between its samples."""

    rate_hz: float
    samples: np.ndarray

    @classmethod
    def of(cls, path=None, seconds=10.0):
        """The first seconds of a file's last channel; with no file, of filtered noise."""
        if path is None:
            time = np.arange(round(seconds * 50) + 1) / 50
            soil = bilinear([18.8, 245.0], [1.0, 18.8, 245.0], 50)  # Kanai-Tajimi, firm ground.
            noise = lfilter(*soil, np.random.default_rng(0).standard_normal(len(time)))
            shaking = noise * time * np.exp(-time / 3)
            return cls(50.0, 0.32 * GRAVITY * shaking / abs(shaking).max())
        record = pullback.open_record(path)
        unit = record.channels[-1].unit.lower().replace("²", "2").replace("^", "")
        samples = record.read(0, round(seconds * record.rate_hz) + 1)[:, -1]
        return cls(record.rate_hz, samples * IN_SI[unit])

    def scaled(self, factor):
        return Earthquake(self.rate_hz, factor * self.samples)

    @cached_property
    def time_s(self):
        return np.arange(len(self.samples)) / self.rate_hz


def displacement(earthquake):
    """Of the structure of Table 2, without noise. No step crosses a kink of the ground motion."""
    mass, dashpot, spring, yield_force = KNOWN.values()
    length, gain, beta, gamma, n = UNKNOWN.values()

    def rates(t, state):
        x, v, z = state
        ground = np.interp(t, earthquake.time_s, earthquake.samples)
        yielding = gain * v - abs(z) ** (n - 1) * (beta * abs(v) * z + gamma * v * abs(z))
        return v, -ground - (dashpot * v + spring * x + yield_force * z) / mass, yielding / length

    states = [np.zeros(3)]
    for step in pairwise(earthquake.time_s):
        states.append(solve_ivp(rates, step, states[-1], "DOP853", rtol=1e-12, atol=1e-15).y[:, -1])
    return np.array(states)[:, 0]


def model_table(seed):
    """The rig's [model], with each of the paper's unknowns guessed wrong by up to a factor of 3."""
    factors = 3 ** np.random.default_rng(seed).uniform(-1, 1, len(UNKNOWN))
    guess = {name: value * f for (name, value), f in zip(UNKNOWN.items(), factors, strict=True)}
    return MODEL | {"known": KNOWN | AT_REST, "guess": guess, "baseline": "none"}


def identified(earthquake, measured, seed, estimator="auto"):
    channels = [
        {"name": "1", "at": "base", "interpolation": "linear"},
        {"name": "2", "at": 1, "measures": "displacement"},
    ]
    rig = {"channel": channels, "model": model_table(seed), "estimator": {"name": estimator}}
    samples = np.column_stack([earthquake.samples, measured])
    return pullback.identify(samples, rate=earthquake.rate_hz, rig=rig, seed=seed)[0]


def values_of(fit):
    return {name: value.value for name, value in (fit.parameters | fit.derived).items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ground_motion", nargs="?")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    earthquake = Earthquake.of(arguments.ground_motion).scaled(0.4)
    measured, estimators = displacement(earthquake), ("annealing", "auto")
    fits = {name: identified(earthquake, measured, arguments.seed, name) for name in estimators}
    start = model_table(arguments.seed)["guess"]
    start |= {f"{name}/Dy1": start[name] / start["Dy1"] for name in ("A1", "beta1", "gamma1")}

    print(f"Peak displacement {abs(measured).max():.4f} m\n")
    print(f"{'':12}{'Table 2':>10}{'start':>10}" + "".join(f"{name:>12}" for name in fits))
    for name, value in (UNKNOWN | COMBINATIONS).items():
        found = "".join(f"{values_of(fit)[name]:12.5f}" for fit in fits.values())
        print(f"{name:12}{value:10g}{start[name]:10.3f}{found}")
    verdict = fits["auto"].identifiability
    print(f"\nVerdict: {verdict.verdict}.", *verdict.explanation)
