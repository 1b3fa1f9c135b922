"""The first seconds on a serial port, which show the sensor's baud, layout and rate."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from daq.drivers.conversation import Conversation
from daq.drivers.serial.port import Port
from daq.drivers.serial.rows import Decoder, Rows
from daq.drivers.serial.settings import SerialSettings
from daq.drivers.serial.timing import TICKS_PER_SECOND, Array, Timing, measure_timing
from daq.drivers.serial.witmotion import BAUDS
from daq.errors import InstrumentError

_POLL_S = 0.001
_MEASURE_EVERY_S = 0.05
_FEWEST_ROWS = 20
_QUOTED_BYTES = 32
# Opening the port resets many boards, and some then calibrate or join a network first.
_TIMEOUTS_TO_BOOT = 3
_SEND_AGAIN_S = 0.5
# Three samples of a WitMotion sensor as it leaves the factory.
_TRY_BAUD_S = 0.3


@dataclass(frozen=True)
class FirstRows:
    """The first rows, and what they show."""

    rows: Rows
    timing: Timing
    baud: int
    bytes_per_row: float


def listen(
    port: Port, decoder: Decoder, settings: SerialSettings, conversation: Conversation
) -> FirstRows:
    """Read until the timing is sure."""
    first, baud = _await_samples(port, decoder, settings, conversation)
    measured_at = received_at = conversation.now_s
    parts, arrivals_s = [first], [received_at] * len(first)
    received, latest, lost = 0, b"", None
    while True:
        now = conversation.now_s
        if len(arrivals_s) >= _FEWEST_ROWS and (lost or now - measured_at > _MEASURE_EVERY_S):
            measured_at, rows = now, Rows.join(parts)
            if timing := _timing_if_known(rows, np.array(arrivals_s), settings, decoder.labels):
                return FirstRows(rows, timing, baud, received / max(len(rows) - len(first), 1))
        if lost:
            raise lost
        if now - received_at > settings.timeout:
            raise no_samples(settings, latest, settings.timeout)
        conversation.pause(_POLL_S)
        try:
            data = port.read()
        except InstrumentError as error:
            data, lost = b"", error  # what came before may be enough, and the next read fails again
        received, latest = received + len(data), (latest + data)[-_QUOTED_BYTES:]
        if len(rows := decoder.feed(data)):
            received_at, latest = conversation.now_s, b""
            parts.append(rows)
            arrivals_s += [received_at] * len(rows)


def _await_samples(
    port: Port, decoder: Decoder, settings: SerialSettings, conversation: Conversation
) -> tuple[Rows, int]:
    """The first rows after the boot noise, and the baud at which they came."""
    bauds = cycle(dict.fromkeys((settings.baud, *BAUDS)))
    baud, latest = next(bauds), b""
    patience_s = _TIMEOUTS_TO_BOOT * settings.timeout
    began = send_at = conversation.now_s
    garbled_since = math.inf
    while (now := conversation.now_s) - began < patience_s:
        if settings.send and now >= send_at:
            port.write(settings.send)  # a board that is still booting does not hear it
            send_at = now + _SEND_AGAIN_S
        data = port.read()
        if len(rows := decoder.feed(data)):
            return rows, baud
        if data:
            latest, garbled_since = (latest + data)[-_QUOTED_BYTES:], min(garbled_since, now)
        if re.search(rb"\d", data):  # samples may have begun, and the command may be a toggle
            send_at = now + _SEND_AGAIN_S
        if settings.protocol == "witmotion" and now - garbled_since > _TRY_BAUD_S:
            baud, garbled_since = next(bauds), math.inf
            port.set_baud(baud)
        conversation.pause(_POLL_S)
    raise no_samples(settings, latest, patience_s)


def no_samples(settings: SerialSettings, latest: bytes, waited_s: float) -> InstrumentError:
    """The error for a sensor that has sent no sample for too long, but perhaps these bytes."""
    if not latest:
        return InstrumentError(
            f"Nothing came from {settings.address} for {waited_s:g} s. "
            "Check that the sensor is powered and sending."
        )
    return InstrumentError(
        f"{settings.address} sends no samples, only the likes of "
        f"{repr(latest[-_QUOTED_BYTES:])[1:]}. "
        f'Check baud ({settings.baud}) and protocol ("{settings.protocol}").'
    )


def _timing_if_known(
    rows: Rows, arrivals_s: Array, settings: SerialSettings, labels: Sequence[str]
) -> Timing | None:
    """The timing, once enough rows have arrived to measure it."""
    listened_s = arrivals_s[-1] - arrivals_s[0]
    layout_known = settings.timestamp != "auto" or settings.protocol == "witmotion"
    self_timed = settings.timestamp in TICKS_PER_SECOND or (settings.trust_rate and layout_known)
    if listened_s < settings.listen and not self_timed:
        return None
    try:
        timing = measure_timing(rows, arrivals_s, settings, labels)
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
