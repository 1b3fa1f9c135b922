"""The pull before a release: as a load cell recorded it, or as the rig states it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daq.record import Record
from daq.trigger.release import Release
from daq.units import known_unit
from identification.arrays import Floats
from identification.errors import RigError
from identification.fitting.frequency_response import HitBlock, push_of
from identification.models.trial import Blow, Pull, Sensor
from identification.placements import names_source
from identification.report.rounding import significant
from identification.rig import Rig, RigChannel
from identification.workflows.force_samples import head_of, si_samples
from identification.workflows.load_cell import HeldForce, held_forces

_NEAR = 0.05
"""Of a window's length: how far from its release a load cell's force may fall."""


def records_pulls(record: Record, force: int) -> bool:
    """Whether the force on this channel is a string's, held and let go."""
    return bool(_held(head_of(record), force))


def held_before(record: Record, force: int, release: Release) -> HeldForce | None:
    """The force, in N, that this channel held until the release. None if it drives the window."""
    length, segment = release.stop - release.row, record.segment_at(release.row)
    first = max(release.row - length, segment.start)
    values = si_samples(record, first, min(release.stop, segment.stop))
    found = (replace(held, row=first + held.row) for held in _held(values, force))
    return next((held for held in found if abs(held.row - release.row) < _NEAR * length), None)


def _held(values: Floats, force: int) -> list[HeldForce]:
    return held_forces(values[force], np.delete(values, force, axis=0))


def recorded_pull(held: HeldForce, entry: RigChannel, rig: Rig) -> Pull:
    """At the place of the load cell's entry."""
    if entry.at is None and rig.model.physical:
        entry = entry.model_copy(update={"at": rig.place_of(entry)})
    place = rig.placed(Sensor(entry.name, "displacement"), entry)
    return Pull(held.force / entry.gain, place, held.error, entry.tolerance or 0.0)


def blow_as_pull(block: HitBlock, start_s: float, entry: RigChannel, rig: Rig) -> Pull:
    """A hit whose block starts so long after the release, to set the scale of its free decay."""
    push, noise = push_of(block.force, block.contact)
    rows, step_s = np.flatnonzero(push), 1 / block.rate_hz
    blow = Blow(start_s + rows * step_s, push[rows] * step_s, noise * step_s, block.hammer.chain)
    return replace(recorded_pull(HeldForce(0, block.hit.peak, 0.0), entry, rig), blow=blow)


def stated_pull(record: Record, rig: Rig, sensors: Sequence[Sensor]) -> Pull | None:
    """The last of the rig's pulls that names this source."""
    stated = next((p for p in reversed(rig.pulls) if names_source(p.source, record.source)), None)
    if stated is None:
        return None
    place = rig.place_of_pull(stated)
    if stated.channel is not None:
        held = record.has_channel(stated.channel)
        name = record.channels[record.index_of(stated.channel)].name if held else None
        if (there := next((sensor for sensor in sensors if sensor.name == name), None)) is None:
            raise RigError(f'[pull] acts at "{stated.channel}", which is not a fitted channel.')
        place = replace(there, measures="displacement")
    return Pull(stated.newtons, place, tolerance=stated.tolerance or 0.0)


def vetted(
    pull: Pull | None, record: Record, timed: bool
) -> tuple[Pull | None, list[str], list[str]]:
    """The pull if the motion can be set against it, with the warnings and notes on that.

    `timed` says whether the moment of the release was seen or given.
    """
    if pull is None:
        return None, [], []
    units = {channel.name: known_unit(channel.unit) for channel in record.channels}
    if raw := [f'"{name}"' for name, unit in units.items() if unit and not unit.measures]:
        return None, [f"The pull is not used, since {', '.join(raw)} has no sensitivity."], []
    if not timed:
        return None, ["The pull is not used, since the moment of its release is not known."], []
    unplaced = pull.place.at is None and pull.place.position is None
    where = " at the sensor" * (
        unplaced and sum(c.quantity != "force" for c in record.channels) == 1
    )
    size = significant(pull.force_n)
    return pull, [], [f"The pull is taken as {size} N{where}, let go suddenly."]
