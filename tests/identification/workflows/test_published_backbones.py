"""Backbones of other people's measurements, against the figures that they published."""

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import find_peaks

import pullback


def along(curve, name, amplitudes):
    return np.interp(amplitudes, curve.amplitude[::-1], getattr(curve, name)[::-1])


def test_a_ships_roll_damping(public_data):
    (fit,) = pullback.identify(
        public_data / "decays/ship-roll/model_test_21338.csv", channels="phi"
    )
    found = along(fit.modes[0].backbone, "damping_ratio", np.radians([4, 6, 9]))
    assert 100 * found == pytest.approx([0.440, 0.548, 0.839], rel=0.03)


def test_both_runs_of_the_ship_pooled(public_data):
    runs = [public_data / f"decays/ship-roll/model_test_{run}.csv" for run in (21337, 21338)]
    (fit,) = pullback.identify(runs, channels="phi", joint=True)
    found = 100 * along(fit.modes[0].backbone, "damping_ratio", np.radians([4, 6, 9]))
    assert found == pytest.approx([0.446, 0.556, 0.858], rel=0.03)
    assert found == pytest.approx([0.440, 0.548, 0.839], rel=0.03)


def test_one_run_of_the_ship_follows_its_own_peaks(public_data):
    """At the ends of its range this run departs by 3 to 4 % from the published polynomial."""
    path = public_data / "decays/ship-roll/model_test_21337.csv"
    (fit,) = pullback.identify(path, channels="phi")
    roll = np.genfromtxt(path, delimiter=",", names=True)["phi"]
    turns = find_peaks(np.abs(roll), height=np.radians(2), distance=80)[0]
    swings = np.abs(np.diff(roll[turns])) / 2
    middles, ratios = swings[1:-1], np.log(swings[:-2] / swings[2:]) / (2 * np.pi)
    for amplitude in np.radians([4, 9]):
        nearest = np.argsort(np.abs(middles - amplitude))[:3]
        peaks = np.polyval(np.polyfit(middles[nearest], ratios[nearest], 1), amplitude)
        found = along(fit.modes[0].backbone, "damping_ratio", amplitude)
        assert found == pytest.approx(peaks, rel=0.03)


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
