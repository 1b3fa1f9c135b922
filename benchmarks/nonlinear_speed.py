"""One Bouc-Wen simulation, and the whole identification of Table 2, beside SciPy's solve_ivp.

    python benchmarks/nonlinear_speed.py [GROUND_MOTION]

Errors are the largest over the record, as a part of the peak, against the simulator at rtol 1e-12.
Each peer gets the loosest tolerance at which it is as accurate as we are. Times are the least CPU
time of several runs, taken in turns, after compilation.
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))

from bouc_wen_annealing import KNOWN, MODEL, UNKNOWN, Earthquake, identified
from nonlinear_recovery import shaken, table_2

from identification.models.context import ModelContext
from identification.models.model import NONE_ACTIVE
from identification.models.shear_settings import ShearSettings

METHODS = ("RK45", "LSODA")


def by_scipy(earthquake, n, method, rtol):
    def rates(t, state):
        x, v, z = state.tolist()
        ground = np.interp(t, earthquake.time_s, earthquake.samples)
        yielding = v - 0.5 * abs(z) ** (n - 1) * (abs(v) * z + v * abs(z))
        return v, -ground - (692 * v + 6e5 * x + 3e5 * z) / 1e4, yielding / 0.1

    times = earthquake.time_s
    return solve_ivp(rates, times[[0, -1]], [0, 0, 0], method, times, rtol=rtol, atol=rtol / 100).y[
        0
    ]


def cpu_seconds(job, repeats=1):
    began = time.process_time()
    for _ in range(repeats):
        job()
    return (time.process_time() - began) / repeats


def compare(earthquake, trial, n):
    """Prints the comparison for this exponent, and gives the time of solve_ivp's default method."""
    truth = KNOWN | UNKNOWN | {"n1": n}
    exact = shaken(earthquake, MODEL | {"known": truth})[0, :, 0]
    model = ShearSettings(**MODEL).build(ModelContext(trial.sensors, ("base",)))
    values = np.array([truth[parameter.name] for parameter in model.parameters])

    def ours():
        return model.respond(values, np.zeros(3), trial, NONE_ACTIVE).samples[0]

    def error(job):
        return abs(job() - exact).max() / abs(exact).max()

    peers = {}
    for method in METHODS:
        jobs = (partial(by_scipy, earthquake, n, method, r) for r in np.logspace(-7.5, -11, 29))
        peers[method] = next(job for job in jobs if error(job) <= error(ours))
    turns = [[cpu_seconds(ours, 100), *map(cpu_seconds, peers.values())] for _ in range(5)]
    own, *others = np.min(turns, axis=0)
    print(f"n = {n:g}: ours {1e3 * own:.2f} ms, error {error(ours):.1e}")
    for (method, job), seconds in zip(peers.items(), others, strict=True):
        ratio = f"{seconds / own:.0f} times ours"
        print(f"  {method:6}{1e3 * seconds:5.0f} ms, error {error(job):.1e}: {ratio}")
    return others[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ground_motion", nargs="?")
    earthquake = Earthquake.of(parser.parse_args().ground_motion).scaled(0.4)
    trial = table_2(earthquake)
    one_run = compare(earthquake, trial, 3.0)
    compare(earthquake, trial, 2.9)  # A power that is not whole is slower.
    fits = np.array(
        [cpu_seconds(partial(identified, earthquake, trial.measured[0], seed)) for seed in range(5)]
    )
    print(
        f"Whole identification, 5 starts: median {np.median(fits):.1f} s, or "
        f"{np.median(fits) / one_run:.1f} runs of RK45; the slowest {fits.max() / one_run:.1f}"
    )
