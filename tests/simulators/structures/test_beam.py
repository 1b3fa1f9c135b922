"""The simulated beam against closed forms."""

import numpy as np
import pytest

from simulators.errors import SimulatorError
from simulators.structures.beam import elements_of
from simulators.structures.registry import structure_of
from simulators.structures.structure import Point

UNIT = {"length": 1.0, "EI": 1.0, "rho": 1.0}


def plucked(known, **keys):
    return structure_of({"model": {"kind": "beam", "known": known, **keys}})


def test_a_pinned_beam_under_tension_has_its_exact_frequencies():
    model = {"root": "pinned", "tip": "pinned", "known": UNIT | {"axial_force": 30.0}}
    waves = np.pi * np.arange(1, 15)
    exact = np.sqrt(waves**4 + 30 * waves**2)
    assert elements_of(model)[0].frequencies[:14] == pytest.approx(exact, rel=1e-9)


def test_it_is_let_go_from_its_static_deflection():
    beam = plucked(UNIT | {"tip_mass": 2.0}, modes=8)
    points = [Point(1.0, "displacement"), Point(1.0, "slope"), Point(0.0, "moment")]
    assert beam.decay(points, 6.0)(np.zeros(1))[0] == pytest.approx([2.0, 3.0, 6.0], rel=1e-3)


def test_with_only_a_length_it_rings_at_a_few_hertz_and_within_the_band():
    beam = plucked({"length": 0.3})
    assert beam.modes[0].frequency_hz == pytest.approx(4.0, rel=0.005)
    assert 100 < beam.modes[-1].frequency_hz < 200
    assert beam.decay([Point(0.3, "acceleration")], beam.pull_n)(np.zeros(1)) == pytest.approx(-10)


@pytest.mark.parametrize(
    ("known", "keys", "message"),
    [
        ({}, {}, "give its length"),
        (UNIT, {"root": "free"}, "cannot be pulled aside"),
        (UNIT | {"axial_force": -2.5}, {}, "buckles"),
        (UNIT | {"EI": 1e6}, {}, "too fast for a rate of 500 Hz"),
        (UNIT | {"rho": 0.0}, {}, "must be positive"),
        (UNIT, {"point_mass": [{"at": 1.5}]}, "not on the beam"),
    ],
)
def test_a_beam_that_cannot_be_plucked_says_why(known, keys, message):
    with pytest.raises(SimulatorError, match=message):
        plucked(known, **keys)
