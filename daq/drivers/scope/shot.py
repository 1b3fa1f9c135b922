"""One shot of a scope: setting it up, reading it out of memory, and handing it on as blocks."""

import hashlib
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.channel import Channel
from daq.drivers.driver import Block, BlockFlag, clipping
from daq.drivers.scope.dialects.dialect import (
    Dialect,
    Horizontal,
    Layout,
    Trigger,
    Vertical,
    knob_step,
)
from daq.drivers.scope.settings import ScopeSettings
from daq.drivers.settings import ChannelSettings
from daq.units import STANDARD_GRAVITY, known_unit

_EMPTY_ANSWERS = 3
_MOST_POINTS = 2**30
_BLOCK_ROWS = 2**18
# The screen has 8 divisions, and every converter reaches a little beyond it.
_DIVISIONS = 8.4
_USUAL_RANGE_V = 5.0
_USUAL_RANGE_G = 2.0
# A trigger circuit needs a swing of about 0.3 divisions, whatever the noise.
_TRIGGER_DIVISIONS = (0.3, 1.5)
_TRIGGER_DEVIATIONS = 6.0
_MAD_TO_DEVIATION = 1.4826


@dataclass(frozen=True, eq=False)
class Shot:
    """The whole memory of every channel."""

    codes: NDArray[Any]
    """Shape (points, channels)."""
    layouts: tuple[Layout, ...]

    @property
    def length_s(self) -> float:
        """From its first point to just after its last."""
        return len(self.codes) * self.layouts[0].interval_s

    def fingerprint(self) -> bytes:
        """Noise makes it differ between any two shots."""
        return hashlib.sha1(self.codes.data, usedforsecurity=False).digest()

    def is_scaled_like(self, layouts: Sequence[Layout]) -> bool:
        """Whether its codes and their spacing mean the same as in a shot with these layouts."""
        return all(
            math.isclose(own.interval_s, other.interval_s, rel_tol=1e-6)
            and math.isclose(own.gain, other.gain, rel_tol=1e-6)
            and abs(own.zero - other.zero) <= abs(own.gain) / 2
            for own, other in zip(self.layouts, layouts, strict=True)
        )

    def blocks(self, first: int, channels: Sequence[Channel]) -> Iterator[Block]:
        """The shot as one segment, in blocks of moderate size."""
        for start in range(0, len(self.codes), _BLOCK_ROWS):
            codes = self.codes[start : start + _BLOCK_ROWS]
            flags = clipping(codes, channels)
            if start == 0:
                flags |= BlockFlag.NEW_SEGMENT
            if start + _BLOCK_ROWS >= len(self.codes):
                flags |= BlockFlag.ENDS_SEGMENT
            yield Block(codes, first + start, flags, "" if start else "next shot")


def transfer(dialect: Dialect, numbers: Sequence[int]) -> Generator[None, None, Shot]:
    """Read these channels of a stopped scope, pausing after each page. ValueError if garbled."""
    wire_type = np.dtype(dialect.code_type)
    columns, layouts = [], []
    for number in numbers:
        layout = dialect.select(number)
        sane = np.isfinite(astuple(layout)).all() and layout.interval_s > 0 and layout.gain != 0
        if not (sane and 0 < layout.points <= _MOST_POINTS):
            raise ValueError(f"it holds no waveform for channel {number}")
        codes, start = np.empty(layout.points, wire_type.newbyteorder("=")), 0
        while start < layout.points:
            pages = (dialect.page(start, layout.points) for _ in range(_EMPTY_ANSWERS))
            page = np.frombuffer(next(filter(None, pages), b""), wire_type)
            if not 0 < len(page) <= layout.points - start:
                raise ValueError(
                    f"it sent {start + len(page)} of the {layout.points} points of channel {number}"
                )
            codes[start : start + len(page)] = page
            start += len(page)
            yield
        columns.append(codes)
        layouts.append(layout)
    if len({(layout.points, layout.interval_s) for layout in layouts}) > 1:
        raise ValueError("its channels differ in length or rate")
    return Shot(np.column_stack(columns), tuple(layouts))


@dataclass(frozen=True)
class Setup:
    """All that is asked of the scope."""

    verticals: tuple[Vertical, ...]
    horizontal: Horizontal
    trigger_column: int
    rising: bool

    @classmethod
    def of(cls, settings: ScopeSettings, channels: Sequence[ChannelSettings]) -> "Setup":
        """The setup for a rig."""
        numbers = tuple(settings.channel_numbers(channels))
        pretrigger_s = settings.pretrigger or settings.duration / 10
        names = [channel.name for channel in channels]
        return cls(
            tuple(map(_vertical, channels, numbers)),
            Horizontal(settings.rate, settings.duration, pretrigger_s, numbers),
            names.index(settings.trigger or names[-1]),
            settings.trigger_slope == "rising",
        )

    def set_channels(self, dialect: Dialect, channel_count: int) -> None:
        """Other channels go off, since they would share the memory."""
        for vertical in self.verticals:
            dialect.switch(vertical.number, True)
            dialect.set_vertical(vertical)
        for number in sorted(set(range(1, channel_count + 1)) - set(self.horizontal.numbers)):
            dialect.switch(number, False)

    def set_trigger(self, dialect: Dialect, level_v: float | None) -> None:
        """Trigger at this level, or for None at the top of the screen, where noise will not."""
        source = self.verticals[self.trigger_column]
        top_v = source.centre_v + 4 * source.volts_per_division
        dialect.set_trigger(Trigger(source, top_v if level_v is None else level_v, self.rising))

    def level_clear_of(self, trial: Shot) -> float:
        """A trigger level just beyond the noise of a shot at rest."""
        layout = trial.layouts[self.trigger_column]
        codes = trial.codes[:: max(len(trial.codes) // 100_000, 1), self.trigger_column]
        volts = codes * layout.gain + layout.zero
        rest_v = np.median(volts)
        noise_v = _MAD_TO_DEVIATION * np.median(abs(volts - rest_v))
        bounds = np.multiply(
            _TRIGGER_DIVISIONS, self.verticals[self.trigger_column].volts_per_division
        )
        margin_v = np.clip(_TRIGGER_DEVIATIONS * noise_v, *bounds)
        return float(f"{rest_v + margin_v if self.rising else rest_v - margin_v:.4g}")

    def differences(self, trial: Shot) -> Iterator[str]:
        """Where the scope falls short of the rig, or chose for itself."""
        layout, asked = trial.layouts[0], self.horizontal
        after_s = trial.length_s + layout.start_s
        yield (
            f"A shot has {layout.points} points at {1 / layout.interval_s:.6g} Hz, from "
            f"{-layout.start_s:.3g} s before the trigger to {after_s:.3g} s after."
        )
        if asked.rate_hz * layout.interval_s > 1.001:
            yield f"The scope's memory is too short for {asked.rate_hz:g} Hz; shorten duration."
        if after_s < 0.95 * (asked.duration_s - asked.pretrigger_s):
            yield "Less follows the trigger than the rig asks for; check the scope's timebase."


def _vertical(channel: ChannelSettings, number: int) -> Vertical:
    low, high = channel.range or (-_usual_range_v(channel), _usual_range_v(channel))
    return Vertical(
        number,
        volts_per_division=knob_step((high - low) / _DIVISIONS),
        centre_v=(high + low) / 2,
        coupling=(channel.coupling or "dc").upper(),
        probe=channel.probe,
    )


def _usual_range_v(settings: ChannelSettings) -> float:
    """±2 g for an accelerometer: 8 bits are too few to spread over more."""
    channel = settings.channel("V")
    unit = known_unit(channel.unit)
    if unit is None or unit.measures != "acceleration":
        return _USUAL_RANGE_V
    return _USUAL_RANGE_G * STANDARD_GRAVITY / abs(channel.calibration[0] * unit.si_factor)
