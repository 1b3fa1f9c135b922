"""A candidate decay, and the words for what became of it."""

from dataclasses import dataclass
from enum import Enum

from daq.trigger.history import SAMPLES_A_CYCLE, Floats
from daq.trigger.release import Release

HALVED = 2.0
"""A fall that is plain to see. Anything less is slight, and must be shown to be a decay."""


class Beginning(Enum):
    """How free motion was seen to begin."""

    SUDDEN = "starts suddenly"
    GRADUAL = "starts where the forcing ends"
    UNDER_WAY = "is already under way"


class Ending(Enum):
    """Why a window ends."""

    FADED = "ends where it has died away"
    DISTURBED = "ends where something disturbs it"
    OPEN = "lasts as long as the samples"


class Flaw(Enum):
    """Why a candidate is no release."""

    STEADY = "does not die away, like a machine or a shaker"
    RANDOM = "swells and fades at random, like ambient vibration"
    SWEPT = "moves on to other frequencies, like a sweep"
    FORCED = "dies away while the rest of the motion goes on, as when a machine starts"
    NOT_FREE = "does not ring as free modes do, like a footfall, a rattle or handling"
    TOUCHED = "is what a touch left of the release before"
    CONTINUED = "is more of the release before"
    BUMP = "is a bump beside a much stronger release"


@dataclass(frozen=True, eq=False)
class Decay:
    """One line's motion: released at `row`, and free in rows `free` up to `stop`."""

    row: int
    free: int
    stop: int
    period: float
    """In rows."""
    weights: Floats
    """Factors that make the channels comparable; 0 for those that do not show the line."""
    energy: float
    """The sum of the squared amplitude over the rows, in units of each channel's variance."""
    fall: float
    """The amplitude at the start over that near the end."""
    life: float
    """The rows in which the amplitude falls by e, or all of them if it does not."""
    beginning: Beginning
    ending: Ending
    flaw: Flaw | None = None
    jolted: bool = False
    """A force was seen to end at `free`, which is therefore exact."""
    unforced: bool = False
    """All modes together show shaking that ended at its start."""

    def story(self, window: Release) -> str:
        """How it begins and ends, and what its window leaves out."""
        parts = [self.beginning.value]
        if self.free - self.row > self.period / SAMPLES_A_CYCLE:
            parts.append("is pushed or struck again at first, which is skipped")
        if window.start > self.free:
            parts.append("has a snap or clipping, which is skipped")
        stuck = window.stop < self.stop
        return "; ".join([*parts, "ends before friction stops it" if stuck else self.ending.value])
