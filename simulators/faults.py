"""What can be made to go wrong in a simulated test, and when it does."""

import math
import threading
from collections.abc import Collection, Iterable

from simulators.errors import SimulatorError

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
    "double": "the hammer bounces, and strikes twice",
    "overload": "one hit is so hard that the converter clips",
}
HAMMER_FAULTS = ("double", "overload")
DEFAULT_TIME_S = 2.4
"""Before the first pull, and after a serial driver has measured the rate."""

_LASTING = ("clip", "reverse", "fragment", "stale", "slow", "flaky", "unforced")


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
        if name in HAMMER_FAULTS:
            raise SimulatorError(f'Hits are planned at the start, so give "{name}" in `faults`.')
        with self._lock:
            self._pending.insert(0, fault)

    def planned(self, name: str) -> list[float]:
        """The times at which this fault is still to strike."""
        with self._lock:
            return [time_s for time_s, pending in self._pending if pending == name]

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
        if name in HAMMER_FAULTS and name not in self._possible:
            raise SimulatorError(f'The fault "{name}" is a hammer\'s, and no hammer is simulated.')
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
