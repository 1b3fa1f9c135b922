"""The driver for sensors that stream over a serial port."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from serial.tools.list_ports import comports

from daq.channel import Channel
from daq.drivers.conversation import Conversation
from daq.drivers.driver import Block, BlockFlag, Caution, Driver, Stream, clipping
from daq.drivers.pace import PaceWatch, aliasing, unevenness
from daq.drivers.serial.fields import Fields
from daq.drivers.serial.lines import LineDecoder
from daq.drivers.serial.listening import FirstRows, listen, no_samples
from daq.drivers.serial.port import Port
from daq.drivers.serial.rows import Decoder
from daq.drivers.serial.settings import SerialSettings
from daq.drivers.serial.timing import TICKS_PER_SECOND, Segmenter, Timing
from daq.drivers.serial.witmotion import COUNT_LIMITS, G_PER_COUNT, WitMotionDecoder
from daq.drivers.settings import ChannelSettings
from daq.errors import InstrumentError

_BLOCK_S = 0.05
_BLOCK_BYTES = 32768
# A driver's 4 kB buffer lasts 20 ms at 2 Mbaud.
_POLL_S = 0.005
_BITS_PER_BYTE = 10
_SAME_RATE = 0.01
# A load far above 1 is a native USB port, which ignores the baud.
_FULL_LINE = (0.9, 1.1)
_PACE_REMEDY = "Have the sensor sample by its clock, on a line that is fast enough."
_DECODERS: dict[str, type[Decoder]] = {"lines": LineDecoder, "witmotion": WitMotionDecoder}


class SerialDriver(Driver):
    """Listens until it knows the layout and the rate, then streams, marking every loss it sees."""

    def __init__(
        self,
        settings: SerialSettings,
        channels: Sequence[ChannelSettings],
        conversation: Conversation,
    ) -> None:
        self._settings, self._conversation = settings, conversation
        self._wanted = tuple(channels)
        self._port: Port | None = None
        self._rate_hz: float | None = None
        self._labels: tuple[str, ...] = ()

    @staticmethod
    def find_attached() -> dict[str, str]:
        ports = sorted(comports())
        return {
            port.device: "" if port.description == "n/a" else port.description for port in ports
        }

    def open(self) -> Stream:
        settings = self._settings
        self._decoder = _DECODERS[settings.protocol]()
        self._port = self._conversation.connect(Port, settings)
        first = listen(self._port, self._decoder, settings, self._conversation)
        self._received_at = self._conversation.now_s
        self._failure: InstrumentError | None = None
        self._rate_hz = self._settle_rate(first.timing)
        self._fields, channels = self._choose_channels(first.timing)
        self._ticks_per_s = TICKS_PER_SECOND.get(first.timing.timestamp)
        self._pace = PaceWatch(self._rate_hz, _PACE_REMEDY, stamped=bool(self._ticks_per_s))
        self._segmenter = Segmenter(first.timing, self._rate_hz)
        self._blocks = deque(self._segmenter.feed(first.rows, silence_s=0.0))
        return Stream(
            f"Serial sensor on {settings.address} ({settings.protocol})",
            self._rate_hz,
            channels,
            first.rows.values.dtype,
            (*self._decoder.notes, *_assumptions(settings, first, self._rate_hz)),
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
        conversation, data = self._conversation, b""
        try:
            data += self._port.read()
            arrived_at = conversation.now_s
            deadline = arrived_at + seconds
            while len(data) < _BLOCK_BYTES and conversation.now_s < deadline:
                conversation.pause(_POLL_S)
                if more := self._port.read():
                    data, arrived_at = data + more, conversation.now_s
        except InstrumentError as error:
            self._failure, arrived_at = error, conversation.now_s
        rows, now = self._decoder.feed(data), conversation.now_s
        if len(rows):
            blocks = self._segmenter.feed(rows, silence_s=now - self._received_at)
            self._blocks += self._with_pace_checked(blocks, arrived_at)
            self._received_at = now
        elif self._failure is None and now - self._received_at > self._settings.timeout:
            self._failure = no_samples(self._settings, data, self._settings.timeout)
        if self._failure is not None:
            self._blocks += self._segmenter.flush()

    def _with_pace_checked(self, blocks: list[Block], arrived_at: float) -> list[Block]:
        """By the sensor's timestamps, or else by arrival."""
        if not blocks or self._settings.trust_rate:
            return blocks
        if any(BlockFlag.NEW_SEGMENT in block.flags for block in blocks):
            self._pace.restart()
        per_s = self._ticks_per_s
        time_s = self._segmenter.elapsed_ticks / per_s if per_s else arrived_at
        warning = self._pace.warning(blocks[-1].stop, time_s)
        return [*blocks[:-1], replace(blocks[-1], warning=warning)]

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

    def _choose_channels(self, timing: Timing) -> tuple[list[int], tuple[Channel, ...]]:
        """The rig's channels or else all, and their places among a sample's values."""
        labels = tuple(self._decoder.labels)
        # A line of column names is sent only on booting, and a reconnection may miss it.
        if any(labels) or len(labels) != len(self._labels):
            self._labels = labels
        offered = Fields(self._labels, timing.field)
        wanted = self._wanted or offered.all_channels()
        try:
            fields = offered.places_of(wanted)
        except ValueError as error:
            raise InstrumentError(f"On {self._settings.address}, {error}.") from None
        if self._settings.protocol == "witmotion":
            channels = [c.channel("g", gain=G_PER_COUNT, limits=COUNT_LIMITS) for c in wanted]
        else:
            channels = [c.channel(c.unit or "", limits=c.range) for c in wanted]
        return fields, tuple(channels)


def _assumptions(settings: SerialSettings, first: FirstRows, rate_hz: float) -> Iterator[str]:
    timing = first.timing
    if first.baud != settings.baud:
        yield f"The sensor was found at {first.baud} baud, not {settings.baud}."
    if timing.field or (settings.timestamp == "auto" and timing.field == 0):
        what = "a counter" if timing.timestamp == "counter" else f"a time in {timing.timestamp}"
        which = f"Number {timing.field + 1}" if timing.field else "The first number"
        yield f"{which} of each sample is taken as {what}."
    if settings.rate and abs(rate_hz / settings.rate - 1) > 1e-4:
        yield f"The sensor runs at {rate_hz:.6g} Hz, not the {settings.rate:g} Hz of the rig."
    if timing.timestamp not in TICKS_PER_SECOND and not settings.trust_rate:
        yield (
            "With no timestamps, the rate is measured by arrival, to about "
            f"{100 * timing.error:.1g} %; every frequency shares that error."
        )
    if timing.timestamp == "none":
        yield "With no timestamp or counter, a sample that is lost whole leaves no trace."
    yield from unevenness(timing.jitter)
    yield from aliasing(rate_hz)
    load = rate_hz * first.bytes_per_row * _BITS_PER_BYTE / first.baud
    has_baud = "://" not in settings.address or "baud" in settings.model_fields_set
    if not (has_baud and _FULL_LINE[0] < load < _FULL_LINE[1]):
        return
    if settings.protocol == "witmotion":  # its packets are all of one length
        yield f"The line is full at {first.baud} baud, which may be what limits the rate."
    else:
        yield Caution(
            f"The line is full at {first.baud} baud and sets the pace. The rate will fall when "
            "motion lengthens the numbers, which makes frequencies too high and mimics "
            "nonlinearity. Raise baud, or sample more slowly by the sensor's clock."
        )
