"""What the gaps of a record mean to a fit, and its samples on an even grid that includes them."""

from bisect import bisect_right
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from daq.record import Record


class Gap(Enum):
    """What is known of the time between two segments."""

    COUNTED = auto()
    """Time stamps or a counter give its length: it is a few missing rows."""
    UNTIMED = auto()
    """The motion may go on after it, but in an unknown phase."""
    APART = auto()
    """What follows is another measurement."""

    @staticmethod
    def of(reason: str) -> "Gap":
        """From the reason that a segment or a block gives."""
        if reason in ("overflow", "reconnected", "sensor restarted", "the clock restarts"):
            return Gap.UNTIMED
        apart = ("next shot", "next release", "first row of zeros", "uneven step")
        return Gap.APART if reason in apart else Gap.COUNTED


@dataclass(frozen=True)
class Piece:
    """Rows `start` up to `stop` of one segment, the first of them at `place` on the grid."""

    start: int
    stop: int
    place: int

    @property
    def end(self) -> int:
        """The place after its last row."""
        return self.place + self.stop - self.start


def runs(record: Record, start: int, stop: int) -> list[list[Piece]]:
    """Rows `start` up to `stop`, as runs of pieces with only counted gaps between them.

    Each run has a grid of its own, at the record's rate, which starts with its first row.
    """
    found: list[list[Piece]] = []
    origin_s = 0.0
    for segment in record.segments:
        first, last = max(segment.start, start), min(segment.stop, stop)
        if first >= last:
            continue
        time_s = record.time_at(first)
        if found and Gap.of(segment.reason) == Gap.COUNTED:
            place = max(round((time_s - origin_s) * record.rate_hz), found[-1][-1].end)
            found[-1].append(Piece(first, last, place))
        else:
            found.append([Piece(first, last, 0)])
            origin_s = time_s
    return found


def missing_notes(record: Record) -> list[str]:
    """How much is missing. A reader and a fit share the words, and so say it once."""
    every = runs(record, 0, record.samples)
    places = sum(run[-1].end for run in every)
    count = places - record.samples
    if not count:
        return []
    first_s = record.time_at(next(run[0].stop for run in every if len(run) > 1) - 1)
    return [
        f"Gaps leave out {count:,} of {places:,} samples ({100 * count / places:.2g} %), the first "
        f"after {first_s:.6g} s. A fit spans them, and uses only what was measured."
    ]


def reach(record: Record, row: int) -> tuple[int, int]:
    """The rows around a row that a window may span: up to the gaps that part measurements."""
    edges = [part.start for part in record.segments if Gap.of(part.reason) == Gap.APART]
    edges = [0, *edges, record.samples]
    return next(((a, b) for a, b in pairwise(edges) if a <= row < b), (row, row))


def row_of(run: list[Piece], place: int) -> int:
    """The first row at or after a place on a run's grid."""
    piece = run[min(bisect_right(run, place, key=lambda piece: piece.end), len(run) - 1)]
    return min(piece.start + max(place - piece.place, 0), piece.stop)


def spread(
    run: list[Piece], values: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
    """A run's values (channels, rows) on its grid, and which places are missing, if any are.

    Straight lines stand in the missing places. They keep the values finite, and are not data.
    """
    if run[-1].end == values.shape[1]:
        return values, None
    places = np.concatenate([np.arange(piece.place, piece.end) for piece in run])
    missing = np.ones(run[-1].end, dtype=bool)
    missing[places] = False
    grid = np.arange(run[-1].end)
    return np.array([np.interp(grid, places, channel) for channel in values]), missing
