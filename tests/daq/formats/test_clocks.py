"""Ways to write time and rate; and a warning wherever one is a guess that could well be wrong."""

import numpy as np
import pytest
from scipy.io import savemat

from daq.importing import import_files
from daq.sources import open_record
from tests.daq.formats.samples import LONG, RATE, names, release, rows, spans, table

T, X = LONG, release()
MS = 58_000 + 5 * np.arange(1000)
MINUTE, SECOND, MILLI = MS // 60_000, MS // 1000 % 60, MS % 1000
CLOCKS = {
    "unpadded": "time,x\n" + rows("10:{}:{}.{},{}", MINUTE, SECOND, MILLI, X),
    "trimmed": table(
        "time,x",
        [
            f"10:{m:02}:{s:02}.{f:03}".rstrip("0").rstrip(".")
            for m, s, f in zip(MINUTE, SECOND, MILLI, strict=True)
        ],
        X,
    ),
    "Timedelta": "time,x\n" + rows("0 days 00:{:02}:{:02}.{:03}000,{}", MINUTE, SECOND, MILLI, X),
    "seconds, then minutes": table(
        "time,x", [f"{t:.3f}" if t < 60 else f"1:{t - 60:06.3f}" for t in 58 + T], X
    ),
    "late minutes": table(
        "time,x", [f"{t:.3f}" if t < 60 else f"1:{t - 60:06.3f}" for t in 55.1 + T], X
    ),
    "hours": table("time (h),x", T / 3600, X),
    "datenum": "time,x\n" + rows("{:.12f},{}", 739680.43 + T / 86400, X),
    "four columns": table(
        "year,hour,min,sec,ms,x", [2025] * 1000, [10] * 1000, MINUTE, SECOND, MILLI, X
    ),
    "three columns": table("h,m,s,x", [10] * 1000, MINUTE, SECOND + MILLI / 1000, X),
    "unnamed columns": table("", [10] * 1000, MINUTE, SECOND, MILLI, X),
    "seconds and nanoseconds": table("secs,nsecs,x", 1_700_000_000 + MS // 1000, MILLI * 10**6, X),
    "time of day and milliseconds": "time,ms,x\n"
    + rows("10:{:02}:{:02},{},{}", MINUTE, SECOND, MILLI, X),
    "padded with zeros": table("time,x", np.r_[T, np.zeros(300)], np.r_[X, np.zeros(300)]),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_clocks(opened, clock):
    record = opened(CLOCKS[clock])
    assert record.rate_hz == pytest.approx(RATE, rel=1e-5)
    assert (spans(record), record.warnings) == ([(0, 1000, 0)], ())
    np.testing.assert_array_equal(record.read(), X[:, None])


@pytest.mark.parametrize(
    ("step", "count", "name", "rate", "other"),
    [
        (0.5, 1000, "x", 2, "2000 Hz"),
        (21, 300, "x", 1000 / 21, "0.04762 Hz"),
        (21.3, 300, "x", 1 / 21.3, "46.95 Hz"),
        (1, 1000, "x", 1000, "count the rows"),
        (200, 300, "x", 5, "5000 Hz"),
        (0.005, 1000, "x", 200, None),
        (0.2, 500, "x", 5, None),
        (10, 1000, "x", 100, None),
        (10, 300, "ax", 100, None),
        (5000, 300, "x", 200, None),
    ],
)
def test_a_unit_of_time_that_is_not_given(opened, step, count, name, rate, other):
    text = table(f"t,{name}", np.round(np.arange(count) * step, 3), X[:count])
    record = opened(text)
    assert record.rate_hz == pytest.approx(rate)
    assert [other in text and "`rate`" in text for text in record.warnings] == [True] * bool(other)
    assert opened(text, rate=rate).warnings == ()


@pytest.mark.parametrize(
    ("line", "mark", "rate", "doubtful"),
    [
        ("Sample rate: 2,000 Hz", ".", 2000, False),
        ("Abtastrate: 2.000 Hz", ",", 2000, False),
        ("Sample rate: 100.000 Hz", ".", 100, False),
        ("Sample rate: 2.000 kHz", ".", 2000, False),
        ("Sample rate: 12 800 Hz", ".", 12800, False),
        ("Sample rate: 1,024.5 Hz", ".", 1024.5, False),
        ('"Sample rate","2,000"', ".", 2000, False),
        ("Sample rate: 2.000 Hz", ".", 2, True),
        ("gain, sample_rate, seconds\n45, 1000, 5", ".", 1000, False),
        ("Delta_X 0.000039", ".", 25600, False),
        ("Delta_X 0.000020", ".", 50000, True),
        ("Delta_X 0.000100", ".", 10000, False),
    ],
)
def test_a_stated_rate(opened, line, mark, rate, doubtful):
    record = opened(f"{line}\nx\n" + rows("{:.6f}", X).replace(".", mark))
    assert (record.rate_hz, bool(record.warnings), names(record)) == (rate, doubtful, ["x"])


def test_a_header_that_contradicts_the_stamps(opened):
    (warning,) = opened("Sample rate: 100 Hz\n" + table("t (s),x", T, X)).warnings
    assert "200 Hz" in warning
    assert "100 Hz" in warning


@pytest.mark.parametrize(
    ("scalars", "doubtful"),
    [
        ({"Ts": 5, "fs": 200}, False),
        ({"dt": 0.01, "fs": 200}, True),
        ({"TrueRate": 200}, True),
        ({"TrueRate": 200, "duration": 5}, False),
    ],
)
def test_rates_among_variables(tmp_path, scalars, doubtful):
    savemat(tmp_path / "a.mat", {"x": X, **scalars})
    record = open_record(tmp_path / "a.mat")
    assert (record.rate_hz, bool(record.warnings)) == (RATE, doubtful)


@pytest.mark.parametrize("columns", ["One", "No"])
def test_labviews_default_step(opened, columns):
    header = f"LabVIEW Measurement\t\nX_Columns\t{columns}\nDelta_X\t1.000000\nX_Value\tx\n"
    text = header + rows("{}\t{}", range(1000) if columns == "One" else [""] * 1000, X)
    assert "LabVIEW" in opened(text).warnings[0]
    assert opened(text, rate=RATE).warnings == ()


def test_a_warning_is_stored_with_the_record(tmp_path):
    (tmp_path / "a.csv").write_text(table("t,x", np.arange(1000) / 2, X))
    record = import_files(tmp_path / "a.csv", tmp_path / "a.zarr")
    assert record.warnings == open_record(tmp_path / "a.csv").warnings != ()
    assert open_record(record, rate=2).warnings == ()
