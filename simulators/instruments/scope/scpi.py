"""A simulated scope's command set: SCPI parsed against tables of settings and commands."""

import math
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from simulators.faults import Faults
from simulators.instruments.scope.acquisition import Acquisition, Memory, Phase, Sweep, Trace

Answer = str | bytes | None
Command = Callable[[int, str], Answer]
"""Takes the number in the header (as in CHAN2), or 0, and the argument."""

_NUMBER = re.compile(r"([-+]?[\d.]+(?:E[-+]?\d+)?) *([KM]?)(?:V|S)?")
_OFF = Trace(1.0, 0.0, 1.0)
# 50 Ω across a sensor's output of 100 Ω.
_LOADED = 1 / 3
_RUSH_COMMANDS, _RUSH_S = 4, 0.005
_FLAKY_EVERY = 5


class ScpiError(Exception):
    """A command that the instrument refuses."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(f'{code},"{text}"')


@dataclass(frozen=True)
class Setting:
    """A value that a command sets and its query returns."""

    default: Any
    parse: Callable[[str], Any]
    show: Callable[[Any], str] = str


def parse_number(text: str) -> float:
    """A number, perhaps with a unit, or with the K or M of a memory depth."""
    try:
        match = _NUMBER.fullmatch(text)
        value = float(match[1]) * {"": 1, "K": 1e3, "M": 1e6}[match[2]] if match else math.nan
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ScpiError(-104, "Data type error")
    return value


def number(default: float, low: float = -1e4, high: float = 1e4) -> Setting:
    """A real number, held within limits."""
    return Setting(default, lambda text: min(max(parse_number(text), low), high), "{:.6E}".format)


def whole(default: int, low: int = 0, high: int = 2**31 - 1) -> Setting:
    """A whole number, held within limits, of which MAXimum is the upper."""
    return Setting(
        default,
        lambda text: (
            high if text.startswith("MAX") else min(max(round(parse_number(text)), low), high)
        ),
    )


def knob(default: float, high: float, mantissas: tuple[float, ...] = (1, 2, 5)) -> Setting:
    """A scale that goes to the nearest of its steps."""
    steps = [s for power in range(-9, 4) for m in mantissas if (s := float(f"{m}e{power}")) <= high]

    def nearest(text: str) -> float:
        value = max(parse_number(text), steps[0])
        return min(steps, key=lambda step: abs(math.log(step / value)))

    return Setting(default, nearest, "{:.6E}".format)


def switch(default: bool, words: tuple[str, str] = ("0", "1")) -> Setting:
    """On or off."""
    parse = choice("OFF", "0", "ON", "1").parse
    return Setting(default, lambda text: parse(text) in ("ON", "1"), lambda on: words[on])


def choice(*words: str) -> Setting:
    """One of these, the first by default. It is kept in its short form: NORM for NORMal."""

    def parse(text: str) -> str:
        for word in words:
            if match := _pattern(word).fullmatch(text):
                return _short(word).replace("#", "".join(match.groups()))
        raise ScpiError(-224, "Illegal parameter value")

    return Setting(_short(words[0]).replace("#", "1"), parse)


def block(payload: bytes, digits: int | None = None) -> bytes:
    """An IEEE 488.2 definite-length block, its length given in so many digits."""
    length = str(len(payload)).zfill(digits or 0)
    return f"#{len(length)}{length}".encode() + payload


class Interpreter:
    """Headers are written as in manuals: "CHANnel#:SCALe", "TIMebase[:MAIN]", "TRMD|TRIG_MODE"."""

    def __init__(self, settings: Mapping[str, Setting], commands: Mapping[str, Command]) -> None:
        self.errors: list[str] = []
        self.takes: Callable[[str], bool] = lambda header: True
        """Whether it heeds a setting this time."""
        self._settings, self._commands = settings, commands
        self._names = {_name(header): header for header in settings}
        self._values: dict[tuple[str, int], Any] = {}

    def get(self, name: str, number: int = 0) -> Any:
        """A setting, by its header's short form, such as "CHAN#:SCAL"."""
        header = self._names[name]
        return self._values.get((header, number), self._settings[header].default)

    def set(self, name: str, value: Any, number: int = 0) -> None:
        """Change a setting."""
        self._values[self._names[name], number] = value

    def reset(self) -> None:
        """Return every setting to its default."""
        self._values.clear()

    def execute(self, message: str) -> Answer:
        """Carry out one command. One that is refused gets no answer, and queues an error."""
        header, _, argument = message.strip().upper().lstrip(":").partition(" ")
        try:
            return self._dispatch(header, argument.strip())
        except ScpiError as error:
            self.errors = [*self.errors, str(error)][:30]
            return None

    def _dispatch(self, header: str, argument: str) -> Answer:
        for written, command in self._commands.items():
            if match := _pattern(written).fullmatch(header):
                return command(_number_in(match), argument)
        for written, setting in self._settings.items():
            if match := _pattern(written).fullmatch(header.removesuffix("?")):
                key = (written, _number_in(match))
                if header.endswith("?"):
                    return setting.show(self._values.get(key, setting.default))
                value = setting.parse(argument)
                if self.takes(written):
                    self._values[key] = value
                return None
        raise ScpiError(-113, "Undefined header")


def _name(written: str) -> str:
    return re.sub(r"\[.*?\]|\|.*", "", _short(written))


def _short(written: str) -> str:
    return re.sub("[a-z]", "", written)


def _number_in(match: re.Match[str]) -> int:
    return int(next(filter(None, match.groups()), 0))


@cache
def _pattern(written: str) -> re.Pattern[str]:
    """Matches a header with each keyword in its short or its long form."""
    symbols = {"[": "(?:", "]": ")?", "#": r"(\d)", "*": r"\*", "?": r"\?"}
    escaped = re.sub(r"[][#*?]", lambda found: symbols[found[0]], written)
    return re.compile(re.sub(r"(?<!\\)[a-z]+", lambda found: f"(?:{found[0].upper()})?", escaped))


class Scope(ABC):
    """Tables of settings and commands, and what the settings mean for a shot."""

    identity: ClassVar[str]
    channels: ClassVar[int] = 4
    bits: ClassVar[int] = 8
    codes_per_division: ClassVar[float] = 25
    settings: ClassVar[dict[str, Setting]]
    trigger_coupling: ClassVar[str]
    """The header of that setting, which the last user has left at rejecting low frequencies."""
    fifty_ohms: ClassVar[tuple[str, object] | None] = None
    """The header and the value that terminate an input, as the last user has left them all."""
    drops_when_rushed: ClassVar[bool] = False

    def __init__(self, acquisition: Acquisition, faults: Faults) -> None:
        self.acquisition, self._faults = acquisition, faults
        self.scpi = Interpreter(self.settings, self.commands())
        self.get = self.scpi.get
        self._in_a_rush, self._last_command_s, self._settings_seen = 0, 0.0, 0
        if "flaky" in faults.lasting:
            self.scpi.takes = self._takes_most
        for number in range(self.channels + 1):
            self.scpi.set(self.trigger_coupling, "LFR", number)
            if self.fifty_ohms:
                self.scpi.set(*self.fifty_ohms, number)

    @abstractmethod
    def sweep(self) -> Sweep:
        """What the present settings mean."""

    def commands(self) -> dict[str, Command]:
        """By header, the commands that do more than keep a value. IEEE 488.2's are common."""
        return {
            "*IDN?": plain(lambda: self.identity),
            "*RST": plain(self.restart),
            "*CLS": plain(lambda: self.scpi.errors.clear()),
            "*OPC?": plain(lambda: "1"),
            "*ESR?": plain(lambda: "32" if self.scpi.errors else "0"),
            "SYSTem:ERRor[:NEXT]?": plain(self._next_error),
        }

    def execute(self, message: str) -> Answer:
        """Carry out one command."""
        return None if self._is_dropped(message) else self.scpi.execute(message)

    def _is_dropped(self, message: str) -> bool:
        """Only a few commands fit in its queue, which a pause or a query empties."""
        before_s, self._last_command_s = self._last_command_s, time.monotonic()
        paused = self._last_command_s - before_s > _RUSH_S
        self._in_a_rush = 0 if "?" in message else 1 if paused else self._in_a_rush + 1
        return self.drops_when_rushed and self._in_a_rush > _RUSH_COMMANDS

    def _takes_most(self, header: str) -> bool:
        if header.startswith(("WAV", "DAT", "CHDR", "ACQuire:STOPA")):  # no knob has to move
            return True
        self._settings_seen += 1
        return self._settings_seen % _FLAKY_EVERY != 0

    def force(self) -> None:
        """The usual way of forcing a trigger."""
        if "unforced" not in self._faults.lasting:
            self.acquisition.force()

    def trigger_source(self, header: str) -> Command:
        """The command for this setting. The mains trigger a waiting scope at once."""

        def choose(_: int, argument: str) -> None:
            self.scpi.set(_name(header), self.settings[header].parse(argument))
            if "LINE" in argument:
                self.acquisition.force()

        return choose

    def shot_settings(self) -> Sweep:
        """The sweep, with what the inputs' impedance and the trigger's coupling do to it."""
        sweep, (header, low) = self.sweep(), self.fifty_ohms or ("", None)
        traces = {
            n: replace(trace, loading=_LOADED) if header and self.get(header, n) == low else trace
            for n, trace in sweep.traces.items()
        }
        coupling = self.get(self.trigger_coupling, sweep.source * ("#" in self.trigger_coupling))
        return replace(sweep, traces=traces, dc_trigger=coupling == "DC")

    def restart(self) -> None:
        """Forget the settings and the shot."""
        self.scpi.reset()
        self.acquisition.memory = None
        self.acquisition.run()

    def arm(self) -> None:
        """Begin a single shot with the present settings."""
        self.acquisition.arm(self.shot_settings())

    @property
    def memory(self) -> Memory:
        """The shot to be read. A running scope shows a release with its present settings."""
        acquisition, memory = self.acquisition, self.acquisition.memory
        if memory is None or (
            acquisition.phase is Phase.RUNNING and memory.sweep != self.shot_settings()
        ):
            return acquisition.capture(self.shot_settings())
        return memory

    def channel_in(self, header: str) -> int:
        """The number of the channel that a setting such as "WAV:SOUR" names, or 0 for none."""
        return int(last) if (last := self.get(header)[-1]).isdigit() else 0

    def traces_on(self, switch: str, sign: int, *headers: str) -> dict[int, Trace]:
        """The channels that are on. `headers` are those of their scale, offset and probe.

        `sign` is -1 where a positive offset moves the middle of the screen to a negative voltage.
        """
        scale, offset, probe = headers or ("CHAN#:SCAL", "CHAN#:OFFS", "CHAN#:PROB")
        return {
            n: Trace(self.get(scale, n), sign * self.get(offset, n), self.get(probe, n))
            for n in range(1, self.channels + 1)
            if self.get(switch, n)
        }

    def trace(self, number: int) -> Trace:
        """How a channel was set for the shot in memory."""
        return self.memory.sweep.traces.get(number, _OFF)

    def codes(self, number: int, points: slice) -> NDArray[np.int32]:
        """Some of a channel's signed codes, or none when the fault "lose" strikes."""
        codes = self.memory.codes(number, points, self.codes_per_division, self.bits)
        lost = self._faults.strikes("lose", self.acquisition.now_s)
        return codes[: 0 if lost else None].astype(np.int32)

    def _next_error(self) -> str:
        return self.scpi.errors.pop(0) if self.scpi.errors else '0,"No error"'


def plain(action: Callable[[], Answer]) -> Command:
    """A command with no number and no argument."""
    return lambda number, argument: action()
