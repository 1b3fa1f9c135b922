"""Frequencies against exact frequency equations and classical results."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

from identification.errors import RigError
from tests.identification.models.beam.beams import ROSEN, UNIT, frequencies

G = 9.80665


def roots_near(function, estimates):
    return np.array([brentq(function, 0.97 * x, 1.01 * x, xtol=1e-13) for x in estimates])


def test_a_cantilever_with_a_tip_mass_converges_at_fourth_order():
    def equation(natural):
        b = (3.0 * natural**2) ** 0.25
        return (
            1 + np.cos(b) * np.cosh(b) + b / 2 * (np.cos(b) * np.sinh(b) - np.sin(b) * np.cosh(b))
        )

    table, reference = ROSEN["4.1"]
    exact = roots_near(equation, reference)
    coarse, fine = (frequencies(**table, intervals=count) / exact - 1 for count in (16, 32))
    assert (fine > 0).all()
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.1)


def test_a_step_and_a_point_mass_off_the_even_mesh_keep_that_order():
    def determinant(natural):
        """By transfer matrices for (u, u′, moment, shear), from the clamp to the free end."""

        def span(length, rigidity):
            slopes = np.diag([1, 1 / rigidity, 1], k=1) + natural**2 * np.eye(4, k=-3)
            return expm(slopes * length)

        mass = np.eye(4) + 0.3 * natural**2 * np.eye(4, k=-3)
        return np.linalg.det((span(0.29, 0.4) @ mass @ span(0.34, 0.4) @ span(0.37, 1.0))[2:, 2:])

    table = {
        "known": {"length": 1, "EI1": 1.0, "EI2": 0.4, "rho": 1.0},
        "stiffness": {"steps": [0.37]},
        "point_mass": [{"at": 0.71, "kg": 0.3}],
    }
    exact = roots_near(determinant, frequencies(**table))
    coarse, fine = (frequencies(**table, intervals=count) / exact - 1 for count in (23, 47))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("example", ROSEN)
def test_the_refined_mesh_meets_the_reference_table(example):
    table, reference = ROSEN[example]
    assert frequencies(**table) == pytest.approx(reference, rel=1e-5)
    assert frequencies(**table, intervals=100) == pytest.approx(reference, abs=2e-6)


@pytest.mark.parametrize(
    ("root", "tip", "equation", "phase"),
    [
        ("clamped", "free", lambda b: np.cos(b) + 1 / np.cosh(b), -0.5),
        ("free", "clamped", lambda b: np.cos(b) + 1 / np.cosh(b), -0.5),
        ("pinned", "pinned", np.sin, 0.0),
        ("clamped", "clamped", lambda b: np.cos(b) - 1 / np.cosh(b), 0.5),
        ("free", "free", lambda b: np.cos(b) - 1 / np.cosh(b), 0.5),
        ("clamped", "pinned", lambda b: np.tan(b) - np.tanh(b), 0.25),
        ("pinned", "free", lambda b: np.tan(b) - np.tanh(b), 0.25),
    ],
)
def test_classical_supports(root, tip, equation, phase):
    guesses = np.pi * (np.arange(1, 4) + phase)
    exact = np.array([brentq(equation, guess - 0.5, guess + 0.5) for guess in guesses]) ** 2
    known = {"length": 2.0, "EI": 48.0, "rho": 3.0}
    assert frequencies(root=root, tip=tip, known=known) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    ("springs", "like"),
    [
        ({"root_spring": 1e10, "root_rotational_spring": 1e8}, {}),
        ({"root_rotational_spring": 1e-5, "tip_spring": 1e10}, {"root": "pinned", "tip": "pinned"}),
        ({"tip_spring": 1e10, "tip_rotational_spring": 1e8}, {"tip": "clamped"}),
    ],
)
def test_extreme_springs_become_the_classical_supports(springs, like):
    expected = frequencies(known=UNIT, **like)
    assert frequencies(known=UNIT | springs) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("force", [-9.0, 400.0])
def test_axial_force_on_a_pinned_beam(force):
    waves = np.pi * np.arange(1, 4)
    found = frequencies(root="pinned", tip="pinned", known=UNIT | {"axial_force": force})
    assert found == pytest.approx(np.sqrt(waves**4 + force * waves**2), rel=1e-5)


def test_a_stiff_hanging_rod_is_a_pendulum():
    found = frequencies(root="pinned", orientation="hanging", known=UNIT | {"EI": 1e4})
    assert found[0] == pytest.approx(np.sqrt(1.5 * G), rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "name", "critical"),
    [({}, "axial_force", -(np.pi**2) / 4), ({"orientation": "upright"}, "rho", 7.8373 / G)],
    ids=["Euler", "Greenhill"],
)
def test_buckling_is_refused_from_the_classical_load_on(keys, name, critical):
    assert frequencies(known=UNIT | {name: 0.999 * critical}, **keys)[0] < 0.2
    with pytest.raises(RigError, match=r"buckles: .* is 1\.25 times its buckling load"):
        frequencies(known=UNIT | {name: 1.25 * critical}, **keys)


def test_a_pinned_column_topples():
    with pytest.raises(RigError, match="would topple it"):
        frequencies(root="pinned", orientation="upright", known=UNIT)
