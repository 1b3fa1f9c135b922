"""From a record and a rig to the arrays that models work on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from daq.calibration import with_calibration
from daq.channel import Channel
from daq.gaps import missing_notes, runs, spread
from daq.record import Record, histories_of
from daq.trigger.release import Release
from daq.trigger.search import find_releases
from daq.units import known_unit
from identification.arrays import Floats, Mask
from identification.errors import FitError, RigError
from identification.fitting.frequency_response import HitBlock
from identification.fitting.summary import Origin
from identification.models.chain import Chain
from identification.models.loads import REACH, Load, moves_base
from identification.models.trial import AddedMass, Sensor, Trial
from identification.placements import names_source
from identification.rig import Rig, RigChannel
from identification.workflows import hits, pulls
from identification.workflows.channels import (
    entries_at,
    is_force,
    is_input,
    lone_force,
    responses_of,
)
from identification.workflows.force_samples import si_factors
from identification.workflows.options import Options
from pullback.errors import argument

# The model responds on an even grid this much finer than scattered rows, and is interpolated.
_STEPS_PER_SCATTERED_ROW = 32
_SHORTEST_PIECE = 1 / 20
"""Of the longest piece of a window. A shorter one hardly pays for its own initial state."""
_BRIDGED = "An input has gaps in the window, and is taken to go straight across them."


@dataclass(frozen=True, eq=False)
class Excerpt:
    """One window of a record, ready to be fitted."""

    trial: Trial
    origin: Origin
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    hits: tuple[HitBlock, ...] = ()


def excerpts_of(
    prepared: Record, release: Release, options: Options, *, after_hits: bool = False
) -> list[Excerpt]:
    """A release's window, in pieces where a gap or a hammer calls for a new initial state.

    With `after_hits`, a structure is not driven by a hammer, but gets each hit's free decay and a
    scale from its blow.
    """
    rig = options.rig_for(prepared)
    hammer = lone_force(prepared, rig)
    if hammer is not None and (struck := hits.hits_in(prepared, hammer, release)):
        # Only a structure's scale needs the force. Poles are surer from the free decays.
        if free := after_hits or not (rig.model.physical or rig.trigger.whole):
            windows = hits.free_decays(responses_of(prepared, options), struck, release)
        else:
            windows = hits.driven_windows(struck, release, options, rig)
        taken = [excerpt(prepared, window, options, hit=free) for window in windows]
        blocks = tuple(_hit_block(prepared, rig, hammer, each, taken[0].trial) for each in struck)
        for at, window in enumerate(windows if after_hits else ()):
            own = max(n for n, each in enumerate(struck) if not n or each.first <= window.start)
            entry = entries_at(prepared, rig, struck[own].hit.time_s)[hammer]
            assert entry is not None
            start_s = (struck[own].first - window.row) / prepared.rate_hz
            pull = pulls.blow_as_pull(blocks[own], start_s, entry, rig)
            taken[at] = replace(taken[at], trial=replace(taken[at].trial, pull=pull))
        return [replace(taken[0], hits=blocks), *taken[1:]]
    pieces = [(run[0].start, run[-1].stop) for run in runs(prepared, release.start, release.stop)]
    longest = max((stop - start for start, stop in pieces), default=0)
    kept = [(start, stop) for start, stop in pieces if stop - start > _SHORTEST_PIECE * longest]
    windows = [replace(release, start=start, stop=stop) for start, stop in kept] or [release]
    return [excerpt(prepared, window, options) for window in windows]


def _hit_block(
    prepared: Record, rig: Rig, hammer: int, each: hits.Struck, trial: Trial
) -> HitBlock:
    entries, time_s = entries_at(prepared, rig, each.hit.time_s), each.hit.time_s
    sensors = [
        _Column(channel, entry, samples, slice(None), time_s).as_sensor(rig)
        for channel, entry, samples in zip(prepared.channels, entries, each.samples, strict=True)
    ]
    fitted = {sensor.name for sensor in trial.sensors}
    responses = {s: row for s, row in zip(sensors, each.samples, strict=True) if s.name in fitted}
    # As long again, for the tail of the filter's ringing.
    start, stop = each.strike.start - each.first, each.strike.stop - each.first
    contact = slice(start, 2 * stop - start)
    force = each.samples[hammer]
    return HitBlock(each.hit, prepared.rate_hz, sensors[hammer], force, contact, responses)


def excerpt(prepared: Record, release: Release, options: Options, *, hit: bool = False) -> Excerpt:
    """Read a window, up to any gap of unknown length, in SI units if known. Raises FitError.

    With `hit`, the window follows a hammer's blow, and the force has no part in it.
    """
    rig = options.rig_for(prepared)
    watched = {channel.name for channel in responses_of(prepared, options).channels}
    sensors, rows, weights, loads, notes, warnings = [], [], [], [], [], list(release.warnings)
    warnings += prepared.warnings
    entries = entries_at(prepared, rig, prepared.time_at(release.start))
    columns, histories, missing = _columns(prepared, release, entries)
    pull = None
    for at, column in enumerate(columns):
        name, entry = column.channel.name, column.entry
        forced = is_force(column.channel) and (entry or not rig.model.physical)
        if forced and hit:
            continue
        if forced and (held := pulls.held_before(prepared, at, release)):
            pull = pulls.recorded_pull(held, entry or RigChannel(name=name), rig)
        elif is_input(column.channel, entry):
            loads.append(column.as_load(rig, measured=True))
            notes.append(_input_note(loads[-1]))
            if rig.model.physical and entry and entry.at is None:
                place = rig.model.default_place()
                notes.append(f'"{name}" is taken to act at {place:g}. If not, give its "at".')
        elif name not in watched:
            notes.append(f'The force "{name}" is left out. To use it, place it in a rig.')
        elif np.ptp(column.samples) == 0:
            warnings.append(f'Channel "{name}" is constant in the window, and is left out.')
        else:
            sensors.append(column.as_sensor(rig))
            rows.append(at)
            weights.append(entry.weight if entry else None)
    if not sensors:
        raise FitError(
            "Every channel is constant in the window. "
            f"Check the sensors and {argument('channels')}."
        )
    notes += missing_notes(prepared)
    if missing is not None and loads:
        warnings.append(_BRIDGED)
    if rig.model.physical:
        notes += _calibration_notes(prepared)
    # With a given window and no release before it, the two coincide and there is none to report.
    released = release.row < release.start or not (options.start_is_given or loads)
    seen = released and release.row > prepared.segment_at(release.row).start
    timed = not (loads or hit) and (seen or (options.release, rig.trigger.release) != (None, None))
    pull, refusals, remarks = pulls.vetted(
        pull or pulls.stated_pull(prepared, rig, sensors), prepared, timed
    )
    warnings, notes = warnings + refusals, notes + remarks
    trial = Trial(
        prepared.rate_hz,
        tuple(sensors),
        histories if len(rows) == len(histories) else histories[rows],
        tuple(loads),
        _added_masses(prepared, options),
        weights=tuple(weights),
        since_release_s=prepared.time_at(release.start) - prepared.time_at(release.row),
        missing=missing,
        pull=pull,
    )
    if prepared.stamps is not None:
        times = prepared.stamps[release.start : release.stop]
        origin = Origin(prepared.source, float(times[0]))
        return Excerpt(_at_times(trial, times), origin, tuple(warnings), (*prepared.notes, *notes))
    origin = Origin(
        prepared.source,
        prepared.time_at(release.start),
        prepared.time_at(release.row) if released else None,
    )
    return Excerpt(trial, origin, tuple(warnings), (*prepared.notes, *notes))


def _at_times(trial: Trial, times: Floats) -> Trial:
    if trial.loads:
        raise RigError("A measured input needs evenly spaced samples. Remove `scattered`, or it.")
    return replace(trial, rate_hz=_STEPS_PER_SCATTERED_ROW * trial.rate_hz, times=times - times[0])


def unmeasured_excerpt(record: Record, options: Options, units: Mapping[str, str]) -> Excerpt:
    """The rig's inputs from a record that holds no response, with zeros for its sensors.

    The inputs are the chosen channels, or those with the rig's names, or else all there are.
    """
    rig = options.rig_for(record)
    inputs = [entry for entry in rig.channels if entry.is_input]
    if options.channels:
        record = record.select(options.channels)
    elif all(record.has_channel(entry.name) for entry in inputs):
        record = record.select([entry.name for entry in inputs])
    if len(record.channels) != len(inputs):
        names = ", ".join(f'"{entry.name}"' for entry in inputs)
        raise RigError(
            f"Say with {argument('channels')} which of {record.source} stands for {names}."
        )
    # A file in a physical unit of its own, such as a ground motion in g, needs no sensitivity.
    pairs = zip(record.channels, inputs, strict=True)
    stated = [entry.model_copy(update={"name": c.name}) for c, entry in pairs if not c.quantity]
    record = with_calibration(record, stated)
    longest = max(record.segments, key=lambda segment: segment.stop - segment.start)
    release = Release(longest.start, longest.start, longest.stop)
    if options.window:
        (release,) = find_releases(record, window=options.window)
    columns, _, _ = _columns(record, release, inputs)
    sensors = tuple(replace(s, unit=units.get(s.name, "")) for s in rig.context().sensors)
    trial = Trial(
        record.rate_hz,
        sensors,
        np.zeros(
            (len(sensors), len(columns[0].samples) if columns else release.stop - release.start)
        ),
        tuple(column.as_load(rig) for column in columns),
        _added_masses(record, options),
    )
    notes = [*record.assumptions, *map(_input_note, trial.loads)]
    origin = Origin(record.source, record.time_at(release.start))
    return Excerpt(trial, origin, (), (*notes, *_calibration_notes(record)))


@dataclass(frozen=True, eq=False)
class _Column:
    """One channel over a window, with the margins that interpolation needs."""

    channel: Channel
    entry: RigChannel | None
    padded: Floats
    window: slice
    start_s: float
    """Since the source's first sample, at which the channels' clocks agree."""

    @property
    def samples(self) -> Floats:
        return self.padded[self.window]

    @property
    def chain(self) -> Chain:
        chain = (self.entry or RigChannel(name=self.channel.name or "?")).chain(self.channel)
        return replace(chain, elapsed_s=self.start_s)

    def as_load(self, rig: Rig, measured: bool = False) -> Load:
        assert self.entry is not None
        place = rig.place_of(self.entry)
        samples = np.nan_to_num(self.padded)
        noisy = measured and self.entry.denoise and not moves_base(place)
        make = Load.denoised if noisy else Load.sampled
        load = make(place, samples, self.entry.interpolation, self.entry.name).during(self.window)
        position = rig.geometry.position_of(self.entry)
        load = replace(load, position=position, direction=self.entry.direction)
        return replace(load, chain=self.chain) if measured else load

    def as_sensor(self, rig: Rig) -> Sensor:
        channel, unit = self.channel, known_unit(self.channel.unit)
        symbol = unit.si_symbol if unit else channel.unit
        sensor = Sensor(
            channel.name, channel.quantity or "acceleration", unit=symbol, chain=self.chain
        )
        return rig.placed(sensor, self.entry) if self.entry else sensor


def _columns(
    record: Record, release: Release, entries: Sequence[RigChannel | None]
) -> tuple[list[_Column], Floats, Mask | None]:
    """The window's channels on an even grid, singly and as rows, and which places are missing."""
    if release.stop - release.start < 2:
        raise FitError(
            f"The window holds fewer than two samples. Widen it with {argument('window')}."
        )
    inner = runs(record, release.start, release.stop)[0]
    first = max(release.start - REACH, record.segment_at(release.start).start)
    last = min(inner[-1].stop + REACH, record.segment_at(inner[-1].stop - 1).stop)
    (run,) = runs(record, first, last)
    window = slice(release.start - first, run[-1].end - (last - inner[-1].stop))
    histories, missing = spread(run, histories_of(record, first, last, si_factors(record)))
    columns = []
    for channel, entry, values in zip(record.channels, entries, histories, strict=True):
        columns.append(_Column(channel, entry, values, window, record.time_at(release.start)))
        if not (finite := np.isfinite(columns[-1].samples)).all():
            time_s = record.time_at(release.start) + int(finite.argmin()) / record.rate_hz
            raise FitError(
                f'Channel "{channel.name}" is not a number (NaN) at {time_s:.6g} s. '
                f"Leave it out with {argument('channels')}, "
                f"or avoid that time with {argument('window')}."
            )
    return columns, histories[:, window], None if missing is None else missing[window]


def _input_note(load: Load) -> str:
    gated = ", and is zero where its channel is only noise" * (load.noise is not None)
    return f'Input "{load.name}" is interpolated as {load.interpolation}{gated}.'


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
    return tuple(
        AddedMass(mass.at, mass.kg) for mass in listed if names_source(mass.source, record.source)
    )
