"""Finds the frames of a proposed line in which it dies away undisturbed."""

import math
from dataclasses import dataclass

import numpy as np

from daq.trigger.decay import Ending
from daq.trigger.history import Floats, History
from daq.trigger.proposals import Proposal
from daq.trigger.release import FEWEST_CYCLES, QUARTER
from daq.trigger.ridge import HOPS, SPENT, Ridge
from daq.trigger.spectra import median

_FRAMES_A_LIFE = 4
_FRAMES_A_DECAY = 12
"""Frames fit this often into a time constant and into the whole decay, if the noise allows."""
_MOST_CYCLES = 64
"""In a frame: enough to tell a cable's modes apart, so that its returning pulses vanish."""
_CLEAR = 100.0
"""Frames are lengthened until the line has this many times the power of the noise."""
_REACH = 4
"""The rows that are read reach this many times further, until they hold the whole decay."""
_SLIP = 0.02
"""Cycles that a drifting line may gain from one frame to the next, and still be predicted."""
_DIP = 0.7
"""An amplitude that dips below this share and recovers is beating, and is not being held level."""
_MOST_RESIZINGS, _RESIZE = 2, (2 / 3, 2)
"""A frame within these factors of the wanted length does as well, and is kept."""
_LITTLE = 1 / 8
"""Of the top amplitude: below it, a sixtieth of the energy is left."""
_LEVELLED, _BACKGROUND = 16, 1 / 4
"""A line that is level after so many time constants, below this share of its top, is ambient."""


@dataclass(frozen=True)
class Extent:
    """Frames `knee` up to `end` of a ridge. The motion that leads to them began at `front`."""

    ridge: Ridge
    front: int
    knee: int
    end: int
    ending: Ending

    @property
    def amplitude(self) -> Floats:
        return self.ridge.amplitude[self.knee : self.end]

    @property
    def period(self) -> float:
        """In rows, at the start."""
        return float(np.median(self.ridge.periods[self.knee : min(self.knee + HOPS, self.end)]))

    @property
    def fall(self) -> float:
        """The first amplitude over the RMS of the last quarter, which a null does not lower."""
        power = self.ridge.power[self.knee : self.end]
        late = power[-max(int(QUARTER * len(power)), 1) :].mean()
        return math.sqrt(power[0] / max(late, self.ridge.noise))

    @property
    def energy(self) -> float:
        return float(self.ridge.power[self.knee : self.end].sum()) * self.ridge.hop

    @property
    def rows(self) -> int:
        return (self.end - self.knee - 1) * self.ridge.hop + self.ridge.length

    @property
    def life(self) -> float:
        """The rows in which the amplitude falls by e, or the whole extent if it does not."""
        frame = self.ridge.fallen(self.knee, self.end, 1 / math.e)
        return self.rows if frame is None else max(frame - self.knee, 1) * self.ridge.hop


def follow(
    history: History, proposal: Proposal, first: int, stop: int, near: tuple[int, int] | None
) -> Extent | None:
    """The proposal's decay within rows `first` up to `stop`; None if they hold no frame."""
    seed: tuple[float, float] = near or (max(proposal.first, first), min(proposal.stop, stop))
    period, span = proposal.period, min(proposal.stop - proposal.first, stop - first)
    # The proposal's own frame is about two time constants long.
    length = _within_bounds(span / 2 / _FRAMES_A_LIFE, period)
    reach, resizings = _REACH * span, 0
    while True:
        rows = max(seed[0] - reach, first), min(seed[1] + reach, stop)
        ridge = Ridge(history, rows, length, seed, period, proposal.weights)
        if not ridge.frames:
            return None
        extent = _free_frames(ridge)
        runs_on = extent.ending == Ending.OPEN and rows[1] < stop
        if runs_on or (extent.knee < 2 * HOPS and rows[0] > first):
            reach *= _REACH
            continue
        wanted = min(
            extent.life / _FRAMES_A_LIFE, extent.rows / _FRAMES_A_DECAY, _steady_rows(extent)
        )
        clear = length * _CLEAR * ridge.noise / max(ridge.power[extent.knee], ridge.noise)
        wanted = _within_bounds(max(wanted, min(clear, extent.life)), period)
        if resizings == _MOST_RESIZINGS or _RESIZE[0] < wanted / length < _RESIZE[1]:
            return extent
        seed = ridge.row(extent.knee), ridge.row(extent.knee) + ridge.length
        period, length, resizings = float(ridge.periods[ridge.seed]), wanted, resizings + 1
        length, reach = _within_bounds(length, period), max(_REACH * extent.rows, span)


def _steady_rows(extent: Extent) -> float:
    """The longest frame over which the line's frequency may be taken as constant."""
    frames = max(min(round(extent.life / extent.ridge.hop), extent.end - extent.knee) // 2, 1)
    periods = extent.ridge.periods[extent.knee : min(extent.knee + 2 * frames, extent.end)]
    change = abs(1 / median(periods[:frames]) - 1 / median(periods[-frames:]))
    return math.sqrt(_SLIP * frames * extent.ridge.hop / change) if change else math.inf


def _within_bounds(length: float, period: float) -> float:
    return min(max(length, FEWEST_CYCLES * period), _MOST_CYCLES * period)


def _free_frames(ridge: Ridge) -> Extent:
    """Works outwards from the late part of the seed's fall, which is certainly free."""
    surges, seed = ridge.surges, ridge.seed
    front = int(surges[surges <= seed + 1].max(initial=0))
    limit = int(surges[surges > seed + 1].min(initial=ridge.frames + HOPS)) - HOPS
    limit = max(limit, seed + 1, front + 1)
    ending = Ending.OPEN if limit == ridge.frames else Ending.DISTURBED
    last = (ridge.fallen(seed, limit, SPENT) or limit - 1) + 1
    # What happens when little motion is left does not move the start.
    top, amplitude = ridge.amplitude[seed:last].max(), ridge.amplitude
    changes = ridge.changes_backwards(front, last).tolist()
    felt = (at for at in changes if amplitude[max(at - HOPS, 0) : at + 1].max() > _LITTLE * top)
    first = next(felt, front)
    knee = ridge.knee(min(first, last - 1), last)
    knee = _first_lobe(ridge, min(first, knee), knee, last)
    disturbed = np.append(ridge.changes(knee, limit) - 1, ridge.intrusions(knee, limit) - HOPS + 1)
    if len(disturbed):
        limit, ending = max(int(disturbed.min()), knee + 1), Ending.DISTURBED
    # The window starts half a frame before the knee's middle, and ends half a frame after the last.
    life = (ridge.fallen(knee, limit, 1 / math.e) or limit) - knee
    share = SPENT * math.exp(HOPS / max(life, HOPS))
    faded = ridge.fallen(knee, limit, share, _background(ridge.power[knee:limit], life))
    if faded is not None:
        limit, ending = faded + 1, Ending.FADED
    return Extent(ridge, front, knee, limit, ending)


def _background(power: Floats, life: int) -> float:
    """The power at which a line has levelled off, long after its start; 0 if it has not."""
    if len(power) < _LEVELLED * max(life, HOPS):
        return 0.0
    third, fourth = (float(part.mean()) for part in np.array_split(power[len(power) // 2 :], 2))
    return third if third < 2 * fourth and third < _BACKGROUND**2 * power[0] else 0.0


def _first_lobe(ridge: Ridge, first: int, knee: int, stop: int) -> int:
    """The knee; or, if it tops a later lobe of a beat that began soon before, the first's top."""
    amplitude = ridge.amplitude
    top = first + int(amplitude[first : min(first + 2 * HOPS, knee + 1)].argmax())
    life = (ridge.fallen(knee, stop, 1 / math.e) or stop) - knee
    dips = amplitude[top : knee + 1].min() < _DIP * min(amplitude[top], amplitude[knee])
    return top if dips and amplitude[top] > _DIP * amplitude[knee] and knee - top < life else knee
