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

    def count(self, stage: str, item: str, done: int, total: int, bound: str = "") -> bool:
        """As `advance`, for "sampling, point 3 of 256". `bound` is such as "at least"."""
        of = f"{bound} {total:,}".lstrip()
        return self.advance(f"{stage}, {item} {done + 1:,} of {of}", done / total)

    def at(self, item: str, done: int, total: int) -> "Control":
        """For the work on one of several items, whose stages then read "release 2 of 5: ..."."""
        if total < 2 or (progress := self.progress) is None:
            return self

        def counted(stage: str, fraction: float | None) -> None:
            progress(f"{item} {done + 1} of {total}: {stage}", done / total)

        return Control(counted, self.cancel)
