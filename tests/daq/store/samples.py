"""Records whose every sample can be told from its index."""

import errno
import os

import numpy as np

from daq.channel import Channel
from daq.drivers.driver import Block, Stream
from daq.store.writer import RecordWriter

RATE_HZ = 1000.0
CHUNK_ROWS = 100
CHANNELS = (
    Channel("roof", "V", 1e-3, 0.5, "100 mV/g", "acceleration", (-32768, 32767)),
    Channel("étage 2", "V", 2e-3),
    Channel("base", "counts", column=4),
)
STREAM = Stream("Counter, serial 1", RATE_HZ, CHANNELS, np.dtype("int32"), ("A remark.",))


def numbered(first, stop, dtype="int32"):
    """Never zero, so that a fill value cannot pass for a sample."""
    return (np.arange(first, stop)[:, None] * 3 + np.arange(1, 4)).astype(dtype)


def block(first, stop, *flags):
    return Block(numbered(first, stop), first, *flags)


def new_writer(path, **options):
    return RecordWriter(path, STREAM, chunk_bytes=CHUNK_ROWS * 12, **options)


def written(path, rows=450):
    with new_writer(path) as writer:
        writer.write(block(0, rows))
    return path


def flip_bit(path, at, bit=0):
    content = bytearray(path.read_bytes())
    content[at] ^= 1 << bit
    path.write_bytes(content)


class Disk:
    """While `full`, syncing fails as it does on a full disk; `before_sync` sees every sync."""

    def __init__(self, monkeypatch):
        self.full = False
        self.before_sync = lambda: None
        monkeypatch.setattr(os, "fsync", self._sync)

    def _sync(self, descriptor):
        self.before_sync()
        if self.full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
