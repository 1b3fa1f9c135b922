"""How a caller follows a long job, and stops it."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Event

Progress = Callable[[str, float | None], None]
"""Told the stage, and how much of it is done where that is known."""


@dataclass(frozen=True)
class Control:
    progress: Progress | None = None
    cancel: Event | None = None

    def advance(self, stage: str, fraction: float | None = None) -> bool:
        """Report progress. False means stop, and keep the best so far."""
        if self.progress is not None:
            self.progress(stage, fraction)
        return self.cancel is None or not self.cancel.is_set()
