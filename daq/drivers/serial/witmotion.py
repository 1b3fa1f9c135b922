"""WitMotion's packets, which are 0x55, a type and little-endian int16.

The JY901 family sends four values and a checksum for each quantity. The Bluetooth models, also
over USB, send acceleration, angular rate and angles in one packet of nine values, with no checksum.
"""

import struct

import numpy as np

from daq.drivers.serial.rows import Rows

AXES = ("ax", "ay", "az")
G_PER_COUNT = 16 / 32768
COUNT_LIMITS = (-32768.0, 32767.0)
BAUDS = (9600, 115200, 230400, 57600, 38400, 19200, 460800, 921600, 4800)
"""The likeliest first."""

_HEADER = 0x55
_SHORT_TYPES, _SHORT_SIZE = range(0x50, 0x60), 11
_LONG_TYPES, _LONG_SIZE = (0x61, 0x71), 20
_WITH_ACCELERATION = (0x51, 0x61)


class WitMotionDecoder:
    """Gives the accelerations, each placed by its packet's offset in the stream of bytes."""

    labels = AXES
    notes = ()

    def __init__(self) -> None:
        self._unread = b""
        self._offset = 0

    def feed(self, data: bytes) -> Rows:
        stream, at = self._unread + data, 0
        counts, offsets = [], []
        while (size := _packet_size(stream[at : at + _LONG_SIZE + 2])) is not None:
            if size and stream[at + 1] in _WITH_ACCELERATION:
                counts.append(struct.unpack_from("<3h", stream, at + 2))
                offsets.append(self._offset + at)
            at += size or 1
        self._unread, self._offset = stream[at:], self._offset + at
        return Rows(np.array(counts, np.int16).reshape(-1, 3), np.array(offsets, float))


def _packet_size(head: bytes) -> int | None:
    """The size of the packet that these bytes begin: 0 for none, None if more are needed."""
    if len(head) < _SHORT_SIZE:
        return None
    if head[0] == _HEADER and head[1] in _SHORT_TYPES:
        return _SHORT_SIZE * (sum(head[: _SHORT_SIZE - 1]) % 256 == head[_SHORT_SIZE - 1])
    if head[0] == _HEADER and head[1] in _LONG_TYPES:
        # With no checksum, only the start of the next packet shows that this one is whole.
        if len(head) < _LONG_SIZE + 2:
            return None
        return _LONG_SIZE * (head[_LONG_SIZE] == _HEADER and head[_LONG_SIZE + 1] in _LONG_TYPES)
    return 0
