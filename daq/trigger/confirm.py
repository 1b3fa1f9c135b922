"""Finds where a proposal's free motion begins and ends, and has it judged."""

import math
from dataclasses import replace
from itertools import pairwise

from daq.trigger.decay import HALVED, Beginning, Decay, Ending, Flaw
from daq.trigger.extent import Extent, follow
from daq.trigger.flaws import flaw_of
from daq.trigger.forces import Force, Forces
from daq.trigger.history import SAMPLES_A_CYCLE, TINY, History
from daq.trigger.onset import LEAD_IN, last_force, leaps, likeliest_start, release_row
from daq.trigger.prediction import CHANGE
from daq.trigger.proposals import Kind, Proposal
from daq.trigger.release import FEWEST_CYCLES, SAME_INSTANT
from daq.trigger.ridge import HOPS, SPENT
from daq.trigger.swing import FEW_CYCLES, fit_swing

_RISEN = 9.0
"""The rise in power within a frame that shows a start, if the blow that caused it is seen too."""
_NOISY = 1000.0
"""Below this signal-to-noise ratio in one cycle, even a sudden start may show no jolt."""
_CONTRAST = 25.0
"""Times the mean power before it: no swell of ambient vibration stands out so."""
_AT_REST = 0.1
"""Of a move: the most that the signal may wander in a period before it, and in one after it."""
_SHAKEN_CYCLES = 4 * LEAD_IN
"""Before a decay, that are needed to see a force hold its level and then end."""
_MOST_NARROWINGS = 3
"""Each shows forces that the last predictor, blunted by others, did not. It bounds the work."""
_LATEST = 1.5
"""Cycles. What is placed to within a cycle is sought this far, with half a cycle to spare."""
_SOON = 1 / 8
"""Of a window, which is half a time constant: a force no longer ago may be the decay's own."""


def confirm(
    history: History,
    proposal: Proposal,
    first: int,
    stop: int,
    *,
    alone: bool = True,
    seed: tuple[int, int] | None = None,
) -> Decay:
    """The proposal's decay within rows `first` up to `stop`, with its flaw if it has one.

    Unless it is `alone`, it is a further line of a release, and other lines may outlast it.
    """
    extent = follow(history, proposal, first, stop, seed) if proposal.kind != Kind.MOVE else None
    if extent is None:
        return _move(history, proposal, proposal.middle, first, stop)
    extent, decay = _between_forces(history, proposal, extent, (first, stop), seed)
    if caught := _before_a_catch(history, proposal, extent, decay, first, alone):
        return caught
    pushed = decay.free - SAME_INSTANT * decay.period > decay.row > first
    if pushed and extent.life < FEWEST_CYCLES * decay.period:
        # Where friction stops a mass within a cycle or two, it seems to be a force from outside.
        brief = replace(proposal, period=decay.period, energy=decay.energy)
        if not (moved := _move(history, brief, decay.row, first, stop)).flaw:
            return moved
    return replace(decay, flaw=decay.flaw or flaw_of(history, decay, extent, alone=alone))


def _before_a_catch(
    history: History, proposal: Proposal, extent: Extent, decay: Decay, first: int, alone: bool
) -> Decay | None:
    """The decay that went before, if this one is only its end: a hand has stopped it.

    That looks like the end of shaking, but the line had been falling ever since it began.
    """
    ridge = extent.ridge
    earlier = ridge.amplitude[extent.front : extent.knee]
    abrupt = decay.fall > HALVED and decay.life < FEW_CYCLES * decay.period
    if decay.beginning != Beginning.GRADUAL or not abrupt or len(earlier) < HOPS:
        return None
    if earlier.argmax() > len(earlier) // 2:
        return None
    stop = min(ridge.row(extent.knee) + ridge.length // 2, decay.row)
    near = ridge.row(extent.front), stop
    before = follow(history, replace(proposal, first=near[0], stop=stop), first, stop, near)
    if before is None:
        return None
    before, whole = _between_forces(history, proposal, before, (first, stop), near)
    if whole.beginning == Beginning.GRADUAL or whole.flaw or whole.stop < stop - ridge.length:
        return None
    flawed = whole.life < HALVED * decay.life or flaw_of(history, whole, before, alone=alone)
    return None if flawed else replace(whole, ending=Ending.DISTURBED)


def _between_forces(
    history: History,
    proposal: Proposal,
    extent: Extent,
    room: tuple[int, int],
    seed: tuple[int, int] | None,
) -> tuple[Extent, Decay]:
    """A line may hardly show a force that the other modes do. It is followed again between them."""
    rows, (first, stop) = seed or (proposal.first, proposal.stop), room
    decay, before = _placed(history, proposal, extent, first, stop), None
    for _ in range(_MOST_NARROWINGS):
        lead = max(decay.life, _SHAKEN_CYCLES * decay.period)
        forces = Forces(history, decay, min(decay.row - lead, max(rows[0], first)))
        seen, after = _around(forces, decay, room[0], rows)
        before = seen or before
        inside = seen is not None and seen.stop > decay.free + FEWEST_CYCLES * decay.period
        if not (inside or after):
            break
        first, stop = seen.stop if seen and inside else first, after.first if after else stop
        near = max(rows[0], seen.stop if seen else first), min(rows[1], stop)
        near = near if near[0] < near[1] else (max(first, min(decay.free, stop - 1)),) * 2
        narrower = follow(history, replace(proposal, period=decay.period), first, stop, near)
        if narrower is None:
            return extent, replace(decay, flaw=Flaw.RANDOM)
        extent, decay = narrower, _placed(history, proposal, narrower, first, stop)
    if stop < room[1] and decay.ending == Ending.OPEN:
        decay = replace(decay, ending=Ending.DISTURBED)
    return extent, _since(history, decay, before, forces, room[0]) if before else decay


def _around(
    forces: Forces, decay: Decay, first: int, rows: tuple[int, int]
) -> tuple[Force | None, Force | None]:
    """The forces before and after the free stretch that holds most of the motion in `rows`."""
    found = [one for one in forces.found() if (one.first if one.blow else one.stop) >= first]
    if decay.beginning == Beginning.SUDDEN:  # Its own snap is for `window_of` to skip.
        soon = decay.free + decay.life
        found = [one for one in found if one.blow or not one.first <= decay.free < one.stop < soon]

    def energy(pair: tuple[Force | None, Force | None]) -> float:
        before, after = pair
        low, high = before.stop if before else first, after.first if after else decay.stop
        if after and high - low < LEAD_IN * decay.period:
            return -1.0
        inside = forces.energy(max(low, rows[0]), min(high, rows[1]))
        return inside + CHANGE * forces.energy(max(low, decay.free), high)

    return max(pairwise([None, *found, None]), key=energy)


def _since(history: History, decay: Decay, force: Force, forces: Forces, first: int) -> Decay:
    """A decay as it follows from the force before it, if the whole motion has been dying since."""
    period, weights, waited = decay.period, decay.weights, decay.row - force.stop
    if waited > max(
        decay.life / 2, _SOON * (decay.stop - decay.free), FEWEST_CYCLES * period
    ) or forces.has_grown(force.stop, decay.row):
        return decay
    sudden = decay.beginning == Beginning.SUDDEN
    if not force.blow:
        beginning = decay.beginning if sudden else Beginning.GRADUAL
        return replace(decay, beginning=beginning, unforced=True)
    if not decay.jolted or waited > FEWEST_CYCLES * period:
        earliest = max(force.first - period, first)
        free = (
            last_force(history, earliest, force.stop + period / 2, decay.stop, period, weights)
            or force.stop
        )
        struck = min(free, round(force.first + _LATEST * period))
        row = min(
            max(release_row(history, first, struck, period, weights)[0], first), decay.stop - 1
        )
        free = min(max(_after_jolt(history, row, free, period), row), decay.stop - 1)
        decay = replace(decay, row=row, free=free, jolted=True)
    return replace(decay, beginning=Beginning.SUDDEN)


def _placed(history: History, proposal: Proposal, extent: Extent, first: int, stop: int) -> Decay:
    """The extent's frames as rows. The start is sought in and around the knee's frame."""
    ridge, period, weights = extent.ridge, extent.period, proposal.weights
    knee, frame = ridge.row(extent.knee), ridge.length
    # A gentle touch shows only once it is well inside a frame.
    rows = extent.rows - (ridge.hop if extent.ending == Ending.DISTURBED else 0)
    end = stop if extent.ending == Ending.OPEN else min(knee + rows, stop)
    risen = _rise(extent, knee, HOPS // 2) > _RISEN
    earliest = max(knee - frame - period, first)
    calm = stop if extent.ending == Ending.FADED else end
    latest = knee + frame / 2 + _LATEST * period
    forced, rested = last_force(history, earliest, latest, calm, period, weights), False
    if forced is not None:
        row, rested = release_row(history, first, forced, period, weights)
    if forced is not None and (risen or rested or forced > knee - frame / HOPS):
        free = forced
    elif risen and ridge.power[extent.knee] * period < _NOISY * ridge.noise * frame:
        pole = complex(-1 / extent.life, 2 * math.pi / period)
        reach = min(knee + frame + 2 * extent.life, end)
        free = likeliest_start(history, earliest, reach, pole, weights)
        row, _ = release_row(history, first, free, period, weights)
    elif knee - first < frame / 2 and not risen:
        row = free = first
    else:
        row = free = round(knee + (frame + period) / 2)
    jolted = free == forced
    free = _after_jolt(history, row, free, period) if jolted else free
    row = min(max(row, first), end - 1)
    contrast = _rise(extent, row, max(extent.end - extent.knee, 2 * HOPS))
    if contrast > _CONTRAST or (jolted and (rested or _rise(extent, row, HOPS // 2) > _RISEN)):
        beginning = Beginning.SUDDEN
    else:
        beginning = Beginning.UNDER_WAY if row - first < frame else Beginning.GRADUAL
    free, size = min(max(free, row), end - 1), (extent.energy, extent.fall, extent.life)
    return Decay(row, free, end, period, weights, *size, beginning, extent.ending, jolted=jolted)


def _after_jolt(history: History, row: int, forced: int, period: float) -> int:
    """The first free row, given the release and the end of the last force in coarser samples."""
    step = period / SAMPLES_A_CYCLE
    if forced - row >= step:  # A push that tapers off is not seen in its last half sample.
        return forced + round(step / 2)
    # A blow takes time, though less than a sample may not show. A release takes none.
    return row if leaps(history, row, period) else row + int(step)


def _rise(extent: Extent, row: int, frames: int) -> float:
    """The power at the knee over its mean in so many frames that end before a row; 0 if none do."""
    ridge = extent.ridge
    last = (row - ridge.length - ridge.first) // ridge.hop + 1
    before = ridge.power[max(last - frames, 0) : max(last, 0)]
    return float(ridge.power[extent.knee] / max(before.mean(), TINY)) if len(before) else 0.0


def _move(history: History, proposal: Proposal, near: int, first: int, stop: int) -> Decay:
    """A move must leave rest, and go on as one mode would: to a new rest, swinging or not."""
    period, weights = proposal.period, proposal.weights
    near = min(max(near, first) + round(period / HOPS), stop - 1)
    row, rested = release_row(history, first, near, period, weights)
    row = min(max(row, first), stop - 1)
    end = min(round(row + FEWEST_CYCLES * period), stop)
    before, during, after = (
        weights @ history.swing(at, at + period) for at in (row - period, row, end)
    )
    rested &= bool(max(before, after) < _AT_REST * during)
    swing = fit_swing(history, row, end, period, weights, modes=1, drifts=False) if rested else None
    if swing is not None and swing.overshoots and not swing.is_free:
        swing = fit_swing(history, row, end, period, weights, modes=2, drifts=False)
        swing = swing if swing and swing.overshoots else None
    flaw: Flaw | None = Flaw.NOT_FREE
    if swing is not None and swing.is_free and -swing.pole.real * (end - row) > FEWEST_CYCLES:
        flaw, end = None, min(max(end, round(row + math.log(SPENT) / swing.pole.real)), stop)
    ending = Ending.FADED if end < stop else Ending.OPEN
    found = row, row, end, period, weights, proposal.energy, 1 / SPENT, period
    return Decay(*found, Beginning.SUDDEN, ending, flaw, jolted=True)
