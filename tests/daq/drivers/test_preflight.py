import time

import numpy as np
import pytest

from daq.channel import Channel
from daq.drivers.driver import Block, BlockFlag, Driver, Stream
from daq.drivers.preflight import check_instrument

RATE_HZ = 1000.0
TIME_S = np.arange(4000) / RATE_HZ
NOISE = np.random.default_rng(0).normal(0, 0.001, 4000)
ACCELEROMETER = Channel("roof", "V", sensitivity="-100 mV/g", limits=(-5, 5))
SHOT = BlockFlag.NEW_SEGMENT | BlockFlag.ENDS_SEGMENT


class Playback(Driver):
    def __init__(self, blocks, pause_s=0.0):
        self._blocks, self._pause_s = iter(blocks), pause_s

    def open(self):
        return Stream("playback", RATE_HZ, (ACCELEROMETER,), np.dtype(float))

    def read(self):
        time.sleep(self._pause_s)
        return next(self._blocks)

    def close(self):
        pass


def test_offset_and_noise_are_in_the_sensors_unit_and_leave_out_settling():
    blocks = [
        Block(np.full((99, 1), 5.0), 0, BlockFlag.SETTLING),
        None,
        Block(0.1 + NOISE[:, None], 99, SHOT),
    ]
    check = check_instrument(Playback(blocks))
    (roof,) = check.channels
    assert (roof.unit, roof.range, check.warnings) == ("g", (-50, 50), ())
    assert roof.offset == pytest.approx(-1, abs=4 * 0.01 / np.sqrt(4000))
    assert (roof.noise, roof.signal_noise) == pytest.approx((0.01, 0.001), rel=4 / np.sqrt(8000))


@pytest.mark.parametrize(
    ("volts", "finding"),
    [
        (np.zeros(4000), "never changes"),
        (np.minimum(5 + NOISE, 5), "clips at rest"),
        (4.5 + NOISE, "near the end of its range"),
        (0.98 + NOISE, "reads -9.8 g"),
        (NOISE + 0.003 * np.sin(2 * np.pi * 60.1 * TIME_S), "mains hum (60 Hz)"),
        (NOISE + 0.01 * np.sin(2 * np.pi * 2.5 * TIME_S), "moves at 2.5 Hz"),
    ],
)
def test_a_sick_channel_is_named_with_its_complaint(volts, finding):
    warning = check_instrument(Playback([Block(volts[:, None], 0, SHOT)])).warnings[0]
    assert warning.startswith('"roof"')
    assert finding in warning


def test_a_gap_is_reported():
    blocks = [Block(NOISE[:50, None], 0), Block(NOISE[50:, None], 60, SHOT, "samples lost")]
    assert "broke 1 time(s) (samples lost)" in check_instrument(Playback(blocks), 30).warnings[0]


def test_timestamps_in_the_wrong_unit_show_against_the_computers_clock():
    # One sample in 5 ms or more, from an instrument that claims 1000 a second.
    blocks = [Block(NOISE[n : n + 1, None], n) for n in range(59)] + [
        Block(NOISE[:1, None], 59, BlockFlag.ENDS_SEGMENT)
    ]
    check = check_instrument(Playback(blocks, pause_s=0.005), 60)
    assert check.clock_rate_hz <= 200
    assert "not 1000 Hz" in check.warnings[0]
