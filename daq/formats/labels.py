"""What a file's text says: a heading's name and unit, and a header's rate or time step."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal, InvalidOperation

from daq.units import known_unit
from pullback.errors import argument

SECONDS_PER = {
    "s": 1.0, "ms": 1e-3, "0.1 ms": 1e-4, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "days": 86400.0,
}  # fmt: skip
_TIME_SPELLINGS = {
    "s": r"s|secs?|seconds?|sek|sekunden?|secondes?|seg|segundos?|秒",
    "ms": r"ms|msecs?|millis|milli ?seconds?",
    "0.1 ms": r"0\.1 ms",
    "µs": r"[uµμ](s|secs?)|micros|micro ?seconds?",
    "ns": r"ns|nsecs?|nanos|nano ?seconds?",
    "min": r"minutes?|min",
    "days": r"days?",
}
_TIME_WORDS = re.compile(
    r"t|ts|tt|tout|t\d|\w*time(stamps?|s|r)?\d*|stamp|elapsed|epoch|utc|clock|ticks?|date|datum"
    r"|\w*zeit\w*|temps|tiempo|tempo|tijd|tid|aika|czas|čas|время|时间|時間|시간"
)
_OTHER_UNITS = re.compile(
    r"[°º]\s?[cf]?|℃|deg ?[cf]|k|%(rh)?|[kmh]?pa|m?bar|psi|[kmuµμ]?(a|t|w|hz|l|ohm|ω)|db\w?|rpm|kg"
    r"|k?n[ ·.*-]?m|a\.?u\.?|adc|raw|bits?|dps|[\w°µμ]{1,5}/[\w°^²/]{1,6}"
)
_PLAIN_UNITS = {"volt": "V", "volts": "V", "newton": "N", "newtons": "N", "g's": "g", "gs": "g"}
_NO_UNIT = {"", "-", "--", "1", "none", "value", "sequence", "index", "unit", "units"}
_SUFFIX_UNITS = {
    "mm": "mm", "cm": "cm", "um": "µm", "mv": "mV", "kn": "kN", "volts": "V", "counts": "counts",
    "ms2": "m/s²", "mps2": "m/s²", "m_s2": "m/s²", "mss": "m/s²", "m/s2": "m/s²", "m/s^2": "m/s²",
}  # fmt: skip
_LONGEST_LABEL = 200
_ASCII_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{]\s*(.*?)\s*[)\]}]")
_INSERTED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]\s+(.+)")
_APPENDED = re.compile(r"(.+?)(?:\s+in\s+|\s*/\s*|,\s*|\s+-\s+)(\S+)")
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


def words(name: str) -> list[str]:
    """The words of a name, in lower case: "Run.sampleTime_ms" has "sample", "time", "ms"."""
    own = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", leaf(name))
    return re.findall(r"[^\W_]+", own.lower())


def leaf(name: str) -> str:
    """The last part of a nested name, such as "Acc" of "Run.Out.Acc"."""
    return re.split(r"\.(?=[^\W\d])", name)[-1]


def time_unit(text: str) -> str | None:
    """The key of `SECONDS_PER` that `text` spells, or None."""
    spelling = text.strip().lower()
    return next((u for u, forms in _TIME_SPELLINGS.items() if re.fullmatch(forms, spelling)), None)


def time_unit_in(name: str) -> str | None:
    """The unit that a time column's name gives away, as in "t_ms" or "Seconds"."""
    return next(filter(None, map(time_unit, reversed(words(name)))), None)


def names_time(name: str) -> bool:
    """Whether a column of this name could be the time."""
    found = words(name)
    return (
        any(_TIME_WORDS.fullmatch(word) for word in found)
        or "".join(found) in ("xaxis", "xvalue", "sampletimefine")
        or time_unit_in(name) is not None
    )


def unit_in(text: str) -> str | None:
    """The unit in a cell of a row of units; "" if the cell says there is none; else None."""
    unit = text[:_LONGEST_LABEL].translate(_ASCII_BRACKETS).strip()
    if (match := _BRACKETED.fullmatch(unit)) and not match[1]:
        unit = match[2]
    if unit.lower() in _NO_UNIT:
        return ""
    if unit.lower() in _PLAIN_UNITS:
        return _PLAIN_UNITS[unit.lower()]
    if known_unit(unit) or time_unit(unit) or _OTHER_UNITS.fullmatch(unit.lower()):
        return unit
    return None


def stated_unit(text: str) -> str:
    """The unit in a field that a format keeps for it, whether or not it is a familiar one."""
    unit = unit_in(text)
    return text.strip() if unit is None else unit


def split_label(label: str) -> tuple[str, str]:
    """(name, unit) of a heading such as "Acc X (m/s^2)", "t / ms" or "roof_mm"."""
    text = " ".join(label[:_LONGEST_LABEL].translate(_ASCII_BRACKETS).split())
    if (match := _BRACKETED.fullmatch(text)) and (unit := unit_in(match[2])):
        return match[1], unit
    # "Time (s) Run #1": the unit may stand before the name's end.
    if (match := _INSERTED.fullmatch(text)) and (known_unit(match[2]) or time_unit(match[2])):
        return f"{match[1]} {match[3]}", stated_unit(match[2])
    if (match := _APPENDED.fullmatch(text)) and (known_unit(match[2]) or time_unit(match[2])):
        return (text, text) if known_unit(text) else (match[1], stated_unit(match[2]))
    for suffix, unit in _SUFFIX_UNITS.items():
        if text.lower().endswith((f"_{suffix}", f" {suffix}")):
            return text, unit
    # A lone letter is a unit only after a name that calls for it: "sensor_g" may be the seventh.
    if re.fullmatch(r"(a[xyz]?\d*|.*acc.*|[xyz])[_ ]g", text.lower()):
        return text, "g"
    return text, _PLAIN_UNITS.get(text.lower(), "")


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
    rounding = 0.5 * 10.0 ** int(exponent) / float(printed)
    near = [known for known in _CONVERTER_RATES if abs(known / rate - 1) <= rounding]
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
