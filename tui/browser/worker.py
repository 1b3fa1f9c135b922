"""A background thread for long jobs, with progress and cancellation."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from identification.control import Control
from identification.errors import explained
from identification.workflows.source import CancelledError
from pullback.errors import PullbackError

_Result = TypeVar("_Result")


@dataclass(eq=False)
class _Job:
    subject: object
    stage: str
    fraction: float | None = None
    cancel: threading.Event = field(default_factory=threading.Event)
    outcome: Callable[[], None] | None = None

    def advance(self, stage: str, fraction: float | None) -> None:
        self.stage, self.fraction = stage, fraction


class Worker:
    """Runs one job at a time. A job's outcome is handed over by `poll`, on the caller's thread."""

    def __init__(self) -> None:
        self._job: _Job | None = None

    @property
    def subject(self) -> object:
        """The subject of the current job; None if there is none."""
        return self._job.subject if self._job else None

    @property
    def progress(self) -> tuple[str, float | None] | None:
        return (self._job.stage, self._job.fraction) if self._job else None

    def start(
        self,
        subject: object,
        work: Callable[[Control], _Result],
        done: Callable[[_Result], None],
        failed: Callable[[PullbackError], None],
        *,
        stage: str = "fitting",
        delay_s: float = 0.0,
    ) -> None:
        """Replace the current job. `delay_s` lets a repeating key replace it before it starts."""
        self.cancel()
        self._job = job = _Job(subject, stage)

        def run() -> None:
            if job.cancel.wait(delay_s):
                return
            try:
                job.outcome = partial(done, work(Control(job.advance, job.cancel)))
            except CancelledError:
                pass
            except Exception as error:
                job.outcome = partial(failed, explained(error))

        # As a daemon, a reader or compiler that cannot be interrupted does not hold up quitting.
        threading.Thread(target=run, name="browser job", daemon=True).start()

    def cancel(self) -> None:
        """Ask the job to stop, and forget it."""
        if self._job:
            self._job.cancel.set()
        self._job = None

    def poll(self) -> bool:
        """Hand over the outcome, if there is one."""
        job = self._job
        if job is None or job.outcome is None:
            return False
        self._job = None
        job.outcome()
        return True
