from contextlib import suppress

import numpy as np
import pytest

import pullback
from daq.trigger.search import NoReleaseError
from identification.control import Control
from identification.workflows.explain import explain_runs
from identification.workflows.options import Options
from tests.daq.trigger.signals import driven, mode, noisy, times

RATE, ZETA = 40, 0.03


def under_a_wandering_baseline(seed):
    rng, t = np.random.default_rng(seed), times(RATE, 12)
    wander = np.cumsum(rng.standard_normal(len(t)))
    return noisy(rng, mode(t, 0, 1, ZETA) + 0.3 * wander / wander.std(), 0.005)


def is_doubtful(fit):
    return any("No clear release" in warning for warning in fit.warnings)


def test_a_few_cycles_under_a_wandering_baseline_are_fitted():
    """Where the wander leaves the damping in doubt, the record is rightly refused."""
    fits = []
    for seed in range(10):
        with suppress(NoReleaseError):
            fits += pullback.identify(under_a_wandering_baseline(seed), rate=RATE)
    assert len(fits) > 2 / 3 * 10
    assert any(map(is_doubtful, fits))
    for fit in fits:
        main = max(fit.modes, key=lambda one: one.share)
        assert abs(main.frequency_hz - 1) < 4 * main.frequency_hz_std
        assert abs(main.damping_ratio - ZETA) < 4 * main.damping_ratio_std


def test_the_explanation_keeps_what_the_fit_has_confirmed(tmp_path):
    path = tmp_path / "drifting.csv"
    for seed in range(10):
        np.savetxt(path, under_a_wandering_baseline(seed))
        (explained,) = explain_runs(path, Options(rate=RATE), Control()).values()
        (kept,) = [one for one in explained if one.outcome != "dropped"]
        (fit,) = pullback.identify(path, rate=RATE)
        assert kept.window_s == pytest.approx(fit.window_s)
        if is_doubtful(fit):
            assert "doubtful" in kept.reason
            return
    pytest.fail("The detector doubted none of them.")


@pytest.mark.parametrize("seed", range(6))
def test_a_short_record_of_ambient_vibration_is_still_refused(seed):
    rng, t = np.random.default_rng(seed), times(RATE, 300)
    values = noisy(rng, driven(rng, t, 1, 0.01, 1 + 0 * t)[: 40 * RATE], 0.05)
    with pytest.raises(NoReleaseError):
        pullback.identify(values, rate=RATE)
