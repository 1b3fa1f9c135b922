import re
from dataclasses import replace

import numpy as np
import pytest

from daq.channel import Channel
from daq.errors import SourceError
from daq.record import Record, Segment
from daq.trigger.release import Release
from daq.trigger.search import NoReleaseError, find_releases
from simulators.experiment import Experiment, Schedule, random_snap
from simulators.sensor import Sensor
from simulators.structures.shear import random_frame
from tests.daq.trigger.scenes import SCENES
from tests.daq.trigger.signals import mode, noisy, times

RATE = 200


def record_of(values, segments=None):
    segments = segments or (Segment(0, len(values)),)
    return Record("test", RATE, (Channel("roof"),), segments, values.reshape(-1, 1))


@pytest.fixture(scope="module")
def record():
    """Releases at 2 s and 16 s."""
    t = times(RATE, 30)
    motion = mode(t, 2, 4, 0.03) + mode(t, 16, 4, 0.03)
    return record_of(noisy(np.random.default_rng(0), motion, 0.003))


def test_every_release_is_found(record):
    assert [one.row for one in find_releases(record)] == [400, 3200]


def test_a_skip_applies_to_every_release(record):
    assert [one.start for one in find_releases(record, skip=0.5)] == [500, 3300]


def test_a_given_release_is_the_only_one_and_its_end_is_found(record):
    (one,) = find_releases(record, release=16.05)
    assert one.row == 3210
    assert 3210 <= one.start <= 3210 + RATE / 4 / 4
    assert 20 < one.stop / RATE < 26
    assert find_releases(record, release=16.05, skip=1)[0].start == 3410


def test_a_window_keeps_the_release_before_it(record):
    assert find_releases(record, window=(16.5, 20)) == [Release(3200, 3300, 4000)]
    assert find_releases(record, window=(16.5, 20), release=16.2) == [Release(3240, 3300, 4000)]


def test_a_window_needs_no_release(record):
    assert find_releases(record, window=(12, 15)) == [Release(2400, 2400, 3000)]
    assert find_releases(record, window=(0, 30)) == [Release(0, 0, 6000)]


def test_either_end_of_a_window_can_be_left_open(record):
    assert find_releases(record, window=(None, 19)) == [Release(3200, 3200, 3800)]
    (one,) = find_releases(record, window=(2.5, None))
    assert (one.row, one.start) == (400, 500)
    assert 6 < one.stop / RATE < 13


def test_a_window_in_a_huge_record_reads_only_its_neighbourhood():
    class Endless:
        rows = 0

        def __getitem__(self, rows):
            self.rows += rows.stop - rows.start
            return mode(np.arange(rows.start, rows.stop) / RATE, 1e6, 4, 0.01)[:, None]

    huge = Record("huge", RATE, (Channel("a"),), (Segment(0, 10**10),), Endless())
    (one,) = find_releases(huge, window=(1e6 + 0.5, 1e6 + 10))
    assert one.row == 1e6 * RATE
    assert huge.raw.rows < 30 * RATE


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (40, 50)}, "outside test, which runs from 0 to 29.99"),
        ({"window": (20, 50)}, "end, 50 s, is outside"),
        ({"window": (-1, 5)}, "outside"),
        ({"window": (5, 3)}, "not after its start"),
        ({"window": (1, 5), "release": 2}, "before the release"),
        ({"window": (float("nan"), 5)}, "finite"),
        ({"release": 99}, "The release, 99 s, is outside"),
        ({"skip": -1}, "negative"),
        ({"skip": 20}, "leaves nothing"),
    ],
)
def test_impossible_requests_are_explained(record, options, message):
    with pytest.raises(SourceError, match=message):
        find_releases(record, **options)


def without(record, first, stop, reason, time_s=None):
    """The record with some rows lost."""
    values = np.delete(record.read(), np.s_[first:stop], axis=0)
    later = Segment(first, len(values), stop / RATE if time_s is None else time_s, reason)
    return record_of(values, (Segment(0, first), later))


def test_a_window_spans_rows_that_are_missing(record):
    whole, broken = find_releases(record), without(record, 700, 730, "gap in time")
    found = find_releases(broken)
    assert [broken.time_at(one.row) for one in found] == pytest.approx([2, 16])
    assert found[0].stop + 30 == pytest.approx(whole[0].stop, rel=0.05)
    assert find_releases(broken, window=(3, 6)) == [Release(400, 600, 1170)]
    assert find_releases(broken, window=(3.6, 6))[0].start == 700


def test_a_decay_goes_on_after_a_gap_of_unknown_length(record):
    broken = without(record, 700, 730, "overflow", time_s=3.9)
    first, second = find_releases(broken)
    assert (first.row, second.row) == (400, 3170)
    assert first.stop > 1200


def test_a_second_test_after_a_restart_is_a_release_of_its_own():
    decay = noisy(np.random.default_rng(0), mode(times(RATE, 3), 0, 4, 0.02), 0.003)
    segments = Segment(0, 600), Segment(600, 1200, 3.0, "the clock restarts")
    found = find_releases(record_of(np.tile(decay, 2), segments))
    assert [(one.row, one.stop) for one in found] == [(0, 600), (600, 1200)]


def test_no_window_spans_two_measurements(record):
    shots = replace(record, segments=(Segment(0, 1000), Segment(1000, 6000, 10, "next shot")))
    first, *_, last = find_releases(shots)
    assert (first.row, first.stop, last.row) == (400, 1000, 3200)
    with pytest.raises(SourceError, match="spans a gap"):
        find_releases(shots, window=(3, 12))
    with pytest.raises(SourceError, match="in a gap"):
        find_releases(shots, window=(7, 12))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.random.default_rng(0).standard_normal(5000), "no release found. Nothing in it rings"),
        (np.full(5000, 9.81), "no release found. Every channel is constant"),
        (np.full(5000, np.nan), '"roof" has NaN'),
        (np.zeros(1), "no release found"),
        (np.zeros(0), "holds no samples"),
    ],
)
def test_no_release_is_an_error_that_names_the_cause(values, message):
    with pytest.raises(NoReleaseError, match=message):
        find_releases(record_of(values))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("only_a_sweep", "like a sweep"),
        ("only_gusts_of_wind", "like ambient vibration"),
        ("only_hum_and_a_spike", "like a machine"),
    ],
)
def test_the_message_says_what_a_record_is_like_and_offers_windows_that_are_taken(name, words):
    scene = SCENES[name](np.random.default_rng(0))
    whole = (Segment(0, len(scene.values)),)
    record = Record("test", scene.rate, tuple(scene.channels), whole, scene.values)
    with pytest.raises(NoReleaseError, match=words) as refusal:
        find_releases(record)
    offers = re.findall(r"window=\(([\d.]+), ([\d.]+)\)", str(refusal.value))
    assert offers
    for start_s, end_s in offers:
        (one,) = find_releases(record, window=(float(start_s), float(end_s)))
        assert one.start == pytest.approx(float(start_s) * scene.rate, abs=1)


def test_the_window_of_a_single_mode_starts_where_the_snap_is_down_to_the_noise():
    """A snap's tones may be as slow as three times the mode. Left in, they are fitted as modes."""
    left, skipped = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        frame, snap = random_frame(rng, 1), random_snap(rng)
        plan = frame, [Sensor(1, noise=0.05)], Schedule(1.0, releases=1)
        values = Experiment(*plan, snap, seed=seed).sample(1000, 6000)
        (found,) = find_releases(replace(record_of(values), rate_hz=1000))
        alone = values - Experiment(*plan, None, seed=seed).sample(1000, 6000)
        left.append(np.sum((alone[found.start :] / 0.05) ** 2))
        skipped.append((found.start - 1000) / 1000 / snap.duration_s)
    # A mode's four parameters gain less than 4 ln(samples) = 34 from so little, and are refused.
    assert np.median(left) < 34
    assert max(skipped) < 1.5
