"""Other people's measurements, against the cross-check fits that come with them."""

from dataclasses import replace

import numpy as np
import pytest

from daq.merging import open_together
from identification.workflows.identify import identify

# File, columns, release, window, frequencies in Hz, and the first mode's damping in per cent.
RECORDS = {
    "unb-1": ("unb-tip-mass/massa1_tps.txt", [3], 0.007, (0.15, 2.4), [11.199], 1.37),
    "unb-2": ("unb-tip-mass/massa2_tps.txt", [3], 0.007, (0.15, 2.4), [14.336], 1.58),
    "unb-3": ("unb-tip-mass/massa3_tps.txt", [3], 0.007, (0.15, 2.4), [19.800], 1.89),
    "usc": (
        "usc-cantilever-lvm/timeseries_data.lvm",
        None, 1.1, (1.3, 11), [6.621, 41.386, 116.87], 0.315,
    ),
    "invh": ("invh-phone/iNVH001.csv", [4], 2.27, (2.5, 5.5), [8.367], 1.24),
    "ecp": ("ecp-3dof/data_impulses.txt", [2, 3, 4], 10.06, (10.1, 12.2), [1.304, 4.344, 6.6], 7.6),
    "wood": ("wood-tower-phone/acc.txt", [2], None, (4.4, 13), [1.266], 5.4),
}  # fmt: skip


def assert_modes(fit, frequencies, damping, tolerances):
    found = [mode.frequency_hz for mode in fit.modes[: len(frequencies)]]
    assert found == pytest.approx(frequencies, rel=tolerances[0])
    assert 100 * fit.modes[0].damping_ratio == pytest.approx(damping, rel=tolerances[1])


def as_constant(fit):
    """With the constant pole that least squares gives for the first mode's backbone.

    The cross-checks are such poles. They weight the middle of a decay more than the energy does.
    """
    curve, (start_s, end_s) = fit.modes[0].backbone, fit.window_s
    time_s = np.linspace(0, end_s - start_s, 4000)
    amplitude = np.exp(np.interp(time_s, curve.time_s, np.log(curve.amplitude), right=-np.inf))
    hertz = np.interp(time_s, curve.time_s, curve.frequency_hz)
    phase = 2 * np.pi * np.cumsum(hertz) * time_s[1]
    seen = amplitude > 0
    decay, omega = (
        np.polyfit(time_s[seen], values[seen], 1, w=amplitude[seen])[0]
        for values in (np.log(amplitude, where=seen, out=np.zeros(len(seen))), phase)
    )
    first = replace(fit.modes[0], frequency_hz=omega / (2 * np.pi), damping_ratio=-decay / omega)
    return replace(fit, modes=(first, *fit.modes[1:]))


@pytest.mark.parametrize("name", RECORDS)
def test_with_no_option_but_the_channels(public_data, name):
    path, channels, release, _, frequencies, damping = RECORDS[name]
    fits = identify(public_data / "decays" / path, channels=channels)
    if name == "invh":
        fits = fits[:1]  # The phone is struck again, at ever shorter intervals.
    assert len(fits) == (4 if name == "ecp" else 1)
    for fit in fits:
        assert_modes(fit, frequencies, damping, (0.015, 0.3))
    if release is not None:
        # The stated times were read from plots.
        assert fits[name == "ecp"].release_s == pytest.approx(release, abs=0.05)


# Over the carts' three cycles a constant pole is no weighted mean of the backbone.
@pytest.mark.parametrize("name", [name for name in RECORDS if name != "ecp"])
def test_with_the_stated_window(public_data, name):
    path, channels, _, window, frequencies, damping = RECORDS[name]
    (fit,) = identify(public_data / "decays" / path, channels=channels, window=window)
    assert_modes(as_constant(fit), frequencies, damping, (0.003, 0.15))


@pytest.mark.parametrize("levels", [(1, 2, 3), (0, 1, 2, 3)], ids=["floors", "with-base"])
def test_the_free_decay_after_a_shake_table_stops(public_data, levels):
    paths = [public_data / f"decays/frame3-xsens/floor{level}.csv" for level in levels]
    *earlier, fit = identify(open_together(paths, channels=["Acc_X"]))
    # The table jolts the frame as it powers up, and runs from 17.5 s to 43.5 s.
    assert all(one.window_s[1] < 17.6 for one in earlier)
    assert fit.release_s == pytest.approx(43.5, abs=0.2)
    assert 43.5 < fit.window_s[0] < 44
    assert fit.window_s[1] > 80
    for frequency in (3.731, 11.164, 16.638):
        assert min(abs(mode.frequency_hz / frequency - 1) for mode in fit.modes) < 0.005
