"""The drivers, by the name that a rig's `[device]` table gives.

A new one is a `DeviceSettings` class, a `Driver` class and an entry here. Both are imported on
first use, so that listing the names loads neither pydantic nor a vendor's library.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from daq.errors import InstrumentError
from pullback.errors import argument

if TYPE_CHECKING:
    from daq.drivers.driver import Driver
    from daq.drivers.settings import ChannelSettings, DeviceSettings
    from daq.drivers.trace import Replay

# The settings class and the driver class, each within this package.
_CLASSES = {
    "serial": ("serial.settings:SerialSettings", "serial.driver:SerialDriver"),
    "nidaq": ("nidaq.settings:NidaqSettings", "nidaq.driver:NidaqDriver"),
    "scope": ("scope.settings:ScopeSettings", "scope.driver:ScopeDriver"),
    "audio": ("audio.settings:AudioSettings", "audio.driver:AudioDriver"),
    "phyphox": ("phyphox.settings:PhyphoxSettings", "phyphox.driver:PhyphoxDriver"),
}
DRIVERS = tuple(_CLASSES)


@dataclass(frozen=True)
class Found:
    """An instrument, with the first two keys of its `[device]` table."""

    driver: str
    address: str
    description: str


def device_settings_class(driver: str) -> type["DeviceSettings"]:
    """The class that validates this driver's `[device]` table. ValueError for an unknown one."""
    if driver not in _CLASSES:
        raise ValueError(f'there is no driver "{driver}"; choose one of {", ".join(DRIVERS)}')
    settings: type[DeviceSettings] = resolve_name(f"{__package__}.{_CLASSES[driver][0]}")
    return settings


def build_driver(device: "DeviceSettings", channels: Sequence["ChannelSettings"]) -> "Driver":
    """The driver for a rig's `[device]` and `[[channel]]` tables, not yet connected."""
    from daq.drivers.trace import traced_if_wanted

    try:
        device.check(channels)
    except ValueError as error:
        raise InstrumentError(f"The rig does not suit its instrument: {error}.") from None
    if not device.address.strip():
        raise InstrumentError(
            "The rig's [device] table has no address. `pullback devices` lists what is "
            f"connected, and a phone shows its own; {argument('simulate')} needs none."
        )
    make = partial(_driver_class(device.driver), device, channels)
    return traced_if_wanted(make, device, channels)


def replay_trace(path: Path) -> "Replay":
    """What today's driver makes of a logged conversation. See `daq.drivers.trace`."""
    from daq.drivers.trace import replay

    def maker_for(table: dict[str, Any], channels: Sequence["ChannelSettings"]) -> Any:
        device = device_settings_class(table["driver"])(**table)
        return partial(_driver_class(device.driver), device, channels)

    return replay(path, maker_for)


def find_instruments(*, network: bool = False) -> tuple[list[Found], list[str]]:
    """The instruments that a rig could name, and a note on each search that could not be made.

    None is opened. Only with `network` is a search broadcast.
    """
    found, notes = [], []
    for name in DRIVERS:
        kind = _driver_class(name)
        for search in (kind.find_attached, kind.find_on_network)[: 1 + network]:
            try:
                found += [Found(name, *entry) for entry in search().items()]
            except InstrumentError as error:
                notes.append(str(error))
    return found, notes


def _driver_class(driver: str) -> Any:
    return resolve_name(f"{__package__}.{_CLASSES[driver][1]}")
