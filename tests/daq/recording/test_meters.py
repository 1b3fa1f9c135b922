import numpy as np
import pytest

from daq.channel import Channel
from daq.overview import outline
from daq.recording.meters import SPAN_S, Meters, amplitude_spectrum

RATE = 5000.0


class Tape:
    """A stream that has got as far as row `stop`, in a segment that began at row `start`."""

    def __init__(self, samples):
        self.samples, self.start, self.stop = samples, 0, len(samples)

    def __call__(self, seconds):
        first = max(self.stop - round(seconds * RATE), self.start)
        return first / RATE, self.samples[first : self.stop]


def noise(seconds, channels=1):
    return np.random.default_rng(0).normal(size=(round(seconds * RATE), channels))


def test_the_envelope_is_the_same_however_the_samples_arrive_and_keeps_a_spike():
    samples = noise(14)
    samples[51_234] = -80
    channels = [Channel("a", "V", sensitivity="-0.5 V/g")]
    whole, tape = Meters(Tape(samples), RATE, channels), Tape(samples)
    whole.update()
    piecemeal = Meters(tape, RATE, channels)
    for tape.stop in [0, *np.sort(np.random.default_rng(1).integers(70_000, size=60)), 70_000]:
        piecemeal.update()
    time_s, values = piecemeal.envelope()
    np.testing.assert_array_equal(values, whole.envelope()[1])
    assert values.max() == 160
    assert time_s[values.argmax()] == pytest.approx(51_234 / RATE, abs=SPAN_S / 2000)


def test_a_gap_is_left_empty():
    tape = Tape(noise(6))
    meters = Meters(tape, RATE, [Channel("a")])
    for tape.start, tape.stop in [(0, 10_000), (20_000, 30_000)]:
        meters.update()
    time_s, (values,) = meters.envelope()
    np.testing.assert_array_equal(np.isnan(values), (time_s < 0) | (abs(time_s - 3) < 1))


def test_levels_flag_clipping_and_dead_sensors_but_not_a_base_at_rest():
    time_s = np.arange(round(6 * RATE)) / RATE
    swing = (time_s > 3) * np.sin(2 * np.pi * 8 * time_s)
    samples = 1e-3 * noise(6, 5) + np.outer(swing, [2.5, 12, 0, 0, 0])
    samples[:, 3] = 0.7
    names = ["good", "clipped", "deaf", "stuck", "base"]
    channels = [Channel(name, "V", sensitivity="100 mV/g", limits=(-10, 10)) for name in names]
    meters = Meters(Tape(samples.clip(-10, 10)), RATE, channels, quiet=["base"])
    meters.update()
    levels = meters.levels()
    assert [level.clipped for level in levels] == [False, True, False, False, False]
    assert [level.dead for level in levels] == [False, False, True, True, False]
    assert (levels[0].peak, levels[0].range_used) == pytest.approx((25, 0.25), rel=2e-3)


def test_noise_alone_raises_no_flag_and_has_no_peak():
    meters = Meters(Tape(noise(10, 3)), RATE, [Channel(name) for name in "abc"])
    meters.update()
    assert not any(level.dead or level.clipped for level in meters.levels())
    assert meters.spectrum(0).peak_hz is None


@pytest.mark.parametrize("frequency_hz", [3.3, 41.386, 1234.5])
def test_the_spectrum_reads_a_sine_in_spite_of_gravity(frequency_hz):
    values = 9.81 + 0.3 * np.sin(2 * np.pi * frequency_hz * np.arange(30_011) / RATE)
    spectrum = amplitude_spectrum(values, RATE)
    assert spectrum.peak_hz == pytest.approx(frequency_hz, abs=1e-3)
    # Between two lines a Hann window loses up to 1.42 dB.
    assert 0.3 * 10 ** (-1.43 / 20) <= spectrum.amplitude.max() <= 0.3001


def test_an_outline_keeps_the_extremes_up_to_the_last_sample():
    values = noise(20.0074, 2).T
    values[0, 777], values[1, -1] = 50, -50
    time_s, thinned = outline(np.arange(values.shape[1]) / RATE, values)
    assert thinned.shape == (2, len(time_s))
    assert len(time_s) < 5000
    assert (thinned[0].max(), thinned[1].min()) == (50, -50)
