"""True modes beside a changing one, and changing modes that are hard to follow."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.oscillators import Oscillator
from identification.fitting.pipeline import fit_trials
from identification.models.trial import Sensor, Trial


def ring(hertz, ratio, time_s):
    return np.exp(-2 * np.pi * hertz * ratio * time_s) * np.cos(2 * np.pi * hertz * time_s)


def fit(rows, rate_hz, noise, seed):
    measured = np.array(rows) + noise * np.random.default_rng(seed).standard_normal(np.shape(rows))
    sensors = tuple(Sensor(f"s{at}") for at in range(len(rows)))
    return fit_trials([Trial(rate_hz, sensors, measured)])


def hardening(time_s, rate, rise):
    """The phase and amplitude of a mode whose frequency is 1 + rise × a, in Hz."""
    amplitude = np.exp(-rate * time_s)
    return 2 * np.pi * (time_s + rise * (1 - amplitude) / rate), amplitude


def assert_found(found, hertz, ratio):
    mode = min(found.modes, key=lambda mode: abs(mode.frequency_hz - hertz))
    assert mode.frequency_hz == pytest.approx(hertz, rel=0.015)
    assert mode.damping_ratio == pytest.approx(ratio, rel=0.25)


@pytest.mark.parametrize("noise", [1e-4, 1e-3])
@pytest.mark.parametrize("rise", [0.8, 1.1, 1.4])
def test_a_frequency_that_halves_is_followed_into_the_tail(rise, noise):
    phase, amplitude = hardening(np.arange(5000) / 20, 0.017, rise)
    motion = amplitude * np.cos(phase) + 0.1 * amplitude**3 * np.cos(3 * phase)
    found = fit([motion], 20.0, noise, 0)
    (curve,) = [mode.backbone for mode in found.modes]
    assert curve.frequency_hz == pytest.approx(1 + rise * np.array(curve.amplitude), rel=0.01)
    assert found.r_squared > 0.999
    assert not any("Ambient" in warning for warning in found.warnings)


@pytest.mark.parametrize("hertz", [8.3, 8.7, 9.1, 9.5])
def test_a_harmonic_that_sweeps_across_a_mode_does_not_take_its_place(hertz):
    time_s = np.arange(3900) / 23
    modes = hardening(time_s, 0.02, 0.8), hardening(hertz * time_s, 0.01, 0.06)
    first, second = (amplitude * np.cos(phase) for phase, amplitude in modes)
    found = fit([first + 0.9 * second], 23.0, 1e-3, 0)
    lowest = [min(mode.backbone.frequency_hz) for mode in found.modes]
    assert lowest == pytest.approx([1.0, hertz], rel=0.05)


@pytest.mark.parametrize(("hertz", "size"), [(1.55, 0.05), (3.8, 0.05), (4.2, 0.03)])
def test_a_faint_mode_that_is_all_that_a_law_leaves_is_kept(hertz, size):
    motion = Oscillator(1.0, 0.02, spring=lambda x: x - 0.2 * x**3).decay(32, 20)
    time_s = np.arange(len(motion)) / 32
    found = fit([motion + size * ring(hertz, 0.04, time_s)], 32.0, 3e-4, 0)
    assert len(found.modes) == 2
    assert_found(found, hertz, 0.04)


@pytest.mark.parametrize("hertz", [1.48, 1.52, 1.56])
def test_a_mode_at_the_edge_of_a_changing_modes_band_is_kept(hertz):
    time_s = np.arange(400) / 40
    phase, amplitude = hardening(time_s, 0.35, 0.07)
    main = amplitude * np.cos(phase)
    found = fit([main, 0.05 * main + 0.1 * ring(hertz, 0.07, time_s)], 40.0, 3e-3, 0)
    assert len(found.modes) == 2
    assert_found(found, hertz, 0.07)


@pytest.mark.parametrize("friction", [0.04, 0.06])
@pytest.mark.parametrize("top", [4.9, 5.0, 5.1])
def test_in_three_cycles_of_friction_a_mode_is_no_harmonic(top, friction):
    motion = Oscillator(1.0, 0.02, friction=friction).decay(150, 2.7)
    time_s = np.arange(len(motion)) / 150
    second, third = ring(3.35, 0.03, time_s), ring(top, 0.015, time_s)
    rows = [motion + 0.3 * second + 0.05 * third, 0.8 * motion - 0.2 * second - 0.1 * third]
    found = fit(rows, 150.0, 1e-3, 0)
    assert [mode.frequency_hz for mode in found.modes] == pytest.approx([1, 3.35, top], rel=0.015)


@pytest.mark.parametrize("pull", [2, 3, 4, 6, 8])
def test_an_isolator_that_yields_and_then_rings_is_one_mode(pull):
    """A Bouc-Wen oscillator of 1 Hz, pulled to so many times its yield."""

    def rates(_, state):
        x, v, z = state
        return v, -39.5 * (0.1 * x + 0.9 * z) - 0.12 * v, v - (abs(v) * z + v * abs(z)) / 2

    time_s = np.arange(1500) / 87
    start = [pull, 0, 1 - np.exp(-pull)]
    x, _, z = solve_ivp(rates, time_s[[0, -1]], start, t_eval=time_s, rtol=1e-8).y
    assert len(fit([0.1 * x + 0.9 * z, x / pull], 87.0, 2e-3, 0).modes) == 1
