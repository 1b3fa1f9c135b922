"""The true rate of a serial sensor, from its timestamps or else from when its samples arrive."""

from dataclasses import dataclass

import numpy as np

from daq.drivers.arrivals import arrival_rate
from daq.drivers.serial.cadence import Array, Cadence
from daq.drivers.serial.decoder import Rows
from daq.drivers.serial.settings import SerialSettings

TICKS_PER_SECOND = {"us": 1e6, "ms": 1e3, "s": 1.0}

_ARRIVAL_ERROR_S = 0.001
_CLOCK_MISMATCH = 0.2


@dataclass(frozen=True)
class Timing:
    """What listening to a sensor has shown."""

    timestamp: str
    """What the first field is: "us", "ms", "s", "counter", or "none" for a sample."""
    cadence: Cadence
    rate_hz: float
    """NaN if too little was heard to tell."""
    error: float
    """A bound on the rate's relative error, by the clock that measured it."""
    span_s: float
    """The length of the unbroken stretch on which it was measured."""
    jitter: float
    """The RMS distance of the timestamps from an even grid, in sampling intervals."""

    def ticks(self, rows: Rows) -> Array:
        """What orders these rows."""
        return _ticks(rows, self.timestamp)


def measure_timing(rows: Rows, arrivals_s: Array, settings: SerialSettings) -> Timing:
    """The timing of rows that arrived at these times. ValueError if their ticks are none."""
    timestamp = "none" if settings.protocol == "witmotion" else settings.timestamp
    kind = _recognise(rows, arrivals_s, settings.wrap) if timestamp == "auto" else timestamp
    ticks = _ticks(rows, kind)
    timed = kind in TICKS_PER_SECOND
    cadence = (Cadence.of_clock if timed else Cadence.of_count)(ticks, settings.wrap)
    if not _is_steady(cadence, ticks, share=0.5):
        raise ValueError(
            "most of what arrives is garbled; check baud and the cable"
            if kind == "none"
            else f'its first number does not advance steadily, as timestamp = "{kind}" needs'
        )
    run = cadence.longest_run(ticks)
    if not timed:
        rate_hz, span_s = arrival_rate(arrivals_s[run])
        return Timing(kind, cadence, rate_hz, _ARRIVAL_ERROR_S / max(span_s, 1e-9), span_s, 0.0)
    elapsed = np.concatenate([[0], np.cumsum(cadence.steps(ticks[run]))])
    numbers = np.arange(len(elapsed))
    period, start = np.polyfit(numbers, elapsed, 1) if elapsed[-1] else (np.nan, 0.0)
    scatter = float(np.std(elapsed - start - period * numbers))
    return Timing(
        kind,
        cadence,
        rate_hz=float(TICKS_PER_SECOND[kind] / period),
        error=max(cadence.resolution, scatter) / max(float(elapsed[-1]), 1e-9),
        span_s=float(elapsed[-1] / TICKS_PER_SECOND[kind]),
        jitter=float(np.sqrt(max(scatter**2 - cadence.resolution**2 / 12, 0)) / period),
    )


def _ticks(rows: Rows, timestamp: str) -> Array:
    return rows.positions if timestamp == "none" else rows.values[:, 0]


def _is_steady(cadence: Cadence, ticks: Array, share: float) -> bool:
    return cadence.period > 0 and bool(cadence.follows(cadence.steps(ticks)).mean() >= share)


def _recognise(rows: Rows, arrivals_s: Array, wrap: float | None) -> str:
    """Whether the first field counts samples, keeps time with this computer, or is a sample."""
    if rows.values.shape[1] < 2:
        return "none"
    first = rows.values[:, 0]
    counter, clock = Cadence.of_count(first, wrap), Cadence.of_clock(first, wrap)
    # A step of one tick could be milliseconds at 1 kHz, but only a counter shows a single loss.
    if counter.period == 1 and _is_steady(counter, first, share=0.99):
        return "counter"
    # A quiet converter's last digit may flick about once a second, but no clock is so coarse.
    if clock.period > clock.resolution / 10 and _is_steady(clock, first, share=0.9):
        per_second = clock.period * arrival_rate(arrivals_s[clock.longest_run(first)])[0]
        for unit, expected in TICKS_PER_SECOND.items():
            if abs(per_second / expected - 1) < _CLOCK_MISMATCH:
                return unit
    return "counter" if _is_steady(counter, first, share=0.9) else "none"
