"""A small record of a two-storey frame that is released twice, under awkward names."""

import numpy as np

from daq.channel import Channel
from daq.record import Record, Segment
from daq.store.writer import write_record
from simulators.experiment import Experiment, Schedule
from simulators.sensor import Sensor
from simulators.structures.shear import shear_frame

LOW, TOP = r"[b]low $\x$", "<i>top</i>"
TRUE = {"k1": 3000.0, "k2": 2000.0}
RATE_HZ = 200.0
RIG = f"""
[[channel]]
name = '{LOW}'
sensitivity = "100 mV/g"
at = 1

[[channel]]
name = '{TOP}'
sensitivity = "100 mV/g"
at = 2

[model]
kind = "shear"
storeys = 2
known = {{m1 = 1, m2 = 1}}
"""


def experiment(releases=2):
    frame = shear_frame([1.0, 1.0], list(TRUE.values()), ratios=[0.04, 0.03])
    sensors = [Sensor(floor, noise=0.02) for floor in (1, 2)]
    return Experiment(frame, sensors, Schedule(first_release_s=3, releases=releases), seed=1)


def frame_record(releases=2, rig=RIG):
    test = experiment(releases)
    count = round((test.release_s(releases - 1) + 5) * RATE_HZ)
    volts = test.sample(RATE_HZ, count) * 0.1 / 9.80665
    channels = tuple(Channel(name, "V", sensitivity="100 mV/g") for name in (LOW, TOP))
    return Record("frame", RATE_HZ, channels, (Segment(0, count),), volts, rig=rig)


def stored(path, releases=2, rig=RIG):
    write_record(frame_record(releases, rig), path)
    return path


def decay_file(path, heading="x", amplitude=1.0):
    """One mode of 5 Hz and 2 % that starts at 1 s."""
    time_s = np.arange(1600) / RATE_HZ
    pole = 2 * np.pi * 5 * (-0.02 + 1j * np.sqrt(1 - 0.02**2))
    values = amplitude * np.where(time_s >= 1, np.exp(pole * (time_s - 1)).real, 0)
    values += np.random.default_rng(0).normal(0, 0.003, len(time_s))
    table = np.column_stack([time_s, values])
    np.savetxt(path, table, delimiter=",", header=f"time,{heading}", comments="", encoding="utf-8")
    return path


def planted(folder):
    """A rig that names code, and the file that the code makes if it is ever run."""
    mark = folder / "ran"
    (folder / "model.py").write_text(f"open({str(mark)!r}, 'w')\n")
    model = f"[model]\nkind = 'python'\nfile = '{folder / 'model.py'}'\n"
    return RIG.partition("[model]")[0] + model, mark
