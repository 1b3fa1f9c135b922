"""Columns that are no sensor, angles, and headings."""

import numpy as np
import pytest
from scipy.io import savemat

from daq.errors import SourceError
from daq.sources import open_record
from tests.daq.formats.samples import LONG, RATE, labels, names, notes, release, rows, table

T, X, Y = LONG, release(), release(gain=0.6, seed=1)
SPECTRUM, HZ = np.abs(np.fft.rfft(X)), np.fft.rfftfreq(1000, 1 / RATE)
EXTRAS = {
    "constant": ("spare", np.zeros(1000)),
    "a copy": ("again", X),
    "a copy of": ("volts", np.round(2.5 + 0.3 * X, 7)),
    "computed from": ("B", release(noise=0)),
    "a computed curve": ("envelope", np.exp(-T)),
    "an uncertainty": ("x_err", 0.01 + 0.02 * np.abs(X)),
    'computed from "x"': ("filtered", np.convolve(X, np.ones(3) / 3, "same")),
    "spectrum": ("Frequency (Hz),Amplitude,Phase", HZ, SPECTRUM, np.angle(np.fft.rfft(X))),
    "A spectrum": ("f,A", HZ, SPECTRUM),
}


@pytest.mark.parametrize("reason", EXTRAS)
def test_what_is_no_sensor_is_left_out_with_one_note(opened, reason):
    heading, *columns = EXTRAS[reason]
    record = opened(table(f"t (s),x,roof,{heading}", T, X, Y, *columns))
    np.testing.assert_array_equal(record.read(), np.c_[X, Y])
    (note,) = record.assumptions
    assert reason in note


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("quiet", release(seed=2, noise=1e-4)),
        ("sigma", Y),
        ("model", release(9.0)),
        ("drive", 1.0 * (T % 1 < 0.5)),
    ],
)
def test_what_may_be_a_sensor_stays(opened, name, values):
    assert names(opened(table(f"t (s),x,{name}", T, X, values))) == ["x", name]


def test_a_spectrum_before_the_history(opened, tmp_path):
    assert names(opened(table("Frequency (Hz),Amplitude,t (s),x", HZ, SPECTRUM, T, X))) == ["x"]
    whole = np.abs(np.fft.fft(X))
    savemat(tmp_path / "a.mat", {"A": whole, "Fs": RATE, "f": np.arange(1000) / 5, "x": X})
    assert names(open_record(tmp_path / "a.mat")) == ["x"]


def test_a_spectrum_below_the_rate_it_was_sampled_at_is_still_a_spectrum(opened):
    with pytest.raises(SourceError, match="spectrum"):
        opened("Sample rate: 200 Hz\n" + table("Frequency (Hz),Level", HZ, np.log10(SPECTRUM)))


def test_dead_channels_never_push_out_a_live_one(tmp_path):
    dead = {"time": T, "values": np.zeros((1000, 3))}
    savemat(tmp_path / "a.mat", {"acc": dead, "theta": {"time": T[:900], "values": X[:900]}})
    assert names(open_record(tmp_path / "a.mat")) == ["theta.values"]


@pytest.mark.parametrize(
    ("heading", "turn", "low"),
    [("angle (deg)", 360, 0), ("a", 2 * np.pi, -np.pi), ("yaw", 360, -180)],
)
def test_angles_are_unwrapped(opened, heading, turn, low):
    swing = low + turn * (0.01 + X / 10)
    record = opened(table(f"t (s),{heading}", T, (swing - low) % turn + low))
    np.testing.assert_allclose(record.read()[:, 0], swing, atol=1e-9)
    assert "unwrapped" in notes(record)


def test_a_fast_signal_of_that_size_is_no_angle(opened):
    values = np.round(3.13 * np.cos(2 * np.pi * 93 * T), 4)
    np.testing.assert_array_equal(opened(table("t (s),a", T, values)).read()[:, 0], values)


BODY = rows("{:.3f},{},{}", T, X, Y)
PLAIN, IN_G = [("a", ""), ("b", "")], [("a", "g"), ("b", "g")]
STAMPS = [f"2025-03-04 10:20:{30 + t:06.3f}" for t in T]
HEADINGS = {
    "after a label": (";Headers, time,a,b\n" + BODY, PLAIN),
    "after any label": ("Kopf,time,a,b\n" + BODY, PLAIN),
    "in a comment": ("# columns: t a b\n" + BODY.replace(",", " "), PLAIN),
    "row labels": ('"time","a","b"\n' + rows('"{}",{:.3f},{},{}', range(1, 1001), T, X, Y), PLAIN),
    "row labels and spaces": (
        '"a" "b" "t"\n' + rows('"{}" {} {} {:.3f}', range(1, 1001), X, Y, T),
        PLAIN,
    ),
    "two brackets": ("t (s),a (left) (g),b [2] [g]\n" + BODY, [("a (left)", "g"), ("b [2]", "g")]),
    "slashes": ("t/s,a/g,w/rad/s\n" + BODY, [("a", "g"), ("w", "rad/s")]),
    "date and time as one": ("stamp a b\n" + rows("{} {} {}", STAMPS, X, Y), PLAIN),
    "serial monitor": (
        "10:20:28.100 -> Starting up\n10:20:29.990 -> a,b\n"
        + rows("10:20:{:06.3f} -> {},{}", 30 + T, X, Y),
        PLAIN,
    ),
    "TOA5": (
        '"TOA5","lab","CR6","1","CR6.Std.10","CPU:a.CR6","1","Fast"\n'
        '"TIMESTAMP","RECORD","a","b"\n'
        '"TS","RN","g",""\n"","","Smp","Smp"\n' + rows('"{}",{},{},{}', STAMPS, range(1000), X, Y),
        [("a", "g"), ("b", "")],
    ),
    "catman, which rounds its time": (
        "HBM_CATMAN_DATAFILE_40\n\nCHANNELS: 3\n\n"
        "a\tb\tTime  1 - default sample rate\ng\tg\ts\n"
        + "T0 =04.03.2025 10:20:30\t" * 3
        + "\n"
        + "dt =5 ms\t" * 3
        + "\n"
        + "No filter\tNo filter\t-\n" * 30
        + "\n"
        + rows("{:.6f}\t{:.6f}\t{:.2f}\t", X, Y, T).replace(".", ","),
        IN_G,
    ),
    "PULSE": (
        "Header Size:\t 79\t \nX-Axis unit:\ts\t \n"
        "Signal:\ta\t \nSignalUnit:\tg\t \nTime:\t \t10:20:30:041\n"
        + rows("{}\t  {:.10e}\t  {:e}", range(1, 1001), T, X)
        + "TagsBegin:\t \t \n",
        IN_G[:1],
    ),
}


@pytest.mark.parametrize("layout", HEADINGS)
def test_headings(opened, layout):
    text, expected = HEADINGS[layout]
    record = opened(text)
    assert (labels(record), record.warnings) == (expected, ())
    assert record.rate_hz == pytest.approx(RATE)
    np.testing.assert_array_equal(record.read(), np.c_[X, Y][:, : len(expected)])
