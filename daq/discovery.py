"""Lists the instruments that a rig could name. None is opened, and nothing is sent to any."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

from daq.errors import InstrumentError

_USB_MAKERS = {
    0x1AB1: "Rigol",
    0x2A8D: "Keysight",
    0x0957: "Agilent or Keysight",
    0x0699: "Tektronix",
    0xF4EC: "Siglent",
    0xF4ED: "Siglent",
}


@dataclass(frozen=True)
class Found:
    """An instrument, with the first two keys of its `[device]` table."""

    driver: str
    address: str
    description: str


@dataclass(frozen=True)
class Inventory:
    """What was found, and where nothing could be."""

    devices: tuple[Found, ...]
    notes: tuple[str, ...]


def find_instruments(*, network: bool = False) -> Inventory:
    """Serial ports, NI devices and USB scopes. Only with `network` is a search broadcast too."""
    searches: list[Callable[[], list[Found]]] = [_serial_ports, _ni_devices, _usb_scopes]
    devices, notes = [], []
    for search in searches + [_network_scopes] * network:
        try:
            devices += search()
        except InstrumentError as error:
            notes.append(str(error))
    return Inventory(tuple(devices), tuple(notes))


def _serial_ports() -> list[Found]:
    from serial.tools.list_ports import comports

    return [
        Found("serial", port.device, "" if port.description == "n/a" else port.description)
        for port in sorted(comports())
    ]


def _ni_devices() -> list[Found]:
    from nidaqmx.errors import DaqNotFoundError, DaqNotSupportedError

    from daq.drivers.nidaq.session import Session, explained

    with explained("NI-DAQmx", None):
        try:
            return [
                Found("nidaq", device.name, f"{device.product_type}, {inputs} inputs")
                for device in Session(None).system().devices
                if (inputs := len(device.ai_physical_chans))
            ]
        except (DaqNotFoundError, DaqNotSupportedError):
            raise InstrumentError(
                "NI devices need the NI-DAQmx driver, which is not installed."
            ) from None


def _usb_scopes() -> list[Found]:
    import pyvisa
    from pyvisa.ctwrapper.highlevel import IVIVisaLibrary

    try:
        manager = pyvisa.ResourceManager()
        if isinstance(manager.visalib, IVIVisaLibrary):
            addresses = list(manager.list_resources("USB?*INSTR"))
        else:
            # pyvisa-py's own listing broadcasts on the network, whatever pattern it is given.
            from pyvisa_py.usb import USBInstrSession  # type: ignore[import-untyped]

            addresses = USBInstrSession.list_resources()
    except (
        Exception
    ):  # a missing pyusb or libusb raises anything from ImportError to bare Exception
        raise InstrumentError("Scopes on USB need a vendor's VISA, or pyusb with libusb.") from None
    return [
        Found("scope", address, _USB_MAKERS.get(int(address.split("::")[1], 0), ""))
        for address in addresses
    ]


def _network_scopes() -> list[Found]:
    import pyvisa

    try:
        with warnings.catch_warnings(action="ignore"):  # about optional packages that widen it
            addresses = pyvisa.ResourceManager().list_resources("TCPIP?*")
    except (pyvisa.Error, OSError, ValueError) as error:
        raise InstrumentError(f"The network could not be searched: {error}") from None
    return [Found("scope", address, "a VISA instrument") for address in addresses]
