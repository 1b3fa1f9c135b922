from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from daq.channel import Channel
from daq.errors import SourceError
from daq.store.calibration import correct_calibration
from daq.store.history import append_entry, read_entries
from daq.store.reader import open_store
from tests.daq.store.samples import CHANNELS, Disk, new_writer, written


def test_entries_come_back_in_order_by_kind_beside_a_live_writer(tmp_path):
    with new_writer(tmp_path / "run.zarr") as writer:
        append_entry(writer.path, "note", {"text": "<b>[red]µ"})
        append_entry(writer.path, "fit", {"std": float("nan"), "window_s": (1, 2.5)})
        append_entry(writer.path, "note", {"text": "second"})
    assert read_entries(writer.path, "note") == [{"text": "<b>[red]µ"}, {"text": "second"}]
    assert read_entries(writer.path, "fit") == [{"std": None, "window_s": [1, 2.5]}]


def test_writers_at_once_lose_none(tmp_path):
    path = written(tmp_path / "run.zarr")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: append_entry(path, "fit", {"n": n}), range(48)))
    assert sorted(entry["n"] for entry in read_entries(path, "fit")) == list(range(48))


def test_a_damaged_entry_is_reported_and_an_unfinished_one_passed_over(tmp_path, monkeypatch):
    path, disk = written(tmp_path / "run.zarr"), Disk(monkeypatch)
    append_entry(path, "fit", {"k1": 1500})
    disk.full = True
    with pytest.raises(SourceError, match="is full"):
        append_entry(path, "fit", {"k1": 1600})
    disk.full = False
    append_entry(path, "fit", {"k1": 1700})
    first = path / "history" / "fit-000001" / "zarr.json"
    first.write_text(first.read_text().replace('"k1": 1500', '"k1": 1501'))
    assert read_entries(path, "fit") == [{"k1": 1700}]
    assert open_store(path).assumptions[-1].endswith("left out: fit-000001.")


def test_a_calibration_is_corrected_without_touching_a_sample(tmp_path):
    path = written(tmp_path / "run.zarr")
    before = open_store(path).read()
    chunks = {chunk: chunk.stat().st_mtime_ns for chunk in path.glob("raw/c.*")}
    for _ in range(2):
        correct_calibration(path, [replace(CHANNELS[0], sensitivity="-50 mV/g")])
    np.testing.assert_allclose(open_store(path).read(), before * [-2, 1, 1])
    assert chunks == {chunk: chunk.stat().st_mtime_ns for chunk in path.glob("raw/c.*")}
    (entry,) = read_entries(path, "calibration")
    assert entry["before"][0]["sensitivity"] == "100 mV/g"


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (Channel("attic"), 'no channel "attic"'),
        (Channel("base", "counts", sensitivity="1 V/g"), "does not apply"),
        (Channel("base", gain=float("nan")), "finite gain"),
    ],
)
def test_a_wrong_correction_changes_nothing(tmp_path, channel, message):
    path = written(tmp_path / "run.zarr")
    with pytest.raises(SourceError, match=message):
        correct_calibration(path, [replace(CHANNELS[0], gain=5.0), channel])
    assert open_store(path).channels == CHANNELS


def test_a_record_is_not_corrected_under_its_writer(tmp_path):
    with new_writer(tmp_path / "run.zarr") as writer, pytest.raises(SourceError, match="another"):
        correct_calibration(writer.path, CHANNELS)
