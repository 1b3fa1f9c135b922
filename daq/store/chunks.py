"""The chunks of the `raw` array: zarr's `bytes`, `blosc` and `crc32c` codecs, in that order.

They are read here and not by zarr, to which a missing chunk is a chunk of fill values.
"""

from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, blosc
from numpy.typing import NDArray

from daq.store.durable import replace_file, when_free
from daq.store.manifest import RAW, Manifest, chunk_name

blosc.use_threads = False  # as zarr sets it: a chunk is too small to gain from a pool
_CODEC = Blosc("lz4", clevel=5, shuffle=Blosc.SHUFFLE)


def write_chunk(store: Path, index: int, samples: NDArray[Any]) -> None:
    """Put a whole chunk on the disk, in one step."""
    packed = _CODEC.encode(samples)
    replace_file(store / RAW / chunk_name(index), packed, _checksum(packed))


def read_chunk(store: Path, index: int, manifest: Manifest) -> NDArray[Any] | None:
    """A chunk's samples, shape (chunk rows, channels), or None if it is missing or damaged."""
    packed = _read_packed(store, index)
    if packed is None:
        return None
    samples = np.frombuffer(_CODEC.decode(packed), manifest.dtype)
    shape = (manifest.chunk_rows, len(manifest.channels))
    return samples.reshape(shape) if samples.size == shape[0] * shape[1] else None


def is_sound(store: Path, index: int) -> bool:
    """Whether a chunk is there and passes its checksum."""
    return _read_packed(store, index) is not None


def _read_packed(store: Path, index: int) -> bytes | None:
    try:
        content = when_free((store / RAW / chunk_name(index)).read_bytes)
    except OSError:
        return None
    packed = content[:-4]
    return packed if packed and content[-4:] == _checksum(packed) else None


def _checksum(packed: bytes) -> bytes:
    return int(google_crc32c.value(packed)).to_bytes(4, "little")
