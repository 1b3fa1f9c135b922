"""Follows one segment, and chooses when and where to look.

Looks fall on rows that depend on the samples alone. That is why blocks of any size give the same
answer, and why a stored record gives the live one.
"""

from dataclasses import replace

import numpy as np

from daq.trigger.alarms import Watch
from daq.trigger.appraisal import MoveOn, Scope
from daq.trigger.decay import LEAD_IN, Decay, Ending
from daq.trigger.history import Floats, History
from daq.trigger.look import look
from daq.trigger.referee import PULL_S, Referee
from daq.trigger.release import Release

TICK_S = 0.125
"""Looks fall on multiples of this."""
PATIENCE_S = 60.0
"""The longest that a person is kept waiting for a result, unless that is under 20 cycles."""
FORCED_S = 10.0
"""The window of a forced trigger in which no decay is found."""
_LONGEST_WAIT_S = 8.0
_MOST_CLIPS = 1 << 16


class Tracker:
    """Finds the releases in rows that have no gap."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self._rate = rate_hz
        self.tick = max(round(TICK_S * rate_hz), 1)
        self._history = History(channels, coarsest_step=2 * rate_hz)
        self._watch = Watch(self._history, channels, rate_hz)
        self._referee = Referee(self._history, self._watch, rate_hz)
        self._origin = 0
        """Where the motion to look at begins."""
        self._judged = 0
        """Where the last decay ended."""
        self._passed = 0
        """The marks up to this row have been dealt with."""
        self._next_look = 32 * self.tick
        self._next_glance: int | None = None
        self._next_force: int | None = None
        self._following = False
        """Whether a release's decay was still going on at the last look."""
        self._known: Decay | None = None
        """The last sight of a struck decay that has not been closed."""
        self.pending: int | None = None
        """The row of a release whose decay is under way."""

    def force(self, row: int) -> None:
        """Takes a row that is still to come as a release, whatever the samples say."""
        if self._next_force is None and self._referee.forced is None:
            self._next_force = self.pending = row

    def advance(self, rows: Floats, clips: list[int], *, last: bool) -> list[Release]:
        """Takes more rows, shape (channels, rows), and gives the releases that they finish."""
        history = self._history
        history.append(rows)
        self._watch.scan()
        self._referee.clips += clips
        while (due := self._next_event()) <= history.rows:
            history.now = due
            self._take_events()
            if self._next_look <= due:
                self._look(last=False)
            elif self._next_glance is not None and self._next_glance <= due:
                self._next_glance = None
                self.pending = self._stirred() if self.pending is None else self.pending
        history.now = history.rows
        if last:
            self._take_events()
            self._look(last=True)
        return self._referee.collect()

    def _next_event(self) -> int:
        events = self._next_look, self._next_glance, self._next_force, self._watch.next_alarm
        row = max(min(row for row in events if row is not None), self._history.now)
        return -(-row // self.tick) * self.tick

    def _take_events(self) -> None:
        now = self._history.now
        if self._watch.catch_up():
            # A decay that is cut short should be reported at once. A new one needs some cycles.
            self._next_look = min(self._next_look, now + self.tick * (1 if self._following else 4))
            self._next_glance = self._next_glance or now + self.tick
        if self._next_force is not None and self._next_force <= now:
            self._referee.settle(at_once=True)
            self._referee.forced = self._judged = self._origin = self._passed = self._next_force
            self._known = None
            self._next_force, self._next_look = None, now + 4 * self.tick

    def _look(self, *, last: bool) -> None:
        now, referee = self._history.now, self._referee
        fruitless = 0
        while True:
            mark = next((row for row in self._watch.marks if row > self._passed), None)
            until = now if mark is None else mark
            found = look(self._history, Scope(referee.earliest, self._judged, self._origin, until))
            found = self._with_memory(found, final=last and mark is None)
            if isinstance(found, Decay):
                found = self._bounded(found, last)
                if found.ending != Ending.OPEN:
                    referee.close(found)
                    self._move_to(found.stop)
                    self._judged, self.pending, self._known = self._origin, None, None
                elif mark is not None and found.stop - mark > found.ringing.period:
                    self._passed = mark  # The motion went on through it unchanged.
                else:
                    self._origin = min(self._origin, found.start)
                    break
            elif isinstance(found, MoveOn):
                # Ever longer strides bound the work on noise that keeps looking like something.
                fruitless += 1
                stride = (until - self._origin) >> max(12 - fruitless, 1)
                self._move_to(max(found.row, self._origin + stride))
            elif mark is None:
                break
            elif self._drowns_out(mark):
                self._passed = mark
            else:
                self._move_to(mark)
        self._conclude(found, last)
        self._next_look = now + max(self._wait(found, mark), 1)
        self._forget()

    def _with_memory(self, found: Decay | MoveOn | None, *, final: bool) -> Decay | MoveOn | None:
        """A struck decay that was seen to fall by half is a fact, whatever followed it."""
        known = self._known
        if known is None:
            return found
        if isinstance(found, Decay) and 2 * found.start < known.start + known.stop:
            if found.jolted and found.ringing.period < known.ringing.period / 1.3:
                found = replace(found, start=known.start, jolt=known.jolt)  # The slow view holds.
            return replace(found, tonal=True, sudden=True)
        # A beat can hide it for a look or two.
        overdue = self._history.now - known.stop > 2 * _LONGEST_WAIT_S * self._rate
        if not (isinstance(found, Decay) or overdue or (final and found is None)):
            return found
        self._known = None
        weights = known.ringing.weights
        halved = weights @ known.first_swing > 2 * weights @ known.last_swing
        return replace(known, ending=Ending.DISTURBED) if halved else found

    def _drowns_out(self, mark: int) -> bool:
        """Whether a motion too slow to be judged yet began at the origin, and outweighs a mark."""
        history, age = self._history, mark - self._origin
        if not TICK_S < age / self._rate < PULL_S * LEAD_IN or self._origin < age / 8:
            return False
        before = history.swing(self._origin - age, self._origin)
        moving = history.swing(mark - age / 2, mark) > 10 * before
        reach = min(history.now - mark, age / 2)
        risen = history.swing(mark, mark + reach) > 2 * history.swing(mark - reach, mark)
        return bool((moving & ~risen).any())

    def _move_to(self, row: int) -> None:
        self._origin = max(row, self._origin + 1)
        self._passed = max(self._passed, self._origin)

    def _bounded(self, decay: Decay, last: bool) -> Decay:
        limit = self._limit(decay)
        if decay.stop >= limit or (last and decay.ending == Ending.OPEN):
            return replace(decay, stop=min(limit, decay.stop), ending=Ending.EXHAUSTED)
        return decay

    def _limit(self, decay: Decay) -> int:
        return decay.start + round(max(PATIENCE_S * self._rate, 20 * decay.ringing.period))

    def _conclude(self, decay: Decay | None, last: bool) -> None:
        """Settles what is held or forced, and says what is pending."""
        now, referee = self._history.now, self._referee
        newly = not self._following
        self._following = decay is not None and referee.follow(decay)
        if decay is not None and self._following and decay.sudden and decay.jolted and decay.tonal:
            self._known = decay
        if referee.forced is not None and not self._following:
            end = min(referee.forced + round(FORCED_S * self._rate), now)
            if last or end < now:
                referee.close_forced(end)
                self._move_to(end)
        referee.settle(at_once=last)
        if self._next_force is not None or referee.forced is not None:
            self.pending = referee.forced if self._next_force is None else self._next_force
        elif decay is not None and self._following:
            if (newly or self.pending is None) and not last:
                self.pending = referee.row_of(decay)
        else:
            self.pending = self._stirred() if referee.held_row is None else referee.held_row

    def _wait(self, decay: Decay | None, mark: int | None) -> int:
        """The rows until it is worth looking again."""
        now = self._history.now
        # Origins move on at false starts, so age counts from the last thing that happened.
        age = now - min(max([self._judged, *self._watch.marks[-1:]]), self._origin)
        wait = min(3 * age, round(_LONGEST_WAIT_S * self._rate))
        if self._referee.held_row is not None:
            wait = min(wait, 4 * self.tick)
        if decay is None:
            return wait if self.pending is None else min(wait, 16 * self.tick)
        if mark is not None or decay.stop < now:
            return min(wait, round(decay.ringing.period / 2))  # Something has just happened.
        return min(wait, max(decay.due - now, age // 4), self._limit(decay) + self.tick - now)

    def _stirred(self) -> int | None:
        """The row of a recent alarm since which some channel has been swinging to and fro.

        It takes a few cycles to be sure of a decay. This is for the screen in the meantime.
        """
        history, pull = self._history, PULL_S * self._rate
        now, oldest = history.now, max(history.now - 2 * pull, self._judged)
        # The latest first, since the pull may have raised alarms too.
        for mark in [row for row in self._watch.marks if row > oldest][::-1][:4]:
            risen = history.swing((mark + now) / 2, now) > 10 * history.swing(mark - pull, mark)
            values = history.read(mark, now, (now - mark) / 2048).values[risen]
            if values.size and (abs(values[:, -1] - values[:, 0]) < 0.8 * np.ptp(values, 1)).any():
                return mark
        return None

    def _forget(self) -> None:
        now, patience = self._history.now, round(PATIENCE_S * self._rate)
        if not self._following and now - self._origin > 4 * patience:
            self._move_to(now - 2 * patience)
        oldest = self._origin - patience
        self._watch.marks = [row for row in self._watch.marks if row > oldest]
        clips = [row for row in self._referee.clips if row > oldest]
        ahead = sum(row > now for row in clips)
        self._referee.clips = clips[-_MOST_CLIPS - ahead :]
