"""The trigger detector: one implementation for live streams and stored records."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daq.channel import Channel
from daq.trigger.decay import Decay, Ending
from daq.trigger.history import Floats, History
from daq.trigger.intake import Intake
from daq.trigger.neighbours import same_line
from daq.trigger.release import Candidate, Release
from daq.trigger.tracker import Tracker

_CHUNK_ROWS = 1 << 14
"""Rows worked on at once, which bounds the memory whatever the size of a block."""
_A_TICK = 4
"""Small blocks are gathered, and worked on only so many times between two looks."""
_FASTEST_HZ = 100_000
"""Faster streams are averaged down to this or half of it, which still shows a 20 kHz mode."""
_LIVE_ROWS, _STORED_VALUES = 1 << 16, 1 << 21
"""How much is kept at each resolution. A look at a live stream must be quick."""
_RESUMED = 1.2
"""After a gap, a decay is a new one if it swings this much more than the last one did."""
_LONGEST_GAP = 1 / 4
"""Of a stored record, or of a stream so far. After a longer gap the detector starts afresh."""


class Detector:
    """Finds each release in a stream, with the snap to skip and the window to fit.

    There is no threshold to set. The answer depends on the samples alone, not on how they are
    cut into blocks. Rows count every sample fed or skipped. One that is not a number is missing.
    A release that comes out with the row of the one before is that one again, with a later end.
    `rows` is the length of a stored record, of which as much as can be is then judged at once.
    """

    def __init__(
        self, rate_hz: float, channels: Sequence[Channel], rows: int | None = None
    ) -> None:
        self._rate_hz, self._channels, self._live = rate_hz, tuple(channels), rows is None
        self._depth = (
            _LIVE_ROWS if rows is None else max(_STORED_VALUES // len(channels), _LIVE_ROWS)
        )
        excess = min(rate_hz / _FASTEST_HZ, math.inf if rows is None else rows / self._depth)
        self._step = 1 << math.ceil(math.log2(max(excess, 1)))
        self._rows, self._fed, self._missing = rows, 0, 0
        self._cut: tuple[Release, Decay, Floats] | None = None
        """The release that a gap of unknown length cut short, its decay, and its last swing."""
        self.candidates: list[Candidate] = []
        """Of a stored record: all that was looked at in the runs that have ended."""
        self._start_run()

    @property
    def pending(self) -> int | None:
        """Roughly the row of a release whose decay is being followed, or None while armed."""
        row = self._tracker.pending
        return None if row is None else self._first + row * self._step

    def feed(self, values: Floats) -> list[Release]:
        """Takes calibrated samples, shape (time, channels); gives the releases that they finish."""
        values = np.asarray(values, dtype=np.float64)
        finite = np.isfinite(values)
        edges = () if finite.all() else np.flatnonzero(np.diff(finite.all(axis=1))) + 1
        finished = []
        for part in np.split(values, edges) if len(values) else ():
            if np.isfinite(part[0]).all():
                finished += self._bridge(part[0]) + self._take(part)
            else:
                self.skip(len(part))
        return finished

    def skip(self, rows: int) -> None:
        """Says that so many samples are missing before the next."""
        self._missing += rows

    def end_segment(self, *, resumes: bool = False) -> list[Release]:
        """Says that the next sample does not follow on, and gives the releases so cut short.

        If the stream `resumes` after a gap of unknown length, a decay may go on after it.
        """
        finished = self._work(last=True) if self._fed > self._first else []
        self.candidates += [self._candidate(*each) for each in self._tracker.judged]
        self._cut, decay, now = None, self._tracker.last, self._history.now
        if resumes and finished and decay and decay.ending == Ending.OPEN:
            self._cut = finished[-1], decay, self._history.swing(now - 2 * decay.period, now)
        self._fed, self._missing = self._fed + self._missing, 0
        if self._fed > self._first:
            self._start_run()
        return finished

    def force(self) -> None:
        """Takes the next sample as a release. It comes out later, like any other."""
        self._tracker.force((self._fed - self._first) // self._step)

    def _start_run(self) -> None:
        self._first = self._worked = self._fed
        self._intake = Intake(self._step, self._channels)
        self._history = History(len(self._channels), self._depth)
        self._tracker = Tracker(self._rate_hz / self._step, self._history, live=self._live)
        self._waiting: list[Floats] = []
        self._latest = np.zeros(len(self._channels))

    def _bridge(self, sample: Floats) -> list[Release]:
        """Draws a straight line over the missing rows, which the history knows to be no data."""
        rows, so_far = self._missing, self._fed - self._first
        if rows > _LONGEST_GAP * min(self._rows or so_far, self._depth * self._step) and rows > min(
            so_far, 2
        ):
            return self.end_segment(resumes=True)
        if not rows:
            return []
        self._missing = 0
        self._history.gaps.append((so_far // self._step, -(-rows // self._step)))
        return self._take(np.linspace(self._latest, sample, rows + 2)[1:-1])

    def _take(self, values: Floats) -> list[Release]:
        finished = []
        chunk = _CHUNK_ROWS * min(self._step, 2)
        self._latest = values[-1].copy()
        for at in range(0, len(values), chunk):
            part = values[at : at + chunk]
            self._fed += len(part)
            if self._fed - self._worked >= min(self._tracker.tick * self._step // _A_TICK, chunk):
                self._waiting.append(part)
                finished += self._work(last=False)
            else:
                self._waiting.append(part.copy())  # The caller may reuse its buffer.
        return finished

    def _work(self, *, last: bool) -> list[Release]:
        blocks = self._waiting or [np.empty((0, len(self._channels)))]
        self._waiting, self._worked = [], self._fed
        samples = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        rows, clips = self._intake.take(samples, last=last)
        self._history.clips += clips
        found = self._tracker.advance(rows, last=last)
        return [self._resumed(release) or self._in_samples(release) for release in found]

    def _resumed(self, release: Release) -> Release | None:
        """The release before the gap, with a later end, if this is what was left of it."""
        if self._cut is None:
            return None
        earlier, decay, left = self._cut
        swing = self._history.swing(release.start, release.start + 2 * decay.period)
        same = same_line(self._tracker.first_period, decay.period)
        if release.row > decay.period or not same or decay.weights @ (swing - _RESUMED * left) > 0:
            return None
        return replace(earlier, stop=self._in_samples(release).stop, ringing=release.ringing)

    def _in_samples(self, release: Release) -> Release:
        row, start, stop = (
            self._first + at * self._step for at in (release.row, release.start, release.stop)
        )
        return replace(release, row=row, start=start, stop=stop)

    def _candidate(self, decay: Decay, window: Release) -> Candidate:
        frequency_hz = self._rate_hz / self._step / decay.period
        reason = decay.flaw.value if decay.flaw else decay.story(window)
        return Candidate(
            self._in_samples(window),
            frequency_hz,
            not decay.flaw,
            reason,
            decay.energy * self._step,
        )
