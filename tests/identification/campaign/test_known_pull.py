"""A pull of known force gives kilograms and newtons per metre."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.signal import lfilter

import pullback
from identification.workflows.load_cell import held_forces
from simulators.experiment import Experiment, Schedule
from simulators.sensor import Sensor
from simulators.structures.beam import beam_of
from simulators.structures.structure import Point
from tests.identification.campaign.frames import MASSES, RATE_HZ, frame, rig, samples, write

FORCE_N = frame().pull_n
PULL = {"force": FORCE_N, "at": 3}
HEAVY = ("m1", "m2", "m3", "k1", "k2", "k3")


def fitted(values, floors=(1, 2, 3), **tables):
    channels = [{"name": str(column), "at": at} for column, at in enumerate(floors, 1)]
    full = rig(masses=(), channel=channels, pull=PULL) | tables
    return pullback.identify(values, rate=RATE_HZ, rig=full, skip=0.125)[0]


def assert_true(fit, within, truth=None, names=HEAVY):
    for name in names:
        value, true = fit.parameters[name], (truth or frame().parameters)[name]
        assert value.value == pytest.approx(true, abs=4 * value.std)
        assert value.std < within * true


def true_modal_masses():
    return np.abs(eigh(frame().stiffness, frame().mass)[1]).max(axis=0) ** -2


def test_a_hanging_weight_on_the_second_floor_gives_every_mass():
    structure = replace(frame(), string=Point(2, "displacement"))
    fit = fitted(samples(structure), pull={"kg": FORCE_N / 9.80665, "at": 2})
    assert_true(fit, 0.002)
    assert (fit.parameters["m1"].unit, fit.parameters["m1"].held, fit.warnings) == ("kg", False, ())
    assert [mode.modal_mass for mode in fit.modes] == pytest.approx(true_modal_masses(), rel=0.005)


def test_a_pull_said_to_be_on_the_wrong_floor_is_noticed():
    fit = fitted(samples(frame()), pull=PULL | {"at": 2})
    assert "Check where the force acts" in fit.warnings[0]
    assert fit.parameters["m1"].std > 0.05 * fit.parameters["m1"].value


def test_one_sensor_at_the_pull_fixes_the_whole_frame():
    fit = fitted(samples(frame(), (3,)), (3,))
    assert (fit.identifiability.verdict, fit.fitted_to) == ("unique", "modes")
    assert_true(fit, 0.02)


def test_a_release_that_takes_time_is_allowed_for():
    slow = lfilter(np.ones(5) / 5, 1, samples(frame()), axis=0)
    assert_true(fitted(slow), 0.015)


def test_tolerances_of_the_force_and_the_sensors_reach_the_masses():
    channels = [{"name": "1", "at": 3, "tolerance": "3 %"}]
    model = {"kind": "shear", "storeys": 3}
    pull = PULL | {"tolerance": "6 %"}
    fit = fitted(samples(frame(), (3,)), channel=channels, model=model, pull=pull)
    total, mass = fit.total_uncertainty["m2"], fit.parameters["m2"].value
    assert total.sources["pull"] == pytest.approx(0.06 / np.sqrt(3) * mass)
    assert total.sources["column 1 sensitivity"] == pytest.approx(
        0.03 / np.sqrt(3) * mass, rel=0.01
    )


def test_the_stated_effect_of_a_sensitivity_is_what_changing_it_does():
    values = samples(frame())
    channels = [{"name": str(n), "at": n} for n in (1, 2, 3)]
    channels[2]["tolerance"] = "0.001 %"
    source = (
        fitted(values, channel=channels).total_uncertainty["k1"].sources["column 3 sensitivity"]
    )
    low, high = (fitted(values * [1, 1, gain]).parameters["k1"].value for gain in (1, 1.0001))
    assert source == pytest.approx(abs(high - low) / 10 / np.sqrt(3), rel=0.1)


def test_known_masses_are_checked_against_the_pull():
    model = rig(masses=1.2 * MASSES)["model"]
    assert "implies 0.83" in fitted(samples(frame()), model=model).warnings[0]


def test_modal_masses_need_no_model():
    fit = fitted(samples(frame()), model={}, pull={"force": FORCE_N, "channel": "3"})
    for mode, true in zip(fit.modes, true_modal_masses(), strict=True):
        assert mode.modal_mass == pytest.approx(true, abs=4 * mode.modal_mass_std)
        assert MASSES @ np.square(list(mode.scaled_shape.values())) == pytest.approx(1, rel=0.02)


def test_a_pull_is_not_used_where_its_release_is_not_in_the_record():
    table = rig(masses=(), channel=[{"name": str(n), "at": n} for n in (1, 2, 3)], pull=PULL)
    (fit,) = pullback.identify(samples(frame())[2 * RATE_HZ :], rate=RATE_HZ, rig=table)
    assert fit.parameters["m1"].held
    assert "moment of its release is not known" in fit.warnings[0]


def test_a_load_cell_behind_a_slow_amplifier(tmp_path):
    sensors = [*(Sensor(floor, noise=0.02) for floor in (1, 2, 3)), Sensor(3, "force", offset=4.0)]
    values = Experiment(frame(), sensors, Schedule(4.0, releases=1)).sample(RATE_HZ, 12 * RATE_HZ)
    lag = np.exp(-2 * np.pi * 5 / RATE_HZ)
    values[:, 3] = lfilter([1 - lag], [1, -lag], values[:, 3] - 4) + 4
    values[:, 3] += np.random.default_rng(0).normal(0, 0.2, len(values))
    path = write(tmp_path / "pull.csv", values * [1, 1, 1, 1e-3], ("a1", "a2", "a3", "F (kN)"))
    table = rig(masses=())
    table["channel"].append({"name": "F", "at": 3})
    assert_true(pullback.identify(path, rig=table, skip=0.125)[0], 0.003)


def test_a_short_pull_in_a_long_record_is_no_hammers_hit(tmp_path):
    sensors = [Sensor(3, noise=0.02), Sensor(3, "force", noise=0.2)]
    values = Experiment(frame(), sensors, Schedule(4.0, releases=1), None).sample(50, 4000)
    (fit,) = pullback.identify(write(tmp_path / "pull.csv", values, ("a3", "F (N)"), 50))
    assert (fit.hits, fit.release_s) == ((), pytest.approx(4.0, abs=0.03))
    assert fit.modes[0].modal_mass == pytest.approx(true_modal_masses()[0], rel=0.01)


def test_a_force_that_drives_the_structure_is_no_pull():
    time_s = np.arange(4000) / RATE_HZ
    ringing = np.sin(20 * time_s)[None]
    square, pulse = (time_s % 8 < 4) * 1.0, np.exp(-(((time_s - 2) / 0.05) ** 2))
    assert held_forces(square * (time_s < 14), ringing) == []
    assert held_forces(pulse, ringing * (time_s > 2)) == []
    assert held_forces(np.sin(3 * time_s), ringing) == []


def test_a_beam_gets_its_mass_and_rigidity():
    truth = {"length": 0.5, "EI": 3.0, "rho": 0.6}
    beam = beam_of({"model": {"kind": "beam", "known": truth, "modes": 2}})
    test = Experiment(beam, [Sensor(0.5, noise=0.02)], Schedule(1.0, releases=1), snap=None)
    table = {
        "channel": [{"name": "1", "at": 0.5}],
        "model": {"kind": "beam", "known": {"length": 0.5}},
        "pull": {"force": beam.pull_n, "at": 0.5},
    }
    (fit,) = pullback.identify(test.sample(500, 3000), rate=500, rig=table)
    assert_true(fit, 0.003, truth, ("EI", "rho"))
    # A uniform cantilever's modal mass at its tip is a quarter of its mass, in every mode.
    assert [mode.modal_mass for mode in fit.free_modes] == pytest.approx([0.075] * 2, rel=0.01)


@pytest.mark.parametrize(
    ("pull", "message"),
    [
        ({"at": 3}, "either its force"),
        ({"kg": 1}, "Say where"),
        ({"kg": -1, "at": 3}, "greater than 0"),
        ({"kg": 1, "at": 4}, "not a floor from 1 to 3"),
    ],
)
def test_a_wrong_pull_is_refused(pull, message):
    with pytest.raises(pullback.RigError, match=message):
        pullback.load_rig(rig(pull=pull))
