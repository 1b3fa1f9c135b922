"""From time stamps to a step and gap-free segments. All times are in the stamps' own unit.

Stamps that scatter about an even grid (rounding, single precision, a computer noting when a
sample arrived) only give the grid. Stamps that wander from it, or whose scatter shows in the
signals, tell when the samples were really taken, and call for resampling.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from daq.formats.table import INSPECTED_ROWS, Series, blocks
from daq.record import RawSamples, Segment

Stamps = NDArray[np.float64]

# Counters of 8, 16 and 32 bits, and clocks without a date or an hour, start again at these.
_WRAPS = (2.0**8, 2.0**16, 2.0**32, 86400.0, 3600.0)
_NEGLIGIBLE = 0.01
"""Of a step: at a tenth of the sampling rate, that is a third of a degree of phase."""
_FEWEST_TO_RESAMPLE = 30
_AVERAGED_ROWS = 64
_STRETCH_ROWS = 16
_DEGREE = 5
# A sample's influence on the spline falls to 0.43 at each knot, so blocks join to rounding error.
OVERLAP = 48


@dataclass(frozen=True, eq=False)
class Timebase:
    """When a table's rows were taken. Its segments count the table's rows."""

    step: float
    segments: tuple[Segment, ...]
    stamps: Stamps | None = None
    """The time of each row, if the rows are not evenly spaced."""
    scatter: float = 0.0
    """The largest distance of a stamp from the even grid, if that is worth a mention."""
    slips: int = 0
    """How many lone stamps were out of order, and were ignored."""


def find_timebase(column: Series, signals: RawSamples) -> Timebase:
    """The time base of rows with these stamps, none of them NaN, and these signals."""
    if (even := _plainly_even(column)) is not None:
        return even
    stamps = _unwrapped(np.array(column[:], dtype=np.float64))
    steps = np.diff(stamps)
    usual, longest = _usual_steps(steps)
    # A stamp far from two neighbours that agree with each other is a slip in that stamp alone.
    across = steps[:-1] + steps[1:]
    backwards = np.minimum(steps[:-1], steps[1:]) < -3 * longest
    slips = 1 + np.flatnonzero(backwards & (across > 0) & (across < 2.5 * longest))
    if slips.size:
        stamps[slips] = (stamps[slips - 1] + stamps[slips + 1]) / 2
        steps = np.diff(stamps)
    del across
    return replace(_from_steps(stamps, steps, usual, longest, signals), slips=slips.size)


def _from_steps(
    stamps: Stamps, steps: Stamps, usual: float, longest: float, signals: RawSamples
) -> Timebase:
    restarts = steps < -max(2 * longest, 3 * usual) if (steps < 0).sum() > 9 else steps < -usual / 2

    edges = _edges(restarts | _gaps(stamps, steps, usual, longest))
    step, origins, offsets = _fit_grid(stamps, edges)
    unusable_grid = step <= 0 or _rows_repeat(steps, signals)
    bursts = not unusable_grid and np.mean(steps < step / 4) > 0.05
    followed = unusable_grid or _signals_follow(offsets / step, edges, signals)
    if not followed and _only_scatter(offsets, step, longest, stamps):
        worst = float(np.abs(offsets).max())
        segments = _segments(edges, origins, step, restarts)
        return Timebase(step, segments, scatter=worst if worst > step / 4 else 0.0)

    if len(stamps) < _FEWEST_TO_RESAMPLE and steps.min() > 0:
        return _as_they_are(stamps, usual)

    # An uneven clock is allowed a late sample or two, but no more, before it counts as a gap.
    if bursts and not followed:
        for start, stop in pairwise(edges):
            stamps[start:stop] += _smoothed(offsets[start:stop]) - offsets[start:stop]
    else:
        pause = min(max(1.5 * longest, 2.5 * usual), 4.5 * max(usual, step))
        edges = _edges(restarts | (steps > pause))
        step = _simplest(float(np.median(steps[steps > 0])) if not bursts else step, 0.002)
    segments = _segments(edges, stamps[edges[:-1]], step, restarts, stamps[edges[1:] - 1])
    for segment in segments:
        stamps[segment.start : segment.stop] += segment.time_s - stamps[segment.start]
    return Timebase(step, segments, stamps)


def _as_they_are(stamps: Stamps, step: float) -> Timebase:
    """A few uneven samples, each at its own time: a spline through them would invent values."""
    edges = _edges(np.abs(np.diff(stamps) - step) > _NEGLIGIBLE * step).tolist()
    segments = (Segment(a, b, float(stamps[a]), "uneven step") for a, b in pairwise(edges))
    return Timebase(_simplest(step, 0), tuple(segments))


def _plainly_even(column: Series) -> Timebase | None:
    """The usual case, a steady clock with few gaps or none, checked a block at a time."""
    count = len(column)
    middle = column[max(count // 2 - 500, 0) : count // 2 + 500].astype(np.float64)
    rounding = max(_resolution(middle), _resolution(column[-100:].astype(np.float64)))
    if (whole := _on_grid(column, np.array([0, count]), rounding)) is not None:
        return whole
    longest = 1.5 * np.median(np.diff(middle))
    edges = [0]
    for rows in blocks(0, count - 1):
        steps = np.diff(column[rows.start : rows.stop + 1].astype(np.float64))
        edges += (rows.start + 1 + np.flatnonzero(steps > longest)).tolist()
        if steps.min() <= 0 or len(edges) > count // 1000:
            return None
    return _on_grid(column, np.array([*edges, count]), rounding)


def _on_grid(column: Series, edges: NDArray[np.intp], rounding: float) -> Timebase | None:
    """The time base with segments between these edges, if no stamp is noticeably off its grid."""
    firsts, lasts = (
        np.array([column[row : row + 1][0] for row in rows], dtype=np.float64)
        for rows in (edges[:-1], edges[1:] - 1)
    )
    counts = np.diff(edges).astype(np.float64)
    step = float((lasts - firsts).sum() / (counts - 1).sum())
    allowed = max(_NEGLIGIBLE * step, 1.1 * rounding if rounding < 0.4 * step else 0)
    means, moment, squares = np.zeros(len(counts)), 0.0, 0.0
    for at, (start, stop) in enumerate(pairwise(edges.tolist())):
        for rows in blocks(start, stop):
            index = np.arange(rows.start - start, rows.stop - start, dtype=np.float64)
            offsets = column[rows] - (firsts[at] + step * index)
            if step <= 0 or max(offsets.max(), -offsets.min()) > allowed:
                return None
            total = float(offsets.sum())
            means[at] += total / counts[at]
            moment += float(offsets @ index - total * (counts[at] - 1) / 2)
            squares += float(offsets @ offsets)
    spread = float(np.sum(counts * (counts**2 - 1) / 12))
    fitted = _simplest(step + moment / spread, 3 * math.sqrt(squares / edges[-1] / spread) / step)
    origins = firsts + means + (step - fitted) * (counts - 1) / 2
    return Timebase(fitted, _segments(edges, origins, fitted, np.broadcast_to(False, edges[-1])))


def _resolution(stamps: Stamps) -> float:
    """The power of ten to which the stamps were rounded, or 0."""
    slack = 4 * np.spacing(np.abs(stamps).max())
    for unit in 10.0 ** np.arange(3, -13, -1):
        if unit > 10 * slack and np.abs(stamps - np.round(stamps / unit) * unit).max() <= slack:
            return float(unit)
    return 0.0


def _simplest(step: float, uncertainty: float) -> float:
    """The step, or its rate, with the fewest digits that the stamps cannot tell from it."""
    for digits in range(1, 6):
        for simple in (float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}")):
            if abs(simple / step - 1) <= min(max(uncertainty, 1e-7), 0.002):
                return simple
    return step


def _unwrapped(stamps: Stamps) -> Stamps:
    steps = np.diff(stamps)
    falls = np.flatnonzero(steps < 0)
    if not falls.size:
        return stamps
    usual = np.median(steps[steps > 0])
    turns = np.zeros_like(stamps)
    for wrap in _WRAPS:
        after = steps[falls] + wrap
        wrapped = (after > 0) & (after < min(20 * usual, wrap / 10)) & (stamps[falls] < wrap)
        turns[falls[wrapped] + 1] = wrap
    return stamps + np.cumsum(turns)


def _usual_steps(steps: Stamps) -> tuple[float, float]:
    """The median step, and the longest step that is too common to be a gap."""
    forward = np.sort(steps[steps > 0])
    usual = float(forward[(len(forward) - 1) // 2])
    rare = min(max(len(forward) // 100, 9), len(forward) // 4)
    longest = float(forward[-1 - rare])
    if longest > 4.5 * usual and np.mean(np.abs(steps - usual) < 0.02 * usual) > 0.94:
        return usual, usual  # a steady clock with many gaps
    return usual, longest


def _gaps(stamps: Stamps, steps: Stamps, usual: float, longest: float) -> NDArray[np.bool_]:
    """The long steps after which the clock stays behind. After a mere delay it catches up."""
    suspects = np.flatnonzero(steps > longest + usual / 2)
    gaps = np.abs(steps) > 3 * longest
    for _ in range(2):  # the second pass leaves the gaps out of the mean step
        mean_step = float(steps[~gaps].mean())
        gaps[suspects] = True
        if mean_step <= 0 or not (steps < 0.75 * mean_step).any():
            break
        reach = min(16 + 2 * round(longest / mean_step), INSPECTED_ROWS)
        for row in suspects[steps[suspects] < reach * mean_step]:
            before, after = stamps[max(row - reach, 0) : row + 1], stamps[row + 1 : row + 1 + reach]
            # A stamp can be late but never early, so trust the earliest on each side.
            lag = np.min(after - mean_step * np.arange(1, len(after) + 1))
            lag -= np.min(before + mean_step * np.arange(len(before))[::-1])
            gaps[row] = lag > mean_step / 2 + (longest - mean_step) / 3
    return gaps


def _edges(breaks: NDArray[np.bool_]) -> NDArray[np.intp]:
    return np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(breaks) + 1]])


def _fit_grid(stamps: Stamps, edges: NDArray[np.intp]) -> tuple[float, Stamps, Stamps]:
    """Lines of one slope through the segments: (step, each first time, each stamp's offset)."""
    # A coarse clock is exact only at the rows where its value changes.
    ticks = np.concatenate([[False], stamps[1:] != stamps[:-1]])
    coarse = ticks.mean() < 0.25
    pieces = [slice(start, stop) for start, stop in pairwise(edges.tolist())]
    centres, spread, moment = [], 0.0, 0.0
    for piece in pieces:
        ticked = coarse and ticks[piece].any()
        rows = np.flatnonzero(ticks[piece]) if ticked else np.arange(piece.stop - piece.start)
        elapsed = stamps[piece][rows] - stamps[piece.start]
        centres.append((rows.mean(), stamps[piece.start] + elapsed.mean()))
        centred = rows - rows.mean()
        spread, moment = spread + float(centred @ centred), moment + float(centred @ elapsed)
    del rows, elapsed, centred
    middles, times = np.array(centres).T

    def offsets_for(step: float) -> Stamps:
        offsets = stamps.copy()
        for piece, origin in zip(pieces, times - step * middles, strict=True):
            offsets[piece] -= origin
            offsets[piece] -= step * np.arange(piece.stop - piece.start)
        return offsets

    step = moment / spread if spread else 0.0
    if step > 0:
        scatter = float(offsets_for(step)[ticks if coarse else slice(None)].std())
        step = _simplest(step, 3 * scatter / math.sqrt(spread) / step)
    return step, times - step * middles, offsets_for(step)


def _only_scatter(offsets: Stamps, step: float, longest: float, stamps: Stamps) -> bool:
    """Whether the offsets are rounding, or jitter that averages out over a few dozen rows."""
    rounding = _resolution(stamps[-1000:])
    if np.ptp(offsets) <= 1.1 * rounding + (step if rounding > 2 * step else 0):
        return True
    size = max(_AVERAGED_ROWS, 8 * round(longest / step))
    if len(offsets) < 2 * size:
        return bool(np.ptp(offsets) < step)
    means = offsets[: len(offsets) // size * size].reshape(-1, size).mean(axis=1)
    jitter = np.diff(offsets).std() / math.sqrt(2)
    return bool(np.ptp(means) <= max(0.2 * step, 10 * jitter / math.sqrt(_AVERAGED_ROWS)))


def _rows_repeat(steps: Stamps, signals: RawSamples) -> bool:
    """Whether equal stamps mark rows that were written twice, rather than a coarse clock."""
    twice = steps[:INSPECTED_ROWS] == 0
    if not twice.any() or twice.all():
        return False
    same = (np.diff(signals[: len(twice) + 1], axis=0) == 0).all(axis=1)
    return bool(same[twice].all() and same[~twice].mean() < 0.2)


def _signals_follow(offsets: Stamps, edges: NDArray[np.intp], signals: RawSamples) -> bool:
    """Whether the samples were taken when the stamps say, rather than on the even grid.

    A sample taken e steps late is x + α e x' with α = 1; α = 0 if only its stamp is late.
    A fourth difference removes the smooth x and leaves α to a regression.
    """
    longest = int(np.argmax(np.diff(edges)))
    rows = slice(edges[longest], min(edges[longest + 1], edges[longest] + INSPECTED_ROWS))
    if rows.stop - rows.start < 8 * _STRETCH_ROWS or np.abs(offsets[rows]).max() < _NEGLIGIBLE:
        return False
    values = signals[rows].astype(np.float64)
    values[~(np.abs(values) < 1e37)] = np.nan
    expected = np.diff(offsets[rows, None] * np.gradient(values, axis=0), 4, axis=0)
    found = np.diff(values, 4, axis=0)
    # Each stretch counts alike, or a snap or an impact would dominate the regression.
    whole = len(found) // _STRETCH_ROWS * _STRETCH_ROWS
    pair = np.nan_to_num([found[:whole], expected[:whole]])
    pair = pair.reshape(2, -1, _STRETCH_ROWS, values.shape[1])
    found, expected = pair / (np.sqrt((pair**2).sum(axis=(0, 2), keepdims=True)) + 1e-300)
    products, powers = (found * expected).sum(axis=1), (expected**2).sum(axis=1)
    weight = powers.sum(axis=0) + 1e-300
    share = products.sum(axis=0) / weight
    uncertainty = np.sqrt(((products - share * powers) ** 2).sum(axis=0)) / weight
    return bool(np.any((share > np.maximum(0.5, 5 * uncertainty)) & (share < 2)))


def _smoothed(offsets: Stamps) -> Stamps:
    """A running mean, taken twice to remove the ripple at the bursts' period."""
    from scipy.ndimage import uniform_filter1d

    size = 4 * _AVERAGED_ROWS
    return np.asarray(uniform_filter1d(uniform_filter1d(offsets, size), size))


def _segments(
    edges: NDArray[np.intp],
    firsts: Stamps,
    step: float,
    restarts: NDArray[np.bool_],
    lasts: Stamps | None = None,
) -> tuple[Segment, ...]:
    """Segments on a clock that never runs backwards: after a restart it simply carries on."""
    durations = (np.diff(edges) - 1) * step if lasts is None else lasts - firsts
    segments, shift, free = [], 0.0, -math.inf
    for (start, stop), first, duration in zip(pairwise(edges), firsts, durations, strict=True):
        restarted = start > 0 and restarts[start - 1]
        if restarted:
            shift = free - first
        time = max(float(first + shift), free)
        reason = "the clock restarts" if restarted else "gap in time" if start else ""
        segments.append(Segment(int(start), int(stop), time, reason))
        free = time + float(duration) + step
    return tuple(segments)


def resampled(
    samples: RawSamples, first_row: int, stamps: NDArray[np.float64], grid: NDArray[np.float64]
) -> Iterator[NDArray[np.float64]]:
    """Values at the times `grid`, in blocks of (rows, channels), by a quintic spline.

    `stamps` are the times of the rows of `samples` from `first_row` on, with no gap among them.
    """
    from scipy.interpolate import make_interp_spline

    spacing = (stamps[-1] - stamps[0]) / max(len(stamps) - 1, 1)
    rising = np.maximum.accumulate(stamps)
    for part in blocks(0, len(grid)):
        low, high = np.searchsorted(rising, grid[part][[0, -1]])
        low, high = max(low - OVERLAP, 0), min(high + OVERLAP, len(stamps))
        order = np.argsort(stamps[low:high], kind="stable")
        times = stamps[low:high][order]
        # Two samples at nearly one instant would turn their noise into a steep slope.
        distinct = np.diff(times, prepend=-np.inf) > spacing / 4
        values = samples[first_row + low : first_row + high][order[distinct]]
        degree = next(k for k in (_DEGREE, 3, 1, 0) if k < len(values))
        spline = make_interp_spline(times[distinct] - times[0], values.astype(float), k=degree)
        yield spline(grid[part] - times[0])
