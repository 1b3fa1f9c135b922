"""A record written in any dialect reads back as the same record."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from daq.formats import decoding
from daq.formats import rows as row_reader
from tests.daq.formats.samples import PLAIN, RATE, TIME, VALUES, labels, notes, rows

NAMES = ["roof", "Floor 2", "Beschleunigung ü", "CH4", "tip"]
UNITS = ["g", "m/s²", "mm", "V", "m/s^2"]
TITLES = [
    ["Shake test 12, run 3", ""],
    ["# logger v1.2", "# 2024-03-05 10:00:00", "# gain: 2.5", ""],
    ["Operator{s}A. N.", "Record Length{s}1400", "Vertical Scale{s}0.5"],
    ["Frame B"],
    [],
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
DATES = ["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f", "%m/%d/%Y %I:%M:%S.%f %p", "%H:%M:%S.%f"]


def pick(rng, options):
    return options[rng.integers(len(options))]


def time_cells(rng, time, separator):
    """(heading, unit, cells), or None for a file with no time."""
    kind = pick(rng, ["s", "ms", "µs", "date", "epoch", "absent"])
    if kind == "absent":
        return None
    if kind == "date":
        start = datetime(2024, 2, 1, 23, 59, 59, 250000)  # the record runs over midnight
        pattern = pick(rng, DATES[::3] if separator == " " else DATES)
        return "Timestamp", "", [(start + timedelta(seconds=t)).strftime(pattern) for t in time]
    if kind == "epoch":
        return "timestamp", "", [f"{1.7e9 + t:.6f}" for t in time]
    scale, digits = {"s": (1, 6), "ms": (1e3, 3), "µs": (1e6, 0)}[kind]
    start = pick(rng, [0, -0.25, 81.5])
    name = pick(rng, ["time", "Zeit", "T"])
    return name, kind, [f"{(start + t) * scale:.{digits}f}" for t in time]


def random_file(rng):
    rate = pick(rng, [50.0, 128.0, 1000.0, 1651.6, 2048.0])
    count, width = rng.integers(80, 300), rng.integers(1, 6)
    separator = pick(rng, [",", ";", "\t", " "])
    mark = "." if separator == "," else pick(rng, ".,")
    number = pick(rng, ["{:.4f}", "{:+.6e}", "{!r}", "{:.6G}"])
    values = rng.normal(size=(count, width)) * 10.0 ** rng.integers(-2, 3)
    columns = [
        (NAMES[at].replace(" ", "_" if separator == " " else " "), UNITS[at], cells)
        for at, cells in enumerate([number.format(v) for v in own] for own in values.T.tolist())
    ]
    expected = np.array([list(map(float, cells)) for *_, cells in columns]).T
    headings = [(name, unit) for name, unit, _ in columns]
    clock = time_cells(rng, np.arange(count) / rate, separator)
    if clock:
        columns.insert(rng.integers(width + 1), clock)
    table = [
        [cell if ":" in cell else cell.replace(".", mark) for cell in row]
        for row in zip(*(cells for *_, cells in columns), strict=True)
    ]
    form = pick(rng, ["{} ({})", "{} [{}]", "row"])
    if form == "row":
        table[:0] = [[c[0] for c in columns], [f"({c[1] or '-'})" for c in columns]]
    else:
        table.insert(0, [form.format(n, unit) if unit else n for n, unit, _ in columns])
    if rng.random() < 0.2:
        table = [[f'"{cell}"' for cell in row] for row in table]
    joint = separator + " " * pick(rng, [0, 0, 1, 3])
    trailing = separator * pick(rng, [0, 0, 1])
    lines = [joint.join(row) + trailing for row in table]
    for _ in range(pick(rng, [0, 0, 3])):
        lines.insert(rng.integers(3, count), pick(rng, ["", "  ", separator * 2]))
    lines[:0] = [title.format(s=separator) for title in pick(rng, TITLES)]
    end = pick(rng, ["\n", "\r\n", "\r"])
    text = end.join(lines) + end * pick(rng, [1, 1, 3])
    return text.encode(pick(rng, ENCODINGS)), rate, clock is not None, headings, expected


@pytest.mark.parametrize("seed", range(150))
def test_a_random_dialect_reads_back_the_same(opened, monkeypatch, seed):
    content, rate, timed, headings, expected = random_file(np.random.default_rng(seed))
    if seed % 2:
        monkeypatch.setattr(row_reader, "ARROW_BYTES", 0)
    record = opened(content, rate=None if timed else rate)
    assert labels(record) == headings
    assert record.rate_hz == pytest.approx(rate, rel=1e-6 * rate / len(expected))  # 1 µs stamps
    assert len(record.segments) == 1
    assert record.complete
    np.testing.assert_array_equal(record.read(), expected)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, end, encoding):
    text = "t (µs),a\n1,2\n\n3,4"
    path = tmp_path / "test.csv"
    path.write_bytes(text.replace("\n", end).encode(encoding))
    for size in range(4, 12):
        monkeypatch.setattr(decoding, "BLOCK_BYTES", size)
        with path.open("rb") as stream:
            assert b"".join(decoding.line_blocks(stream)).decode() == text


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("-", "−"),
        PLAIN.replace("(", "（").replace(")", "）"),
        PLAIN.rstrip(),
        PLAIN + "\0" * 300,
        f"```csv\n{PLAIN}```\n",
        "sep=,\n" + PLAIN,
        "400,3\n" + PLAIN,
        "# time (s), a (g), b (mm)\n" + rows("{:.3f} {:.5f} {:.5f}"),
        "time (s)  a (g)  b (mm)\n--------  -----  ------\n" + rows("{:8.3f} {:9.5f} {:9.5f}"),
        "time / s;a in g;b, mm\n" + rows("{:.3f};{:.5f};{:.5f}"),
        "time,a,b\n" + rows("{:.3f} s,{:.5f} g,{:.5f}mm"),
        rows("time: {:.3f} s, a: {:.5f} g, b={:.5f} mm"),
        "time (s)\ta (g)\tb (mm)\n"
        + rows("{:.3f}\t{}\t{}", TIME, *np.char.replace(VALUES.T.astype(str), ".", ",")),
    ],
    ids=range(13),
)
def test_spellings_of_one_table(opened, text):
    record = opened(text)
    assert (record.rate_hz, labels(record)) == (RATE, [("a", "g"), ("b", "mm")])
    np.testing.assert_array_equal(record.read(), VALUES)


@pytest.mark.parametrize(
    ("thousands", "mark"), [(",", "."), (".", ","), ("\u00a0", ","), ("'", ".")]
)
def test_thousands_separators(opened, thousands, mark):
    values = np.round(VALUES[:, 0] * 3000, 2)
    cells = [f"{v:,.2f}".translate({ord(","): thousands, ord("."): mark}) for v in values]
    record = opened("t (ms);x\n" + rows("{:.0f};{}", TIME * 1e3, cells))
    np.testing.assert_array_equal(record.read()[:, 0], values)


def test_a_comma_that_could_be_either_is_stated(opened):
    record = opened("x;y\n" + "1,250;2,500\n3,125;1,750\n" * 20, rate=10)
    assert record.read(0, 1).tolist() == [[1.25, 2.5]]
    assert '"1,250" are read as 1.25' in notes(record)


def test_one_column_of_decimal_commas_is_not_two_of_whole_numbers(opened):
    record = opened(rows("{:.5f}", VALUES[:, 0]).replace(".", ","), rate=RATE)
    np.testing.assert_array_equal(record.read(), VALUES[:, :1])
    counts = np.round(512 + 100 * VALUES).astype(int)
    np.testing.assert_array_equal(opened(rows("{},{}", *counts.T), rate=RATE).read(), counts)


def test_numbers_as_headings_are_not_a_sample(opened):
    record = opened("0,1\n" + rows("{},{}", *VALUES.T), rate=RATE)
    np.testing.assert_array_equal(record.read(), VALUES)


def test_repeated_names_take_the_group_above_them(opened):
    record = opened(",roof,base\ntime,x,x\n" + rows("{:.3f},{},{}"))
    assert [channel.name for channel in record.channels] == ["roof.x", "base.x"]


def test_names_in_a_code_page_are_said_to_be_guessed(opened):
    record = opened(PLAIN.replace("a (", "ускорение (").encode("cp1251"))
    np.testing.assert_array_equal(record.read(), VALUES)
    assert "Windows-1252" in notes(record)
