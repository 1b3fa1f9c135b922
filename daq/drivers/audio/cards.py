"""The sound cards of this computer, and the simulator that stands in for them."""

import json
import select
import socket
import struct
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Protocol, TypedDict
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import NDArray

from daq.errors import InstrumentError

SIMULATOR = "simulator://"
"""How the address of a simulated card begins."""

_BLOCK_S = 0.05
# The callback needs the GIL, and so may be kept waiting by a fit or the screen.
_LATENCY_S = 0.25
_WAIT_S = 0.1
_SIMULATOR_TIMEOUT_S = 10.0

Frames = tuple[NDArray[np.float32], bool]
"""Fractions of full scale, shape (time, inputs), and whether samples were lost before them."""


class Card(TypedDict):
    """A device that has inputs."""

    index: int
    name: str
    host: str
    """The system's interface to it, such as ALSA or Windows WASAPI."""
    inputs: int
    rate_hz: float
    is_default: bool


class SoundSystem(Protocol):
    """A transport. Every failure is an `InstrumentError`."""

    def cards(self) -> list[Card]:
        """Those that have inputs."""

    def start(self, index: int, inputs: int, rate_hz: float) -> float:
        """Record a card's first inputs, and give the rate at which it runs."""

    def read(self, wait: bool) -> Frames | None:
        """The next block, if one is there or comes within a moment."""

    def close(self) -> None:
        """Let go of the card."""


class PortAudio:
    """Real cards, through sounddevice."""

    def __init__(self) -> None:
        try:
            import sounddevice
        except OSError:
            raise InstrumentError(
                "Sound cards need the PortAudio library. On Debian or Ubuntu: "
                "apt install libportaudio2."
            ) from None
        except Exception as error:  # PortAudioError, whose module has failed to load
            raise InstrumentError(f"The sound system does not start: {error}.") from None
        self._library = sounddevice
        self._stream: Any = None
        self._blocks: SimpleQueue[Frames] = SimpleQueue()

    def cards(self) -> list[Card]:
        library = self._library
        try:
            # PortAudio lists devices only as it starts, so it would miss one plugged in again.
            library._terminate()
            library._initialize()
        except library.PortAudioError as error:
            raise InstrumentError(f"The sound system does not start: {error}.") from None
        return [
            Card(
                index=device["index"],
                name=device["name"],
                host=library.query_hostapis(device["hostapi"])["name"],
                inputs=device["max_input_channels"],
                rate_hz=device["default_samplerate"],
                is_default=device["index"] == library.default.device[0],
            )
            for device in library.query_devices()
            if device["max_input_channels"]
        ]

    def start(self, index: int, inputs: int, rate_hz: float) -> float:
        def keep(frames: NDArray[np.float32], count: int, time: Any, status: Any) -> None:
            # An underflow means that PortAudio has padded this block with silence.
            if status.input_underflow:
                frames = frames[:0]
            self._blocks.put((frames.copy(), status.input_overflow or status.input_underflow))

        try:
            self._stream = self._library.InputStream(
                rate_hz, round(_BLOCK_S * rate_hz), index, inputs, "float32", _LATENCY_S,
                callback=keep, dither_off=True,
            )  # fmt: skip
            self._stream.start()
        except self._library.PortAudioError as error:
            self.close()
            raise InstrumentError(
                f"The sound card does not record at {rate_hz:g} Hz: {error.args[0]}. Close other "
                "programs that use it, and check that this one may use the microphone."
            ) from None
        return float(self._stream.samplerate)

    def read(self, wait: bool) -> Frames | None:
        with suppress(Empty):
            return self._blocks.get(wait, _WAIT_S)
        if not self._stream.active:
            raise _unplugged()
        return None

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()


class SimulatedCard:
    """PortAudio cannot reach a socket, so the simulator has a protocol of its own.

    It describes itself in a line of JSON, and is sent the inputs and rate in another. Each block
    is then its number of frames, whether some were lost, and float32 samples.
    """

    def __init__(self, address: str) -> None:
        try:
            target = urlsplit(address)
            self._socket = socket.create_connection(
                (target.hostname, target.port or 0), _SIMULATOR_TIMEOUT_S
            )
        except (OSError, ValueError):
            raise InstrumentError(f"No simulated sound card is at {address}.") from None

    def cards(self) -> list[Card]:
        line = b""
        while not line.endswith(b"\n"):
            line += self._receive(1)
        try:
            return [Card(index=0, host="simulator", is_default=True, **json.loads(line))]  # type: ignore[typeddict-item]
        except (ValueError, TypeError):
            raise InstrumentError("What answers there is not a simulated sound card.") from None

    def start(self, index: int, inputs: int, rate_hz: float) -> float:
        self._inputs = inputs
        with suppress(OSError):  # the answer will fail too
            self._socket.sendall(json.dumps([inputs, rate_hz]).encode() + b"\n")
        return float(struct.unpack("<d", self._receive(8))[0])

    def read(self, wait: bool) -> Frames | None:
        if not select.select([self._socket], [], [], _WAIT_S * wait)[0]:
            return None
        count, lost = struct.unpack("<I?", self._receive(5))
        frames = np.frombuffer(self._receive(4 * count * self._inputs), "<f4")
        return frames.reshape(count, self._inputs), lost

    def close(self) -> None:
        self._socket.close()

    def _receive(self, count: int) -> bytes:
        data = b""
        with suppress(OSError):
            while len(data) < count and (more := self._socket.recv(count - len(data))):
                data += more
        if len(data) < count:
            raise _unplugged()
        return data


def _unplugged() -> InstrumentError:
    return InstrumentError("The sound card has stopped or was unplugged. Check its cable.")
