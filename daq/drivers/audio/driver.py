"""The driver for sound cards: line inputs, microphones and USB accelerometers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from daq.channel import Channel
from daq.drivers.audio.cards import SIMULATOR, Card, Frames, PortAudio, SimulatedCard, SoundSystem
from daq.drivers.audio.settings import AudioSettings
from daq.drivers.conversation import Conversation
from daq.drivers.driver import Block, BlockFlag, Caution, Driver, Stream, clipping
from daq.drivers.settings import ChannelSettings
from daq.drivers.settling import Settling
from daq.errors import InstrumentError

_FULL_SCALE_COUNTS = 2**23
# The greatest code of 16 bits falls just short of 1.
_LIMITS = (-32767 / 32768, 32767 / 32768)
_MOST_DRAINED = 100
# The Modal Shop's sensors put their calibration in their name: the model, a digit for the format,
# the serial number, then each channel's counts for one unit.
_CALIBRATED_NAME = re.compile(r"(?:333D|485B|633A|SDC0)\w\w.([123])\w{6}(\d+)")
_FORMATS = {"1": ("m/s2", 5, 1), "2": ("V", 7, 1), "3": ("V", 7, 20)}
"""By that digit: the unit, the digits of each figure, and what a figure is multiplied by."""
_HIGH_PASS = Caution(
    "A sound card's input has a high-pass filter, often at 2 to 20 Hz. Near and below that it "
    "shrinks a mode, shifts its phase and adds a drift after the release; the mode's frequency and "
    "damping are kept. Turn off automatic gain and noise suppression, which falsify damping."
)


class AudioDriver(Driver):
    """Records fractions of full scale, and marks a gap wherever the card reports an overflow."""

    def __init__(
        self,
        settings: AudioSettings,
        channels: Sequence[ChannelSettings],
        conversation: Conversation,
    ) -> None:
        self._settings, self._conversation = settings, conversation
        self._wanted = tuple(channels) or (ChannelSettings(name="ch1"),)
        self._columns = settings.columns(self._wanted)
        self._system: SoundSystem | None = None

    @staticmethod
    def find_attached() -> dict[str, str]:
        return {
            _address(card): f"{card['inputs']} inputs at {card['rate_hz']:g} Hz"
            for card in PortAudio().cards()
        }

    def open(self) -> Stream:
        address, connect = self._settings.address, self._conversation.connect
        if address.startswith(SIMULATOR):
            self._system, address = connect(SimulatedCard, address), "default"
        else:
            self._system = connect(PortAudio)
        card = _choose(self._system.cards(), address)
        if (needed := max(self._columns) + 1) > card["inputs"]:
            raise InstrumentError(
                f"{card['name']} has {card['inputs']} input(s), so no input {needed}."
            )
        channels = tuple(map(partial(_channel, card), self._wanted, self._columns))
        # Asked for one channel of a stereo card, a sound server mixes the two.
        rate_hz = self._start(self._system, card, max(needed, min(card["inputs"], 2)))
        self._settling = Settling(rate_hz, list(range(len(channels))), self._settings.settle)
        self._next, self._lost = 0, False
        self._received_at = self._conversation.now_s
        notes = tuple(self._assumptions(card, rate_hz, channels))
        return Stream(_address(card), rate_hz, channels, np.dtype(np.float32), notes)

    def read(self) -> Block | None:
        assert self._system is not None
        if frames := self._system.read(True):
            return self._block(frames)
        if self._conversation.now_s - self._received_at > self._settings.timeout:
            raise InstrumentError(
                f"The sound card has given no sample for {self._settings.timeout:g} s. "
                "Check its cable."
            )
        return None

    def drain(self) -> list[Block]:
        assert self._system is not None
        blocks: list[Block | None] = []
        while len(blocks) < _MOST_DRAINED and (frames := self._system.read(False)):
            blocks.append(self._block(frames))
        return [block for block in blocks if block]

    def close(self) -> None:
        system, self._system = self._system, None
        if system is not None:
            system.close()

    def _start(self, system: SoundSystem, card: Card, inputs: int) -> float:
        """At the rig's rate, or else the card's own."""
        try:
            return system.start(card["index"], inputs, self._settings.rate or card["rate_hz"])
        except InstrumentError:
            if self._settings.rate in (None, card["rate_hz"]):
                raise
            return system.start(card["index"], inputs, card["rate_hz"])

    def _block(self, frames: Frames) -> Block | None:
        samples, now = frames[0][:, self._columns], self._conversation.now_s
        self._lost |= frames[1]
        if not len(samples):
            return None
        flags, reason = clipping(samples, self.stream.channels), ""
        if self._lost and self._next:
            # The card does not say how many were lost, so the silence stands for that.
            silent = round((now - self._received_at) * self.stream.rate_hz)
            self._next += max(silent - len(samples), 1)
            flags, reason = flags | BlockFlag.NEW_SEGMENT, "overflow"
        block = Block(samples, self._next, flags, reason)
        self._next, self._lost, self._received_at = block.stop, False, now
        return self._settling.flagged(block)

    def _assumptions(
        self, card: Card, rate_hz: float, channels: Sequence[Channel]
    ) -> Iterator[str]:
        if (asked_hz := self._settings.rate) and abs(rate_hz / asked_hz - 1) > 1e-6:
            yield f"The card runs at {rate_hz:.7g} Hz, not the rig's {asked_hz:g} Hz."
        if _calibrations(card):
            yield "The scale is the calibration in the device's name. Keep its volume at 100 %."
        elif bare := [c.name for c in channels if c.unit == "counts"]:
            yield f"With no range in volts, {', '.join(bare)} is in counts of 24 bits."
        yield _HIGH_PASS


def _address(card: Card) -> str:
    return f"{card['name']}, {card['host']}"


def _choose(cards: list[Card], address: str) -> Card:
    """The card with this address or name, or else the only one whose address contains it."""
    wanted = address.strip().casefold()
    matching = (
        [card for card in cards if wanted == "default" and card["is_default"]]
        or [
            card for card in cards if wanted in (_address(card).casefold(), card["name"].casefold())
        ]
        or [card for card in cards if wanted in _address(card).casefold()]
    )
    if len(matching) == 1:
        return matching[0]
    names = "; ".join(f'"{_address(card)}"' for card in matching or cards)
    if matching:
        raise InstrumentError(f'"{address}" could be any of {names}. Give more of one as address.')
    others = f", only {names}" if cards else ""
    raise InstrumentError(f'There is no sound input "{address}"{others}. Check its cable.')


def _calibrations(card: Card) -> list[tuple[str, float]]:
    """For each input whose calibration is in the card's name: its unit, and its full scale."""
    if (match := _CALIBRATED_NAME.search(card["name"])) is None:
        return []
    unit, digits, factor = _FORMATS[match[1]]
    if len(match[2]) < 2 * digits:  # Windows' oldest interface cuts names short
        return []
    counts = [factor * int(match[2][start : start + digits]) for start in (0, digits)]
    return [(unit, _FULL_SCALE_COUNTS / per_unit) for per_unit in counts] if all(counts) else []


def _channel(card: Card, wanted: ChannelSettings, column: int) -> Channel:
    unit, full_scale = "counts", float(_FULL_SCALE_COUNTS)
    if wanted.range:
        unit, full_scale = "V", (wanted.range[1] - wanted.range[0]) / 2
    elif column < len(calibrations := _calibrations(card)):
        unit, full_scale = calibrations[column]
    try:
        wanted.require_signal_in(unit)
    except ValueError as error:
        remedy = "Give the volts at full scale as range" if unit == "counts" else "Remove it"
        raise InstrumentError(f"On {card['name']}, {error}. {remedy}.") from None
    return replace(wanted.channel(unit, gain=full_scale, limits=_LIMITS), anti_aliased=True)
