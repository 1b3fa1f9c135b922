"""The settings that files carry beside their samples: a rate, a step, units."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal, InvalidOperation

from daq.formats.labels import SECONDS_PER, time_unit
from pullback.errors import argument

_RATE = (
    r"(?:sampl\w*|scan|data|output|update|acquisition|frame)[ _]?(?:rate|freq\w*)(?:_hz)?"
    r"|abtast(?:rate|frequenz)|(?<![a-z][ _])rate(?:_hz)?|fs(?:_hz)?|fsamp\w*|sr|odr|sps"
)
_STEP = (
    r"(?:sampl\w*|time|x)[ _]?(?:interval|period|step|incr\w*)|sampl\w*[ _]?time"
    r"|increment|delta[ _]?[tx]|dt|ts|tinterval|tinc"
)
_VALUE = (
    r"[ _]*(?:[(\[](?P<before>[^)\]]{1,12})[)\]])?[\s\"]*(?P<lead>[:=,;\s][\s:=,;\"]*)"
    r"(?:[a-z]\w*:)?"
    r"(?P<number>\d+(?:\.\d*|,\d+(?![.,]\d))?(?:e[-+]?\d+)?|\.\d+)(?![\d.]*[:/-]\d)"
    r"[ \t,;]*(?P<after>[^\W\d][\w/]*)?"
)
_HERTZ = re.compile(r"([kmg]?)(hz|sa?/s|sps|samples/s\w*)")
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}

# Converters run at a product of twos, fives and a three, or at NI's 51.2 kS/s over a whole number.
_CONVERTER_RATES = sorted(
    {2.0**a * 5**b * c for a in range(21) for b in range(8) for c in (1, 3)}
    | {51200 / n for n in range(1, 32)}
)


def stated_rate(lines: Iterable[str]) -> tuple[float | None, str]:
    """The rate in hertz that lines such as "Sample rate: 2 kHz" or "dt,0.01" give, and a note."""
    for line in lines:
        for keys, is_step in ((_RATE, False), (_STEP, True)):
            match = re.search(rf"(?<![^\W_])(?:{keys}){_VALUE}", line[:500], re.IGNORECASE)
            if match is None:
                continue
            number = match["number"].replace(",", " " if "," in match["lead"] else ".").split()[0]
            unit = (match["before"] or match["after"] or "").lower()
            if not 0 < float(number) < math.inf:
                continue
            if is_step:
                rate, note = rate_of_step(number, SECONDS_PER[time_unit(unit) or "s"])
            else:
                hertz = _HERTZ.fullmatch(unit)
                rate, note = float(number) * _MULTIPLES[hertz[1] if hertz else ""], ""
            return rate, note or f'The rate of {rate:g} Hz is taken from "{match[0].strip(",; ")}".'
    return None, ""


def rate_of_step(step: str, seconds_per_unit: float = 1.0) -> tuple[float, str]:
    """The rate for a step that a header has rounded, and a note if it is not just 1 / step.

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
    doubt = 0.5 * 10.0 ** int(exponent) / float(printed)
    near = [known for known in _CONVERTER_RATES if abs(known / rate - 1) <= doubt]
    if len(digits) < 3 or len(near) != 1 or float(f"{rate:.6g}") == rate:
        return rate, ""
    if abs(near[0] / rate - 1) < 1e-5:
        return near[0], ""
    return near[0], (
        f"The header's step of {seconds:g} s is taken to be {near[0]:g} Hz, rounded. "
        f"If it is not, give {argument('rate')}."
    )


def listed(rows: Iterable[Sequence[str]], key: str) -> list[str]:
    """The values that follow a setting's name in every row that has it, from left to right."""
    values = []
    for row in rows:
        cells = [cell.strip() for cell in row]
        for at in (at for at, cell in enumerate(cells) if cell.casefold() == key):
            for cell in cells[at + 1 :]:
                if not cell:
                    break
                values += [re.sub(r"^\w+:", "", part) for part in cell.split()]
    return values
