"""One record from several files that each hold some of a test's channels."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import SourceError
from daq.formats.spool import Spool
from daq.formats.table import Stacked, blocks
from daq.formats.timebase import OVERLAP, resampled
from daq.record import ChannelKeys, Record, Segment, channel_keys
from daq.sources import Source, open_record

_SAME_INSTANT = 0.02
"""Samples that lie within this part of a step of each other are taken as they are."""


@dataclass(frozen=True)
class _Part:
    label: str
    record: Record
    start_s: float

    def span(self, segment: Segment) -> tuple[float, float]:
        """The times of a segment's first and last samples, widened by the tolerance."""
        step, first = 1 / self.record.rate_hz, self.start_s + segment.time_s
        last = first + (segment.stop - segment.start - 1) * step
        return first - _SAME_INSTANT * step, last + _SAME_INSTANT * step


def open_together(
    sources: Sequence[Source], *, rate: float | None = None, channels: ChannelKeys | None = None
) -> Record:
    """The channels of all these sources over the time that they share, at the highest rate.

    A channel is named after its file, as in "floor1.Acc_X". Among `channels`, such a name means
    that one; "Acc_X" means that of every file. A single source opens as by `open_record`.
    """
    if not sources:
        raise SourceError("No source is given. Name a record or a file.")
    if len(sources) == 1:
        return open_record(sources[0], rate=rate, channels=channels)
    paths = [
        Path(source if isinstance(source, str | os.PathLike) else f"source{number}")
        for number, source in enumerate(sources, 1)
    ]
    files, keys = dict(zip(_labels(paths), sources, strict=True)), channel_keys(channels) or ()
    wanted = {label: _keys_for(label, list(files), keys) for label in files}
    opened = {
        label: open_record(source, rate=rate, channels=wanted[label])
        for label, source in files.items()
        if wanted[label] or not keys
    }
    starts = [own.clock_start_s for own in opened.values() if own.clock_start_s is not None]
    timed = len(starts) == len(opened) and any(starts)
    parts = [
        _Part(label, own, (own.clock_start_s or 0) - min(starts) if timed else 0.0)
        for label, own in opened.items()
    ]
    merged = _merged(parts)
    how = "by their time stamps" if timed else "at their first samples, having no common clock"
    notes = [f"The files are aligned {how}.", *merged.assumptions]
    if unused := [label for label in files if label not in opened]:
        notes.append(f"No channel is taken from {', '.join(unused)}.")
    source = ", ".join(own.source for own in opened.values())
    return replace(merged, source=source, assumptions=(*notes, *_inherited_notes(parts)))


def _labels(paths: list[Path]) -> list[str]:
    """The files' stems, or where those are alike their folders' names or their whole names."""
    for labels in (
        [path.stem for path in paths],
        [path.absolute().parent.name for path in paths],
        [f"{path.absolute().parent.name}.{path.name}" for path in paths],
    ):
        if len({label.casefold() for label in labels}) == len(paths):
            return labels
    raise SourceError("Name each file of the test once.")


def _keys_for(label: str, labels: list[str], keys: Sequence[str | int]) -> list[str]:
    own = []
    for key in map(str, keys):
        owners = [other for other in labels if key.casefold().startswith(f"{other.casefold()}.")]
        if not owners:
            own.append(key)
        elif max(owners, key=len) == label:
            own.append(key[len(label) + 1 :])
    return own


def _merged(parts: list[_Part]) -> Record:
    lead = max(parts, key=lambda part: round(math.log(part.record.rate_hz), 6))
    rate = lead.record.rate_hz
    channels = tuple(
        replace(channel, name=f"{part.label}.{channel.name}", column=None)
        for part in parts
        for channel in part.record.channels
    )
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
            "The files share no stretch of time, so they are not of one test or one clock. "
            "Import them one at a time."
        )
    notes = [
        f"{part.label} loses {lost_s:.4g} s that the other files do not cover."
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
    return Record("", rate, channels, shifted, Stacked(spool.columns()), complete, tuple(notes))


def _shared_spans(parts: list[_Part]) -> Iterator[tuple[float, float, list[Segment]]]:
    """(first time, last time, each part's segment) wherever no part has a gap."""
    places = [0] * len(parts)
    while all(at < len(part.record.segments) for at, part in zip(places, parts, strict=True)):
        pieces = [part.record.segments[at] for at, part in zip(places, parts, strict=True)]
        firsts, lasts = zip(*map(_Part.span, parts, pieces), strict=True)
        if max(firsts) <= min(lasts):
            yield max(firsts), min(lasts), pieces
        places[lasts.index(min(lasts))] += 1


def _sampled(part: _Part, piece: Segment, times: NDArray[np.float64]) -> tuple[NDArray[Any], bool]:
    """A part's raw values at these times, and whether it had samples at just those."""
    rows = piece.start + (times - part.start_s - piece.time_s) * part.record.rate_hz
    first = round(rows[0])
    if np.abs(rows - first - np.arange(len(rows))).max() < 2 * _SAME_INSTANT:
        return part.record.raw[first : first + len(rows)], True
    low, high = max(first - OVERLAP, piece.start), min(round(rows[-1]) + OVERLAP, piece.stop)
    known = np.arange(low, high, dtype=np.float64)
    return np.concatenate(list(resampled(part.record.raw, low, known, rows))), False


def _inherited_notes(parts: list[_Part]) -> list[str]:
    holders: dict[str, list[str]] = {}
    for part in parts:
        for note in part.record.assumptions:
            holders.setdefault(note, []).append(part.label)
    return [f"{', '.join(labels)}: {note}" for note, labels in holders.items()]
