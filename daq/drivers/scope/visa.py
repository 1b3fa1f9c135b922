"""VISA instruments: finding them, and moving bytes to and from one."""

import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from pyvisa.ctwrapper.highlevel import IVIVisaLibrary

from daq.errors import InstrumentError

_CHUNK = 2**20
_USB_MAKERS = {
    0x1AB1: "Rigol",
    0x2A8D: "Keysight",
    0x0957: "Agilent or Keysight",
    0x0699: "Tektronix",
    0xF4EC: "Siglent",
    0xF4ED: "Siglent",
}


class Visa:
    """An open resource. A read gives None if the instrument stays silent."""

    def __init__(self, address: str, library: str | None, timeout_s: float) -> None:
        self._address, self._timeout_s = address, timeout_s
        try:
            self._resource: Any = pyvisa.ResourceManager(library or "").open_resource(
                address, open_timeout=round(1000 * timeout_s), write_termination="\n"
            )
        except Exception as error:  # pyvisa-py raises a bare Exception
            raise InstrumentError(
                f"Cannot open {address}: {' '.join(str(error).split()).rstrip('.')}. "
                'Check the address, a VISA resource such as "TCPIP::HOST::INSTR".'
            ) from None
        self._has_messages = self._resource.resource_class == "INSTR" and (
            self._resource.interface_type != pyvisa.constants.InterfaceType.asrl
        )
        self._send_at_once()

    def write(self, command: str) -> None:
        """Send one line."""
        with self._reaching(self._timeout_s):
            self._resource.write(command)
            return
        raise unreachable(self._address, f"it did not take {command}")

    def read_line(self, timeout_s: float) -> bytes | None:
        """An answer in text."""
        with self._reaching(timeout_s):
            self._end_reads_at(None if self._has_messages else "\n")
            return bytes(self._resource.read_raw(_CHUNK))
        return None

    def read_bytes(self, count: int) -> bytes | None:
        """So many bytes from a socket. From VXI-11 or USB a whole message, whatever its length.

        On a DS1000Z's USB port, each request for a part of a message starts it again.
        """
        with self._reaching(self._timeout_s):
            # A payload holds line feeds, and stopping at each makes a read 100 times slower.
            self._end_reads_at(None)
            if self._has_messages:
                return bytes(self._resource.read_raw(_CHUNK))
            return bytes(self._resource.read_bytes(count, chunk_size=_CHUNK))
        return None

    def close(self) -> None:
        """Hang up."""
        with suppress(InstrumentError), self._reaching(0.1):
            self._resource.close()

    def _end_reads_at(self, termination: str | None) -> None:
        if termination != self._resource.read_termination:
            self._resource.read_termination = termination

    def _send_at_once(self) -> None:
        """Without TCP_NODELAY a command and a query take 40 ms; pyvisa-py has no way to set it."""
        sessions = getattr(self._resource.visalib, "sessions", {})
        interface = getattr(sessions.get(self._resource.session), "interface", None)
        if isinstance(interface, socket.socket):
            with suppress(OSError):
                interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @contextmanager
    def _reaching(self, timeout_s: float) -> Iterator[None]:
        """Passes over a timeout, and explains any other failure."""
        try:
            self._resource.timeout = 1000 * timeout_s
            yield
        except pyvisa.VisaIOError as error:
            if error.error_code != pyvisa.constants.StatusCode.error_timeout:
                raise unreachable(self._address, error.description) from None
        except Exception as error:  # pyvisa-py lets those of sockets, RPC and libusb through
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise unreachable(self._address, cause) from None


def unreachable(address: str, cause: str) -> InstrumentError:
    """The error for a scope that is absent or silent."""
    return InstrumentError(
        f"Cannot reach the scope at {address}: {cause.rstrip('.')}. "
        "Check its power, cable and address."
    )


def usb_scopes() -> dict[str, str]:
    """By address, the maker of each VISA instrument on USB."""
    try:
        manager = pyvisa.ResourceManager()
        if isinstance(manager.visalib, IVIVisaLibrary):
            addresses = list(manager.list_resources("USB?*INSTR"))
        else:
            # pyvisa-py's own listing broadcasts on the network, whatever pattern it is given.
            from pyvisa_py.usb import USBInstrSession  # type: ignore[import-untyped]

            addresses = USBInstrSession.list_resources()
    except Exception:  # without pyusb or libusb, anything from ImportError to bare Exception
        raise InstrumentError("Scopes on USB need a vendor's VISA, or pyusb with libusb.") from None
    return {address: _USB_MAKERS.get(int(address.split("::")[1], 0), "") for address in addresses}


def network_scopes() -> dict[str, str]:
    """The VISA instruments that answer a broadcast, by address."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about optional packages that widen it
            addresses = pyvisa.ResourceManager().list_resources("TCPIP?*")
    except (pyvisa.Error, OSError, ValueError) as error:
        raise InstrumentError(f"The network could not be searched: {error}") from None
    return dict.fromkeys(addresses, "a VISA instrument")
