"""What the scope driver needs a command set to do."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, ClassVar

from daq.drivers.scope.answers import confirms

if TYPE_CHECKING:
    from daq.drivers.scope.link import Link

_QUEUE_LENGTH = 30
_ATTEMPTS = 2
# Scopes round an offset, a level or a position to a step that is finer than this.
_STEP_DIVISIONS = 0.1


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

    @property
    def step_v(self) -> float:
        """By how much the scope may round an offset or a level."""
        return _STEP_DIVISIONS * self.volts_per_division


@dataclass(frozen=True)
class Trigger:
    """An edge trigger."""

    source: Vertical
    level_v: float
    rising: bool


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
    forces: ClassVar[tuple[str, ...]]
    """Commands that make a waiting scope take its shot, in the order in which they are tried.

    One may change the trigger, or leave the scope running freely.
    """
    probe_prefix: ClassVar[str] = ""
    high_impedance: ClassVar[str] = "ONEM"
    offset_sign: ClassVar[int] = -1
    """-1 where a positive offset puts a negative voltage in the middle of the screen."""
    pause_s: ClassVar[float] = 0.0
    """The time that the scope needs after a command, lest it drop the next."""

    def __init__(self, link: "Link") -> None:
        self.link = link
        self._complaints: list[str] = []
        self._unanswered: set[str] = set()

    def send(self, *commands: str) -> None:
        """Send commands that cannot be read back, no faster than the scope takes them."""
        for command in commands:
            self.link.write(command)
            self.link.pause(self.pause_s)

    def apply(self, *settings: str, within: float = 0.0) -> None:
        """Make settings and read each back. One that does not hold becomes a complaint."""
        for setting in settings:
            if (answer := self.request(setting, within)) is not None:
                self._complaints.append(
                    f'The scope was sent "{setting}", but shows "{answer[:40]}".'
                )

    def require(self, *settings: str) -> None:
        """As `apply`, for settings without which the wrong data would be read."""
        for setting in settings:
            if (answer := self.request(setting)) is not None:
                raise ValueError(f'it was sent "{setting}", but shows "{answer[:40]}"')

    def apply_if_known(self, *settings: str) -> None:
        """As `apply`, for settings that only some models of the family have."""
        for setting in settings:
            self._note_errors()
            self.send(setting)
            if not self.errors():
                self.apply(setting)

    def request(self, setting: str, within: float = 0.0) -> str | None:
        """Make a setting, again if it does not hold. What the scope shows if it still differs."""
        header, _, argument = setting.partition(" ")
        for_any_channel, answer = re.sub(r"\d", "", header), None
        for _ in range(_ATTEMPTS):
            self.send(setting)
            if for_any_channel not in self._unanswered:
                answer = self.link.query_if_known(f"{header}?")
            if answer is None:
                self._unanswered.add(for_any_channel)
                return None
            if confirms(answer, argument, within):
                return None
        return answer

    def complaints(self) -> list[str]:
        """What has been refused or has not held since the last call, a sentence each."""
        self._note_errors()
        complaints, self._complaints = list(dict.fromkeys(self._complaints)), []
        return complaints

    @property
    def unconfirmed(self) -> list[str]:
        """The headers of the settings whose query gets no answer."""
        return sorted(self._unanswered)

    def _note_errors(self) -> None:
        self._complaints += [f"The scope refused a setting: {error}" for error in self.errors()]

    @abstractmethod
    def prepare(self) -> None:
        """Set the form of answers, without disturbing a shot."""

    @abstractmethod
    def switch(self, number: int, on: bool) -> None:
        """Turn a channel on or off."""

    def set_vertical(self, channel: Vertical) -> None:
        """Set a channel that is on, at 1 MΩ: by default with the usual SCPI commands."""
        stem = f":CHAN{channel.number}"
        self.apply_if_known(f"{stem}:IMP {self.high_impedance}")
        self.apply(
            f"{stem}:PROB {self.probe_prefix}{channel.probe:g}",
            f"{stem}:COUP {channel.coupling}",
            f"{stem}:INV OFF",
            f"{stem}:SCAL {channel.volts_per_division:g}",
        )
        offset_v = self.offset_sign * channel.centre_v + 0.0
        self.apply(f"{stem}:OFFS {offset_v:g}", within=channel.step_v)

    @abstractmethod
    def set_horizontal(self, shot: Horizontal) -> float:
        """Set the timebase, the memory depth and the trigger's position. Gives the seconds."""

    @abstractmethod
    def set_trigger(self, trigger: Trigger) -> None:
        """Set an edge trigger, DC-coupled: any other coupling blocks a slow motion."""

    @abstractmethod
    def arm(self) -> None:
        """Start a single shot."""

    def stop(self) -> None:
        """Stop a scope that one of `forces` has left running."""
        self.send(":STOP")

    @abstractmethod
    def state(self) -> State:
        """Ask, without blocking until the shot ends."""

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


def knob_step(least: float, steps: Sequence[float] = (1, 2, 5)) -> float:
    """The first of 1, 2, 5, 10, 20... (and tenths of them) that is at least this."""
    decade = math.floor(math.log10(least))
    return next(
        step for m in (*steps, 10) if (step := float(f"{m}e{decade}")) >= least * (1 - 1e-9)
    )


def depth_text(points: int, thousand: str = "k") -> str:
    """Such as 14k or 1.4M."""
    return f"{points / 1e6:g}M" if points >= 1e6 else f"{points / 1e3:g}{thousand}"


def enough_depth(depths: Sequence[int], points: float) -> int:
    """The least of these rising memory depths that holds so many points, or else the greatest."""
    return next((depth for depth in depths if depth >= points * (1 - 1e-9)), depths[-1])
