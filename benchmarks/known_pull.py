"""How well a stated pull gives a frame's masses, with none known and the snap skipped.

    python benchmarks/known_pull.py [FRAMES]

Each row is so many random frames pulled at the roof, with a random snap of 30 to 300 ms and
noise of 0.5 % of the roof's peak. Intervals are ±1.96 standard errors, over masses and springs.
Modal damping is 0.5 to 2 %; storey dashpots give the higher modes up to 20 %.
Modal masses are those of the measured modes, which use no model.

The bound is how many frames an estimator at the Cramér-Rao bound would have within 2 %. It is given
the samples after the snap, and that the frame was at rest under the force at an unknown instant.
"""

import sys
from itertools import product

import numpy as np
from scipy.linalg import eigh

import pullback
from simulators.experiment import Experiment, Schedule, random_snap
from simulators.sensor import Sensor
from simulators.structures.shear import random_frame, shear_frame
from simulators.structures.structure import Point

RATE_HZ, SECONDS, NOISE = 1000, 10, 0.05
STEP = 1e-6


def misses(seed, storeys, floors, damping):
    """Rows of (relative error, error over its standard error): masses, springs, modal masses."""
    rng = np.random.default_rng([seed, storeys])
    frame = random_frame(rng, storeys)
    if damping == "modal":
        masses, springs = ([frame.parameters[f"{p}{n + 1}"] for n in range(storeys)] for p in "mk")
        frame = shear_frame(masses, springs, ratios=rng.uniform(0.005, 0.02, storeys))
    sensors = [Sensor(at, offset=rng.normal(0, 0.3), noise=NOISE) for at in floors]
    plan = Schedule(rng.uniform(0.5, 2), releases=1)
    test = Experiment(frame, sensors, plan, random_snap(rng), seed=seed)
    rig = {
        "channel": [{"name": str(column), "at": at} for column, at in enumerate(floors, 1)],
        "model": {"kind": "shear", "storeys": storeys, "damping": damping},
        "pull": {"force": frame.pull_n, "at": storeys},
    }
    fit = pullback.identify(test.sample(RATE_HZ, SECONDS * RATE_HZ), rate=RATE_HZ, rig=rig)[0]
    found = {"m": [], "k": [], "modal": []}
    for name, value in fit.parameters.items():
        if name[0] in found:
            miss = value.value - frame.parameters[name]
            found[name[0]].append((miss / frame.parameters[name], miss / (value.std or np.nan)))
    squares, shapes = eigh(frame.stiffness, frame.mass)
    for mode in (mode for mode in fit.free_modes if mode.modal_mass):
        shape = shapes[:, np.abs(np.sqrt(squares) - 2 * np.pi * mode.frequency_hz).argmin()]
        true = shape[floors[np.abs(list(mode.shape.values())).argmax()] - 1] ** -2
        miss = mode.modal_mass - true
        found["modal"].append((miss / true, miss / mode.modal_mass_std))
    found["bound"] = chance_at_the_bound(test, rng)
    return found


def chance_at_the_bound(test, rng):
    """That every mass is within 2 %, from the Fisher information of the logarithms."""
    frame, points = test.structure, [Point(sensor.at, "acceleration") for sensor in test.sensors]
    storeys, since_s = len(frame.mass), np.arange(0, SECONDS - test.release_s(), 1 / RATE_HZ)
    damper, keyword = ("c", "dashpots") if "c1" in frame.parameters else ("zeta", "ratios")
    true = [frame.parameters[f"{p}{n + 1}"] for p in ("m", "k", damper) for n in range(storeys)]

    def samples(change):
        masses, springs, dampers = (true * np.exp(change[:-1])).reshape(3, -1)
        decay = shear_frame(masses, springs, **{keyword: dampers}).decay(points, frame.pull_n)
        return decay(since_s[since_s >= test.snap.duration_s] + change[-1]).ravel() / NOISE

    steps = STEP * np.eye(len(true) + 1)
    slopes = np.array([samples(step) - samples(-step) for step in steps]) / (2 * STEP)
    factor = np.linalg.pinv(np.linalg.qr(slopes.T, mode="r"))[:storeys]
    errors = factor @ rng.standard_normal((len(steps), 1000))
    return np.mean(np.abs(errors).max(axis=0) <= 0.02)


def covered(rows):
    scores = np.array([score for _, score in rows])
    return np.mean(np.abs(scores[np.isfinite(scores)]) <= 1.96)


def main():
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    print("damping  storeys  sensors  within 2 %  bound  worst  left open  coverage  modal masses")
    every = [(n, tuple(range(1, n + 1))) for n in range(1, 7)]
    rows = product(("modal", "storey"), (*every, (2, (2,)), (3, (3,))))
    for damping, (storeys, floors) in rows:
        frames = [misses(seed, storeys, floors, damping) for seed in range(count)]
        fixed = [f for f in frames if np.isfinite(f["m"]).all()]
        worst = np.array([np.abs(f["m"])[:, 0].max() for f in fixed])
        print(
            f"{damping:7}  {storeys:7}  {len(floors):7}  {(worst <= 0.02).sum():7}/{count:<3}"
            f"{sum(f['bound'] for f in frames):6.0f}"
            f"{worst.max():7.1%}{count - len(fixed):11}"
            f"{covered([row for f in frames for row in f['m'] + f['k']]):10.1%}"
            f"{covered([row for f in frames for row in f['modal']]):14.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
