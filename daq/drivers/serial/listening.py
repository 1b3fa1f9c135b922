"""The first seconds of a connection, in which a sensor's layout and rate are learnt."""

import math
import time
from dataclasses import dataclass

import numpy as np

from daq.drivers.serial.cadence import Array
from daq.drivers.serial.decoder import Decoder, Rows
from daq.drivers.serial.port import Port
from daq.drivers.serial.settings import SerialSettings
from daq.drivers.serial.timing import TICKS_PER_SECOND, Timing, measure_timing
from daq.errors import InstrumentError

_POLL_S = 0.001
_JUDGE_EVERY_S = 0.05
_FEWEST_ROWS = 20
_QUOTED_BYTES = 32


@dataclass(frozen=True)
class Heard:
    """The first rows, and what they show."""

    rows: Rows
    timing: Timing
    bytes_per_row: float


def listen(port: Port, decoder: Decoder, settings: SerialSettings) -> Heard:
    """Read until the timing is sure. Boot noise is passed over, for up to the timeout."""
    parts: list[Rows] = []
    arrivals_s: list[float] = []
    received, latest = 0, b""
    heard_at = judged_at = time.perf_counter()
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
            heard_at, latest = now, b""
        elif now - heard_at > settings.timeout:
            raise no_samples(settings, latest)
        if len(arrivals_s) >= _FEWEST_ROWS and (lost or now - judged_at > _JUDGE_EVERY_S):
            judged_at, rows = now, Rows.join(parts)
            if timing := _judge(rows, np.array(arrivals_s), settings):
                return Heard(rows, timing, received / len(rows))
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


def _judge(rows: Rows, arrivals_s: Array, settings: SerialSettings) -> Timing | None:
    """The timing, if enough has been heard to be sure of it."""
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
