"""The simulated hammer."""

import doctest

import numpy as np
import pytest
from scipy import signal

import simulators.hammer
from simulators.errors import SimulatorError
from simulators.experiment import Schedule
from simulators.hammer import HammerTest
from simulators.sensor import Sensor
from simulators.simulator import serve_twin
from simulators.structures.nonlinear import NonlinearFrame, Storey
from simulators.structures.shear import shear_frame
from simulators.structures.structure import Point

MASSES, SPRINGS = np.array([2.0, 0.7]), [900.0, 400.0]
FRAME = shear_frame(MASSES, SPRINGS, dashpots=[3.0, 0.1])
SENSORS = [Sensor(2, "displacement"), Sensor(2, "velocity"), Sensor(1), Sensor(1, "force")]


def test_the_docstring_example_holds():
    assert doctest.testmod(simulators.hammer) == (0, 6)


@pytest.mark.parametrize(
    "structure", [FRAME, NonlinearFrame(FRAME, [Storey(k) for k in SPRINGS], {})]
)
def test_a_double_hit_obeys_newton(structure):
    test = HammerTest(
        structure, SENSORS, Schedule(0.1), place=Point(1, "displacement"), doubles=[0]
    )
    time_s = np.arange(6000) / 5000
    *motion, force = test.readings(time_s).T
    assert len(signal.find_peaks(force)[0]) == 2
    restoring = -np.hstack([FRAME.stiffness, FRAME.damping]) / MASSES[:, None]
    system = np.vstack([np.eye(2, 4, 2), restoring]), np.c_[[0, 0, 1 / MASSES[0], 0]]
    seen = np.vstack([np.eye(4)[[1, 3]], restoring[0]]), np.c_[[0, 0, 1 / MASSES[0]]]
    for own, true in zip(motion, signal.lsim((*system, *seen), force, time_s)[1].T, strict=True):
        assert own == pytest.approx(true, abs=1e-4 * abs(true).max())


def test_only_the_hits_that_are_named_go_wrong():
    rig = {"channel": [{"unit": "m/s2", "range": 20}, {"unit": "N", "range": 30}]}
    with serve_twin(rig, hammer=True, faults=["double@6", "overload@30"]) as simulator:
        test = simulator.experiment
    for number, expected in enumerate([(1, False), (2, False), (1, True), (1, False)]):
        # A scope records each hit as a test of its own.
        for each, at in ((test, number), (test.alone(number, seed=1), 0)):
            readings = each.readings(each.release_s(at) + np.arange(-10, 1000) / 1000)
            pulses = len(signal.find_peaks(readings[:, 1])[0])
            assert (pulses, (abs(readings) > [20, 30]).any()) == expected


def test_a_pull_cannot_bounce():
    with (
        pytest.raises(SimulatorError, match="no hammer is simulated"),
        serve_twin({}, faults=["double"]),
    ):
        pass
