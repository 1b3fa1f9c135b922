"""A three-storey frame, its records and its rigs."""

import numpy as np

from simulators.experiment import Experiment, Schedule
from simulators.sensor import Sensor
from simulators.structures.shear import shear_frame

RATE_HZ = 200
MASSES = np.array([12.0, 10.0, 8.0])
SPRINGS = np.array([18000.0, 15000.0, 11000.0])


def frame(springs=SPRINGS):
    return shear_frame(MASSES, springs, ratios=[0.02, 0.015, 0.01])


def samples(structure, floors=(1, 2, 3), seed=0, strength=1.0):
    """Eight seconds of acceleration, with a release at 1 s."""
    sensors = [Sensor(floor, noise=0.02) for floor in floors]
    test = Experiment(structure, sensors, Schedule(1.0, releases=1), strength=strength, seed=seed)
    return test.sample(RATE_HZ, 8 * RATE_HZ)


def write(path, values, names=("a1", "a2", "a3"), rate_hz=RATE_HZ):
    """A name with no unit is an acceleration's."""
    headings = ["time (s)", *(name if "(" in name else f"{name} (m/s^2)" for name in names)]
    table = np.column_stack([np.arange(len(values)) / rate_hz, values])
    np.savetxt(path, table, delimiter=",", header=",".join(headings), comments="")
    return path


def rig(floors=(1, 2, 3), masses=MASSES, **tables):
    known = {f"m{floor}": mass for floor, mass in enumerate(masses, 1)}
    return {
        "channel": [{"name": f"a{floor}", "at": floor} for floor in floors],
        "model": {"kind": "shear", "storeys": 3, "known": known},
    } | tables
