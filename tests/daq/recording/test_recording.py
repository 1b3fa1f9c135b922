import math
import signal
import threading
import tracemalloc
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from daq.drivers.driver import BlockFlag
from daq.errors import InstrumentError, SourceError
from daq.recording import acquisition, supervisor
from daq.recording.events import Fault, Finished, Gap, Recovered
from daq.store.history import read_entries
from daq.store.marks import Mark
from daq.store.reader import open_store
from daq.trigger.detector import Detector
from tests.daq.recording.scripted import (
    PATIENCE_S,
    ScriptedDriver,
    only,
    recorded,
    recording_of,
    until,
)
from tests.daq.store.samples import STREAM, Disk, block, numbered

UNPLUGGED = InstrumentError("The sensor is unplugged. Plug it in.")
SHOT = BlockFlag.NEW_SEGMENT | BlockFlag.ENDS_SEGMENT
SCOPE = replace(STREAM, in_shots=True)


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(supervisor, "_RETRY_PAUSE_S", 0.005)


@pytest.fixture
def _real_time(monkeypatch):
    """Takes the script for a real instrument, which cannot be kept waiting."""
    monkeypatch.setattr(acquisition, "_CLOCK_SLACK_S", math.inf)


def blocks(first, stop, rows=100):
    return (block(at, at + rows) for at in range(first, stop, rows))


def stored(recording):
    """The indices of the stored samples, having checked each against its place in time."""
    record = open_store(recording.path)
    indices = (record.raw[:][:, 0] - 1) // 3
    for segment in record.segments:
        first = round(segment.time_s * record.rate_hz)
        expected = numbered(first, first + segment.stop - segment.start)
        assert np.array_equal(record.raw[segment.start : segment.stop], expected)
    return indices.tolist()


def test_a_stop_keeps_everything_with_what_the_instrument_still_held(tmp_path):
    driver = ScriptedDriver(blocks(0, 1000), held=[block(1000, 1040)])
    with recording_of(driver, tmp_path, rig="# the rig") as recording:
        until(lambda: recording.status().samples == 1000)
        assert open_store(recording.path).samples == 1000
        status = recording.status()
        assert (status.state, status.samples, status.elapsed_s) == ("armed", 1000, 1.0)
        assert status.disk_left_s == pytest.approx(status.disk_free_bytes / 12_000)
        time_s, samples = recording.recent(0.25)
        assert (time_s, samples.tolist()) == (0.75, numbered(750, 1000).tolist())
        recording.note("string replaced")
    recording.stop()
    recording.note("afterwards")
    record = open_store(recording.path)
    assert stored(recording) == list(range(1040))
    assert (record.complete, record.rig, driver.is_open) == (True, "# the rig", False)
    assert (recording.events, recording.status().state) == ([Finished(None)], "done")
    first, second = read_entries(recording.path, "note")
    assert (first, second["text"]) == ({"text": "string replaced", "time_s": 1.0}, "afterwards")


@pytest.mark.parametrize(("duration_s", "samples"), [(0.3, 300), (0.4567, 457), (0.2101, 210)])
def test_a_duration_is_counted_in_samples(tmp_path, duration_s, samples):
    recording = recorded(ScriptedDriver(blocks(0, 10**9)), tmp_path, duration_s=duration_s)
    assert stored(recording) == list(range(samples))


def test_a_duration_also_ends_the_wait_for_a_shot(tmp_path):
    recording = recorded(ScriptedDriver([lambda: False]), tmp_path, duration_s=0.1)
    assert (stored(recording), recording.error) == ([], None)


def test_an_overflow_is_a_gap_and_a_new_shot_is_not(tmp_path):
    script = [block(0, 100), block(300, 400, SHOT, "overflow"), block(900, 950, SHOT, "next shot")]
    recording = recorded(ScriptedDriver(script), tmp_path)
    assert stored(recording) == [*range(100), *range(300, 400), *range(900, 950)]
    assert only(Gap, recording.events) == [Gap(0.1, "overflow")]
    assert [s.reason for s in open_store(recording.path).segments] == ["", "overflow", "next shot"]


def test_a_scope_is_not_called_armed_until_it_can_trigger(tmp_path):
    driver = ScriptedDriver([])
    with recording_of(driver, tmp_path) as recording:
        states = []
        for driver.activity in ("arming", "armed", "triggered", "reading the shot"):
            states.append(recording.status().state)
    assert states == ["settling", "armed", "released", "released"]


def test_a_scope_is_back_once_it_is_armed_but_may_not_fail_for_ever(tmp_path):
    driver = ScriptedDriver(cycle([UNPLUGGED, lambda: True, lambda: True]), stream=SCOPE)
    driver.activity = "armed"
    recording = recorded(driver, tmp_path, {"retry": 0.1})
    assert [type(event) for event in recording.events[:3]] == [Fault, Recovered, Fault]
    assert recording.error is UNPLUGGED


def test_a_shot_is_kept_whole_where_only_releases_are_kept(tmp_path):
    driver = ScriptedDriver([block(0, 5000, SHOT)], stream=SCOPE)
    recording = recorded(driver, tmp_path, {"keep": "releases"})
    assert stored(recording) == list(range(5000))


def test_a_lost_instrument_is_reconnected_and_the_gap_marked(tmp_path):
    openings = [STREAM, UNPLUGGED, UNPLUGGED, replace(STREAM, rate_hz=1000.5)]
    driver = ScriptedDriver([block(0, 100), UNPLUGGED, block(0, 5), block(5, 50)], openings)
    recording = recorded(driver, tmp_path, {"retry": math.inf})
    record = open_store(recording.path)
    assert np.array_equal(record.raw[:], np.vstack([numbered(0, 100), numbered(0, 50)]))
    _, after = record.segments
    assert (after.reason, record.complete) == ("reconnected", True)
    assert after.time_s >= 0.1 + 0.015 - 0.005  # three pauses, less the block that then came
    assert [type(event) for event in recording.events] == [Fault, Recovered, Gap, Finished]
    assert "1000.5 Hz" in record.assumptions[-1]


@pytest.mark.parametrize(
    ("openings", "message"),
    [([UNPLUGGED] * 10**4, "unplugged"), ([replace(STREAM, rate_hz=500.0)], "another rate")],
)
def test_an_instrument_that_does_not_come_back_as_it_was_ends_it(tmp_path, openings, message):
    driver = ScriptedDriver([block(0, 100), UNPLUGGED, block(0, 50)], [STREAM, *openings])
    recording = recorded(driver, tmp_path, {"retry": 0.5 if len(openings) == 1 else 0.02})
    assert message in str(recording.error)
    assert recording.events[-1] == Finished(recording.error)
    assert stored(recording) == list(range(100))
    assert not open_store(recording.path).complete
    assert not driver.is_open


def test_an_absent_instrument_leaves_nothing_behind(tmp_path):
    threads = threading.active_count()
    with pytest.raises(InstrumentError, match="unplugged"):
        recorded(ScriptedDriver([], [UNPLUGGED]), tmp_path)
    assert (list(tmp_path.iterdir()), threading.active_count()) == ([], threads)


def test_a_second_recording_is_refused_before_it_touches_the_instrument(tmp_path):
    with recording_of(ScriptedDriver([]), tmp_path), pytest.raises(SourceError, match="another"):
        recorded(ScriptedDriver([], [UNPLUGGED]), tmp_path, overwrite=True)


def test_the_instrument_is_let_go_if_the_record_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    driver = ScriptedDriver(blocks(0, 10**9))
    with pytest.raises(SourceError, match="Cannot write"):
        recorded(driver, tmp_path / "file")
    assert not driver.is_open


@pytest.mark.usefixtures("_real_time")
@pytest.mark.parametrize(("buffer_mb", "whole"), [(1, True), (0.01, False)])
def test_a_full_disk_is_ridden_out_as_far_as_memory_goes(tmp_path, monkeypatch, buffer_mb, whole):
    disk, faults = Disk(monkeypatch), []

    def script():
        yield lambda: faults
        yield block(0, 100)
        # Readers see the rows a moment before the commit has finished with the disk.
        recording.wait_until_stored(Mark(0.0, 0.0, 0.099))
        disk.full = True
        yield block(100, 200)
        yield lambda: recording.status().state == "fault"
        faults.append(recording.status().fault)
        yield from blocks(200, 3000)  # all read although the disk takes nothing
        disk.full = False
        yield lambda: open_store(recording.path).samples > 700
        yield block(3000, 3100)

    settings = {"buffer_mb": buffer_mb, "retry": math.inf}
    with recording_of(ScriptedDriver(script()), tmp_path, settings) as recording:
        faults.append("begin")
    indices, gaps = stored(recording), only(Gap, recording.events)
    assert "is full" in faults[1]
    assert only(Recovered, recording.events)
    if whole:
        assert (indices, gaps) == (list(range(3100)), [])
    else:
        assert indices == [*range(800), *range(3000, 3100)]
        assert gaps == [Gap(0.8, open_store(recording.path).segments[1].reason)]


def test_a_disk_that_stays_full_ends_it_and_keeps_what_came_before(tmp_path, monkeypatch):
    disk = Disk(monkeypatch)
    driver = ScriptedDriver([block(0, 100), lambda: disk.full, block(100, 200), lambda: False])
    with recording_of(driver, tmp_path, {"retry": 0.02}) as recording:
        until(lambda: open_store(recording.path).samples == 100)
        disk.full = True
    assert "is full" in str(recording.error)
    assert stored(recording) == list(range(100))
    assert not open_store(recording.path).complete


@pytest.mark.usefixtures("_real_time")
def test_a_stuck_detector_costs_no_sample(tmp_path, monkeypatch):
    free = threading.Event()
    monkeypatch.setattr(Detector, "feed", lambda *_: free.wait(PATIENCE_S) * [])

    def script():
        for step in blocks(0, 600):
            yield step
            yield lambda stop=step.stop: path.exists() and open_store(path).samples == stop
        free.set()

    path = tmp_path / "run.zarr"
    recording = recorded(ScriptedDriver(script()), tmp_path, {"buffer_mb": 0.002})
    assert (stored(recording), recording.events) == (list(range(600)), [Finished(None)])


@pytest.mark.parametrize("keep", ["stream", "releases"])
def test_a_broken_detector_costs_no_sample(tmp_path, monkeypatch, keep):
    monkeypatch.setattr(Detector, "feed", lambda *_: 1 / 0)
    recording = recorded(ScriptedDriver(blocks(0, 10**9, 1000)), tmp_path, {"keep": keep})
    indices = stored(recording)
    assert indices == list(range(len(indices)))
    assert len(indices) >= 60_000
    assert "ZeroDivisionError" in only(Fault, recording.events)[0].message


def test_a_fast_simulator_waits_for_the_disk_and_memory_stays_flat(tmp_path):
    rows, peaks = 1_200_000, []

    def script():
        for step in blocks(0, rows, 10_000):
            if step.first in (0, rows // 4):
                tracemalloc.reset_peak()
            yield step
            if step.stop in (rows // 4, rows):
                peaks.append(tracemalloc.get_traced_memory()[1])

    tracemalloc.start()
    try:
        driver = ScriptedDriver(script(), stream=replace(STREAM, rate_hz=2000.0))
        recording = recorded(driver, tmp_path, {"buffer_mb": 2})
    finally:
        tracemalloc.stop()
    assert np.array_equal(open_store(recording.path).raw[:], numbered(0, rows))
    assert peaks[1] - peaks[0] < 5e6  # of the 11 MB that passed in between


@pytest.mark.usefixtures("_real_time")
def test_a_shot_larger_than_the_buffer_arrives_whole(tmp_path):
    driver = ScriptedDriver(blocks(0, 4000, 1000), stream=SCOPE)
    assert stored(recorded(driver, tmp_path, {"buffer_mb": 0.02})) == list(range(4000))


def test_a_duration_does_not_cut_a_shot(tmp_path):
    driver = ScriptedDriver([block(0, 1000)], stream=SCOPE, held=[block(1000, 1500)])
    assert stored(recorded(driver, tmp_path, duration_s=0.9)) == list(range(1500))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_is_an_orderly_stop_and_a_second_asks_for_haste(tmp_path, number):
    before = signal.signal(number, signal.default_int_handler)
    try:
        driver = ScriptedDriver([lambda: False], held=[block(0, 40)])
        with recording_of(driver, tmp_path) as recording:
            signal.raise_signal(number)
            assert recording.wait(PATIENCE_S)
            assert not recording.hurry.is_set()
            signal.raise_signal(number)
            assert recording.hurry.is_set()
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, before)
    assert (stored(recording), open_store(recording.path).complete) == (list(range(40)), True)
