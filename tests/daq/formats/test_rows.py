"""Rows that are not one sample each."""

import numpy as np
import pytest

from daq.sources import open_record
from tests.daq.formats.samples import (
    LONG,
    RATE,
    decay,
    labels,
    names,
    notes,
    release,
    rows,
    spans,
    table,
)

T, X, Y = LONG, release(), release(gain=0.6, seed=1)
TWICE, TURNS = np.repeat(T, 2), np.c_[X, Y].ravel()
IN_BURSTS = np.arange(2000).reshape(-1, 20, 2).transpose(0, 2, 1).ravel()
BLANK = [""] * 1000


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (table("t,sensor,acc", TWICE, ["A", "B"] * 1000, TURNS), ["A.acc", "B.acc"]),
        (table("t,axis,value", TWICE, ["x", "y"] * 1000, TURNS), ["x", "y"]),
        (table("id,t,acc", [1, 2] * 1000, TWICE, TURNS), ["id 1.acc", "id 2.acc"]),
        (table("", ["ACC", "GYR"] * 1000, TWICE, TURNS), ["ACC", "GYR"]),
        (
            table(
                "t,device,acc",
                TWICE[IN_BURSTS],
                np.tile(["A", "B"], 1000)[IN_BURSTS],
                TURNS[IN_BURSTS],
            ),
            ["A.acc", "B.acc"],
        ),
        (
            table("sensor,t,acc", np.repeat(["A", "B"], 1000), np.r_[T, T], np.r_[X, Y]),
            ["A.acc", "B.acc"],
        ),
        (table("t,a,b", TWICE, np.c_[X, BLANK].ravel(), np.c_[BLANK, Y].ravel()), ["a", "b"]),
    ],
    ids=["words", "axes", "numbers", "no heading", "bursts", "one after the other", "empty cells"],
)
def test_sensors_that_take_turns(opened, text, expected):
    record = opened(text)
    assert (names(record), record.rate_hz, record.run) == (expected, RATE, "")
    np.testing.assert_array_equal(record.read(), np.c_[X, Y])


@pytest.mark.parametrize(
    "column",
    [
        np.where(X > 0, "up", "down"),
        np.where(T < 0.5, "held", "free"),
        np.arange(1000) % 4,
        (T > 2).astype(int),
    ],
    ids=["direction", "state", "counter", "marker"],
)
def test_other_recurring_values_split_nothing(opened, column):
    record = opened(table("t,x,note", T, X, column), channels=["x"])
    np.testing.assert_array_equal(record.read()[:, 0], X)


def test_event_rows_are_no_gaps(opened):
    lines = rows("{:.3f},{},", T, X).splitlines(True)
    for at in range(950, 100, -50):
        lines.insert(at + 1, f"{T[at] + 0.002:.3f},,0.013\n")
    record = opened("t (s),x,gate (s)\n" + "".join(lines))
    assert (names(record), spans(record)) == (["x"], [(0, 1000, 0)])


def test_a_slower_sensor_in_every_fifth_row(opened):
    text = table("t (s),x,y", T, X, np.where(np.arange(1000) % 5, "", Y.astype(str)))
    assert (opened(text).rate_hz, opened(text, channels=["y"]).rate_hz) == (200, 40)


@pytest.mark.parametrize("polls", [1.25, 3, 4.3])
def test_held_values_are_not_samples(opened, polls):
    polled = np.arange(round(1000 * polls)) / (RATE * polls)
    text = table("t (s),x", polled, X[(polled * RATE + 1e-6).astype(int)])
    record = opened(text)
    assert record.rate_hz == pytest.approx(RATE, rel=1e-3)
    assert opened(text, rate=RATE * polls).samples == len(polled)
    assert any(np.array_equal(record.read()[:990, 0], X[at : at + 990]) for at in (0, 1))


def test_a_phone_that_writes_a_row_whenever_any_sensor_is_updated(opened):
    times = np.round(np.c_[T, T + 0.002].ravel(), 3)
    first, second = np.repeat(decay(T), 2), np.r_[0, np.repeat(decay(T + 0.002, 3.0), 2)[:-1]]
    record = opened(table("t (s),ax,wx,speed", times, first, second, times // 2))
    assert (names(record), record.rate_hz) == (["ax", "wx", "speed"], RATE)
    times = record.clock_start_s + np.arange(record.samples) / RATE
    np.testing.assert_allclose(record.read()[:, :2].T, [decay(times), decay(times, 3.0)], atol=1e-4)


@pytest.mark.parametrize(
    "values", [np.round(X * 12), np.clip(X, -0.2, 0.2)], ids=["coarse", "clipped"]
)
def test_equal_samples_are_not_held_values(opened, values):
    np.testing.assert_array_equal(opened(table("t (s),x", T, values)).read()[:, 0], values)


COUNTS = np.round(X * 1e4)[:997]


def across(values, width, style):
    cells = [format(value, style) for value in values]
    return "".join("".join(cells[at : at + width]) + "\n" for at in range(0, len(cells), width))


@pytest.mark.parametrize(
    ("header", "expected", "gain"),
    [
        (
            "Origin Time       2025/03/04\nSampling Freq(Hz) 200Hz\nDir.  N-S\n"
            "Scale Factor      2000(gal)/8000\nMemo.\n",
            ("N-S", "gal"),
            0.25,
        ),
        (
            "TIMESERIES A_B, 997 samples, 200 sps, 2025-03-04T10:20:30.000000, "
            "SLIST, INTEGER, Counts\n",
            ("A_B", "counts"),
            1,
        ),
        ("A test\nNPTS= 997, DT= .0050 SEC\n", ("acceleration", ""), 1),
    ],
    ids=["K-NET", "SLIST", "NPTS"],
)
def test_samples_across_the_page(opened, header, expected, gain):
    record = opened(header + across(COUNTS, 8, "9.0f"), name="a.txt")
    assert (labels(record), record.rate_hz, record.complete) == ([expected], RATE, True)
    np.testing.assert_array_equal(record.read()[:, 0], COUNTS * gain)


def test_samples_across_the_page_are_known_by_their_smoothness(opened):
    record = opened(across(X, 5, "12.6f"), rate=RATE)
    np.testing.assert_array_equal(record.read()[:, 0], X)
    assert "5 successive samples" in notes(record)
    packets = opened(table("t (ms),s1,s2,s3,s4", np.arange(250) * 20, *X.reshape(-1, 4).T))
    assert (packets.rate_hz, packets.samples) == (RATE, 1000)


def test_a_count_of_points_above_a_plain_table(opened):
    record = opened("NPTS= 1000, DT= .0050 SEC\n" + rows("{:.3f} {}", T, X))
    np.testing.assert_array_equal(record.read()[:, 0], X)


def test_a_held_sensor_beside_a_fresh_one_is_interpolated_but_a_drive_is_not(opened):
    drive = np.repeat(np.random.default_rng(0).normal(size=250), 4)
    record = opened(table("t (s),a,b,u", T, X, np.repeat(decay(T[::4], 3.0), 4), drive))
    count = record.samples
    np.testing.assert_array_equal(record.read()[:, [0, 2]], np.c_[X, drive][:count])
    np.testing.assert_allclose(record.read()[:, 1], decay(T[:count], 3.0), atol=1e-3)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("type", np.where(X > 0, "pos", "neg")),
        ("led", ["on", "off"] * 500),
        ("test", 1 * (T > 0.5)),
    ],
)
def test_a_suggestive_column_alone_splits_nothing(opened, name, column):
    np.testing.assert_array_equal(opened(table(f"t,x,{name}", T, X, column)).read(), X[:, None])


@pytest.mark.parametrize("form", ["({}, {}, {})", "[{}, {}, {}]", "[{} {} {}],"])
def test_rows_that_were_printed_as_tuples_keep_their_first_and_last_cells(tmp_path, form):
    path = tmp_path / "printed.txt"
    path.write_text("\n".join(form.format(*row) for row in np.c_[T, X, Y].round(5)) + "\n")
    record = open_record(path)
    assert record.rate_hz == pytest.approx(RATE)
    assert record.read() == pytest.approx(np.c_[X, Y], abs=1e-5)
