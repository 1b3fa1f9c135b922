"""From a record and a rig to the arrays that models work on."""

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from daq.channel import Channel
from daq.record import Record
from daq.trigger.release import Release
from daq.units import known_unit
from identification.errors import FitError, RigError
from identification.fitting.summary import Origin
from identification.models.loads import REACH, Load
from identification.models.trial import AddedMass, Sensor, Trial
from identification.options import Options
from identification.rig import Rig, RigChannel


def prepare(record: Record, options: Options) -> Record:
    """The channels that the rig and the options choose, calibrated. Reads no samples."""
    rig = options.rig_for(record)
    listed = {record.index_of(entry.name): entry for entry in rig.channels}
    if len(listed) < len(rig.channels):
        raise RigError(f"Two of the rig's channels are the same column of {record.source}.")
    chosen = list(listed) or list(range(len(record.channels)))
    if options.channels:
        record.select(options.channels)  # Refuses a channel that is named twice.
        chosen = [record.index_of(key) for key in options.channels]
        chosen += [
            index for index, entry in listed.items() if entry.is_input and index not in chosen
        ]
    channels = list(record.channels)
    # A record already holds its own rig's calibration, perhaps corrected since.
    for index, entry in listed.items() if options.rig else ():
        channel = channels[index]
        channels[index] = replace(
            channel,
            signal_unit=entry.unit or channel.signal_unit,
            sensitivity=entry.sensitivity or channel.sensitivity,
            measures=entry.measures or channel.measures,
        )
    # Numbers keep their meaning, the source's own columns, once some are left out.
    numbered = tuple(replace(c, column=c.column or at + 1) for at, c in enumerate(channels))
    return replace(record, channels=numbered).select([channels[index].name for index in chosen])


def _entries(prepared: Record, rig: Rig) -> list[RigChannel | None]:
    """The rig's entry for each channel, where it has one."""
    found: dict[int, RigChannel] = {}
    for entry in rig.channels:
        if prepared.has_channel(entry.name):
            found[prepared.index_of(entry.name)] = entry
    return [found.get(index) for index in range(len(prepared.channels))]


def _is_input(channel: Channel, entry: RigChannel | None) -> bool:
    return entry is not None and (entry.is_input or channel.quantity == "force")


def responses_of(prepared: Record, options: Options) -> Record:
    """The channels that follow the structure, without the measured inputs."""
    pairs = zip(prepared.channels, _entries(prepared, options.rig_for(prepared)), strict=True)
    responses = [channel for channel, entry in pairs if not _is_input(channel, entry)]
    # A hammer's force that no rig has placed is no response, unless it is all that there is.
    responses = [channel for channel in responses if channel.quantity != "force"] or responses
    if not responses:
        raise RigError("Every channel is an input. Add one that measures the structure's motion.")
    return prepared.select([channel.name for channel in responses])


@dataclass(frozen=True, eq=False)
class Excerpt:
    """One window of a record, ready to be fitted."""

    trial: Trial
    origin: Origin
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def excerpt(prepared: Record, release: Release, options: Options) -> Excerpt:
    """Read a release's window, in SI units where they are known. Raises FitError."""
    rig = options.rig_for(prepared)
    entries = _entries(prepared, rig)
    watched = {channel.name for channel in responses_of(prepared, options).channels}
    # Interpolating an input takes some samples from either side of the window.
    segment = prepared.segment_at(release.start)
    first, last = max(release.start - REACH, segment.start), min(release.stop + REACH, segment.stop)
    window = slice(release.start - first, release.stop - first)
    if release.stop - release.start < 2:
        raise FitError("The window holds fewer than two samples. Widen it with --window.")
    values = prepared.read(first, last).T

    sensors, rows, weights, loads, notes, warnings = [], [], [], [], [], list(release.warnings)
    for channel, entry, samples in zip(prepared.channels, entries, values, strict=True):
        unit = known_unit(channel.unit)
        samples = samples * (unit.si_factor if unit else 1.0)
        if not np.isfinite(samples[window]).all():
            row = release.start + int(np.isfinite(samples[window]).argmin())
            raise FitError(
                f'Channel "{channel.name}" is not a number (NaN) at {prepared.time_at(row):.6g} s. '
                "Leave it out with --channels, or avoid that time with --window."
            )
        if entry is not None and _is_input(channel, entry):
            load = Load.sampled(
                entry.at or 1.0, np.nan_to_num(samples), entry.interpolation, channel.name
            )
            loads.append(load.during(window))
            notes.append(
                f'Between its samples, input "{channel.name}" is taken as {entry.interpolation}.'
            )
        elif channel.name not in watched:
            notes.append(f'The force "{channel.name}" is left out. To use it, place it in a rig.')
        elif np.ptp(samples[window]) == 0:
            warnings.append(f'Channel "{channel.name}" is constant in the window, and is left out.')
        else:
            place = entry.at if entry and entry.at != "base" else None
            symbol = unit.si_symbol if unit else channel.unit
            sensors.append(Sensor(channel.name, channel.quantity or "acceleration", place, symbol))
            rows.append(samples[window])
            weights.append(entry.weight if entry else None)
    if not sensors:
        raise FitError("Every channel is constant in the window. Check the sensors and --channels.")
    if rig.model.physical:
        notes += _calibration_notes(prepared)
    trial = Trial(
        prepared.rate_hz,
        tuple(sensors),
        np.array(rows),
        tuple(loads),
        _added_masses(prepared, options),
        weights=tuple(weights),
    )
    # With a given window and no release before it, the two coincide and there is none to report.
    released = release.row < release.start or not (options.window or loads)
    origin = Origin(
        prepared.source,
        prepared.time_at(release.start),
        prepared.time_at(release.row) if released else None,
    )
    return Excerpt(trial, origin, tuple(warnings), (*prepared.assumptions, *notes))


def _calibration_notes(prepared: Record) -> list[str]:
    units = {channel.name: known_unit(channel.unit) for channel in prepared.channels}
    bare = [f'"{name}"' for name, unit in units.items() if unit is None or unit.measures is None]
    notes = []
    if bare:
        notes.append(
            f"With no unit or sensitivity known for {', '.join(bare)}, "
            "values are taken as SI, or as all to one scale."
        )
    if vague := [f'"{channel.name}"' for channel in prepared.channels if channel.quantity is None]:
        notes.append(
            f'{", ".join(vague)}: taken as acceleration. Set "measures" in the rig if not.'
        )
    return notes


def _added_masses(record: Record, options: Options) -> tuple[AddedMass, ...]:
    """From the rig that was passed; if that lists none, from the one stored in the record."""
    listed = options.rig_for(record).added_masses or Options().rig_for(record).added_masses
    name = Path(record.source).name.casefold()
    return tuple(
        AddedMass(mass.at, mass.kg) for mass in listed if fnmatchcase(name, mass.source.casefold())
    )
