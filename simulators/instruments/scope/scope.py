"""The seam for a simulated scope's command set."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from simulators.faults import Faults
from simulators.instruments.scope.acquisition import Acquisition, Memory, Phase, Sweep, Trace
from simulators.instruments.scope.scpi import Answer, Command, Interpreter, Setting

_OFF = Trace(1.0, 0.0, 1.0)


class Scope(ABC):
    """Tables of settings and commands, and what the settings mean for a shot."""

    identity: ClassVar[str]
    channels: ClassVar[int] = 4
    bits: ClassVar[int] = 8
    codes_per_division: ClassVar[float] = 25
    settings: ClassVar[dict[str, Setting]]

    def __init__(self, acquisition: Acquisition, faults: Faults) -> None:
        self.acquisition, self._faults = acquisition, faults
        self.scpi = Interpreter(self.settings, self.commands())
        self.get = self.scpi.get

    @abstractmethod
    def sweep(self) -> Sweep:
        """What the present settings mean."""

    def commands(self) -> dict[str, Command]:
        """By header, the commands that do more than keep a value. IEEE 488.2's are common."""
        return {
            "*IDN?": plain(lambda: self.identity),
            "*RST": plain(self.restart),
            "*CLS": plain(lambda: self.scpi.errors.clear()),
            "*OPC?": plain(lambda: "1"),
            "*ESR?": plain(lambda: "32" if self.scpi.errors else "0"),
            "SYSTem:ERRor[:NEXT]?": plain(self._next_error),
        }

    def execute(self, message: str) -> Answer:
        """Carry out one command."""
        return self.scpi.execute(message)

    def restart(self) -> None:
        """Forget the settings and the shot."""
        self.scpi.reset()
        self.acquisition.memory = None
        self.acquisition.run()

    def arm(self) -> None:
        """Begin a single shot with the present settings."""
        self.acquisition.arm(self.sweep())

    @property
    def memory(self) -> Memory:
        """The shot to be read. A running scope shows a release with its present settings."""
        acquisition, memory = self.acquisition, self.acquisition.memory
        if memory is None or (acquisition.phase is Phase.RUNNING and memory.sweep != self.sweep()):
            return acquisition.capture(self.sweep())
        return memory

    def trace(self, number: int) -> Trace:
        """How a channel was set for the shot in memory."""
        return self.memory.sweep.traces.get(number, _OFF)

    def codes(self, number: int, points: slice) -> NDArray[np.int32]:
        """Some of a channel's signed codes, or none when the fault "lose" strikes."""
        codes = self.memory.codes(number, points, self.codes_per_division, self.bits)
        lost = self._faults.strikes("lose", self.acquisition.now_s)
        return codes[: 0 if lost else None].astype(np.int32)

    def _next_error(self) -> str:
        return self.scpi.errors.pop(0) if self.scpi.errors else '0,"No error"'


def plain(action: Callable[[], Answer]) -> Command:
    """A command with no number and no argument."""
    return lambda number, argument: action()
