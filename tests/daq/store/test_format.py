"""The format in docs/reference/records.md. Version 0.1.0 wrote the fixture: never remake it."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zarr

from daq.record import Segment
from daq.store.calibration import correct_calibration
from daq.store.history import append_entry, read_entries
from daq.store.manifest import checksum
from daq.store.marks import Mark, stored_marks
from daq.store.reader import open_store
from identification import identify, stored_fits
from tests.daq.store.samples import CHANNELS, block, flip_bit, new_writer, numbered, written

FORMAT_1 = Path(__file__).with_name("fixtures") / "format-1.zarr"
MANUAL = Path(__file__).parents[3] / "docs/reference/records.md"
IN_ZARR, IN_XARRAY = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)


def run(example):
    names = {}
    exec(example, names)
    return names


@pytest.mark.parametrize("finished", [False, True])
def test_the_manuals_examples_read_what_we_read(tmp_path, monkeypatch, finished):
    monkeypatch.chdir(tmp_path)
    with new_writer("run.zarr") as writer:
        writer.write(block(0, 150))
        writer.write(block(250, 400))
        writer.commit()
        append_entry(writer.path, "fit", {"r_squared": 0.99})
        if finished:
            writer.close()
            correct_calibration(writer.path, [replace(CHANNELS[0], sensitivity="50 mV/g")])
        values, plain, labelled = open_store("run.zarr").read(), run(IN_ZARR), run(IN_XARRAY)
        assert np.array_equal(plain["values"], values)
        assert plain["fits"] == [{"r_squared": 0.99}]
        assert (plain["about"]["unit"], plain["about"]["complete"]) == (
            ["g", "V", "counts"],
            finished,
        )
        assert np.array_equal(labelled["values"], values)
        assert np.array_equal(labelled["roof"], values[100:201, 0])
        members = zarr.open_group("run.zarr", mode="r", use_consolidated=False).members(None)
        assert {"raw", "channel", "history/fit-000001"} <= dict(members).keys()


def test_plain_zarr_notices_a_flipped_bit_too(tmp_path):
    flip_bit(written(tmp_path / "run.zarr") / "raw" / "c.0.0", 40)
    with pytest.raises(ValueError, match="checksum"):
        zarr.open_group(tmp_path / "run.zarr", mode="r")["raw"][:]


def test_keys_from_a_later_version_are_ignored(tmp_path):
    path = written(tmp_path / "run.zarr") / "raw" / "zarr.json"
    raw = json.loads(path.read_text())
    about = raw["attributes"]["pullback"]
    for table in (about, about["channels"][0], about["segments"][0]):
        table["novelty"] = 1
    described = [raw["shape"], raw["data_type"], raw["chunk_grid"], about]
    raw["attributes"]["checksum"] = checksum(described)
    path.write_text(json.dumps(raw))
    record = open_store(tmp_path / "run.zarr")
    assert (record.channels, record.assumptions) == (CHANNELS, ("A remark.",))
    assert np.array_equal(record.raw[:], numbered(0, 450))


def test_a_record_of_format_1_opens_for_ever(tmp_path):
    record = open_store(shutil.copytree(FORMAT_1, tmp_path / "run.zarr"))
    assert (record.rate_hz, record.complete, record.assumptions) == (100.0, True, ())
    assert record.segments == (Segment(0, 700), Segment(700, 800, 7.5, "overflow"))
    (roof,) = record.channels
    assert (roof.name, roof.unit, roof.limits) == ("roof", "g", (-32768, 32767))

    # 1 g at 5 Hz and 3 % of critical damping, let go at 1 s, under noise of 0.002 g.
    since_s = np.array([record.time_at(row) for row in range(800)]) - 1
    pole = 2 * np.pi * 5 * (-0.03 + 1j * np.sqrt(1 - 0.03**2))
    assert record.read()[:, 0] == pytest.approx(
        np.exp(pole * since_s).real * (since_s >= 0), abs=0.01
    )

    assert read_entries(record.store, "note") == [{"text": "Längs, ruhig", "time_s": 0.5}]
    assert stored_marks(record.store) == {Mark(1.0, 1.1, 6.0): False, Mark(7.6, 7.7, 8.4): True}
    (old,), (new,) = stored_fits(record), identify(record)
    for fit in (old, new):
        assert fit.window_s == pytest.approx((1.1, 6.01))
        assert fit.parameters["k1"].value == pytest.approx((2 * np.pi * 5) ** 2, rel=1e-3)
