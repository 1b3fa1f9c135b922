"""What the threads of a recording share: whether to go on, and what has gone wrong."""

import time
from collections.abc import Callable

from daq.recording.events import Fault, Gap, RecordingEvent, Recovered

_RETRY_PAUSE_S = 0.25


class Supervisor:
    """Takes no lock anywhere, so a signal handler may call it as well as any thread."""

    def __init__(self, listener: Callable[[RecordingEvent], None], retry_s: float) -> None:
        self.stopping = False
        self.wants_the_rest = True
        """Whether what the instrument still holds at the stop belongs in the record."""
        self.error: Exception | None = None
        self.gaps = 0
        self._listener = listener
        self._retry_s = retry_s
        self._faults: dict[str, str] = {}
        self._failing_since: dict[str, float] = {}

    @property
    def fault(self) -> str | None:
        """The messages of all that is failing now."""
        return " ".join(self._faults.copy().values()) or None

    def is_failing(self, part: str) -> bool:
        """Whether a part is in an outage."""
        return part in self._faults

    def stop(self) -> None:
        """Ask every thread to finish."""
        self.stopping = True

    def report(self, event: RecordingEvent) -> None:
        """Pass an event to the listener."""
        self.gaps += isinstance(event, Gap)
        self._listener(event)

    def announce(self, part: str, error: Exception) -> None:
        """Report that a part is failing, once for each outage."""
        if part not in self._faults:
            self._faults[part] = str(error)
            self.report(Fault(str(error)))

    def may_retry(self, part: str, error: Exception) -> bool:
        """Announce a failure and pause; False once the part has been failing for too long."""
        self.announce(part, error)
        now = time.monotonic()
        if self.stopping or now - self._failing_since.setdefault(part, now) >= self._retry_s:
            return False
        time.sleep(_RETRY_PAUSE_S)
        return True

    def recover(self, part: str, message: str, *, proven: bool = True) -> None:
        """End a part's outage, if it had one. The retry time starts afresh only if `proven`."""
        if proven:
            self._failing_since.pop(part, None)
        if self._faults.pop(part, None):
            self.report(Recovered(message))

    def fail(self, error: Exception) -> None:
        """Stop because of an error. The first is the one that is kept."""
        self.error = self.error or error
        self.stop()
