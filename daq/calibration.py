"""Gives a record's channels the units and sensitivities that a rig states."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from daq.channel import Channel
from daq.errors import SourceError
from daq.merging import open_together
from daq.record import ChannelKeys, Record, channel_keys
from daq.sources import Source, is_source, one_of, open_runs
from pullback.errors import argument

if TYPE_CHECKING:  # pydantic is slow to load, and needed only with a rig
    from daq.drivers.settings import ChannelSettings


def open_calibrated(
    sources: Source | Sequence[Source],
    *,
    rate: float | None = None,
    channels: ChannelKeys | None = None,
    calibration: Sequence["ChannelSettings"] = (),
) -> Record:
    """The channels that a rig lists, calibrated, and any other `channels`; with neither, all."""
    return one_of(calibrated_runs(sources, rate=rate, channels=channels, calibration=calibration))


def calibrated_runs(
    sources: Source | Sequence[Source],
    *,
    rate: float | None = None,
    channels: ChannelKeys | None = None,
    calibration: Sequence["ChannelSettings"] = (),
) -> list[Record]:
    """As `open_calibrated`, for each run of a lone source."""
    paths = list(cast("Sequence[Source]", [sources] if is_source(sources) else sources))
    channels = channel_keys(channels)
    names = [stated.name for stated in calibration]

    def opened(keys: ChannelKeys | None) -> list[Record]:
        if len(paths) == 1:
            return open_runs(paths[0], rate=rate, channels=keys)
        return [open_together(paths, rate=rate, channels=keys)]

    runs = opened(names or channels)
    if names and (others := [key for key in channels or () if not _among(runs[0], key)]):
        runs = opened([*names, *others])
    runs = [_named_as(run, names) for run in runs] if len(paths) == 1 else runs
    return [with_calibration(run, calibration) for run in runs]


def _named_as(record: Record, names: list[str]) -> Record:
    """A rig may name a column by its whole heading; the channel then takes that name."""
    if len(record.channels) != len(names):
        return record
    pairs = zip(record.channels, names, strict=True)
    renamed = (c if record.has_channel(name) else replace(c, name=name) for c, name in pairs)
    return replace(record, channels=tuple(renamed))


def _among(record: Record, key: str | int) -> bool:
    ending = f".{key}".casefold()
    return record.has_channel(key) or any(
        c.name.casefold().endswith(ending) for c in record.channels
    )


def with_calibration(record: Record, settings: Sequence["ChannelSettings"]) -> Record:
    """The record with whatever these settings state; all else stays as the source has it.

    No sample is read. Raises SourceError for a missing channel or a sensitivity that cannot apply.
    """
    channels = list(record.channels)
    for stated in settings:
        at = record.index_of(stated.name)
        channels[at] = _calibrated(channels[at], stated)
    return replace(record, channels=tuple(channels))


def calibrate_record(store: str | Path, settings: Sequence["ChannelSettings"]) -> Record:
    """Correct a stored record's calibration for good, and open it. Its samples are not touched."""
    from daq.store.calibration import correct_calibration
    from daq.store.reader import open_store

    path = Path(store)
    if path.is_file():
        raise SourceError(f"{path} is a file, not a record. Import it, with {argument('rig')}.")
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
