"""Finds the releases of a stored record, and lets the user overrule any part of the answer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import SourceError
from daq.gaps import Gap, Piece, reach, row_of, runs
from daq.record import Record
from daq.trigger.decay import Flaw
from daq.trigger.detector import Detector
from daq.trigger.prediction import NEGLIGIBLE
from daq.trigger.release import LIKELIEST, Candidate, Release
from pullback.errors import argument, names_flags

_BLOCK_VALUES = 1 << 20
"""Read at once, which bounds the memory."""
_DIGITS = 3
"""Times are quoted, by us and by users, to one part in 10 to this power of a window."""

Window = Sequence[float | None] | NDArray[Any]
"""A start and an end in seconds, either of which may be None."""


class NoReleaseError(SourceError):
    """A record can be read, but holds no free decay."""

    def __init__(self, message: str, likeliest: Sequence[Candidate] = ()) -> None:
        super().__init__(message)
        self.likeliest = likeliest
        """The stretches that came nearest to being one."""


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


def find_candidates(record: Record) -> list[Candidate]:
    """All that the detector looked at, in order of time, with why it was kept or dropped."""
    return _distinct(_detect(record, 0, record.samples)[1])


def likeliest_of(candidates: list[Candidate]) -> list[Candidate]:
    """The strongest few, which are offered where none is a release."""
    return sorted(candidates, key=lambda one: -one.strength)[:LIKELIEST]


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """Without those dropped ones that lie mostly within a release or a stronger candidate."""
    chosen: list[Candidate] = []
    for one in sorted(candidates, key=lambda one: (not one.kept, -one.strength)):
        row, stop = one.window.row, one.window.stop
        shared = sum(max(min(stop, c.window.stop) - max(row, c.window.row), 0) for c in chosen)
        if one.kept or 2 * shared < stop - row:
            chosen.append(one)
    return sorted(chosen, key=lambda one: one.window.row)


def _all(record: Record, stop: int) -> list[Release]:
    found, candidates = _detect(record, 0, stop)
    if found:
        return found
    likeliest = likeliest_of(_distinct(candidates))
    remedy = (
        "Nothing in it rings above the noise for two cycles. If there is a release, say where "
        f"with {argument('window', '--window START:END')}, or pick its {argument('channels')}."
    )
    if likeliest:
        main = max(likeliest, key=lambda one: one.window.stop - one.window.row)
        offers = " or ".join(_as_argument(record, one.window) for one in likeliest)
        remedy = (
            f"Its main motion, near {main.frequency_hz:.3g} Hz, {main.reason}. "
            f"To fit the likeliest stretch all the same, give {offers}."
        )
        if any(one.reason == Flaw.RANDOM.value for one in likeliest):
            remedy += (
                " Pullback does not analyse ambient vibration alone; the package pyoma-2 does."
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
    raise NoReleaseError(f"{record.source}: no release found. {remedy}", likeliest)


def _given_start(
    record: Record, release: float | None, start_s: float, end_s: float | None
) -> Release:
    start = _row_inside(record, start_s, "The window's start")
    stop = _forced(record, start).stop if end_s is None else _stop_row(record, start, end_s)
    first, _ = reach(record, start)
    if release is not None:
        return Release(max(_row_inside(record, release, "The release"), first), start, stop)
    rows = stop - start
    nearby, _ = _detect(record, max(start - rows, first), stop)
    seen = [one for one in nearby if one.row <= start < one.stop]
    # A decay that fills the neighbourhood was released at some time before it.
    row = next((one.row for one in seen if one.row == first or one.row > start - rows), start)
    return Release(row, start, stop)


def _as_argument(record: Record, window: Release) -> str:
    times_s = record.time_at(window.start), record.time_at(window.stop - 1)
    digits = max(
        _DIGITS - math.floor(math.log10(max(times_s[1] - times_s[0], 1 / record.rate_hz))), 0
    )
    # Rounded inwards, so that it stays within the record.
    start, end = (
        f"{rounded(time_s * 10**digits) / 10**digits:.{digits}f}"
        for rounded, time_s in zip((math.ceil, math.floor), times_s, strict=True)
    )
    return f"--window {start}:{end}" if names_flags() else f"`window=({start}, {end})`"


def _forced(record: Record, row: int) -> Release:
    found, _ = _detect(record, row, reach(record, row)[1], forced=True)
    if not found:
        raise SourceError(f"{record.source} has no numbers from {record.time_at(row):g} s on.")
    return replace(found[0], row=row, start=max(found[0].start, row))


def _detect(
    record: Record, first: int, stop: int, *, forced: bool = False
) -> tuple[list[Release], list[Candidate]]:
    """What rows `first` up to `stop` hold. If `forced`, the first is the only release."""
    every, pieces, place = runs(record, first, stop), [], 0
    for run in every:  # The detector counts rows on from one run to the next.
        pieces += [replace(piece, place=place + piece.place) for piece in run]
        place = pieces[-1].end
    detector = Detector(record.rate_hz, record.channels, rows=place)
    if forced:
        detector.force()
    found: dict[int, Release] = {}
    for finished in _fed(detector, record, every):
        found |= {one.row: one for one in finished}
        if forced and found:
            break

    def in_rows(one: Release) -> Release:
        row, start, end = (row_of(pieces, at) for at in (one.row, one.start, one.stop))
        return Release(row, start, end, one.warnings)

    candidates = [
        replace(one, window=in_rows(one.window))
        for one in detector.candidates
        if one.kept or one.strength > NEGLIGIBLE * place
    ]
    return (
        [one for one in map(in_rows, found.values()) if one.start < one.stop],
        [one for one in candidates if one.window.start < one.window.stop],
    )


def _fed(detector: Detector, record: Record, every: list[list[Piece]]) -> Iterator[list[Release]]:
    """Feeds the detector, a block at a time, and tells it of each gap."""
    size = max(_BLOCK_VALUES // len(record.channels), 1)
    for run in every:
        place = 0
        for piece in run:
            detector.skip(piece.place - place)
            for at in range(piece.start, piece.stop, size):
                yield detector.feed(record.read(at, min(at + size, piece.stop)))
            place = piece.end
        following = Gap.of(record.segment_at(run[-1].stop).reason)
        yield detector.end_segment(resumes=following == Gap.UNTIMED)


def _row_inside(record: Record, time_s: float, what: str) -> int:
    row = record.row_at(time_s)
    last_s = record.time_at(record.samples - 1)
    if not 0 <= time_s <= last_s:
        raise SourceError(
            f"{what}, {time_s:g} s, is outside {record.source}, "
            f"which runs from 0 to {last_s:.6g} s."
        )
    if abs(record.time_at(row) - time_s) > 1 / record.rate_hz and reach(record, row)[0] == row:
        raise SourceError(
            f"{what}, {time_s:g} s, is in a gap of {record.source}. "
            f"Samples resume at {record.time_at(row):.6g} s."
        )
    return row


def _stop_row(record: Record, start: int, end_s: float) -> int:
    first, last = reach(record, start)
    ends_s = record.time_at(last - 1) + 1 / record.rate_hz
    # A record's length is usually quoted rounded.
    if end_s <= ends_s + max(1 / record.rate_hz, 10**-_DIGITS * (ends_s - record.time_at(first))):
        return min(max(record.row_at(end_s), start + 1), last)
    if last == record.samples:
        raise SourceError(
            f"The window's end, {end_s:g} s, is outside {record.source}, "
            f"which runs from 0 to {ends_s:.6g} s."
        )
    raise SourceError(
        f"The window spans a gap in {record.source} at {ends_s:.6g} s, after which another "
        "measurement begins. End it there, or sooner."
    )
