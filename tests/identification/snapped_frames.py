"""Random frames with random snaps, fitted from the detector's start and from two others."""

import numpy as np

from daq.channel import Channel
from daq.record import Record, Segment
from daq.trigger.release import Release
from daq.trigger.search import find_releases
from identification.control import Control
from identification.rig_file import parse_rig
from identification.workflows.attempt import attempt
from identification.workflows.channels import prepare
from identification.workflows.options import Options
from identification.workflows.request import FitRequest
from simulators.experiment import Experiment, Schedule, random_snap
from simulators.sensor import Sensor
from simulators.structures.shear import random_frame

RATE_HZ = 1000
FLOORS = (1, 2, 3)
STARTS = ("detector", "snap's known end", "no skip")


def errors(seed, starts=STARTS):
    """The release's error in seconds, and the relative stiffness errors from each start."""
    rng = np.random.default_rng(seed)
    frame, snap, release_s = random_frame(rng), random_snap(rng), rng.uniform(0.5, 2)
    sensors = [Sensor(at, offset=rng.normal(0, 0.3), noise=0.05, step=0.005) for at in FLOORS]
    experiment = Experiment(frame, sensors, Schedule(release_s, releases=1), snap, seed=seed)
    values = experiment.sample(RATE_HZ, 8 * RATE_HZ)
    channels = tuple(Channel(f"a{floor}", "m/s2") for floor in FLOORS)
    record = Record("frame", RATE_HZ, channels, (Segment(0, len(values)),), values)

    rig = "".join(f'[[channel]]\nname = "a{floor}"\nat = {floor}\n' for floor in FLOORS)
    rig += '[model]\nkind = "shear"\nstoreys = 3\ndamping = "storey"\n[model.known]\n'
    rig += "".join(f"m{floor} = {frame.parameters[f'm{floor}']}\n" for floor in FLOORS)
    options = Options(rig=parse_rig(rig))
    prepared = prepare(record, options)

    (found,) = find_releases(prepared)
    row = int(np.ceil(release_s * RATE_HZ))
    rows = found.start, int(np.ceil((release_s + snap.duration_s) * RATE_HZ)), row
    stiffness = {}
    for name in starts:
        start = rows[STARTS.index(name)]
        # The yardsticks get the whole record, so a window that ends too soon counts against us.
        release = found if name == "detector" else Release(row, start, len(values))
        fitted = attempt([FitRequest(prepared, release, options)], Control()).fit.parameters
        stiffness[name] = [fitted[f"k{n}"].value / frame.parameters[f"k{n}"] - 1 for n in FLOORS]
    return found.row / RATE_HZ - release_s, stiffness


def rms(results, start):
    """The RMS relative stiffness error over the results that have this start."""
    return float(np.sqrt(np.mean([np.square(k[start]) for _, k in results if start in k])))
