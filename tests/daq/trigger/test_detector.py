import itertools
import tracemalloc

import numpy as np
import pytest

from daq.channel import Channel
from daq.trigger.detector import Detector
from tests.daq.trigger.scene import Scene
from tests.daq.trigger.scenes import SCENES
from tests.daq.trigger.signals import frame, lifetime, mode, noisy, times


@pytest.mark.parametrize("name", SCENES)
def test_scene(name):
    faults = [SCENES[name](np.random.default_rng(seed)).faults() for seed in range(3)]
    assert not any(faults), faults


@pytest.mark.parametrize(
    "name",
    [
        "bump_while_pulling",
        "release_before_the_last_has_died",
        "clipped_at_first",
        "single_shot_of_a_scope",
        "forcing_stops",
        "coarse_quantisation",
    ],
)
def test_the_size_of_the_blocks_changes_nothing(name):
    rng = np.random.default_rng(7)
    scene = SCENES[name](rng)
    whole = scene.detect(live=True)
    assert whole
    assert scene.detect(itertools.repeat(7), live=True) == whole
    sizes = (int(10 ** rng.uniform(-0.5, 4)) for _ in itertools.count())
    assert scene.detect(sizes, live=True) == whole


@pytest.mark.parametrize(
    ("name", "seed"),
    [("beating_modes", 1), ("glitch_of_a_few_samples", 1), ("cable_whose_pulse_returns", 5)],
)
def test_a_live_decay_that_only_seems_to_have_ended_is_followed_on(name, seed):
    """With what has come by then, each of these draws looks disturbed soon after its release."""
    assert not SCENES[name](np.random.default_rng(seed)).faults(live=True)


@pytest.mark.parametrize("seed", [1, 8, 19])
def test_a_release_never_takes_the_place_of_a_bump_that_was_given_early(seed):
    """In these draws the bump seems a whole decay by the time that the string is cut, at 4 s."""
    scene = SCENES["bump_while_pulling"](np.random.default_rng(seed))
    assert scene.detect(live=True)[-1].row / scene.rate == pytest.approx(4.0, abs=0.005)


def test_a_touch_gives_a_result_at_once_and_the_final_one_later():
    scene = SCENES["stopped_by_hand"](np.random.default_rng(0))
    detector = Detector(scene.rate, scene.channels)
    (first, fed), *later = stream(detector, scene.values, 10)
    (last,) = [one for one, _ in later] + detector.end_segment()
    assert (first.ringing, last.ringing, last.row) == (True, False, first.row)
    assert fed - first.stop < 8 * scene.rate


def test_blocks_change_nothing_once_the_past_is_remembered_only_coarsely():
    t = times(20_000, 12)
    scene = Scene(20_000, noisy(np.random.default_rng(0), mode(t, 1, 9, 0.008), 0.01), [])
    (whole,) = scene.detect(live=True)
    assert whole.row == pytest.approx(20_000, abs=20)
    assert scene.detect(itertools.repeat(999), live=True) == [whole]


@pytest.mark.parametrize("scale", [1e-12, -1, 1e12])
def test_units_and_signs_change_nothing(scale):
    scene = SCENES["snap_offsets_and_hum"](np.random.default_rng(0))
    assert Scene(scene.rate, scene.values * scale, []).detect() == scene.detect()


def test_odd_streams_give_orderly_releases_or_none():
    rng = np.random.default_rng(0)
    for _ in range(60):
        size, rate = int(10 ** rng.uniform(0, 3.7)), 10 ** rng.uniform(0, 5.5)
        t = np.arange(size)
        parts = [
            rng.standard_normal(size),
            np.round(0.2 * rng.standard_normal(size)),
            t % rng.integers(2, 300),
            t > rng.integers(size),
            np.sign(np.sin(t / rng.uniform(1, 50))),
            mode(t, rng.integers(size), 10 ** rng.uniform(-3, -0.3), 10 ** rng.uniform(-3, 0)),
            np.where(rng.random(size) < 0.002, np.nan, 0),
        ]
        mix = [sum((p for p in parts if rng.random() < 0.3), 0.0 * t) for _ in range(2)]
        edges = [0]
        for release in Scene(rate, np.column_stack(mix), []).detect():
            assert edges[-1] <= release.row <= release.start < release.stop <= size
            edges.append(release.stop)


def stream(detector, values, block):
    """Each release with the number of rows that had been fed when it came out."""
    return [
        (release, at + block)
        for at in range(0, len(values), block)
        for release in detector.feed(values[at : at + block])
    ]


def test_a_release_is_announced_at_once_and_finished_soon_after_its_window():
    values = noisy(np.random.default_rng(0), frame(times(1000, 20), 2, 3, 0.02), 0.005)
    detector = Detector(1000, [Channel(name) for name in "abc"])
    assert not stream(detector, values[:2000], 50)
    assert detector.pending is None
    assert not stream(detector, values[2000:2400], 50)
    assert detector.pending == pytest.approx(2000, abs=20)
    ((release, fed),) = stream(detector, values[2400:], 50)
    assert 2400 + fed - release.stop <= 250
    assert detector.pending is None


def test_a_long_decay_is_given_after_a_minute_and_refined_while_it_rings():
    values = noisy(np.random.default_rng(0), mode(times(100, 400), 2, 3, 0.0008), 0.005)
    found = stream(Detector(100, [Channel("a")]), values[:, None], 25)
    assert [(one.row, one.ringing) for one, _ in found] == [(200, True)] * 3 + [(200, False)]
    assert [fed / 100 for _, fed in found[:3]] == pytest.approx([62, 122, 242], abs=1)
    assert found[-1][0].stop / 100 == pytest.approx(2 + 4 * lifetime(3, 0.0008), rel=0.1)


def test_a_window_spans_missing_rows_but_not_the_end_of_a_segment():
    decay = noisy(np.random.default_rng(0), mode(times(200, 6), 1, 4, 0.01), 0.005)[:, None]
    holed = decay.copy()
    holed[500:510] = np.nan
    detector = Detector(200, [Channel("a")])
    found = detector.feed(decay) + detector.end_segment() + detector.end_segment()
    found += detector.feed(holed) + detector.end_segment() + detector.feed(decay[:700])
    detector.skip(20)
    found += detector.feed(decay[720:]) + detector.end_segment()
    assert [(r.row, r.stop) for r in found] == [(200, 1200), (1400, 2400), (2600, 3600)]


def test_a_forced_trigger_in_noise_gives_a_window_and_a_warning():
    noise = np.random.default_rng(0).standard_normal((4000, 1))
    detector = Detector(100, [Channel("a")])
    detector.feed(noise[:503])
    detector.force()
    assert detector.pending == 503
    (release,) = detector.feed(noise[503:])
    assert (release.row, release.start, release.stop) == (503, 503, 1503)
    assert "no free decay" in release.warnings[0]


def test_a_forced_trigger_before_a_release_skips_to_its_decay():
    values = noisy(np.random.default_rng(0), mode(times(200, 30), 4, 4, 0.01), 0.005)[:, None]
    detector = Detector(200, [Channel("a")])
    detector.feed(values[:400])
    detector.force()
    (release,) = detector.feed(values[400:]) + detector.end_segment()
    assert release.row == 400
    assert 800 <= release.start <= 850
    assert not release.warnings


def test_clipping_left_in_the_window_is_reported():
    values = noisy(np.random.default_rng(0), mode(times(200, 10), 1, 4, 0.005), 0.005)
    values[1000] = 2
    (release,) = Scene(200, values, [], [Channel("a", limits=(-2, 2))]).detect()
    assert release.start < 1000 < release.stop
    assert "clipped" in release.warnings[0]


def test_memory_does_not_grow_with_the_stream():
    rng = np.random.default_rng(0)
    detector = Detector(50_000, [Channel("a")])
    tracemalloc.start()
    try:
        for _ in range(120):
            detector.feed(rng.standard_normal((50_000, 1)))
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 120 * 50_000 * 8 / 10


@pytest.mark.parametrize("name", ["only_footfalls", "only_a_machine_that_starts"])
def test_the_end_of_a_walk_and_the_start_of_a_machine_seldom_pass_for_a_release(name):
    """Both leave a few cycles that die away. A rate of one in six would fail this 7 times in 8."""
    taken = [seed for seed in range(3, 23) if SCENES[name](np.random.default_rng(seed)).detect()]
    assert len(taken) <= 1
