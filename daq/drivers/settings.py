"""What the rig file says about an instrument and its channels, checked before either is touched."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, ClassVar, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, field_validator

from daq.channel import Channel
from daq.units import Quantity, Sensitivity, known_unit

Positive = Annotated[float, Field(gt=0)]
Input = TypeVar("Input")

_STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
_COUNTED_FROM_ZERO = re.compile(r"(?:ai|a)(\d+)", re.IGNORECASE)
_COUNTED_FROM_ONE = re.compile(r"(?:channel|chan|ch|c)?\s*(\d+)", re.IGNORECASE)


class ChannelSettings(BaseModel):
    """The keys of a `[[channel]]` table that concern acquisition."""

    model_config = _STRICT

    name: str = Field(min_length=1)
    input: str | int | None = None
    """Where it is plugged in: "ai2", "CH1", a column from 1. By default, its place in the rig."""
    sensitivity: str | None = None
    measures: Quantity | None = None
    unit: str | None = None
    """The unit of the numbers that a serial sensor sends or a file holds."""
    range: tuple[float, float] | None = None
    """The signal's lowest and highest value, in volts or `unit`. One number r means [-r, r]."""
    coupling: Literal["ac", "dc"] | None = None
    iepe: bool | None = None
    """Whether an NI module powers the sensor. By default it does so for accelerometers."""
    bridge: Literal["full", "half", "quarter"] | None = None
    """For a load cell or strain gauge on an NI bridge input, whose signal is in V/V."""
    excitation: Positive | None = None
    """The bridge's supply in volts: by default the module's lowest."""
    resistance: Positive = 350.0
    """The bridge's nominal resistance, in ohms."""
    probe: Positive = 1.0
    """The attenuation of an oscilloscope probe: 10 for a 10:1 probe."""

    @field_validator("sensitivity")
    @classmethod
    def _readable(cls, text: str | None) -> str | None:
        if text is not None:
            Sensitivity.parse(text)
        return text

    @field_validator("range", mode="before")
    @classmethod
    def _symmetric(cls, value: object) -> object:
        return (-value, value) if isinstance(value, int | float) else value

    @field_validator("range")
    @classmethod
    def _rising(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends is not None and ends[0] >= ends[1]:
            raise ValueError("give one positive number, or [lowest, highest]")
        return ends

    def channel(
        self,
        signal_unit: str,
        *,
        gain: float = 1.0,
        zero: float = 0.0,
        limits: tuple[float, float] | None = None,
    ) -> Channel:
        """The record's channel, for an instrument that gives raw × gain + zero in `signal_unit`."""
        return Channel(self.name, signal_unit, gain, zero, self.sensitivity, self.measures, limits)

    def require_signal_in(self, signal_unit: str) -> None:
        """Raise ValueError unless the unit and the sensitivity apply to such a signal."""
        if self.unit and known_unit(self.unit) != known_unit(signal_unit):
            raise ValueError(
                f'channel "{self.name}": this instrument gives {signal_unit}, not {self.unit}; '
                "remove unit, and say what the sensor measures with sensitivity"
            )
        if self.sensitivity is not None:
            try:
                Sensitivity.parse(self.sensitivity).per(signal_unit)
            except ValueError as error:
                raise ValueError(f'channel "{self.name}": {error}') from None

    def input_index(self, place: int) -> int | None:
        """The input's position from 0, or None if it has a name without a number.

        "ai0" and "A0" count from 0, as they are printed on the hardware; "CH1" and 1 count from 1.
        A channel with no `input` takes `place`, its own position in the rig.
        """
        if self.input is None:
            return place
        text = str(self.input).strip()
        if match := _COUNTED_FROM_ZERO.fullmatch(text):
            return int(match[1])
        if (match := _COUNTED_FROM_ONE.fullmatch(text)) and int(match[1]) > 0:
            return int(match[1]) - 1
        return None


class DeviceSettings(BaseModel, ABC):
    """The keys of the `[device]` table that every driver has."""

    model_config = _STRICT

    starter_device: ClassVar[str]
    """Commented lines for the `[device]` table of a new rig, after `driver`."""
    starter_channel: ClassVar[str]
    """The same for each `[[channel]]`; {index} counts the channels from 0, {number} from 1."""
    usual_inputs: ClassVar[int] = 4
    """The most channels that a new rig is given."""

    driver: str
    address: str = ""
    rate: Positive | None = None
    """The sampling rate asked for, in Hz. The record holds the one really used."""

    @abstractmethod
    def check(self, channels: Sequence[ChannelSettings]) -> None:
        """Raise ValueError, with the reason, if no such instrument could serve these channels."""

    def hazard(self, channels: Sequence[ChannelSettings]) -> str:
        """What connecting would do that the rig has not asked for and that may do harm, or ""."""
        return ""


def distinct_inputs(
    channels: Sequence[ChannelSettings], locate: Callable[[ChannelSettings, int], Input]
) -> list[Input]:
    """Each channel's input as `locate(channel, place)` gives it. ValueError if two share one."""
    inputs = [locate(channel, place) for place, channel in enumerate(channels)]
    for place, found in enumerate(inputs):
        if (earlier := inputs.index(found)) < place:
            raise ValueError(
                f'channels "{channels[earlier].name}" and "{channels[place].name}" '
                "are on the same input; give each its own"
            )
    return inputs
