import json
from dataclasses import replace

import numpy as np
import pytest
import zarr

from daq.errors import SourceError
from daq.record import Segment
from daq.store.manifest import is_store, publish, read_manifest
from daq.store.reader import open_store
from tests.daq.store.samples import (
    CHANNELS,
    RATE_HZ,
    block,
    flip_bit,
    new_writer,
    numbered,
    written,
)

DAMAGE = {
    "flipped bit": lambda chunk: flip_bit(chunk, 40),
    "flipped checksum": lambda chunk: flip_bit(chunk, -1),
    "missing": lambda chunk: chunk.unlink(),
    "empty": lambda chunk: chunk.write_bytes(b""),
    "zeroed": lambda chunk: chunk.write_bytes(bytes(4)),
    "cut": lambda chunk: chunk.write_bytes(chunk.read_bytes()[:50]),
}


def indices_of(record):
    """Where in time the record puts each row, having checked that the row belongs there."""
    indices = [round(record.time_at(row) * RATE_HZ) for row in range(record.samples)]
    assert np.array_equal(record.raw[:], numbered(0, 1000)[indices])
    return indices


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_reported_and_the_rest_keeps_its_time(tmp_path, damage):
    path = written(tmp_path / "run.zarr")
    DAMAGE[damage](path / "raw" / "c.1.0")
    record = open_store(path)
    assert indices_of(record) == [*range(100), *range(200, 450)]
    assert not record.complete
    assert "0.100 to 0.199 s (raw/c.1.0)" in record.assumptions[-1]
    assert record.segments[1].reason == "damaged on disk"


@pytest.mark.parametrize("lost", [[0], [4], [1, 2], [0, 2, 4], [0, 1, 2, 3, 4]])
def test_lost_chunks_and_recorded_gaps_combine(tmp_path, lost):
    with new_writer(tmp_path / "run.zarr") as writer:
        writer.write(block(0, 150))
        writer.write(block(500, 800))
    for index in lost:
        (writer.path / "raw" / f"c.{index}.0").unlink()
    stored = [*range(150), *range(500, 800)]
    expected = [index for row, index in enumerate(stored) if row // 100 not in lost]
    assert indices_of(open_store(writer.path, verify=False)) == expected


def test_unverified_damage_is_an_error_once_and_a_gap_until_it_is_mended(tmp_path):
    path = written(tmp_path / "run.zarr")
    flip_bit(path / "raw" / "c.2.0", 40)
    record = open_store(path, verify=False)
    assert np.array_equal(record.raw[300:], numbered(300, 450))
    with pytest.raises(SourceError, match=r"0\.200 to 0\.299 s.*Run this again"):
        record.read()
    assert indices_of(open_store(path, verify=False)) == [*range(200), *range(300, 450)]
    flip_bit(path / "raw" / "c.2.0", 40)
    assert open_store(path, verify=False).complete


@pytest.mark.parametrize("copy", ["zarr.json", "raw/zarr.json"])
def test_no_flipped_bit_in_the_metadata_changes_the_record(tmp_path, copy):
    path = written(tmp_path / "run.zarr", rows=50)
    sound, rng, reported = open_store(path), np.random.default_rng(0), 0
    for at in range(0, (path / copy).stat().st_size, 7):
        bit = int(rng.integers(8))
        flip_bit(path / copy, at, bit)
        record = open_store(path)
        assert (record.rate_hz, record.channels) == (RATE_HZ, CHANNELS)
        assert (record.segments, record.complete) == (sound.segments, True)
        assert np.array_equal(record.raw[:], numbered(0, 50))
        reported += "copies" in record.assumptions[-1]
        flip_bit(path / copy, at, bit)
    assert reported > 100  # the others fell on what only zarr reads


def test_with_both_copies_of_the_metadata_gone_it_says_so(tmp_path):
    path = written(tmp_path / "run.zarr")
    (path / "zarr.json").write_text("")
    (path / "raw" / "zarr.json").unlink()
    with pytest.raises(SourceError, match="both missing, damaged or edited"):
        open_store(path)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "zarr.json").write_text(json.dumps({"attributes": {"pullback_format": 2}}))
    with pytest.raises(SourceError, match=r"format 2.*Upgrade"):
        open_store(tmp_path)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_someone_elses_store_is_refused(tmp_path, zarr_format):
    zarr.create_array(tmp_path, data=np.ones(3), zarr_format=zarr_format)
    assert is_store(tmp_path)
    with pytest.raises(SourceError, match="not a Pullback record"):
        open_store(tmp_path)


def test_a_plain_folder_is_no_store(tmp_path):
    assert not is_store(tmp_path)
    with pytest.raises(SourceError, match="no record at"):
        open_store(tmp_path / "absent.zarr")


def test_a_record_opened_while_it_grows_stays_as_it_was(tmp_path):
    with new_writer(tmp_path / "run.zarr") as writer:
        writer.write(block(0, 130))
        writer.commit()
        early = open_store(writer.path)
        writer.write(block(130, 450))
    assert indices_of(early) == list(range(130))
    assert not early.complete


@pytest.mark.parametrize("chunk_rows", [100, 10**12, 0])
def test_a_size_that_the_files_cannot_hold_is_refused(tmp_path, chunk_rows):
    path = written(tmp_path / "run.zarr")
    manifest, _ = read_manifest(path)
    publish(path, replace(manifest, segments=(Segment(0, 10**12),), chunk_rows=chunk_rows))
    with pytest.raises(SourceError, match="claims 1,000,000,000,000 rows"):
        open_store(path)
