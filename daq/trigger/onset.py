"""Where free motion begins, and the instant of release, at full resolution."""

import numpy as np

from daq.trigger.history import COARSE_SAMPLES, SAMPLES_A_CYCLE, TINY, Floats, History, averaged
from daq.trigger.prediction import (
    FEWEST_RUNS,
    HARMLESS,
    NEGLIGIBLE,
    SURPRISE,
    running_energy,
    surprises,
)
from daq.trigger.release import SAME_INSTANT

LEAD_IN = 4
"""Cycles before free motion in which a push or a second strike is part of the same release."""
_ORDER, _LEARNT_CYCLES = 12, 4
"""A short predictor, learnt anew at each sample: six modes, as they are within four cycles."""
_SURPRISE = 36.0
"""Six standard deviations."""
_RIVAL = 0.25
"""A later jolt must be this share of the release's own to be a push or a strike, and not a snap."""
_BLOW = 5.0
"""A jump of more than this many times the RMS of the motion is a blow, which takes time to end."""
_GROWN = 0.8
"""Motion below this share of the amplitude that it is about to reach is still being pushed."""
_FINEST = 2048
"""Samples a cycle, beyond which the release is placed no better."""
_CONVINCING = 10.0
"""A gain in log-likelihood that noise gives less than once in a hundred searches."""
_BREAK = 3
"""Samples that a break bends, and the fewest that show the variance before it."""
_REST, _QUIETEST, _NOISY_REST = 1 / 10, 1.5, 1 / 4
"""A cycle is calm below this share of the motion's energy, plus so many times that of the quietest
cycle, which is noise; but noise excuses no more than the last share."""
_SLACK = 1 / 8
"""Cycles after a rough start, within which the true one has come."""
_AT_REST = 1 / 3
"""Of the stretch in which a start is sought: so much is surely before it."""
_MOST_CORNERS = 48
"""That are tried on each side of a gentle start, which places it to 1/300 of a cycle."""
_ROUNDING = 1e-10
"""Of the mean square: a rest that is free of noise is taken to have this much."""
_GENTLE = 1 / 3
"""Cycles. A displacement that starts from rest has left any noise by then."""


def last_force(
    history: History, first: float, free: float, stop: float, period: float, weights: Floats
) -> int | None:
    """The row after the last force in rows `first` up to `free`; None if none is seen.

    The motion after `free` is carried backwards, and judged against its own misfit.
    """
    stretch = history.read(
        first, min(free + _LEARNT_CYCLES * period, stop), period / SAMPLES_A_CYCLE
    )
    values, cycle = stretch.weighted(weights), max(round(period / stretch.step), 2)
    order = min(_ORDER, len(stretch) // (FEWEST_RUNS + 2))
    if order < 2:
        return None
    split = min(stretch.index(free), len(stretch) - FEWEST_RUNS * order)
    values -= values[:, split:].mean(axis=1, keepdims=True)
    known = history.known(stretch, stretch.step / 2)
    memory = max(_LEARNT_CYCLES * cycle, FEWEST_RUNS * order)
    errors = surprises(values[:, ::-1], range(1, order + 1), memory, known[::-1])[::-1]
    judged = errors[split:][~np.isnan(errors[split:])]
    if not len(judged) or not split:
        return None
    errors = np.nan_to_num(errors[:split])
    swing = running_energy(values, min(cycle, len(stretch)))
    usual = judged.mean()
    least = max(_SURPRISE * usual, HARMLESS * swing.max(), _RIVAL**2 * errors.max())
    forced = np.flatnonzero(errors > least)
    if not len(forced):
        return None
    start, jolt = int(forced[-1]) + 1, int(errors.argmax())
    dying = errors[jolt:start] <= 2 * np.minimum.accumulate(errors[jolt:start])
    if dying.all() and leaps(history, stretch.row(jolt), period):
        return stretch.row(jolt + 1)  # If it then yields, that is no push.
    ahead = swing[start : start + 2 * cycle]
    if len(ahead):
        start += int(np.argmax(ahead >= _GROWN**2 * ahead.max()))
    return stretch.row(start)


def leaps(history: History, row: int, period: float) -> bool:
    """Whether a channel leaps from rest to its full size just after a row, as at a release."""
    step = max(period / SAMPLES_A_CYCLE, 1)
    reach = SAME_INSTANT * SAMPLES_A_CYCLE * step
    close = history.read(row - step, row + reach, step / COARSE_SAMPLES).values
    jumps = np.abs(close[:, 2:] - close[:, :-2]).max(axis=1, initial=0)
    before, after = (
        history.swing(row - period, row - step),
        history.swing(row + 2 * step, row + period),
    )
    moved = after > _BLOW * before
    return bool((jumps > after)[moved].any() and (jumps < _BLOW * after)[moved].all())


def likeliest_start(
    history: History, first: float, stop: float, pole: complex, weights: Floats
) -> int:
    """The row from which e^(pole row) explains most: where a decay starts that noise hides."""
    stretch = history.read(first, stop, 2 * np.pi / pole.imag / SAMPLES_A_CYCLE)
    values = stretch.weighted(weights)
    mode = np.exp(pole * stretch.step * np.arange(len(stretch)))
    sums = np.cumsum(((values - values.mean(axis=1, keepdims=True)) * mode)[:, ::-1], axis=1)
    explained = (np.abs(sums) ** 2).sum(axis=0) / np.cumsum(np.abs(mode[::-1]) ** 2 + TINY)
    return stretch.row(int(explained[::-1].argmax()))


def release_row(
    history: History, earliest: int, start: int, period: float, weights: Floats
) -> tuple[int, bool]:
    """When the structure left its rest before the free motion at `start`, and whether it did.

    If it was already moving, that is the jolt at `start`.
    """
    rest = _last_rest(history, earliest, start, period, weights)
    moving = start + _SLACK * period if rest is None else rest
    first = max(moving - max(period, SAMPLES_A_CYCLE), earliest)
    stretch = history.read(first, moving + period / 2, period / _FINEST)
    values, cycle = stretch.weighted(weights), period / stretch.step
    onset, sharp = _first_motion(
        values[:, : stretch.index(moving + max(_SLACK * period, _BREAK + 1)) + 1]
    )
    if sharp:
        return stretch.row(onset), rest is not None
    if rest is None or not onset:
        return start, False
    if stretch.first < stretch.step and onset < _GENTLE * cycle:
        return 0, False  # The crest of a swing is no rest.
    return stretch.row(_corner(values, onset, cycle)), True


def _last_rest(
    history: History, earliest: int, start: int, period: float, weights: Floats
) -> float | None:
    """The row at which the last calm cycle before `start` ends, with the motion just begun."""
    first = max(start - LEAD_IN * period, earliest - period)
    stretch = history.read(first, start + 2 * period, period / SAMPLES_A_CYCLE)
    values = stretch.weighted(weights)
    cycle, at = max(round(period / stretch.step), _BREAK), stretch.index(start)
    if at >= len(stretch):
        return None
    energy = values[:, at:].var(axis=1).sum()
    # Before the first sample, the structure is taken to rest where that sample finds it.
    padding = cycle if stretch.first < stretch.step else 0
    values = np.pad(values - values[:, :1], ((0, 0), (padding, 0)))
    swing = running_energy(values, cycle)[: max(at + padding - cycle // 2, 0) + 1]
    calm = np.flatnonzero(
        swing < _REST * energy + min(_QUIETEST * swing.min(initial=np.inf), _NOISY_REST * energy)
    )
    return stretch.row(int(calm[-1]) + cycle - padding) if len(calm) else None


def _first_motion(values: Floats) -> tuple[int, bool]:
    """The sample at which the variance steps up, or 0; and whether the signal breaks there."""
    if values.shape[1] < 2 * (_BREAK + 1):
        return 0, False
    rest = np.median(
        values[:, : max(int(_AT_REST * values.shape[1]), _BREAK)], axis=1, keepdims=True
    )
    away = (values - rest) ** 2
    # A converter's filter rings faintly before a blow.
    faint = NEGLIGIBLE * away.max(axis=1, keepdims=True)
    bends = np.diff(values, 2) ** 2 + faint
    broken, evidence = _variance_change(bends)
    # A break is a bend of five standard deviations or more, right at the change.
    bends = bends.sum(axis=0)
    if evidence > _CONVINCING and bends[broken:][:_BREAK].max() > SURPRISE * bends[:broken].mean():
        return broken + 2, True
    onset, evidence = _variance_change(away + faint)
    return (onset if evidence > _CONVINCING else 0), False


def _corner(values: Floats, near: int, cycle: float) -> int:
    """Where a gentle start leaves the line of rest, which is before it leaves the noise.

    After a release, acceleration steps, velocity ramps and displacement curves away: the signal
    goes as a u^k + b u^(k + 2) in the time u since then, with k = 0, 1 or 2.
    """
    first, reach = max(near - round(_GENTLE * cycle), 0), round(_GENTLE * cycle / 2)
    if reach <= _BREAK:
        return near
    factor = max(reach // _MOST_CORNERS, 1)
    values = averaged(values[:, first : near + reach], factor)
    time = np.arange(values.shape[1])
    line = np.linalg.qr(np.vander(time, 2))[0]
    corners = time[max((near - first - reach) // factor, 2) : (near - first + reach // 2) // factor]
    if not len(corners):
        return near
    since = (time - corners[:, None]) / len(time)
    low = np.stack([since >= 0, np.maximum(since, 0), np.maximum(since, 0) ** 2])
    high = low * since**2
    low, high = (shape - shape @ line @ line.T for shape in (low, high))
    low /= np.linalg.norm(low, axis=2, keepdims=True) + TINY
    high -= low * (low * high).sum(axis=2, keepdims=True)
    high /= np.linalg.norm(high, axis=2, keepdims=True) + TINY
    explained = ((low @ values.T) ** 2 + (high @ values.T) ** 2).sum(axis=2).max(axis=0)
    return first + int(corners[explained.argmax()]) * factor + factor // 2


def _variance_change(squares: Floats) -> tuple[int, float]:
    """The likeliest sample at which the variance steps up, and the log-likelihood that gains.

    `squares` are squared samples, shape (channels, samples).
    """
    size = squares.shape[1]
    sums = np.cumsum(squares, axis=1)
    total = sums[:, -1:]
    tiny = _ROUNDING * total.max() / size + TINY
    before = np.arange(_BREAK, size - 1)
    early = sums[:, before - 1] / before + tiny
    late = np.maximum((total - sums[:, before - 1]) / (size - before) + tiny, early)
    whole = size * np.log(total / size + tiny)
    gain = (whole - before * np.log(early) - (size - before) * np.log(late)).sum(axis=0) / 2
    best = int(gain.argmax())
    return best + _BREAK, float(gain[best])
