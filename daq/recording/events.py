"""What a recording reports as it goes. Times are seconds from the first sample."""

from dataclasses import dataclass

from daq.store.marks import Mark


@dataclass(frozen=True)
class Triggered:
    """A release has begun."""

    time_s: float


@dataclass(frozen=True)
class Detected:
    """A release's window is known. While it is still `ringing`, a longer one will follow."""

    mark: Mark
    ringing: bool = False


@dataclass(frozen=True)
class Gap:
    """Samples are missing from the record."""

    time_s: float
    reason: str


@dataclass(frozen=True)
class Fault:
    """Something has failed. The message names the cause and the remedy."""

    message: str


@dataclass(frozen=True)
class Recovered:
    """What had failed works again."""

    message: str


@dataclass(frozen=True)
class Finished:
    """The last event of all, with the failure that ended things, if one did."""

    error: Exception | None


RecordingEvent = Triggered | Detected | Gap | Fault | Recovered | Finished
