"""What the detector finds."""

from dataclasses import dataclass

FEWEST_CYCLES = 2
"""One cycle is a pulse. It takes a second to show a period and a decay."""
SAME_INSTANT = 1 / 4
"""Of a cycle. A line places its start no better, so starts that differ by less are one."""
QUARTER = 1 / 4
"""Of a window that lasts until its mode is spent, this is one time constant."""
OVERLAP = 1 / 8
"""Of a window: so much of its end may lie after the release that disturbs it."""
LIKELIEST = 3
"""How many dropped candidates are offered for a fit, where none is a release."""


@dataclass(frozen=True)
class Release:
    """One free decay, in rows of its record.

    Rows `row` up to `start` are skipped (the snap, clipping); `start` up to `stop` are fitted.
    """

    row: int
    start: int
    stop: int
    warnings: tuple[str, ...] = ()
    ringing: bool = False
    """It is a live test's early sight of a decay that may go on, and will be given again."""


@dataclass(frozen=True)
class Candidate:
    """A stretch that was looked at, and what became of it."""

    window: Release
    frequency_hz: float
    """That of its slowest main line."""
    kept: bool
    reason: str
    """In clauses with no subject: "starts suddenly; ends where it has died away"."""
    strength: float
    """Its energy, in units of the variance of its channels times rows."""
