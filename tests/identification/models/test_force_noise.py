import numpy as np
import pytest

from identification.models.force_noise import ForceNoise
from identification.models.loads import Load

STEPS = np.arange(4000)
HIT = 100 * np.exp(-(((STEPS - 300) / 3) ** 2))
PULL = 100 * np.sin(np.pi / 2 * np.clip(STEPS / 600, 0, 1)) ** 2 * (STEPS < 1500)


def noise(seed=0):
    return np.random.default_rng(seed).normal(0, 0.5, len(STEPS))


def test_a_hit_keeps_its_impulse_and_is_exactly_zero_afterwards():
    load = Load.denoised(1, HIT + 7 + noise(), "linear")
    assert 305 < load.acting_steps < 320
    assert load.samples.sum() == pytest.approx(HIT.sum(), abs=4 * 0.5 * np.sqrt(20))


def test_a_second_hit_is_kept_and_the_hammers_recoil_is_not():
    recoil = -np.exp(-(((STEPS - 600) / 100) ** 2))
    force = Load.denoised(1, HIT + np.roll(HIT, 900) / 10 + recoil + noise() / 20, "linear").samples
    assert not force[400:1100].any()
    assert force[1200] == pytest.approx(10, abs=0.1)


def test_a_held_string_is_smoothed_and_its_release_stays_sharp():
    force = Load.denoised(1, PULL + noise(), "linear").samples
    assert np.diff(force[700:1000]).std() < 0.02
    assert np.abs(force - PULL).max() < 5 * 0.5


def test_the_examples_of_the_noise_are_as_large_as_what_is_left_in():
    found = ForceNoise.of(HIT + noise())
    impulses = [each.sum() for each in found.remainders()]
    assert np.std(impulses) == pytest.approx(0.5 * np.sqrt(found.acting.sum()), rel=0.4)


@pytest.mark.parametrize(
    "samples",
    [
        noise(),
        noise() * STEPS,
        HIT,
        PULL,
        HIT + 200 + noise(),
        100 * np.exp(-STEPS / 200),
        np.zeros(4000),
        (HIT + noise())[250:350],
    ],
    ids=["random", "swelling", "clean", "clean pull", "preload", "blast", "none", "short"],
)
def test_other_forces_are_left_alone(samples):
    assert ForceNoise.of(samples) is None
