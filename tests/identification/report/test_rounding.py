import math
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from identification.report.rounding import percent, r_squared, rounded, significant, with_error


@pytest.mark.parametrize(
    ("value", "std", "expected"),
    [
        (11.19923, 0.00412, ("11.1992", "0.0041")),
        (1500.234, 0.3, ("1500.23", "0.30")),
        (15234.0, 1260.0, ("15200", "1300")),
        (1.23456, 0.0996, ("1.23", "0.10")),
        (-0.0004, 0.25, ("0.00", "0.25")),
        (2.1034e11, 3.7e8, ("2.1034e11", "0.0037e11")),
        (3.21e-7, 4e-9, ("3.210e-7", "0.040e-7")),
        (1500.0, 3e-13, ("1500", "3e-13")),
        (1500.234, None, ("1500", "?")),
        (1500.234, math.inf, ("1500", "?")),
        (math.nan, 1.0, ("?", "?")),
    ],
)
def test_a_value_ends_at_the_second_digit_of_its_error(value, std, expected):
    assert rounded(value, std) == expected


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.floats(-10, 10), st.integers(-20, 20), st.floats(1e-6, 100))
def test_rounding_moves_a_value_by_a_twentieth_of_its_error_at_most(mantissa, power, relative):
    value, std = mantissa * 10.0**power, relative * 10.0**power
    value_text, std_text = rounded(value, std)
    assert abs(float(value_text) - value) <= 0.0503 * std
    assert float(std_text) == pytest.approx(std, rel=0.0503, abs=0)
    assert Decimal(value_text).as_tuple().exponent == Decimal(std_text).as_tuple().exponent


def test_units_per_cent_and_plain_numbers():
    assert with_error(11.19923, 0.00412, "Hz") == "11.1992 ± 0.0041 Hz"
    assert percent(0.013721, 0.00036) == ("1.372", "0.036")
    numbers = (0, 1200, 0.5, 123456, 1.5e-9, 2e12)
    assert [significant(n) for n in numbers] == ["0", "1200", "0.5", "123500", "1.5e-9", "2e12"]


def test_a_fit_short_of_perfect_never_reads_as_one():
    values = (-3.2, 0.94, 0.99812, 0.9999612, 1 - 1e-12)
    assert [r_squared(v) for v in values] == ["-3.200", "0.940", "0.9981", "0.999961", "0.999999"]
