"""A serial sensor's true rate, and the places where its samples are missing.

Both follow from its ticks: timestamps, a counter, or else each sample's position in the stream.

Timestamps give the rate by the sensor's own clock, and a gap at any step over 1.5 intervals (or one
interval and a tick, if that is more). Otherwise arrival times give the rate. A counter then shows
each lost sample; with neither, only garbled data show.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from daq.drivers.driver import Block, BlockFlag, arrival_rate
from daq.drivers.serial.rows import Rows, names_time
from daq.drivers.serial.settings import SerialSettings

Array = NDArray[np.float64]

_USUAL_WRAPS = np.array([2.0**8, 2.0**16, 2.0**32, np.inf])
TICKS_PER_SECOND = {"us": 1e6, "ms": 1e3, "s": 1.0}

_ARRIVAL_ERROR_S = 0.001
_CLOCK_MISMATCH = 0.2
# How much longer than the silence a gap can be, given the buffers on the way.
_BUFFERED_S = 2.0
_NOTICEABLE_SILENCE_S = 0.2


@dataclass(frozen=True)
class TickSpacing:
    """The range of steps between ticks within which no sample is missing."""

    period: float
    """Ticks for each sample."""
    shortest: float
    longest: float
    resolution: float = 0.0
    wrap: float | None = None

    @classmethod
    def of_count(cls, ticks: Array, wrap: float | None) -> "TickSpacing":
        """For ticks that advance by exactly the same amount each time."""
        period = float(np.percentile(np.diff(ticks), 50, method="lower"))
        return cls(period, period, period, wrap=wrap)

    @classmethod
    def of_clock(cls, ticks: Array, wrap: float | None) -> "TickSpacing":
        """For timestamps, which jitter and may be coarser than the sampling interval."""
        resolution = _resolution(ticks)
        spacing = cls(float(np.median(np.diff(ticks))), 0.0, np.inf, resolution, wrap)
        steps = spacing.steps(ticks)
        usual = steps[spacing._with_period(spacing.period).follows(steps)]
        return spacing._with_period(float(usual.mean()) if len(usual) else 0.0)

    def _with_period(self, period: float) -> "TickSpacing":
        # A rounded step is up to one tick long; Arduino's millis() also skips a tick now and then.
        longest = max(1.5 * period, period + 1.1 * self.resolution)
        return replace(self, period=period, longest=longest)

    def steps(self, ticks: Array) -> Array:
        """The advance from each tick to the next, taking any fall for a wrap-around."""
        wraps = self.wrap or _USUAL_WRAPS[np.searchsorted(_USUAL_WRAPS, abs(ticks[:-1]), "right")]
        steps = np.diff(ticks)
        return np.where(steps < 0, steps + wraps, steps)

    def follows(self, steps: Array) -> NDArray[np.bool_]:
        """Which steps lead to the very next sample."""
        return (steps >= self.shortest) & (steps <= self.longest)

    def longest_run(self, ticks: Array) -> slice:
        """The longest stretch with no sample missing."""
        breaks = np.flatnonzero(~self.follows(self.steps(ticks))) + 1
        edges = np.concatenate([[0], breaks, [len(ticks)]])
        at = int(np.argmax(np.diff(edges)))
        return slice(int(edges[at]), int(edges[at + 1]))

    def garbled(self, ticks: Array) -> NDArray[np.bool_]:
        """Which ticks are garbled: out of step with neighbours that agree with each other."""
        odd = ~self.follows(self.steps(ticks))
        garbled = np.zeros(len(ticks), bool)
        for at in np.flatnonzero(odd[:-1] & odd[1:]) + 1:
            garbled[at] = self.follows(self.steps(ticks[[at - 1, at + 1]]) / 2)[0]
        return garbled


def _resolution(ticks: Array) -> float:
    """The value of the last digit printed."""
    for decimals in range(7):
        if np.array_equal(np.round(ticks, decimals), ticks):
            return 10.0**-decimals
    return 0.0


@dataclass(frozen=True)
class Timing:
    """A sensor's timing, as measured on its first rows."""

    timestamp: str
    """What keeps the time: "us", "ms", "s", "counter" or "none"."""
    field: int | None
    """Its place among a sample's values."""
    spacing: TickSpacing
    rate_hz: float
    """NaN if too little was received to tell."""
    error: float
    """A bound on the rate's relative error, by the clock that measured it."""
    span_s: float
    """The length of the unbroken stretch on which it was measured."""
    jitter: float
    """The RMS distance of the timestamps from an even grid, in sampling intervals."""

    def ticks(self, rows: Rows) -> Array:
        """These rows' timestamps, counts or positions."""
        return _ticks(rows, self.field)


def measure_timing(
    rows: Rows, arrivals_s: Array, settings: SerialSettings, labels: Sequence[str] = ()
) -> Timing:
    """The timing of rows that arrived at these times. ValueError if their ticks are unsteady."""
    timestamp = "none" if settings.protocol == "witmotion" else settings.timestamp
    kind, field = _find_timestamp(rows, arrivals_s, timestamp, settings.wrap, labels)
    ticks = _ticks(rows, field)
    timed = kind in TICKS_PER_SECOND
    spacing = (TickSpacing.of_clock if timed else TickSpacing.of_count)(ticks, settings.wrap)
    if not _is_steady(spacing, ticks, share=0.5):
        raise ValueError(
            "most of what arrives is garbled; check baud and the cable"
            if kind == "none"
            else f'its timestamp does not advance steadily, as timestamp = "{kind}" needs'
        )
    run = spacing.longest_run(ticks)
    if not timed:
        rate_hz, span_s = arrival_rate(arrivals_s[run])
        error = _ARRIVAL_ERROR_S / max(span_s, 1e-9)
        return Timing(kind, field, spacing, rate_hz, error, span_s, 0.0)
    elapsed = np.concatenate([[0], np.cumsum(spacing.steps(ticks[run]))])
    numbers = np.arange(len(elapsed))
    period, start = np.polyfit(numbers, elapsed, 1) if elapsed[-1] else (np.nan, 0.0)
    scatter = float(np.std(elapsed - start - period * numbers))
    return Timing(
        kind,
        field,
        spacing,
        rate_hz=float(TICKS_PER_SECOND[kind] / period),
        error=max(spacing.resolution, scatter) / max(float(elapsed[-1]), 1e-9),
        span_s=float(elapsed[-1] / TICKS_PER_SECOND[kind]),
        jitter=float(np.sqrt(max(scatter**2 - spacing.resolution**2 / 12, 0)) / period),
    )


def _ticks(rows: Rows, field: int | None) -> Array:
    return rows.positions if field is None else rows.values[:, field]


def _is_steady(spacing: TickSpacing, ticks: Array, share: float) -> bool:
    return spacing.period > 0 and bool(spacing.follows(spacing.steps(ticks)).mean() >= share)


def _find_timestamp(
    rows: Rows, arrivals_s: Array, stated: str, wrap: float | None, labels: Sequence[str]
) -> tuple[str, int | None]:
    """Its kind and its place. One that is stated but not seen is taken by its label, or first."""
    columns = rows.values.T
    if stated == "none" or (stated == "auto" and len(columns) < 2):
        return "none", None
    if stated != "auto" and _is_steady(TickSpacing.of_clock(columns[0], wrap), columns[0], 0.9):
        return stated, 0
    for field, column in enumerate(columns):
        kind = _recognise(column, arrivals_s, wrap)
        if kind != "none" and stated in ("auto", kind):
            return kind, field
    if stated == "auto":
        return "none", None
    named = (at for at, label in enumerate(labels) if names_time(label))
    return stated, next(named, 0)


def _recognise(values: Array, arrivals_s: Array, wrap: float | None) -> str:
    """Whether a field counts samples, keeps time with this computer, or is a signal."""
    counter, clock = TickSpacing.of_count(values, wrap), TickSpacing.of_clock(values, wrap)
    # A step of one tick could be milliseconds at 1 kHz, but only a counter shows a single loss.
    if counter.period == 1 and _is_steady(counter, values, share=0.99):
        return "counter"
    # A quiet signal may change by one digit a second; no clock is so coarse.
    if clock.period > clock.resolution / 10 and _is_steady(clock, values, share=0.9):
        per_second = clock.period * arrival_rate(arrivals_s[clock.longest_run(values)])[0]
        for unit, expected in TICKS_PER_SECOND.items():
            if abs(per_second / expected - 1) < _CLOCK_MISMATCH:
                return unit
    return "counter" if _is_steady(counter, values, share=0.9) else "none"


class Segmenter:
    """Turns rows into blocks. A row that is out of step waits for the next, which shows whether
    samples were lost before it or only its timestamp was garbled."""

    def __init__(self, timing: Timing, rate_hz: float) -> None:
        self._timing, self._rate_hz = timing, rate_hz
        self._waiting = Rows(np.empty((0, 0)), np.empty(0))
        self._last_tick: float | None = None
        self._next_index = 0
        self._silence_s = 0.0
        self.elapsed_ticks = 0.0
        """From the first row to the last that is in a block, leaving out the gaps."""

    def feed(self, rows: Rows, silence_s: float) -> list[Block]:
        """Blocks of all fields, for at least one row that came after this long a silence."""
        spacing = self._timing.spacing
        self._silence_s = max(silence_s, self._silence_s if len(self._waiting) else 0.0)
        rows = Rows.join([self._waiting, rows])
        if self._last_tick is None:
            # What precedes the first two rows in step is left over from before the port opened.
            rows = rows[int(np.argmax(spacing.follows(spacing.steps(self._timing.ticks(rows))))) :]
            self._last_tick = self._timing.ticks(rows)[0] - spacing.period
        rows = rows[~spacing.garbled(self._ticks_up_to(rows))[1:]]
        in_step = spacing.follows(spacing.steps(self._ticks_up_to(rows)[-2:])).all()
        ready = len(rows) if in_step else len(rows) - 1
        self._waiting = rows[ready:]
        return self._blocks(rows[:ready])

    def flush(self) -> list[Block]:
        """The row that still waits, if any."""
        rows, self._waiting = self._waiting, self._waiting[:0]
        return self._blocks(rows)

    def _ticks_up_to(self, rows: Rows) -> np.ndarray:
        return np.array([self._last_tick, *self._timing.ticks(rows)], float)

    def _blocks(self, rows: Rows) -> list[Block]:
        if not len(rows):
            return []
        spacing, ticks = self._timing.spacing, self._ticks_up_to(rows)
        steps = spacing.steps(ticks)
        odd = ~spacing.follows(steps)
        blocks = []
        for start, stop in pairwise(sorted({0, *np.flatnonzero(odd).tolist(), len(rows)})):
            missing, reason = self._gap(steps[start]) if odd[start] else (0, "")
            flags = BlockFlag.NEW_SEGMENT if odd[start] else BlockFlag.NONE
            blocks.append(Block(rows.values[start:stop], self._next_index + missing, flags, reason))
            self._next_index += missing + stop - start
        self._last_tick = ticks[-1]
        self.elapsed_ticks += float(steps[~odd].sum())
        return blocks

    def _gap(self, step: float) -> tuple[int, str]:
        """How many samples an odd step leaves out, and why."""
        by_ticks = step / self._timing.spacing.period - 1
        by_silence = max(round(self._silence_s * self._rate_hz), 1)
        if not -1 <= by_ticks <= by_silence + _BUFFERED_S * self._rate_hz:
            return by_silence, "sensor restarted"
        if self._timing.timestamp == "none" and self._silence_s > _NOTICEABLE_SILENCE_S:
            return by_silence, "samples lost"
        return max(round(by_ticks), 1), "samples lost"
