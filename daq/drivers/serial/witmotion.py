"""WitMotion's standard protocol: 0x55, a type, four little-endian int16 and a checksum."""

import struct

import numpy as np

from daq.drivers.serial.decoder import Rows

AXES = ("ax", "ay", "az")
G_PER_COUNT = 16 / 32768
COUNT_LIMITS = (-32768.0, 32767.0)

_HEADER = 0x55
_TYPES = range(0x50, 0x60)
_ACCELERATION = 0x51
_SIZE = 11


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
