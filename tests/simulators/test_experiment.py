import doctest
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import simulators.experiment
from simulators.errors import SimulatorError
from simulators.experiment import Experiment, Schedule, Snap, random_snap
from simulators.sensor import Sensor
from simulators.structures.registry import structure_of
from simulators.structures.shear import random_frame, shear_frame
from simulators.structures.structure import Point

FRAME = shear_frame([1, 1, 1], [1500, 1200, 900], dashpots=[0.6, 0.5, 0.4])
KINDS = ("displacement", "velocity", "acceleration")


def test_the_docstring_example_holds():
    assert doctest.testmod(simulators.experiment) == (0, 4)


def test_a_uniform_frame_has_the_textbook_frequencies():
    frame = shear_frame([2.0] * 5, [800.0] * 5, ratios=[0.01, 0.02, 0.03, 0.04, 0.05])
    exact = 2 * np.sqrt(800 / 2) * np.sin(np.arange(1, 10, 2) * np.pi / 22) / (2 * np.pi)
    assert [mode.frequency_hz for mode in frame.modes] == pytest.approx(exact)
    assert [mode.damping_ratio for mode in frame.modes] == pytest.approx(np.arange(1, 6) / 100)


@pytest.mark.parametrize(
    "dashpots", [(3.0, 0.1), (400.0, 1.0)], ids=["not classical", "overdamped"]
)
def test_the_decay_obeys_newton(dashpots):
    (m1, m2), (k1, k2), (c1, c2) = (2.0, 0.7), (900.0, 400.0), dashpots

    def rates(_, state):
        x1, x2, v1, v2 = state
        upper = k2 * (x2 - x1) + c2 * (v2 - v1)
        return [v1, v2, (upper - k1 * x1 - c1 * v1) / m1, -upper / m2]

    time_s = np.linspace(0, 1, 50)
    states = solve_ivp(
        rates, (0, 1), [5 / k1, 5 / k1 + 5 / k2, 0, 0], "DOP853", time_s, rtol=1e-11, atol=1e-13
    ).y
    decay = shear_frame([m1, m2], [k1, k2], dashpots=dashpots).decay(
        [Point(2, kind) for kind in KINDS], 5.0
    )
    assert np.allclose(decay(time_s).T, [states[1], states[3], rates(0, states)[3]], atol=1e-8)


def test_velocity_and_acceleration_are_the_derivatives_through_pull_hold_and_release():
    sensors = [*(Sensor(2, kind) for kind in KINDS), Sensor(3, "force"), Sensor("base")]
    x, v, a, force, base = Experiment(FRAME, sensors, snap=None).sample(10_000, 70_000).T
    smooth = abs(np.arange(70_000) - 55_000) > 1

    assert x[50_000] == pytest.approx(10 / 1500 + 10 / 1200)
    assert np.allclose(np.gradient(x, 1e-4, edge_order=2), v, atol=1e-4)
    assert np.allclose(np.gradient(v, 1e-4, edge_order=2)[smooth], a[smooth], atol=1e-3)
    assert (force[[0, 50_000, 54_999, 55_000]] == [0, 10, 10, 0]).all()
    assert not base.any()


def test_releases_repeat_from_rest_and_stop_after_the_last():
    test = Experiment(FRAME, [Sensor(3)], Schedule(releases=3, ring_s=2), snap=None)
    times = np.array([test.release_s(number) for number in range(4)])
    assert test.readings(times)[:3, 0] == pytest.approx([-10, -8, -9])
    assert not test.readings(times[:3] - 0.5).any()
    assert test.readings(times[3:]) == pytest.approx(
        FRAME.decay([Point(3, "acceleration")], 9)(np.array([6.0]))
    )


@pytest.mark.parametrize("seed", range(5))
def test_samples_do_not_depend_on_the_blocks_they_are_asked_in(seed):
    rng = np.random.default_rng(seed)
    sensors = [Sensor(1, noise=0.1, hum=0.1), Sensor(3, "displacement", noise=1e-4)]
    test = Experiment(random_frame(rng), sensors, Schedule(ring_s=1), random_snap(rng), seed=seed)
    edges = [0, *np.sort(rng.integers(0, 13_000, 20)), 13_000]
    blocks = [test.sample(1000, stop - start, start) for start, stop in pairwise(edges)]
    assert np.allclose(np.concatenate(blocks), test.sample(1000, 13_000), rtol=0, atol=1e-12)


def test_the_snap_lies_above_the_modes_and_ends_when_it_says():
    plan = Schedule(first_release_s=1)
    with_snap = Experiment(FRAME, [Sensor(3)], plan, Snap(strength=3, duration_s=0.2))
    snap = (
        with_snap.sample(2000, 4000) - Experiment(FRAME, [Sensor(3)], plan, None).sample(2000, 4000)
    )[:, 0]
    power = abs(np.fft.rfft(snap)) ** 2
    assert np.flatnonzero(snap)[[0, -1]].tolist() == [2000, 2399]
    assert 10 < abs(snap).max() <= 30
    assert power[: 2 * 20].sum() < 0.02 * power.sum()


def test_a_sensor_has_the_flaws_that_it_is_given():
    sensors = [
        Sensor(3, sensitivity=-2, offset=9.81, noise=0.1),
        Sensor(3, hum=0.5, hum_hz=60),
        Sensor(3, step=0.25, limits=(-3, 4)),
    ]
    test = Experiment(FRAME, sensors)
    time_s = np.arange(10_000) / 1000
    (noisy, humming, coarse), true = test.sample(1000, 10_000).T, test.readings(time_s).T
    assert np.mean(noisy + 2 * true[0]) == pytest.approx(9.81, abs=4 * 0.1 / 100)
    assert np.std(noisy + 2 * true[0]) == pytest.approx(0.1, rel=4 / np.sqrt(20_000))
    assert np.allclose(humming - true[1], 0.5 * np.sin(120 * np.pi * time_s))
    assert set(coarse) == set(np.arange(-12, 17) / 4)


def test_true_values_are_known_then_guessed_then_scaled_defaults_within_bounds():
    model = {"kind": "shear", "storeys": 3, "damping": "rayleigh", "known": {"m1": 500, "k1": 9e5}}
    frame = structure_of(
        {"model": model | {"guess": {"k1": 1, "beta": 1e-4}, "bounds": {"m3": [100, 400]}}}
    )
    true, omega = frame.parameters, 2 * np.pi * frame.modes[1].frequency_hz
    assert (true["m1"], true["k1"], true["beta"]) == (500, 9e5, 1e-4)
    assert true["k2"] == 9e5 * 1200 / 1500
    assert 100 < true["m3"] < 400
    assert frame.modes[1].damping_ratio == pytest.approx(
        true["alpha"] / (2 * omega) + 1e-4 * omega / 2
    )


def test_matrices_and_added_masses_come_from_the_rig():
    added = {"added_mass": [{"at": 1, "kg": 1.0}, {"at": 1, "kg": 50, "source": "heavy*"}]}
    matrices = {"kind": "matrices", "mass": [[3.0]], "stiffness": [[1.0]], "guess": {"K11": 400}}
    shear = {"kind": "shear", "storeys": 1, "known": {"m1": 3.0, "k1": 400}}
    for model, mass in ((matrices, "M11"), (shear, "m1")):
        structure = structure_of({"model": model} | added)
        assert structure.parameters[mass] == 3
        assert structure.modes[0].frequency_hz == pytest.approx(10 / (2 * np.pi))
        assert structure.modes[0].damping_ratio == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("model", "sensor", "cause"),
    [
        ({"known": {"k2": -5}}, Sensor(1), "must be positive"),
        ({"known": {"zeta1": -0.1}}, Sensor(1), "never settle"),
        ({}, Sensor(4), "no floor 4"),
        ({}, Sensor(1, "strain"), "only a beam"),
    ],
)
def test_what_cannot_be_simulated_is_named(model, sensor, cause):
    with pytest.raises(SimulatorError, match=cause):
        Experiment(structure_of({"model": {"kind": "shear"} | model}), [sensor]).sample(100, 700)
