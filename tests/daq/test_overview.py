import numpy as np
import pytest

from daq.channel import Channel
from daq.overview import Overview
from daq.record import Record, Segment

CHANNELS = (Channel("a"), Channel("b", gain=-2.0, zero=1.0))


class Counted:
    def __init__(self, samples):
        self.samples, self.rows_read = samples, 0

    def __getitem__(self, rows):
        self.rows_read += len(self.samples[rows])
        return self.samples[rows]


def scanned(samples, segments):
    overview = Overview(Record("r", 100.0, CHANNELS, segments, samples))
    assert list(overview.scan())[-1] == 1
    return overview


def test_no_spike_is_hidden_or_misplaced_at_any_zoom():
    rng = np.random.default_rng(0)
    count = 400_000
    samples = rng.integers(-9, 9, (count, 2), dtype=np.int16)
    segments = (Segment(0, 1001), Segment(1001, 250_003, 50.0), Segment(250_003, count, 9000.0))
    for row in [0, 1000, 1001, 250_002, 250_003, count - 1, *rng.integers(count, size=10)]:
        samples[row, 1] = 999
        overview = scanned(samples, segments)
        spike_s = overview.record.time_at(row)
        for width_s in (0.2, 70.0, 400.0, 30_000.0):
            start_s = spike_s - width_s * rng.random()
            time_s, (values,) = overview.between(start_s, start_s + width_s, CHANNELS[1:])
            assert np.nanmin(values) == -2 * 999 + 1
            assert time_s[np.nanargmin(values)] == pytest.approx(spike_s, abs=width_s / 500)
            assert (np.diff(time_s) >= 0).all()
        samples[row, 1] = 0


def test_a_short_stretch_is_the_samples_themselves_with_a_break_in_the_gap():
    samples = np.arange(40.0).reshape(20, 2)
    overview = Overview(Record("r", 100.0, CHANNELS, (Segment(0, 8), Segment(8, 20, 5.0)), samples))
    time_s, (values,) = overview.between(0, 6, CHANNELS[:1])
    np.testing.assert_array_equal(values, np.insert(samples[:, 0], 8, np.nan))
    assert time_s[[7, 9]] == pytest.approx([0.07, 5.0])


def test_no_view_reads_or_returns_much_of_a_long_record():
    count = 2**22
    samples = Counted(np.broadcast_to(np.float32(1), (count, 2)))
    overview = scanned(samples, (Segment(0, count),))
    assert samples.rows_read == count
    for width_s in np.geomspace(1, count / 100, 25):
        samples.rows_read = 0
        time_s, _ = overview.between(0, width_s, CHANNELS)
        assert samples.rows_read <= 1.02 * np.sqrt(512 * count)
        assert len(time_s) <= 8000


def test_an_empty_record_has_an_empty_overview():
    overview = Overview(Record("r", 100.0, CHANNELS, (), np.empty((0, 2))))
    assert overview.complete
    assert overview.between(0, 1, CHANNELS)[1].shape == (2, 0)
