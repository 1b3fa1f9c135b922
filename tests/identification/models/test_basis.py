"""The functions under a measured input, against a plain recurrence on a held force."""

import numpy as np
import pytest

from identification.models import basis
from identification.models.loads import Load
from identification.models.trial import Sensor, Trial

POLES = np.array([-0.4 + 9j, -30 + 200j])
STEPS, RATE_HZ = 500, 100.0


def by_recurrence(poles, force):
    decay, states = np.exp(poles / RATE_HZ), [np.zeros(len(poles), dtype=complex)]
    for value in force[:-1]:
        states.append(decay * states[-1] + value * (decay - 1) / poles)
    return np.array([np.exp(np.outer(poles, np.arange(STEPS) / RATE_HZ)), np.transpose(states)])


@pytest.mark.parametrize("acting", [0, 30, 200, STEPS])
@pytest.mark.parametrize("kept_bytes", [0, 1e9])
def test_across_stretches_and_after_the_force_ends(monkeypatch, acting, kept_bytes):
    monkeypatch.setattr(basis, "_STRETCH", 64)
    monkeypatch.setattr(basis, "_KEPT_BYTES", kept_bytes)
    rng = np.random.default_rng(acting)
    force, signals = (
        rng.normal(size=STEPS) * (np.arange(STEPS) < acting),
        rng.normal(size=(2, STEPS)),
    )
    loads = (Load.sampled(1, force, "hold"),)
    found = basis.basis_for(POLES, Trial(RATE_HZ, (Sensor("a"), Sensor("b")), signals, loads=loads))
    expected = np.zeros((2, 2, 3, STEPS), dtype=complex)
    expected[0, :, :2] = by_recurrence(POLES, force)
    expected[1, :, :2] = (
        by_recurrence(POLES + 1e-5, force) - by_recurrence(POLES - 1e-5, force)
    ) / 2e-5
    expected[0, 0, 2], expected[1, 0, 2], expected[0, 1, 2] = 1, np.arange(STEPS) / RATE_HZ, force
    table = np.stack([expected.real, expected.imag], axis=3).reshape(-1, STEPS)
    for rows in (slice(None), slice(70, 300), slice(5, None, 7)):
        assert found.columns(rows) == pytest.approx(table[:, rows], abs=1e-7)
    assert found.gram == pytest.approx(table @ table.T, abs=1e-5)
    assert found.project(signals) == pytest.approx(signals @ table.T, abs=1e-6)
    assert found.combine(np.eye(len(table))) == pytest.approx(table, abs=1e-7)
