"""The simulated nonlinear frame against closed forms."""

import numpy as np
import pytest

from simulators.errors import SimulatorError
from simulators.structures.registry import structure_of
from simulators.structures.structure import Point

ROOF = [Point(1, "displacement")]


def storey(law, **known):
    model = {"kind": "shear", "storeys": 1, "damping": "storey", "nonlinear": [law]}
    return structure_of({"model": model | {"known": {"m1": 1, "k1": 400, "c1": 0, **known}}})


def test_friction_takes_the_same_from_every_swing():
    turns = storey("friction", friction1=0.4).decay(ROOF, 5.4)(np.arange(9) * np.pi / 20)[:, 0]
    assert 1e3 * turns == pytest.approx(
        [12.5, -10.5, 8.5, -6.5, 4.5, -2.5, 0.5, 0.5, 0.5], abs=1e-3
    )


def test_drag_raises_one_over_the_amplitude_steadily():
    peaks = storey("drag", drag1=0.2).decay(ROOF, 4.0)(np.arange(6) * np.pi / 10)[:, 0]
    assert np.diff(1 / peaks) == pytest.approx(8 / 3 * 0.2, rel=1e-3)


def test_a_pull_follows_the_first_loading_curve():
    frame = storey("bouc-wen", kh1=1000, dy1=0.002, eta1=1, n1=2)
    (drift,) = frame.decay(ROOF, 4.0)(np.zeros(1))[0]
    assert 400 * drift + 2 * np.tanh(drift / 0.002) == pytest.approx(4.0)


def test_a_decay_is_the_same_in_any_order():
    whole, pieces = (storey("cubic").decay(ROOF, 10.0) for _ in range(2))
    time_s = np.linspace(0, 2.5, 50)
    late, early = pieces(time_s[30:]), pieces(time_s[:30])
    assert np.array_equal(whole(time_s), np.vstack([early, late]))


def test_a_spring_that_gives_way_is_refused():
    with pytest.raises(SimulatorError, match="cannot carry"):
        storey("cubic", cubic1=-1e7).decay(ROOF, 10.0)
