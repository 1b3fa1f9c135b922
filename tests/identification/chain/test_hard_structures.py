"""Searches that used to miss, storeys that change with amplitude, and cables."""

from pathlib import Path

import numpy as np
import pytest

import pullback
from simulators.experiment import Experiment, Schedule
from simulators.sensor import Sensor
from simulators.structures.nonlinear import NonlinearFrame, Storey
from simulators.structures.shear import shear_frame
from tests.identification.chain.scenes import (
    MASSES,
    SPRINGS,
    assert_within_errors,
    identified,
    recorded,
)
from tui.cli import main


@pytest.mark.parametrize("known", [3, 4])
@pytest.mark.parametrize("kg", [0.3, 1.2])
def test_a_tuned_damper_with_no_sensor_is_found(kg, known):
    frame = shear_frame([*MASSES, kg], [*SPRINGS, 320 * kg], dashpots=[10, 8, 6, 4 * kg])
    table = recorded({f"a{n}": {"noise": 1e-3} for n in (1, 2, 3)}, frame)
    masses = {f"m{n}": frame.parameters[f"m{n}"] for n in range(1, known + 1)}
    fit = identified(table, storeys=4, damping="storey", known=masses)
    assert_within_errors(fit, frame)


@pytest.mark.parametrize(("ratio", "damping"), [(1.0001, "storey"), (2.0, "modal")])
def test_a_release_that_does_not_ring_needs_no_guess(ratio, damping, tmp_path, capsys):
    frame = shear_frame([10.0], [1600.0], dashpots=[2 * ratio * 16000**0.5])
    sensor = Sensor(1, "displacement", noise=5e-5)
    samples = Experiment(frame, [sensor], Schedule(0.0, releases=1), snap=None).sample(500, 1500)
    np.savetxt(tmp_path / "x.csv", samples, header="x (m)", comments="")
    rig = tmp_path / "rig.toml"
    rig.write_text(f'[model]\nkind = "shear"\ndamping = "{damping}"\nknown = {{ m1 = 10 }}\n')
    (fit,) = pullback.identify(tmp_path / "x.csv", rate=500, rig=rig, window=(0, 3))
    assert_within_errors(fit, frame, 0.05)
    flags = ["--rate", "500", "--rig", str(rig), "--window", "0:3"]
    assert main(["identify", str(tmp_path / "x.csv"), *flags]) == 0
    assert "k1" in capsys.readouterr().out


@pytest.mark.parametrize(("measures", "noise"), [("displacement", 1e-4), ("acceleration", 2e-3)])
def test_an_isolator_pulled_to_25_times_its_yield_needs_no_guess(measures, noise):
    kg, spring, kh, dy = 5e5, 3e6, 2.4e7, 0.008
    storey = Storey(spring, alpha=kh, beta=0.5 / dy, gamma=0.5 / dy)
    frame = NonlinearFrame(shear_frame([kg], [spring + kh], ratios=[0.02]), [storey], {})
    strength = (25 * spring + kh) * dy / frame.pull_n
    sensors = [Sensor(1, measures, noise=noise)]
    samples = Experiment(frame, sensors, Schedule(0.0, 1), None, strength).sample(100, 1200)
    rig = {
        "channel": [{"name": "1", "measures": measures}],
        "model": {"kind": "shear", "nonlinear": ["bouc-wen"], "known": {"m1": kg}},
    }
    (fit,) = pullback.identify(samples, rate=100, rig=rig, window=(0, 12))
    found = [fit.parameters[name].value for name in ("k1", "kh1", "dy1")]
    assert found == pytest.approx([spring, kh, dy], rel=0.02)


def test_noise_is_not_taken_for_a_release_that_does_not_ring():
    noise = np.random.default_rng(0).normal(size=1000)
    with pytest.raises(pullback.FitError, match="no vibration"):
        pullback.identify(noise, rate=100, rig={"model": {"kind": "shear"}}, window=(0, 10))


@pytest.fixture(scope="module")
def changing():
    """Storey 1 softens, storey 2 has drag, and storey 3 is linear."""
    linear = shear_frame(MASSES, SPRINGS, dashpots=[40, 30, 25])
    storeys = [Storey(SPRINGS[0], cubic=-4e7), Storey(SPRINGS[1], drag=150), Storey(SPRINGS[2])]
    quiet = {f"a{n}": {"noise": 0.003} for n in (1, 2, 3)}
    return recorded(quiet, NonlinearFrame(linear, storeys, {}))


def test_each_storey_follows_its_own_harmonic_balance(changing):
    fit = identified(changing, known={f"m{n}": kg for n, kg in enumerate(MASSES, 1)})
    drifts = np.array([curve.drift for curve in fit.storeys])
    natural = 2 * np.pi * fit.modes[0].frequency_hz
    springs = np.c_[SPRINGS] + np.c_[[-0.75 * 4e7, 0, 0]] * drifts**2
    dashpots = np.c_[[40, 30, 25]] + np.c_[[0, 150 * 8 * natural / (3 * np.pi), 0]] * drifts
    for curve, spring, dashpot in zip(fit.storeys, springs, dashpots, strict=True):
        assert np.all(np.abs(curve.stiffness - spring) < 4 * np.array(curve.stiffness_std))
        assert np.all(np.abs(curve.damping - dashpot) < 4 * np.array(curve.damping_std))
    first = fit.storeys[0]
    assert max(first.stiffness_std) < np.ptp(springs[0]) / 5
    at_headline = SPRINGS[0] - 0.75 * 4e7 * first.headline_drift**2
    assert abs(fit.parameters["k1"].value - at_headline) < 4 * fit.parameters["k1"].std
    assert any("The parameters hold where" in note for note in fit.notes)


def test_a_linear_frame_has_no_storey_curves():
    assert identified(recorded()).storeys == ()


def test_the_example_cable_gives_its_tension_from_all_its_modes():
    length, rho, rigidity, tension = 40.0, 30.0, 1e5, 2e6
    waves = np.arange(1, 13) * np.pi / length
    natural = np.sqrt((tension * waves**2 + rigidity * waves**4) / rho)
    time_s = np.arange(4000)[:, None] / 200
    motion = np.exp(natural * (1j - 0.003) * time_s).real @ np.sin(2.0 * waves)
    samples = motion + np.random.default_rng(0).normal(0, 0.01, len(motion))
    rig = Path(__file__).parents[3] / "examples/stay_cable.toml"
    (fit,) = pullback.identify(samples, rate=200, rig=rig, window=(0, 20))
    assert len(fit.modes) == 12
    force, total = fit.parameters["axial_force"], fit.total_uncertainty["axial_force"]
    assert abs(force.value - tension) < 4 * force.std < 1e-3 * tension
    # The tension of a string is 4 ρ L² f², so the length counts twice.
    parts = np.array([total.sources["rho"], total.sources["length"]]) * 3**0.5 / tension
    assert parts == pytest.approx([0.02, 2 * 0.005], rel=0.01)
