from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.drivers.driver import BlockFlag, arrival_rate
from daq.drivers.serial.rows import Rows
from daq.drivers.serial.settings import SerialSettings
from daq.drivers.serial.timing import Segmenter, measure_timing

RATE_HZ = 317.3
TIME_S = np.arange(700) / RATE_HZ
rng = np.random.default_rng(0)
# A USB adapter hands over what it has every 16 ms, and the computer is sometimes busy.
ARRIVALS_S = np.maximum.accumulate(np.ceil(TIME_S / 0.016) * 0.016 + 0.1 * (rng.random(700) < 0.01))
NOISE = rng.normal(512, 2, 700).round()


def rows_of(first, second=None):
    second = NOISE[: len(first)] if second is None else second
    return Rows(np.column_stack([first, second]).astype(float), np.arange(len(first), dtype=float))


@pytest.mark.parametrize(
    ("first", "kind"),
    [
        ((np.floor(TIME_S * 1e6 / 4) * 4 - 1e6) % 2**32, "us"),
        (np.floor(TIME_S * 1e3 + 65000) % 2**16, "ms"),
        # An AVR's millis() counts overflows of 1.024 ms, and so skips a value now and then.
        (np.floor(np.floor(TIME_S / 1.024e-3) * 1.024), "ms"),
        (np.round(TIME_S + 1.7e9, 3), "s"),
        (np.arange(700) % 256, "counter"),
        (NOISE, "none"),
        (np.full(700, 512), "none"),
        (512 + np.arange(700) // 317, "none"),
        (512 + np.cumsum(rng.random(700) < 0.02), "none"),
        (np.round(100 * np.sin(15 * TIME_S), 2), "none"),
    ],
)
def test_the_first_field_is_recognised_and_the_rate_is_within_its_stated_error(first, kind):
    timing = measure_timing(rows_of(first), ARRIVALS_S, SerialSettings())
    assert timing.timestamp == kind
    assert timing.error < 0.002
    assert timing.rate_hz == pytest.approx(RATE_HZ, rel=timing.error)


@pytest.mark.parametrize("stated", ["auto", "ms"])
def test_a_timestamp_is_found_where_it_is_not_first(stated):
    rows = rows_of(NOISE, np.floor(TIME_S * 1e3))
    timing = measure_timing(rows, ARRIVALS_S, SerialSettings(timestamp=stated))
    assert (timing.timestamp, timing.field) == ("ms", 1)
    assert timing.rate_hz == pytest.approx(RATE_HZ, rel=timing.error)


def test_a_stated_timestamp_that_is_a_signal_is_refused():
    with pytest.raises(ValueError, match="does not advance"):
        measure_timing(rows_of(NOISE, np.arange(700)), ARRIVALS_S, SerialSettings(timestamp="ms"))


def test_uneven_sampling_is_measured():
    ticks = np.round((TIME_S + rng.uniform(-0.2, 0.2, 700) / RATE_HZ) * 1e6)
    timing = measure_timing(rows_of(ticks), ARRIVALS_S, SerialSettings(timestamp="us"))
    assert timing.jitter == pytest.approx(0.4 / np.sqrt(12), rel=0.1)


def test_a_backlog_at_the_start_does_not_bias_the_rate():
    assert arrival_rate(np.maximum(TIME_S, 0.5))[0] == pytest.approx(RATE_HZ, rel=1e-9)


def segments_of(ticks, numbers, cuts=(), **keys):
    """(first index, reason, sample numbers) of each segment of a 1 kHz stream."""
    timing = measure_timing(
        rows_of(1000 * np.arange(50)), np.zeros(50), SerialSettings(timestamp="us", **keys)
    )
    segmenter, rows, blocks = Segmenter(timing, 1000.0), rows_of(ticks, numbers), []
    for start, stop in pairwise(sorted({0, *(cut for cut in cuts if cut < len(rows)), len(rows)})):
        blocks += segmenter.feed(rows[start:stop], silence_s=0.05)
    segments = []
    for block in blocks + segmenter.flush():
        if not segments or BlockFlag.NEW_SEGMENT in block.flags:
            segments.append((block.first, block.reason, []))
        segments[-1][2].extend(block.samples[:, 1].astype(int).tolist())
    return segments


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.sets(st.integers(3, 98)), st.sets(st.integers(3, 99)), st.integers(0, 100))
def test_each_sample_keeps_its_index_whatever_is_lost_and_wherever_the_clock_wraps(
    lost, cuts, wrap_at
):
    numbers = np.array([number for number in range(100) if number not in lost])
    segments = segments_of((numbers - wrap_at) * 1000 % 2**32, numbers, cuts)
    assert [number for *_, kept in segments for number in kept] == numbers.tolist()
    assert len(segments) == 1 + np.count_nonzero(np.diff(numbers) > 1)
    for first, _, kept in segments:
        assert kept == list(range(first, first + len(kept)))


@pytest.mark.parametrize("garbled", [7, 9_999_999])
@pytest.mark.parametrize("cuts", [(), (10,), (11,), (10, 11)])
def test_a_garbled_timestamp_costs_one_sample(garbled, cuts):
    ticks = 500_000 + 1000 * np.arange(20)
    ticks[10] = garbled
    assert segments_of(ticks, np.arange(20), cuts) == [
        (0, "", list(range(10))),
        (11, "samples lost", list(range(11, 20))),
    ]


def test_a_reset_is_timed_by_the_silence():
    ticks = np.concatenate([4_000_000_000 + 1000 * np.arange(10), 1000 * np.arange(10)])
    assert segments_of(ticks, np.arange(20))[1][:2] == (10 + 50, "sensor restarted")


def test_a_clock_with_a_period_of_its_own_does_not_break_the_stream():
    ticks = (4_290_000 + 1000 * np.arange(20)) % 4_294_967
    assert len(segments_of(ticks, np.arange(20), wrap=4_294_967)) == 1
    assert len(segments_of(ticks, np.arange(20))) == 2
