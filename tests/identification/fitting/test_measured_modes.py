"""Modes with no model, on sums of damped sinusoids."""

import re
from contextlib import suppress

import numpy as np
import pytest

from benchmarks.frames import REFERENCE, unit_noise
from identification.errors import FitError
from identification.fitting.pipeline import fit_trials
from identification.models.loads import Load
from identification.models.trial import Sensor, Trial

RATE_HZ = 500.0
TIME_S = np.arange(4000) / RATE_HZ


def ring(frequency_hz, ratio, amplitude=1.0):
    natural = 2 * np.pi * frequency_hz
    return (
        amplitude
        * np.exp(-ratio * natural * TIME_S)
        * np.cos(natural * np.sqrt(1 - ratio**2) * TIME_S)
    )


def fit(*signals, noise=0.005, seed=0, memory=0.0, **options):
    measured = np.array(signals)
    measured = measured + noise * unit_noise(np.random.default_rng(seed), measured.shape, memory)
    sensors = tuple(Sensor(f"s{index}") for index in range(len(signals)))
    return fit_trials([Trial(RATE_HZ, sensors, measured)], **options)


def assert_modes(found, expected):
    assert len(found.modes) == len(expected)
    for mode, (frequency_hz, ratio) in zip(found.modes, expected, strict=True):
        assert (
            abs(mode.frequency_hz - frequency_hz) < 4 * mode.frequency_hz_std < 0.05 * frequency_hz
        )
        assert abs(mode.damping_ratio - ratio) < 4 * mode.damping_ratio_std


@pytest.mark.parametrize(
    "modes",
    [
        [(3.0, 0.01)],
        [(0.6, 0.02), (170.0, 0.001)],
        [(10.0, 0.004), (10.4, 0.004)],
        [(5.0, 0.12), (14.0, 0.2)],
        [(4.0, 0.0), (235.0, 0.002)],
        [(2.1, 0.01), (6.0, 0.01), (9.7, 0.01), (13.0, 0.01), (31.0, 0.004), (77.0, 0.002)],
    ],
    ids=["one", "far apart", "beating", "heavily damped", "undamped and near Nyquist", "six"],
)
def test_finds_how_many_modes_there_are(modes):
    assert_modes(fit(9.81 + 0.01 * TIME_S + sum(ring(*mode) for mode in modes)), modes)


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_noise_adds_no_modes_and_no_warnings(memory):
    fits = [fit(ring(7.0, 0.01), seed=seed, noise=0.02, memory=memory) for seed in range(60)]
    # Each of the three tests raises a false alarm about once in a thousand records.
    assert sum(len(each.modes) > 1 or bool(each.warnings) for each in fits) <= 1


def test_shapes_and_their_errors_hold():
    system = REFERENCE.system
    poles, vectors = np.linalg.eig(system)
    scores = []
    for seed in range(30):
        found = fit_trials([REFERENCE.trial(np.random.default_rng(seed))])
        for mode, pole in zip(found.modes, REFERENCE.poles, strict=True):
            true = vectors[:3, np.abs(poles - pole).argmin()]
            true = (true / true[np.abs(true).argmax()]).real
            pairs = zip(mode.shape.values(), mode.shape_std.values(), true, strict=True)
            scores += [(value - exact) / std for value, std, exact in pairs if std]
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=4 / np.sqrt(2 * len(scores)))


def test_the_number_of_modes_can_be_given():
    signal = ring(3.0, 0.01) + ring(11.0, 0.01, 0.1)
    assert [round(mode.frequency_hz) for mode in fit(signal, modes=1).modes] == [3]
    three = fit(signal, modes=3)
    assert len(three.modes) == 3
    assert any("does not stand out of the noise" in warning for warning in three.warnings)


def test_a_harmonic_belongs_to_its_mode_and_a_true_mode_does_not():
    first = ring(6.0, 0.005)
    found = fit(first + 0.08 * first**2 + ring(19.0, 0.004, 0.05), noise=0.001)
    assert [(round(m.frequency_hz), list(m.harmonics)) for m in found.modes] == [
        (6, ["2"]),
        (19, []),
    ]
    # The square of a cosine has half its amplitude at twice the frequency, and dies twice as fast.
    sigma_t = 0.005 * 12 * np.pi * TIME_S[-1]
    energy = np.expm1(-4 * sigma_t) / np.expm1(-2 * sigma_t) / 2
    assert found.modes[0].harmonics["2"] == pytest.approx(0.04 * np.sqrt(energy), rel=0.02)


def test_mains_hum_is_no_mode():
    found = fit(ring(8.0, 0.01) + 0.2 * np.sin(2 * np.pi * 50.02 * TIME_S))
    assert_modes(found, [(8.0, 0.01)])
    assert any("hum at 50 Hz" in note for note in found.notes)


def test_backbone_follows_a_softening_mode():
    decay = 0.4
    envelope = np.exp(-decay * TIME_S)
    # The frequency is 10 − 0.15 × amplitude, in Hz.
    found = fit(envelope * np.cos(2 * np.pi * (10 * TIME_S + 0.15 * envelope / decay)), noise=0.002)
    (mode,) = found.modes
    curve = mode.backbone
    np.testing.assert_allclose(curve.amplitude, np.exp(-decay * np.array(curve.time_s)), rtol=0.02)
    np.testing.assert_allclose(
        curve.frequency_hz, 10 - 0.15 * np.array(curve.amplitude), atol=0.005
    )
    np.testing.assert_allclose(curve.damping_ratio, decay / (20 * np.pi), rtol=0.1)
    assert curve.frequency_varies
    stated = re.search(r"frequency rises from (\S+) to (\S+) Hz", " ".join(found.warnings))
    # The ends of the range are those of whole stretches, so a little inside the record's own.
    assert 9.85 <= float(stated[1]) < 9.9 < 9.97 < float(stated[2]) <= 10


def test_modes_under_a_measured_force():
    from scipy.signal import lsim

    force = np.convolve(np.random.default_rng(1).normal(size=len(TIME_S)), np.hanning(12), "same")
    modes = [(5.0, 0.02), (17.0, 0.01)]
    response = sum(
        lsim(([1, 0, 0], [1, 4 * np.pi * f * z, (2 * np.pi * f) ** 2]), force, TIME_S)[1]
        for f, z in modes
    )
    response += 0.02 * response.std() * np.random.default_rng(2).normal(size=len(TIME_S))
    trial = Trial(RATE_HZ, (Sensor("s"),), response[None], (Load.sampled(1, force, "linear"),))
    assert_modes(fit_trials([trial]), modes)


@pytest.mark.parametrize(
    ("signal", "cause"),
    [
        (0 * TIME_S, "no vibration above the noise"),
        (0.3 * TIME_S, "no vibration above the noise"),
        (ring(0.15, 0.01), "too few cycles"),
        (np.sin(2 * np.pi * 60 * TIME_S), "only mains hum"),
        (ring(100.0, 0.01)[:8], "only 8 samples"),
    ],
)
def test_what_is_no_decay_gives_no_number(signal, cause):
    with pytest.raises(FitError, match=cause):
        fit(signal)


def test_a_few_samples_of_noise_give_no_mode():
    found = 0
    for seed in range(200):
        with suppress(FitError):
            found += len(fit(np.zeros(14 + seed % 30), seed=seed).modes)
    # At one false alarm in a thousand, three in 200 have a chance of 0.1 %.
    assert found < 3


def test_taking_a_curved_baseline_out_leaves_no_line_in_its_place():
    curve = 3 * (TIME_S / TIME_S[-1]) ** 4
    found = fit(ring(5.0, 0.01) + curve)
    line = np.polyval(np.polyfit(TIME_S, curve, 1), TIME_S)
    assert np.abs(found.curves[0].measured[0] - line - ring(5.0, 0.01)).max() < 0.1


def test_a_channel_that_only_wanders_does_not_spoil_the_verdict():
    heading = np.cumsum(np.random.default_rng(1).normal(0, 0.002, len(TIME_S)))
    found = fit(ring(5.0, 0.01), heading)
    assert_modes(found, [(5.0, 0.01)])
    assert found.fits_well
