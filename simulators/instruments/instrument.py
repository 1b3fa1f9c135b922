"""What all simulated instruments share: an experiment, a clock, and faults on demand."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar

from simulators.errors import SimulatorError
from simulators.experiment import Schedule
from simulators.wiring import FrontEnd, wire_up

FAULTS = {
    "clip": "the pull is so hard that the converter clips",
    "reverse": "the first sensor is mounted backwards",
    "fragment": "answers arrive in small pieces",
    "stale": "a scope is slow to arm, and meanwhile still offers its last shot",
    "slow": "a board takes 6 s to boot",
    "flaky": "a scope ignores every fifth setting",
    "unforced": "a scope ignores the usual command that forces a trigger",
    "late": "the instrument stalls, then catches up",
    "drop": "the connection drops, or the device is unplugged for a moment",
    "overflow": "the buffer overflows",
    "lose": "a few packets are lost, or a scope sends an empty block",
    "corrupt": "a packet or a block's header is garbled",
    "pause": "someone pauses the phone's measurement for a moment",
    "clear": "someone clears the phone's data, and starts it again",
    "reboot": "the instrument restarts and forgets its settings",
}
DEFAULT_TIME_S = 2.4
"""Before the first pull, and after a serial driver has measured the rate."""

_LASTING = ("clip", "reverse", "fragment", "stale", "slow", "flaky", "unforced")
HOST = "127.0.0.1"


class Faults:
    """Faults written as "name" or "name@seconds". Safe to use from several threads.

    Some last throughout. The others strike once, at that simulated time or at the first chance
    after it.
    """

    def __init__(self, written: Iterable[str], possible: Collection[str], instrument: str) -> None:
        self._possible = [name for name in FAULTS if name in possible]
        self._instrument = instrument
        self._lock = threading.Lock()
        self._pending = sorted(self._parse(text) for text in written)
        self.lasting = frozenset(name for _, name in self._pending if name in _LASTING)
        self.struck: list[str] = []
        """The faults that strike once and have done so."""

    def inject(self, name: str) -> None:
        """Make a fault strike at the first chance."""
        fault = self._parse(f"{name}@0")
        with self._lock:
            self._pending.insert(0, fault)

    def strikes(self, name: str, now_s: float) -> bool:
        """Whether this fault is due. Asking uses it up."""
        with self._lock:
            for time_s, pending in self._pending:
                if pending == name and time_s <= now_s:
                    self._pending.remove((time_s, name))
                    self.struck.append(name)
                    return True
        return False

    def _parse(self, text: str) -> tuple[float, str]:
        name, timed, seconds = text.strip().partition("@")
        if name not in self._possible:
            raise SimulatorError(
                f'A simulated {self._instrument} has no fault "{name}"; '
                f"choose from {', '.join(self._possible)}."
            )
        if timed and name in _LASTING:
            raise SimulatorError(f'The fault "{name}" lasts throughout, so it takes no time.')
        try:
            time_s = float(seconds) if timed else DEFAULT_TIME_S
        except ValueError:
            time_s = math.nan
        if not 0 <= time_s < math.inf:
            raise SimulatorError(f'"{text}" gives no time in seconds; write it like "{name}@12.5".')
        return time_s, name


@dataclass(frozen=True)
class Conditions:
    """How a simulator is to run."""

    seed: int
    real_time: bool
    faults: Sequence[str]
    schedule: Schedule


class Instrument(ABC):
    """A rig's instrument with its experiment wired to it."""

    kind: ClassVar[str]
    """What messages call it."""
    possible_faults: ClassVar[tuple[str, ...]]
    """Beside "clip" and "reverse", which every instrument has."""
    variants: ClassVar[Mapping[str, Mapping[str, str]]] = {}
    """Further names for `pullback simulate`, each with the `[device]` keys that select it."""

    def __init__(self, rig: Mapping[str, Any], conditions: Conditions) -> None:
        self.real_time = conditions.real_time
        self.faults = Faults(
            conditions.faults, ("clip", "reverse", *self.possible_faults), self.kind
        )
        self.experiment, self.wires = wire_up(
            rig, self.front_end(), conditions.schedule, self.faults.lasting, conditions.seed
        )
        self.unplugged = threading.Event()
        releases = conditions.schedule.releases
        end_s = math.inf if releases is None else self.experiment.release_s(releases)
        self.clock = Clock(fast_until_s=0.0 if conditions.real_time else end_s)

    def release_times(self) -> str:
        """A sentence that says when the structure is released."""
        first_s, period_s = self.experiment.release_s(), self.experiment.period_s
        return f"It is released {first_s:g} s after sampling starts, then every {period_s:g} s."

    @abstractmethod
    def front_end(self) -> FrontEnd:
        """What it does to its inputs."""

    @abstractmethod
    def serve(self, port: int) -> AbstractContextManager[dict[str, Any]]:
        """Listen on a loopback port, any free one for 0. Gives the `[device]` keys to reach it."""


class Clock:
    """Simulated time, which starts when it is first read.

    Up to `fast_until_s` it advances as fast as the client reads, and then in real time.
    """

    def __init__(self, fast_until_s: float) -> None:
        self._fast_until_s = fast_until_s
        self._origin: float | None = None

    def now_s(self, ready_for_s: float) -> float:
        """The time. While it runs fast, that is `ready_for_s`, up to which the client can read."""
        if self._origin is None:
            if ready_for_s < self._fast_until_s:
                return ready_for_s
            self._origin = time.perf_counter() - self._fast_until_s
        return time.perf_counter() - self._origin
