from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from identification.fit import Value
from identification.uncertainty.scatter import FALSE_ALARMS, scatter
from tests.tui.samples import frame_fit, mode


def fit_with(*frequencies_hz, **parameters):
    return frame_fit(modes=tuple(mode(hz, 0.01) for hz in frequencies_hz), parameters=parameters)


def test_mean_scatter_and_typical_error_leave_out_what_was_not_estimated():
    stiffnesses = [Value(1499, 3), Value(1500, 4), Value(9e9, None)]
    fits = [fit_with(2.5, k1=k, m1=Value(1, None, held=True)) for k in stiffnesses]
    (k1,) = scatter(fits).parameters
    assert k1.values == (1499, 1500, None)
    assert (k1.mean, k1.scatter, k1.typical_error) == pytest.approx((1499.5, 0.5**0.5, 12.5**0.5))


def test_modes_are_matched_by_frequency_when_one_is_missed_or_spurious():
    fits = [fit_with(2.5, 6.5), fit_with(6.51), fit_with(1.1, 2.51, 6.49), fit_with(2.49, 6.5)]
    result = scatter(fits)
    assert [hz.values for hz, _ in result.modes] == [
        (2.5, None, 2.51, 2.49),
        (6.5, 6.51, 6.49, 6.5),
    ]
    assert not result.odd


def test_a_release_that_is_off_or_shares_no_mode_is_odd():
    fits = [fit_with(hz) for hz in (2.501, 2.499, 2.6, 2.5, 2.502, 50)]
    assert scatter(fits).odd == {2, 5}


def test_a_value_with_a_large_error_of_its_own_is_not_odd():
    fits = [fit_with(2.5, k1=Value(k, 0.1)) for k in (1500, 1500.1, 1499.9, 1600)]
    assert scatter(fits).odd == {3}
    fits[3] = replace(fits[3], parameters={"k1": Value(1600, 80)})
    assert not scatter(fits).odd


@pytest.mark.parametrize("count", [3, 8])
def test_false_alarms_come_at_the_stated_rate(count):
    days = np.random.default_rng(0).normal(size=(count, 2000))
    fits = [fit_with(**{f"k{n}": Value(x, 1e-9) for n, x in enumerate(row)}) for row in days]
    alarms = sum(bool(spread.odd) for spread in scatter(fits).parameters)
    low, high = binom.interval(0.999, 2000, FALSE_ALARMS)
    assert low <= alarms <= high
