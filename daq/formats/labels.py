"""What a file's text says: a heading's name, its unit and its run."""

import re
from collections.abc import Iterable, Sequence

from daq.units import known_unit

SECONDS_PER = {
    "s": 1.0, "ms": 1e-3, "0.1 ms": 1e-4, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0,
    "days": 86400.0,
}  # fmt: skip
_TIME_SPELLINGS = {
    "s": r"s|secs?|seconds?|sek|sekunden?|secondes?|seg|segundos?|秒",
    "ms": r"ms|msecs?|millis|milli ?seconds?",
    "0.1 ms": r"0\.1 ms",
    "µs": r"[uµμ](s|secs?)|micros|micro ?seconds?",
    "ns": r"ns|nsecs?|nanos|nano ?seconds?",
    "min": r"minutes?|min",
    "h": r"h|hrs?|hours?",
    "days": r"days?",
}
_TIME_WORDS = re.compile(
    r"t|ts|tt|tout|t\d|\w*time(stamps?|s|r)?\d*|stamp|elapsed|epoch|utc|clock|ticks?|date|datum"
    r"|\w*zeit\w*|temps|tiempo|tempo|tijd|tid|aika|czas|čas|время|时间|時間|시간"
)
_COUNTER_WORDS = re.compile(
    r"\w*count\w*|index|idx|seq\w*|samples?|packet|frame|record|n|no|nr|id|row"
)
_OTHER_UNITS = re.compile(
    r"[°º]\s?[cf]?|℃|deg ?[cf]|k|%(rh)?|[kmh]?pa|m?bar|psi|[kmuµμ]?(a|t|w|hz|l|ohm|ω)|db\w?|rpm|kg"
    r"|k?n[ ·.*-]?m|a\.?u\.?|adc|raw|bits?|dps|[\w°µμ]{1,5}/[\w°^²/]{1,6}"
)
_PLAIN_UNITS = {"volt": "V", "volts": "V", "newton": "N", "newtons": "N", "g's": "g", "gs": "g"}
_NO_UNIT = {"", "-", "--", "1", "none", "value", "sequence", "index", "unit", "units", "ts", "rn"}
_SUFFIX_UNITS = {
    "mm": "mm", "cm": "cm", "um": "µm", "mv": "mV", "kn": "kN", "volts": "V", "counts": "counts",
    "ms2": "m/s²", "mps2": "m/s²", "m_s2": "m/s²", "mss": "m/s²", "m/s2": "m/s²", "m/s^2": "m/s²",
}  # fmt: skip
_LONGEST_LABEL = 200
_ASCII_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{]\s*(.*?)\s*[)\]}]")
_LAST_BRACKET = re.compile(r"(.*?)[\s_]*[(\[{]\s*([^(\[{]*?)\s*[)\]}]")
_RUN = re.compile(
    r"(?<![^\W\d_])(?:run|trial|test|shot|hit|take|rep(?:eat|etition)?|data ?set|exp(?:eriment)?"
    r"|release|pluck|versuch|messung|lauf|essai|ensa[yi]o|prova|prueba)[ _#.-]*\d+|^latest(?=:)",
    re.IGNORECASE,
)
_INSERTED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]\s+(.+)")
_APPENDED = re.compile(r"(.+?)(?:\s+in\s+|\s*/\s*|,\s*|\s+-\s+)(\S+)")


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
    return next(filter(None, map(time_unit, (w for w in words(name)[::-1] if w != "h"))), None)


def names_time(name: str) -> bool:
    """Whether a column of this name could be the time."""
    found = words(name)
    return (
        any(_TIME_WORDS.fullmatch(word) for word in found)
        or "".join(found) in ("xaxis", "xvalue", "sampletimefine")
        or time_unit_in(name) is not None
    )


def names_counter(name: str) -> bool:
    """Whether a column of this name could number the rows."""
    return any(_COUNTER_WORDS.fullmatch(word) for word in words(name))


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
    for pattern in (_LAST_BRACKET, _BRACKETED):
        if (match := pattern.fullmatch(text)) and (unit := unit_in(match[2])):
            return match[1], unit
    # "Time (s) Run #1": the unit may stand before the name's end.
    if (match := _INSERTED.fullmatch(text)) and _is_plainly_unit(match[2]):
        return f"{match[1]} {match[3]}", stated_unit(match[2])
    if (match := _APPENDED.fullmatch(text)) and _is_plainly_unit(match[2]):
        return (text, text) if known_unit(text) else (match[1], stated_unit(match[2]))
    for suffix, unit in _SUFFIX_UNITS.items():
        if text.lower().endswith((f"_{suffix}", f" {suffix}")):
            return text, unit
    # A lone letter is a unit only after a name that calls for it: "sensor_g" may be the seventh.
    if re.fullmatch(r"(a[xyz]?\d*|.*acc.*|[xyz])[_ ]g", text.lower()):
        return text, "g"
    return text, _PLAIN_UNITS.get(text.lower(), "")


def _is_plainly_unit(text: str) -> bool:
    """Whether it can be nothing else, even where no bracket or row of units marks it as one."""
    above, _, below = text.partition("/")
    per_time = known_unit(above) and time_unit(below.removesuffix("2").rstrip("^²"))
    return bool(known_unit(text) or time_unit(text) or per_time or text in ("Hz", "kHz", "Pa"))


def split_run(name: str) -> tuple[str, str]:
    """(run, the rest) of a name such as "Position Run #2" or "trial3.acc". The run may be ""."""
    match = _RUN.search(name)
    if match is None:
        return "", name
    before, after = name[: match.start()].rstrip(" _:.-(["), name[match.end() :].lstrip(" _:.-)]")
    return match[0], f"{before}{'.' if '.' in name else ' '}{after}".strip(" .")


def names_run(name: str) -> bool:
    """Whether a column of this name could number the runs, as "Trial no." does."""
    return bool(split_run(f"{''.join(words(name)[:1])} 1")[0])


def stem(name: str) -> str:
    """A name without its numbers, which "acc1" and "acc_2" have in common."""
    return re.sub(r"[ _#.-]*\d+", "", name).strip(" _.")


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
