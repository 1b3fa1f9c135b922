"""Finds the forces around a decay, from all of its modes at once.

One linear predictor is fitted to the free motion, and run both ways. What neither direction can
predict is the force. In a free decay it never leaps, and it falls fastest at the start.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from daq.trigger.decay import Decay
from daq.trigger.history import COARSE_SAMPLES, SAMPLES_A_CYCLE, Floats, History
from daq.trigger.onset import LEAD_IN
from daq.trigger.prediction import (
    CHANGE,
    LONG_ORDER,
    NEGLIGIBLE,
    RUNS_A_TAP,
    SURPRISE,
    error_filters,
    running_mean,
)
from daq.trigger.ridge import SPENT

_FEWEST_CYCLES = 3 * LEAD_IN
"""A force shows against the cycles before it and those after it."""
_MOST_BURSTS = 64
"""That are tried for whether they change the motion, which bounds the work."""
_ENDED = 8.0
"""A force has ended where its power falls by this. That of noise varies by 3 between cycles."""
_GROWN = 1.5
"""In power: more than noise and beats make of a motion that is dying."""
_UNUSUAL = 4.0
"""Times the error of the same prediction just before: a drifting mode always leaves some."""


@dataclass(frozen=True)
class Force:
    """It acts in rows `first` up to `stop`, which are known to within a cycle."""

    first: int
    stop: int
    blow: bool
    """It is brief and does not quieten the motion: a strike or a release, and no touch."""


class Forces:
    """The power of the motion and of the force in each cycle of a decay, and of the rows before."""

    def __init__(self, history: History, decay: Decay, first: float) -> None:
        self._stretch = stretch = history.read(first, decay.stop, decay.period / SAMPLES_A_CYCLE)
        self._cycle = cycle = max(round(decay.period / stretch.step), COARSE_SAMPLES)
        slopes = np.diff(stretch.weighted(decay.weights))
        free = slopes[:, stretch.index(decay.free) :]
        self._order = order = min(LONG_ORDER, free.shape[1] // RUNS_A_TAP)
        self._known = history.known(stretch, stretch.step)
        self._force = self._motion = np.empty(0)
        if order < cycle // 2 or not free.any():
            return
        self._forwards, backwards = error_filters(free, order)
        ahead, behind = (
            np.array([np.correlate(channel, taps, "full") ** 2 for channel in slopes])
            for taps in (self._forwards, backwards)
        )
        motion, since = self._by_cycle(slopes**2), self._at(decay.free)
        least = NEGLIGIBLE**2 * motion.max(axis=1, keepdims=True) + np.finfo(np.float32).tiny
        ahead = self._by_cycle(ahead[:, :-order]) + least
        force = np.minimum(ahead, self._by_cycle(behind[:, order:]) + least)
        # Each channel in units of its own usual error, so that a noisy one hides nothing.
        scales = 1 / np.median(force[:, since:], axis=1)
        self._motion, self._ahead, self._force = scales @ motion, scales @ ahead, scales @ force
        # A gap is no force, so the cycles that it reaches take their neighbours' values.
        reached = running_mean(np.pad(~self._known[1:], order).astype(float), 2 * order + 1)
        if not (clear := self._by_cycle(reached[None])[0] == 0).all():
            cycles = np.arange(len(clear))
            self._ahead, self._force = (
                np.interp(cycles, cycles[clear], power[clear]) if clear.any() else np.empty(0)
                for power in (self._ahead, self._force)
            )
        self._slopes = slopes * np.sqrt(scales)[:, None]
        self._top = self._motion[since:].max()

    def found(self) -> list[Force]:
        """The forces that changed the motion, in order of time."""
        if len(self._force) < _FEWEST_CYCLES:
            return []
        bursts = self._bursts()
        found = [Force(self._row(a), self._row(b), self._is_blow(a, b)) for a, b in bursts]
        found += [Force(self._row(a), self._row(b), blow=False) for a, b in self._shaking(bursts)]
        return sorted(found, key=lambda force: force.first)

    def has_grown(self, first: int, row: int) -> bool:
        """Whether the whole motion after a row is larger than it has been since an earlier one."""
        start, end = self._at(first), self._at(row)
        before, after = self._motion[start : end - 1], self._motion[end:][: end - start]
        return bool(len(before)) and after.max(initial=0) > _GROWN * before.max()

    def parts(self, first: int, stop: int) -> bool:
        """Whether the motion after some rows differs from that before, or it cannot be told."""
        start, end = self._at(first), self._at(stop) + 1
        if not (start > 0 and end - start <= LEAD_IN and end + LEAD_IN < len(self._force)):
            return True
        if (start - 1) * self._cycle < self._order:  # Too little lies before them to be carried on.
            return bool(self._force[start:end].max() > _ENDED * self._force[end:][:LEAD_IN].max())
        return self._changes(start, end)

    def energy(self, first: float, stop: float) -> float:
        """That of the whole motion in some rows."""
        return float(self._motion[self._at(first) : self._at(stop)].sum())

    def _by_cycle(self, values: Floats) -> Floats:
        cycles = values[:, : values.shape[1] // self._cycle * self._cycle]
        return np.asarray(cycles.reshape(len(values), -1, self._cycle).mean(axis=2))

    def _at(self, row: float) -> int:
        return self._stretch.index(row) // self._cycle

    def _row(self, cycle: int) -> int:
        return self._stretch.row(cycle * self._cycle)

    def _is_blow(self, first: int, stop: int) -> bool:
        before, after = self._motion[max(first - LEAD_IN, 0) : first], self._motion[stop:][:LEAD_IN]
        brief = len(before) and len(after) and stop - first <= LEAD_IN
        return bool(brief and 2 * after.max() > before.mean())

    def _bursts(self) -> list[tuple[int, int]]:
        """The cycles in which the force leaps, and after which the motion is not as it was."""
        force, reach = self._force, max(self._order // self._cycle, LEAD_IN)
        # A blow may straddle two cycles, so the one just before is not counted.
        recent = sliding_window_view(np.pad(self._ahead, (reach + 1, 0), mode="edge"), reach)
        risen = force > SURPRISE * recent.max(axis=1)[: len(force)]
        starts = np.flatnonzero(risen[1:] & ~risen[:-1]) + 1
        found, clear_from = [], 0
        for first in np.sort(starts[np.argsort(-force[starts])[:_MOST_BURSTS]]).tolist():
            if first < clear_from:
                continue
            quiet = force[first:] < np.maximum.accumulate(force[first:]) / SURPRISE
            clear_from = first + int(np.append(quiet, True).argmax())
            burst = force[first:clear_from]
            stop = first + int(np.flatnonzero(burst > burst.max() / _ENDED)[-1]) + 1
            if self._changes(first, stop):
                found.append((first, stop))
        return found

    def _changes(self, first: int, stop: int) -> bool:
        """Whether the motion after some cycles differs from that before, carried across them."""
        cycle, order = self._cycle, self._order
        start, across = (first - 1) * cycle, (min(stop - first, LEAD_IN) + 2) * cycle
        span = across + max(2 * cycle, order // 2)
        if not self._known[max(start - order, 0) : start + span].all():
            return False
        usual = self._missed(start - span, across, span) if start - span >= order else 0.0
        before = self._motion[max(first - LEAD_IN, 0) : first].max()
        least = max(
            CHANGE**2 * before, SPENT**2 * self._top, self._force[first - 1], _UNUSUAL * usual
        )
        return bool(self._missed(start, across, span) > least)

    def _missed(self, start: int, across: int, span: int) -> float:
        """The mean squared error of the motion, carried `across` up to `span` samples on."""
        order, actual = self._order, self._slopes[:, start : start + span]
        carried = np.zeros((len(actual), order + actual.shape[1]))
        carried[:, max(order - start, 0) : order] = self._slopes[:, max(start - order, 0) : start]
        for at in range(actual.shape[1]):
            carried[:, at + order] = -carried[:, at : at + order] @ self._forwards[:-1]
        errors = (carried[:, order:] - actual)[:, across:]
        return float((errors**2).sum(axis=0).mean()) if errors.size else 0.0

    def _shaking(self, bursts: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """The last cycles in which the force held its level, before it dropped and left motion."""
        force, span = np.log(self._force), LEAD_IN
        middle = np.median(sliding_window_view(force, span), axis=1)
        at = np.arange(2 * span, len(force) - span - 1)
        later = np.maximum(middle[at + 1], middle[np.minimum(at + 1 + span, len(middle) - 1)])
        level = np.minimum(middle[at - span], middle[at - 2 * span])
        drop, fell = level - later, middle[at - 2 * span] - level
        left = sliding_window_view(self._motion, span).max(axis=1)[at + 1]
        ends = (drop > math.log(_ENDED)) & (fell < drop / 2) & (left > CHANGE**2 * self._top)
        if not ends.any():
            return []
        last = int(np.flatnonzero(ends)[-1])
        halfway, end = level[last] - drop[last] / 2, int(at[last])
        calm = np.flatnonzero(middle[: end - 2 * span] < halfway)
        first = int(calm[-1]) + span // 2 if len(calm) else 0
        stop = int(np.flatnonzero(force[: end + 1] > halfway)[-1]) + 1
        first = max([first, *(ended for began, ended in bursts if began < stop)])
        if stop - first < span:
            return []
        # Modes that have died before the predictor could learn them look like a force too.
        early, _, late = map(np.median, np.array_split(self._motion[first:stop], 3))
        return [(first, stop)] if 2 * late > early else []
