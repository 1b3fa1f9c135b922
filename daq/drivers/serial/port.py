"""A serial port, and the first seconds on it, which show the sensor's layout and rate."""

import errno
import math
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import serial

from daq.drivers.serial.decoders import Decoder, Rows
from daq.drivers.serial.settings import SerialSettings
from daq.drivers.serial.timing import TICKS_PER_SECOND, Array, Timing, measure_timing
from daq.errors import InstrumentError

_MOST_AT_ONCE = 65536
_WINDOWS_BUFFER = 2**20
_POLL_S = 0.001
_MEASURE_EVERY_S = 0.05
_FEWEST_ROWS = 20
_QUOTED_BYTES = 32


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


@dataclass(frozen=True)
class FirstRows:
    """The first rows, and what they show."""

    rows: Rows
    timing: Timing
    bytes_per_row: float


def listen(port: Port, decoder: Decoder, settings: SerialSettings) -> FirstRows:
    """Read until the timing is sure. Boot noise is passed over, for up to the timeout."""
    parts: list[Rows] = []
    arrivals_s: list[float] = []
    received, latest = 0, b""
    received_at = measured_at = time.perf_counter()
    while True:
        data, lost = b"", None
        try:
            data = port.read()
        except InstrumentError as error:
            lost = error  # what came before may be enough, and the next read fails again
        now = time.perf_counter()
        received, latest = received + len(data), (latest + data)[-_QUOTED_BYTES:]
        if len(rows := decoder.feed(data)):
            parts.append(rows)
            arrivals_s += [now] * len(rows)
            received_at, latest = now, b""
        elif now - received_at > settings.timeout:
            raise no_samples(settings, latest)
        if len(arrivals_s) >= _FEWEST_ROWS and (lost or now - measured_at > _MEASURE_EVERY_S):
            measured_at, rows = now, Rows.join(parts)
            if timing := _timing_if_known(rows, np.array(arrivals_s), settings):
                return FirstRows(rows, timing, received / len(rows))
        if lost:
            raise lost
        time.sleep(_POLL_S)


def no_samples(settings: SerialSettings, latest: bytes) -> InstrumentError:
    """The error for a sensor that has sent no sample for too long, but perhaps these bytes."""
    if not latest:
        return InstrumentError(
            f"Nothing came from {settings.address} for {settings.timeout:g} s. "
            "Check that the sensor is powered and sending."
        )
    return InstrumentError(
        f"{settings.address} sends no samples, only the likes of "
        f"{repr(latest[-_QUOTED_BYTES:])[1:]}. "
        f'Check baud ({settings.baud}) and protocol ("{settings.protocol}").'
    )


def _timing_if_known(rows: Rows, arrivals_s: Array, settings: SerialSettings) -> Timing | None:
    """The timing, once enough rows have arrived to measure it."""
    listened_s = arrivals_s[-1] - arrivals_s[0]
    layout_known = settings.timestamp != "auto" or settings.protocol == "witmotion"
    self_timed = settings.timestamp in TICKS_PER_SECOND or (settings.trust_rate and layout_known)
    if listened_s < settings.listen and not self_timed:
        return None
    try:
        timing = measure_timing(rows, arrivals_s, settings)
    except ValueError as error:
        if listened_s < settings.listen:
            return None
        raise InstrumentError(f"Cannot time the sensor on {settings.address}: {error}.") from None
    # Arrivals fix the rate by two samples that are at least a third of the stretch apart.
    if settings.trust_rate or timing.span_s >= settings.listen / (1 if self_timed else 3):
        return timing
    if listened_s < 3 * settings.listen:
        return None
    if not math.isfinite(timing.rate_hz):
        raise InstrumentError(
            f"The sensor on {settings.address} loses too many samples for its rate to be "
            "measured. Lower its rate or raise baud."
        )
    return timing
