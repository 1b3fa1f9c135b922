"""How often total error bars hold behind a random chain, and how often a perfect one is blamed.

    python benchmarks/measurement_chain.py [--frames 200] [ROW ...]

Each frame has three storeys and is pulled once. Behind a chain, every channel's sensitivity is up
to 3 % off and its delay up to a sample, and the accelerometers are AC-coupled at 0.1 to 0.5 Hz.
The rig states only the tolerances. In a free decay its masses are up to 1 % off; with a load cell,
whose noise is 0.5 % of the pull, they are unknown. The load cell gives only the held pull, or
drives the model throughout as a force. The total 95 % intervals are
counted over all the masses and springs that were fitted.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas

import pullback
from simulators.experiment import Experiment, Schedule
from simulators.sensor import Sensor
from simulators.structures.shear import random_frame

RATE_HZ = 250
FLOORS = (1, 2, 3)
TESTS = ("decay", "pull", "force")
ROWS = {f"{name}-{test}": (name == "chain", test) for name in ("chain", "ideal") for test in TESTS}


def identified(seed, flawed, test):
    """The frame's true parameters, and the fit."""
    forced = test != "decay"
    rng = np.random.default_rng([seed, flawed, forced])
    frame = random_frame(rng)
    sensors = [Sensor(floor, noise=0.02) for floor in FLOORS]
    channels = [{"name": f"a{floor}", "at": floor} for floor in FLOORS]
    model = {"kind": "shear", "storeys": 3, "damping": "storey"}
    if flawed:
        corner_hz = rng.uniform(0.1, 0.5)
        sensors = [replace(sensor, high_pass_hz=corner_hz) for sensor in sensors]
    if forced:
        sensors.append(Sensor(3, "force", noise=0.005 * frame.pull_n))
        channels.append({"name": "F", "at": 3, "measures": "force"})
        # The string's force is a step, which no converter could follow without its own filter.
        sensors = [replace(s, low_pass_hz=RATE_HZ / 4, low_pass_order=8) for s in sensors]
    else:
        masses = {f"m{floor}": frame.parameters[f"m{floor}"] for floor in FLOORS}
        model["known"] = {
            n: kg * (1 + flawed * rng.uniform(-0.01, 0.01)) for n, kg in masses.items()
        }
        model["tolerance"] = dict.fromkeys(masses, "1 %") if flawed else None
    if flawed:
        sensors = [
            replace(s, sensitivity=rng.uniform(0.97, 1.03), delay_s=rng.uniform() / RATE_HZ)
            for s in sensors
        ]
        channels = [channel | {"tolerance": "3 %"} for channel in channels]
    # The simulator's pull has no dynamics. It must be slow where the model is driven through it.
    pull_s = 5.0 if test == "force" else 1.5
    schedule = Schedule(pull_s + rng.uniform(1.5, 2), releases=1, pull_s=pull_s)
    samples = Experiment(frame, sensors, schedule, snap=None, seed=seed).sample(RATE_HZ, 3500)
    names = [channel["name"] for channel in channels]
    rig = {"channel": channels, "model": model, "trigger": {"whole": test == "force"}}
    columns = pandas.DataFrame(samples, columns=names)
    return frame.parameters, pullback.identify(columns, rate=RATE_HZ, rig=rig)[0]


def scores(truth, fit):
    """Each fitted mass's and spring's error over the half-width of its 95 % interval, if any."""
    reach = {name: np.ptp(total.interval) / 2 for name, total in fit.total_uncertainty.items()}
    return [
        (value.value - truth[name]) / reach.get(name, 1.96 * value.std)
        for name, value in fit.parameters.items()
        if name[0] in "mk" and not value.held and value.std is not None
    ]


def blames_chain(fit):
    return any("measurement chain" in w or "misfit would go" in w for w in fit.warnings)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    parser.add_argument("--frames", type=int, default=200)
    options = parser.parse_args()
    print("row          frames  intervals  covered  worst  chain blamed  not unique")
    for row in options.rows:
        results = [identified(seed, *ROWS[row]) for seed in range(options.frames)]
        errors = np.abs([score for result in results for score in scores(*result)])
        blamed = sum(blames_chain(fit) for _, fit in results)
        open_ = sum(fit.identifiability.verdict != "unique" for _, fit in results)
        print(
            f"{row:12}{len(results):7}{len(errors):11}{np.mean(errors <= 1):9.1%}"
            f"{errors.max():6.1f}×{blamed:14}{open_:12}",
            flush=True,
        )


if __name__ == "__main__":
    main()
