"""The trigger detector: one implementation for live streams and stored records."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daq.channel import Channel
from daq.trigger.history import Floats
from daq.trigger.intake import Intake
from daq.trigger.release import Release
from daq.trigger.tracker import Tracker

_CHUNK_ROWS = 1 << 14
"""Rows worked on at once, which bounds the memory whatever the size of a block."""


class Detector:
    """Finds each release in a stream, with the snap to skip and the window to fit.

    There is no threshold to set. The answer depends on the samples alone, not on how they are
    cut into blocks. Rows count every sample fed, across segments. A sample that is not a finite
    number is a gap.
    """

    def __init__(self, rate_hz: float, channels: Sequence[Channel]) -> None:
        self._rate_hz = rate_hz
        self._channels = tuple(channels)
        self._fed = 0
        self._start_segment()

    @property
    def pending(self) -> int | None:
        """Roughly the row of a release whose decay is being followed, or None while armed."""
        row = self._tracker.pending
        return None if row is None else self._first + row * self._intake.step

    def feed(self, values: Floats) -> list[Release]:
        """Takes calibrated samples, shape (time, channels); gives the releases that they finish."""
        values = np.asarray(values, dtype=np.float64)
        finite = np.isfinite(values)
        if finite.all():
            return self._feed_finite(values)
        finished = []
        edges = np.flatnonzero(np.diff(finite.all(axis=1))) + 1
        for run in np.split(values, edges):
            if np.isfinite(run[0]).all():
                finished += self._feed_finite(run)
            else:
                finished += self.end_segment()
                self._first = self._fed = self._fed + len(run)
        return finished

    def end_segment(self) -> list[Release]:
        """Says that a gap or the end comes next, and gives the releases that it cuts short."""
        if self._fed == self._first:
            return []
        finished = self._work(last=True)
        self._start_segment()
        return finished

    def force(self) -> None:
        """Takes the next sample as a release. It comes out later, like any other."""
        self._tracker.force((self._fed - self._first) // self._intake.step)

    def _start_segment(self) -> None:
        self._first = self._fed
        self._intake = Intake(self._rate_hz, self._channels)
        self._tracker = Tracker(self._rate_hz / self._intake.step, len(self._channels))
        self._waiting: list[Floats] = []
        self._worked = self._fed

    def _feed_finite(self, values: Floats) -> list[Release]:
        finished = []
        step = self._intake.step
        chunk = _CHUNK_ROWS * min(step, 2)
        for at in range(0, len(values), chunk):
            part = values[at : at + chunk]
            self._fed += len(part)
            if self._fed - self._worked >= min(self._tracker.tick * step // 4, chunk):
                self._waiting.append(part)
                finished += self._work(last=False)
            else:
                self._waiting.append(part.copy())  # The caller may reuse its buffer.
        return finished

    def _work(self, *, last: bool) -> list[Release]:
        blocks = self._waiting or [np.empty((0, len(self._channels)))]
        self._waiting, self._worked = [], self._fed
        samples = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        found = self._tracker.advance(*self._intake.take(samples, last=last), last=last)
        first, step = self._first, self._intake.step
        return [
            replace(
                r,
                row=first + r.row * step,
                start=first + r.start * step,
                stop=first + r.stop * step,
            )
            for r in found
        ]
