"""One record from several that cover the same time, each on its own samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import SourceError
from daq.formats.spool import Spool
from daq.formats.table import Stacked, blocks
from daq.formats.timebase import OVERLAP, resampled
from daq.record import Record, Segment

_SAME_INSTANT = 0.02
"""Samples that lie within this part of a step of each other are taken as they are."""


@dataclass(frozen=True)
class Part:
    """A record, what messages call it, and when it starts on the common clock."""

    label: str
    record: Record
    start_s: float

    def span(self, segment: Segment) -> tuple[float, float]:
        """The times of a segment's first and last samples, widened by the tolerance."""
        step, first = 1 / self.record.rate_hz, self.start_s + segment.time_s
        last = first + (segment.stop - segment.start - 1) * step
        return first - _SAME_INSTANT * step, last + _SAME_INSTANT * step


def aligned(parts: list[Part]) -> Record:
    """The parts' channels over the time that they share, at the highest of their rates."""
    lead = max(parts, key=lambda part: round(math.log(part.record.rate_hz), 6))
    rate = lead.record.rate_hz
    channels = tuple(channel for part in parts for channel in part.record.channels)
    spool, segments, interpolated = Spool(len(channels)), [], set()
    for first, last, pieces in _shared_spans(parts):
        origin = lead.start_s + pieces[parts.index(lead)].time_s
        low, high = math.ceil((first - origin) * rate), math.floor((last - origin) * rate) + 1
        start = len(spool)
        for rows in blocks(low, high):
            times = origin + np.arange(rows.start, rows.stop) / rate
            batch = []
            for part, piece in zip(parts, pieces, strict=True):
                values, exact = _sampled(part, piece, times)
                batch += list(values.T)
                interpolated |= set() if exact else {part.label}
            spool.append(batch)
        if high > low:
            latest = max(zip(parts, pieces, strict=True), key=lambda p: p[0].span(p[1])[0])[1]
            segments.append(Segment(start, len(spool), origin + low / rate, latest.reason))
    if len(spool) < 2:
        raise SourceError(
            f"{' and '.join(part.label for part in parts)} share no stretch of time, "
            "so they are not of one test or one clock. Take them one at a time."
        )
    notes = [
        f"{part.label} loses {lost_s:.4g} s that the others do not cover."
        for part in parts
        if (lost_s := part.record.samples / part.record.rate_hz - len(spool) / rate) > 2.5 / rate
    ]
    if interpolated:
        notes.append(
            f"Resampled by a quintic spline to the {rate:.6g} Hz of {lead.label}: "
            f"{', '.join(sorted(interpolated))}."
        )
    shifted = tuple(replace(s, time_s=s.time_s - segments[0].time_s) for s in segments)
    complete = all(part.record.complete for part in parts)
    record = Record("", rate, channels, shifted, Stacked(spool.columns()), complete, tuple(notes))
    return replace(record, clock_start_s=segments[0].time_s)


def _shared_spans(parts: list[Part]) -> Iterator[tuple[float, float, list[Segment]]]:
    """(first time, last time, each part's segment) wherever no part has a gap."""
    places = [0] * len(parts)
    while all(at < len(part.record.segments) for at, part in zip(places, parts, strict=True)):
        pieces = [part.record.segments[at] for at, part in zip(places, parts, strict=True)]
        firsts, lasts = zip(*map(Part.span, parts, pieces), strict=True)
        if max(firsts) <= min(lasts):
            yield max(firsts), min(lasts), pieces
        places[lasts.index(min(lasts))] += 1


def _sampled(part: Part, piece: Segment, times: NDArray[np.float64]) -> tuple[NDArray[Any], bool]:
    """A part's raw values at these times, and whether it had samples at just those."""
    rows = piece.start + (times - part.start_s - piece.time_s) * part.record.rate_hz
    first = round(rows[0])
    if np.abs(rows - first - np.arange(len(rows))).max() < 2 * _SAME_INSTANT:
        return part.record.raw[first : first + len(rows)], True
    low, high = max(first - OVERLAP, piece.start), min(round(rows[-1]) + OVERLAP, piece.stop)
    known = np.arange(low, high, dtype=np.float64)
    return np.concatenate(list(resampled(part.record.raw, low, known, rows))), False
