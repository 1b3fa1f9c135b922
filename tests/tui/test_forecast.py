"""What a long job says of its progress."""

import numpy as np

import pullback
from tui.forecast import Forecast


def test_the_time_left_follows_the_rate_and_starts_again_with_a_new_stage():
    forecast = Forecast()
    calls = [(0.0, 10), (0.1, 10.5), (0.25, 14), (0.25, 16), (0.0, 17), (0.01, 19), (None, 20)]
    assert [forecast.words(*call) for call in calls] == [
        "", "", "about 12 s left", "about 10 s left", "", "about 3 min left", "",
    ]  # fmt: skip


def test_releases_are_counted():
    time_s = np.arange(-200, 1400) / 200
    decay = np.tile(np.exp(-time_s) * np.sin(25 * time_s) * (time_s > 0), 3)
    noise, told = np.random.default_rng(0).normal(0, 0.003, len(decay)), []
    pullback.identify(decay + noise, rate=200, progress=lambda *said: told.append(said))
    assert ("release 1 of 3: finding modes", 0.0) in told
    assert ("release 3 of 3: finding modes", 2 / 3) in told
