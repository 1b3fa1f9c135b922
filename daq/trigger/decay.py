"""One look at the history: is there a free decay from here on, and has it ended?"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from daq.trigger import envelope
from daq.trigger.history import Floats, History, Stretch
from daq.trigger.motion import Piece, undisturbed
from daq.trigger.prediction import quantile, running_energy
from daq.trigger.ringing import FEWEST_CYCLES, Ringing, find_ringing

LEAD_IN = 5
"""Cycles before a decay that are searched for its release."""
MOST_CYCLES = 1000
"""These exhaust any mode with more than 0.06 % damping."""
_SAMPLES_A_CYCLE = 12
"""Enough to show modes up to six times faster. Averaging the rest away lowers the noise."""
_SPECTRUM_SAMPLES = 8192


class Ending(Enum):
    """Why a decay's window ends where it does."""

    OPEN = auto()
    EXHAUSTED = auto()
    DISTURBED = auto()


@dataclass(frozen=True)
class Decay:
    """Free motion that loses energy, in rows `start` up to `stop`."""

    start: int
    stop: int
    ending: Ending
    ringing: Ringing
    first_swing: Floats
    """Each channel's RMS over the first cycles."""
    last_swing: Floats
    sudden: bool
    """It is much stronger than what came just before."""
    unprompted: bool
    """It is so plainly a decay that it counts even with no release to be seen."""
    due: int
    """The row at which it should be exhausted, going by its rate so far."""


@dataclass(frozen=True)
class MoveOn:
    """No decay begins before this row."""

    row: int


def look(history: History, origin: int, until: int) -> Decay | MoveOn | None:
    """Follows the motion of rows `origin` up to `until` as far as it goes, back and forth.

    None means that nothing rings there, or not yet.
    """
    ringing = find_ringing(history.read(origin, until, -((origin - until) // _SPECTRUM_SAMPLES)))
    if ringing is None:
        return None
    period = ringing.period
    horizon = origin + (MOST_CYCLES + LEAD_IN) * period
    stretch = history.read(origin - LEAD_IN * period, horizon, period / _SAMPLES_A_CYCLE)
    cycle = max(round(period / stretch.step), 3)
    typical = slice(stretch.index(origin), stretch.index(until))
    if typical.stop - typical.start < FEWEST_CYCLES * cycle:
        return None
    values = weighted(stretch, ringing)
    values -= np.median(values[:, typical], axis=1, keepdims=True)
    pieces = undisturbed(values, cycle, typical)
    piece = next((p for p in pieces if p.stop >= typical.start + FEWEST_CYCLES * cycle), None)
    if piece is None or piece.start >= typical.stop:
        return None
    if piece.start > typical.start + LEAD_IN * cycle:
        return MoveOn(stretch.row(piece.start))
    if piece.stop < typical.stop - cycle:
        # What came after the disturbance may have set the time scale.
        return look(history, origin, stretch.row(piece.stop)) or MoveOn(stretch.row(piece.stop))
    found = _Motion(history, stretch, values, ringing, cycle).judge(piece, typical.start)
    if found is None and (piece.stop < len(stretch) or horizon < history.now):
        return MoveOn(stretch.row(min(piece.stop, typical.start + MOST_CYCLES * cycle * 3 // 4)))
    return found


def weighted(stretch: Stretch, ringing: Ringing) -> Floats:
    """The channels that show the ringing, on one scale."""
    shown = ringing.weights > 0
    return stretch.values[shown] * ringing.weights[shown, None]


@dataclass(frozen=True)
class _Motion:
    history: History
    stretch: Stretch
    values: Floats
    ringing: Ringing
    cycle: int

    def judge(self, piece: Piece, origin: int) -> Decay | MoveOn | None:
        cycle, row = self.cycle, self.stretch.row
        swing = running_energy(self.values[:, : piece.stop], cycle)
        start = piece.start
        if start < origin and (start == 0 or swing[start] < swing[origin] / 2):
            start = origin if self.stretch.first or swing[0] < swing[origin] / 2 else 0
        energy = swing[start:]
        if len(energy) <= cycle:
            return None
        if energy[0] < energy.max() / 4:
            risen = start + int((energy > energy.max() / 2).argmax()) + cycle // 2
            return MoveOn(row(max(risen, origin + 1)))
        noise = quantile(piece.error, 0.5)
        floor = max(self._background(start), noise)
        stop, ending = self._end(start, piece.stop, energy, floor)
        energy = energy[: max(stop - start - cycle + 1, 1)]
        if (corner := envelope.knee(energy, cycle)) and start + corner > origin:
            return MoveOn(row(start + corner))
        motion = self.values[:, start:stop]
        if not (
            envelope.outlasts_a_pulse(energy, floor, cycle)
            and envelope.falls(motion, noise)
            and envelope.rings(motion, self.ringing.period / self.stretch.step)
        ):
            return MoveOn(row(max(stop, origin + 1))) if ending != Ending.OPEN else None
        before = swing[: max(start - cycle, 0)]
        first, last = float(energy[:cycle].mean()), float(energy[-cycle:].mean())
        fall = np.log(first / max(last, 1e-12 * first))
        needed = np.log(min(1 / envelope.SPENT, 4 * first / max(floor, 1e-12 * first)))
        return Decay(
            start=row(start),
            stop=row(stop),
            ending=ending,
            ringing=self.ringing,
            first_swing=self.stretch.values[:, start : start + 2 * cycle].std(axis=1),
            last_swing=self.stretch.values[:, max(stop - 2 * cycle, start) : stop].std(axis=1),
            sudden=bool(len(before) and first > 4 * quantile(before, 0.25) and first > 4 * floor),
            unprompted=_unforced(energy, piece.error[: len(energy)], floor, cycle),
            due=row(start + (stop - start) * min(needed / max(fall, 1e-9), 1e3)),
        )

    def _end(self, start: int, stop: int, energy: Floats, floor: float) -> tuple[int, Ending]:
        cycle = self.cycle
        ends = [(stop, Ending.OPEN)]
        if stop < len(self.stretch):
            # A gentle touch is noticed late.
            ends = [(stop - cycle // 4, Ending.DISTURBED)]
        if stop - start > MOST_CYCLES * cycle:
            ends.append((start + MOST_CYCLES * cycle, Ending.EXHAUSTED))
        if spent := envelope.exhausted(energy, floor, cycle):
            ends.append((start + spent, Ending.EXHAUSTED))
        stop, ending = min(ends, key=lambda end: end[0])
        amplitude = float(np.sqrt(2 * energy[0]))
        if pulled := envelope.pulled_aside(self.values[:, start:stop], cycle, amplitude):
            return start + pulled, Ending.DISTURBED
        return stop, ending

    def _background(self, start: int) -> float:
        """The energy of the calmest time that is remembered from before: noise and hum."""
        row, cycle = self.stretch.row(start), self.cycle
        past = self.history.read(row - 200 * self.ringing.period, row, self.stretch.step)
        if len(past) < 2 * cycle:
            return 0.0
        values = weighted(past, self.ringing)
        width = min(4 * cycle, len(past) // 2)
        return quantile(running_energy(values - values[:, :1], width), 0.1)


def _unforced(energy: Floats, error: Floats, floor: float, cycle: int) -> bool:
    """Tells a decay from a lull in the response to random forcing, whose envelope also falls.

    Random forcing puts in, as prediction error, about as much energy as the structure loses.
    Sensor noise adds to the error as well, so a long, straight fall is accepted in its place.
    """
    if energy[:cycle].mean() - energy[-cycle:].mean() > 4 * error.sum():
        return True
    level = np.log(energy[energy > 2 * floor][::cycle])
    if len(level) < 8:
        return False
    return bool(np.corrcoef(level, np.arange(len(level)))[0, 1] < -0.97)
