import re

import numpy as np
import pytest

from daq.drivers.pace import PaceWatch

RATE_HZ = 250.0


def warnings_for(intervals_s):
    """Of a stream that is read 20 times a second, by a computer that is often late."""
    rng = np.random.default_rng(0)
    indices = np.arange(0, len(intervals_s), 12)
    delays_s = rng.uniform(0, 0.016, len(indices)) + 0.3 * (rng.random(len(indices)) < 0.05)
    arrivals_s = np.maximum.accumulate(np.cumsum(intervals_s)[indices] + delays_s)
    watch = PaceWatch(RATE_HZ, "Mend it.")
    return list(filter(None, map(watch.warning, indices, arrivals_s)))


def test_late_arrivals_and_a_clock_error_are_no_change_of_pace():
    assert warnings_for(np.full(150_000, 1.002 / RATE_HZ)) == []


@pytest.mark.parametrize(("stretch", "way"), [(1.07, "high"), (0.95, "low")])
def test_a_change_of_pace_is_told_once_with_its_time(stretch, way):
    intervals_s = np.where(np.arange(10_000) < 20 * RATE_HZ, 1, stretch) / RATE_HZ
    (warning,) = warnings_for(intervals_s)
    assert f"too {way}" in warning
    assert 20 <= int(re.search(r"Near (\d+) s", warning)[1]) <= 24
