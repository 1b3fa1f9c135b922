"""The cheap watch on every sample: has anything, in any band, suddenly grown?

A free decay only loses energy, so the watch compares each moment with the loudest of the recent
past, and needs to know neither the noise nor the structure. An alarm decides nothing. It tells
the detector when to look, and where something new may have begun.
"""

from dataclasses import dataclass

import numpy as np

from daq.trigger.history import Floats, History, Stretch, averaged

FRAME = 8
"""Samples over which the energy of the differences is taken, at each level of the history."""
MEMORY = 16
"""Frames that count as the recent past."""
RISE = 8.0
"""White noise exceeds the loudest of the recent frames by this factor once in millions."""


@dataclass(frozen=True, order=True)
class Alarm:
    """Energy rose in the frame of rows `start` up to `stop`."""

    stop: int
    start: int


class Watch:
    """Raises the alarms of one history."""

    def __init__(self, history: History, channels: int) -> None:
        self._history = history
        self._seen = [0] * history.levels
        unknown = np.zeros((channels, MEMORY))
        unknown[:, :2] = np.inf  # The first two frames have too little past to be judged.
        self._recent = [unknown] * history.levels

    def alarms(self) -> list[Alarm]:
        """The alarms in what has been appended since the last call, as they became known."""
        found: list[Alarm] = []
        for level, stretch in enumerate(self._history.since(self._seen)):
            if len(stretch) > FRAME:
                found += self._rises(level, stretch)
        return sorted(found)

    def _rises(self, level: int, stretch: Stretch) -> list[Alarm]:
        changes = stretch.values[:, 1:] - stretch.values[:, :-1]
        energy = averaged(np.square(changes, out=changes), FRAME)
        frames = energy.shape[1]
        past = np.concatenate([self._recent[level], energy], axis=1)
        self._recent[level] = past[:, -MEMORY:].copy()
        self._seen[level] += frames * FRAME
        risen = (energy > RISE * _running_maximum(past)[:, :frames]).any(axis=0)
        return [
            Alarm(stretch.row((frame + 1) * FRAME + 1), stretch.row(frame * FRAME))
            for frame in np.flatnonzero(risen).tolist()
        ]


def _running_maximum(values: Floats) -> Floats:
    """The largest of each MEMORY consecutive columns, by doubling."""
    width = 1
    while width < MEMORY:
        values = np.maximum(values[:, width:], values[:, :-width])
        width *= 2
    return values
