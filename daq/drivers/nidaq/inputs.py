"""The rig's channels as inputs of a task: voltages, IEPE sensors and bridges.

Many devices choose differential inputs, on which a sensor that is wired to ground reads against a
floating pin. So that choice is a warning, if the device has a single-ended mode too.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from daq.channel import Channel
from daq.drivers.driver import Caution
from daq.drivers.nidaq.settings import BRIDGE_UNIT, NidaqSettings, wants_iepe
from daq.drivers.nidaq.task import Device, Input, Task
from daq.drivers.settings import ChannelSettings
from daq.errors import InstrumentError

_USUAL_RANGE_V = 10.0
# Those of an NI 9237, for a device that does not list its own.
_USUAL_BRIDGE_RANGE, _USUAL_EXCITATION_V = 0.025, 2.5
_COUPLING_HZ = {"9230": 0.1, "9232": 0.1, "9234": 0.5}
"""The corner of the AC coupling, by model number. NI-DAQmx does not report it."""


@dataclass(frozen=True)
class Added:
    """A channel that is in the task."""

    wanted: ChannelSettings
    name: str
    """Its device's."""
    device: Device
    supply: str
    """What powers its sensor, in words, or ""."""

    @property
    def unit(self) -> str:
        """Of its samples."""
        return BRIDGE_UNIT if self.wanted.bridge else "V"


def add_inputs(
    task: Task, settings: NidaqSettings, channels: Sequence[ChannelSettings]
) -> list[Added]:
    """Add the channels, in order."""
    present = {name.casefold(): name for name in task.device_names()}
    devices: dict[str, Device] = {}
    added = []
    for channel, physical in zip(channels, settings.physical_channels(channels), strict=True):
        written = physical.strip("/").partition("/")[0]
        if (name := present.get(written.casefold())) is None:
            others = f", only {', '.join(present.values())}" if present else ""
            raise InstrumentError(
                f"NI-DAQmx has no device {written}{others}. Plug it in, or correct address."
            )
        device = devices[name] = devices.get(name) or task.device(name)
        _require_suitable(f"{name} ({device['product']})", device, channel)
        if channel.bridge:
            supply = _add_bridge(task, physical, device, channel)
        else:
            supply = _add_voltage(task, physical, device, channel, settings.terminals)
        added.append(Added(channel, name, device, supply))
    return added


def channels_of(added: Sequence[Added], inputs: Sequence[Input]) -> Iterator[Channel]:
    """The record's channels, with what is known of each one's delay and filters."""
    for at, (one, actual) in enumerate(zip(added, inputs, strict=True)):
        delay_s, convert_hz = actual.get("delay_s", 0.0), actual.get("convert_hz", 0.0)
        # Only a delta-sigma converter has a filter delay, and it has no multiplexer. A multiplexer
        # reaches each input later than the one before, which therefore seems to lead.
        turn = sum(other.name == one.name for other in added[:at])
        skew_s = turn / convert_hz if convert_hz and not delay_s else 0.0
        corners = (hz for model, hz in _COUPLING_HZ.items() if model in one.device["product"])
        yield replace(
            one.wanted.channel(one.unit, limits=(actual["low"], actual["high"])),
            delay_s=delay_s - skew_s,
            high_pass_hz=next(corners, 0.0) if actual["coupling"] == "AC" else 0.0,
            anti_aliased=delay_s > 0,
        )


def describe_inputs(
    added: Sequence[Added], inputs: Sequence[Input], settings: NidaqSettings
) -> Iterator[str]:
    """How each is wired and powered, and where the device's own choice may not suit."""
    names_by_setup, unchosen = defaultdict(list), []
    for one, actual in zip(added, inputs, strict=True):
        coupling = actual["coupling"] and f"{actual['coupling']}-coupled"
        if setup := ", ".join(filter(None, (actual["terminals"], coupling, one.supply))):
            names_by_setup[setup].append(one.wanted.name)
        could_be_single_ended = not {"rse", "nrse"}.isdisjoint(one.device["terminals"])
        if actual["terminals"] == "differential" and could_be_single_ended:
            unchosen += [one.wanted.name] * (settings.terminals is None and not one.wanted.bridge)
    for setup, names in names_by_setup.items():
        yield f"{', '.join(names)}: {setup}."
    if unchosen:
        yield Caution(
            f"The device chose differential inputs for {', '.join(unchosen)}. A sensor wired to "
            'ground then reads against a floating pin: set terminals = "rse", or "differential".'
        )
    mixed = len({one.device["product"] for one in added}) > 1
    if mixed and not all(actual.get("delay_s") for actual in inputs):
        yield (
            "Modules of different types delay their signals differently, and not all of these "
            "report by how much. Give those channels a delay."
        )


def _require_suitable(name: str, device: Device, channel: ChannelSettings) -> None:
    measures = device["measures"]
    if channel.bridge and measures and "BRIDGE" not in measures:
        raise InstrumentError(
            f'{name} has no bridge input for "{channel.name}". Use an amplifier, and remove bridge.'
        )
    if not channel.bridge and "BRIDGE" in measures and "VOLTAGE" not in measures:
        raise InstrumentError(
            f'{name} reads only bridges. Give "{channel.name}" a bridge of "full", "half" or '
            '"quarter", and a sensitivity such as "0.004 mV/V/N".'
        )
    if channel.iepe and not any(device["currents_a"]):
        raise InstrumentError(
            f'{name} has no IEPE power for "{channel.name}". '
            "Use a signal conditioner, and remove iepe."
        )


def _add_voltage(
    task: Task, physical: str, device: Device, channel: ChannelSettings, terminals: str | None
) -> str:
    """An IEPE sensor gets the least current that the device offers."""
    current_a = min(filter(None, device["currents_a"]), default=0.0) * wants_iepe(channel)
    ends = channel.range or _nearest_range(device["ranges_v"], _USUAL_RANGE_V)
    task.add_voltage(physical, ends, terminals, "ac" if current_a else channel.coupling, current_a)
    return f"IEPE power of {1000 * current_a:g} mA" if current_a else ""


def _add_bridge(task: Task, physical: str, device: Device, channel: ChannelSettings) -> str:
    """By default with the least excitation, which heats a gauge least."""
    volts = channel.excitation or min(
        filter(None, device["excitations_v"]), default=_USUAL_EXCITATION_V
    )
    ends = channel.range or _nearest_range(device["bridge_ranges"], _USUAL_BRIDGE_RANGE)
    task.add_bridge(physical, ends, str(channel.bridge), volts, channel.resistance)
    return f"{channel.bridge} bridge of {channel.resistance:g} Ω at {volts:g} V"


def _nearest_range(ends: list[float], usual: float) -> tuple[float, float]:
    """Of these pairs, the one that is nearest to ±`usual`."""
    ranges = zip(ends[::2], ends[1::2], strict=True)
    return min(ranges, key=lambda r: abs(r[0] + usual) + abs(r[1] - usual), default=(-usual, usual))
