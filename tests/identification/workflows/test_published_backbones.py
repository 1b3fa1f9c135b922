"""Backbones of other people's measurements, against the figures that they published."""

import numpy as np
import pytest
from scipy.io import loadmat

import pullback


def along(curve, name, amplitudes):
    return np.interp(amplitudes, curve.amplitude[::-1], getattr(curve, name)[::-1])


def test_a_ships_roll_damping(public_data):
    (fit,) = pullback.identify(
        public_data / "decays/ship-roll/model_test_21338.csv", channels="phi"
    )
    found = along(fit.modes[0].backbone, "damping_ratio", np.radians([4, 6, 9]))
    assert 100 * found == pytest.approx([0.440, 0.548, 0.839], rel=0.03)


def test_two_decays_of_a_liquid_predict_a_third_and_the_forced_peaks(public_data):
    cells = loadmat(public_data / "decays/sloshing/xData.mat")["xData"]
    runs = [np.column_stack([time_s.ravel(), x.ravel()]) for time_s, x in cells[:, :2]]
    (fit,) = pullback.identify([runs[0], runs[2]], joint=True, window=(0, 77))
    curves = pullback.predict(fit, runs[1], window=(0, 77))[0].curves
    assert np.abs(curves.measured - curves.fitted).mean() < 0.0171 * np.abs(curves.measured).max()
    peaks = [curve.peak_frequency_hz for curve in pullback.sine_response(fit, [1.8, 3.22, 5.3])]
    assert peaks == pytest.approx([1.2330, 1.2149, 1.1693], rel=0.015)


def test_a_bolted_joint_softens_and_damps_smoothly(public_data):
    (fit,) = pullback.identify(public_data / "decays/brake-reuss/HammerImpact.mat")
    curve, amplitudes = fit.modes[0].backbone, [11.8, 5.7, 0.56]
    # The references are slopes of a band-passed envelope, good to about a tenth in damping.
    assert along(curve, "frequency_hz", amplitudes) == pytest.approx(
        [80.44, 80.47, 80.59], abs=0.05
    )
    found = 100 * along(curve, "damping_ratio", amplitudes)
    assert found == pytest.approx([0.206, 0.178, 0.140], rel=0.12)
    assert (np.diff(along(curve, "frequency_hz", np.linspace(1, 30, 30))) < 0).all()
