"""Oscilloscopes' own binary files, through RigolWFM, which knows several makers'."""

import contextlib
import gc
import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import SourceError
from daq.formats.foreign import refusal
from daq.formats.table import Column, Rate, Table

_UNITS = {"v": "V", "a": "A", "w": "W"}
_SINGLE_PRECISION = 2e-7


def read(path: Path) -> list[Table]:
    """The analog channels. Each frame of a segmented capture is a run."""
    # The library prints what the errors here say, and leaves its files for the collector to close.
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return _tables(path)
        finally:
            gc.collect()


def _tables(path: Path) -> list[Table]:
    from RigolWFM import wfm

    try:
        model = wfm.detect_model(str(path))
    except wfm.Parse_WFM_Error:
        raise refusal(path) from None
    first = wfm.Wfm.from_file(str(path), model)
    later = range(1, getattr(first, "frame_count", 1))
    frames = [first, *(wfm.Wfm.from_file(str(path), model, frame=at) for at in later)]
    tables = [
        replace(_table(channel), run=f"frame {number}" if later else "")
        for number, frame in enumerate(frames, 1)
        for channel in frame.channels
        if channel.volts is not None and len(channel.volts) > 1
    ]
    if not tables:
        raise SourceError("it holds no analog waveform. Save it again with a channel switched on.")
    return tables


def _table(channel: Any) -> Table:
    count, step = len(channel.volts), float(channel.seconds_per_point)
    # Some models' times are spread over one step too many; the stated step is then the exact one.
    spaced = float(channel.times[-1] - channel.times[0]) / (count - 1)
    hz = 1 / (step if abs(step / spaced - 1) < 2 / count else spaced)
    simple = float(f"{hz:.5g}")
    unit = _UNITS.get(getattr(channel.unit, "name", "").lower(), "")
    column = Column(
        f"CH{channel.channel_number}", np.asarray(channel.volts), channel.channel_number, unit
    )
    rate = Rate(simple if abs(simple / hz - 1) < _SINGLE_PRECISION else hz)
    return Table((column,), rate, float(channel.times[0]), only_channels=True)
