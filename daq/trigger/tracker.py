"""Follows one run of samples: chooses when and where to look, and when a release is over.

Looks fall on rows that depend on the samples alone, so blocks of any size give the same answer.
The times in seconds here say only how soon a person is told. What is found does not depend on them.
"""

import math
from dataclasses import replace

import numpy as np

from daq.trigger.alarms import Alarms
from daq.trigger.decay import Beginning, Decay, Ending
from daq.trigger.history import PLENTY, Floats, History
from daq.trigger.onset import LEAD_IN
from daq.trigger.release import LIKELIEST, OVERLAP, QUARTER, Release
from daq.trigger.ridge import SPENT
from daq.trigger.survey import survey
from daq.trigger.window import window_of

_TICK_S = 0.125
"""Live looks fall on multiples of this."""
_SOON, _LONGEST_WAIT_S = 4, 8.0
"""The ticks from an alarm to a look, and the longest time between looks: some starts raise none."""
_PULL_S = 3.0
"""About how long pulling back takes. A decay is held so long, in case it was a bump on the way."""
_DOUBT_S = 5 * _PULL_S
"""How long motion that goes on after a decay's end is given to prove itself part of that decay."""
_RECENT_S = 4 * _PULL_S
"""For so long after an alarm, the finer levels of the history are searched too."""
_LEAST_FALL = 1.01
"""Taken for a decay that has not yet been seen to fall, in foretelling its end."""
_ALIKE = 3.0
"""Swings within this factor are alike: those of two releases, or of the rest before and after."""
_PATIENCE_S = 60.0
"""The longest that a person waits for a first result. It is refined each time the decay doubles."""
_FORCED_S, _FORCED_ROWS = 10.0, 100
"""The window of a forced trigger that no decay follows: the longer of these."""
_NO_DECAY = "The release was given, and no free decay was seen after it."
_CHEAP = 1 << 15
"""Values a second. Finer levels of the history are searched only after an alarm."""
_OVERDUE = 1 / 8
"""Of the time since a decay was due to be spent: the wait for the next look."""
_FOLLOWED = 32
"""Samples a cycle, at which a decay that is under way is followed."""
_STIRRED = 10.0
"""Times the swing before an alarm: so much motion is shown as a release before it is confirmed."""
_CALM = 3 * SPENT
"""Of a decay's first swing. While more is left, a slower mode may still be ringing."""
_PULSE_S = 0.75
"""A briefer decay may be one pulse of a cable, of which the others are still to come."""
_WATCHED = 1 / 4
"""Of a window: for so long its end is watched, unless it fell from a sudden start to rest."""
_RETURNED = 0.8
"""Of its range. A signal that is further from where it began has only moved over."""
_REMEMBERED = 16
"""Times the history's depth: for so long alarms, gaps and clips are kept."""


class Tracker:
    """Finds the releases in rows that follow one another. Unless `live`, it looks only seldom."""

    def __init__(self, rate_hz: float, history: History, *, live: bool) -> None:
        self._rate, self._history, self._live = rate_hz, history, live
        self.tick = max(round(_TICK_S * rate_hz), 1) if live else history.depth // 2
        self._alarms = Alarms(history, rate_hz)
        self._next_look = round(_LONGEST_WAIT_S / 2 * rate_hz) if live else history.depth
        self._next_glance: int | None = None
        self._next_force: int | None = None
        self._forced: int | None = None
        self._origin = 0
        """The first row that a release may still claim."""
        self._searched: dict[int, int] = {}
        """The row up to which each level has been searched, by its step."""
        self.last: Decay | None = None
        self._open: Decay | None = None
        """The last release that is over, and the latest sight of one that is not."""
        self._unsettled: int | None = None
        """The first row of a decay that has not been given."""
        self._early: Release | None = None
        """What has been given of that one so far."""
        self._finished: list[Release] = []
        self.judged: list[tuple[Decay, Release]] = []
        """Every candidate, unless live."""
        self.first_period = 0.0
        """That of the first release, in rows."""
        self.pending: int | None = None
        """The row of a release whose decay is under way."""

    def force(self, row: int) -> None:
        """Takes a row that is still to come as a release, whatever the samples say."""
        if self._next_force is None and self._forced is None:
            self._next_force = self.pending = row

    def advance(self, rows: Floats, *, last: bool) -> list[Release]:
        """Takes more rows, shape (channels, rows), and gives the releases that they finish."""
        history = self._history
        history.append(rows)
        self._alarms.scan()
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
        finished, self._finished = self._finished, []
        return finished

    def _next_event(self) -> int:
        alarm = self._alarms.next if self._live else None
        row = min(row for row in (self._next_look, self._next_glance, alarm) if row is not None)
        row = -(-max(row, self._history.now) // self.tick) * self.tick
        return (
            row if self._next_force is None else min(row, max(self._next_force, self._history.now))
        )

    def _take_events(self) -> None:
        now = self._history.now
        if self._alarms.catch_up() and self._live:
            # A decay that is cut short should be reported soon. A new one needs some cycles.
            self._next_look = min(self._next_look, now + _SOON * self.tick)
            self._next_glance = self._next_glance or now + self.tick
        if self._next_force is not None and self._next_force <= now:
            if self._open is not None:
                self._look(last=True)
            self._forced = self._origin = self.pending = self._next_force
            self._next_force = self.last = None
            self._next_look = now + self.tick * (_SOON if self._live else 1)

    def _look(self, *, last: bool) -> None:
        now, before, self._open = self._history.now, self._open, None
        decays = self._decays(before, last)
        # A decay may outlast the memory that shows it. One that was seen to halve is a fact.
        sure = before and before.beginning == Beginning.SUDDEN and before.fall > 2
        if before and sure and not any(d.row < before.stop and before.row < d.stop for d in decays):
            decays = sorted([replace(before, ending=Ending.DISTURBED), *decays], key=_row)
        self._open = decays[-1] if decays and not (last or self._is_over(decays[-1])) else None
        self._unsettled = None
        for decay in decays:
            self._close_early_before(decay)
            if self._forced is not None and decay.row > self._forced_stop + LEAD_IN * decay.period:
                self._give_forced(decay.row)
            if self._open and (decay is self._open or self._may_change(decay, self._open)):
                self._unsettled = decay.row
                if decay is self._open:
                    self._give_early(decay)
                break
            self._give(decay)
        if self._forced is not None and self._open is None and (last or now > self._forced_stop):
            self._give_forced(now)
        self._early = self._early if self._open else None
        self._announce(before)
        self._next_look = now + max(self._wait(), 1)
        self._forget()

    def _decays(self, following: Decay | None, last: bool) -> list[Decay]:
        """The releases after the last one, from the coarsest view to the finest."""
        history = self._history
        known = [] if self.last is None else [self.last]
        for first, step in self._views(following, last):
            stretch = history.read(first, history.now, step)
            self._searched[stretch.step] = history.now
            # What is under way where a view begins belongs to what came before.
            opening = first == (self._forced or 0) and self.last is None
            found = survey(history, stretch, known, opening=opening)
            known = [one for one in found if not one.flaw or one is self.last]
            if not self._live:
                self._note([one for one in found if one.flaw and one is not self.last])
        return [one for one in known if one is not self.last and one.stop > self._origin]

    def _note(self, flawed: list[Decay]) -> None:
        """Only the likeliest may be fitted all the same, so only they are worth trimming."""
        for rank, one in enumerate(sorted(flawed, key=lambda one: -one.energy)):
            whole = Release(one.row, one.free, one.stop)
            trimmed = window_of(self._history, one, one.row) if rank < LIKELIEST else whole
            self.judged.append((one, trimmed))

    def _views(self, following: Decay | None, last: bool) -> list[tuple[int, int]]:
        """The first row and the step of each stretch to search, the coarsest first."""
        history, now = self._history, self._history.now
        whole = history.step_for(self._origin)
        if following is not None and self._live:
            row = following.row if self._unsettled is None else self._unsettled
            first = max(row - max(now - row, round(_PULL_S * self._rate)), self._origin)
            if history.step_for(first) > max(following.period / _FOLLOWED, 1):
                first = max(row - int(QUARTER * (now - row)), self._origin)
            return [(first, max(history.step_for(first), int(following.period / _FOLLOWED)))]
        recent = _RECENT_S * self._rate if self._live else history.depth * (1 - _WATCHED)
        events = [row for row in self._alarms.events if row > max(now - recent, self._origin)]
        watched = {history.step_for(row) for row in events[:1] + events[-1:]}
        watched |= {history.step_for(following.row)} if following else set()
        views = [(self._origin, whole)]
        for step in history.steps_below(whole):
            unseen = now - self._searched.get(step, 0)
            cheap = self._rate / step * history.channels <= _CHEAP
            if step in watched or (cheap and (last or unseen >= history.depth * step // 2)):
                views.append((now - (history.depth - 1) * step, step))
        return views

    def _may_change(self, decay: Decay, latest: Decay) -> bool:
        """Whether a decay may yet prove a bump before the latest one, or a pulse that returns."""
        age = self._history.now - decay.row
        hurried = (
            self._live
            and decay.stop - decay.row < _PULSE_S * self._rate
            and age < _DOUBT_S * self._rate
        )
        return hurried or 2 * decay.energy < latest.energy

    def _is_over(self, decay: Decay) -> bool:
        """Whether what comes next can no longer lengthen a decay, or show it to be a bump."""
        history, now = self._history, self._history.now
        rows, after = decay.stop - decay.row, now - decay.stop
        if decay.ending == Ending.OPEN or not self._live:
            return decay.ending != Ending.OPEN and after > min(rows, _WATCHED * history.depth)
        if after > _DOUBT_S * self._rate + rows:
            return True
        since = now - max(min(max(after, OVERLAP * rows), _PULL_S * self._rate), decay.period)
        left = float(decay.weights @ history.swing(since, now))
        usual = float(decay.weights @ history.swing(decay.row - (now - since), decay.row))
        calm = max(_CALM * self._swing(decay, decay.free), _ALIKE * usual)
        return (
            self._has_ended(decay)
            and left < calm
            and (
                decay.ending == Ending.FADED
                or left < self._swing(decay, decay.stop - round(2 * decay.period)) / _ALIKE
            )
        )

    def _has_ended(self, decay: Decay) -> bool:
        """Whether a decay's end has been seen for long enough to be worth a result."""
        now, last = self._history.now, self.last
        first = self._swing(decay, decay.free)
        expected = last is not None and self._swing(decay, last.free) < _ALIKE * first
        sure = decay.beginning == Beginning.SUDDEN and decay.fall > 1 / _CALM
        return (
            decay.ending != Ending.OPEN
            and (expected or now - decay.row >= _PULL_S * self._rate)
            and (sure or now - decay.stop >= _WATCHED * (decay.stop - decay.row))
        )

    def _swing(self, decay: Decay, row: int) -> float:
        return float(decay.weights @ self._history.swing(row, row + 2 * decay.period))

    def _window(self, decay: Decay) -> Release:
        window = window_of(self._history, decay, self._origin)
        self.first_period = self.first_period or decay.period
        if self._early is not None:
            return replace(window, row=self._early.row, start=max(window.start, self._early.row))
        if self._forced is not None:
            return replace(window, row=self._forced, start=max(window.start, self._forced))
        return window

    def _give(self, decay: Decay) -> None:
        window = self._window(decay)
        self._finished.append(window)
        if not self._live:
            self.judged.append((decay, window))
        self.last, self._forced, self._early = decay, None, None
        self._origin = max(self._origin, decay.stop - int(OVERLAP * (decay.stop - decay.row)))

    def _give_early(self, decay: Decay) -> None:
        # One that seems disturbed may be beating, or may have met a glitch.
        doubtful = (
            self._early is None and decay.ending == Ending.DISTURBED and self._has_ended(decay)
        )
        if self._live and (doubtful or decay.stop >= self._early_due(decay)):
            self._early = replace(self._window(decay), ringing=True)
            self._finished.append(self._early)

    def _close_early_before(self, decay: Decay) -> None:
        """What was given early may prove a bump. The release after it must not take its place."""
        early = self._early
        if not (early and decay.jolted and decay.row > early.stop - LEAD_IN * decay.period):
            return
        # A pulse that returns, or a beat, is no larger than the first.
        if self._swing(decay, decay.free) > _ALIKE * self._swing(decay, early.start):
            self._finished.append(replace(early, ringing=False))
            self._early, self._forced, self._origin = None, None, max(self._origin, early.start)

    def _early_due(self, decay: Decay) -> float:
        early = self._early
        return 2 * early.stop - early.row if early else decay.row + _PATIENCE_S * self._rate

    @property
    def _forced_stop(self) -> int:
        return (self._forced or 0) + max(round(_FORCED_S * self._rate), _FORCED_ROWS)

    def _give_forced(self, latest: int) -> None:
        assert self._forced is not None
        if self._forced < (stop := min(self._forced_stop, latest)):
            self._finished.append(Release(self._forced, self._forced, stop, (_NO_DECAY,)))
        self._forced, self._origin = None, stop

    def _announce(self, before: Decay | None) -> None:
        if self._next_force is not None or self._forced is not None:
            self.pending = self._forced if self._next_force is None else self._next_force
        elif self._open is None:
            self.pending = self._stirred() if self._live else None
        elif (
            self.pending is None or before is None or self._open.row >= before.stop - before.period
        ):
            self.pending = self._open.row

    def _wait(self) -> int:
        """The rows until it is worth looking again."""
        now, decay = self._history.now, self._open
        if not self._live:
            return self.tick
        wait = min(
            now - max([self._origin, *self._alarms.events[-1:]]), _LONGEST_WAIT_S * self._rate
        )
        if self._forced is not None and decay is None:
            wait = min(wait, self._forced_stop + 1 - now)
        if decay is None:
            return round(max(wait, _SOON * self.tick) if self._forced is None else wait)
        if decay.ending != Ending.OPEN:
            wait, held = (
                max((now - decay.stop) // 2, 2 * self.tick),
                decay.row + _PULL_S * self._rate,
            )
            return math.ceil(min(wait, held - now) if held > now else wait)
        # When it will be spent is known ever better on the way there.
        life = (1 - QUARTER) * (decay.stop - decay.free) / math.log(max(decay.fall, _LEAST_FALL))
        left = decay.free - life * math.log(SPENT) - now
        soon = max(left, -_OVERDUE * left)
        return round(min(max(wait, _SOON * self.tick), soon, self._early_due(decay) - now))

    def _stirred(self) -> int | None:
        """The row of a recent alarm since which some channel has been swinging to and fro.

        It takes a few cycles to be sure of a decay. This is for the screen in the meantime.
        """
        history, pull = self._history, _PULL_S * self._rate
        now = history.now
        oldest = max(now - 2 * pull, self.last.stop if self.last else self._origin)
        # The latest first, since the pull may have raised alarms too.
        for row in [row for row in self._alarms.events if row > oldest][::-1][:LEAD_IN]:
            risen = history.swing((row + now) / 2, now) > _STIRRED * history.swing(row - pull, row)
            values = history.read(row, now, (now - row) / PLENTY).values[risen]
            if (
                values.size
                and (abs(values[:, -1] - values[:, 0]) < _RETURNED * np.ptp(values, 1)).any()
            ):
                return row
        return None

    def _forget(self) -> None:
        history = self._history
        oldest = max(self._origin, history.now - history.depth * _REMEMBERED)
        self._alarms.events = [
            row for row in self._alarms.events[:-1] if row > oldest
        ] + self._alarms.events[-1:]
        history.forget(min(oldest, self._open.row) if self._open else oldest)


def _row(decay: Decay) -> int:
    return decay.row
