"""The annealing paper's example: one Bouc-Wen storey under 10 s of an earthquake.

    python examples/bouc_wen_annealing.py [GROUND_MOTION] [--seed N]

The paper uses El Centro, times 0.4. Give that record as any file that Pullback reads, in g unless
it states its unit; by default a synthetic one of the same peak stands in. The data come from the
simulator, and the paper's five unknowns start at random within a factor of 3.
"""

import argparse
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import bilinear, lfilter

from daq.sources import open_record
from daq.units import known_unit
from identification.estimators.registry import estimator_class
from identification.fitting.pipeline import fit_trials
from identification.fitting.solve import Solver
from identification.models.loads import Load
from identification.models.shear_settings import ShearSettings
from identification.models.trial import Sensor, Trial
from simulators.structures.nonlinear import nonlinear_frame_of

GRAVITY = 9.80665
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
        record = open_record(path)
        unit = known_unit(record.channels[-1].unit)
        samples = record.read(0, round(seconds * record.rate_hz) + 1)[:, -1]
        return cls(record.rate_hz, samples * (unit.si_factor if unit else GRAVITY))

    def scaled(self, factor):
        return Earthquake(self.rate_hz, factor * self.samples)

    @cached_property
    def time_s(self):
        return np.arange(len(self.samples)) / self.rate_hz

    @property
    def load(self):
        return Load.sampled("base", self.samples, "linear")

    def shakes(self, model, rtol=1e-12):
        """The simulated frame's relative displacement, velocity and acceleration."""
        frame = nonlinear_frame_of({"model": model})
        masses = frame.small_motion.mass.diagonal()
        return frame.driven(
            self.time_s, lambda t: -masses * np.interp(t, self.time_s, self.samples), rtol=rtol
        )


def table_2(earthquake):
    """The displacement of the paper's structure, without noise."""
    displacement = earthquake.shakes(MODEL | {"known": KNOWN | UNKNOWN})[0].T
    sensors = (Sensor("x", "displacement", 1, "m"),)
    return Trial(earthquake.rate_hz, sensors, displacement, (earthquake.load,))


def settings(seed):
    """The paper's unknowns, each guessed wrong by up to a factor of 3."""
    factors = 3 ** np.random.default_rng(seed).uniform(-1, 1, len(UNKNOWN))
    guess = {name: value * f for (name, value), f in zip(UNKNOWN.items(), factors, strict=True)}
    return ShearSettings(**MODEL, known=KNOWN | AT_REST, guess=guess, baseline="none")


def identified(trial, seed, estimator="auto"):
    solver = Solver(estimator_class(estimator)(), seed)
    return fit_trials([trial], settings(seed), solver=solver)


def values_of(fit):
    return {name: value.value for name, value in (fit.parameters | fit.derived).items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ground_motion", nargs="?")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    trial = table_2(Earthquake.of(arguments.ground_motion).scaled(0.4))
    fits = {name: identified(trial, arguments.seed, name) for name in ("annealing", "auto")}
    start = settings(arguments.seed).guess
    start |= {f"{name}/Dy1": start[name] / start["Dy1"] for name in ("A1", "beta1", "gamma1")}

    print(f"Peak displacement {abs(trial.measured).max():.4f} m\n")
    print(f"{'':12}{'Table 2':>10}{'start':>10}" + "".join(f"{name:>12}" for name in fits))
    for name, value in (UNKNOWN | COMBINATIONS).items():
        found = "".join(f"{values_of(fit)[name]:12.5f}" for fit in fits.values())
        print(f"{name:12}{value:10g}{start[name]:10.3f}{found}")
    verdict = fits["auto"].identifiability
    print(f"\nVerdict: {verdict.verdict}.", *verdict.explanation)
