"""Lines of text, such as `1200,0.12,9.81` or `X: 0.12 Y: 9.81 m/s^2`, one or several to a sample.

A line may end in a checksum, `*HH`. Its *layout* is the text between its numbers.
"""

import re
from collections import Counter, deque
from dataclasses import dataclass
from functools import reduce
from operator import xor

import numpy as np

from daq.drivers.serial.rows import Rows, names_time
from daq.units import known_unit

_DIGITS = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Digits that continue a word are text ("a0", "s^2", "m s-2"), unless they have a sign or a point.
_AFTER_LETTER = rb"(?<=[A-Za-z])(?<!\bs)(?:[-+]\d+\.?\d*|\d+\.\d+)(?![\w.]|\s*[:=])"
_NUMBER = re.compile(rb"((?<![\w^.])%b|%b)" % (_DIGITS, _AFTER_LETTER))
# In a line such as "X512 Y498", every number continues a word.
_ALL_AFTER_LETTERS = re.compile(rb"(?:\d+[\s,;]+)?(?:[A-Za-z]+[-+]?\d+(?:\.\d+)?[\s,;]*)+")
_PLAIN_NUMBER = re.compile(rb"([-+]?\d+(?:\.\d+)?)")
_CHECKSUM = re.compile(rb"(.*)\*([0-9A-Fa-f]{2})")
_UNIT_IN_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
_WORD = re.compile(r"[^\W\d][\w/^]*")
_CYCLES_TO_AGREE = 8
_MOST_LINES_IN_CYCLE = 16
_MOST_LINES_HELD = 4096
_LONGEST_LINE = 16384

_Layout = tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class _Line:
    text: bytes
    layout: _Layout
    numbers: list[bytes]
    position: int


class LineDecoder:
    """Learns the cycle of layouts that makes a sample, then rejects every line that breaks it.

    Boot messages, and cut or merged lines, all have other layouts.
    """

    def __init__(self) -> None:
        self.labels: tuple[str, ...] = ()
        self._cycle: list[_Layout] = []
        self._sample: list[_Line] = []
        # The port may open in mid-line, and half a line can still parse: reject the first.
        self._unfinished = b"\0"
        self._lines = 0
        self._held: deque[_Line] = deque(maxlen=_MOST_LINES_HELD)
        self._repeats = dict.fromkeys(range(1, _MOST_LINES_IN_CYCLE + 1), 0)
        """By period, how many lines in a row have had the layout of the line so far before them."""
        self._pauses: set[int] = set()
        """The positions of the lines after which a read found the port silent."""

    @property
    def notes(self) -> tuple[str, ...]:
        names = ", ".join(label or "unnamed" for label in self.labels)
        return (f"A sample is {len(self._cycle)} lines: {names}.",) * (len(self._cycle) > 1)

    def feed(self, data: bytes) -> Rows:
        *texts, rest = (self._unfinished + data).replace(b"\r", b"\n").split(b"\n")
        self._unfinished = rest if len(rest) <= _LONGEST_LINE else b"\0"
        lines = [
            _Line(text, *_parse(text), position)
            for position, text in enumerate(filter(None, map(bytes.strip, texts)), self._lines + 1)
        ]
        self._lines += len(lines)
        if not self._cycle:
            if not (data or rest):
                self._pauses.add(self._lines)
            lines = self._learn(lines)
        samples = [sample for line in lines if (sample := self._complete(line))]
        values = np.array(
            [[float(number) for line in sample for number in line.numbers] for sample in samples]
        )
        positions = np.array([sample[0].position for sample in samples], float)
        rows = Rows(values.reshape(len(samples), len(self.labels)), positions)
        return rows[np.isfinite(rows.values).all(axis=1)]

    def _complete(self, line: _Line) -> list[_Line]:
        """The lines of the sample that this one ends, if it ends one."""
        if line.layout != self._cycle[len(self._sample)]:
            self._sample = []
            if line.layout != self._cycle[0]:
                return []
        self._sample.append(line)
        if len(self._sample) < len(self._cycle):
            return []
        sample, self._sample = self._sample, []
        return sample

    def _learn(self, lines: list[_Line]) -> list[_Line]:
        """All the lines so far, if there are now enough to settle on a cycle."""
        for at, line in enumerate(lines):
            if not (period := self._period_with(line)):
                continue
            held = list(self._held)
            cycle = self._from_its_start(held[-period:])
            self._cycle = [line.layout for line in cycle]
            self.labels = _labels(cycle)
            if period == 1 and not any(self.labels):
                self.labels = _column_names(held, cycle[0]) or self.labels
            return held + lines[at + 1 :]
        return []

    def _period_with(self, line: _Line) -> int:
        """Hold a line. The number of lines in the cycle that it confirms, or 0."""
        held = self._held
        held.append(line)
        for period, repeats in self._repeats.items():
            again = len(held) > period and held[-1 - period].layout == line.layout
            self._repeats[period] = repeats + 1 if again else 0
        for period, repeats in self._repeats.items():
            if repeats >= (_CYCLES_TO_AGREE - 1) * period:
                return period if any(held[-1 - n].numbers for n in range(period)) else 0
        return 0

    def _from_its_start(self, cycle: list[_Line]) -> list[_Line]:
        """A sample begins where the sensor pauses. Failing that at a time, or alphabetically."""
        period = len(cycle)
        since = cycle[-1].position - _CYCLES_TO_AGREE * period
        pauses_before = Counter((at + 1) % period for at in self._pauses if at > since)
        return min(
            (cycle[start:] + cycle[:start] for start in range(period)),
            key=lambda lines: (
                -max(pauses_before[lines[0].position % period], 1),  # one may be chance
                not names_time(_labels(lines)[0]),
                [line.layout for line in lines],
            ),
        )


def _parse(line: bytes) -> tuple[_Layout, list[bytes]]:
    if b"\0" in line or len(line) > _LONGEST_LINE:
        return (), []
    end = b""
    if b"*" in line and (checked := _CHECKSUM.fullmatch(line)):
        if reduce(xor, checked[1], 0) != int(checked[2], 16):
            return (), []
        line, end = checked[1], b"*"
    parts = (_PLAIN_NUMBER if _ALL_AFTER_LETTERS.fullmatch(line) else _NUMBER).split(line + end)
    return tuple(map(bytes.strip, parts[::2])), parts[1::2]


def _labels(cycle: list[_Line]) -> tuple[str, ...]:
    """The word before each number, after any heading: "Accel X: 1 Y: 2" has "accel y"."""
    labels: list[str] = []
    above: list[str] = []
    for line in cycle:
        heading = above
        for place, text in enumerate(line.layout[: len(line.numbers)]):
            words = _words(text)
            # Between two numbers, the first word may be the unit of the one before.
            unit_first = place and words and ("/" in words[0] or known_unit(words[0]))
            if unit_first and (len(words) > 1 or not text.endswith((b":", b"="))):
                del words[0]
            heading = words[:-1] or heading
            labels.append(" ".join([*heading, words[-1]]) if words else "")
        above = [] if line.numbers else _words(line.text)
    return tuple(labels)


def _words(text: bytes) -> list[str]:
    return _WORD.findall(_UNIT_IN_BRACKETS.sub(" ", text.decode(errors="ignore")).casefold())


def _column_names(held: list[_Line], sample: _Line) -> tuple[str, ...]:
    """The names in the latest line that has one for each number, separated as the numbers are."""
    separator = sample.layout[1] if len(sample.numbers) > 1 else b","
    for line in reversed(held):
        text = _UNIT_IN_BRACKETS.sub("", line.text.decode(errors="replace")).encode()
        cells = text.strip(b"#,; ").split(separator or (b"\t" if b"\t" in text else None))
        names = [" ".join(_words(cell)) for cell in cells]
        if line.layout and len(names) == len(sample.numbers) > 1 and all(names):
            return () if line.layout == sample.layout else tuple(names)
    return ()
