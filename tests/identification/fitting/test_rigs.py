"""What real rigs need: other sensors, inputs, unknown masses, and models that are wrong."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lsim

from benchmarks.frames import REFERENCE, Frame, cramer_rao, free_states, rms
from identification.fitting.pipeline import fit_trials
from identification.models.loads import Load
from identification.models.matrices import MatricesSettings
from identification.models.trial import AddedMass, Sensor, Trial

SHORT = replace(REFERENCE, rate_hz=200.0, samples=2000)
UNEVEN = Frame(
    (2.0, 1.5, 2.6), (5000.0, 4200.0, 3900.0), (0.012, 0.008, 0.005), "modal", (), 200.0, 2000
)


def noisy(clean, seed=0):
    return clean + 0.02 * rms(clean) * np.random.default_rng(seed).standard_normal(clean.shape)


def assert_recovered(fit, truth):
    for name, found in fit.parameters.items():
        assert abs(found.value - truth[name]) <= 4 * found.std <= 0.25 * abs(truth[name]), name
    assert fit.converged
    assert fit.fits_well


def said(words, sentences):
    return any(words in sentence for sentence in sentences)


@pytest.mark.parametrize(
    "frame",
    [SHORT, UNEVEN, replace(UNEVEN, dampers=(0.3, 2e-4), damping="rayleigh")],
    ids=["storey", "modal", "rayleigh"],
)
def test_mass_ratios_are_free(frame):
    fit = fit_trials([frame.trial(np.random.default_rng(0))], frame.settings(["m1"]))
    assert_recovered(fit, frame.truth)
    assert not fit.warnings
    assert len(fit.free_modes) == 3


def test_with_no_mass_known_values_are_ratios_and_say_so():
    fit = fit_trials([UNEVEN.trial(np.random.default_rng(0))], UNEVEN.settings([]))
    assert_recovered(fit, {n: v / (2.0 if n[0] in "mk" else 1) for n, v in UNEVEN.truth.items()})
    assert fit.parameters["k1"].unit == "1/s²"
    assert said("ratios to m1", fit.notes)


def test_the_initial_state_is_that_at_the_end_of_the_skip():
    state = free_states(SHORT.system, SHORT.released_state, SHORT.rate_hz, 38)[:, -1]
    trial = Trial(SHORT.rate_hz, SHORT.sensors, noisy(SHORT.accelerations(state)))
    found = fit_trials([trial], SHORT.settings()).windows[0].initial_state
    assert list(found) == ["x1", "x2", "x3", "v1", "v2", "v3"]
    scales = np.repeat(np.abs(state).reshape(2, 3).max(axis=1), 3)
    for value, exact, scale in zip(found.values(), state, scales, strict=True):
        assert abs(value.value - exact) < 4 * value.std < 0.02 * scale


def test_mixed_sensors_with_offset_and_drift():
    states = free_states(SHORT.system, SHORT.released_state, SHORT.rate_hz, SHORT.samples)
    clean = np.array([states[0], states[4], SHORT.system[5] @ states])
    sensors = (
        Sensor("x", "displacement", 1, "m"),
        Sensor("v", "velocity", 2, "m/s"),
        Sensor("a", at=3),
    )
    baselines = np.array([[0.5, 1e-3], [-0.2, 0.0], [9.81, 0.05]])
    measured = noisy(clean) + baselines[:, :1] + baselines[:, 1:] * np.arange(2000) / 200
    fit = fit_trials([Trial(200.0, sensors, measured)], SHORT.settings())
    assert_recovered(fit, SHORT.truth)
    for found, exact in zip(fit.windows[0].baseline.values(), baselines.ravel(), strict=True):
        assert abs(found.value - exact) < 4 * found.std


def test_sensors_on_only_some_floors():
    frame = replace(SHORT, floors=(1, 3))
    assert_recovered(
        fit_trials([frame.trial(np.random.default_rng(0))], frame.settings()), frame.truth
    )


def test_a_noisy_channel_is_weighted_down_unless_told_otherwise():
    measured = noisy(SHORT.accelerations())
    measured[1] += 0.5 * np.random.default_rng(1).standard_normal(2000)
    trial = Trial(200.0, SHORT.sensors, measured)
    estimated = fit_trials([trial], SHORT.settings())
    equal = fit_trials([replace(trial, weights=(1.0, 1.0, 1.0))], SHORT.settings())
    assert_recovered(estimated, SHORT.truth)
    assert equal.parameters["k2"].std > 2 * estimated.parameters["k2"].std


@pytest.mark.parametrize("known", [None, ["m1"]], ids=["masses known", "masses free"])
@pytest.mark.parametrize(
    ("mixing", "words"),
    [
        (np.diag([1, -1, 1]), '"floor2" looks reversed'),
        (np.eye(3)[[0, 2, 1]], '"floor2" and "floor3" look swapped'),
    ],
    ids=["reversed", "swapped"],
)
def test_a_misplaced_sensor_is_named(mixing, words, known):
    trial = Trial(200.0, SHORT.sensors, mixing @ noisy(SHORT.accelerations()))
    fit = fit_trials([trial], SHORT.settings(known))
    assert said(words, fit.warnings)
    assert not fit.fits_well


@pytest.mark.parametrize("place", [2, "base"])
def test_a_measured_input(place):
    time_s = np.arange(2000) / 200
    drive = np.convolve(np.random.default_rng(3).normal(size=2000), np.hanning(9), "same")
    push = -np.ones(3) if place == "base" else np.eye(3)[1] / UNEVEN.masses[1]
    direct = np.zeros(3) if place == "base" else push
    system = (
        UNEVEN.system,
        np.append(np.zeros(3), push)[:, None],
        UNEVEN.system[3:],
        direct[:, None],
    )
    measured = noisy(lsim(system, drive, time_s, UNEVEN.released_state)[1].T)
    trial = Trial(200.0, UNEVEN.sensors, measured, (Load.sampled(place, drive, "linear"),))
    # A force gives the masses in kilograms; base motion gives only their ratios.
    fit = fit_trials([trial], UNEVEN.settings(["m1"] if place == "base" else []))
    assert_recovered(fit, UNEVEN.truth)
    assert not fit.warnings


def test_an_added_mass_turns_ratios_into_kilograms():
    heavier = replace(UNEVEN, masses=(2.0, 1.5, 3.0), pulled=1)
    trials = [
        UNEVEN.trial(np.random.default_rng(0)),
        replace(heavier.trial(np.random.default_rng(1)), added_masses=(AddedMass(3, 0.4),)),
    ]
    fit = fit_trials(trials, UNEVEN.settings([]))
    assert_recovered(fit, UNEVEN.truth)
    assert fit.parameters["m1"].unit == "kg"
    for window, frame in zip(fit.windows, (UNEVEN, heavier), strict=True):
        assert window.initial_state["x3"].value == pytest.approx(frame.released_state[2], rel=0.01)


def test_joint_modes_are_surer_than_those_of_one_release():
    trials = [SHORT.trial(np.random.default_rng(seed)) for seed in range(4)]
    joint, single = fit_trials(trials).modes[0], fit_trials(trials[:1]).modes[0]
    assert joint.frequency_hz_std == pytest.approx(single.frequency_hz_std / 2, rel=0.3)
    assert abs(joint.frequency_hz - abs(SHORT.poles[0]) / 2 / np.pi) < 4 * joint.frequency_hz_std


def test_releases_that_disagree_say_by_how_much():
    softer = replace(SHORT, springs=(1400.0, 1200.0, 900.0))
    fit = fit_trials([f.trial(np.random.default_rng(0)) for f in (SHORT, softer)], SHORT.settings())
    assert said("k1 = 1500, 1400 N/m: 6.9% apart", fit.warnings)


def test_a_wrong_model_converges_but_does_not_fit_well():
    equal_masses = replace(UNEVEN, masses=(2.0, 2.0, 2.0)).settings()
    fit = fit_trials([UNEVEN.trial(np.random.default_rng(0))], equal_masses)
    assert fit.converged
    assert not fit.fits_well
    assert said("measured", fit.warnings)
    assert fit.to_json()["fits_well"] is False


def test_a_dashpot_that_would_be_negative_stops_at_zero_with_a_warning():
    frame = replace(SHORT, dampers=(1.5, -0.1, 0.8))
    fit = fit_trials([frame.trial(np.random.default_rng(0))], frame.settings())
    assert fit.parameters["c2"].value == pytest.approx(0, abs=1e-12)
    assert said("c2 ended at its lower bound", fit.warnings)


def test_bounds_from_the_rig_hold():
    settings = SHORT.settings(bounds={"k1": (1000.0, 1490.0)})
    fit = fit_trials([SHORT.trial(np.random.default_rng(0))], settings)
    assert fit.parameters["k1"].value <= 1490
    assert said("k1 ended at its upper bound", fit.warnings)


def test_a_fit_to_modes_finds_the_structure_too():
    fit = fit_trials(
        [UNEVEN.trial(np.random.default_rng(0))], UNEVEN.settings(["m1"], fit_to="modes")
    )
    assert fit.fitted_to == "modes"
    assert_recovered(fit, UNEVEN.truth)


def test_chosen_entries_of_the_matrices_are_active():
    mass, damping, stiffness = SHORT.matrices
    rough = stiffness * np.array([[1.3, 0.8, 1], [0.8, 1, 1], [1, 1, 1]])
    settings = MatricesSettings(
        kind="matrices",
        mass=mass.tolist(),
        damping=damping.tolist(),
        stiffness=rough.tolist(),
        active=("M33", "C11", "K11", "K12"),
    )
    fit = fit_trials([SHORT.trial(np.random.default_rng(0))], settings)
    assert_recovered(fit, {"M33": 1.0, "C11": 1.1, "K11": 2700.0, "K12": -1200.0})


def test_an_oversampled_record_is_averaged_down_without_loss():
    frame = replace(REFERENCE, rate_hz=20_000.0, samples=200_000)
    fit = fit_trials([frame.trial(np.random.default_rng(0))], frame.settings())
    assert said("averaged down", fit.notes)
    assert_recovered(fit, frame.truth)
    # Twenty times the samples of the reference task, over the same ten seconds.
    bound = cramer_rao(REFERENCE)["k1"] / np.sqrt(20)
    assert fit.parameters["k1"].std == pytest.approx(bound, rel=0.2)
    state = expm(frame.system * fit.window_s[0]) @ frame.released_state
    for found, exact in zip(fit.windows[0].initial_state.values(), state, strict=True):
        assert abs(found.value - exact) < 4 * found.std
