"""Damage is refused with its cause, or left out as a stated gap; it never becomes a number."""

import gzip
import io
import re
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from daq.errors import SourceError
from daq.formats import rows as row_reader
from daq.formats.registry import SUFFIXES
from tests.daq.formats.samples import PLAIN, RATE, TIME, VALUES, notes, rows, spans


def with_line(number, line, text=PLAIN):
    lines = text.splitlines()
    lines[number - 1] = line
    return "\n".join(lines) + "\n"


@pytest.fixture(params=["by line", "by Arrow"])
def either_parser(request, monkeypatch):
    if request.param == "by Arrow":
        monkeypatch.setattr(row_reader, "ARROW_BYTES", 0)


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize(
    "cell",
    ["NaN", "inf", "", "n/a", "#DIV/0!", "about 0.5", "1_0", "0.5-", "0x1F", "9.9E+37", "0.1.2"],
)
def test_a_cell_that_is_no_number_is_a_stated_gap(opened, cell):
    text = with_line(102, f"0.500,{cell},{VALUES[100, 1]}")
    record = opened(text)
    assert spans(record) == [(0, 100, 0), (100, 399, 0.505)]
    np.testing.assert_array_equal(record.read(), np.delete(VALUES, 100, axis=0))
    assert f"line 102 has {cell and chr(34) + cell}" in notes(record)
    assert opened(text, channels=["b"]).samples == 400


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize("line", ["0.500,0.1", "0.500,0.1,0.20.505,0.3,0.4", "ERROR 5", ",0.1,0.2"])
def test_a_garbled_row_is_a_stated_gap(opened, line):
    record = opened(with_line(102, line))
    assert spans(record) == [(0, 100, 0), (100, 399, 0.505)]
    assert "line 102" in notes(record)


@pytest.mark.parametrize(
    "line", ["NaN,0.9,2.3", "0.000,oops,2.3", "0.000,,2.3", "#N/A,0.9,2.3", "ca 0,0,12"]
)
def test_a_damaged_first_row_is_not_taken_for_the_names(opened, line):
    record = opened(with_line(2, line))
    assert [channel.name for channel in record.channels] == ["a", "b"]
    np.testing.assert_array_equal(record.read(), VALUES[1:])
    assert "line 2" in notes(record)


def test_a_message_between_rows_is_a_gap_only_if_no_clock_vouches_for_them(opened):
    lines = PLAIN.splitlines(keepends=True)
    lines.insert(200, "buffer flushed\n")
    assert spans(opened("".join(lines))) == [(0, 400, 0)]
    untimed = "".join(line.partition(",")[2] or line for line in lines)
    assert len(opened(untimed, rate=RATE).segments) == 2


@pytest.mark.parametrize("lost", range(2, 20))
def test_a_cut_off_last_line_is_dropped(opened, lost):
    record = opened(PLAIN[:-lost])
    np.testing.assert_array_equal(record.read(), VALUES[:-1])
    assert not record.complete
    assert "cut off" in notes(record)


def test_a_riddled_column_is_left_out_or_refused(opened):
    text = "t,a,b\n" + rows("{:.3f},{},{}", TIME, VALUES[:, 0], ["1.5", "", "2.5", "1.0"] * 100)
    assert opened(text).read().shape == (400, 1)
    with pytest.raises(SourceError, match="line 3 has an empty cell"):
        opened(text, channels=["b"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("time,a\n", "no rows of numbers"),
        ("time,a\n0,1\n", "fewer than two"),
        ("Dear all,\nthe test on 3 May went well.\n", "no table of numbers"),
        (np.random.default_rng(0).bytes(5000), "binary file of an unknown kind"),
        (rows("{},{}", *VALUES.T), "`rate`"),
        (rows("{:.3f}", TIME), "no column of samples"),
        ("time (s),a\n" + rows("{:.3f},{}", TIME[::-1], VALUES[:, 0]), '"time" does not'),
        ("time (s),a\n" + rows("{:.3f},NaN", TIME), 'line 2 has "NaN"'),
        (re.sub(r"-([\d.]+)", r"(\1)", PLAIN), r'has "\(0'),
        ("Frequency (Hz),a\n" + rows("{},{}", TIME, VALUES[:, 0]), "spectrum"),
        (rows("{:.3f},{:.5f},{:.5f}").replace(".", ","), "semicolons"),
        (rows(",".join(["{}"] * 400), *VALUES), "one row for each sample"),
        (",".join(["1.5"] * 5000) + "\n", "limit is 4,096"),
        ("1.5," * 300_000, "limit of 1 MiB"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_a_refusal_names_the_file_and_the_cause(opened, content, cause):
    with pytest.raises(SourceError, match=cause) as refusal:
        opened(content)
    assert "test.csv" in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [(["roof"], '"roof" is not in it.*2 "a", 3 "b"'), ([1], "its time"), ([2, "a"], "twice")],
)
def test_wrong_channels(opened, keys, cause):
    with pytest.raises(SourceError, match=cause):
        opened(PLAIN, channels=keys)


@pytest.mark.parametrize("suffix", sorted(SUFFIXES))
def test_noise_under_any_name_is_refused(opened, suffix):
    with pytest.raises(SourceError):
        opened(np.random.default_rng(1).bytes(3000), name=f"test{suffix}")


@pytest.mark.parametrize("suffix", [".gz", ".zip", ".npz", ".mat"])
def test_the_limit_on_unpacked_size(opened, monkeypatch, suffix):
    packed = io.BytesIO()
    if suffix == ".gz":
        packed.write(gzip.compress(PLAIN.encode()))
    elif suffix == ".zip":
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("Raw Data.csv", PLAIN)
    elif suffix == ".npz":
        np.savez_compressed(packed, x=VALUES)
    else:
        savemat(packed, {"x": VALUES}, do_compression=True)
    options = {"name": f"test{suffix}", "rate": RATE}
    np.testing.assert_array_equal(opened(packed.getvalue(), **options).read(), VALUES)
    monkeypatch.setattr("daq.formats.table.MAX_UNPACKED_BYTES", 5000)
    with pytest.raises(SourceError, match="unpacks to more"):
        opened(packed.getvalue(), **options)


@pytest.mark.parametrize("seed", range(60))
def test_random_damage_gives_a_record_or_a_plain_refusal(opened, seed):
    rng = np.random.default_rng(seed)
    content = bytearray(PLAIN.encode()[: rng.choice([30, 60, 200, 2000, 9000])])
    for _ in range(rng.integers(1, 30)):
        at = rng.integers(len(content) + 1)
        content[at : at + rng.integers(3)] = bytes([rng.choice(list(b'09.,;\n"e-: x\xff'))])
    try:
        record = opened(bytes(content))
    except SourceError as refusal:
        assert refusal.__cause__ is None  # noqa: PT017 (a reader foresaw it; nothing crashed)
    else:
        assert np.isfinite(record.read()).all()
        assert np.all(np.diff([segment.time_s for segment in record.segments]) > 0)
