"""Finds the releases of a stored record, and lets the user overrule any part of the answer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import SourceError
from daq.record import Record
from daq.trigger.detector import Detector
from daq.trigger.referee import PULL_S
from daq.trigger.release import Release
from daq.trigger.tracker import PATIENCE_S
from pullback.errors import argument

_BLOCK_VALUES = 1 << 20

Window = Sequence[float | None] | NDArray[Any]
"""A start and an end in seconds, either of which may be None."""


class NoReleaseError(SourceError):
    """A record can be read, but holds no free decay."""


def find_releases(
    record: Record,
    *,
    release: float | None = None,
    skip: float | None = None,
    window: Window | None = None,
) -> list[Release]:
    """Every release of a record in order, or the one that the arguments pick. Times in seconds.

    `release` is when the structure was let go, `skip` how long after it the fit starts, and
    `window` the fit's start and end, either of which may be None. What is not given is found.
    """
    start_s, end_s = window_ends(window)
    _check(record, release, skip, start_s, end_s)
    if start_s is None and release is not None and skip is not None:
        start_s = release + skip
    if start_s is not None:
        return [_given_start(record, release, start_s, end_s)]
    if release is not None:
        found = [_forced(record, _row_inside(record, release, "The release"))]
    else:
        found = _all(record, record.samples if end_s is None else record.row_at(end_s))
    if skip is not None:
        found = [replace(one, start=one.row + round(skip * record.rate_hz)) for one in found]
    if end_s is not None:
        found = [replace(found[-1], stop=_stop_row(record, found[-1].row, end_s))]
    usable = [one for one in found if one.start < one.stop]
    if not usable:
        raise SourceError(
            f"{record.source}: the skip leaves nothing of the decay, which ends at "
            f"{record.time_at(found[0].stop - 1):.4g} s. Skip less, or give {argument('window')}."
        )
    return usable


def window_ends(window: Window | None) -> tuple[float | None, float | None]:
    """A window's start and end as plain numbers."""
    if window is None:
        return None, None
    try:
        start, end = (None if time is None else float(time) for time in window)
    except (TypeError, ValueError):
        raise SourceError(
            f"{argument('window')} takes a start and an end in seconds, not {window!r}."
        ) from None
    return start, end


def _check(
    record: Record,
    release: float | None,
    skip: float | None,
    start_s: float | None,
    end_s: float | None,
) -> None:
    if not record.samples:
        raise NoReleaseError(f"{record.source} holds no samples.")
    if not all(math.isfinite(time) for time in (release, skip, start_s, end_s) if time is not None):
        raise SourceError("The release, the skip and the window must be finite numbers of seconds.")
    if skip is not None and skip < 0:
        raise SourceError(f"The skip is {skip:g} s; it cannot be negative.")
    given = [time for time in (release, start_s) if time is not None]
    if given != sorted(given):
        raise SourceError(
            f"The window starts at {start_s:g} s, before the release at {release:g} s."
        )
    if end_s is not None and end_s <= max(given, default=0):
        raise SourceError(f"The window ends at {end_s:g} s, which is not after its start.")


def _all(record: Record, stop: int) -> list[Release]:
    found = list(_detect(record, 0, stop))
    if found:
        return found
    remedy = (
        f"If there is one, say where with {argument('window', '--window START:END')}, "
        f"or pick its {argument('channels')}."
    )
    head = record.read(0, _BLOCK_VALUES // len(record.channels))
    broken = ~np.isfinite(head).all(axis=0)
    if broken.any():
        name = record.channels[int(broken.argmax())].name
        remedy = (
            f'Channel "{name}" has NaN or infinite values; '
            f"leave it out with {argument('channels')}."
        )
    elif len(head) == record.samples and not np.ptp(head, axis=0).any():
        remedy = (
            f"Every channel is constant; check the sensors, or pick other {argument('channels')}."
        )
    raise NoReleaseError(f"{record.source}: no release found. {remedy}")


def _given_start(
    record: Record, release: float | None, start_s: float, end_s: float | None
) -> Release:
    start = _row_inside(record, start_s, "The window's start")
    stop = _forced(record, start).stop if end_s is None else _stop_row(record, start, end_s)
    first = record.segment_at(start).start
    if release is not None:
        return Release(max(_row_inside(record, release, "The release"), first), start, stop)
    reach = min(max(stop - start, PULL_S * record.rate_hz), PATIENCE_S * record.rate_hz)
    nearby = _detect(record, max(start - round(reach), first), min(start + round(reach), stop))
    rows = [one.row for one in nearby if one.row <= start < one.stop]
    # A decay that fills the neighbourhood was released at some time before it.
    seen = [row for row in rows if row == first or row > start - round(reach)]
    return Release(seen[0] if seen else start, start, stop)


def _forced(record: Record, row: int) -> Release:
    segment = record.segment_at(row)
    first = max(row - round(PULL_S * record.rate_hz), segment.start)
    found = next(_detect(record, first, segment.stop, forced=row), None)
    if found is None:
        raise SourceError(f"{record.source} has no numbers from {record.time_at(row):g} s on.")
    return replace(found, row=row, start=max(found.start, row))


def _detect(record: Record, first: int, stop: int, forced: int | None = None) -> Iterator[Release]:
    """The releases in rows `first` up to `stop`, reading no further than is asked for."""
    block = max(_BLOCK_VALUES // len(record.channels), 1)
    for segment in record.segments:
        start, end = max(segment.start, first), min(segment.stop, stop)
        if start >= end:
            continue
        detector = Detector(record.rate_hz, record.channels)
        if forced is not None:
            detector.feed(record.read(start, forced))
            detector.force()
        for at in range(start if forced is None else forced, end, block):
            found = detector.feed(record.read(at, min(at + block, end)))
            if at + block >= end:
                found += detector.end_segment()
            for one in found:
                if forced is None or start + one.stop > forced:
                    yield Release(
                        start + one.row, start + one.start, start + one.stop, one.warnings
                    )


def _row_inside(record: Record, time_s: float, what: str) -> int:
    row = record.row_at(time_s)
    last_s = record.time_at(record.samples - 1)
    if not 0 <= time_s <= last_s:
        raise SourceError(
            f"{what}, {time_s:g} s, is outside {record.source}, "
            f"which runs from 0 to {last_s:.6g} s."
        )
    if abs(record.time_at(row) - time_s) > 1 / record.rate_hz:
        raise SourceError(
            f"{what}, {time_s:g} s, is in a gap of {record.source}. "
            f"Samples resume at {record.time_at(row):.6g} s."
        )
    return row


def _stop_row(record: Record, start: int, end_s: float) -> int:
    segment = record.segment_at(start)
    ends_s = segment.time_s + (segment.stop - segment.start) / record.rate_hz
    # A record's length is usually quoted rounded.
    if end_s <= ends_s + max(1 / record.rate_hz, 1e-3 * (ends_s - segment.time_s)):
        stop = segment.start + round((end_s - segment.time_s) * record.rate_hz)
        return min(max(stop, start + 1), segment.stop)
    if segment.stop == record.samples:
        raise SourceError(
            f"The window's end, {end_s:g} s, is outside {record.source}, "
            f"which runs from 0 to {ends_s:.6g} s."
        )
    raise SourceError(
        f"The window spans a gap in {record.source} at {ends_s:.6g} s. End it there, or sooner."
    )
