"""Exports are read back by other people's readers, and by our own."""

import csv

import numpy as np
import pytest
import pyuff
from scipy.io import loadmat

from daq.channel import Channel
from daq.errors import SourceError
from daq.export import files
from daq.export.files import excerpt, export_modes, export_record
from daq.export.universal import ModeSet
from daq.record import Record, Segment
from daq.sources import open_record

COUNTS = np.random.default_rng(0).integers(-3000, 3000, (301, 2), dtype=np.int16)
VALUES = COUNTS * [1e-3 / 0.1023, 1 / 3]
TIME = np.r_[np.arange(200) / 1651.6, 2 + np.arange(101) / 1651.6]
RECORD = Record(
    "run.zarr",
    1651.6,
    (
        Channel("third floor, east", "V", 1e-3, sensitivity="102.3 mV/g"),
        Channel("=base", "m/s²", 1 / 3),
    ),
    (Segment(0, 200), Segment(200, 301, 2.0, "overflow")),
    COUNTS,
)


def test_csv(tmp_path):
    export_record(RECORD, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        heading, *rows = csv.reader(file)
    assert heading == ["time (s)", "third floor, east (g)", "'=base (m/s^2)"]
    np.testing.assert_allclose(np.array(rows, float), np.column_stack([TIME, VALUES]), rtol=1e-15)


def test_mat(tmp_path):
    export_record(RECORD, tmp_path / "a.mat")
    found = loadmat(tmp_path / "a.mat", squeeze_me=True)
    assert (found["rate_hz"], list(found["units"])) == (1651.6, ["g", "m/s^2"])
    assert list(found["names"]) == ["third floor, east", "=base"]
    np.testing.assert_allclose(found["data"], VALUES, rtol=1e-15)
    np.testing.assert_array_equal(found["time_s"], TIME)


def test_universal_histories(tmp_path):
    export_record(RECORD, tmp_path / "a.uff")
    sets = pyuff.UFF(str(tmp_path / "a.uff")).read_sets()
    for node, unit in ((1, "g"), (2, "m/s^2")):
        own = [found for found in sets if found["rsp_node"] == node]
        kinds = {(s["ordinate_axis_units_lab"], s["ordinate_spec_data_type"]) for s in own}
        assert kinds == {(unit, 12)}
        np.testing.assert_allclose(np.concatenate([s["x"] for s in own]), TIME, rtol=1e-6)
        found = np.concatenate([s["data"] for s in own])
        np.testing.assert_allclose(found, VALUES[:, node - 1], rtol=1e-11)


def test_universal_modes(tmp_path):
    shapes = np.array([[0.45, 1], [1, -0.3]])
    names = ("=base", "third floor, east")
    modes = ModeSet("fit", names, np.array([2.5, 7.25]), np.array([0.01, 0.02]), shapes)
    export_modes(RECORD, tmp_path / "a.uff", [modes])
    found = [
        (s["type"], s["mode_n"], s["freq"], s["modal_damp_vis"], *s["node_nums"], *s["r1"])
        for s in pyuff.UFF(str(tmp_path / "a.uff")).read_sets()
    ]
    assert found == [(55, 1, 2.5, 0.01, 2, 1, 0.45, 1), (55, 2, 7.25, 0.02, 2, 1, 1, -0.3)]


@pytest.mark.parametrize("suffix", [".csv", ".mat", ".uff"])
def test_an_export_opens_as_the_same_record(tmp_path, suffix):
    export_record(RECORD, tmp_path / f"a{suffix}")
    record = open_record(tmp_path / f"a{suffix}")
    assert record.channels[0].name == "third floor, east"
    assert [channel.unit for channel in record.channels] == ["g", "m/s^2"]
    np.testing.assert_allclose([record.time_at(row) for row in range(301)], TIME, atol=1e-6)
    np.testing.assert_allclose(record.read(), VALUES, rtol=1e-11)


def test_an_excerpt_keeps_its_times():
    part = excerpt(RECORD, TIME[150], TIME[210])
    np.testing.assert_allclose([part.time_at(row) for row in range(61)], TIME[150:211])
    np.testing.assert_allclose(part.read(), VALUES[150:211])
    with pytest.raises(SourceError, match="no samples in that window"):
        excerpt(RECORD, 1, 1.5)


def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_one(tmp_path, monkeypatch):
    def fill_the_disk(record, stream):
        stream.write(b"time")
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.csv"
    path.write_text("precious")
    with pytest.raises(SourceError, match="`overwrite`"):
        export_record(RECORD, path)
    monkeypatch.setitem(files.WRITERS, ".csv", fill_the_disk)
    with pytest.raises(SourceError, match="No space left"):
        export_record(RECORD, path, overwrite=True)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "precious")
