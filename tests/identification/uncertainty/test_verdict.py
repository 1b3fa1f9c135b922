from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.linalg import eigh
from scipy.optimize import brentq

from benchmarks.nonlinear_recovery import table_2
from examples.bouc_wen_annealing import Earthquake, model_table
from identification.fitting.pipeline import fit_trials
from identification.models.matrices import MatricesSettings
from identification.models.shear_settings import ShearSettings
from simulators.structures.shear import random_frame, shear_frame, storey_matrix
from tests.identification.uncertainty.frames import (
    MASSES,
    SPRINGS,
    fitted,
    ground_motion,
    three_storeys,
    trial_of,
)

FLOORS = [1, 2, 3]


def without_error_bars(fit):
    return {name for name, value in fit.parameters.items() if value.std is None}


def two_modes_only(frame):
    return eigh(frame.stiffness, frame.mass)[1] @ [0.01, 0.002, 0.0]


@pytest.mark.parametrize("noise", [0.0, 0.02, 0.2])
@pytest.mark.parametrize("colour", [0.0, 0.9])
def test_a_well_instrumented_frame_raises_no_alarm(noise, colour):
    for seed in range(2):
        frame = random_frame(np.random.default_rng(seed))
        trial = trial_of(frame, FLOORS, noise=noise, seed=seed, colour=colour)
        fit = fitted(trial, damping="storey")
        assert fit.identifiability.verdict == "unique"
        assert not fit.identifiability.explanation
        assert not without_error_bars(fit)


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_a_missing_dashpot_or_an_unexcited_mode_raises_no_alarm(noise):
    bare = trial_of(three_storeys(dashpots=[2.0, 0.0, 1.0]), FLOORS, noise=noise)
    assert fitted(bare, damping="storey").identifiability.verdict == "unique"
    frame = three_storeys()
    fit = fitted(trial_of(frame, FLOORS, noise=noise, start=two_modes_only(frame)))
    assert fit.identifiability.verdict == "unique"
    assert without_error_bars(fit) <= {"zeta3"}
    assert (fit.parameters["zeta3"].std or 1.0) > 50 * fit.parameters["zeta1"].std


def test_modes_alone_are_unique():
    assert fit_trials([trial_of(three_storeys(), [3])]).identifiability.verdict == "unique"


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_an_oscillator_with_mass_and_stiffness_free_is_a_line(noise):
    trial = trial_of(shear_frame([1.0], [400.0], ratios=[0.01]), [1], noise=noise)
    fit = fitted(trial, storeys=1, bounds={"m1": (0.5, 2.0)})
    assert fit.identifiability.verdict == "undetermined"
    assert fit.identifiability.explanation == ("Of m1 and k1, only k1/m1 is fixed by this test.",)
    assert without_error_bars(fit) == {"m1", "k1"}
    assert any("do not fix m1 and k1" in warning for warning in fit.warnings)
    assert fit.modes[0].frequency_hz_std < 1e-3


def test_two_springs_side_by_side_are_fixed_only_as_a_sum():
    trial = trial_of(shear_frame([1.0], [400.0], ratios=[0.01]), [1])
    springs = {"left": [[100.0]], "right": [[100.0]]}
    fit = fit_trials([trial], MatricesSettings(kind="matrices", mass=[[1]], substructures=springs))
    assert "only left + right is fixed" in fit.identifiability.explanation[0]


@pytest.mark.parametrize(("strength", "noise"), [(0.4, 0.0), (4.0, 0.01)])
def test_the_five_bouc_wen_parameters_fix_only_their_ratios(strength, noise):
    trial = table_2(Earthquake.of(seconds=5).scaled(strength))
    measured = np.random.default_rng(0).normal(trial.measured, noise * trial.measured.std())
    fit = fit_trials([replace(trial, measured=measured)], ShearSettings(**model_table(0)))
    assert fit.identifiability.verdict == "undetermined"
    assert "only A1/Dy1, beta1/Dy1 and gamma1/Dy1 are fixed" in fit.identifiability.explanation[0]
    assert without_error_bars(fit) == {"Dy1", "A1", "beta1", "gamma1"}
    ratio = fit.derived["A1/Dy1"]
    assert abs(ratio.value - 10) < 4 * ratio.std + 1e-6 < 0.1


def frames_with_these_frequencies(springs):
    """Every chain of three unit masses with the same characteristic polynomial.

    Its coefficients are k1 + 2 k2 + 2 k3, k1 k2 + 2 k1 k3 + 3 k2 k3 and k1 k2 k3.
    """
    _, trace, minors, determinant = np.abs(np.poly(storey_matrix(springs)))
    found = []
    for branch in (0, 1):

        def frame(k1, branch=branch):
            pair = Polynomial([determinant / k1, (k1 - trace) / 2, 1]).roots()
            return np.array([k1, pair[branch], pair[1 - branch]])

        def miss(k1):
            _, k2, k3 = values = frame(k1)
            real = np.isreal(values).all()
            return (k1 * k2 + 2 * k1 * k3 + 3 * k2 * k3).real - minors if real else np.nan

        grid = np.linspace(1, trace - 1, 500)
        signs = np.sign([miss(k1) for k1 in grid])
        found += [
            frame(brentq(miss, *grid[i : i + 2]))
            for i in np.flatnonzero(signs[1:] * signs[:-1] < 0)
        ]
    return np.array(sorted(map(tuple, found)))


@pytest.mark.parametrize("ground", [None, ground_motion()], ids=["release", "base motion"])
def test_a_roof_sensor_leaves_every_frame_with_the_same_frequencies(ground):
    fit = fitted(trial_of(three_storeys(), [3], ground=ground), known=MASSES)
    found = sorted([s.parameters[f"k{n}"] for n in FLOORS] for s in fit.identifiability.solutions)
    assert fit.identifiability.verdict == "several"
    np.testing.assert_allclose(found, frames_with_these_frequencies(SPRINGS), rtol=0.01)
    assert without_error_bars(fit) == {"k1", "k2", "k3"}
    assert "random structures" in fit.identifiability.explanation[0]
    assert any("2 structures fit" in warning for warning in fit.warnings)


def test_bounds_and_priors_choose_between_equivalent_solutions():
    trial = trial_of(three_storeys(), [3])
    bounded = fitted(trial, known=MASSES, bounds={"k1": (1000, 2000)})
    assert bounded.identifiability.verdict == "unique"
    assert bounded.parameters["k1"].value == pytest.approx(1500, rel=0.01)

    def odds(**keys):
        fit = fitted(trial, known=MASSES, **keys)
        soft, stiff = sorted(fit.identifiability.solutions, key=lambda s: s.parameters["k1"])
        return stiff.weight / soft.weight, soft.parameters["k1"], stiff.parameters["k1"], fit

    even, soft, stiff, _ = odds()
    guess = dict(zip(("k1", "k2", "k3"), SPRINGS, strict=True))
    swayed, *_, fit = odds(prior={"k1": {"kind": "normal", "mean": 2400, "std": 400}}, guess=guess)
    expected = np.exp(((soft - 2400) ** 2 - (stiff - 2400) ** 2) / (2 * 400**2))
    assert swayed / even == pytest.approx(expected, rel=0.02)
    assert fit.parameters["k1"].value == pytest.approx(stiff, rel=1e-3)


def test_base_motion_fixes_what_a_release_leaves_open():
    frame = three_storeys()
    released = fitted(trial_of(frame, [1]))
    assert released.identifiability.verdict == "undetermined"
    assert "2 independent ways" in released.identifiability.explanation[0]
    assert without_error_bars(released) == {"m2", "m3", "k1", "k2", "k3"}
    shaken = fitted(trial_of(frame, [1], ground=ground_motion()))
    assert shaken.identifiability.verdict == "unique"
    assert "random structures" in shaken.identifiability.explanation[0]


def test_a_mode_that_the_only_sensor_never_saw_is_not_made_up():
    frame = three_storeys()
    fit = fitted(trial_of(frame, [3], start=two_modes_only(frame)), known=MASSES)
    assert fit.identifiability.verdict != "unique"
    assert without_error_bars(fit) >= {"k1", "k2", "k3"}


def test_equivalent_solutions_are_found_for_a_fit_to_modes_too():
    fit = fitted(trial_of(three_storeys(), [3]), known=MASSES, fit_to="modes")
    assert len(fit.identifiability.solutions) == 2
