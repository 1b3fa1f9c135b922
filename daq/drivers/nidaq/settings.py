"""The `[device]` table of an NI-DAQmx device."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from daq.drivers.settings import ChannelSettings, DeviceSettings, Positive, distinct_inputs

BRIDGE_UNIT = "V/V"


class NidaqSettings(DeviceSettings):
    """`address` is the device's name in NI MAX, such as "cDAQ1Mod1"."""

    starter_device = """
        address = "cDAQ1Mod1"  # its name in NI MAX; `pullback devices` lists them
        rate = 2048  # Hz; the record holds the rate that the device really uses
        # server = "lab-pc"  # NI's gRPC server, for a device on another computer
    """
    starter_channel = """
        input = "ai{index}"
        sensitivity = "100 mV/g"  # negative for a sensor mounted backwards
        # iepe = true  # powers an IEPE (ICP) sensor; say false for any other, which it can harm
    """

    driver: Literal["nidaq"] = "nidaq"
    rate: Positive = 2048.0
    server: str | None = None
    """The NI gRPC device server, "host" or "host:port", if the device is on another machine."""
    settle: float | None = Field(default=None, ge=0)
    """Seconds flagged as settling after the start: by default until the drift has gone."""
    buffer: float = Field(default=10.0, gt=0, le=600)
    """Seconds of samples that NI-DAQmx holds for a reader that falls behind."""
    terminals: Literal["differential", "pseudo-differential", "rse", "nrse"] | None = None

    def physical_channels(self, channels: Sequence[ChannelSettings]) -> list[str]:
        """Each channel's full name, such as "cDAQ1Mod1/ai2"."""
        return distinct_inputs(channels, self._physical_channel)

    def _physical_channel(self, channel: ChannelSettings, place: int) -> str:
        text = str(channel.input).strip()
        if "/" in text and not {":", ","} & set(text):
            return text
        # A bare 1 could mean ai0 or ai1, and the wrong sensor would go unnoticed.
        index = None if text.isdigit() else channel.input_index(place)
        if index is None:
            raise ValueError(
                f'channel "{channel.name}" has input "{text}"; '
                'write one input, like "ai0" or "cDAQ1Mod2/ai0"'
            )
        return f"{self.address}/ai{index}"

    def hazard(self, channels: Sequence[ChannelSettings]) -> str:
        names = ", ".join(c.name for c in channels if c.iepe is None and wants_iepe(c))
        return names and (
            f"If the module has IEPE power, it will be switched on for {names}, which can harm a "
            "MEMS sensor or a conditioner. Say iepe = true or false in the rig."
        )

    def check(self, channels: Sequence[ChannelSettings]) -> None:
        self.physical_channels(channels)
        for channel in channels:
            if channel.bridge is None and "/v/" in (channel.sensitivity or "").lower():
                raise ValueError(
                    f'channel "{channel.name}" needs bridge = "full", "half" or "quarter"'
                )
            channel.require_signal_in(BRIDGE_UNIT if channel.bridge else "V")
            if channel.bridge and (channel.iepe or channel.coupling == "ac"):
                raise ValueError(f'channel "{channel.name}": a bridge has no IEPE or AC coupling')
            if channel.iepe and channel.coupling == "dc":
                raise ValueError(f'channel "{channel.name}": IEPE power needs coupling = "ac"')


def wants_iepe(channel: ChannelSettings) -> bool:
    """As the rig says, or else for a sensor rated in volts per g that is not to be DC-coupled."""
    if channel.iepe is not None:
        return channel.iepe
    rated = channel.sensitivity is not None and channel.channel("V").quantity == "acceleration"
    return rated and channel.coupling != "dc" and channel.bridge is None
