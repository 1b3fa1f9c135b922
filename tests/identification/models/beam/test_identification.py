"""Beams from the simulator's finite elements, fitted with no guess."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.plucks import SEGMENTS, STRIP, Pluck, accelerometers, with_soft_segment
from identification.fitting.pipeline import fit_trials
from identification.models.trial import AddedMass
from simulators.structures.beam import elements_of

PINNED = {"root": "pinned", "tip": "pinned"}
INBOARD = accelerometers(0.1, 0.3)
TIP = accelerometers(0.5)
MIXED = ((0.0, "strain"), (0.25, "slope"), (0.3, "velocity"), (0.4, "displacement"))
TURNING = ((0.2, "angular velocity"), (0.35, "angular acceleration"), (0.5, "acceleration"))
BODY = {"tip_mass": 0.3, "tip_inertia": 4e-4, "tip_offset": 0.03}
TAPER = {"length": 0.5, "rho": 0.4, "EI1": 8.0, "EI2": 4.0, "EI3": 2.0}

CASES = {
    "modes that look like harmonics": (Pluck(STRIP, INBOARD, PINNED), ["EI"]),
    "a sensor at a node": (Pluck(STRIP, accelerometers(0.25), PINNED), ["EI"]),
    "a tip mass weighs the beam": (Pluck(STRIP | {"tip_mass": 0.5}, TIP), ["EI", "rho"]),
    "the beam weighs a tip mass": (Pluck(STRIP | {"tip_mass": 2.0}, TIP), ["tip_mass"]),
    "a tip body": (Pluck(STRIP | BODY), ["EI", *BODY]),
    "a point mass": (Pluck(STRIP | {"mass1": 0.05}, keys={"point_mass": [{"at": 0.3}]}), ["mass1"]),
    "a soft clamp": (
        Pluck(STRIP | {"root_spring": 3e3, "root_rotational_spring": 60}, keys={"root": "springs"}),
        ["EI", "root_spring", "root_rotational_spring"],
    ),
    "a tie rod": (Pluck(STRIP | {"axial_force": 900.0}, INBOARD, PINNED), ["EI", "axial_force"]),
    "half way to buckling": (
        Pluck(STRIP | {"tip_mass": 2.0}, keys={"orientation": "upright"}, samples=12_000),
        ["EI"],
    ),
    "a taper": (Pluck(TAPER, keys={"stiffness": {"spline": 3}}), ["EI1", "EI2", "EI3"]),
    "rayleigh": (Pluck(STRIP, keys={"damping": "rayleigh"}), ["EI"]),
    "kelvin-voigt": (Pluck(STRIP, keys={"damping": "kelvin-voigt"}), ["EI"]),
    "mixed sensors": (Pluck(STRIP | {"fibre": -0.002}, MIXED), ["EI", "fibre"]),
    "gyroscopes beside an accelerometer": (Pluck(STRIP, TURNING), ["EI"]),
    "a known pull weighs the beam": (
        Pluck(STRIP | {"EI": 0.1, "rho": 0.01, "pull": 0.2}, keys={"pulled_at": 0.4}),
        ["EI", "rho"],
    ),
}


def with_tone(trial, frequency_hz, shape):
    """Another decaying mode, as torsion would add."""
    tone = np.exp(-2 * trial.time_s) * np.cos(2 * np.pi * frequency_hz * trial.time_s)
    return replace(trial, measured=trial.measured + np.outer(shape, tone))


@pytest.mark.parametrize("case", CASES)
def test_the_truth_is_within_the_error_bars(case):
    pluck, unknown = CASES[case]
    fit = fit_trials([pluck.trial(np.random.default_rng(0), skip_s=0.02)], pluck.settings(*unknown))
    assert (fit.fitted_to, fit.fits_well) == ("time histories", True)
    for name, found in fit.parameters.items():
        if not found.held:
            assert abs(found.value - pluck.truth[name]) < 4.5 * found.std, name
    assert all(fit.parameters[n].std < 0.02 * abs(pluck.truth[n]) for n in unknown)


@pytest.mark.parametrize("number", [1, 3])
def test_a_soft_segment_is_found(number):
    pluck = with_soft_segment(number)
    fit = fit_trials([pluck.trial(np.random.default_rng(0))], pluck.settings(*SEGMENTS))
    (warning,) = fit.warnings
    assert f"to {number / 10:g} m (EI{number}) is" in warning
    for segment in range(1, 6):
        loss = fit.derived[f"loss{segment}"]
        assert abs(loss.value - 20 * (segment == number)) < 3.5 * loss.std < 2


def test_with_no_mass_known_the_ratio_is_reported_and_no_modulus():
    pluck = Pluck(STRIP, TIP, {"section": {"width": 0.025, "thickness": 0.002}})
    trial = pluck.trial(np.random.default_rng(0))
    fit = fit_trials([trial], pluck.settings("EI", "rho"))
    assert (fit.parameters["EI"].value, fit.parameters["EI"].unit) == (
        pytest.approx(10, 1e-4),
        "m⁴/s²",
    )
    assert any("No mass is known" in note for note in fit.notes)
    assert "E" not in fit.derived
    modulus = fit_trials([trial], pluck.settings("EI")).derived["E"]
    assert modulus.value == pytest.approx(4.0 * 12 / (0.025 * 0.002**3), rel=1e-4)


def test_one_mode_cannot_part_stiffness_from_a_tip_mass():
    pluck = Pluck(STRIP | {"tip_mass": 0.5}, TIP, {"modes": 1}, rate_hz=200, samples=1000)
    fit = fit_trials([pluck.trial(np.random.default_rng(0))], pluck.settings("EI", "tip_mass"))
    assert fit.identifiability.verdict == "undetermined"
    assert fit.parameters["EI"].std is None


def test_added_masses_weigh_the_beam_in_a_joint_fit():
    rng = np.random.default_rng(0)
    plucks = {
        kg: Pluck(STRIP | {"tip_mass": kg}, TIP, {"modes": 1}, 200, 1000) for kg in (0.1, 0.6)
    }
    trials = [replace(p.trial(rng), added_masses=(AddedMass(0.5, kg),)) for kg, p in plucks.items()]
    density = fit_trials(trials, Pluck(STRIP).settings("EI", "rho")).parameters["rho"]
    assert abs(density.value - STRIP["rho"]) < 4 * density.std < 0.01


def test_a_foreign_mode_is_named_and_left_out():
    pluck = Pluck(STRIP)
    trial = with_tone(pluck.trial(np.random.default_rng(0)), 75.0, [1.0, 2.0, 3.0])
    fit = fit_trials([trial], pluck.settings("EI"))
    assert any("75 Hz is no bending mode" in note for note in fit.notes)
    assert fit.parameters["EI"].value == pytest.approx(STRIP["EI"], rel=1e-4)


def test_a_forgotten_tip_mass_draws_a_warning():
    trial = Pluck(STRIP | {"tip_mass": 0.1}).trial(np.random.default_rng(0))
    fit = fit_trials([trial], Pluck(STRIP).settings("EI"))
    assert fit.modes[0].frequency_hz == pytest.approx(fit.free_modes[0].frequency_hz, rel=1e-3)
    assert any("explains only 1 of the 4 measured modes" in warning for warning in fit.warnings)


def test_a_beam_that_is_slightly_off_is_fitted_to_its_modes_and_says_why():
    real = Pluck(STRIP | {"tip_inertia": 2e-6})
    fit = fit_trials([real.trial(np.random.default_rng(0))], Pluck(STRIP).settings("EI"))
    assert fit.fitted_to == "modes"
    assert any("fitted to the measured frequencies" in note for note in fit.notes)
    assert fit.parameters["EI"].value == pytest.approx(STRIP["EI"], rel=0.02)
    true_ratios = [mode.damping_ratio for mode in real.structure.modes]
    assert [mode.damping_ratio for mode in fit.modes] == pytest.approx(true_ratios, rel=0.03)


def test_a_free_beam_rings_with_its_rigid_motions_left_aside():
    beam = elements_of({"root": "free", "known": STRIP})[0]
    trial = Pluck(STRIP, INBOARD).trial()
    trial = replace(trial, measured=0.02 * np.random.default_rng(0).standard_normal((2, 6000)))
    for natural, shape in zip(beam.frequencies[2:5], beam.shapes([0.1, 0.3]).T[2:5], strict=True):
        trial = with_tone(trial, natural / (2 * np.pi), shape)
    fit = fit_trials([trial], Pluck(STRIP, keys={"root": "free"}).settings("EI"))
    assert fit.fitted_to == "time histories"
    assert fit.parameters["EI"].value == pytest.approx(STRIP["EI"], rel=2e-4)


def test_outlines_are_the_classical_shapes():
    pluck = Pluck(STRIP, INBOARD, PINNED)
    fit = fit_trials([pluck.trial(np.random.default_rng(0))], pluck.settings("EI"))
    for number, mode in enumerate(fit.modes, 1):
        places, deflections = np.transpose(mode.outline)
        sine = np.sin(number * np.pi * places / STRIP["length"])
        assert deflections * np.sign(deflections[1]) == pytest.approx(
            sine / abs(sine).max(), abs=1e-3
        )


def test_a_reversed_sensor_is_pointed_out():
    pluck = Pluck(STRIP)
    trial = pluck.trial(np.random.default_rng(0))
    fit = fit_trials(
        [replace(trial, measured=trial.measured * [[1], [-1], [1]])], pluck.settings("EI")
    )
    assert not fit.fits_well
    assert any('"acceleration 0.33" looks reversed' in warning for warning in fit.warnings)
