"""Which channels of a source are used, where they are, and which of them are inputs."""

import os
from dataclasses import replace
from pathlib import Path

from daq.calibration import calibrated_runs, with_calibration
from daq.channel import Channel
from daq.errors import SourceError
from daq.record import Record
from daq.sources import Source, one_of, open_as_stamped, open_record, open_runs
from daq.store.history import read_entries
from identification.errors import RigError
from identification.placements import MoveSettings, names_source
from identification.rig import Rig, RigChannel
from identification.workflows import hits, pulls
from identification.workflows.options import Options


def open_prepared(source: Source, options: Options) -> Record:
    """Open a source, and choose and calibrate its channels. Of several runs, the longest."""
    return one_of(prepared_runs(source, options))


def prepared_runs(source: Source, options: Options) -> list[Record]:
    """Each run of a source, with its channels chosen and calibrated.

    In a joint fit, a source may hold only some of the channels that the rig and the options name.
    """
    try:
        return _prepared_runs(source, options)
    except SourceError:
        if not options.joint or (fewer := _for_own_channels(source, options)) is None:
            raise
    return _prepared_runs(source, fewer)


def _for_own_channels(source: Source, options: Options) -> Options | None:
    """The options less the channels that the source lacks. None if it lacks none, or all."""
    record, rig = open_runs(source, rate=options.rate)[0], options.rig
    listed = tuple(c for c in (rig.channels if rig else ()) if record.has_channel(c.name))
    chosen = tuple(key for key in options.channels or () if record.has_channel(key))
    counts = (len(rig.channels) if rig else 0, len(options.channels or ()))
    pairs = list(zip((len(listed), len(chosen)), counts, strict=True))
    if all(own == named for own, named in pairs) or any(named and not own for own, named in pairs):
        return None
    return replace(options, rig=rig and replace(rig, channels=listed), channels=chosen or None)


def _prepared_runs(source: Source, options: Options) -> list[Record]:
    stored = isinstance(source, str | os.PathLike) and Path(source).is_dir()
    if stored or isinstance(source, Record):
        return [prepare(open_record(source, rate=options.rate), options)]
    # A file's reader must know the channels, so that faults in the other columns cost nothing.
    stated = options.rig.channels if options.rig else ()
    if options.rig and options.rig.trigger.scattered:
        runs = open_as_stamped(source, [entry.name for entry in stated] or options.channels)
    else:
        runs = calibrated_runs(
            [source], rate=options.rate, channels=options.channels, calibration=stated
        )
    runs = runs if stated else list(map(hits.with_hammer_recognised, runs))
    return [prepare(run, options if stated else replace(options, channels=None)) for run in runs]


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
    # A record already holds its own rig's calibration, perhaps corrected since.
    channels = (with_calibration(record, rig.channels) if options.rig else record).channels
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


def entries_at(prepared: Record, rig: Rig, time_s: float) -> list[RigChannel | None]:
    """The entries with the places of that time, after the rig's moves and the record's own."""
    noted = read_entries(prepared.store, "move") if prepared.store else []
    moves = [*rig.moves, *map(MoveSettings.model_validate, noted)]
    entries = _entries(prepared, rig)
    for move in sorted(moves, key=lambda move: move.after):
        due = move.after <= time_s and names_source(move.source, prepared.source)
        if due and prepared.has_channel(move.channel):
            if move.point is not None and move.point not in rig.geometry.points:
                raise RigError(
                    f'"{move.channel}" was moved to the point "{move.point}" during the test. '
                    "Give that point in [geometry.points]."
                )
            at = prepared.index_of(move.channel)
            entry = entries[at] or RigChannel(name=move.channel)
            entries[at] = entry.model_copy(update=move.changes())
    return entries


def is_input(channel: Channel, entry: RigChannel | None) -> bool:
    return entry is not None and (entry.is_input or channel.quantity == "force")


def has_inputs(prepared: Record, rig: Rig) -> bool:
    """Whether an input drives the structure. A string's force does not: it ends at the release."""
    entries = _entries(prepared, rig)
    if (hammer := lone_force(prepared, rig)) is not None and entries[hammer] is None:
        return hits.records_hits(prepared, hammer)
    return any(
        is_input(channel, entry) and not (is_force(channel) and pulls.records_pulls(prepared, at))
        for at, (channel, entry) in enumerate(zip(prepared.channels, entries, strict=True))
    )


def lone_force(prepared: Record, rig: Rig) -> int | None:
    """The channel that is the only input, if it is a force. A structure needs it in the rig."""
    pairs = list(zip(prepared.channels, _entries(prepared, rig), strict=True))
    inputs = [at for at, (c, entry) in enumerate(pairs) if is_force(c) or is_input(c, entry)]
    if len(inputs) != 1 or len(pairs) < 2:
        return None
    channel, entry = pairs[inputs[0]]
    return inputs[0] if is_force(channel) and (entry or not rig.model.physical) else None


def is_force(channel: Channel) -> bool:
    return channel.quantity == "force"


def responses_of(prepared: Record, options: Options) -> Record:
    """The channels that follow the structure, without the measured inputs."""
    pairs = zip(prepared.channels, _entries(prepared, options.rig_for(prepared)), strict=True)
    responses = [channel for channel, entry in pairs if not is_input(channel, entry)]
    # A hammer's force that no rig has placed is no response, unless it is all that there is.
    responses = [channel for channel in responses if channel.quantity != "force"] or responses
    if not responses:
        raise RigError("Every channel is an input. Add one that measures the structure's motion.")
    return prepared.select([channel.name for channel in responses])
