"""A serial port."""

import errno
from contextlib import suppress

import serial

from daq.drivers.serial.settings import SerialSettings
from daq.errors import InstrumentError

_MOST_AT_ONCE = 65536
_WINDOWS_BUFFER = 2**20


class Port:
    """An open port. Every failure is an `InstrumentError`."""

    def __init__(self, settings: SerialSettings) -> None:
        self._address = settings.address
        try:
            self._port = serial.serial_for_url(
                settings.address, settings.baud, timeout=0, exclusive=True, do_not_open=True
            )
            # Set before opening, since changing them afterwards resets many boards.
            self._port.dtr = self._port.rts = settings.dtr
            self._port.open()
        except (OSError, ValueError, OverflowError) as error:
            raise InstrumentError(_why_not_open(settings.address, error)) from None
        if hasattr(self._port, "set_buffer_size"):
            self._port.set_buffer_size(rx_size=_WINDOWS_BUFFER)

    def read(self) -> bytes:
        """Whatever has arrived."""
        try:
            return self._port.read(_MOST_AT_ONCE)
        except OSError:
            raise self._lost() from None

    def write(self, text: str) -> None:
        """Send a command."""
        try:
            self._port.write(text.encode())
        except OSError:
            raise self._lost() from None

    def set_baud(self, baud: int) -> None:
        """Listen at another speed, if the adapter has it."""
        with suppress(OSError, ValueError):
            self._port.baudrate = baud
            self._port.reset_input_buffer()

    def close(self) -> None:
        """Let go of the port."""
        with suppress(OSError):
            self._port.close()

    def _lost(self) -> InstrumentError:
        return InstrumentError(f"The sensor on {self._address} was disconnected. Check its cable.")


def _why_not_open(address: str, error: Exception) -> str:
    # On Windows, pyserial keeps only the text of the system's error.
    code, text = getattr(error, "errno", None), str(error)
    if code == errno.ENOENT or "FileNotFoundError" in text:
        return f"There is no serial port {address}. `pullback devices` lists those there are."
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:
        return f"The port {address} is in use. Close any serial monitor that has it open."
    if code == errno.EACCES:
        return f"You may not open {address}. Join the group that owns it, often dialout."
    reason = text.removeprefix(f"Could not open port {address}: ").strip()
    return f"Cannot open {address}: {reason}. Check the address and baud."
