import errno
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.drivers.driver import Block, BlockFlag
from daq.errors import SourceError
from daq.record import Record, Segment
from daq.store import durable
from daq.store.manifest import read_manifest
from daq.store.reader import open_store
from daq.store.writer import RecordWriter, write_record
from tests.daq.store.samples import (
    CHANNELS,
    RATE_HZ,
    STREAM,
    Disk,
    block,
    new_writer,
    numbered,
    written,
)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    steps=st.lists(
        st.tuples(st.integers(0, 90), st.sampled_from([0, 0, 0, 7]), st.booleans()), max_size=8
    ),
    chunk_rows=st.integers(16, 64),
    dtype=st.sampled_from(["<i2", ">i2", "u2", "i4", "f4", ">f8"]),
    cut=st.tuples(st.integers(0, 300), st.integers(0, 300)),
)
def test_any_blocks_gaps_and_commits_read_back(tmp_path_factory, steps, chunk_rows, dtype, cut):
    path = tmp_path_factory.mktemp("any") / "run.zarr"
    stream = replace(STREAM, dtype=np.dtype(dtype))
    indices, first = [], 0
    with RecordWriter(path, stream, chunk_bytes=chunk_rows * 3 * stream.dtype.itemsize) as writer:
        for rows, lost, commit in steps:
            first += lost
            writer.write(Block(numbered(first, first + rows, dtype), first))
            indices += range(first, first + rows)
            first += rows
            if commit:
                writer.commit()
                assert open_store(path).samples == len(indices)
    record, expected = open_store(path), numbered(0, first, dtype)[indices]
    assert np.array_equal(record.raw[:], expected)
    assert np.array_equal(record.raw[cut[0] : cut[1]], expected[cut[0] : cut[1]])
    assert np.array_equal(zarr.open_group(path, mode="r")["raw"][:], expected)
    assert [record.time_at(row) * RATE_HZ for row in range(len(indices))] == pytest.approx(indices)


def test_the_description_survives(tmp_path):
    with new_writer(tmp_path / "run.zarr", rig="[model]\n# µ") as writer:
        writer.write(block(0, 10, BlockFlag.SETTLING))
        writer.write(block(10, 20, BlockFlag.NEW_SEGMENT, "next shot"))
    record = open_store(tmp_path / "run.zarr")
    assert (record.channels, record.rig, record.complete) == (CHANNELS, "[model]\n# µ", True)
    assert record.assumptions == STREAM.assumptions
    assert record.segments == (Segment(0, 10, 0.0), Segment(10, 20, 0.01, "next shot"))
    assert record.read(0, 1)[0, 0] == pytest.approx((1 * 1e-3 + 0.5) / 0.1)
    assert read_manifest(record.store)[0].flagged == {"settling": [[0.0, 0.01]]}


def test_at_every_sync_the_record_is_true_for_us_and_for_zarr(tmp_path, monkeypatch):
    path, seen = tmp_path / "run.zarr", set()

    def check():
        if path.exists():
            record = open_store(path)
            assert np.array_equal(record.raw[:], numbered(0, record.samples))
            assert not record.complete or record.samples == 420
            for raw in (zarr.open_group(path, mode="r")["raw"], zarr.open_array(path / "raw")):
                assert np.array_equal(raw[:], numbered(0, raw.shape[0]))
            seen.add(record.samples)

    Disk(monkeypatch).before_sync = check
    with new_writer(path) as writer:
        for first in range(0, 420, 140):
            writer.write(block(first, first + 140))
            writer.commit()
    assert seen == {0, 140, 280, 420}


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")
def test_samples_and_their_names_are_synced_before_they_are_claimed(tmp_path, monkeypatch):
    raw, log, rename = tmp_path / "run.zarr" / "raw", [], Path.replace
    with new_writer(raw.parent) as writer:
        monkeypatch.setattr(os, "fsync", lambda file: log.append(os.fstat(file).st_ino))
        monkeypatch.setattr(Path, "replace", lambda old, new: log.append(rename(old, new)))
        writer.write(block(0, 50))
        writer.commit()
        chunk, manifest = raw / "c.0.0", raw / "zarr.json"
        inode = {path: path.stat().st_ino for path in (chunk, manifest, raw)}
        assert log[:6] == [inode[chunk], chunk, inode[raw], inode[manifest], manifest, inode[raw]]


def test_a_failed_commit_can_be_tried_again(tmp_path, monkeypatch):
    disk = Disk(monkeypatch)
    with new_writer(tmp_path / "run.zarr") as writer:
        writer.write(block(0, 130))
        writer.commit()
        disk.full = True
        with pytest.raises(SourceError, match="is full"):
            writer.write(block(130, 450))
        with pytest.raises(SourceError, match="is full"):
            writer.commit()
        assert np.array_equal(open_store(writer.path).raw[:], numbered(0, 130))
        disk.full = False
    assert np.array_equal(open_store(writer.path).raw[:], numbered(0, 450))
    assert not list(writer.path.rglob("*.partial"))


def test_on_a_disk_that_stays_full_the_reserve_pays_for_the_last_word(tmp_path, monkeypatch):
    disk, writer = Disk(monkeypatch), new_writer(tmp_path / "run.zarr")
    writer.write(block(0, 250))
    disk.before_sync = lambda: setattr(disk, "full", (writer.path / "raw" / "reserve").exists())
    with pytest.raises(SourceError, match="is full"):
        writer.close()
    record = open_store(writer.path)
    assert np.array_equal(record.raw[:], numbered(0, 200))
    assert not record.complete
    assert "0.05 s at its end could not be stored" in record.assumptions[1]


def test_an_exception_keeps_the_samples_and_marks_the_record(tmp_path):
    writer = new_writer(tmp_path / "run.zarr")
    writer.write(block(0, 30))
    with pytest.raises(KeyboardInterrupt), writer:
        raise KeyboardInterrupt
    record = open_store(writer.path)
    assert (record.samples, record.complete) == (30, False)
    assert "cut short" in record.assumptions[-1]


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_second_writer_is_refused(tmp_path, overwrite):
    with new_writer(tmp_path / "run.zarr") as first:
        first.write(block(0, 30))
        with pytest.raises(SourceError, match="being written by another"):
            new_writer(first.path, overwrite=overwrite)
        assert "still being recorded" in open_store(first.path).assumptions[-1]
    assert open_store(first.path).samples == 30


def test_only_a_record_is_overwritten_and_only_when_asked(tmp_path):
    path = written(tmp_path / "new" / "folder" / "run.zarr")
    with pytest.raises(SourceError, match="exists already"):
        new_writer(path)
    for other in (tmp_path, path / "zarr.json"):
        with pytest.raises(SourceError, match="not a Pullback record"):
            new_writer(other, overwrite=True)
    assert open_store(path).samples == 450
    new_writer(path, overwrite=True).close()
    assert open_store(path).samples == 0
    assert [child.name for child in path.parent.iterdir()] == ["run.zarr"]


@pytest.mark.parametrize(("refused", "cause"), [(0, "left as it was"), (1, "Cannot write")])
def test_a_record_that_cannot_be_replaced_is_left_whole(tmp_path, monkeypatch, refused, cause):
    path, rename, moves = written(tmp_path / "run.zarr"), Path.rename, []

    def held_open(old, new):  # as Windows refuses while another program has a chunk open
        moves.append(old)
        if len(moves) == refused + 1:
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(old, new)

    monkeypatch.setattr(durable, "_BUSY_RETRIES", 0)
    monkeypatch.setattr(Path, "rename", held_open)
    with pytest.raises(SourceError, match=cause):
        new_writer(path, overwrite=True)
    assert np.array_equal(open_store(path).raw[0:450], numbered(0, 450))
    assert [child.name for child in tmp_path.iterdir()] == ["run.zarr"]


def test_a_copy_replaces_a_record_only_once_it_is_finished(tmp_path):
    path = written(tmp_path / "run.zarr")
    other = Record("a.csv", 200.0, CHANNELS, (Segment(0, 100),), numbered(0, 100, "f4"))

    def interrupt(stage, fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_record(other, path, overwrite=True, progress=interrupt)
    assert open_store(path).samples == 450
    write_record(other, path, overwrite=True)
    assert open_store(path).samples == 100
    assert [child.name for child in tmp_path.iterdir()] == ["run.zarr"]


def test_a_place_that_cannot_hold_a_record_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SourceError, match=r"Cannot write to .*run\.zarr"):
        new_writer(tmp_path / "file" / "run.zarr")


@pytest.mark.parametrize("samples", [np.ones((5, 2), "int32"), np.full((5, 3), 0.5)])
def test_a_block_that_does_not_fit_is_not_bent_to(tmp_path, samples):
    with new_writer(tmp_path / "run.zarr") as writer, pytest.raises(ValueError, match="not fit"):
        writer.write(Block(samples, 0))


def test_a_file_that_windows_holds_is_waited_for(tmp_path, monkeypatch):
    refusals, rename = [PermissionError(errno.EACCES, "in use")] * 2, Path.replace

    def held(old, new):
        if refusals:
            raise refusals.pop()
        return rename(old, new)

    monkeypatch.setattr(durable, "_BUSY_RETRIES", 5)
    monkeypatch.setattr(Path, "replace", held)
    assert open_store(written(tmp_path / "run.zarr")).samples == 450


def test_any_record_can_be_copied_into_a_store(tmp_path):
    segments = (Segment(0, 40), Segment(40, 100, 7.00025, "a gap in time"))
    original = Record("a.csv", 200.0, CHANNELS, segments, numbered(0, 100, "f4"), complete=False)
    write_record(original, tmp_path / "copy.zarr")
    copy = open_store(tmp_path / "copy.zarr")
    assert (copy.segments, copy.channels, copy.complete) == (segments, CHANNELS, False)
    assert np.array_equal(copy.read(), original.read())
    with pytest.raises(SourceError, match="over itself"):
        write_record(copy, tmp_path / "copy.zarr", overwrite=True)
