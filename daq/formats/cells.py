"""How one column of a text file spells its numbers or its times."""

import math
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from daq.formats.labels import unit_in
from daq.formats.table import MAX_COLUMNS

MISSING = re.compile(r"|-+|[-+]?(nan|inf|infinity|∞)|n/?a|null|none|ovf|#.*", re.IGNORECASE)

_LONGEST_CELL = 80
_RESPELT = str.maketrans("−–\u00a0\u202f\u2009'’．", "--     .")
_NUMBER = re.compile(
    r"(?P<prefix>[^\W\d][\w ]*?\s*[:=]\s*)?"
    r"(?P<digits>[-+]?(?:\d{1,3}(?: \d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*))"
    r"(?P<exponent>[eEdD][-+]?\d+)?(?P<suffix>\s*[^\d\s.,:;|+-][^\s,;|]*)?"
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ]\d{3})+(,\d*)?"),
}
_CLOCK = re.compile(
    r"(?:(?P<date>\d+ days?|\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}"
    r"|[a-z]{3,9} \d\d?,? \d{4})(?:T|_|,?\s+))?"
    r"(?:(?P<hour>\d{1,3}):)?(?P<minute>\d\d?):(?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]m)?\s*(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_min>\d\d)?)?",
    re.IGNORECASE,
)
_SECONDS = re.compile(r"\d\d?[.,]\d+")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Numbers:
    """Decimal numbers, perhaps with the same words around each, as in "ax: 0.12 g"."""

    mark: str = "."
    grouped: bool = False
    """The other mark is known to separate thousands, even in a whole number."""
    prefix: str = ""
    suffix: str = ""
    doubtful: str = ""
    """A cell whose mark could as well separate thousands as decimals, or the reverse."""
    minutes: bool = False
    """They are times, which may go on from "59.9" to "1:00.0"."""

    @property
    def bare(self) -> bool:
        """Whether the cells are numbers and nothing more."""
        return not (self.grouped or self.prefix or self.suffix)

    def parse(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """The values, with NaN for every cell that is anything else."""
        joined = "\n".join(cells)
        # Python reads "1_0" as ten, and would take a thousands point for a decimal one.
        if self.bare and "_" not in joined and (self.mark == "." or "." not in joined):
            with suppress(ValueError):
                plain = joined.replace(self.mark, ".").split("\n")
                return np.fromiter(map(float, plain), np.float64, len(cells))
        return np.array([self.value(cell) for cell in cells], dtype=np.float64)

    def value(self, cell: str) -> float:
        """One cell's value, or NaN."""
        if self.minutes and ":" in cell and not self.prefix:
            return ClockTimes().value(cell)
        match = _match_number(cell)
        if match is None or _affixes(match) != (self.prefix, self.suffix):
            return math.nan
        digits, other = match["digits"], "," if self.mark == "." else "."
        if other in digits or " " in digits:
            certain = self.grouped or self.mark in digits or other not in digits
            if not (certain and _GROUPED[self.mark].fullmatch(digits)):
                return math.nan
            digits = digits.replace(other, "").replace(" ", "")
        try:
            return float(f"{digits.replace(',', '.')}e{(match['exponent'] or 'e0')[1:]}")
        except ValueError:
            return math.nan


@dataclass(frozen=True)
class ClockTimes:
    """Times of day, with or without a date, read as seconds."""

    first_date: str = ""
    digits: int = 0
    """How many digits a fraction has, where it has lost its leading zeros: ".5" for 5 ms."""

    def parse(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """Seconds since 1970, or since midnight if there is no date; NaN for anything else."""
        return np.array([self.value(cell) for cell in cells], dtype=np.float64)

    def value(self, cell: str) -> float:
        """One cell's value, or NaN."""
        match = _CLOCK.fullmatch(cell.strip())
        if match is None:
            bare = not self.first_date and _SECONDS.fullmatch(cell.strip())
            return float(cell.replace(",", ".")) if bare else math.nan
        day, hour, minute, second, fraction, half, sign, zone, zone_minutes = match.groups("")
        hours = int(hour or 0)
        if half:
            hours = hours % 12 + 12 * (half.lower() == "pm")
        minutes = 60 * hours + int(minute)
        if sign:
            minutes -= int(f"{sign}1") * (60 * int(zone) + int(zone_minutes or 0))
        # After a colon the digits count milliseconds: "12:00:01:5" is 5 ms past the second.
        counted = fraction and match.string[match.start("fraction") - 1] == ":"
        seconds = int(second) + float(f"0.{fraction.zfill(self.digits or 3 * bool(counted))}")
        return 86400 * _day_number(day, self.first_date) + 60 * minutes + seconds


@dataclass(frozen=True, eq=False)
class Words:
    """Words that may tell which sensor or run a row belongs to. Each is read as its checksum."""

    texts: dict[float, str] = field(default_factory=dict)
    """The first few words that were met, by their values."""

    def parse(self, cells: Sequence[str]) -> NDArray[np.float64]:
        values = {cell: self.value(cell) for cell in set(cells)}
        return np.array([values[cell] for cell in cells], dtype=np.float64)

    def value(self, cell: str) -> float:
        value = float(zlib.crc32(cell.strip().encode(errors="replace")))
        if len(self.texts) < MAX_COLUMNS:
            self.texts[value] = cell.strip()
        return value


Notation = Numbers | ClockTimes | Words


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time in any notation."""
    if match := _match_number(cell):
        return any(
            not math.isnan(Numbers(mark, True, *_affixes(match)).value(cell)) for mark in ".,"
        )
    return _CLOCK.fullmatch(cell.strip()) is not None


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that these cells prove; "1,234" proves none."""
    votes: Counter[str] = Counter()
    for match in filter(None, map(_match_number, cells)):
        digits = match["digits"]
        if marks := re.findall("[.,]", digits):
            other = "," if marks[-1] == "." else "."
            if match["exponent"] or not _GROUPED[other].fullmatch(digits):
                votes[marks[-1]] += 1
    return votes.most_common(1)[0][0] if votes else None


def notation_of(cells: Sequence[str], usual_mark: str | None) -> Notation | None:
    """The notation of most of a column's cells, or None if they are words or empty."""
    filled = [cell.strip() for cell in cells if not MISSING.fullmatch(cell.strip())]
    times = list(filter(None, map(_CLOCK.fullmatch, filled)))
    seconds = list(filter(_SECONDS.fullmatch, filled))
    if 2 * len(times) > len(filled) or (len(times) > 1 and len(times + seconds) == len(filled)):
        return ClockTimes(times[0]["date"] or "", _fraction_digits(times))
    numbers = [m for cell in filled if is_value(cell) and (m := _match_number(cell))]
    if 2 * len(numbers) <= len(filled):
        return None
    affixes = Counter(map(_affixes, numbers)).most_common(1)[0][0]
    if mark := decimal_mark(filled):
        grouped = any(
            mark in m["digits"] and _GROUPED[mark].fullmatch(m["digits"]) for m in numbers
        )
        return Numbers(mark, grouped, *affixes)
    marked = [match for match in numbers if re.search("[.,]", match["digits"])]
    if not marked:
        return Numbers(usual_mark or ".", False, *affixes)
    # All are like "1,234": decimals, unless the file's mark is the other and some cells have none.
    own = "," if "," in marked[0]["digits"] else "."
    if usual_mark not in (own, None) and len(marked) < len(numbers):
        return Numbers(usual_mark or ".", True, *affixes, doubtful=marked[0][0])
    settled = own == (usual_mark or ".")
    return Numbers(own, False, *affixes, doubtful="" if settled else marked[0][0])


def _fraction_digits(times: list[re.Match[str]]) -> int:
    """3 or 6 if a shorter fraction can only have lost leading zeros, since trailing ones stay."""
    fractions = [match["fraction"] or "" for match in times]
    longest = max(map(len, fractions))
    kept = any(len(digits) > 1 and digits.endswith("0") for digits in fractions)
    padded = any(1 < len(digits) < longest and digits.startswith("0") for digits in fractions)
    return longest if longest in (3, 6) and kept and not padded else 0


def _match_number(cell: str) -> re.Match[str] | None:
    text = cell.strip()
    if len(text) > _LONGEST_CELL:
        return None
    match = _NUMBER.fullmatch(text.translate(_RESPELT))
    return None if match and match["suffix"] and not unit_in(match["suffix"]) else match


def _affixes(match: re.Match[str]) -> tuple[str, str]:
    return (match["prefix"] or "").rstrip(" \t:="), (match["suffix"] or "").strip()


@lru_cache(maxsize=64)
def _day_number(text: str, first: str) -> float:
    """Days since 1970. Of the two readings of 01/02/2024, the one nearest the first row's."""
    if not text:
        return 0
    if elapsed_days := re.fullmatch(r"(\d+) days?", text):
        return int(elapsed_days[1])
    pairs = [(a, b) for a, b in zip(_readings(text), _readings(first or text), strict=True)]
    elapsed = [a - b for a, b in pairs if a is not None and b is not None]
    if not elapsed:
        return math.nan
    return next(b for _, b in pairs if b is not None) + min(elapsed, key=abs)


def _readings(text: str) -> list[int | None]:
    """Days since 1970 if the day comes first, and if the month does."""
    parts = re.findall(r"[^\W_]+", text.lower())
    fields = [str(_MONTHS.index(p[:3]) + 1) if p[:3] in _MONTHS else p for p in parts]
    if len(parts[0]) == 4 and parts[0].isdigit():
        orders = [(0, 1, 2), (0, 1, 2)]
    else:
        orders = [(2, 1, 0) if parts[0].isdigit() else (2, 0, 1)]
        orders.append((2, 0, 1) if parts[1].isdigit() else orders[0])
    readings: list[int | None] = []
    for order in orders:
        try:
            year, month, day = (int(fields[at]) for at in order)
            readings.append(date(year + 2000 * (year < 100), month, day).toordinal() - _EPOCH)
        except (ValueError, OverflowError, IndexError):
            readings.append(None)
    return readings
