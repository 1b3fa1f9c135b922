"""Finds the free decay within a piece of undisturbed motion, and the evidence for it."""

from dataclasses import dataclass

import numpy as np

from daq.trigger import envelope
from daq.trigger.decay import LEAD_IN, Decay, Ending
from daq.trigger.history import Floats, History, Stretch
from daq.trigger.motion import SPENT, Piece, forcing
from daq.trigger.prediction import quantile, running_energy, variance_change
from daq.trigger.ringing import Ringing

_MOST_TRIMS = 12
_DEEP_FALL = float(np.log(50))
"""Ambient vibration is below a fiftieth of its mean energy for only 2 % of the time."""


@dataclass(frozen=True)
class MoveOn:
    """There is no point in looking from any row before this one."""

    row: int


@dataclass(frozen=True)
class Scope:
    """Where to look, in rows."""

    earliest: int
    """The motion is followed back no further than this."""
    judged: int
    """Decays that end by this row have been dealt with."""
    origin: int
    until: int
    """The motion between `origin` and this row is the one to follow."""


class Appraisal:
    """A piece of undisturbed motion under examination. Its indices are those of the stretch."""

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
        swing = running_energy(piece.values[:, : piece.stop], cycle)
        self._swing: Floats = swing + 1e-12 * swing.max() + 1e-100  # Never quite zero.

    def judge(self, scope: Scope) -> Decay | MoveOn | None:
        """Trims what is growing or forced off the front, until a decay is left, or nothing."""
        piece, cycle, stretch = self._piece, self._cycle, self._stretch
        start, origin = max(piece.start, stretch.index(scope.earliest)), stretch.index(scope.origin)
        cornered = False
        for _ in range(_MOST_TRIMS):
            if len(self._swing) - start <= cycle:
                return None
            if start > origin + LEAD_IN * cycle:
                break
            noise = quantile(piece.error[start : piece.stop], 0.5)
            calmest, background = self._background(start)
            stop, ending = self._end(start, noise, calmest)
            energy = self._energy(start, stop)
            if energy[0] <= energy.max() / 4:
                start += int((energy >= energy.max() / 2).argmax()) + cycle // 2
            elif forced := self._randomly_forced(start, stop, noise):
                start += forced
            elif corner := envelope.knee(energy, cycle, from_rest=self._leaps(start)):
                start, cornered = start + corner, True
            elif stop > stretch.index(scope.judged) + cycle and self._decays(start, stop, noise):
                return self._decay(start, stop, ending, noise, background, cornered)
            elif ending == Ending.OPEN:
                return None
            elif stop > origin + 4 * cycle:
                return MoveOn(stretch.row(stop))
            else:
                # A rise out of the noise is noticed up to three cycles late.
                resume = stop - 3 * cycle if ending == Ending.DISTURBED else stop
                start = max(resume, start + cycle, (3 * start + origin) // 4)
        return MoveOn(stretch.row(start))

    def _leaps(self, start: int) -> bool:
        """Whether the motion had under a tenth of its amplitude within the last three cycles."""
        before = self._swing[max(start - 3 * self._cycle, 0) : start + 1]
        return bool(before.min() < before[-1] / 100)

    def _energy(self, start: int, stop: int) -> Floats:
        return self._swing[start : max(stop - self._cycle, start) + 1]

    def _background(self, start: int) -> tuple[float, float]:
        """The energy before, of noise, hum and ambient vibration: at its calmest, and usually."""
        row, cycle = self._stretch.row(start), self._cycle
        past = self._history.read(row - 200 * self._ringing.period, row, self._stretch.step)
        if len(past) < 2 * cycle:
            return 0.0, 0.0
        values = self._ringing.weighted(past)
        energy = running_energy(values - values[:, :1], min(4 * cycle, max(len(past) // 8, cycle)))
        # A short past may be all snap.
        return quantile(energy, 0.05) * (len(past) > 8 * cycle), quantile(energy, 0.25)

    def _end(self, start: int, noise: float, background: float) -> tuple[int, Ending]:
        piece, cycle = self._piece, self._cycle
        stop, ending = piece.stop, Ending.EXHAUSTED if self.cut_short else Ending.OPEN
        if piece.interrupted:
            stop, ending = stop - cycle // 4, Ending.DISTURBED  # A gentle touch is noticed late.
        spent = envelope.exhausted(self._swing[start:], noise, background, cycle)
        if spent and (ending == Ending.OPEN or start + spent[0] <= stop):
            length, stuck = spent
            stop, ending = min(stop, start + length), Ending.STUCK if stuck else Ending.EXHAUSTED
        amplitude = float(np.sqrt(2 * self._swing[start]))
        if pulled := envelope.pulled_aside(piece.values[:, start:stop], cycle, amplitude):
            stop, ending = start + pulled, Ending.DISTURBED
        energy = self._energy(start, stop)
        if swell := envelope.swell(energy, noise, cycle):
            trough, crest = swell
            fallen = energy[trough - cycle] < energy[0] / 20 and trough > 4 * cycle
            higher = energy[min(crest, len(energy) - 1)] > 2 * energy[0]
            if fallen and (higher or self._forced(start + trough - 2 * cycle, start + crest)):
                stop, ending = start + trough, Ending.DISTURBED
        if touched := envelope.touched(self._energy(start, stop), noise, cycle):
            stop, ending = start + touched, Ending.DISTURBED
        return stop, ending

    def _forced(self, start: int, stop: int) -> bool:
        """Beats swell too, but predictably: a forecast misses by under 3 % of the energy."""
        stop = min(max(stop, start + 16 * self._cycle), self._piece.stop)
        start = max(min(start, stop - 16 * self._cycle), self._piece.start)
        return forcing(self._piece.values[:, start:stop], self._cycle) > 0.03

    def _randomly_forced(self, start: int, stop: int, noise: float) -> int | None:
        """How many samples at the front are plainly driven, though prediction follows them."""
        energy, cycle = self._energy(start, stop), self._cycle
        swell = envelope.swell(energy, noise, cycle)
        if swell and self._forced(start, start + swell[1] + 2 * cycle):
            return swell[1]
        if start > self._piece.start and len(energy) > 4 * cycle:
            error = self._piece.error[start:stop]
            calm, evidence = variance_change(error[None, ::-1])
            # Errors that merely fade with the amplitude show no step.
            before, after = error[:-calm][-3 * cycle :], error[-calm:][: 3 * cycle]
            # The errors of the first two cycles come from whatever was before them.
            lasting = evidence > 30 and len(error) - calm > 3 * cycle
            if lasting and before.mean() > 10 * after.mean() and error.sum() > energy[0] / 4:
                return len(error) - calm
        return None

    def _decays(self, start: int, stop: int, noise: float) -> bool:
        values, energy = self._piece.values[:, start:stop], self._energy(start, stop)
        return (
            envelope.outlasts_a_pulse(energy, noise, self._cycle)
            and envelope.falls(values, noise)
            and self._tone(start, stop, noise)[0]
        )

    def _tone(self, start: int, stop: int, noise: float) -> tuple[bool, bool]:
        if self._ringing.sharp:
            return True, True
        period = self._ringing.period / self._stretch.step
        values = self._piece.values[:, start:stop]
        return envelope.tone(values, self._energy(start, stop), period, noise)

    def _decay(
        self, start: int, stop: int, ending: Ending, noise: float, background: float, cornered: bool
    ) -> Decay:
        piece, cycle, stretch = self._piece, self._cycle, self._stretch
        energy = self._energy(start, stop)
        first = float(energy[:cycle].mean())
        last = max(float(energy[-cycle:].mean()), 1e-12 * first)
        fall = float(np.log(first / last))
        jolted = piece.start > 0 and start - piece.start <= cycle
        sudden = self._sudden(start, first, noise, background, jolted)
        if sudden and not jolted and fall < _DEEP_FALL and last > 3 * noise:
            # The start of random forcing is sudden too.
            if stop - start < 8 * cycle:
                sudden = ending == Ending.OPEN
            else:
                sudden = self._forcing_share(start, stop, fall) < 1 / 4
        needed = np.log(first / max(SPENT * first, noise / 4, min(background, last) / 2))
        growth = min(needed / max(fall, 1e-9), 1e3)
        # Ambient vibration has lulls, but not this deep, and they have no cause.
        at_outset = stretch.row(start) < LEAD_IN * self._ringing.period
        caused = jolted or cornered or at_outset or fall > _DEEP_FALL
        deep = (jolted or at_outset) and fall > _DEEP_FALL and stop - start > 2.5 * cycle
        to_now = stop == len(stretch) and not self.cut_short
        return Decay(
            start=stretch.row(start),
            stop=self._history.now if to_now else stretch.row(stop),
            ending=ending,
            ringing=self._ringing,
            jolt=stretch.row(piece.jolt if jolted else start),
            first_swing=self._channel_swing(start + cycle, min(start + 3 * cycle, stop)),
            last_swing=self._channel_swing(max(stop - 2 * cycle, start), stop),
            tonal=self._tone(start, stop, noise)[1] and (stop - start > 5 * cycle or fall > 2),
            sudden=sudden,
            jolted=jolted,
            plain=deep or (not sudden and caused and self._plain(start, stop, noise, fall)),
            due=stretch.row(start + (stop - start) * growth if stop == len(stretch) else stop),
        )

    def _sudden(
        self, start: int, first: float, noise: float, background: float, jolted: bool
    ) -> bool:
        cycle = self._cycle
        before = self._swing[max(start - LEAD_IN * cycle, 0) : max(start - cycle + 1, 0)]
        # The variance of one cycle of white noise is rarely twice its mean. That of ambient
        # vibration is exponential, and passes 25 times its lower quartile once in a thousand.
        threshold = max((4 if jolted else 25) * (background - noise), 3 * background)
        return len(before) > 0 and first > max(4 * quantile(before, 0.1), threshold)

    def _channel_swing(self, start: int, stop: int) -> Floats:
        """Each channel's RMS about the mean of each cycle."""
        stop -= (stop - start) % self._cycle
        values = self._stretch.values[:, start:stop]
        swing: Floats = values.reshape(len(values), -1, self._cycle).std(axis=2).mean(axis=1)
        return swing

    def _forcing_share(self, start: int, stop: int, fall: float) -> float:
        """What random forces put in, as a share of what the motion loses in the same time."""
        energy, cycle = self._energy(start, stop), self._cycle
        lost = (1 - np.exp(-max(fall, 0.01))) * 2 * cycle * energy[0] / energy.sum()
        return float(forcing(self._piece.values[:, start:stop], cycle) / lost)

    def _plain(self, start: int, stop: int, noise: float, fall: float) -> bool:
        """Tells a decay from a lull in the response to random forcing, whose envelope falls too.

        In a lull the forces still put in about as much as damping takes out. A frequency that
        drifts with amplitude looks like forcing, so a long, straight fall is accepted as well.
        """
        energy, cycle = self._energy(start, stop), self._cycle
        if stop - start < 8 * cycle:
            return bool(energy[0] - energy[-1] > 10 * self._piece.error[start:stop].sum())
        if self._forcing_share(start, stop, fall) < 1 / 20:
            return True
        level = np.log(energy[energy > 2 * noise + SPENT * energy[0]][::cycle])
        if len(level) < 12 or fall < np.log(10):
            return False
        return bool(np.corrcoef(level, np.arange(len(level)))[0, 1] < -0.99)
