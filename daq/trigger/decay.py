"""One look at the history: is there a free decay from here on, and has it ended?"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from daq.trigger import envelope
from daq.trigger.history import Floats, History, Stretch
from daq.trigger.motion import SPENT, Piece, forcing, undisturbed
from daq.trigger.prediction import quantile, running_energy, variance_change
from daq.trigger.ringing import FEWEST_CYCLES, Ringing, find_ringing

LEAD_IN = 5
"""Cycles before a decay that are searched for its release."""
_HINDSIGHT = 64
"""Cycles before the origin that are looked at again, now that the time scale is known."""
_SAMPLES_A_CYCLE = 12
"""Enough to show modes up to six times faster. Averaging the rest away lowers the noise."""
_MOST_SAMPLES = 1 << 14
"""At least 900 cycles, which exhaust any mode with more than 0.07 % damping."""
_SPECTRUM_SAMPLES = 1 << 13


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
    jolt: int
    """The row where the last force before it acted hardest, or else `start`."""
    first_swing: Floats
    """Each channel's RMS in the second and third cycles, which are clear of the snap."""
    last_swing: Floats
    sudden: bool
    """It is much stronger than what came just before, and than the background."""
    jolted: bool
    """A force that prediction could not follow came just before it."""
    plain: bool
    """It is so plainly a free decay that it counts even with no release to be seen."""
    due: int
    """The row at which it should be exhausted, going by its rate so far."""


@dataclass(frozen=True)
class MoveOn:
    """There is no point in looking from any row before this one."""

    row: int


def look(history: History, earliest: int, origin: int, until: int) -> Decay | MoveOn | None:
    """Follows the motion of rows `origin` up to `until` back to `earliest` at most, and onwards.

    None means that nothing rings there, or not yet.
    """
    ringing = find_ringing(history.read(origin, until, -((origin - until) // _SPECTRUM_SAMPLES)))
    if ringing is None:
        return None
    period = ringing.period
    step = max(period // _SAMPLES_A_CYCLE, 1)
    first = max(origin - _HINDSIGHT * period, earliest) - LEAD_IN * period
    horizon = origin + _MOST_SAMPLES * step
    stretch = history.read(first, horizon, step)
    cycle = max(round(period / stretch.step), 3)
    typical = slice(stretch.index(origin), stretch.index(until))
    if typical.stop - typical.start < FEWEST_CYCLES * cycle:
        return None
    values = ringing.weighted(stretch)
    values -= values[:, typical].mean(axis=1, keepdims=True)
    piece = undisturbed(values, cycle, typical)
    if piece is None or piece.start >= typical.stop:
        return None
    if piece.start > typical.start + LEAD_IN * cycle:
        return MoveOn(stretch.row(piece.start))
    stop = stretch.row(piece.stop)
    if piece.interrupted and piece.stop < typical.stop - cycle:
        # What came after the disturbance may have set the time scale.
        return look(history, earliest, origin, stop) or MoveOn(stop)
    motion = _Motion(history, stretch, piece, ringing, cycle, cut_short=horizon < history.now)
    found = motion.judge(stretch.index(earliest), typical.start)
    if found is None and (piece.interrupted or motion.cut_short):
        return MoveOn(stop if piece.interrupted else (origin + stop) // 2)
    return found


class _Motion:
    """A piece of undisturbed motion. Its indices are those of the stretch."""

    def __init__(
        self,
        history: History,
        stretch: Stretch,
        piece: Piece,
        ringing: Ringing,
        cycle: int,
        *,
        cut_short: bool,
    ) -> None:
        self._history, self._stretch, self._piece = history, stretch, piece
        self._ringing, self._cycle = ringing, cycle
        self.cut_short = cut_short
        self._swing = running_energy(piece.values[:, : piece.stop], cycle)

    def judge(self, earliest: int, origin: int) -> Decay | MoveOn | None:
        """Trims what is growing or forced off the front, until a decay is left, or nothing."""
        piece, cycle = self._piece, self._cycle
        start = max(piece.start, earliest)
        while len(energy := self._swing[start:]) > cycle:
            if start > origin + LEAD_IN * cycle:
                return MoveOn(self._stretch.row(start))
            if energy[0] < energy.max() / 4:
                start += int((energy > energy.max() / 2).argmax()) + cycle // 2
                continue
            noise = quantile(piece.error[start : piece.stop], 0.5)
            background = self._background(start)
            stop, ending = self._end(start, noise, background)
            if forced := self._forced_part(start, stop, noise):
                start += forced
            elif self._decays(start, stop, noise):
                return self._decay(start, stop, ending, noise, background)
            elif ending == Ending.OPEN:
                break
            elif stop > origin:
                return MoveOn(self._stretch.row(stop))
            else:
                start = max(stop, start + cycle)
        return None

    def _energy(self, start: int, stop: int) -> Floats:
        return self._swing[start : max(stop - self._cycle, start) + 1]

    def _background(self, start: int) -> float:
        """The energy of the calmer times before: noise, hum and ambient vibration."""
        row, cycle = self._stretch.row(start), self._cycle
        past = self._history.read(row - 200 * self._ringing.period, row, self._stretch.step)
        if len(past) < 2 * cycle:
            return 0.0
        values = self._ringing.weighted(past)
        energy = running_energy(values - values[:, :1], min(4 * cycle, len(past) // 2))
        return quantile(energy, 0.25)

    def _end(self, start: int, noise: float, background: float) -> tuple[int, Ending]:
        piece, cycle = self._piece, self._cycle
        stop, ending = piece.stop, Ending.EXHAUSTED if self.cut_short else Ending.OPEN
        if piece.interrupted:
            stop, ending = stop - cycle // 4, Ending.DISTURBED  # A gentle touch is noticed late.
        if (spent := envelope.exhausted(self._swing[start:], noise, background, cycle)) is not None:
            stop, ending = min(stop, start + spent), Ending.EXHAUSTED
        amplitude = float(np.sqrt(2 * self._swing[start]))
        if pulled := envelope.pulled_aside(piece.values[:, start:stop], cycle, amplitude):
            stop, ending = start + pulled, Ending.DISTURBED
        if touched := envelope.smothered(self._energy(start, stop), noise, cycle):
            stop, ending = start + touched, Ending.DISTURBED
        return stop, ending

    def _forced_part(self, start: int, stop: int, noise: float) -> int | None:
        """How many samples at the front are plainly driven, though prediction follows them."""
        energy, cycle = self._energy(start, stop), self._cycle
        crest = envelope.swells(energy, noise, cycle)
        # Beats swell too, but predictably.
        if crest and forcing(self._piece.values[:, start:stop], cycle) > 0.03:
            return crest
        if corner := envelope.knee(energy, cycle):
            return corner
        if start > self._piece.start and len(energy) > 4 * cycle:
            error = self._piece.error[start:stop]
            calm, evidence = variance_change(error[None, ::-1])
            before, after = error[:-calm].mean(), error[-calm:].mean()
            if evidence > 30 and before > 10 * after and error[:-calm].sum() > energy[0] / 4:
                return len(error) - calm
        return None

    def _decays(self, start: int, stop: int, noise: float) -> bool:
        values, energy = self._piece.values[:, start:stop], self._energy(start, stop)
        period = self._ringing.period / self._stretch.step
        return (
            envelope.outlasts_a_pulse(energy, noise, self._cycle)
            and envelope.falls(values, noise)
            and (self._ringing.sharp or envelope.rings(values, energy, period, noise))
        )

    def _decay(
        self, start: int, stop: int, ending: Ending, noise: float, background: float
    ) -> Decay:
        piece, cycle, stretch = self._piece, self._cycle, self._stretch
        energy = self._energy(start, stop)
        first = float(energy[:cycle].mean())
        last = max(float(energy[-cycle:].mean()), 1e-12 * first)
        before = self._swing[max(start - LEAD_IN * cycle, 0) : max(start - cycle + 1, 0)]
        # The variance of one cycle of white noise is rarely twice its mean; ambient vibration
        # is rarely ten times its lower quartile.
        threshold = max(9 * (background - noise), 3 * background)
        sudden = len(before) > 0 and first > max(4 * quantile(before, 0.1), threshold)
        jolted = piece.start > 0 and start - piece.start <= cycle
        needed = np.log(first / max(SPENT * first, noise / 4, min(background, last) / 2))
        growth = min(needed / max(np.log(first / last), 1e-9), 1e3)
        return Decay(
            start=stretch.row(start),
            stop=self._history.now
            if stop == len(stretch) and not self.cut_short
            else stretch.row(stop),
            ending=ending,
            ringing=self._ringing,
            jolt=stretch.row(piece.jolt if jolted else start),
            first_swing=stretch.values[:, start + cycle : min(start + 3 * cycle, stop)].std(axis=1),
            last_swing=stretch.values[:, max(stop - 2 * cycle, start) : stop].std(axis=1),
            sudden=sudden,
            jolted=jolted,
            plain=not sudden and self._plain(start, stop, noise, np.log(first / last)),
            due=stretch.row(start + (stop - start) * growth if stop == len(stretch) else stop),
        )

    def _plain(self, start: int, stop: int, noise: float, fall: float) -> bool:
        """Tells a decay from a lull in the response to random forcing, whose envelope falls too.

        In a lull the forces still put in about as much as damping takes out. A frequency that
        drifts with amplitude looks like forcing, so a long, straight fall is accepted as well.
        """
        energy, cycle = self._energy(start, stop), self._cycle
        if stop - start < 8 * cycle:
            return bool(energy[0] - energy[-1] > 10 * self._piece.error[start:stop].sum())
        lost = (1 - np.exp(-fall)) * 2 * cycle * energy[0] / energy.sum()
        if forcing(self._piece.values[:, start:stop], cycle) < lost / 20:
            return True
        level = np.log(energy[energy > 2 * noise + SPENT * energy[0]][::cycle])
        if len(level) < 12 or fall < np.log(10):
            return False
        return bool(np.corrcoef(level, np.arange(len(level)))[0, 1] < -0.99)
