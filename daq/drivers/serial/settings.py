"""The `[device]` table of a serial sensor."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from daq.drivers.serial.witmotion import AXES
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
        input = {number}  # its place among a sample's values, from 1, or its label
        unit = "g"  # of the numbers sent; for counts, add a sensitivity
        # sensitivity = "16384 counts/g"  # negative for a sensor mounted backwards
        # range = 2  # in that unit, so that clipping is noticed
    """
    usual_inputs = 8

    driver: Literal["serial"] = "serial"
    protocol: Literal["lines", "witmotion"] = "lines"
    baud: int = Field(default=115200, gt=0)
    """For WitMotion, the first that is tried."""
    timestamp: Timestamp = "auto"
    """What keeps a sample's time: a number in that unit, a counter, or nothing ("none")."""
    wrap: Positive | None = None
    """The value at which the timestamp returns to 0, if not 2⁸, 2¹⁶ or 2³²."""
    listen: Positive = 2.0
    """Seconds over which the rate is measured. Their samples are recorded too."""
    trust_rate: bool = False
    """Take `rate` as exact, and do not measure it."""
    timeout: Positive = 5.0
    """Seconds without a sample after which the sensor counts as lost. Booting may take longer."""
    dtr: bool = True
    """Assert DTR and RTS. Some boards are silent without; others reset with."""
    send: str = ""
    """Text sent until samples come, for a sensor that waits for a command."""

    @model_validator(mode="after")
    def _rate_to_trust(self) -> Self:
        if self.trust_rate and self.rate is None:
            raise ValueError("trust_rate needs a rate")
        return self

    def check(self, channels: Sequence[ChannelSettings]) -> None:
        for channel, field in zip(channels, distinct_inputs(channels, self._field), strict=True):
            if field == "0":
                raise ValueError(f'channel "{channel.name}": values are counted from 1')
            if self.protocol == "lines":
                channel.require_signal_in(channel.unit or "")
            elif field not in range(len(AXES)):
                raise ValueError(f'channel "{channel.name}" needs the input "ax", "ay" or "az"')
            else:
                channel.require_signal_in("g")

    def _field(self, channel: ChannelSettings, place: int) -> int | str:
        """Its position from 0, or else its label, as far as that is known before listening."""
        label, index = str(channel.input).strip().casefold(), channel.input_index(place)
        if self.protocol == "witmotion":
            return AXES.index(label) if label in AXES else label if index is None else index
        return index if index is not None and (channel.input is None or label.isdigit()) else label
