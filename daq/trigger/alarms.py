"""The cheap watch on every sample: has anything, in any band, suddenly grown?

A free decay only loses energy, so the watch compares each moment with the loudest of the recent
past, and needs to know neither the noise nor the structure. An alarm decides nothing. It tells
the detector when to look, and where something new may have begun.
"""

import heapq

import numpy as np

from daq.trigger.decay import Decay
from daq.trigger.history import History, Stretch, averaged
from daq.trigger.prediction import running_maximum

FRAME = 8
"""Samples over which the energy of the differences is taken, at each level of the history."""
MEMORY = 16
"""Frames that count as the recent past."""
RISE = 8.0
"""White noise exceeds the loudest of the recent frames by this factor once in millions."""
_HABIT_S = 2.0
"""A rise that repeats more often than this is a channel's nature: a flickering bit, a clock."""


class Watch:
    """Raises the alarms of one history, and keeps a mark for each event that they tell of."""

    def __init__(self, history: History, channels: int, rate_hz: float) -> None:
        self._history = history
        self._habit = _HABIT_S * rate_hz
        self._seen = [0] * history.levels
        unknown = np.zeros((channels, MEMORY))
        unknown[:, :2] = np.inf  # The first two frames have too little past to be judged.
        self._recent = [unknown] * history.levels
        self._last_rise: dict[tuple[int, int], tuple[int, float]] = {}
        """The row and energy of the last rise, by level and channel."""
        self._alarms: list[tuple[int, int]] = []
        """A heap of the frames (stop, start) that the history's `now` has not reached."""
        self.marks: list[int] = []
        """The rows just before each event."""

    @property
    def next_alarm(self) -> int | None:
        """The row at which the next alarm becomes known."""
        return self._alarms[0][0] if self._alarms else None

    def scan(self) -> None:
        """Goes through what has been appended to the history since the last call."""
        for level, stretch in enumerate(self._history.since(self._seen)):
            if len(stretch) > FRAME:
                self._scan_level(level, stretch)

    def catch_up(self) -> bool:
        """Marks the alarms that are known by `now`, and says whether any was a new event."""
        before = len(self.marks)
        while self._alarms and self._alarms[0][0] <= self._history.now:
            stop, start = heapq.heappop(self._alarms)
            # Coarser levels, and the next frames, report the same event again.
            if not self.marks or self.marks[-1] < start - 2 * (stop - start):
                self.marks.append(start)
        return len(self.marks) > before

    def marks_near(self, decay: Decay) -> list[int]:
        """The marks that could be a decay's release."""
        period = decay.ringing.period
        return [row for row in self.marks if -2 * period < row - decay.start < period]

    def _scan_level(self, level: int, stretch: Stretch) -> None:
        changes = stretch.values[:, 1:] - stretch.values[:, :-1]
        energy = averaged(np.square(changes, out=changes), FRAME)
        frames = energy.shape[1]
        past = np.concatenate([self._recent[level], energy], axis=1)
        self._recent[level] = past[:, -MEMORY:].copy()
        self._seen[level] += frames * FRAME
        risen = energy > RISE * running_maximum(past, MEMORY)[:, :frames]
        for at in np.flatnonzero(risen).tolist():
            channel, frame = divmod(at, frames)
            start, height = stretch.row(frame * FRAME), float(energy[channel, frame])
            last_row, last_height = self._last_rise.get((level, channel), (0, 0.0))
            if start - last_row > self._habit or height > RISE * last_height:
                heapq.heappush(self._alarms, (start + (FRAME + 1) * stretch.step, start))
            self._last_rise[level, channel] = start, height
