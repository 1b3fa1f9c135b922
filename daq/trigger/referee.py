"""Decides which decays are releases, and not bumps, snaps or what is left of an earlier one."""

from dataclasses import dataclass

import numpy as np

from daq.trigger.alarms import Watch
from daq.trigger.decay import LEAD_IN, Decay, Ending
from daq.trigger.history import Floats, History
from daq.trigger.onset import release_row
from daq.trigger.release import Release
from daq.trigger.snap import window_start

PULL_S = 3.0
"""About how long pulling back takes: a weak decay this soon before a strong one was a bump."""
_BUMP = 3.0
"""A decay this much weaker than another has a tenth of its energy."""
_CLIPPED = "Some samples in the window are clipped. Use a wider range, or pull less."
_NO_DECAY = "The release was given, and no free decay was seen after it."


@dataclass(frozen=True)
class _Held:
    """A release that what comes next may yet show to be none."""

    release: Release
    decay: Decay
    expected: bool
    """It is about as strong as the release before it."""
    previous: Decay | None
    """The decay before it."""


class Referee:
    """Takes one segment's decays in order, and collects its releases."""

    def __init__(self, history: History, watch: Watch, rate_hz: float) -> None:
        self._history, self._watch = history, watch
        self._pull = PULL_S * rate_hz
        self._previous: Decay | None = None
        """The last decay, from the first release on."""
        self._strength: Floats | None = None
        """The first swing of the last release."""
        self._last_stop = 0
        self._held: _Held | None = None
        self._finished: list[Release] = []
        self.clips: list[int] = []
        """The rows at which a channel came off its converter's limits."""
        self.forced: int | None = None
        """The row of a release that the user gave, until it has its window."""

    @property
    def earliest(self) -> int:
        """The first row that a new decay may claim."""
        if self.forced is not None:
            return self.forced
        if self._held is not None:
            return self._held.decay.start
        return max(self._last_stop, self._previous.stop if self._previous else 0)

    @property
    def held_row(self) -> int | None:
        """The row of the release that is being held back, if any."""
        return self._held.release.row if self._held else None

    def collect(self) -> list[Release]:
        """The releases settled since the last call."""
        finished, self._finished = self._finished, []
        return finished

    def follow(self, decay: Decay) -> bool:
        """Takes note of a decay that is still going on, and says whether it is a release."""
        counts = self._counts(decay)
        if counts and self._held is not None:
            self._weigh(self._held, decay, self.row_of(decay))
        return counts

    def close(self, decay: Decay) -> None:
        """Takes a decay that has ended."""
        counts = self._counts(decay)
        if not counts:
            self._previous = self._previous and decay
            return
        row = self.row_of(decay)
        if self._held is not None:
            self._weigh(self._held, decay, row)
        previous, self._previous = self._previous, decay
        row = max(row, self._last_stop)
        if row >= decay.stop - decay.ringing.period:
            return
        start, clipped = window_start(self._history, decay, row, self.clips)
        release = Release(row, start, _window_stop(decay, start), (_CLIPPED,) if clipped else ())
        expected = self._strength is not None and _ratio(decay, self._strength) > 1 / _BUMP
        self._held = _Held(release, decay, expected, previous)
        if self.forced is not None:
            self.forced = None
            self.settle(at_once=True)

    def close_forced(self, stop: int) -> None:
        """Ends the window of a forced release in which no decay was found."""
        if self.forced is not None and self.forced < stop:
            self._emit(Release(self.forced, self.forced, stop, (_NO_DECAY,)))
        self.forced = None

    def settle(self, *, at_once: bool) -> None:
        """Lets the held release go if nothing can overturn it any more."""
        held = self._held
        if held is not None and (at_once or self._has_waited(held)):
            self._emit(held.release)
            self._held, self._strength = None, held.decay.first_swing

    def row_of(self, decay: Decay) -> int:
        """When a decay was released."""
        if self.forced is not None:
            return self.forced
        return release_row(self._history, decay, self._watch.marks_near(decay))

    def _counts(self, decay: Decay) -> bool:
        held, previous = self._held, self._previous
        # The only candidate of a short record gets the benefit of the doubt.
        sole = previous is None and decay.stop >= self._history.now
        period = decay.ringing.period
        familiar = previous is not None and abs(period / previous.ringing.period - 1) < 0.05
        if not (decay.tonal or sole or (familiar and decay.sudden and decay.jolted)):
            return False
        if self.forced is not None:
            return True
        if held is not None and decay.start < held.decay.stop - 2 * held.decay.ringing.period:
            return _is_slower_view(decay, held.decay)
        strength = held.decay.first_swing if held else self._strength
        struck = decay.jolted and bool(self._watch.marks_near(decay))
        if strength is not None and _ratio(decay, strength) < 1 / _BUMP**2:
            return decay.sudden and decay.jolted
        if previous is not None:
            # A release against the motion can leave less of it, but a hand does so gently.
            if _ratio(decay, previous.last_swing) < 1.2 and not struck:
                return False
            if previous.stop > decay.start - LEAD_IN * period:
                return decay.jolted or decay.sudden
        lasting = decay.jolted and decay.tonal and decay.stop - decay.start > 10 * period
        return decay.sudden or decay.plain or (sole and lasting)

    def _weigh(self, held: _Held, decay: Decay, row: int) -> None:
        """Drops the held decay if it was only the snap of this one, or a bump before it."""
        period = decay.ringing.period
        snap = _is_slower_view(decay, held.decay) and row < held.release.stop + period / 2
        # For the same energy, a faster mode shows a larger acceleration.
        stronger = _ratio(decay, held.decay.first_swing)
        stronger *= max(period / held.decay.ringing.period, 1)
        soon = row - held.release.row < self._pull
        if snap or stronger > (_BUMP if soon else _BUMP**2):
            self._held, self._previous = None, held.previous
        self.settle(at_once=True)

    def _has_waited(self, held: _Held) -> bool:
        """A brief decay waits for a pull to end and for calm; any waits on much larger motion."""
        history, decay, row = self._history, held.decay, held.release.row
        brief = decay.stop - row < self._pull
        if brief and history.now - row < self._pull and not held.expected:
            return False
        if history.now - decay.stop > 5 * self._pull:
            return True
        since = max(decay.stop, history.now - self._pull)
        over_now = _ratio(decay, history.swing(since, history.now))
        over_before = _ratio(decay, history.swing(row - self._pull, row))
        calm = over_now > min(50, over_before / _BUMP)
        return calm if brief else over_now > 1 / _BUMP

    def _emit(self, release: Release) -> None:
        self._finished.append(release)
        self._last_stop = release.stop


def _window_stop(decay: Decay, start: int) -> int:
    """Leaves out the last cycle and a half before sticking, when friction rivals the springs."""
    period = decay.ringing.period
    if decay.ending != Ending.STUCK:
        return decay.stop
    return min(round(max(decay.stop - 1.5 * period, start + 2.5 * period)), decay.stop)


def _is_slower_view(decay: Decay, earlier: Decay) -> bool:
    """Whether a decay is the earlier one again, now seen by a slower mode."""
    period = decay.ringing.period
    return period > 1.3 * earlier.ringing.period and decay.start < earlier.start + LEAD_IN * period


def _ratio(decay: Decay, swing: Floats) -> float:
    """How many times stronger than another swing a decay starts, on the channels that show it."""
    weights = decay.ringing.weights
    own = float(np.linalg.norm(weights * decay.first_swing))
    return own / max(float(np.linalg.norm(weights * swing)), 1e-12 * own, 1e-100)
