"""Kalaba and Udwadia's Tables 1 to 5: the associative memory, and Gauss-Newton after it.

    python benchmarks/kalaba_udwadia.py [--seeds N]

R. E. Kalaba and F. E. Udwadia, "An adaptive learning approach to the identification of structural
and mechanical systems". The paper prints one run of each; here are the errors over many seeds.
Its answer is the mean of the memory's estimates, which no fit reports, so this runs the estimator.
"""

import argparse
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from identification.estimators.estimator import estimate
from identification.estimators.memory import Memory
from identification.estimators.time_history import TimeHistoryProblem
from identification.models.context import ModelContext
from identification.models.setup import set_up
from identification.models.shear_settings import ShearSettings
from identification.models.trial import Sensor, Trial
from identification.models.user_equations import PythonSettings
from simulators.structures.nonlinear import nonlinear_frame_of

SENSORS = (Sensor("displacement", "displacement", 1),)
DUFFING = {
    "kind": "shear",
    "storeys": 1,
    "damping": "storey",
    "nonlinear": ["cubic", "drag"],
    "sine_force": 1,
}


@dataclass(frozen=True)
class Table:
    """One experiment of the paper. Vectors and errors are in the order of `truth`."""

    truth: dict
    known: dict
    training: tuple
    rate_hz: float
    times: np.ndarray
    paper: tuple
    """The printed errors, in percent."""
    additions: int = 20
    alpha: float = 0.9
    beta: float = 0.5
    noise: float = 0.0

    @cached_property
    def response(self):
        """In closed form for the oscillator, and from the simulator for the nonlinear equation."""
        values = self.known | self.truth
        if "omega" in values:
            pole = values["omega"] * (1j * np.sqrt(1 - values["zeta"] ** 2) - values["zeta"])
            amplitude = values["x"] - 1j * (values["v"] - pole.real * values["x"]) / pole.imag
            return (amplitude * np.exp(pole * self.times)).real
        frame = nonlinear_frame_of({"model": DUFFING | {"known": values}})
        return frame.driven(np.r_[0, self.times], frame.after_release, rtol=1e-12)[0, 1:, 0]

    def problem(self, seed):
        """Unweighted, as in the paper. Noise is a part of the response's RMS."""
        noise = np.random.default_rng([seed, 1]).standard_normal(len(self.times))
        measured = self.response + self.noise * np.sqrt(np.mean(self.response**2)) * noise
        trial = Trial(self.rate_hz, SENSORS, measured[None], times=self.times)
        if "omega" in self.truth:
            settings = PythonSettings(
                kind="python", file="oscillator.py", known=self.known, baseline="none"
            )
        else:
            settings = ShearSettings(**DUFFING, known=self.known, baseline="none")
        setup = set_up(
            settings,
            ModelContext(SENSORS, folder=Path(__file__).parents[1] / "examples", trials=(trial,)),
        )
        return TimeHistoryProblem(setup.model, [trial], [np.ones(1)], setup.context.known, {})

    def errors(self, seed):
        """In percent: of the memory's mean estimate, and of Gauss-Newton after the memory."""
        problem = self.problem(seed)
        training = [dict(zip(self.truth, vector, strict=True)) for vector in self.training]
        memory = Memory(
            training=training, additions=self.additions, alpha=self.alpha, beta=self.beta
        )
        *_, mean = memory.recall(problem, problem.point(training[0]), np.random.default_rng(seed))
        polished = estimate(memory, problem, [], seed)
        found = [problem.named(each.point) for each in (mean, polished)]
        return np.array([[100 * abs(f[n] / v - 1) for n, v in self.truth.items()] for f in found])


HERTZ = 1 / (2 * np.pi)
AT_REST = {"m1": 1.0, "x1": 0.0, "v1": 0.0, "phase": 0.0}
TABLE_1A = Table(
    truth={"omega": 8.0, "zeta": 0.09, "v": 20.0},
    known={"x": 0.0},
    training=((6, 0.02, 10), (20, 0.06, 24), (16, 0.03, 18), (10, 0.01, 25), (7, 0.10, 15)),
    rate_hz=50.0,
    times=np.r_[0.02 * np.arange(10), 3.3 + 0.3 * np.arange(10)],
    paper=(3.64, 2.32, 0.3),
)
TABLE_3 = Table(
    truth={"omega": 8.25, "zeta": 0.07, "v": 10.0, "x": 7.5},
    known={},
    training=((7, 0.06, 12, 6), (9, 0.08, 8, 8), (7, 0.06, 10, 7), (9, 0.05, 11, 9)),
    rate_hz=50.0,
    times=0.02 * np.arange(20),
    paper=(1.45, 15.18, 3.7, 0.12),
    beta=0.2,  # As in the text; the caption has 0.5.
)
TABLE_4 = Table(
    truth={"c1": 0.06, "k1": 10.0, "cubic1": 2.0, "drag1": 0.07},
    known=AT_REST | {"amplitude": 10.0, "frequency": 3.3 * HERTZ},
    training=((0.01, 10, 3, 0.05), (0.08, 12, 1, 0.09), (0.05, 14, 5, 0.02), (0.03, 8, 4, 0.06)),
    rate_hz=10.0,
    times=0.1 * np.arange(1, 21),
    paper=(19.17, 6.69, 6.60, 3.91),
    additions=5,
    alpha=0.97,
)
TABLE_5 = Table(
    truth=TABLE_4.truth | {"amplitude": 10.0, "frequency": 3.3 * HERTZ},
    known=AT_REST,
    training=(
        (0.01, 10, 3, 0.05, 13, 4 * HERTZ),
        (0.08, 12, 1, 0.09, 8, 3.5 * HERTZ),
        (0.05, 14, 5, 0.02, 10, 4 * HERTZ),
        (0.03, 8, 4, 0.06, 9, 3 * HERTZ),
        (0.04, 8, 3, 0.05, 11.25, 3.5 * HERTZ),
        (0.07, 9, 6, 0.02, 9.25, 2.5 * HERTZ),
        (0.06, 12, 2.5, 0.08, 11, 3 * HERTZ),
    ),
    rate_hz=10.0,
    times=0.1 * np.arange(1, 41),
    paper=(7.19, 0.31, 1.03, 18.45, 1.24, 4.28),
    additions=10,
    beta=0.3,
)
TABLES = {
    "1a": TABLE_1A,
    "1b": replace(TABLE_1A, times=0.02 * np.arange(20), paper=(2.33, 61.7, 0.3)),
    "2a": replace(TABLE_1A, noise=0.06, paper=(0.867, 37.3, 1.92)),
    "2b": replace(TABLE_1A, noise=0.12, paper=(11.29, 50.33, 0.672)),
    "3, 20 points": TABLE_3,
    "3, 30 points": replace(TABLE_3, times=0.02 * np.arange(30), paper=(0.107, 11.9, 2.78, 0.28)),
    "4, α = 0.97": TABLE_4,
    "4, α = 0.80": replace(TABLE_4, alpha=0.8, paper=(23.26, 0.9278, 10.058, 1.54)),
    "5": TABLE_5,
}


def print_table(name, table, seeds):
    memory, polished = np.array([table.errors(seed) for seed in range(seeds)]).swapaxes(0, 1)
    print(f"Table {name}: errors in percent")
    print(f"  {'':10}{'paper':>8}{'median':>9}{'10 %':>9}{'90 %':>9}{'then Gauss-Newton':>20}")
    columns = [*np.percentile(memory, [50, 10, 90], axis=0), np.median(polished, axis=0)]
    for unknown, printed, *ours in zip(table.truth, table.paper, *columns, strict=True):
        print(f"  {unknown:10}{printed:8.3g}" + "{:9.3g}{:9.3g}{:9.3g}{:20.2g}".format(*ours))
    if not table.noise:
        print(f"  All within 0.01 % in {(polished.max(axis=1) < 0.01).sum()} of {seeds} seeds")
    print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100)
    seeds = parser.parse_args().seeds
    for name, table in TABLES.items():
        print_table(name, table, seeds)
