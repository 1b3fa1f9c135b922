"""Numbers as an engineer writes them: to the digit that their standard error supports."""

import math

UNKNOWN = "?"
_PLAIN_EXPONENTS = range(-4, 7)
"""Powers of ten of the numbers that are written without an exponent."""
_MOST_DIGITS = 9


def rounded(value: float, std: float | None, digits: int = 2) -> tuple[str, str]:
    """A value and its standard error as text, both to so many digits of the error.

    >>> rounded(11.19923, 0.00412)
    ('11.1992', '0.0041')
    >>> rounded(2.1034e11, 3.7e8)
    ('2.1034e11', '0.0037e11')
    >>> rounded(1500.234, None)
    ('1500', '?')
    """
    if std is None or not math.isfinite(std) or not math.isfinite(value):
        return significant(value), UNKNOWN
    if std <= 0:
        return significant(value, 6), "0"
    if std < abs(value) * 10.0 ** (1 - _MOST_DIGITS):
        return significant(value, _MOST_DIGITS), f"{std:.0e}".replace("e-0", "e-")
    last = _exponent(std, digits) + 1 - digits
    leading = max(_exponent(round(value, -last) or std, 15), last + 1)
    power = 0 if leading in _PLAIN_EXPONENTS else leading
    return _to_digit(value, last, power), _to_digit(std, last, power)


def with_error(value: float, std: float | None, unit: str = "") -> str:
    """Such as "11.1992 ± 0.0041 Hz"; "1500 ± ? N/m" where the data do not fix the value."""
    return f"{' ± '.join(rounded(value, std))} {unit}".rstrip()


def percent(ratio: float, std: float | None) -> tuple[str, str]:
    """A ratio and its standard error in per cent, as `rounded` gives them."""
    return rounded(100 * ratio, None if std is None else 100 * std)


def significant(value: float, digits: int = 4) -> str:
    """A number with no error of its own, to so many significant digits, less trailing zeros."""
    if not math.isfinite(value):
        return UNKNOWN
    if value == 0:
        return "0"
    leading = _exponent(value, digits)
    power = 0 if leading in _PLAIN_EXPONENTS else leading
    mantissa, e, exponent = _to_digit(value, leading - digits + 1, power).partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + e + exponent


def like(value: float, example: str) -> str:
    """A value written to the same digit as the first number in the text `example`."""
    mantissa, e, power = example.partition(" ")[0].partition("e")
    decimals = len(mantissa.partition(".")[2])
    return f"{value / 10.0 ** int(power or 0):z.{decimals}f}{e}{power}"


def r_squared(value: float) -> str:
    """R², with enough decimals that a fit short of perfect never reads as 1."""
    if not math.isfinite(value):
        return UNKNOWN
    decimals = 3 if value >= 1 else min(max(1 - _exponent(1 - value, 2), 3), 6)
    return f"{value:.{decimals}f}" if value >= 1 else f"{min(value, 0.999999):.{decimals}f}"


def _exponent(value: float, digits: int) -> int:
    """The power of ten of the first digit, once rounded: 2 for 99.7 to two digits."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _to_digit(value: float, last: int, power: int) -> str:
    """`value` to the digit of 10^last, as a multiple of 10^power."""
    mantissa = f"{round(value, -last) / 10.0**power:z.{max(power - last, 0)}f}"
    return f"{mantissa}e{power}" if power else mantissa
