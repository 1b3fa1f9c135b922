"""Releases found while recording, and what `releases_of` later makes of them."""

from dataclasses import replace

import numpy as np
import pytest

from daq.channel import Channel
from daq.drivers.driver import Block, BlockFlag, Stream
from daq.errors import InstrumentError, SourceError
from daq.recording.events import Detected, Triggered
from daq.sources import open_record
from daq.store.marks import Mark, releases_of, save_mark, save_rejection
from daq.store.reader import open_store
from daq.trigger.search import find_releases
from tests.daq.recording.scripted import ScriptedDriver, only, recorded, recording_of, until

RATE_HZ = 500.0
RELEASES_S = (10.0, 30.0, 50.0)
STREAM = Stream("Oscillator", RATE_HZ, (Channel("a", "m/s2"), Channel("b", "m/s2")), np.dtype("f8"))


def swinging(releases_s=RELEASES_S):
    """70 s of a 6 Hz oscillator that is let go at these times."""
    time_s = np.arange(round(70 * RATE_HZ)) / RATE_HZ
    samples = np.random.default_rng(0).normal(0, 0.01, (len(time_s), 2))
    for release_s in releases_s:
        since = np.maximum(time_s - release_s, 0)
        decay = (time_s >= release_s) * np.exp(-1.2 * since) * np.cos(2 * np.pi * 6 * since)
        samples += np.outer(decay, [5, 3])
    return samples


SAMPLES = swinging()


def stretch(start_s, end_s, samples=SAMPLES, flags=BlockFlag.NONE):
    rows = range(round(start_s * RATE_HZ), round(end_s * RATE_HZ), 50)
    return [Block(samples[row : row + 50], row, flags) for row in rows]


def oscillator(script):
    return ScriptedDriver(script, stream=STREAM)


def marks(recording):
    return [event.mark for event in only(Detected, recording.events)]


def times(record, **overrides):
    return [record.time_at(release.row) for release in releases_of(record, **overrides)]


def about(*times_s):
    return pytest.approx(list(times_s), abs=0.005)


@pytest.fixture
def record(tmp_path):
    return open_store(recorded(oscillator(stretch(0, 70)), tmp_path).path)


def test_the_live_releases_are_those_of_the_stored_record(tmp_path):
    recording = recorded(oscillator(stretch(0, 70)), tmp_path)
    record = open_store(recording.path)
    assert [type(event) for event in recording.events[:-1]] == [Triggered, Detected] * 3
    live = [mark.locate(record) for mark in marks(recording)]
    assert releases_of(record) == live
    # Without the marks, the same starts are found, and ends that differ by less than a frame.
    found = find_releases(record)
    assert [(one.row, one.start) for one in found] == [(one.row, one.start) for one in live]
    assert [one.stop for one in found] == pytest.approx([one.stop for one in live], abs=RATE_HZ / 3)
    assert times(record) == about(*RELEASES_S)


def test_a_fast_simulator_is_stopped_at_the_count_of_releases(tmp_path):
    recording = recorded(oscillator(stretch(0, 70)), tmp_path, releases=2)
    assert len(marks(recording)) == 2
    assert times(open_store(recording.path)) == about(10, 30)


def test_what_comes_with_the_last_release_is_kept_but_not_searched(tmp_path):
    record = open_store(recorded(oscillator([Block(SAMPLES, 0)]), tmp_path, releases=1).path)
    assert (record.samples, times(record)) == (len(SAMPLES), about(10))
    assert times(record, release=30.0) == about(30)


def test_only_releases_are_kept_where_the_rig_asks(tmp_path):
    settings = {"keep": "releases", "pre_trigger": 1.5}
    recording = recorded(oscillator(stretch(0, 70)), tmp_path, settings)
    record = open_store(recording.path)
    assert record.samples < len(SAMPLES) / 2
    for segment, mark in zip(record.segments, marks(recording), strict=True):
        first = round(segment.time_s * RATE_HZ)
        rows = segment.stop - segment.start
        assert np.array_equal(record.raw[segment.start : segment.stop], SAMPLES[first:][:rows])
        assert 1.5 <= mark.release_s - segment.time_s <= 2
        assert record.time_at(mark.locate(record).stop - 1) == pytest.approx(mark.last_s)
    assert times(record) == about(*RELEASES_S)
    assert recording.status().gaps == 0


def test_a_kept_release_is_on_disk_while_it_still_rings(tmp_path):
    with recording_of(oscillator(stretch(0, 12)), tmp_path, {"keep": "releases"}) as recording:
        until(lambda: (r := open_store(recording.path)).samples and r.row_at(11.99) < r.samples)
        assert (recording.status().state, marks(recording)) == ("released", [])
    assert marks(recording)[0].last_s == pytest.approx(12, abs=0.1)  # as far as it got


def test_a_release_spans_samples_that_were_lost(tmp_path):
    script = [*stretch(0, 11), *stretch(11.2, 31.5), InstrumentError("Unplugged.")]
    recording = recorded(oscillator(script), tmp_path, {"retry": 0})
    record = open_store(recording.path)
    assert [mark.release_s for mark in marks(recording)] == about(10, 30)
    assert record.time_at(releases_of(record)[0].stop) > 13


def test_a_release_goes_on_after_an_overflow_and_counts_once(tmp_path):
    first, *later = stretch(11.2, 45)
    overflowed = replace(first, flags=BlockFlag.NEW_SEGMENT, reason="overflow")
    recording = recorded(oscillator([*stretch(0, 11), overflowed, *later]), tmp_path, releases=2)
    record = open_store(recording.path)
    assert [mark.release_s for mark in marks(recording)] == about(10, 10, 30)
    assert times(record) == about(10, 30)
    assert record.time_at(releases_of(record)[0].stop) > 13


def test_a_forced_release_is_found_again(tmp_path):
    go = []
    quiet = swinging([])
    driver = oscillator([*stretch(0, 8, quiet), lambda: go, *stretch(8, 12, quiet)])
    with recording_of(driver, tmp_path) as recording:
        until(lambda: open_store(recording.path).samples == 4000)
        recording.arm(False)
        recording.force()
        go.append(True)
    record = open_store(recording.path)
    assert driver.forced == 1
    assert [mark.locate(record) for mark in marks(recording)] == releases_of(record)
    assert times(record) == pytest.approx([8], abs=0.25)
    with pytest.raises(SourceError, match="no release found"):
        find_releases(record)


def test_a_release_while_disarmed_is_not_reported_and_not_lost(tmp_path):
    go = []
    script = [lambda: go, *stretch(0, 25), lambda: len(go) > 1, *stretch(25, 45)]
    with recording_of(oscillator(script), tmp_path, {"keep": "releases"}) as recording:
        recording.arm(False)
        assert recording.status().state == "disarmed"
        go.append(True)
        until(lambda: recording.status().elapsed_s == 25)
        recording.arm()
        go.append(True)
    assert [mark.release_s for mark in marks(recording)] == about(30)
    assert times(open_store(recording.path)) == about(10, 30)


def test_a_rejected_release_does_not_count(tmp_path):
    go = []
    script = [*stretch(0, 25), lambda: go, *stretch(25, 70)]
    with recording_of(oscillator(script), tmp_path, releases=2) as recording:
        until(lambda: marks(recording))
        recording.reject(marks(recording)[0])
        go.append(True)
    record = open_store(recording.path)
    assert times(record) == about(30, 50)
    assert times(record, release=10.0) == about(10)
    recording.reject(marks(recording)[0], rejected=False)
    assert times(record) == about(10, 30, 50)


def test_what_sensors_do_while_settling_is_kept_and_is_no_release(tmp_path):
    go = []
    script = [*stretch(0, 20, flags=BlockFlag.SETTLING), lambda: go, *stretch(20, 45)]
    with recording_of(oscillator(script), tmp_path) as recording:
        until(lambda: recording.status().state == "settling")
        go.append(True)
    record = open_store(recording.path)
    assert record.samples == 45 * RATE_HZ
    assert [mark.release_s for mark in marks(recording)] == times(record) == about(30)


def test_with_every_release_rejected_it_says_how_to_fit_one(record):
    for release in find_releases(record):
        rows = (release.row, release.start, release.stop - 1)
        save_rejection(record.store, Mark(*(row / RATE_HZ for row in rows), release.warnings))
    with pytest.raises(SourceError, match=r"was rejected.*`release`"):
        releases_of(record)


def test_a_skip_applies_to_marks_too(record):
    save_mark(record.store, Mark(65.0, 65.1, 68.0))
    assert [one.start - one.row for one in releases_of(record, skip=0.5)] == [250] * 4


def test_marks_keep_their_place_when_chunks_are_lost(record):
    rows = 2048  # of a chunk
    for index in (0, round(33 * RATE_HZ) // rows):
        (record.store / "raw" / f"c.{index}.0").unlink()
    damaged = open_store(record.store)
    releases = releases_of(damaged)
    assert [damaged.time_at(releases[at].row) for at in (0, 1, -1)] == about(*RELEASES_S)
    assert releases[1].stop == damaged.segments[0].stop


def test_marks_follow_a_rate_that_the_user_corrects(record):
    assert times(open_record(record.store, rate=RATE_HZ * 2)) == about(5, 15, 25)
