"""From a file's chosen columns to a record: evenly sampled, with every repair stated."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.channel import Channel
from daq.errors import SourceError
from daq.formats.alignment import Part, aligned
from daq.formats.angles import unwrapped
from daq.formats.candidate import Candidate
from daq.formats.clock import is_headed_time
from daq.formats.held_values import without_held_values
from daq.formats.labels import SECONDS_PER
from daq.formats.rates import DISAGREEMENT, either
from daq.formats.selection import Selection
from daq.formats.spool import Spool, kept_rows
from daq.formats.table import Column, Rate, Series, Stacked, blocks, is_number
from daq.formats.time_units import time_unit_of
from daq.formats.timebase import Timebase, find_timebase, resampled
from daq.gaps import Gap, missing_notes
from daq.record import RawPart, RawSamples, Record, Segment
from pullback.errors import argument

Mask = NDArray[np.bool_]


def assemble(source: str, selection: Selection, rate_hz: float | None) -> Record:
    """The record of the selected columns. `rate_hz` overrules whatever the file says."""
    parts = []
    for part in selection.parts:
        # Giving the rate of the rows is the way to say that each of them is a sample.
        each_row = rate_hz is not None and abs(rate_hz * part.step_s - 1) < DISAGREEMENT
        parts += [part] if each_row else without_held_values(part)
    records = [_assembled(source, part, rate_hz) for part in parts]
    record = records[0] if len(records) == 1 else _together(records)
    names = [channel.name for channel in record.channels]
    if (order := [names.index(name) for name in selection.order]) != sorted(order):
        channels = tuple(record.channels[at] for at in order)
        record = replace(record, channels=channels, raw=RawPart(record.raw, order))
    notes = (*selection.notes, *record.assumptions, *missing_notes(record))
    return replace(record, assumptions=notes, run=selection.run)


def _together(records: list[Record]) -> Record:
    first = min(record.clock_start_s or 0.0 for record in records)
    parts = [Part(f'"{r.channels[0].name}"', r, (r.clock_start_s or 0.0) - first) for r in records]
    merged = aligned(parts)
    notes = (note for record in (*records, merged) for note in record.assumptions)
    return replace(
        merged,
        source=records[0].source,
        assumptions=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(text for record in records for text in record.warnings)),
        clock_start_s=first + (merged.clock_start_s or 0.0),
    )


def _assembled(source: str, part: Candidate, rate_hz: float | None) -> Record:
    table = part.table
    notes = list(table.assumptions)
    stamps, columns = _stamped_rows(part, _continuous(part, notes), notes)
    count = len(columns[0].values)
    if count < 2:
        raise SourceError("it has fewer than two samples. Export the measurement again.")

    raw: RawSamples = Stacked([column.values for column in columns])
    by_row = Timebase(1.0, (Segment(0, count),))
    timebase = by_row if stamps is None else find_timebase(stamps, raw)
    timebase, seconds, warnings = _in_seconds(timebase, part, rate_hz, notes)
    rate = float(f"{1 / timebase.step:.13g}")
    notes += _timing_notes(timebase)

    pieces = list(_without(_unusable_rows(columns, notes), timebase))
    if timebase.stamps is None and _opens_with_placeholder(raw, pieces[0]):
        pieces[:1] = _after_first_row(pieces[0], timebase.step)
        notes.append("The first row is a placeholder of zeros; it is kept apart from the rest.")
    whole = pieces[0].start == 0 and all(a.stop == b.start for a, b in pairwise(pieces))
    if timebase.stamps is not None or not whole or pieces[-1].stop < count:
        raw, pieces = _copied(raw, len(columns), pieces, timebase)

    origin = pieces[0].time_s
    segments = [replace(piece, time_s=piece.time_s - origin) for piece in pieces]
    segments[0] = replace(segments[0], reason="")
    channels = _channels(part)
    record = Record(source, rate, channels, tuple(segments), raw, table.complete, tuple(notes))
    record = replace(record, warnings=warnings)
    if seconds:
        return replace(record, clock_start_s=origin)
    if table.start_s is None:
        return record
    return replace(record, clock_start_s=table.start_s + origin - timebase.segments[0].time_s)


def assemble_as_stamped(source: str, selection: Selection) -> Record:
    """The rows at their own times, however scattered, with none resampled."""
    part, *others = selection.parts
    if others:
        raise SourceError("its channels have different times. Choose ones that share their rows.")
    if not part.clocks or part.clocks[0].kind == "counter":
        raise SourceError('it has no column of times. Head that column "time (s)".')
    notes = [*selection.notes, *part.table.assumptions]
    stamps, columns = _stamped_rows(part, _continuous(part, notes), notes)
    assert stamps is not None
    usable = ~_unusable_rows(columns, notes)
    unit = time_unit_of(part.table, part.clocks, None)
    times = np.asarray(stamps[:], dtype=np.float64)[usable] * unit.seconds
    if (np.diff(times) <= 0).any():
        raise SourceError("its times do not rise from row to row. Sort the rows by time.")
    return Record(
        source,
        (len(times) - 1) / float(times[-1] - times[0]),
        _channels(part),
        (Segment(0, len(times)),),
        Stacked([column.values for column in columns])[:][usable],
        part.table.complete,
        (*notes, unit.note) if unit.note else tuple(notes),
        stamps=times - times[0],
        warnings=(unit.note,) if unit.doubtful else (),
        run=selection.run,
    )


def _channels(part: Candidate) -> tuple[Channel, ...]:
    return tuple(
        Channel(name, c.unit, c.gain, c.zero, limits=c.limits, column=c.number)
        for name, c in part.channels.items()
    )


def _continuous(part: Candidate, notes: list[str]) -> list[Column]:
    """The channels' columns, with angles unwrapped."""
    turned = {name: own for name, column in part.channels.items() if (own := unwrapped(column))}
    if turned:
        names = ", ".join(f'"{name}"' for name in turned)
        notes.append(f"Angles that jump by a whole turn are unwrapped: {names}.")
    return list((part.channels | turned).values())


def _usable(column: Column) -> Mask:
    values = column.values
    if column.flaw == "":
        return np.broadcast_to(True, len(values))
    return np.concatenate([is_number(values[rows]) for rows in blocks(0, max(len(values), 1))])


def _flaw(column: Column, usable: Mask) -> str:
    row = int(np.argmin(usable))
    return column.flaw or f"sample {row + 1} is {column.values[row : row + 1][0]:g}"


def _rows(count: int) -> str:
    return "1 row is" if count == 1 else f"{count:,} rows are"


def _stamped_rows(
    part: Candidate, columns: list[Column], notes: list[str]
) -> tuple[Series | None, list[Column]]:
    """The stamps, if there are any, and the columns without the rows that have none."""
    if not part.clocks:
        return None, columns
    clock = part.clocks[0]
    stamps, usable = clock.column.values, _usable(clock.column)
    if not usable.all():
        notes.append(
            f"{_rows(int((~usable).sum()))} left out for want of a time: "
            f"{_flaw(clock.column, usable)}."
        )
        kept_clock, *kept = kept_rows([clock.column, *columns], usable)
        stamps = kept_clock.values
        # The first flaw of a column may have been in a row that is now gone.
        gone = (clock.column.flaw or "").partition(" has ")[0] + " has "
        columns = [replace(c, flaw=None) if (c.flaw or "").startswith(gone) else c for c in kept]
    if clock.kind == "intervals":
        return np.cumsum(stamps[:], dtype=np.float64) - stamps[:1], columns
    return stamps, columns


def _rate_of_stamps(timebase: Timebase, part: Candidate, given: float | None) -> tuple[Rate, float]:
    """The rate by the time column, and the seconds that this counts in."""
    table, (clock, *others) = part.table, part.clocks
    stated = table.rate.hz if table.rate else None
    unit = time_unit_of(table, part.clocks, given or stated)
    hz = 1 / (timebase.step * unit.seconds)
    # Stamps summed in single precision drift a little from the rate that the file states.
    if stated and abs(stated / hz - 1) * table.rows < 0.25 and table.rows > 1000:
        hz = stated
    if unit.doubtful:
        return Rate(hz, unit.note, True), unit.seconds
    if table.rate and table.rate.doubtful and table.rate.hz == hz == 1:
        return table.rate, unit.seconds  # the stamps only repeat a default step
    rivals = {"its header states": stated} | {
        f"{other.column.title} gives": 1 / (other.step * SECONDS_PER[other.unit])
        for other in others
        if other.kind == "stamps" and other.unit and other.scatter < 1
    }
    by_rows = 1 / (clock.step * unit.seconds)
    for who, rival in rivals.items():
        if rival and min(abs(rival / own - 1) for own in (hz, by_rows)) > DISAGREEMENT:
            taken = f"The rate of {hz:.6g} Hz is taken from {clock.column.title}"
            return Rate(hz, either(taken, f"{who} {rival:.6g} Hz"), True), unit.seconds
    return Rate(hz, unit.note), unit.seconds


def _in_seconds(
    timebase: Timebase, part: Candidate, rate_hz: float | None, notes: list[str]
) -> tuple[Timebase, bool, tuple[str, ...]]:
    """The time base in seconds, whether its times are the file's own clock's, and any warning."""
    table, clocks = part.table, part.clocks
    timed = bool(clocks) and clocks[0].kind != "counter"
    found, scale = _rate_of_stamps(timebase, part, rate_hz) if timed else (table.rate, 1.0)
    own, note = (found.hz, found.note) if found else (None, "")
    rate = rate_hz or own
    remedy = f"Give the rate with {argument('rate', '--rate HZ')}."
    if rate is None:
        hints = [f"{c.title} does not rise steadily" for c in table.columns if is_headed_time(c)]
        hints += [f"{clock.column.title} only counts its rows" for clock in clocks]
        raise SourceError(
            f"it gives no sample rate, and {hints[0] if hints else 'no column looks like time'}. "
            + remedy
        )
    if not 0 < rate < math.inf:
        raise SourceError(f"its sample rate comes to {rate:g} Hz. {remedy}")
    agrees = own is not None and abs(rate / own - 1) < (1e-4 if timebase.stamps is None else 0.2)
    if rate_hz is None and note:
        notes.append(note)
    elif own and not agrees:
        notes.append(f"The rate is {rate:g} Hz as given, not the {own:.6g} Hz of the file.")
    if not (timed and agrees):
        scale = 1 / (timebase.step * rate)
    segments = tuple(replace(s, time_s=s.time_s * scale) for s in timebase.segments)
    stamps = None if timebase.stamps is None else timebase.stamps * scale
    scaled = Timebase(1 / rate, segments, stamps, timebase.scatter * scale, timebase.slips)
    warnings = (note,) if found and found.doubtful and rate_hz is None else ()
    return scaled, timed and clocks[0].kind == "stamps", warnings


def _timing_notes(timebase: Timebase) -> Iterator[str]:
    first, *later = timebase.segments
    if timebase.stamps is not None:
        steps = np.delete(np.diff(timebase.stamps), [segment.start - 1 for segment in later])
        yield (
            f"The time steps are uneven ({steps.min() * 1e3:.3g} to {steps.max() * 1e3:.3g} ms), "
            f"so the samples are resampled to {1 / timebase.step:.6g} Hz by a quintic spline."
        )
    elif timebase.scatter:
        yield (
            f"The time stamps stray up to {timebase.scatter * 1e3:.3g} ms from an even "
            f"{1 / timebase.step:.6g} Hz; the samples are taken to be evenly spaced."
        )
    if timebase.slips:
        yield f"Lone time stamps that are far out of order are ignored: {timebase.slips:,}."
    # Gaps of known length are counted by `missing_notes`.
    if later := [segment for segment in later if Gap.of(segment.reason) != Gap.COUNTED]:
        times = "once" if len(later) == 1 else f"{len(later):,} times, first"
        yield (
            f"The record breaks {times} before {later[0].time_s - first.time_s:.6g} s "
            f"({later[0].reason})."
        )


def _unusable_rows(columns: list[Column], notes: list[str]) -> Mask:
    """The rows in which some channel has no number."""
    unusable = np.zeros(len(columns[0].values), dtype=bool)
    cause = ""
    for column in columns:
        usable = _usable(column)
        if not usable.all():
            cause = cause or f"in {column.title}, {_flaw(column, usable)}"
            unusable |= ~usable
    holes = np.count_nonzero(unusable[1:] & ~unusable[:-1])
    count = int(unusable.sum())
    too_many = holes > max(0.01 * len(unusable), 10) or (holes > 2 and count > 0.2 * len(unusable))
    if too_many or len(unusable) - count < 2:
        raise SourceError(
            f"{count:,} of its {len(unusable):,} rows lack a number: {cause}. "
            f"Mend those cells, or choose other columns with {argument('channels')}."
        )
    if count:
        notes.append(f"{_rows(count)} left out as a gap for want of a number: {cause}.")
    return unusable


def _without(unusable: Mask, timebase: Timebase) -> Iterator[Segment]:
    """The time base's segments, cut where rows are unusable."""
    for segment in timebase.segments:
        inside = unusable[segment.start : segment.stop]
        edges = segment.start + np.flatnonzero(np.diff(inside, prepend=True, append=True))
        for start, stop in edges.reshape(-1, 2).tolist():
            if timebase.stamps is None:
                time = segment.time_s + (start - segment.start) * timebase.step
            else:
                time = float(timebase.stamps[start])
            reason = segment.reason if start == segment.start else "not a number"
            yield Segment(start, stop, time, reason)


def _opens_with_placeholder(raw: RawSamples, first: Segment) -> bool:
    """Whether a sensor wrote zeros before its first reading, far from all that follow."""
    opening = raw[first.start : min(first.stop, first.start + 200)].astype(np.float64)
    zeros = opening[0] == 0
    if len(opening) < 200 or zeros.sum() < min(len(zeros), 3):
        return False
    rest = opening[1:, zeros]
    spread = np.ptp(rest, axis=0)
    return bool(np.any((spread > 0) & (np.abs(rest).min(axis=0) > 5 * spread)))


def _after_first_row(segment: Segment, step: float) -> list[Segment]:
    second = segment.start + 1
    return [
        replace(segment, stop=second),
        Segment(second, segment.stop, segment.time_s + step, "first row of zeros"),
    ]


def _copied(
    raw: RawSamples, width: int, pieces: list[Segment], timebase: Timebase
) -> tuple[RawSamples, list[Segment]]:
    """The pieces one after another, resampled if their rows are unevenly spaced."""
    spool, segments = Spool(width), []
    parts: Iterator[NDArray[Any]]
    for piece in pieces:
        if timebase.stamps is None:
            parts = (raw[rows] for rows in blocks(piece.start, piece.stop))
        else:
            stamps = timebase.stamps[piece.start : piece.stop] - piece.time_s
            count = math.floor(max(stamps[-1], 0) / timebase.step + 0.01) + 1
            parts = resampled(raw, piece.start, stamps, np.arange(count) * timebase.step)
        start = len(spool)
        for part in parts:
            spool.append(part.T)
        segments.append(replace(piece, start=start, stop=len(spool)))
    return Stacked(spool.columns()), segments
