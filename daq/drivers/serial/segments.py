"""Cuts a sensor's rows wherever their ticks show that samples are missing."""

from itertools import pairwise

import numpy as np

from daq.drivers.driver import Block, BlockFlag
from daq.drivers.serial.decoder import Rows
from daq.drivers.serial.timing import Timing

# How much longer than the silence a gap can be, given the buffers on the way.
_BUFFERED_S = 2.0
_NOTICEABLE_SILENCE_S = 0.2


class Segmenter:
    """Turns rows into blocks. A row that is out of step waits for the next, which shows whether
    samples were lost before it or only its timestamp was garbled."""

    def __init__(self, timing: Timing, rate_hz: float) -> None:
        self._timing, self._rate_hz = timing, rate_hz
        self._waiting = Rows(np.empty((0, 0)), np.empty(0))
        self._last_tick: float | None = None
        self._next_index = 0
        self._silence_s = 0.0

    def feed(self, rows: Rows, silence_s: float) -> list[Block]:
        """Blocks of all fields, for at least one row that came after this long a silence."""
        cadence = self._timing.cadence
        self._silence_s = max(silence_s, self._silence_s if len(self._waiting) else 0.0)
        rows = Rows.join([self._waiting, rows])
        if self._last_tick is None:
            # What precedes the first two rows in step is left over from before the port opened.
            rows = rows[int(np.argmax(cadence.follows(cadence.steps(self._timing.ticks(rows))))) :]
            self._last_tick = self._timing.ticks(rows)[0] - cadence.period
        rows = rows[~cadence.strays(self._ticks_up_to(rows))[1:]]
        in_step = cadence.follows(cadence.steps(self._ticks_up_to(rows)[-2:])).all()
        ready = len(rows) if in_step else len(rows) - 1
        self._waiting = rows[ready:]
        return self._blocks(rows[:ready])

    def flush(self) -> list[Block]:
        """The row that still waits, if any."""
        rows, self._waiting = self._waiting, self._waiting[:0]
        return self._blocks(rows)

    def _ticks_up_to(self, rows: Rows) -> np.ndarray:
        return np.array([self._last_tick, *self._timing.ticks(rows)], float)

    def _blocks(self, rows: Rows) -> list[Block]:
        if not len(rows):
            return []
        cadence, ticks = self._timing.cadence, self._ticks_up_to(rows)
        steps = cadence.steps(ticks)
        odd = ~cadence.follows(steps)
        blocks = []
        for start, stop in pairwise(sorted({0, *np.flatnonzero(odd).tolist(), len(rows)})):
            missing, reason = self._gap(steps[start]) if odd[start] else (0, "")
            flags = BlockFlag.NEW_SEGMENT if odd[start] else BlockFlag.NONE
            blocks.append(Block(rows.values[start:stop], self._next_index + missing, flags, reason))
            self._next_index += missing + stop - start
        self._last_tick = ticks[-1]
        return blocks

    def _gap(self, step: float) -> tuple[int, str]:
        """How many samples an odd step leaves out, and why."""
        by_ticks = step / self._timing.cadence.period - 1
        by_silence = max(round(self._silence_s * self._rate_hz), 1)
        if not -1 <= by_ticks <= by_silence + _BUFFERED_S * self._rate_hz:
            return by_silence, "sensor restarted"
        if self._timing.timestamp == "none" and self._silence_s > _NOTICEABLE_SILENCE_S:
            return by_silence, "samples lost"
        return max(round(by_ticks), 1), "samples lost"
