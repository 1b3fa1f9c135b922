"""A record's hammer hits: which channel is the hammer, each hit's samples, and its free decay."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from daq.errors import SourceError
from daq.record import RawPart, Record, Segment
from daq.trigger.release import Release
from daq.trigger.search import find_releases
from identification.arrays import Floats
from identification.fit import Hit
from identification.rig import Rig
from identification.workflows.force_samples import head_of, si_samples
from identification.workflows.hammer import Strike, is_clipped, strikes
from identification.workflows.options import Options

_PRE_TRIGGER = 20
"""A hit's block starts one part in so many of its length before the pulse."""


@dataclass(frozen=True, eq=False)
class Struck:
    """One hit, in rows of its record: its block runs from `first` up to `stop`."""

    hit: Hit
    strike: Strike
    first: int
    stop: int
    samples: Floats
    """Of the block, in SI units, shape (channels, rows)."""


def with_hammer_recognised(record: Record) -> Record:
    """A channel of no known quantity is taken as a force, if it alone is a hammer's pulses."""
    quantities = [channel.quantity for channel in record.channels]
    if len(quantities) < 2 or "force" in quantities or all(quantities):
        return record
    values = head_of(record)
    found = [at for at, known in enumerate(quantities) if not known and _strikes(values, at)]
    if len(found) != 1:
        return record
    channels = list(record.channels)
    channels[found[0]] = hammer = replace(channels[found[0]], measures="force")
    note = f'"{hammer.name}" holds only short pulses, and is taken as a hammer\'s force.'
    return replace(record, channels=tuple(channels), assumptions=(*record.assumptions, note))


def records_hits(record: Record, force: int) -> bool:
    """Whether the force on this channel is a hammer's."""
    return len(record.channels) > 1 and bool(_strikes(head_of(record), force))


def _strikes(values: Floats, force: int) -> list[Strike]:
    return strikes(values[force], np.delete(values, force, axis=0))


def hits_in(record: Record, force: int, release: Release) -> list[Struck]:
    """The hits in a window, or the one that started it. None across a gap."""
    segment = record.segment_at(release.row)
    if release.stop > segment.stop or record.stamps is not None:
        return []
    first = max(release.row - (release.stop - release.row) // _PRE_TRIGGER, segment.start)
    values = si_samples(record, first, release.stop)
    found = _strikes(values, force)
    ends = [*(strike.start for strike in found[1:]), values.shape[1]][: len(found)]
    struck, earliest = [], 0
    for strike, end in zip(found, ends, strict=True):
        start = max(strike.start - (end - strike.start) // _PRE_TRIGGER, earliest)
        block, earliest = values[:, start:end], strike.stop
        rows = replace(strike, start=first + strike.start, stop=first + strike.stop)
        overloaded = _overloaded(record, first + start, first + end, block)
        hit = Hit(
            record.source, record.time_at(rows.start), strike.peak, strike.pulses > 1, overloaded
        )
        struck.append(Struck(hit, rows, first + start, first + end, block))
    return struck


def _overloaded(record: Record, start: int, stop: int, block: Floats) -> tuple[str, ...]:
    """The channels that reached their converter's limits; where those are unknown, a flat top."""
    raw = np.asarray(record.raw[start:stop]).T
    return tuple(
        channel.name
        for channel, counts, values in zip(record.channels, raw, block, strict=True)
        if is_clipped(values)
        or (
            channel.limits
            and (counts.min() <= channel.limits[0] or counts.max() >= channel.limits[1])
        )
    )


def _clean(struck: Sequence[Struck]) -> Sequence[Struck]:
    """The hits that overloaded no channel, unless all did."""
    return [each for each in struck if not each.hit.overloaded] or struck


def free_decays(responses: Record, struck: Sequence[Struck], release: Release) -> list[Release]:
    """The window's part after each clean hit, up to where the detector sees the decay end."""
    if all(each.strike.stop <= release.start for each in struck):
        return [release]
    decays = []
    for each in _clean(struck):
        decay = Release(each.strike.start, max(each.strike.stop, release.start), each.stop)
        rows = each.stop - each.strike.stop
        after = replace(
            responses,
            segments=(Segment(0, rows),),
            raw=RawPart(responses.raw, first_row=each.strike.stop),
        )
        with suppress(SourceError):
            (seen,) = find_releases(after, release=0.0)
            start, stop = (each.strike.stop + row for row in (seen.start, seen.stop))
            decay = Release(decay.row, max(start, decay.start), stop, seen.warnings)
        decays.append(decay)
    return [decay for decay in decays if decay.start < decay.stop] or [release]


def driven_windows(
    struck: Sequence[Struck], release: Release, options: Options, rig: Rig
) -> list[Release]:
    """The window from before its first blow, less the hits that are not clean.

    The detector starts a window after the blow, as it does after a snap, but only the blow gives a
    structure its scale. A start that the user has chosen stays.
    """
    chosen = (options.skip, rig.trigger.skip, rig.trigger.window) != (None, None, None)
    if not (chosen or options.start_is_given or rig.trigger.whole is False):
        first = min(struck[0].first, release.start)
        release = replace(release, row=min(first, release.row), start=first)
    if len(clean := _clean(struck)) == len(struck):
        return [release]
    starts = [max(each.first, release.start) for each in clean]
    return [Release(start, start, each.stop) for start, each in zip(starts, clean, strict=True)]
