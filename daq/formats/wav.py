"""WAV files, through SciPy. Samples stay as they are, scaled so that full scale is ±1."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from daq.formats.table import Column, Rate, Table, check_columns


def read(path: Path) -> list[Table]:
    """The file's channels, which have no names and no unit."""
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        content = path.read_bytes()
        closed = _closed(content)
        rate, samples = wavfile.read(io.BytesIO(_whole_frames(closed)))
    complete = closed is content and not any("EOF" in str(warning.message) for warning in caught)
    traces = [samples] if samples.ndim == 1 else list(samples.T)
    check_columns(len(traces))
    gain, zero, limits = 1.0, 0.0, None
    if samples.dtype.kind in "iu":
        span = np.iinfo(samples.dtype)
        gain = 2.0 ** (1 - span.bits)
        zero = -1.0 if span.min == 0 else 0.0
        # SciPy puts 24 bits in the upper part of 32, so their largest value is 255 short.
        limits = (float(span.min), float(span.max - 255 * (span.bits == 32)))
    columns = tuple(
        Column(f"channel {number}", trace, number, gain=gain, zero=zero, limits=limits)
        for number, trace in enumerate(traces, start=1)
    )
    notes = ["The samples are fractions of the recorder's full scale."]
    notes += (
        []
        if complete
        else ["The file is cut off or was never closed; it is read as far as it goes."]
    )
    return [
        Table(columns, Rate(rate), only_channels=True, complete=complete, assumptions=(*notes,))
    ]


def _closed(content: bytes) -> bytes:
    """With the sizes that a recorder writes last, if it was stopped before it could."""
    layout, samples = content.find(b"fmt "), content.find(b"data") + 8
    if content[:4] != b"RIFF" or samples < 8:
        return content
    whole, stated = (int.from_bytes(content[at - 4 : at], "little") for at in (8, samples))
    after = content[samples + stated + stated % 2 :]
    if whole + 8 >= samples + stated and (
        len(after) < 8 or re.match(rb"[\w ]{4}...[\0-\1]|ID3|TAG", after, re.S)
    ):
        return content
    frame = int.from_bytes(content[layout + 20 : layout + 22], "little") or 1
    size = (len(content) - samples) // frame * frame
    sizes = [count.to_bytes(4, "little") for count in (samples + size - 8, size)]
    return b"RIFF" + sizes[0] + content[8 : samples - 4] + sizes[1] + content[samples:][:size]


def _whole_frames(content: bytes) -> bytes:
    """Without the part of a frame at which a file was cut off, since SciPy refuses that."""
    layout, samples = content.find(b"fmt "), content.find(b"data") + 8
    if int.from_bytes(content[4:8], "little") + 8 <= len(content) or content[:4] != b"RIFF":
        return content
    frame = int.from_bytes(content[layout + 20 : layout + 22], "little") or 1
    return content[: len(content) - (len(content) - samples) % frame]
