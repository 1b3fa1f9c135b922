"""The serial protocols: bytes in, rows of numbers out.

Lines are like `1200,0.12,9.81` or `X: 0.12 Y: 9.81 m/s^2`, with an optional checksum `*HH`.
A WitMotion packet is 0x55, a type, four little-endian int16 and a checksum.
"""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import xor
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

# Digits that continue a word ("a0", "s^2") belong to the text around the numbers.
_NUMBER = re.compile(rb"(?<![\w^.])([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_CHECKSUM = re.compile(rb"(.*)\*([0-9A-Fa-f]{2})")
_LABEL = re.compile(rb"(\w+)\W*[:=]$")
_LINES_TO_AGREE = 8
_LONGEST_LINE = 16384

_Layout = tuple[bytes, ...]
AXES = ("ax", "ay", "az")
G_PER_COUNT = 16 / 32768
COUNT_LIMITS = (-32768.0, 32767.0)

_HEADER = 0x55
_TYPES = range(0x50, 0x60)
_ACCELERATION = 0x51
_SIZE = 11


@dataclass(frozen=True, eq=False)
class Rows:
    """Decoded samples."""

    values: NDArray[Any]
    """Shape (rows, fields)."""
    positions: NDArray[np.float64]
    """Where each stood in the stream, rejected parts counted. Evenly spaced unless some were."""

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, which: slice | NDArray[np.bool_]) -> "Rows":
        return Rows(self.values[which], self.positions[which])

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        """One after the other. There must be at least one row."""
        parts = [part for part in parts if len(part)]
        values = np.concatenate([part.values for part in parts])
        return Rows(values, np.concatenate([part.positions for part in parts]))


class Decoder(Protocol):
    """A protocol's parser. Its rows do not depend on how the bytes are split up."""

    @property
    def labels(self) -> Sequence[str]:
        """Each field's label in lower case, or ""; known once there have been rows."""

    def feed(self, data: bytes) -> Rows:
        """The samples that these bytes complete."""


class LineDecoder:
    """Learns the layout from the first lines that agree, then rejects every line unlike them.

    A layout is the text between the numbers, so boot messages, cut and merged lines all differ.
    """

    def __init__(self) -> None:
        self.labels: tuple[str, ...] = ()
        self._layout: _Layout | None = None
        self._candidates: list[tuple[_Layout, list[bytes], int]] = []
        # The port may open in mid-line, and half a line can still parse: reject the first.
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


class WitMotionDecoder:
    """Gives the acceleration packets, each placed by its offset in the stream of bytes."""

    labels = AXES

    def __init__(self) -> None:
        self._unread = b""
        self._offset = 0

    def feed(self, data: bytes) -> Rows:
        stream, at = self._unread + data, 0
        counts, offsets = [], []
        while at + _SIZE <= len(stream):
            packet = stream[at : at + _SIZE]
            if (
                packet[0] != _HEADER
                or packet[1] not in _TYPES
                or sum(packet[:-1]) % 256 != packet[-1]
            ):
                at += 1
                continue
            if packet[1] == _ACCELERATION:
                counts.append(struct.unpack_from("<3h", packet, 2))
                offsets.append(self._offset + at)
            at += _SIZE
        self._unread, self._offset = stream[at:], self._offset + at
        return Rows(np.array(counts, np.int16).reshape(-1, 3), np.array(offsets, float))
