"""A log of the conversation with an instrument, and its replay against the driver.

A trace is JSON, an object to a line. The first holds the rig's `device` and `channels`. Then
`driver` marks each call of the driver, and `call` each exchange with the instrument that follows
from it: its arguments, what it `gave` or its `error`, and the second `t` at which it ended.
"""

import base64
import json
import platform
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import numpy as np

import pullback
from daq.drivers.conversation import Conversation
from daq.drivers.driver import Block, Driver, Stream
from daq.drivers.settings import ChannelSettings, DeviceSettings
from daq.errors import InstrumentError, SourceError

_SIGNATURE = '{"trace": 1'
_file: ContextVar[TextIO | None] = ContextVar("trace", default=None)

Maker = Callable[[Conversation], Driver]


@contextmanager
def tracing(path: Path | None) -> Iterator[None]:
    """Log the driver that is built meanwhile. No file but an earlier trace is replaced."""
    if path is None:
        yield
        return
    try:
        if path.is_file() and path.stat().st_size and not _is_trace(path):
            raise SourceError(f"{path} exists, and is not a trace. Choose another name.")
        file = path.open("w", encoding="utf-8", buffering=1)
    except OSError as error:
        raise SourceError(f"Cannot write the trace {path}: {error.strerror}.") from None
    token = _file.set(file)
    try:
        yield
    finally:
        _file.reset(token)
        with suppress(OSError):
            file.close()


def traced_if_wanted(
    make: Maker, device: DeviceSettings, channels: Sequence[ChannelSettings]
) -> Driver:
    """The driver, which within `tracing` is logged."""
    if (file := _file.get()) is None:
        return make(Conversation())
    log, keys = _Log(file), set(ChannelSettings.model_fields)
    log.write(
        trace=1,
        pullback=pullback.__version__,
        system=platform.platform(),
        device={"driver": device.driver} | device.model_dump(exclude_unset=True),
        channels=[channel.model_dump(include=keys, exclude_unset=True) for channel in channels],
    )
    return _LoggedDriver(make(log), log)


class _Log(Conversation):
    def __init__(self, file: TextIO) -> None:
        super().__init__()
        self._file = file

    def exchange(self, name: str, arguments: tuple[Any, ...], call: Callable[[], Any]) -> Any:
        try:
            result = super().exchange(name, arguments, call)
        except InstrumentError as error:
            self.write(t=self.now_s, call=[name, *arguments], error=str(error))
            raise
        self.write(t=self.now_s, call=[name, *arguments], gave=result)
        return result

    def write(self, **entry: Any) -> None:
        with suppress(OSError):  # a full disk must not cost the recording its instrument
            self._file.write(json.dumps(entry, default=_encode) + "\n")


class _LoggedDriver(Driver):
    def __init__(self, driver: Driver, log: _Log) -> None:
        self._driver, self._log = driver, log

    def open(self) -> Stream:
        stream: Stream = self._call("open")
        self._driver.stream = stream
        self._log.write(identity=stream.identity, rate_hz=stream.rate_hz, notes=stream.assumptions)
        return stream

    def read(self) -> Block | None:
        block: Block | None = self._call("read")
        return block

    def drain(self) -> list[Block]:
        return list(self._call("drain"))

    def force_trigger(self) -> None:
        self._call("force_trigger")

    def close(self) -> None:
        self._call("close")

    def _call(self, name: str) -> Any:
        self._log.write(driver=name)
        try:
            return getattr(self._driver, name)()
        except InstrumentError as error:
            self._log.write(failure=str(error))
            raise
        finally:
            self.activity = self._driver.activity


class DivergenceError(Exception):
    """The driver no longer says what it said when the trace was made."""


@dataclass
class Replay:
    """What the driver made of a trace."""

    streams: list[Stream] = field(default_factory=list)
    """One for each time that it opened."""
    blocks: list[Block] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def replay(
    path: Path, maker_for: Callable[[dict[str, Any], list[ChannelSettings]], Maker]
) -> Replay:
    """Call a driver as the trace did, and answer it from the trace, with no instrument or wait."""
    if not _is_trace(path):
        raise SourceError(f"{path} is not a trace.")
    # A last line with no end was cut short.
    lines = path.read_text(encoding="utf-8").split("\n")[:-1]
    header, *entries = (json.loads(line, object_hook=_decode) for line in lines)
    script, result = _Script(entries), Replay()
    channels = [ChannelSettings(**channel) for channel in header["channels"]]
    driver = maker_for(header["device"], channels)(script)
    with suppress(EOFError):
        while name := script.next_call_of_driver():
            try:
                gave = getattr(driver, name)()
            except InstrumentError as error:
                result.failures.append(str(error))
                continue
            if isinstance(gave, Stream):
                driver.stream = gave
                result.streams.append(gave)
            else:
                result.blocks += [gave] if isinstance(gave, Block) else gave or []
    return result


class _Script(Conversation):
    """Answers from a trace. Raises EOFError at its end."""

    def __init__(self, entries: list[dict[str, Any]]) -> None:
        super().__init__()
        numbered = enumerate(entries, 2)
        self._left = deque((n, e) for n, e in numbered if "call" in e or "driver" in e)

    def next_call_of_driver(self) -> str:
        return str(self._next("driver", None)["driver"])

    def exchange(self, name: str, arguments: tuple[Any, ...], call: Callable[[], Any]) -> Any:
        entry = self._next("call", json.loads(json.dumps([name, *arguments])))
        self.now_s = entry["t"]
        if "error" in entry:
            raise InstrumentError(entry["error"])
        return entry["gave"]

    def pause(self, seconds: float) -> None:
        pass

    def _next(self, key: str, call: list[Any] | None) -> dict[str, Any]:
        if not self._left:
            raise EOFError
        line, entry = self._left.popleft()
        if key not in entry or entry.get("call") != call:
            logged = entry.get("call", "nothing more")
            raise DivergenceError(f"Line {line} has {logged}, but the driver gave {call or 'up'}.")
        return entry


def _is_trace(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE.encode()


def _encode(value: bytes | np.ndarray) -> dict[str, Any]:
    if isinstance(value, np.ndarray):
        return {"array": value.tobytes(), "dtype": value.dtype.str, "shape": value.shape}
    if value.isascii() and b"".join(value.split()).decode().isprintable():
        return {"text": value.decode()}
    return {"base64": base64.b64encode(value).decode()}


def _decode(value: dict[str, Any]) -> Any:
    if value.keys() == {"text"}:
        return value["text"].encode()
    if value.keys() == {"base64"}:
        return base64.b64decode(value["base64"])
    if value.keys() == {"array", "dtype", "shape"}:
        return np.frombuffer(value["array"], value["dtype"]).reshape(value["shape"])
    return value
