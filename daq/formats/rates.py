"""The sample rate that a header or a variable states, as a rate or as a time step."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal, InvalidOperation

from daq.formats.labels import SECONDS_PER, leaf, time_unit, words
from daq.formats.table import Rate
from pullback.errors import argument

DISAGREEMENT = 0.05
"""Two rates disagree beyond this. A logger's nominal rate is often a few percent off."""

SETTLE_RATE = "Settle the rate with"
"""Every warning that a given rate answers holds these words."""

_RATE = (
    r"(?:sampl\w*|scan|data|output|update|acquisition|frame)[ _]?(?:rate|freq\w*)(?:_hz)?"
    r"|abtast(?:rate|frequenz)|(?<![a-z][ _])rate(?:_hz)?|fs(?:_hz)?|fsamp\w*|sr|odr|sps|fps"
)
_STEP = (
    r"(?:sampl\w*|time|x)[ _]?(?:interval|period|step|incr\w*)|sampl\w*[ _]?time"
    r"|x-axis delta|increment|delta[ _]?[tx]|dt|ts|tinterval|tinc"
)
_VALUE = (
    r"[ _]*(?:[(\[](?P<before>[^)\]]{1,12})[)\]])?[\s\"]*(?P<lead>[:=,;\s][\s:=,;\"]*)"
    r"(?:[a-z]\w*:)?"
    r"(?P<number>(?P<grouped>[1-9]\d{0,2}(?P<mark>[., '\u00a0\u202f])\d{3}(?:(?P=mark)\d{3})*)"
    r"(?:(?!(?P=mark))[.,]\d+)?(?![\de.]|,\d)"
    r"|\d+(?:\.\d*|,\d+(?![.,]\d))?(?:e[-+]?\d+)?|\.\d+)(?![\d.]*[:/-]\d)"
    r"[ \t,;]*(?P<after>[^\W\d][\w/]*)?"
)
_HERTZ = re.compile(r"([kmg]?)(hz|sa?/s|sps|samples/s\w*)")
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_OTHER_RATES = {"baud", "bit", "decay", "damping", "strain", "flow", "heart", "sweep", "learning"}
_USUAL_RATES_HZ = (10, 60_000)
_FIXED_DECIMALS = 6
"""LabVIEW and C print this many by default, whatever digits that leaves a small step."""
_NEGLIGIBLE_ROUNDING = 0.002

# Converters run at NI's 51.2 kS/s over a whole number, or at a product of twos, fives and a three.
_NI_RATES = {51200 / n for n in range(1, 32)}
_CONVERTER_RATES = sorted(
    {2.0**a * 5**b * c for a in range(21) for b in range(8) for c in (1, 3)} | _NI_RATES
)


def either(taken: str, other: str) -> str:
    """A warning that gives two readings of the rate, and the option that settles it."""
    return f"{taken}, but {other}. {SETTLE_RATE} {argument('rate', '--rate HZ')}."


def stated_rate(lines: Iterable[str], decimal_mark: str | None = None) -> Rate | None:
    """The rate that the first line such as "Sample rate: 2 kHz" or "dt,0.01" gives.

    `decimal_mark` is that of the file's samples, and tells how to read "2,000 Hz".
    """
    return next((rate for line in lines for rate in _rates_in(line, decimal_mark)), None)


def rate_among(scalars: Mapping[str, float], rows: int) -> Rate | None:
    """The rate that variables such as `fs` and `dt` give to a series of so many rows."""
    usable = {key: value for key, value in scalars.items() if 0 < value < math.inf}
    found = {
        key: rate.hz
        for key, value in usable.items()
        for spelling in (leaf(key), " ".join(words(key)))
        if (rate := stated_rate([f"{spelling}={value:.15e}"]))
    }
    # "TrueRate" may be the rate of anything, unless another variable is the duration that it gives.
    vague = not found
    found = found or {
        key: value
        for key, value in usable.items()
        if words(key)[-1:] == ["rate"] and not _OTHER_RATES & set(words(key))
    }
    if not found:
        return None
    # A rate's unit is surer than a step's, which may be in milliseconds.
    key, *others = sorted(found, key=lambda key: not math.isclose(found[key], usable[key]))
    hz = found[key]
    taken = f'The rate of {hz:g} Hz is taken from the variable "{key}"'
    for other in others:
        if all(abs(found[other] * per / hz - 1) > DISAGREEMENT for per in (1, 1e3, 1e6)):
            return Rate(hz, either(taken, f'"{other}" gives {found[other]:g} Hz'), True)
    if vague and not any(abs(value * hz - rows) <= 1 for value in usable.values()):
        return Rate(hz, either(taken, "that may be the rate of something else"), True)
    return Rate(hz, f"{taken}.")


def _rates_in(line: str, decimal_mark: str | None) -> Iterator[Rate]:
    for keys in (_RATE, _STEP):
        match = re.search(rf"(?<![^\W_])(?:{keys}){_VALUE}", line[:500], re.IGNORECASE)
        if match is None:
            continue
        number, unit = match["number"], (match["before"] or match["after"] or "").lower()
        if "," in match["lead"] and not match["lead"].endswith('"'):
            number = number.partition(",")[0]
        hertz = _HERTZ.fullmatch(unit)
        multiple = _MULTIPLES[hertz[1] if hertz else ""]
        plain, other = _readings(number, match, decimal_mark, keys is _RATE and multiple == 1)
        if not 0 < float(plain) < math.inf:
            continue
        rate = Rate(float(plain) * multiple)
        if keys is _STEP:
            rate = rate_of_step(plain, SECONDS_PER[time_unit(unit) or "s"])
        taken = f'The rate of {rate.hz:g} Hz is taken from "{match[0].strip(",; ")}"'
        if other and not _USUAL_RATES_HZ[0] <= rate.hz <= _USUAL_RATES_HZ[1]:
            yield Rate(rate.hz, either(taken, f"that may mean {float(other):g} Hz"), True)
        else:
            yield rate if rate.note else Rate(rate.hz, f"{taken}.")


def _readings(
    number: str, match: re.Match[str], decimal_mark: str | None, in_hertz: bool
) -> tuple[str, str]:
    """The number as Python spells it; and its other reading, if it is like "2,000"."""
    as_decimal, mark = number.replace(",", "."), match["mark"]
    if not mark or mark not in number:
        return as_decimal, ""
    as_grouped = number.replace(mark, "").replace(",", ".")
    if mark not in ".," or number.count(mark) > 1 or number != match["grouped"]:
        return as_grouped, ""
    if not in_hertz:
        return as_decimal, ""
    return (as_decimal, as_grouped) if mark == (decimal_mark or ".") else (as_grouped, as_decimal)


def rate_of_step(step: str, seconds_per_unit: float = 1.0) -> Rate:
    """The rate for a step that a header has rounded, with a note if it is not just 1 / step.

    "0.000977" is 1024 Hz, the one rate that a converter offers within the rounding.
    """
    try:
        printed = Decimal(step.strip().replace(",", "."))
    except InvalidOperation:
        raise ValueError(f'"{step}" is not a time step') from None
    seconds = float(printed) * seconds_per_unit
    if not 0 < seconds < math.inf:
        raise ValueError(f"the time step is {step}")
    rate = float(f"{1 / seconds:.13g}")
    _, digits, exponent = printed.as_tuple()
    if len(digits) < 3 and (exponent != -_FIXED_DECIMALS or "e" in step.lower()):
        return Rate(rate)
    rounding = 0.5 * 10.0 ** int(exponent) / float(printed)
    near = [known for known in _CONVERTER_RATES if abs(rate / known - 1) <= rounding]
    is_round = float(f"{rate:.6g}") == rate
    near = [rate, *(_NI_RATES & set(near) - {rate})] if is_round else near
    best = near[0] if len(near) == 1 else next((r for r in near if r in _NI_RATES), rate)
    best = rate if is_round or (len(near) > 1 and rounding < _NEGLIGIBLE_ROUNDING) else best
    taken = f"The header's step of {seconds:g} s is taken to be {best:g} Hz"
    if len(near) != 1 and rounding > _NEGLIGIBLE_ROUNDING:
        span = f"{rate / (1 + rounding):.5g} to {rate / (1 - rounding):.5g} Hz"
        return Rate(best, either(taken, f"it is rounded, and fits {span}"), True)
    if abs(best / rate - 1) < 1e-5:
        return Rate(best)
    return Rate(best, f"{taken}, rounded. If it is not, give {argument('rate')}.")
