"""The `[device]` table of a sound card."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from daq.drivers.settings import ChannelSettings, DeviceSettings, Positive, distinct_inputs

_SIDES = {"left": 0, "right": 1}


class AudioSettings(DeviceSettings):
    """`address` is "default", or enough of a card's name to tell it from the others."""

    starter_device = """
        address = "default"  # or part of a card's name; `pullback devices` lists them
        # rate = 48000  # Hz; by default the card's own
    """
    starter_channel = """
        input = {number}  # 1 is left, 2 is right
        # range = 1.4  # volts at full scale, which a sensitivity in volts needs
        # sensitivity = "100 mV/g"  # a Digiducer needs neither
    """
    usual_inputs = 2

    driver: Literal["audio"] = "audio"
    settle: float | None = Field(default=None, ge=0)
    """Seconds flagged as settling after the start: by default until the drift has gone."""
    timeout: Positive = 5.0
    """Seconds without a sample after which the card counts as lost."""

    def columns(self, channels: Sequence[ChannelSettings]) -> list[int]:
        """Each channel's input, from 0."""
        return distinct_inputs(channels, _column)

    def check(self, channels: Sequence[ChannelSettings]) -> None:
        self.columns(channels)
        for channel in channels:
            if channel.range:
                channel.require_signal_in("V")
            if channel.iepe or channel.coupling == "dc":
                raise ValueError(
                    f'channel "{channel.name}": a sound card has neither IEPE power nor DC '
                    "coupling to switch on; remove iepe and coupling"
                )


def _column(channel: ChannelSettings, place: int) -> int:
    index = _SIDES.get(str(channel.input).strip().casefold(), channel.input_index(place))
    if index is None:
        raise ValueError(f'channel "{channel.name}" needs an input from 1, or "left" or "right"')
    return index
