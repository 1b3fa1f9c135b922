"""Oscilloscopes' files, MATLAB's objects, workbooks, Parquet, mended files and refused ones."""

import importlib
import io
import struct
import sys
import warnings
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

from daq.errors import SourceError
from daq.export.files import export_record
from daq.export.universal import respelt_names
from daq.sources import open_record
from tests.daq.formats.samples import PLAIN, RATE, TIME, VALUES, labels, names, rows

A, B = VALUES.T.copy()


def assert_holds(record, expected, values=VALUES, atol=1e-12):
    assert (record.rate_hz, labels(record)) == (pytest.approx(RATE, rel=1e-9), expected)
    np.testing.assert_allclose(record.read(), values, atol=atol)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # mat-io uses options that pandas deprecates
        return function(*arguments, **options)


def matio():
    return quietly(importlib.import_module, "matio")


def save_to_mat(*arguments, **options):
    quietly(matio().save_to_mat, *arguments, **options)


def test_a_keysight_bin_file(opened):
    traces = b""
    for number, values in enumerate((A, B), 1):
        traces += struct.pack(
            "<5if3d2i16s16s24s16sdI", 140, 1, 1, 400, 1, 2.0, -1.0, 1 / RATE, -1.0, 2, 1,
            b"", b"", b"DSO-X 1102G:CN0", b"%d" % number, 0.0, 0,
        )  # fmt: skip
        traces += struct.pack("<ihhi", 12, 1, 4, 1600) + values.astype("<f4").tobytes()
    content = b"AG10" + struct.pack("<2i", 12 + len(traces), 2) + traces
    assert_holds(opened(content, name="scope_0.bin"), [("CH1", "V"), ("CH2", "V")], atol=1e-6)


def test_a_tektronix_isf_file(opened):
    counts = (256 * np.round(A * 100)).astype(">i2")  # eight bits, in the upper byte
    header = (
        ':WFMPRE:BYT_NR 2;BIT_NR 16;ENCDG BIN;BN_FMT RI;BYT_OR MSB;NR_PT 400;WFID "Ch1";PT_FMT Y;'
        'XINCR 5.0E-3;PT_OFF 0;XZERO 0.0;XUNIT "s";YMULT 3.90625E-5;'
        'YZERO 0.0;YOFF 0.0;YUNIT "V";:CURVE #3800'
    )
    assert_holds(
        opened(header.encode() + counts.tobytes(), name="a.isf"), [("CH1", "V")], A[:, None], 6e-3
    )


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("kind", ["table", "timetable", "duration"])
def test_matlab_objects(tmp_path, version, kind):
    elapsed = np.arange(400) * np.timedelta64(5, "ms")
    variables = {
        "table": {"T": pd.DataFrame({"t": TIME, "a": A, "b": B})},
        "timetable": {"T": pd.DataFrame({"a": A, "b": B}, pd.TimedeltaIndex(elapsed, name="Time"))},
        "duration": {"t": elapsed[:, None], "a": A[:, None], "b": B[:, None]},
    }
    save_to_mat(str(tmp_path / "a.mat"), variables[kind], version=version)
    assert_holds(open_record(tmp_path / "a.mat"), [("a", ""), ("b", "")])


@pytest.mark.parametrize("even", [True, False])
def test_a_matlab_time_series(tmp_path, even):
    timing = {"Start_": 0.0, "Increment_": 1 / RATE, "Length": 400.0}
    timing = {key: np.array([[value]]) for key, value in timing.items()}
    about = matio().utils.MatlabOpaque(timing, "tsdata.timemetadata")
    series = {
        "Data_": VALUES,
        "Time_": np.empty((0, 0)) if even else TIME[:, None],
        "TimeInfo": about,
    }
    save_to_mat(str(tmp_path / "a.mat"), {"y": matio().utils.MatlabOpaque(series, "timeseries")})
    assert_holds(open_record(tmp_path / "a.mat"), [("y.values.1", ""), ("y.values.2", "")])


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    save_to_mat(str(tmp_path / "a.mat"), {"T": pd.DataFrame({"t": TIME, "a": A})}, version="v7")
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(SourceError, match=r"pullback\[matlab\]"):
        open_record(tmp_path / "a.mat")


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
def test_arrow_files(tmp_path, suffix):
    stamps = pd.Timestamp("2025-03-04", tz="UTC") + pd.to_timedelta(np.arange(400) * 5, "ms")
    frame = pd.DataFrame({"when": stamps, "a (g)": A, "b": B, "note": "ok"})
    getattr(frame, f"to_{suffix}")(tmp_path / f"a.{suffix}")
    assert_holds(open_record(tmp_path / f"a.{suffix}"), [("a", "g"), ("b", "")])


def test_an_open_document_spreadsheet(tmp_path):
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    word = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    body = rows(f"<table:table-row>{word * 3}</table:table-row>", ["t (s)"], ["a"], ["b"])
    body += rows(f"<table:table-row>{number * 3}</table:table-row>").replace("\n", "")
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="S">{body}'
            "</table:table></office:spreadsheet>",
        )
    assert_holds(open_record(tmp_path / "a.ods"), [("a", ""), ("b", "")])


@pytest.mark.parametrize("suffix", [".lvm", ".xls", ".mat", ".bin"])
def test_text_under_another_suffix(opened, suffix):
    assert_holds(opened(PLAIN, name=f"a{suffix}"), [("a", "g"), ("b", "mm")])


@pytest.mark.parametrize(
    ("whole", "samples"), [(36, 0), (0, 0), (2**32 - 1, 2**32 - 1), (236, 200)]
)
def test_a_wav_file_that_was_never_closed(opened, whole, samples):
    wavfile.write(stream := io.BytesIO(), 200, np.round(A * 2**14).astype(np.int16))
    content = bytearray(stream.getvalue())
    content[4:8], content[40:44] = struct.pack("<I", whole), struct.pack("<I", samples)
    record = opened(bytes(content), name="a.wav")
    assert not record.complete
    assert_holds(record, [("channel 1", "")], A[:, None] / 2, 1e-4)


def test_universal_files_as_fortran_and_windows_write_them(opened, tmp_path):
    record = opened(PLAIN.replace("a (g)", "Träger (g)"))
    export_record(record, tmp_path / "a.uff")
    assert names(open_record(tmp_path / "a.uff")) == ["Trager", "b"]
    assert '"Träger" as "Trager"' in respelt_names(record)[0]
    text = (
        (tmp_path / "a.uff")
        .read_text()
        .replace("Trager", "Träger")
        .replace("E-0", "D-0")
        .replace("E+0", "D+0")
    )
    assert_holds(
        opened(b"\n" + text.encode("cp1252"), name="a.txt"), [("Träger", "g"), ("b", "mm")]
    )


def test_hdf5_scale_factors(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"] = np.round((A - 0.5) * 1e4).astype(np.int16)
        file["a"].attrs.update({"fs": RATE, "scale_factor": [1e-4], "add_offset": 0.5})
    assert_holds(open_record(tmp_path / "a.h5"), [("a", "")], A[:, None], 6e-5)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.dxd", VALUES.tobytes(), "Dewesoft.*Export"),
        ("a.dat", b"|CF,2,1,1;|CK,1,3,1,1;" + VALUES.tobytes(), "imc"),
        ("a.csv", b"\x89PNG\r\n\x1a\n" + VALUES.tobytes(), "picture"),
        ("a.dat", np.round(A * 20).astype("<i2").tobytes(), "binary"),
        ("a.dat", np.round(150 + A * 20).astype("u1").tobytes(), "binary"),
        ("a.bin", VALUES.astype("f4").tobytes(), "binary"),
        ("a.dat", b"Rate 200\n" * 600 + VALUES.tobytes(), "binary"),
        ("a.txt", ('{"x": ' + str(list(range(9000))) + "}").encode(), "JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_other_file_is_named(opened, name, content, cause):
    with pytest.raises(SourceError, match=cause):
        opened(content, name=name)
