"""The driver for sensors that stream over a serial port."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from serial.tools.list_ports import comports

from daq.channel import Channel
from daq.drivers.driver import Block, Driver, Stream, clipping
from daq.drivers.serial.decoders import (
    COUNT_LIMITS,
    G_PER_COUNT,
    Decoder,
    LineDecoder,
    WitMotionDecoder,
)
from daq.drivers.serial.port import FirstRows, Port, listen, no_samples
from daq.drivers.serial.settings import SerialSettings
from daq.drivers.serial.timing import TICKS_PER_SECOND, Segmenter, Timing
from daq.drivers.settings import ChannelSettings
from daq.errors import InstrumentError

_BLOCK_S = 0.05
_BLOCK_BYTES = 32768
# A driver's 4 kB buffer lasts 20 ms at 2 Mbaud.
_POLL_S = 0.005
_BITS_PER_BYTE = 10
_SAME_RATE = 0.01
_DECODERS: dict[str, type[Decoder]] = {"lines": LineDecoder, "witmotion": WitMotionDecoder}


class SerialDriver(Driver):
    """Listens until it knows the layout and the rate, then streams, marking every loss it sees."""

    def __init__(self, settings: SerialSettings, channels: Sequence[ChannelSettings]) -> None:
        self._settings = settings
        self._wanted = tuple(channels)
        self._port: Port | None = None
        self._rate_hz: float | None = None

    @staticmethod
    def find_attached() -> dict[str, str]:
        ports = sorted(comports())
        return {
            port.device: "" if port.description == "n/a" else port.description for port in ports
        }

    def open(self) -> Stream:
        settings = self._settings
        self._decoder = _DECODERS[settings.protocol]()
        self._port = Port(settings)
        if settings.send:
            self._port.write(settings.send)
        first = listen(self._port, self._decoder, settings)
        self._received_at = time.perf_counter()
        self._failure: InstrumentError | None = None
        self._rate_hz = self._settle_rate(first.timing)
        self._fields, channels = self._choose_channels(int(first.timing.timestamp != "none"))
        self._segmenter = Segmenter(first.timing, self._rate_hz)
        self._blocks = deque(self._segmenter.feed(first.rows, silence_s=0.0))
        return Stream(
            f"Serial sensor on {settings.address} ({settings.protocol})",
            self._rate_hz,
            channels,
            first.rows.values.dtype,
            tuple(_assumptions(settings, first, self._rate_hz)),
        )

    def read(self) -> Block | None:
        if not self._blocks and self._failure is None:
            self._gather(_BLOCK_S)
        if self._blocks:
            return self._wanted_part(self._blocks.popleft())
        if self._failure is not None:
            raise self._failure
        return None

    def drain(self) -> list[Block]:
        if self._failure is None:
            self._gather(0.0)
        blocks, self._blocks = [*self._blocks, *self._segmenter.flush()], deque()
        return [self._wanted_part(block) for block in blocks]

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _gather(self, seconds: float) -> None:
        """Turn what arrives in this time into blocks. A failure is kept for after them."""
        assert self._port is not None
        data, deadline = b"", time.perf_counter() + seconds
        try:
            data += self._port.read()
            while len(data) < _BLOCK_BYTES and time.perf_counter() < deadline:
                time.sleep(_POLL_S)
                data += self._port.read()
        except InstrumentError as error:
            self._failure = error
        rows, now = self._decoder.feed(data), time.perf_counter()
        if len(rows):
            self._blocks += self._segmenter.feed(rows, silence_s=now - self._received_at)
            self._received_at = now
        elif self._failure is None and now - self._received_at > self._settings.timeout:
            self._failure = no_samples(self._settings, data)
        if self._failure is not None:
            self._blocks += self._segmenter.flush()

    def _wanted_part(self, block: Block) -> Block:
        samples = block.samples[:, self._fields]
        flags = block.flags | clipping(samples, self.stream.channels)
        return replace(block, samples=samples, flags=flags)

    def _settle_rate(self, timing: Timing) -> float:
        """The measured rate, or the stated or earlier one if the measurement agrees with it."""
        stated, measured = self._settings.rate, timing.rate_hz
        if self._rate_hz and abs(measured / self._rate_hz - 1) <= max(timing.error, _SAME_RATE):
            return self._rate_hz  # a record has one rate, however often its sensor is reconnected
        if stated and (self._settings.trust_rate or abs(measured / stated - 1) <= timing.error):
            return stated
        return float(f"{measured:.9g}")

    def _choose_channels(self, skipped: int) -> tuple[list[int], tuple[Channel, ...]]:
        """The rig's channels or else all, and their fields, of which `skipped` are timestamps."""
        labels = list(self._decoder.labels[skipped:])
        named = bool(labels) and all(labels) and len(set(labels)) == len(labels)
        wanted = self._wanted or [
            ChannelSettings(name=label if named else f"ch{number}")
            for number, label in enumerate(labels or [""], 1)
        ]
        fields = []
        for channel, field in zip(wanted, self._settings.fields(wanted), strict=True):
            if field not in (*labels, *range(len(labels))):
                offered = ", ".join(labels) if named else f"{len(labels)} value(s)"
                raise InstrumentError(
                    f'Channel "{channel.name}" is not in what {self._settings.address} sends: '
                    f"{'a timestamp and ' * skipped}{offered}. Correct its input, or timestamp."
                )
            fields.append(skipped + (labels.index(field) if isinstance(field, str) else field))
        if self._settings.protocol == "witmotion":
            channels = [c.channel("g", gain=G_PER_COUNT, limits=COUNT_LIMITS) for c in wanted]
        else:
            channels = [c.channel(c.unit or "", limits=c.range) for c in wanted]
        return fields, tuple(channels)


def _assumptions(settings: SerialSettings, first: FirstRows, rate_hz: float) -> Iterator[str]:
    timing = first.timing
    if settings.timestamp == "auto" and timing.timestamp != "none":
        what = "a counter" if timing.timestamp == "counter" else f"a time in {timing.timestamp}"
        yield f"The first number of each line is taken as {what}."
    if settings.rate and abs(rate_hz / settings.rate - 1) > 1e-4:
        yield f"The sensor runs at {rate_hz:.6g} Hz, not the {settings.rate:g} Hz of the rig."
    if timing.timestamp not in TICKS_PER_SECOND and not settings.trust_rate:
        yield (
            "With no timestamps, the rate is measured by arrival, to about "
            f"{100 * timing.error:.1g} %; every frequency shares that error."
        )
    if timing.timestamp == "none":
        yield "With no timestamp or counter, a sample that is lost whole leaves no trace."
    if timing.jitter > 0.1:
        yield f"The samples are uneven by {timing.jitter:.0%} of their interval, but taken as even."
    load = rate_hz * first.bytes_per_row * _BITS_PER_BYTE / settings.baud
    if 0.9 < load < 1.1 and "://" not in settings.address:
        yield f"The line is full at {settings.baud} baud, which may be what limits the rate."
