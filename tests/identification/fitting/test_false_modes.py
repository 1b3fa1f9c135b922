"""What looks like a further mode or a law and is none, and true modes that are easily lost."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.oscillators import Oscillator, linear_decay
from identification.fitting.pipeline import fit_trials
from identification.models.loads import Load
from identification.models.trial import Sensor, Trial

RATE_HZ = 400.0
TIME_S = np.arange(6000) / RATE_HZ


def ring(hertz, ratio, time_s=TIME_S):
    """The complex motion of a unit mode."""
    return np.exp(2 * np.pi * hertz * complex(-ratio, np.sqrt(1 - ratio**2)) * time_s)


def trial(rows, seed, noise=0.005, sensors=None):
    measured = np.real(rows) + noise * np.random.default_rng(seed).standard_normal(np.shape(rows))
    return Trial(RATE_HZ, sensors or tuple(Sensor(f"s{at}") for at in range(len(rows))), measured)


def assert_modes(fit, expected):
    assert len(fit.modes) == len(expected)
    for mode, (hertz, ratio) in zip(fit.modes, expected, strict=True):
        assert abs(mode.frequency_hz - hertz) < 4 * mode.frequency_hz_std < 0.01 * hertz
        assert abs(mode.damping_ratio - ratio) < 4 * mode.damping_ratio_std < 0.3 * ratio


def test_ambient_vibration_is_named_and_widens_the_errors():
    errors, named, spurious = [], 0, 0
    for seed in range(20):
        decay, hertz, ratio = linear_decay(np.random.default_rng(seed), "ambient")
        fit = fit_trials([decay])
        mode = max(fit.modes, key=lambda mode: mode.share)
        errors.append((mode.frequency_hz - hertz) / mode.frequency_hz_std)
        errors.append((mode.damping_ratio - ratio) / mode.damping_ratio_std)
        named += fit.ambient is not None and "mbient" in " ".join(fit.warnings + fit.notes)
        spurious += len(fit.modes) > 1 or mode.backbone.frequency_varies
        spurious += mode.backbone.damping_varies
    # The 0.1 and 99.9 % points of the RMS of 40 unit normal errors, and binomial tails as rare.
    assert 0.67 < np.sqrt(np.mean(np.square(errors))) < 1.36
    assert named >= 15
    assert spurious <= 3


@pytest.mark.parametrize("noise", ["white", "coloured"])
def test_a_linear_decay_neither_changes_nor_shows_ambient_vibration(noise):
    fits = [fit_trials([linear_decay(np.random.default_rng(s), noise)[0]]) for s in range(20)]
    assert sum(len(fit.modes) > 1 or bool(fit.warnings or fit.ambient) for fit in fits) <= 1


@pytest.mark.parametrize(("hertz", "drift"), [(3.0, 3e-3), (17.0, -4e-4), (60.5, 1e-4)])
def test_clocks_that_run_apart_make_no_second_mode(hertz, drift):
    ratio = 0.03 / hertz
    rows = [ring(hertz, ratio), 0.7 * ring(hertz, ratio, TIME_S * (1 + drift))]
    (mode,) = fit_trials([trial(rows, 0)]).modes
    assert mode.frequency_hz == pytest.approx(hertz, rel=abs(drift))
    assert mode.damping_ratio == pytest.approx(ratio, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_strong_neighbours_on_one_sensor_are_all_kept(seed):
    rng = np.random.default_rng(seed)
    hertz = rng.uniform(20, 80) * np.cumprod(rng.uniform(1.02, 1.06, 4))
    modes = list(zip(hertz, rng.uniform(0.001, 0.003, 4), strict=True))
    sizes = rng.uniform(0.4, 1, 4) * np.exp(2j * np.pi * rng.uniform(size=4))
    assert_modes(fit_trials([trial([sizes @ [ring(*mode) for mode in modes]], seed)]), modes)


@pytest.mark.parametrize(("hertz", "gap"), [(2.0, 0.01), (9.0, 0.004), (30.0, 0.002)])
def test_close_modes_are_parted_by_their_shapes(hertz, gap):
    modes = [(hertz, gap), (hertz * (1 + gap), 1.3 * gap)]
    first, second = (ring(*mode) for mode in modes)
    assert_modes(fit_trials([trial([first + 0.6 * second, 0.5 * first - second], 0)]), modes)


@pytest.mark.parametrize("seed", range(4))
def test_two_modes_within_a_bandwidth_are_found_or_suspected(seed):
    modes = [(5.0, 0.01), (5.03, 0.012)]
    decay = trial([ring(*modes[0]) + 0.8 * ring(*modes[1])], seed)
    fit = fit_trials([decay])
    assert len(fit.modes) == 2 or any("`modes`" in warning for warning in fit.warnings)
    given = fit_trials([decay], modes=2)
    for mode, (hertz, _) in zip(given.modes, modes, strict=True):
        assert abs(mode.frequency_hz - hertz) < 4 * mode.frequency_hz_std


def test_a_gyroscope_beside_an_accelerometer_keeps_its_part_of_the_shape():
    pole = 2 * np.pi * 9.0 * complex(-0.005, 1)
    sensors = (Sensor("a", unit="m/s²"), Sensor("w", "velocity", unit="rad/s"))
    rows = [ring(9.0, 0.005), 20 / pole * ring(9.0, 0.005)]
    (mode,) = fit_trials([trial(rows, 0, sensors=sensors)]).modes
    assert abs(mode.shape["w"]) > 0.3
    assert not mode.complex_shape


@pytest.mark.parametrize(("degrees", "is_complex"), [(0, False), (180, False), (60, True)])
def test_a_shape_keeps_its_phase(degrees, is_complex):
    shape = np.array([[1], [0.5 * np.exp(1j * np.radians(degrees))]])
    (mode,) = fit_trials([trial(shape * ring(6.0, 0.004), 0)]).modes
    assert mode.shape_magnitude["s1"] == pytest.approx(0.5, abs=0.002)
    assert abs(mode.shape_phase_deg["s1"]) == pytest.approx(degrees, abs=0.3)
    assert mode.complex_shape == is_complex


@pytest.mark.parametrize("seed", range(3))
def test_missing_samples_are_left_out_of_the_fit(seed):
    modes = [(3.0, 0.01), (11.0, 0.004)]
    whole = trial([ring(*modes[0]) + 0.5j * ring(*modes[1])], seed)
    missing = np.zeros(len(TIME_S), dtype=bool)
    for start in np.random.default_rng(seed).integers(100, 3000, 3):
        missing[start : start + 150] = True
    fit = fit_trials([replace(whole, measured=whole.measured * ~missing, missing=missing)])
    assert_modes(fit, modes)
    assert fit.fits_well


def test_after_a_hit_a_changing_mode_is_one_mode_and_a_weak_one_is_kept():
    softening = np.exp(-0.4 * TIME_S + 2j * np.pi * (9 * TIME_S + 0.1 * np.exp(-0.8 * TIME_S)))
    response = np.append(np.zeros(20), (softening + 0.1 * ring(31.0, 0.004)).imag[:-20])
    force = Load.sampled(1, (np.arange(len(TIME_S)) == 20).astype(float), "linear")
    fit = fit_trials([replace(trial([response], 0), loads=(force,))])
    assert [mode.frequency_hz for mode in fit.modes] == pytest.approx([8.97, 31.0], rel=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_a_changing_mode_near_a_multiple_of_another_is_no_harmonic(seed):
    rng = np.random.default_rng(seed)
    first = Oscillator(4.0, 0.004, spring=lambda x: x + 0.5 * x**3).decay(120, 40)
    second = Oscillator(4.0, 0.002, spring=lambda x: x + 0.15 * x**3).decay(23, 210)
    measured = first + 0.6 * second[: len(first)] + 0.003 * rng.standard_normal(len(first))
    modes = fit_trials([Trial(480.0, (Sensor("x"),), measured[None])]).modes
    lowest = [min(mode.backbone.frequency_hz) for mode in modes]
    assert lowest == pytest.approx([4.0, 480 / 23], rel=0.05)


def test_a_random_walk_of_the_baseline_seldom_makes_a_mode():
    counts = []
    for seed in range(12):
        walk = np.cumsum(np.random.default_rng(seed).standard_normal(len(TIME_S)))
        fit = fit_trials([trial([ring(6.0, 0.005) + 0.2 * walk / walk.std()], seed)])
        assert fit.modes[-1].frequency_hz == pytest.approx(6.0, rel=1e-3)
        counts.append(len(fit.modes))
    assert sum(counts) <= len(counts) + 1


@pytest.mark.parametrize(("hertz", "ratio"), [(0.5, 0.01), (1.0, 0.2)])
def test_a_slow_mode_beside_a_drift_is_kept(hertz, ratio):
    drift = 0.5 * np.exp(-TIME_S / 6)
    modes = [(hertz, ratio), (6.0, 0.005)]
    assert_modes(fit_trials([trial([0.3 * ring(*modes[0]) + ring(*modes[1]) + drift], 0)]), modes)


def test_a_sensor_with_a_kink_at_zero_gives_harmonics_and_no_mode():
    motion = ring(6.0, 0.005).real
    (mode,) = fit_trials([trial([np.maximum(motion, 0.6 * motion)], 0)]).modes
    # The Fourier series of a rectified cosine, over the fundamental's 0.8.
    expected = [0.2 * 4 / (np.pi * (k * k - 1)) / 0.8 for k in (2, 4)]
    assert [mode.harmonics["2"], mode.harmonics["4"]] == pytest.approx(expected, rel=0.1)


def test_drift_or_a_step_under_few_cycles_seldom_makes_a_mode():
    counts = []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        time_s = TIME_S[: rng.integers(150, 600)]
        walk = np.cumsum(rng.standard_normal(len(time_s)))
        baseline = walk / walk.std() if seed % 2 else time_s > time_s[-1] * rng.uniform(0.2, 0.9)
        motion = ring(25.0, 0.02, time_s) + 10 ** rng.uniform(-1.5, -0.7) * baseline
        counts.append(len(fit_trials([trial([motion], seed + 100)]).modes))
    # Long runs give a false mode in 2 %, at which three or more come once in eighty.
    assert sum(count > 1 for count in counts) < 3


@pytest.mark.parametrize("rows", [16, 24, 32])
def test_poles_that_only_follow_a_burst_never_outrank_the_mode(rows):
    motion = ring(5.0, 0.02).real[:2000]
    motion[:rows] *= 3
    (mode,) = fit_trials([trial([motion], 0)], modes=1).modes
    assert mode.frequency_hz == pytest.approx(5.0, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_window_of_many_blows_does_not_fit_well(seed):
    rng = np.random.default_rng(seed)
    time_s, blows = np.arange(24000) / RATE_HZ, np.zeros(24000)
    blows[0], blows[800::400] = 6.0, rng.normal(size=58)
    motion = np.convolve(blows, ring(6.0, 0.01, time_s).imag)[:24000]
    fit = fit_trials([trial([motion], seed)])
    assert fit.r_squared < 0.7
    assert not fit.fits_well


@pytest.mark.parametrize("rows", [16, 24, 32])
def test_poles_that_cancel_one_another_never_have_the_largest_share(rows):
    motion = ring(5.0, 0.02).real[:2000]
    motion[:rows] *= 3
    modes = fit_trials([trial([motion], 0)]).modes
    assert max(modes, key=lambda mode: mode.share).frequency_hz == pytest.approx(5.0, rel=0.01)
