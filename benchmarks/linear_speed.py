"""The linear fit beside SciPy and lmfit, and how it grows with the record.

    python benchmarks/linear_speed.py [--quick]

All run on one thread, in turns, timed as CPU time. Ours starts from no guess. The peers start 2 %
off in every spring and dashpot and in the initial displacements, and are given the true weights.
"""

import sys
import time
import tracemalloc
from dataclasses import replace

import lmfit
import numpy as np
from frames import REFERENCE, Frame, chain, rms, state_matrix
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from daq.channel import Channel
from daq.record import Record, Segment
from identification.fitting.pipeline import fit_trials
from identification.rig_file import parse_rig
from identification.workflows.identify import identify

TIME_S = np.arange(REFERENCE.samples) / REFERENCE.rate_hz
NOISE = 0.02 * rms(REFERENCE.accelerations())
START = 1.02 * np.concatenate([REFERENCE.springs, REFERENCE.dampers, REFERENCE.released_state])
RIG = 'model = {kind = "shear", storeys = 3, damping = "storey", known = {m1 = 1, m2 = 1, m3 = 1}}'


def system_of(values):
    return state_matrix(np.eye(3), chain(values[3:6]), chain(values[:3]))


def closed_form(values):
    system = system_of(values)
    poles, vectors = np.linalg.eig(system)
    residues = system[3:] @ vectors * np.linalg.solve(vectors, values[6:])
    return (residues @ np.exp(poles[:, None] * TIME_S)).real


def integrated(values):
    system = system_of(values)
    run = solve_ivp(
        lambda _, state: system @ state,
        (0, TIME_S[-1]),
        values[6:],
        "DOP853",
        TIME_S,
        rtol=1e-8,
        atol=1e-12,
    )
    return system[3:] @ run.y


def with_lmfit(trial):
    parameters = lmfit.create_params(**{f"p{index}": value for index, value in enumerate(START)})

    def residuals(parameters):
        values = np.array([parameter.value for parameter in parameters.values()])
        return ((closed_form(values) - trial.measured) / NOISE).ravel()

    return lmfit.minimize(residuals, parameters).params["p0"].value


def with_solve_ivp(trial):
    def residuals(values):
        return ((integrated(values) - trial.measured) / NOISE).ravel()

    return least_squares(residuals, START, x_scale="jac").x[0]


def ours(trial):
    return fit_trials([trial], REFERENCE.settings()).parameters["k1"].value


def whole_identify(trial, rig=parse_rig(RIG)):  # noqa: B008 - parsed once, as a user's rig is
    quiet = NOISE * np.random.default_rng(0).standard_normal((3, 1000))
    samples = np.hstack([quiet, trial.measured]).T.copy()
    channels = tuple(Channel(f"floor{floor}", "m/s²") for floor in (1, 2, 3))
    record = Record("reference", trial.rate_hz, channels, (Segment(0, len(samples)),), samples)
    return identify(record, rig=rig)[0].parameters["k1"].value


def timed(fit, seed):
    trial = REFERENCE.trial(np.random.default_rng(seed))
    begun = time.process_time()
    stiffness = fit(trial)
    seconds = time.process_time() - begun
    assert abs(stiffness - 1500) < 1.5, f"{fit.__name__} found k1 = {stiffness}"
    return seconds


def side_by_side(quick):
    times = {ours: [], whole_identify: [], with_lmfit: [], with_solve_ivp: []}
    for seed in range(3 if quick else 9):
        for fit, repeats in ((ours, 8), (whole_identify, 4), (with_lmfit, 1)):
            times[fit] += [timed(fit, 10 * seed + repeat) for repeat in range(repeats)]
        if not quick and seed == 0:
            times[with_solve_ivp].append(timed(with_solve_ivp, seed))
    for fit, seconds in times.items():
        if seconds:
            median, own = np.median(seconds), np.median(times[ours])
            print(f"{fit.__name__:16}{1e3 * median:10.1f} ms{median / own:9.1f} × ours")


def growth(quick):
    """The longer records ring for longer at the same rate, so that none can be averaged down."""
    tall = Frame((1.0,) * 8, tuple(np.linspace(90_000, 40_000, 8)), tuple(np.linspace(3, 1.5, 8)))
    for frame, counts in ((REFERENCE, (10**4, 10**5, 10**6)), (tall, (10**4, 10**5, 10**6))):
        for samples in counts[: 2 if quick else None]:
            dampers = np.array(frame.dampers) * 10**4 / samples
            longer = replace(frame, rate_hz=400.0, samples=samples, dampers=dampers)
            trial, settings = longer.trial(np.random.default_rng(0)), frame.settings()
            seconds = []
            for _ in range(3):
                begun = time.process_time()
                fit_trials([replace(trial)], settings)
                seconds.append(time.process_time() - begun)
            tracemalloc.start()
            fit_trials([replace(trial)], settings)
            megabytes = (tracemalloc.get_traced_memory()[1] + trial.measured.nbytes) / 1e6
            tracemalloc.stop()
            size = f"{frame.storeys} storeys, {samples:8} samples"
            print(f"{size}{1e3 * min(seconds):9.0f} ms{megabytes:7.0f} MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        side_by_side("--quick" in sys.argv)
        growth("--quick" in sys.argv)
