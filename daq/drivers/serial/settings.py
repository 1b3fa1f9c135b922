"""The `[device]` table of a serial sensor."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from daq.drivers.serial.decoders import AXES
from daq.drivers.settings import ChannelSettings, DeviceSettings, Positive, distinct_inputs

Timestamp = Literal["auto", "us", "ms", "s", "counter", "none"]


class SerialSettings(DeviceSettings):
    """`address` is a port ("COM3", "/dev/ttyACM0") or a pyserial URL ("socket://host:port")."""

    starter_device = """
        address = "COM3"  # or "/dev/ttyACM0"; `pullback devices` lists the ports
        baud = 115200
        protocol = "lines"  # lines of numbers, or "witmotion"
        # timestamp = "us"  # a line's first number: "us", "ms", "s", "counter" or "none"
    """
    starter_channel = """
        input = {number}  # its place among a line's values, from 1
        unit = "g"  # of the numbers sent; for counts, add a sensitivity
        # sensitivity = "16384 counts/g"  # negative for a sensor mounted backwards
        # range = 2  # in that unit, so that clipping is noticed
    """
    usual_inputs = 8

    driver: Literal["serial"] = "serial"
    protocol: Literal["lines", "witmotion"] = "lines"
    baud: int = Field(default=115200, gt=0)
    timestamp: Timestamp = "auto"
    """What the first number of a line is: a time in that unit, a counter, or a sample ("none")."""
    wrap: Positive | None = None
    """The value at which the timestamp returns to 0, if not 2⁸, 2¹⁶ or 2³²."""
    listen: Positive = 2.0
    """Seconds over which the rate is measured. Their samples are recorded too."""
    trust_rate: bool = False
    """Take `rate` as exact, and do not measure it."""
    timeout: Positive = 5.0
    """Seconds without a sample after which the sensor counts as lost."""
    dtr: bool = True
    """Assert DTR and RTS. Some boards are silent without; others reset with."""
    send: str = ""
    """Text sent once the port is open, for a sensor that waits for a command."""

    @model_validator(mode="after")
    def _rate_to_trust(self) -> Self:
        if self.trust_rate and self.rate is None:
            raise ValueError("trust_rate needs a rate")
        return self

    def fields(self, channels: Sequence[ChannelSettings]) -> list[int | str]:
        """Each channel's position from 0 among a sample's values, or else its label."""
        return distinct_inputs(channels, self._field)

    def _field(self, channel: ChannelSettings, place: int) -> int | str:
        if (index := channel.input_index(place)) is not None:
            return index
        label = str(channel.input).strip().casefold()
        return AXES.index(label) if self.protocol == "witmotion" and label in AXES else label

    def check(self, channels: Sequence[ChannelSettings]) -> None:
        for channel, field in zip(channels, self.fields(channels), strict=True):
            if field == "0":
                raise ValueError(f'channel "{channel.name}": values are counted from 1')
            if self.protocol == "lines":
                channel.require_signal_in(channel.unit or "")
            elif field not in range(len(AXES)):
                raise ValueError(f'channel "{channel.name}" needs the input "ax", "ay" or "az"')
            else:
                channel.require_signal_in("g")
