"""Lines of numbers, such as `1200,0.12,9.81` or `X: 0.12 Y: 9.81 m/s^2`, with an optional `*HH`."""

import re
from functools import reduce
from operator import xor

import numpy as np

from daq.drivers.serial.decoder import Rows

# Digits that continue a word ("a0", "s^2") belong to the text around the numbers.
_NUMBER = re.compile(rb"(?<![\w^.])([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_CHECKSUM = re.compile(rb"(.*)\*([0-9A-Fa-f]{2})")
_LABEL = re.compile(rb"(\w+)\W*[:=]$")
_LINES_TO_AGREE = 8
_LONGEST_LINE = 16384

_Layout = tuple[bytes, ...]


class LineDecoder:
    """Learns the layout from the first lines that agree, then rejects every line unlike them.

    A layout is the text between the numbers, so boot messages, cut and merged lines all differ.
    """

    def __init__(self) -> None:
        self.labels: tuple[str, ...] = ()
        self._layout: _Layout | None = None
        self._candidates: list[tuple[_Layout, list[bytes], int]] = []
        # The port was opened in mid-line, for all we know, and half a line can still parse.
        self._unfinished = b"\0"
        self._lines = 0

    def feed(self, data: bytes) -> Rows:
        *lines, rest = (self._unfinished + data).replace(b"\r", b"\n").split(b"\n")
        self._unfinished = rest if len(rest) <= _LONGEST_LINE else b"\0"
        accepted = []
        for line in filter(None, map(bytes.strip, lines)):
            self._lines += 1
            layout, numbers = _parse(line)
            if layout == self._layout:
                accepted.append((layout, numbers, self._lines))
            elif self._layout is None:
                accepted += self._learn(layout, numbers)
        values = np.array([[*map(float, numbers)] for _, numbers, _ in accepted])
        positions = np.array([position for _, _, position in accepted], float)
        rows = Rows(values.reshape(len(accepted), len(self.labels)), positions)
        return rows[np.isfinite(rows.values).all(axis=1)]

    def _learn(
        self, layout: _Layout, numbers: list[bytes]
    ) -> list[tuple[_Layout, list[bytes], int]]:
        """The lines with this layout so far, if there are now enough to settle on it."""
        if not numbers:
            return []
        self._candidates = [
            *self._candidates[-2 * _LINES_TO_AGREE :],
            (layout, numbers, self._lines),
        ]
        agreeing = [candidate for candidate in self._candidates if candidate[0] == layout]
        if len(agreeing) < _LINES_TO_AGREE:
            return []
        self._layout = layout
        labels = [_LABEL.search(text) for text in layout[: len(numbers)]]
        self.labels = tuple(label[1].decode().lower() if label else "" for label in labels)
        return agreeing


def _parse(line: bytes) -> tuple[_Layout, list[bytes]]:
    if b"\0" in line or len(line) > _LONGEST_LINE:
        return (), []
    if b"*" in line and (checked := _CHECKSUM.fullmatch(line)):
        if reduce(xor, checked[1], 0) != int(checked[2], 16):
            return (), []
        line = checked[1] + b"*"
    parts = _NUMBER.split(line)
    return tuple(map(bytes.strip, parts[::2])), parts[1::2]
