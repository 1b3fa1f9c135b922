"""Rounded, jittered, uneven and broken time stamps."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from daq.formats.timebase import resampled
from tests.daq.formats.samples import decay, notes, rows, spans

COUNT = 3000


def table(stamps, values, digits=7):
    return "time (s),x\n" + rows(f"{{:.{digits}f}},{{:.9f}}", stamps, values)


@pytest.mark.parametrize(
    ("rate", "digits"),
    [(1651.6, 6), (1651.6, 4), (300, 3), (333, 3), (1024, 3), (2500, 3), (128, 1)],
)
def test_rounded_stamps_need_no_resampling(opened, rate, digits):
    time = np.arange(COUNT) / rate
    values = np.round(decay(time, rate / 30, 0.002), 9)
    record = opened(table(time, values, digits))
    # No stamp is off by more than half its last digit.
    assert record.rate_hz == pytest.approx(rate, rel=0.5 * 10.0**-digits / time[-1])
    np.testing.assert_array_equal(record.read()[:, 0], values)


def test_stamps_with_six_significant_digits(opened):
    time = 95 + np.arange(20_000) / 1651.6
    values = np.round(decay(time - 95, 40, 0.001), 6)
    record = opened(rows("{:g} {}", time, values))
    assert record.rate_hz == pytest.approx(1651.6, rel=2e-6)
    np.testing.assert_array_equal(record.read()[:, 0], values)


@pytest.mark.parametrize("clock", ["late", "held up", "bursts", "whole seconds"])
def test_a_computers_stamps_on_even_samples_only_give_the_rate(opened, clock):
    rng = np.random.default_rng(1)
    time = np.arange(COUNT) / 97.3
    stamps = {
        "late": time + rng.uniform(0, 0.008, COUNT),
        "held up": np.maximum.accumulate(time + rng.exponential(0.005, COUNT)),
        "bursts": np.ceil(time / 0.064) * 0.064 + np.arange(COUNT) * 1e-9,
        "whole seconds": np.floor(time + 0.37),
    }[clock]
    values = np.round(decay(time, 5, 0.002), 9)
    record = opened(table(stamps, values, 9))
    assert record.rate_hz == pytest.approx(97.3, rel=3e-4)
    np.testing.assert_array_equal(record.read()[:, 0], values)
    assert "taken to be evenly spaced" in notes(record)


@pytest.mark.parametrize("clock", ["jitter", "wander", "slow loop"])
@pytest.mark.parametrize("frequency", [3.0, 16.0])
def test_resampling_biases_neither_frequency_nor_damping(opened, clock, frequency):
    rng = np.random.default_rng(2)
    time = {
        "jitter": (np.arange(COUNT) + rng.uniform(-0.3, 0.3, COUNT)) / 100,
        "wander": np.cumsum(rng.uniform(0.007, 0.013, COUNT)),
        "slow loop": np.cumsum(np.where(rng.random(COUNT) < 0.05, 0.018, 0.01)),
    }[clock]
    time = np.round(time - time[0], 7)
    record = opened(table(time, decay(time, frequency, 0.002)))
    assert "resampled" in notes(record)
    assert len(record.segments) == 1
    grid, values = np.arange(record.samples) / record.rate_hz, record.read()[:, 0]
    (found, damping, size), _ = curve_fit(
        lambda t, f, zeta, a: a * decay(t, f, zeta), grid, values, [frequency, 0.002, 1]
    )
    # Straight lines between samples would lose 8 % of the amplitude at 16 Hz.
    assert found == pytest.approx(frequency, rel=1e-6)
    assert damping == pytest.approx(0.002, rel=1e-3)
    assert size == pytest.approx(1, abs=1e-3)


def test_a_few_uneven_samples_are_kept_as_they_are(opened):
    time, values = [0, 0.3, 1.2, 1.5, 2.9, 3.8, 7.9], [0, 9, 9.1, 9, 8.9, 9, 9]
    record = opened(table(time, values))
    assert [record.time_at(row) for row in range(7)] == pytest.approx(time)
    assert record.read()[:, 0].tolist() == values


def test_resampling_in_blocks_leaves_no_seam():
    stamps = np.cumsum(np.random.default_rng(3).uniform(0.5, 1.5, 70_000))
    grid = np.arange(stamps[0], stamps[-1])
    found = np.concatenate(list(resampled(np.sin(stamps / 9)[:, None], 0, stamps, grid)))
    np.testing.assert_allclose(found[:, 0], np.sin(grid / 9), atol=1e-7)


@pytest.mark.parametrize("missing", [1, 2, 500])
@pytest.mark.parametrize(("rate", "digits"), [(100, 2), (300, 3)])
def test_missing_samples_are_a_gap(opened, missing, rate, digits):
    time = np.r_[0:1000, 1000 + missing : COUNT] / rate
    values = np.round(decay(time, 3, 0.002), 9)
    record = opened(table(time, values, digits))
    assert [(s.start, s.stop) for s in record.segments] == [(0, 1000), (1000, len(time))]
    assert record.time_at(1000) == pytest.approx(time[1000], abs=0.01 / rate)
    np.testing.assert_array_equal(record.read()[:, 0], values)
    assert f"Gaps leave out {missing} of" in notes(record)


def test_a_gap_in_an_uneven_clock_is_not_interpolated(opened):
    time = np.cumsum(np.random.default_rng(4).uniform(0.007, 0.013, COUNT))
    time[1500:] += 0.04
    time = np.round(time - time[0], 7)
    record = opened(table(time, decay(time, 3, 0.002)))
    before, after = record.segments
    assert record.time_at(before.stop - 1) <= time[1499]
    assert after.time_s == pytest.approx(time[1500])
    times = np.array([record.time_at(row) for row in range(record.samples)])
    np.testing.assert_allclose(record.read()[:, 0], decay(times, 3, 0.002), atol=1e-5)


def test_a_gap_shows_through_late_stamps(opened):
    time = np.r_[0:1000, 1004:COUNT] / 100
    stamps = time + np.random.default_rng(5).uniform(0, 0.008, len(time))
    record = opened(table(stamps, decay(time, 3, 0.002)))
    assert [segment.start for segment in record.segments] == [0, 1000]
    assert record.time_at(1000) == pytest.approx(10.04, abs=0.001)


def test_a_clock_that_restarts_starts_a_segment(opened):
    time = np.r_[0:500, 0:300] / 100
    record = opened(table(time, decay(time)))
    assert spans(record) == [(0, 500, 0), (500, 800, 5)]
    assert "restarts" in notes(record)


@pytest.mark.parametrize("wrong", [0.3, 7000.0])
def test_one_wrong_stamp_does_not_move_the_rest(opened, wrong):
    time = np.arange(800) / 100
    stamps = np.where(np.arange(800) == 300, wrong, time)
    record = opened(table(stamps, decay(time)))
    assert record.time_at(record.samples - 1) == pytest.approx(7.99)
    assert record.assumptions


def test_rows_written_twice_count_once(opened):
    time = np.sort(np.r_[0:1000, 100:1000:150]) / 100
    record = opened(table(time, decay(time)))
    assert record.rate_hz == 100
    np.testing.assert_allclose(record.read()[:, 0], decay(np.arange(1000) / 100), atol=1e-8)


def test_many_short_shots_stay_apart(opened):
    time = (np.arange(40)[:, None] * 3 + np.arange(50) / 100).ravel()
    record = opened(table(time, decay(time % 3)))
    assert (record.rate_hz, len(record.segments), record.samples) == (100, 40, 2000)
