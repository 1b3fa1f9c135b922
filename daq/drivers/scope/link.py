"""VISA instruments: finding them, and exchanging lines of text and binary blocks with one."""

import re
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from pyvisa.ctwrapper.highlevel import IVIVisaLibrary

from daq.errors import InstrumentError

_NUMBER = re.compile(r"(?:\S+ +)?([-+]?[\d.]+(?:[eE][-+]?\d+)?)([numkKMG]?)[A-Za-z/]*")
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_LONGEST_PREFIX = 32
_CHUNK = 2**20
_USB_MAKERS = {
    0x1AB1: "Rigol",
    0x2A8D: "Keysight",
    0x0957: "Agilent or Keysight",
    0x0699: "Tektronix",
    0xF4EC: "Siglent",
    0xF4ED: "Siglent",
}


class Link:
    """Raises `InstrumentError` when the instrument is silent, and ValueError when it is garbled.

    After either, a late answer could be taken for the next, so it must be opened anew.
    """

    def __init__(self, address: str, library: str | None, timeout_s: float) -> None:
        self.address = address
        self._library, self._timeout_s = library, timeout_s
        self._resource: Any = None

    def open(self) -> str:
        """Connect, and give the answer to `*IDN?`."""
        try:
            manager = pyvisa.ResourceManager(self._library or "")
            self._resource = manager.open_resource(
                self.address,
                open_timeout=round(1000 * self._timeout_s),
                timeout=1000 * self._timeout_s,
                read_termination="\n",
                write_termination="\n",
            )
        except Exception as error:  # pyvisa-py raises a bare Exception
            raise InstrumentError(
                f"Cannot open {self.address}: {' '.join(str(error).split()).rstrip('.')}. "
                'Check the address, a VISA resource such as "TCPIP::HOST::INSTR".'
            ) from None
        self._send_at_once()
        identity = self.query("*IDN?")
        # Some scopes keep an unread answer for the next client.
        return identity if re.match(r"(\*IDN )?[A-Za-z][ -~]*,.*,", identity) else self._catch_up()

    def close(self) -> None:
        """Hang up. Safe to call twice."""
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(pyvisa.Error, OSError):
                resource.close()

    def write(self, *commands: str) -> None:
        """Send commands one by one: not every scope takes several on a line."""
        for command in commands:
            with self._answering(command):
                self._resource.write(command)

    def query(self, command: str) -> str:
        """The answer to a query."""
        self.write(command)
        with self._answering(command):
            answer: bytes = self._resource.read_raw().strip() or self._resource.read_raw().strip()
        return answer.decode("ascii", "replace")

    def number(self, command: str) -> float:
        """The answer as a number, be it "5.0E-01", "C1:VDIV 500mV" or "2.50kSa/s"."""
        answer = self.query(command)
        if (match := _NUMBER.fullmatch(answer)) is None:
            raise ValueError(f"it answered {command} with {answer[:40]!r}")
        return float(match[1]) * _PREFIXES[match[2]]

    def block(self, command: str, trailer: int = 1) -> bytes:
        """The payload of an IEEE 488.2 block, which is followed by `trailer` line feeds."""
        self.write(command)
        resource = self._resource
        with self._answering(command):
            # A payload holds line feeds, and stopping at each makes a read 100 times slower.
            resource.read_termination = None
            found = any(resource.read_bytes(1) == b"#" for _ in range(_LONGEST_PREFIX))
            digits = resource.read_bytes(1) if found else b""
            length = resource.read_bytes(int(digits)) if digits.isdigit() else b""
            if not length.isdigit():
                raise ValueError(f"its answer to {command} is not a block of data")
            data: bytes = resource.read_bytes(int(length) + trailer, chunk_size=_CHUNK)
            resource.read_termination = "\n"
        if data[int(length) :].strip():
            raise ValueError(f"its answer to {command} is longer than it says")
        return data[: int(length)]

    def _catch_up(self) -> str:
        with self._answering("*IDN?"):
            self._resource.flush(pyvisa.constants.BufferOperation.discard_read_buffer)
        return self.query("*IDN?")

    def _send_at_once(self) -> None:
        """Without TCP_NODELAY a command and a query take 40 ms; pyvisa-py has no way to set it."""
        sessions = getattr(self._resource.visalib, "sessions", {})
        interface = getattr(sessions.get(self._resource.session), "interface", None)
        if isinstance(interface, socket.socket):
            with suppress(OSError):
                interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @contextmanager
    def _answering(self, command: str) -> Iterator[None]:
        try:
            yield
        except pyvisa.VisaIOError as error:
            timed_out = error.error_code == pyvisa.constants.StatusCode.error_timeout
            cause = (
                f"no answer to {command} in {self._timeout_s:g} s"
                if timed_out
                else error.description
            )
            raise self._lost(cause) from None
        except (OSError, EOFError) as error:
            raise self._lost(getattr(error, "strerror", None) or str(error)) from None

    def _lost(self, cause: str) -> InstrumentError:
        return InstrumentError(
            f"Cannot reach the scope at {self.address}: {cause.rstrip('.')}. "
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
