"""What the scope driver needs a command set to do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from daq.drivers.scope.link import Link

_QUEUE_LENGTH = 30


class State(Enum):
    """Where a scope is in taking a shot."""

    BUSY = auto()
    """Filling its memory, before or after the trigger."""
    WAITING = auto()
    STOPPED = auto()
    FREE_RUNNING = auto()


@dataclass(frozen=True)
class Vertical:
    """How to set a channel."""

    number: int
    volts_per_division: float
    centre_v: float
    """The voltage in the middle of the screen."""
    coupling: str
    """Either "AC" or "DC"."""
    probe: float


@dataclass(frozen=True)
class Horizontal:
    """The least that a shot must give."""

    rate_hz: float
    duration_s: float
    pretrigger_s: float
    numbers: tuple[int, ...]
    """The channels that share the memory."""


@dataclass(frozen=True)
class Layout:
    """How a channel of the shot in memory is to be read: volts = code × gain + zero."""

    points: int
    interval_s: float
    start_s: float
    """The time of the first point, from the trigger."""
    gain: float
    zero: float


class Dialect(ABC):
    """One family's commands. Its methods raise ValueError for a garbled answer."""

    models: ClassVar[str]
    """A regular expression for the start of the answer to `*IDN?`, in any case."""
    code_type: ClassVar[str]
    """The NumPy type of a point on the wire."""
    code_limits: ClassVar[tuple[int, int]]
    """The codes at and beyond which the converter clips."""
    probe_prefix: ClassVar[str] = ""

    def __init__(self, link: "Link") -> None:
        self.link = link

    @abstractmethod
    def prepare(self) -> None:
        """Set the form of answers, without disturbing a shot."""

    @abstractmethod
    def switch(self, number: int, on: bool) -> None:
        """Turn a channel on or off."""

    def set_vertical(self, channel: Vertical) -> None:
        """Set a channel that is on: by default with the commands of Rigol and Siglent HD."""
        stem = f":CHAN{channel.number}"
        self.link.write(
            f"{stem}:PROB {self.probe_prefix}{channel.probe:g}",
            f"{stem}:COUP {channel.coupling}",
            f"{stem}:INV OFF",
            f"{stem}:SCAL {channel.volts_per_division:g}",
            f"{stem}:OFFS {0.0 - channel.centre_v:g}",
        )

    @abstractmethod
    def set_horizontal(self, shot: Horizontal) -> None:
        """Set the timebase, the memory depth and the trigger's position."""

    @abstractmethod
    def set_trigger(self, number: int, level_v: float, rising: bool) -> None:
        """Set an edge trigger."""

    @abstractmethod
    def arm(self) -> None:
        """Start a single shot."""

    @abstractmethod
    def state(self) -> State:
        """Ask, without blocking until the shot ends."""

    @abstractmethod
    def force(self) -> None:
        """Trigger a scope that is waiting."""

    @abstractmethod
    def select(self, number: int) -> Layout:
        """Make a channel of a stopped scope the one to be read."""

    @abstractmethod
    def page(self, start: int, points: int) -> bytes:
        """As many as one answer holds of the selected channel's `points`, from `start` (from 0)."""

    def errors(self) -> list[str]:
        """Empty the queue of errors: by default SCPI's own."""
        errors = []
        for _ in range(_QUEUE_LENGTH):
            answer = self.link.query(":SYST:ERR?")
            if int(answer.partition(",")[0]) == 0:
                break
            errors.append(answer)
        return errors


def knob_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20... (and tenths of them) that is at least this."""
    decade = math.floor(math.log10(least))
    return next(
        step for m in (1, 2, 5, 10) if (step := float(f"{m}e{decade}")) >= least * (1 - 1e-9)
    )


def enough_depth(depths: Sequence[int], points: float) -> int:
    """The least of these rising memory depths that holds so many points, or else the greatest."""
    return next((depth for depth in depths if depth >= points * (1 - 1e-9)), depths[-1])
