"""What all simulated instruments share."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from simulators.experiment import Schedule
from simulators.faults import Faults
from simulators.wiring import FrontEnd, wire_up

HOST = "127.0.0.1"


@dataclass(frozen=True)
class Conditions:
    """How a twin is to run."""

    seed: int
    real_time: bool
    faults: Sequence[str]
    schedule: Schedule


class Instrument(ABC):
    """A rig's instrument with its experiment wired to it."""

    def __init__(
        self,
        rig: Mapping[str, Any],
        conditions: Conditions,
        front_end: FrontEnd,
        *,
        kind: str,
        faults: Sequence[str],
    ) -> None:
        self.real_time = conditions.real_time
        self.faults = Faults(conditions.faults, ("clip", "reverse", *faults), kind)
        self.experiment, self.wires = wire_up(
            rig, front_end, conditions.schedule, self.faults.lasting, conditions.seed
        )
        self.unplugged = threading.Event()
        releases = conditions.schedule.releases
        end_s = math.inf if releases is None else self.experiment.release_s(releases)
        self.clock = Clock(hurry_until_s=0.0 if conditions.real_time else end_s)

    @abstractmethod
    def serve(self, port: int) -> AbstractContextManager[dict[str, Any]]:
        """Listen on a loopback port, any free one for 0. Gives the `[device]` keys to reach it."""


class Clock:
    """Simulated time, which starts when it is first read.

    Up to `hurry_until_s` it is whatever its reader is ready for. From then on it is real time.
    """

    def __init__(self, hurry_until_s: float) -> None:
        self._hurry_until_s = hurry_until_s
        self._origin: float | None = None

    def now_s(self, ready_for_s: float) -> float:
        """The time, for a reader that has no use for more than `ready_for_s` in a hurry."""
        if self._origin is None:
            if ready_for_s < self._hurry_until_s:
                return ready_for_s
            self._origin = time.perf_counter() - self._hurry_until_s
        return time.perf_counter() - self._origin
