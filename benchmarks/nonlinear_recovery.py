"""How often the default estimator recovers a nonlinear frame, and whether its error bars hold.

    python benchmarks/nonlinear_recovery.py [GROUND_MOTION] [--quick]

The ground motion and Table 2 are those of examples/bouc_wen_annealing.py. All other data come
from the simulator's own integration.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from scipy.stats import norm

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))

from bouc_wen_annealing import COMBINATIONS, Earthquake, displacement, identified, values_of

from identification.fitting.pipeline import fit_trials
from identification.fitting.solve import Solver
from identification.models.loads import Load
from identification.models.shear_settings import ShearSettings
from identification.models.trial import Sensor, Trial
from simulators.structures.nonlinear import nonlinear_frame_of
from simulators.structures.structure import Point

NOISE = 0.02
YIELDING = {"kind": "shear", "storeys": 3, "damping": "storey", "nonlinear": ["bouc-wen"]}
BY_STOREY = {
    "m": (10_000, 10_000, 8_000),
    "k": (2.0e6, 1.6e6, 1.2e6),
    "c": (12_000, 10_000, 8_000),
    "kh": (8.0e6, 6.4e6, 4.8e6),
    "dy": (0.003, 0.0025, 0.002),
    "eta": (1.0, 0.5, 0.2),
    "n": (2.0, 1.5, 3.0),
}
TRUTH = {f"{p}{i}": float(v) for p, values in BY_STOREY.items() for i, v in enumerate(values, 1)}
LAWS = (["cubic"], ["drag"], ["friction"], ["bouc-wen"], ["cubic", "friction"])


def shaken(earthquake, model, rtol=1e-12):
    """The simulated frame's relative displacement, velocity and acceleration."""
    frame, time_s = nonlinear_frame_of({"model": model}), earthquake.time_s
    mass = frame.small_motion.mass.diagonal()
    return frame.driven(
        time_s, lambda t: -mass * np.interp(t, time_s, earthquake.samples), rtol=rtol
    )


def trial_under(earthquake, sensors, measured):
    load = Load.sampled("base", earthquake.samples, "linear")
    return Trial(earthquake.rate_hz, sensors, measured, (load,))


def table_2(earthquake):
    """The annealing paper's example as a trial."""
    sensors = (Sensor("x", "displacement", 1, "m"),)
    return trial_under(earthquake, sensors, displacement(earthquake)[None])


def accelerometers(storeys):
    return tuple(Sensor(f"floor {n}", "acceleration", n, "m/s²") for n in range(1, storeys + 1))


def noisy(signals, rng):
    size = np.sqrt((signals**2).mean(axis=1, keepdims=True))
    return signals + NOISE * size * rng.standard_normal(signals.shape)


def masses(truth):
    return {name: value for name, value in truth.items() if name.startswith("m")}


def scores(fit, truth):
    """Each fitted parameter's error in standard errors; NaN where the fit calls it undetermined."""
    fitted = {name: value for name, value in fit.parameters.items() if not value.held}
    return np.array([(v.value - truth[n]) / v.std if v.std else np.nan for n, v in fitted.items()])


def within_error_bars(errors):
    """All that have one, at a level that true error bars would pass together 99 times in 100."""
    given = errors[~np.isnan(errors)]
    return len(given) > 0 and abs(given).max() < norm.isf(0.005 / len(given))


def tally(errors):
    every = np.concatenate(errors)
    return (
        f"within the error bars in {sum(map(within_error_bars, errors))} of {len(errors)}; "
        f"95 % intervals hold {(abs(every[~np.isnan(every)]) < 1.96).mean():.1%}; "
        f"{np.isnan(every).mean():.0%} of parameters undetermined"
    )


def table_2_from_random_starts(earthquake, seeds):
    weak = earthquake.scaled(0.4)
    measured = displacement(weak)
    fits = (values_of(identified(weak, measured, seed)) for seed in range(seeds))
    worst = np.array([max(abs(f[n] / v - 1) for n, v in COMBINATIONS.items()) for f in fits])
    print(f"Table 2: within 1 % from {(worst < 0.01).sum()} of {seeds} starts")
    print(f"  the worst is off by {worst.max():.1e}", flush=True)


def yielding_frame(earthquake, seeds):
    motion, _, acceleration = shaken(earthquake, YIELDING | {"known": TRUTH}, rtol=1e-9)
    ductility = abs(np.diff(motion, prepend=0.0)).max(axis=0) / BY_STOREY["dy"]
    settings, errors = ShearSettings(**YIELDING, known=masses(TRUTH)), []
    began = time.process_time()
    for seed in range(seeds):
        measured = noisy(acceleration.T + earthquake.samples, np.random.default_rng(seed))
        trial = trial_under(earthquake, accelerometers(3), measured)
        errors.append(scores(fit_trials([trial], settings, solver=Solver(seed=seed)), TRUTH))
    print(f"Three storeys, drifting to {ductility.round(1)} times dy: {tally(errors)}")
    print(f"  {(time.process_time() - began) / seeds:.1f} s a fit", flush=True)


def released_frame(laws, seed):
    """One to three storeys as the simulator makes them, pulled 0.5 to 3 times as hard as usual."""
    rng = np.random.default_rng(seed)
    storeys = 1 + seed % 3
    model = {"kind": "shear", "storeys": storeys, "damping": "storey", "nonlinear": laws}
    springs = {f"k{n + 1}": rng.uniform(800, 1600) for n in range(storeys)}
    frame = nonlinear_frame_of({"model": model | {"known": springs}})
    points = [Point(n + 1, "acceleration") for n in range(storeys)]
    motion = frame.decay(points, rng.uniform(0.5, 3) * frame.pull_n)(0.1 + np.arange(1000) / 200)
    trial = Trial(200.0, accelerometers(storeys), noisy(motion.T, rng))
    return trial, ShearSettings(**model, known=masses(frame.parameters)), frame.parameters


def releases(seeds):
    for laws in LAWS:
        errors, seconds = [], []
        for seed in range(seeds):
            trial, settings, truth = released_frame(laws, seed)
            began = time.process_time()
            errors.append(scores(fit_trials([trial], settings), truth))
            seconds.append(time.process_time() - began)
        print(f"Release with {' and '.join(laws)}: {tally(errors)}")
        print(f"  median {np.median(seconds):.2f} s a fit", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ground_motion", nargs="?")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    seeds = 2 if arguments.quick else 20
    table_2_from_random_starts(Earthquake.of(arguments.ground_motion), seeds)
    yielding_frame(Earthquake.of(arguments.ground_motion, seconds=20), seeds)
    releases(2 if arguments.quick else 12)
