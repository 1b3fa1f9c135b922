"""Files written by each format's own library, or by hand from its description."""

import pickle
import wave
import zipfile
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pytest
import pyuff
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from daq.errors import SourceError
from daq.sources import open_record
from tests.daq.formats.samples import PLAIN, RATE, TIME, VALUES, labels, notes, rows, spans

A, B = VALUES.T.copy()


def assert_holds(record, expected_labels, values=VALUES):
    assert record.rate_hz == pytest.approx(RATE, rel=1e-9)
    assert labels(record) == expected_labels
    np.testing.assert_allclose(record.read(), values, rtol=1e-10)


def write_tdms(path, *channels, segments=1):
    with TdmsWriter(path) as writer:
        for part in range(segments):
            writer.write_segment(
                [
                    ChannelObject(g, n, np.array_split(v, segments)[part], p)
                    for g, n, v, p in channels
                ]
            )


def test_tdms_waveforms_of_two_rates(tmp_path):
    path, fast = tmp_path / "a.tdms", {"wf_increment": 1 / RATE, "unit_string": "g"}
    slow = ("Slow", "roof", A[:40], {"wf_increment": 0.05})
    write_tdms(path, ("Fast", "roof", A, fast), ("Fast", "base", B, fast), slow)
    assert_holds(open_record(path), [("Fast.roof", "g"), ("base", "g")])
    assert "Slow.roof" in notes(open_record(path))
    assert open_record(path, channels=["Slow"]).rate_hz == 20


def test_tdms_with_a_time_channel(tmp_path):
    stamps = np.datetime64("2024-03-05T10:00") + np.arange(400) * np.timedelta64(5000, "us")
    write_tdms(tmp_path / "a.tdms", ("G", "When", stamps, {}), ("G", "a", A, {}), ("G", "b", B, {}))
    assert_holds(open_record(tmp_path / "a.tdms"), [("a", ""), ("b", "")])


def test_a_cut_off_tdms_file(tmp_path):
    path, timing = tmp_path / "a.tdms", {"wf_increment": 1 / RATE}
    write_tdms(path, ("G", "a", A, timing), ("G", "b", B, timing), segments=4)
    path.write_bytes(path.read_bytes()[:-400])
    record = open_record(path)
    assert not record.complete
    assert_holds(record, [("a", ""), ("b", "")], VALUES[:350])


def write_mat73(path, variables):
    """As MATLAB does: HDF5 after a header of 512 bytes, with every matrix transposed."""

    def fill(group, members):
        for name, value in members.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            elif isinstance(value, str):
                group[name] = np.array([[ord(letter)] for letter in value], np.uint16)
                group[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                group[name] = np.atleast_2d(value).T

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file, variables)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("write", [savemat, write_mat73])
def test_nested_mat_structs(tmp_path, write):
    path = tmp_path / "a.mat"
    out = {"Acc": VALUES, "Force": A[:100], "Force_unit": "N"}
    write(path, {"Run": {"Fs": RATE, "Out": out, "Note": "second try"}})
    expected = [("Run.Out.Acc.1", ""), ("Run.Out.Acc.2", "")]
    assert_holds(open_record(path), expected)
    assert_holds(open_record(path, channels=["Run.Out.Acc"]), expected)
    assert_holds(open_record(path, channels=["force"]), [("Run.Out.Force", "N")], VALUES[:100, :1])


@pytest.mark.parametrize("write", [savemat, write_mat73])
def test_each_struct_keeps_its_own_time(tmp_path, write):
    path = tmp_path / "a.mat"
    write(path, {"one": {"time": TIME, "y": A}, "two": {"time": 2 * TIME, "y": B}})
    assert [open_record(path, channels=[f"{run}.y"]).rate_hz for run in ("one", "two")] == [
        200,
        100,
    ]


def test_a_matrix_with_its_time_in_a_row(tmp_path):
    savemat(tmp_path / "a.mat", {"log": np.array([TIME, A, B])}, format="4")
    assert_holds(open_record(tmp_path / "a.mat"), [("log.2", ""), ("log.3", "")])


def test_hdf5_attributes_and_links(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["x"] = A
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["acc"] = VALUES
        file["acc"].attrs.update({"sample_rate": RATE, "units": "g"})
        file["elsewhere"] = h5py.ExternalLink("other.h5", "x")
        file["loop"] = file["/"]
    record = open_record(tmp_path / "a.h5")
    assert_holds(record, [("acc.1", "g"), ("acc.2", "g")])
    assert "elsewhere" not in notes(record)


def test_numpy_files(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([TIME, VALUES]))
    assert_holds(open_record(tmp_path / "a.npy"), [("column 2", ""), ("column 3", "")])
    np.save(tmp_path / "b.npy", np.rec.fromarrays([A, B, TIME * 1e3], names="a,b_mm,t_ms"))
    assert_holds(open_record(tmp_path / "b.npy"), [("a", ""), ("b_mm", "mm")])
    np.savez(tmp_path / "c.npz", a=A, b=B, dt=1 / RATE)
    assert_holds(open_record(tmp_path / "c.npz"), [("a", ""), ("b", "")])


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").mkdir, ()

    objects = np.array([Marker()], dtype=object)
    np.save(tmp_path / "a.npy", objects)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Marker()))
    for name, cause in (("a.npy", "pickled"), ("b.npy", "a Python pickle")):
        with pytest.raises(SourceError, match=cause):
            open_record(tmp_path / name, rate=RATE)
    np.savez(tmp_path / "c.npz", a=A, extra=objects)
    assert "extra" in notes(open_record(tmp_path / "c.npz", rate=RATE))
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav(tmp_path, width):
    path, full = tmp_path / "a.wav", 2 ** (8 * width - 1)
    counts = np.round(VALUES / 3 * full).astype(int)
    with wave.open(str(path), "wb") as file:
        file.setparams((2, width, int(RATE), 0, "NONE", ""))
        stored = (counts.ravel() + 128 * (width == 1)).tolist()
        file.writeframes(b"".join(n.to_bytes(width, "little", signed=width > 1) for n in stored))
    expected = [("channel 1", ""), ("channel 2", "")]
    assert_holds(open_record(path), expected, counts / full)
    path.write_bytes(path.read_bytes()[: -20 * width - 1])
    assert_holds(open_record(path), expected, counts[:-11] / full)
    assert not open_record(path).complete


@pytest.mark.parametrize("dates", [False, True])
def test_a_workbook(tmp_path, dates):
    book = openpyxl.Workbook()
    book.active.append(["Tested on rig", 3])
    sheet = book.create_sheet("Data")
    for row in (
        ["Frame B"],
        [],
        [None, "Time", "a", "b"],
        [None, None if dates else "s", "g", "mm"],
    ):
        sheet.append(row)
    for time, *values in np.column_stack([TIME, VALUES]).tolist():
        sheet.append([None, datetime(2024, 3, 5) + timedelta(0, time) if dates else time, *values])
    book.save(tmp_path / "a.xlsx")
    assert_holds(open_record(tmp_path / "a.xlsx"), [("a", "g"), ("b", "mm")])


def test_a_zip_file_of_several_sensors(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("Accelerometer.csv", PLAIN)
        archive.writestr("Gyroscope.csv", PLAIN[:2000])
        archive.writestr("meta/device.csv", "property,value\nversion,1.1\nbuild,12\n")
    expected = [("Accelerometer.a", "g"), ("Accelerometer.b", "mm")]
    assert_holds(open_record(tmp_path / "a.zip"), expected)


@pytest.mark.parametrize(("binary", "even"), [(0, 1), (1, 1), (0, 0)])
def test_universal_files(tmp_path, binary, even):
    common = {
        "type": 58, "binary": binary, "rsp_dir": -3, "ref_node": 0, "ref_dir": 0, "x": TIME,
        "abscissa_spacing": even, "orddenom_spec_data_type": 0, "ordinate_axis_units_lab": "g",
    }  # fmt: skip
    spectrum = common | {"func_type": 4, "rsp_node": 1, "data": A * 1j}
    histories = [common | {"func_type": 1, "rsp_node": n, "data": v} for n, v in ((1, A), (2, B))]
    path = tmp_path / "a.uff"
    for dataset in (spectrum, *histories):
        # pyuff's binary writer leaves its file for the collector to close.
        with pytest.warns(ResourceWarning) if binary else np.errstate():
            pyuff.UFF(str(path)).write_sets(dataset, mode="add")
    assert_holds(open_record(path), [("1-Z", "g"), ("2-Z", "g")])
    path.write_bytes(path.read_bytes()[:-500])
    assert (len(open_record(path).channels), open_record(path).complete) == (1, False)


@pytest.mark.parametrize("size", ["NPTS=   400, DT=   .0050 SEC", "400   0.0050    NPTS, DT"])
def test_peer(opened, size):
    header = f"PEER NGA DATABASE\nSite, 1/1/2000\nACCELERATION TIME SERIES IN UNITS OF G\n{size}\n"
    text = header + rows("{:15.7E}" * 5, *A.reshape(-1, 5).T)
    assert_holds(opened(text, name="a.AT2"), [("acceleration", "g")], VALUES[:, :1])
    cut = opened(text[:-20], name="a.AT2")
    assert_holds(cut, [("acceleration", "g")], VALUES[:-2, :1])
    assert not cut.complete


def lvm(x_columns, *packets, step="0,005000"):
    text = f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{x_columns}\n***End_of_Header***\n"
    for start, body in packets:
        text += (
            f"\t\nChannels\t2\t\t\nSamples\t7\t7\t\nDate\t2024/03/05\t2024/03/05\n"
            f"Time\t10:00:{start}\t10:00:{start}\nY_Unit_Label\tVolts\tg\t\nX_Dimension\tTime\tTime\n"
            f"X0\t0,0E+0\t0,0E+0\nDelta_X\t{step}\t{step}\n***End_of_Header***\t\t\t\n"
            f"X_Value\ta\tb\tComment\n{body.replace('.', ',')}"
        )
    return text


def test_lvm_stamps_overrule_its_rounded_step(opened):
    body = rows("{:.6f}\t{}\t{}\t{}", TIME, A, B, ["first", *[""] * 399])
    record = opened(lvm("One", ("00,0", body), step="0,0051"), name="a.lvm")
    assert_holds(record, [("a", "V"), ("b", "g")])


@pytest.mark.parametrize(
    ("second", "expected"), [("01,5", [(0, 400, 0)]), ("04,5", [(0, 200, 0), (200, 400, 4)])]
)
def test_lvm_packets_join_unless_there_is_a_pause(opened, second, expected):
    one, two = (rows("\t{}\t{}", *half.T) for half in np.split(VALUES, 2))
    record = opened(lvm("No", ("00,5", one), (second, two)), name="a.lvm")
    assert_holds(record, [("a", "V"), ("b", "g")])
    assert spans(record) == expected


@pytest.mark.parametrize("row", ["0.500\toops\t0.1", "oops\t0.1\t0.1", "oops"])
def test_text_among_the_numbers_of_an_lvm_file(opened, row):
    body = rows("{:.6f}\t{}\t{}").splitlines()
    body[100] = row
    text = lvm("One", ("00,0", "\n".join(body) + "\n"))
    record = opened(text, name="a.lvm")
    assert spans(record) == [(0, 100, 0), (100, 399, 0.505)]
    assert f"line {text[: text.index('oops')].count(chr(10)) + 1} has" in notes(record)
