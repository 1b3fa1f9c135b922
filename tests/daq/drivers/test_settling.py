import numpy as np

from daq.drivers.driver import Block, BlockFlag
from daq.drivers.settling import Settling

RATE_HZ = 200.0
TIME_S = np.arange(70 * 200) / RATE_HZ
NOISE = np.random.default_rng(0).normal(0, 1, len(TIME_S))


def settle(signal, stated_s=None, clipped_until_s=0.0):
    """The seconds that are flagged, and the warnings."""
    settling, blocks = Settling(RATE_HZ, [0], stated_s), []
    for first in range(0, len(signal), 10):
        flags = BlockFlag.CLIPPED if first < clipped_until_s * RATE_HZ else BlockFlag.NONE
        blocks.append(settling.flagged(Block(signal[first : first + 10, None], first, flags)))
    flagged = sum(BlockFlag.SETTLING in block.flags for block in blocks)
    return flagged * 10 / RATE_HZ, [block.warning for block in blocks if block.warning]


def test_a_quiet_input_takes_two_seconds_and_a_stated_time_is_kept():
    assert settle(NOISE + 50) == (2.0, [])
    assert settle(NOISE + 50 * TIME_S, stated_s=3.0) == (3.0, [])


def test_an_input_that_is_held_at_its_limit_has_not_settled():
    assert settle(np.where(TIME_S < 6, 500, NOISE), clipped_until_s=6.0)[0] == 8.0


def test_a_drift_that_never_ends_is_a_warning_after_a_minute():
    flagged_s, (warning,) = settle(NOISE + 5 * TIME_S)
    assert round(flagged_s) == 60
    assert "still drifts" in warning
