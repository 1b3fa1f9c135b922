"""What all simulated instruments share: an experiment, a clock, and faults on demand."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar

from simulators.experiment import Schedule
from simulators.faults import HAMMER_FAULTS, Faults
from simulators.wiring import FrontEnd, wire_up

HOST = "127.0.0.1"


@dataclass(frozen=True)
class Conditions:
    """How a simulator is to run."""

    seed: int
    real_time: bool
    faults: Sequence[str]
    schedule: Schedule
    hammer: bool = False
    """The structure is struck, and not pulled."""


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
        possible = ("clip", "reverse", *self.possible_faults, *HAMMER_FAULTS * conditions.hammer)
        self.faults = Faults(conditions.faults, possible, self.kind)
        self.verb = "struck" if conditions.hammer else "released"
        self.experiment, self.wires = wire_up(
            rig,
            self.front_end(),
            conditions.schedule,
            self.faults,
            conditions.seed,
            conditions.hammer,
        )
        self.unplugged = threading.Event()
        releases = conditions.schedule.releases
        end_s = math.inf if releases is None else self.experiment.release_s(releases)
        self.clock = Clock(fast_until_s=0.0 if conditions.real_time else end_s)

    def release_times(self) -> str:
        """A sentence that says when the structure is released."""
        first_s, period_s = self.experiment.release_s(), self.experiment.period_s
        return f"It is {self.verb} {first_s:g} s after sampling starts, then every {period_s:g} s."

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
