"""Finds where a proposal's free motion begins and ends, and has it judged."""

import math
from dataclasses import replace

from daq.trigger.decay import Beginning, Decay, Ending, Flaw
from daq.trigger.extent import Extent, follow
from daq.trigger.flaws import flaw_of
from daq.trigger.history import History
from daq.trigger.onset import SAMPLES_A_CYCLE, last_force, leaps, likeliest_start, release_row
from daq.trigger.proposals import Kind, Proposal
from daq.trigger.release import FEWEST_CYCLES
from daq.trigger.ridge import HOPS, SPENT
from daq.trigger.swing import fit_swing

_RISEN = 9.0
"""The rise in power within a frame that shows a start, if the blow that caused it is seen too."""
_NOISY = 1000.0
"""Below this signal-to-noise ratio in one cycle, even a sudden start may show no jolt."""
_CONTRAST = 25.0
"""Times the mean power before it: no swell of ambient vibration stands out so."""
_AT_REST = 0.1
"""Of a move: the most that the signal may wander in a period before it, and in one after it."""
_SCALE = 2.5
"""A move's mode must have its period within this factor of the one that was proposed."""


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
    decay = _placed(history, proposal, extent, first, stop)
    if (
        extent.life < FEWEST_CYCLES * decay.period
        and decay.free - decay.period / 4 > decay.row > first
    ):
        # Where friction stops a mass within a cycle or two, it seems to be a force from outside.
        moved = _move(
            history,
            replace(proposal, period=decay.period, energy=decay.energy),
            decay.row,
            first,
            stop,
        )
        if moved.flaw is None:
            return moved
    return replace(decay, flaw=flaw_of(history, decay, extent, alone=alone))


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
    forced = last_force(history, earliest, knee + frame / 2 + 1.5 * period, calm, period, weights)
    row, rested = (
        (0, False) if forced is None else release_row(history, first, forced, period, weights)
    )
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
    step = period / SAMPLES_A_CYCLE
    if jolted and free - row >= step:  # A push that tapers off is not seen in its last half sample.
        free += round(step / 2)
    elif jolted:  # A blow takes time, though less than a sample may not show. A release takes none.
        free = row if leaps(history, row, period) else row + int(step)
    row = min(max(row, first), end - 1)
    if _rise(extent, row, max(extent.end - extent.knee, 2 * HOPS)) > _CONTRAST or (
        jolted and (rested or _rise(extent, row, HOPS // 2) > _RISEN)
    ):
        beginning = Beginning.SUDDEN
    else:
        beginning = Beginning.UNDER_WAY if row - first < frame else Beginning.GRADUAL
    found = (
        row,
        min(max(free, row), end - 1),
        end,
        period,
        weights,
        extent.energy,
        extent.fall,
        extent.life,
    )
    return Decay(*found, beginning, extent.ending, jolted=jolted)


def _rise(extent: Extent, row: int, frames: int) -> float:
    """The power at the knee over its mean in so many frames that end before a row; 0 if none do."""
    ridge = extent.ridge
    last = (row - ridge.length - ridge.first) // ridge.hop + 1
    before = ridge.power[max(last - frames, 0) : max(last, 0)]
    return float(ridge.power[extent.knee] / max(before.mean(), 1e-300)) if len(before) else 0.0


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
    swing = fit_swing(history, row, end, period, weights, modes=1) if rested else None
    if swing is not None and swing.overshoots and not swing.is_free:
        swing = fit_swing(history, row, end, period, weights, modes=2)
        swing = swing if swing and swing.overshoots else None
    flaw: Flaw | None = Flaw.NOT_FREE
    if (
        swing is not None
        and swing.is_free
        and -swing.pole.real * (end - row) > FEWEST_CYCLES
        and 1 / _SCALE < abs(swing.pole) * period / (2 * math.pi) < _SCALE
    ):
        flaw, end = None, min(max(end, round(row + math.log(SPENT) / swing.pole.real)), stop)
    ending = Ending.FADED if end < stop else Ending.OPEN
    found = row, row, end, period, weights, proposal.energy, 1 / SPENT, period
    return Decay(*found, Beginning.SUDDEN, ending, flaw, jolted=True)
