"""What the detector finds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Release:
    """One free decay, in rows of its record, all within one segment.

    Rows `row` up to `start` are skipped (the snap, clipping); `start` up to `stop` are fitted.
    """

    row: int
    start: int
    stop: int
    warnings: tuple[str, ...] = ()
