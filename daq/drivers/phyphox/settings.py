"""The `[device]` table of a phone."""

from collections.abc import Sequence
from typing import Literal

from daq.drivers.settings import ChannelSettings, DeviceSettings, Positive, distinct_inputs

AXES = ("x", "y", "z")
UNIT = "m/s2"


class PhyphoxSettings(DeviceSettings):
    """`address` is the one that the app shows once remote access is allowed."""

    starter_device = """
        # In phyphox, open "Acceleration with g" and allow remote access in its menu.
        address = ""  # what it then shows, as "HOST:PORT"
    """
    starter_channel = """
        input = "x"  # "x" is across the screen, "y" along it, "z" out of it
    """
    usual_inputs = 1

    driver: Literal["phyphox"] = "phyphox"
    listen: Positive = 2.0
    """Seconds over which the rate is measured. Their samples are recorded too."""
    timeout: Positive = 10.0
    """Seconds without an answer, or without a sample while measuring, before it counts as lost."""

    def axes(self, channels: Sequence[ChannelSettings]) -> list[str]:
        """Each channel's axis."""
        return distinct_inputs(channels, _axis)

    def check(self, channels: Sequence[ChannelSettings]) -> None:
        self.axes(channels)
        for channel in channels:
            channel.require_signal_in(UNIT)


def _axis(channel: ChannelSettings, place: int) -> str:
    if (name := str(channel.input).strip().casefold().removeprefix("a")) in AXES:
        return name
    if (index := channel.input_index(place)) is None or index >= len(AXES):
        raise ValueError(f'channel "{channel.name}" needs the input "x", "y" or "z"')
    return AXES[index]
