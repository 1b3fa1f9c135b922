"""Pools a live test's hammer hits as they come, by the joint fit that `identify` would make."""

import threading
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from daq.trigger.release import Release
from identification.control import Control
from identification.errors import explained
from identification.fit import Fit
from identification.workflows.attempt import attempt
from identification.workflows.request import FitRequest

_MOST_POOLED = 20
"""Only the latest so many hits are pooled, so that a long test takes no longer for each hit."""


@dataclass(frozen=True)
class Pooled:
    """The hits of these releases, fitted together. With fewer than two, there is no fit."""

    numbers: tuple[int, ...] = ()
    fit: Fit | None = None
    failure: str = ""


class HitPool:
    """The hits since a sensor or the hammer last moved. Its methods may be called from any thread.

    It fits on a thread of its own, and gives up a fit as soon as that is out of date.
    `rejected` is the caller's collection of release numbers, which it goes on changing.
    """

    def __init__(self, rejected: Collection[int], report: Callable[[Pooled], None]) -> None:
        self.latest = Pooled()
        self._rejected, self._report = rejected, report
        self._requests: dict[int, FitRequest] = {}
        self._moved_s = 0.0
        self._rows: list[Release] = []
        """Those of the latest pool."""
        self._lock, self._cancel = threading.Lock(), threading.Event()
        self._worker: ThreadPoolExecutor | None = ThreadPoolExecutor(1, "pooling")

    def add(self, number: int, request: FitRequest) -> None:
        """Take in a release that was a hit. `update` then pools it."""
        with self._lock:
            self._requests[number] = request

    def restart(self, time_s: float) -> None:
        """Leave the hits before this time out of later pools."""
        self._moved_s = time_s

    def give_way(self) -> None:
        """Give up the fit under way, until the next `update`."""
        self._cancel.set()

    def update(self) -> None:
        """Start to pool the hits that count now, without waiting."""
        with self._lock:
            self._cancel.set()
            self._cancel = threading.Event()
            if self._worker is not None and self._requests:
                self._worker.submit(self._pool, self._requests.copy(), self._cancel)

    def wait(self, hurry: threading.Event, poll_s: float) -> None:
        """Until the pool is up to date, or `hurry` is set."""
        idle = threading.Event()
        with self._lock:
            if self._worker is None:
                return
            self._worker.submit(idle.set)
        while not idle.wait(poll_s):
            if hurry.is_set():
                self.give_way()

    def close(self) -> None:
        """End its thread. Later calls pool nothing."""
        with self._lock:
            worker, self._worker = self._worker, None
        if worker is not None:
            worker.shutdown()

    def _pool(self, requests: dict[int, FitRequest], cancel: threading.Event) -> None:
        counted = (n for n, request in requests.items() if request.release_s >= self._moved_s)
        numbers = tuple(n for n in counted if n not in self._rejected)[-_MOST_POOLED:]
        pooled = Pooled(numbers if len(numbers) > 1 else ())
        # A hit that was still ringing comes again, with a longer window.
        rows = [requests[number].release for number in pooled.numbers]
        if cancel.is_set() or rows == self._rows:
            return
        if pooled.numbers:
            # The record as it was last opened holds all the earlier hits too.
            record = requests[max(requests)].record
            joint = [replace(requests[number], record=record) for number in numbers]
            try:
                pooled = replace(pooled, fit=attempt(joint, Control(cancel=cancel)).fit)
            except Exception as error:
                pooled = replace(pooled, failure=str(explained(error)))
        if not cancel.is_set():
            self.latest, self._rows = pooled, rows
            self._report(pooled)
