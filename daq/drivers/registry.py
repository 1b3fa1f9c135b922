"""The drivers, by the name that a rig's `[device]` table gives. None loads its library here."""

from daq.drivers.nidaq.settings import NidaqSettings
from daq.drivers.scope.settings import ScopeSettings
from daq.drivers.serial.settings import SerialSettings
from daq.drivers.settings import DeviceSettings

_SETTINGS: dict[str, type[DeviceSettings]] = {
    "nidaq": NidaqSettings,
    "scope": ScopeSettings,
    "serial": SerialSettings,
}
DRIVERS = tuple(_SETTINGS)


def device_settings_class(driver: str) -> type[DeviceSettings]:
    """The class that validates this driver's `[device]` table. ValueError for an unknown one."""
    if driver not in _SETTINGS:
        raise ValueError(f'there is no driver "{driver}"; choose one of {", ".join(DRIVERS)}')
    return _SETTINGS[driver]
