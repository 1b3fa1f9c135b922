"""Follows one segment: when to look, and which of the decays found are releases."""

from dataclasses import dataclass, replace

import numpy as np

from daq.trigger.alarms import Alarm, Watch
from daq.trigger.decay import LEAD_IN, Decay, Ending, MoveOn, Scope, look
from daq.trigger.history import Floats, History
from daq.trigger.onset import release_row
from daq.trigger.release import Release
from daq.trigger.ringing import FEWEST_CYCLES
from daq.trigger.snap import window_start

TICK_S = 0.125
"""Looks happen on multiples of this, whatever the size of the blocks."""
PATIENCE_S = 60.0
"""The longest that a person is kept waiting for a result, unless the structure is very slow."""
PULL_S = 3.0
"""About how long pulling back takes: a weak decay this soon before a strong one was a bump."""
FORCED_S = 10.0
"""The window of a forced trigger in which no decay is found."""
_BUMP = 3.0
"""A decay this much weaker than another has a tenth of its energy."""


@dataclass(frozen=True)
class _Found:
    release: Release
    decay: Decay
    expected: bool
    """It is about as strong as the release before it, so no bump."""


class Tracker:
    """Finds the releases in rows that have no gap."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self._rate = rate_hz
        self.tick = max(round(TICK_S * rate_hz), 1)
        self._history = History(channels, coarsest_step=2 * rate_hz)
        self._watch = Watch(self._history, channels)
        self._alarms: list[Alarm] = []
        """Those raised but not yet reached."""
        self._marks: list[int] = []
        """Rows where something new began, from a little before the origin on."""
        self._clips: list[int] = []
        self._origin = 0
        """No decay that is still to be reported begins much before this row."""
        self._judged = 0
        """Where the last decay ended."""
        self._passed = 0
        """The marks up to this row have been dealt with."""
        self._next_look = 8 * self.tick
        self._previous: Decay | None = None
        self._last_stop = 0
        self._strength: Floats | None = None
        """The first swing of the last release."""
        self._held: _Found | None = None
        self._forced: int | None = None
        self._finished: list[Release] = []
        self.pending: int | None = None
        """The row of a release whose decay is under way."""

    def force(self, row: int) -> None:
        """Takes a row as a release, whatever the samples say."""
        if self._forced is None:
            self._forced = self.pending = self._judged = self._origin = self._passed = row
            self._next_look = row + 2 * self.tick

    def advance(self, rows: Floats, clips: list[int], *, last: bool) -> list[Release]:
        """Takes more rows, shape (channels, rows), and gives the releases that they finish."""
        history = self._history
        history.append(rows)
        self._clips += clips
        self._alarms = sorted(self._alarms + self._watch.alarms())
        while True:
            due = min([self._next_look, *(alarm.stop for alarm in self._alarms[:1])])
            due = max(-(-due // self.tick) * self.tick, history.now // self.tick * self.tick)
            if due > history.rows:
                break
            history.now = due
            self._note_alarms()
            if self._next_look <= due:
                self._look(last=False)
        history.now = history.rows
        if last:
            self._note_alarms()
            self._look(last=True)
        finished, self._finished = self._finished, []
        return finished

    def _note_alarms(self) -> None:
        now = self._history.now
        while self._alarms and self._alarms[0].stop <= now:
            alarm = self._alarms.pop(0)
            # Coarser levels, and the next frames, report the same event again.
            frame = alarm.stop - alarm.start
            if not self._marks or self._marks[-1] < alarm.start - 2 * frame:
                self._marks.append(alarm.start)
                self._next_look = min(self._next_look, now + self.tick)

    def _look(self, *, last: bool) -> None:
        now = self._history.now
        while True:
            mark = next((row for row in self._marks if row > self._passed), None)
            scope = Scope(
                self._earliest(), self._judged, self._origin, now if mark is None else mark
            )
            found = look(self._history, scope)
            if isinstance(found, Decay):
                found = self._bounded(found, last)
                if found.ending != Ending.OPEN:
                    self._close(found)
                    self._move_to(found.stop)
                    self._judged = self._origin
                elif mark is not None and found.stop - mark > found.ringing.period:
                    self._passed = mark  # The motion went on through it unchanged.
                else:
                    self._origin = min(self._origin, found.start)
                    break
            elif isinstance(found, MoveOn):
                self._move_to(found.row)
            elif mark is not None:
                self._move_to(mark)
            else:
                break
        self._wait(found, mark, last)

    def _earliest(self) -> int:
        if self._forced is not None:
            return self._forced
        if self._held is not None:
            return self._held.decay.start  # It may yet turn out to be the start of a longer one.
        return max(self._last_stop, self._previous.stop if self._previous else 0)

    def _move_to(self, row: int) -> None:
        self._origin = max(row, self._origin + 1)
        self._passed = max(self._passed, self._origin)

    def _bounded(self, decay: Decay, last: bool) -> Decay:
        limit = self._limit(decay)
        if decay.stop >= limit:
            return replace(decay, stop=limit, ending=Ending.EXHAUSTED)
        if last and decay.ending == Ending.OPEN:
            return replace(decay, ending=Ending.EXHAUSTED)
        return decay

    def _limit(self, decay: Decay) -> int:
        return decay.start + round(max(PATIENCE_S * self._rate, 20 * decay.ringing.period))

    def _wait(self, decay: Decay | None, mark: int | None, last: bool) -> None:
        """Settles what is held or forced, and sets the time of the next look."""
        now = self._history.now
        age = now - self._origin
        counts = decay is not None and self._counts(decay)
        if decay is None:
            wait = min(age, 32 * self.tick)
            if age > 4 * PATIENCE_S * self._rate:
                self._move_to(now - age // 2)
        elif mark is not None:
            wait = int(decay.ringing.period / 4)
        else:
            wait = min(
                3 * age, max(decay.due - now, age // 4), self._limit(decay) + self.tick - now
            )
        if self._forced is not None and decay is None:
            end = self._forced + round(FORCED_S * self._rate)
            if last or now >= end:
                self._emit_forced(self._forced, min(end, now))
            wait = min(wait, max(end - now, 0))
        if decay is not None and counts:
            self._settle_held(decay, None)
        if self._held is not None:
            if last or self._held_long_enough(self._held):
                self._emit_held(self._held)
            wait = min(wait, 4 * self.tick)
        self._next_look = now + max(wait, 1)
        self.pending = self._pending(decay if counts else None)
        oldest = self._origin - round(PATIENCE_S * self._rate)
        self._marks = [row for row in self._marks if row > oldest]
        self._clips = [row for row in self._clips if row > oldest]

    def _pending(self, decay: Decay | None) -> int | None:
        if self._forced is not None:
            return self._forced
        if decay is not None:
            return self.pending or min(self._origin, decay.start)
        if self._held is not None:
            return self._held.release.row
        # It takes a few cycles to be sure. Until then, a lasting rise after an alarm will do.
        now, pull = self._history.now, PULL_S * self._rate
        mark = next((row for row in self._marks if row > max(now - 2 * pull, self._judged)), None)
        if mark is None:
            return None
        risen = self._swing((mark + now) / 2, now) > 10 * self._swing(mark - pull, mark)
        return mark if risen.any() else None

    def _counts(self, decay: Decay) -> bool:
        """Whether a decay is a release of its own, and not what is left of the one before."""
        if self._forced is not None:
            return True
        if self._held and decay.start < self._held.decay.stop - 2 * self._held.decay.ringing.period:
            return self._supersedes(decay, self._held.decay)
        if not (decay.tonal or (self._previous is None and decay.stop >= self._history.now)):
            return False
        period = decay.ringing.period
        marked = any(-FEWEST_CYCLES * period < row - decay.start < period for row in self._marks)
        if self._previous is not None:
            if _ratio(decay, self._previous.last_swing) < 1.2 and not (marked and decay.jolted):
                return False
            if self._previous.stop > decay.start - LEAD_IN * period:
                return decay.jolted or decay.sudden
        return decay.sudden or decay.plain

    @staticmethod
    def _supersedes(decay: Decay, held: Decay) -> bool:
        """Whether a decay is the held one again, now seen by its slower mode."""
        period = decay.ringing.period
        return period > 1.3 * held.ringing.period and decay.start < held.start + LEAD_IN * period

    def _close(self, decay: Decay) -> None:
        counts = self._counts(decay)
        if counts or self._previous is not None:
            self._previous = decay
        if not counts:
            return
        expected = self._strength is not None and _ratio(decay, self._strength) > 1 / _BUMP
        found = _Found(self._release(decay), decay, expected)
        self._settle_held(decay, found.release.row)
        self._held, self.pending = found, None
        if self._forced is not None:
            self._emit_held(found)
            self._forced = None

    def _release(self, decay: Decay) -> Release:
        row = self._forced
        if row is None:
            row = max(release_row(self._history, decay, self._marks), self._last_stop)
        start, clipped = window_start(self._history, decay, row, self._clips)
        warnings = ("Some samples in the window are clipped; use a wider range.",)
        return Release(row, start, decay.stop, warnings if clipped else ())

    def _settle_held(self, decay: Decay, row: int | None) -> None:
        """Drops the held decay if it was only the snap of this one, or a bump before it."""
        if self._held is None:
            return
        held = self._held.release
        if row is None:
            row = release_row(self._history, decay, self._marks)
        stronger = _ratio(decay, self._held.decay.first_swing)
        # For the same energy, a faster mode shows a larger acceleration.
        stronger *= max(decay.ringing.period / self._held.decay.ringing.period, 1)
        soon = row - held.row < PULL_S * self._rate
        snap = (
            self._supersedes(decay, self._held.decay) and row < held.stop + decay.ringing.period / 2
        )
        if not (snap or stronger > (_BUMP if soon else _BUMP**2)):
            self._emit_held(self._held)
        self._held = self.pending = None

    def _held_long_enough(self, held: _Found) -> bool:
        """A brief decay waits for a pull to end and for calm; any waits on much larger motion."""
        now, decay, row = self._history.now, held.decay, held.release.row
        pull = PULL_S * self._rate
        brief = decay.stop - row < pull
        if brief and now - row < pull and not held.expected:
            return False
        if now - decay.stop > 5 * pull:
            return True
        after = self._swing(max(decay.stop, now - pull), now)
        if brief and _ratio(decay, after) < min(
            50, _ratio(decay, self._swing(row - pull, row)) / 3
        ):
            return False
        return _ratio(decay, after) > 1 / 5

    def _swing(self, start: float, stop: float) -> Floats:
        """Each channel's RMS over some rows."""
        values = self._history.read(start, stop, (stop - start) / 2048).values
        return values.std(axis=1) if values.size else np.zeros(len(values))

    def _emit_forced(self, row: int, stop: int) -> None:
        self._forced = None
        if stop > row:
            warning = "The trigger was forced, and no free decay was seen after it."
            self._emit(Release(row, row, stop, (warning,)))
            self._move_to(stop)

    def _emit_held(self, held: _Found) -> None:
        self._emit(held.release)
        self._held, self._strength = None, held.decay.first_swing

    def _emit(self, release: Release) -> None:
        self._finished.append(release)
        self._last_stop = release.stop


def _ratio(decay: Decay, swing: Floats) -> float:
    """How many times stronger than another swing a decay starts, on the channels that show it."""
    weights = decay.ringing.weights
    own = float(np.linalg.norm(weights * decay.first_swing))
    return own / max(float(np.linalg.norm(weights * swing)), 1e-12 * own)
