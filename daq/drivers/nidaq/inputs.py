"""Adds a rig's channels to an NI-DAQmx task. All are read in volts, whatever their sensor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import nidaqmx.errors
from nidaqmx.constants import Coupling, TerminalConfiguration

from daq.channel import Channel
from daq.drivers.nidaq.settings import NidaqSettings
from daq.drivers.settings import ChannelSettings
from daq.errors import InstrumentError

_USUAL_RANGE_V = 10.0
_TERMINALS = {
    None: TerminalConfiguration.DEFAULT,
    "differential": TerminalConfiguration.DIFF,
    "pseudo-differential": TerminalConfiguration.PSEUDO_DIFF,
    "rse": TerminalConfiguration.RSE,
    "nrse": TerminalConfiguration.NRSE,
}


@dataclass(frozen=True)
class Input:
    """A channel as it was really set up."""

    wanted: ChannelSettings
    handle: Any
    """The `AIChannel`."""
    device: str
    product: str
    current_a: float
    """Its IEPE excitation, or 0."""

    def channel(self) -> Channel:
        """With its coerced range. Asking verifies the task, which must have its clock by then."""
        return self.wanted.channel("V", limits=(self.handle.ai_min, self.handle.ai_max))


def add_inputs(
    task: Any, system: Any, settings: NidaqSettings, channels: Sequence[ChannelSettings]
) -> list[Input]:
    """Add the channels, in order."""
    present = {name.casefold(): name for name in system.devices.device_names}
    inputs = []
    for channel, physical in zip(channels, settings.physical_channels(channels), strict=True):
        name = physical.strip("/").partition("/")[0]
        if name.casefold() not in present:
            others = f", only {', '.join(present.values())}" if present else ""
            raise InstrumentError(
                f"NI-DAQmx has no device {name}{others}. Plug it in, or correct address."
            )
        device = system.devices[present[name.casefold()]]
        inputs.append(_add(task, device, physical, channel, _TERMINALS[settings.terminals]))
    return inputs


def _add(task: Any, device: Any, physical: str, channel: ChannelSettings, terminals: Any) -> Input:
    current_a = _excitation(device, channel)
    low, high = channel.range or _usual_range(device)
    common = {"terminal_config": terminals, "min_val": low, "max_val": high}
    if current_a:
        # At 1000 mV/g a "g" is a volt, so a wrong sensitivity can still be corrected in the record.
        added = task.ai_channels.add_ai_accel_chan(
            physical, sensitivity=1000.0, current_excit_val=current_a, **common
        )
    else:
        added = task.ai_channels.add_ai_voltage_chan(physical, **common)
    if coupling := "ac" if current_a else channel.coupling:
        added.ai_coupling = Coupling[coupling.upper()]
    return Input(channel, added, device.name, device.product_type, current_a)


def _excitation(device: Any, channel: ChannelSettings) -> float:
    """The least current that the device offers, if the channel wants one."""
    calibrated = channel.channel("V")
    accelerometer = channel.sensitivity is not None and calibrated.quantity == "acceleration"
    if not (channel.iepe or (channel.iepe is None and accelerometer and channel.coupling != "dc")):
        return 0.0
    try:
        currents = [float(amps) for amps in device.ai_current_int_excit_discrete_vals if amps > 0]
    except nidaqmx.errors.DaqError:
        currents = []
    if channel.iepe and not currents:
        raise InstrumentError(
            f'{device.name} ({device.product_type}) has no IEPE power for "{channel.name}". '
            "Use a signal conditioner, and remove iepe."
        )
    return min(currents, default=0.0)


def _usual_range(device: Any) -> tuple[float, float]:
    """The device's range that is nearest to ±10 V."""
    ends = device.ai_voltage_rngs or [-_USUAL_RANGE_V, _USUAL_RANGE_V]
    ranges = zip(ends[::2], ends[1::2], strict=True)
    return min(
        ranges, key=lambda pair: abs(pair[0] + _USUAL_RANGE_V) + abs(pair[1] - _USUAL_RANGE_V)
    )
