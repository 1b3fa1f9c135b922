"""A free decay as the detector sees it, before it is known to be a release."""

from dataclasses import dataclass
from enum import Enum, auto

from daq.trigger.history import Floats
from daq.trigger.ringing import Ringing

LEAD_IN = 5
"""Cycles before a decay that are searched for its release."""


class Ending(Enum):
    """Why a decay's window ends where it does."""

    OPEN = auto()
    EXHAUSTED = auto()
    STUCK = auto()
    DISTURBED = auto()


@dataclass(frozen=True)
class Decay:
    """Free motion that loses energy, in rows `start` up to `stop`."""

    start: int
    stop: int
    ending: Ending
    ringing: Ringing
    jolt: int
    """The row where the last force before it acted hardest, or else `start`."""
    first_swing: Floats
    """Each channel's RMS in the second and third cycles, which are clear of the snap."""
    last_swing: Floats
    tonal: bool
    """It cannot be mistaken for a burst of smooth noise."""
    sudden: bool
    """It is much stronger than what came just before, and than the background."""
    jolted: bool
    """A force that prediction could not follow came just before it."""
    plain: bool
    """It is so plainly a free decay that it counts even with no release to be seen."""
    due: int
    """The row at which it should be exhausted, going by its rate so far."""
