"""The cheap watch on every sample: has anything, in any band, suddenly grown?

A free decay only loses energy, so the watch compares each moment with the loudest of the recent
past, and needs to know neither the noise nor the structure. An alarm decides nothing. It tells
the detector when to look, and the screen that something has happened.
"""

import heapq

import numpy as np

from daq.trigger.history import Floats, History, Stretch, averaged

_FRAME = 8
"""Samples over which the energy of the differences is taken, at each level of the history."""
_MEMORY = 16
"""Frames that count as the recent past; a power of two."""
_RISE = 8.0
"""White noise exceeds the loudest of the recent frames by this factor once in millions."""
_HABIT_S = 2.0
"""A rise that repeats more often than this is a channel's nature: a flickering bit, a clock."""


class Alarms:
    """Raises the alarms of one history, and keeps the row just before each event."""

    def __init__(self, history: History, rate_hz: float) -> None:
        self._history = history
        self._habit = _HABIT_S * rate_hz
        self._seen: dict[int, int] = {}
        self._recent: dict[int, Floats] = {}
        """By level: how many samples have been scanned, and the last frames' energies."""
        self._last_rise: dict[tuple[int, int], tuple[int, float]] = {}
        """The row and energy of the last rise, by level and channel."""
        self._ahead: list[tuple[int, int]] = []
        """A heap of the frames (stop, start) that the history's `now` has not reached."""
        self.events: list[int] = []

    @property
    def next(self) -> int | None:
        """The row at which the next alarm becomes known."""
        return self._ahead[0][0] if self._ahead else None

    def scan(self) -> None:
        """Goes through what has been appended to the history since the last call."""
        for stretch in self._history.since(self._seen):
            if len(stretch) > _FRAME:
                self._scan_level(stretch)

    def catch_up(self) -> bool:
        """Takes in the alarms that are known by `now`, and says whether any was a new event."""
        before = len(self.events)
        while self._ahead and self._ahead[0][0] <= self._history.now:
            stop, start = heapq.heappop(self._ahead)
            # Coarser levels, and the next frames, report the same event again.
            if not self.events or self.events[-1] < start - 2 * (stop - start):
                self.events.append(start)
        return len(self.events) > before

    def _scan_level(self, stretch: Stretch) -> None:
        level, changes = stretch.step, np.diff(stretch.values)
        energy = averaged(np.square(changes, out=changes), _FRAME)
        channels, frames = energy.shape
        if level not in self._recent:
            self._recent[level] = np.zeros((channels, _MEMORY))
            self._recent[level][:, :2] = np.inf  # The first frames have too little past to go by.
        loudest = np.concatenate([self._recent[level], energy], axis=1)
        self._recent[level] = loudest[:, -_MEMORY:].copy()
        self._seen[level] = self._seen.get(level, 0) + frames * _FRAME
        for reach in (1 << n for n in range(_MEMORY.bit_length() - 1)):
            loudest = np.maximum(loudest[:, reach:], loudest[:, :-reach])
        for at in np.flatnonzero(energy > _RISE * loudest[:, :frames]).tolist():
            channel, frame = divmod(at, frames)
            start, height = stretch.row(frame * _FRAME), float(energy[channel, frame])
            last_row, last_height = self._last_rise.get((level, channel), (0, 0.0))
            if start - last_row > self._habit or height > _RISE * last_height:
                heapq.heappush(self._ahead, (start + (_FRAME + 1) * stretch.step, start))
            self._last_rise[level, channel] = start, height
