"""The `[device]` table of an oscilloscope."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import field_validator, model_validator

from daq.drivers.scope.dialects.registry import DIALECTS
from daq.drivers.settings import ChannelSettings, DeviceSettings, Positive, distinct_inputs


class ScopeSettings(DeviceSettings):
    """`address` is a VISA resource. `rate` is the least that the memory depth should give."""

    starter_device = """
        address = "TCPIP::192.0.2.10::INSTR"  # its VISA resource; see `pullback devices`
        rate = 1000  # Hz, at least
        duration = 10  # seconds in a shot, at least
        # trigger_level = 0.05  # volts, on the last channel; by default just above the noise
    """
    starter_channel = """
        input = "CH{number}"
        sensitivity = "100 mV/g"  # negative for a sensor mounted backwards
    """

    driver: Literal["scope"] = "scope"
    rate: Positive = 1000.0
    duration: Positive = 10.0
    """The least length of a shot, in seconds."""
    pretrigger: Positive | None = None
    """Seconds of a shot that lie before the trigger: by default a tenth of `duration`."""
    trigger: str | None = None
    """The name of the channel to trigger on: by default the last."""
    trigger_level: float | None = None
    """In volts: by default just clear of the noise that the trial shot shows."""
    trigger_slope: Literal["rising", "falling"] = "rising"
    wait: Positive = 3600.0
    """Seconds to wait for a trigger."""
    timeout: Positive = 10.0
    """Seconds to wait for an answer."""
    dialect: str | None = None
    """The command set, for a model that `*IDN?` does not settle."""
    visa: str | None = None
    """PyVISA's name for a VISA library: by default a vendor's if installed, otherwise "@py"."""

    @field_validator("dialect")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        if name is not None and name not in DIALECTS:
            raise ValueError(f'there is no dialect "{name}"; choose one of {", ".join(DIALECTS)}')
        return name

    @model_validator(mode="after")
    def _pretrigger_within_shot(self) -> Self:
        if self.pretrigger is not None and self.pretrigger >= self.duration:
            raise ValueError(f"pretrigger must be less than duration ({self.duration:g} s)")
        return self

    def channel_numbers(self, channels: Sequence[ChannelSettings]) -> list[int]:
        """Each channel's number on the front panel."""
        return distinct_inputs(channels, _channel_number)

    def check(self, channels: Sequence[ChannelSettings]) -> None:
        self.channel_numbers(channels)
        for channel in channels:
            channel.require_signal_in("V")
            if channel.iepe:
                raise ValueError(
                    f'channel "{channel.name}": an oscilloscope supplies no IEPE power; '
                    "use a signal conditioner and remove iepe"
                )
        names = [channel.name for channel in channels]
        if self.trigger is not None and self.trigger not in names:
            raise ValueError(f'trigger = "{self.trigger}" is none of the channels {names}')


def _channel_number(channel: ChannelSettings, place: int) -> int:
    index = channel.input_index(place)
    if index is None or index >= 8:
        raise ValueError(f'channel "{channel.name}" needs an input from "CH1" to "CH8"')
    return index + 1
