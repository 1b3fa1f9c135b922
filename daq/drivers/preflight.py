"""The check before a test: is the instrument there, and do its channels look healthy at rest?"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daq.channel import Channel
from daq.drivers.driver import Block, BlockFlag, Driver, Stream, arrival_rate, clipping
from daq.drivers.pace import rates_agree
from daq.errors import InstrumentError
from daq.units import STANDARD_GRAVITY, known_unit

Floats = NDArray[np.float64]

_MOST_ROWS = 2**20
_FEWEST_ROWS = 16
_MAINS_HZ = (50.0, 60.0)
_MOST_OFF_CENTRE = 0.8
_MOST_OFFSET_G = 1.5


@dataclass(frozen=True)
class ChannelCheck:
    """A channel at rest. The field names are JSON keys."""

    name: str
    unit: str
    offset: float
    noise: float
    """The standard deviation, in `unit`."""
    signal_unit: str
    signal_offset: float
    signal_noise: float
    range: tuple[float, float] | None
    """The values in `unit` at which it clips, where known."""


@dataclass(frozen=True)
class Check:
    """An instrument at rest. The field names are JSON keys."""

    identity: str
    rate_hz: float
    clock_rate_hz: float | None
    """The rate by this computer's clock, for a stream."""
    samples: int
    channels: tuple[ChannelCheck, ...]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]


def check_instrument(
    driver: Driver,
    seconds: float = 2.0,
    progress: Callable[[str, float | None], None] = lambda stage, fraction: None,
) -> Check:
    """Watch an instrument for so long once it has settled, or for one shot. Nothing is stored."""
    progress("Connecting", None)
    with driver:
        stream = driver.stream
        blocks, arrivals_s = _watch(driver, seconds, progress)
    raw = np.concatenate([block.samples for block in blocks])
    if len(raw) < _FEWEST_ROWS:
        raise InstrumentError(f"Only {len(raw)} samples came in {seconds:g} s. Watch for longer.")
    channels = tuple(map(_measure, stream.channels, raw.T))
    clock_rate_hz, warnings = _check_timing(blocks, arrivals_s, stream)
    warnings += stream.warnings
    warnings += [block.warning for block in blocks if block.warning]
    for channel, check, column in zip(stream.channels, channels, raw.T, strict=True):
        faults = _faults(channel, check, column, stream.rate_hz)
        warnings += [f'"{channel.name}" {fault}' for fault in faults]
    return Check(
        stream.identity,
        stream.rate_hz,
        clock_rate_hz,
        len(raw),
        channels,
        tuple(note for note in stream.assumptions if note not in stream.warnings),
        tuple(warnings),
    )


def _watch(
    driver: Driver, seconds: float, progress: Callable[[str, float | None], None]
) -> tuple[list[Block], list[float]]:
    blocks: list[Block] = []
    arrivals_s: list[float] = []
    rows = 0
    while rows < _MOST_ROWS:
        if (block := driver.read()) is None:
            continue
        if BlockFlag.SETTLING in block.flags:
            progress("Settling", None)
            continue
        blocks.append(block)
        arrivals_s.append(time.perf_counter())
        rows += len(block.samples)
        done = (arrivals_s[-1] - arrivals_s[0]) / seconds
        progress("Measuring", min(done, 1.0))
        if done >= 1 or BlockFlag.ENDS_SEGMENT in block.flags:
            break
    return blocks, arrivals_s


def _check_timing(
    blocks: list[Block], arrivals_s: list[float], stream: Stream
) -> tuple[float | None, list[str]]:
    if gaps := [block.reason for block in blocks[1:] if BlockFlag.NEW_SEGMENT in block.flags]:
        return None, [f"The stream broke {len(gaps)} time(s) ({gaps[0]}), and no fit spans a gap."]
    if stream.in_shots:
        return None, []
    # The first block is left out: it was buffered while the driver opened.
    sizes = np.array([len(block.samples) for block in blocks[1:]], int)
    rate_hz, span_s = arrival_rate(np.repeat(arrivals_s[1:], sizes))
    if not math.isfinite(rate_hz):
        return None, []
    if rates_agree(rate_hz / stream.rate_hz, span_s):
        return rate_hz, []
    return rate_hz, [
        f"By this computer's clock the rate is {rate_hz:.5g} Hz, not {stream.rate_hz:.5g} Hz, and "
        "every frequency would be off as much. Check the sensor's clock and its timestamps' unit."
    ]


def _measure(channel: Channel, raw: NDArray[np.generic]) -> ChannelCheck:
    mean, deviation = float(raw.astype(float).mean()), float(raw.astype(float).std())
    scale, offset = channel.calibration
    ends = sorted(limit * scale + offset for limit in channel.limits or ())
    return ChannelCheck(
        name=channel.name,
        unit=channel.unit,
        offset=mean * scale + offset,
        noise=deviation * abs(scale),
        signal_unit=channel.signal_unit,
        signal_offset=mean * channel.gain + channel.zero,
        signal_noise=deviation * abs(channel.gain),
        range=(ends[0], ends[1]) if ends else None,
    )


def _faults(channel: Channel, check: ChannelCheck, raw: Floats, rate_hz: float) -> Iterator[str]:
    if clipping(raw[:, None], [channel]):
        yield "clips at rest. Check its cable and power, or widen its range."
        return
    if raw.min() == raw.max():
        yield "never changes. It is dead, or its noise is less than one step of the converter."
        return
    if check.range and abs(2 * check.offset - sum(check.range)) > _MOST_OFF_CENTRE * np.ptp(
        check.range
    ):
        yield "rests near the end of its range, and will clip. Move its range, or couple it AC."
    unit = known_unit(check.unit)
    offset_g = check.offset * unit.si_factor / STANDARD_GRAVITY if unit else 0.0
    if unit and unit.measures == "acceleration" and abs(offset_g) > _MOST_OFFSET_G:
        yield f"reads {offset_g:.3g} g at rest. Unless it has a bias, check its sensitivity."
    if tone := _dominant_tone(raw.astype(float), rate_hz):
        frequency_hz, resolution_hz = tone
        if any(abs(frequency_hz - mains) <= max(resolution_hz, 0.5) for mains in _MAINS_HZ):
            yield f"is mostly mains hum ({frequency_hz:.0f} Hz). Check its earth and shielding."
        else:
            yield f"is not at rest: it moves at {frequency_hz:.3g} Hz, which counts as noise here."


def _dominant_tone(values: Floats, rate_hz: float) -> tuple[float, float] | None:
    """(frequency, resolution) in Hz of a line that holds most of the variance, if one does."""
    power = abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    peak = int(np.argmax(power))
    # Among few lines, noise alone may put half its power in five.
    if len(power) < 50 or power[max(peak - 2, 0) : peak + 3].sum() <= power.sum() / 2:
        return None
    return peak * rate_hz / len(values), rate_hz / len(values)
