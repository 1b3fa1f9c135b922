"""Gives a record's channels the units and sensitivities that a rig states."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from daq.channel import Channel
from daq.errors import SourceError
from daq.record import Record

if TYPE_CHECKING:  # pydantic is slow to load, and needed only with a rig
    from daq.drivers.settings import ChannelSettings


def with_calibration(record: Record, settings: Sequence["ChannelSettings"]) -> Record:
    """The record with whatever these settings state; all else stays as the source has it.

    No sample is read. Raises SourceError for a missing channel or a sensitivity that cannot apply.
    """
    channels = list(record.channels)
    for stated in settings:
        at = record.index_of(stated.name)
        channels[at] = _calibrated(channels[at], stated)
    return replace(record, channels=tuple(channels))


def calibrate_record(
    store: str | os.PathLike[str], settings: Sequence["ChannelSettings"]
) -> Record:
    """Correct a stored record's calibration for good, and open it. Its samples are not touched."""
    from daq.store.calibration import correct_calibration
    from daq.store.reader import open_store

    path = Path(store)
    if path.is_file():
        raise SourceError(f"{path} is a file, not a record. Import it, with --rig.")
    if not settings:
        raise SourceError("The rig has no [[channel]] table, so there is nothing to correct.")
    correct_calibration(path, with_calibration(open_store(path, verify=False), settings).channels)
    return open_store(path)


def _calibrated(channel: Channel, stated: "ChannelSettings") -> Channel:
    limits = channel.limits
    if limits is None and stated.range is not None:
        low, high = sorted((end - channel.zero) / channel.gain for end in stated.range)
        limits = (low, high)
    calibrated = replace(
        channel,
        signal_unit=stated.unit or channel.signal_unit,
        sensitivity=stated.sensitivity or channel.sensitivity,
        measures=stated.measures or channel.measures,
        limits=limits,
    )
    _ = calibrated.calibration  # raises if the sensitivity does not suit the signal's unit
    return calibrated
