"""A microcontroller that prints lines of numbers, or a WitMotion sensor, on a socket."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from simulators.errors import SimulatorError
from simulators.instruments.instrument import HOST, Conditions, Instrument
from simulators.instruments.loopback import Connection, serve_tcp
from simulators.structures.structure import Array
from simulators.wiring import FrontEnd

_BATCH_S, _BATCH_ROWS = 0.1, 10_000
_OUTAGE_S = 0.3
_LOST_PACKETS = 5
# A boot loader at another baud rate, a banner with numbers in it, and the tail of a line.
_BOOT_NOISE = b"\xe0\x00\x8c\xfc\x55\x51\x1c\r\nrst:0x1 boot:0x13\r\nsensor 2 ready\r\n17,0.4\r\n"
# (ticks a second, or None for one a sample; the value at which they return to 0)
_CLOCKS: dict[str, tuple[float | None, float]] = {
    "us": (1e6, 2**32),
    "ms": (1e3, 2**32),
    "s": (1.0, math.inf),
    "counter": (None, 2**16),
}
_WRAP_AFTER_S = 1.0
_BOOT_S, _SLOW_BOOT_S = 1.0, 6.0
_BITS_PER_BYTE = 10


class SerialSensor(Instrument):
    """It samples from the first connection on, whether or not anyone is still listening.

    If the rig has `send`, it boots deaf and then waits for that command. If the rig has `baud` and
    no clock, it takes each sample only once the line has carried the one before.
    """

    kind = "serial sensor"
    possible_faults = ("fragment", "slow", "late", "drop", "lose", "corrupt", "reboot")
    variants: ClassVar = {"witmotion": {"protocol": "witmotion"}}

    def __init__(self, rig: Mapping[str, Any], conditions: Conditions) -> None:
        device = rig.get("device", {})
        self._witmotion = device.get("protocol") == "witmotion"
        super().__init__(rig, conditions)
        self._rate_hz = float(device.get("rate") or (200 if self._witmotion else 500))
        stated = "none" if self._witmotion else device.get("timestamp", "auto")
        self._timestamp = "us" if stated == "auto" else stated
        self._wrap = device.get("wrap")
        self._command = device.get("send", "")
        paced = "baud" in device and self._timestamp in ("none", "counter") and not self._witmotion
        self._byte_s = _BITS_PER_BYTE / device["baud"] if paced else 0.0
        self._delay_s = 0.0
        """How far the line has held the sampling back."""
        self._columns = self._assign_columns()
        self._row = 0
        self._booted_row: int | None = None
        self._one_listener = threading.Lock()

    def front_end(self) -> FrontEnd:
        if self._witmotion:
            return FrontEnd("g", lambda _: 16.0, adjustable=False)
        return FrontEnd(None, lambda _: None)

    @contextmanager
    def serve(self, port: int) -> Iterator[dict[str, Any]]:
        with serve_tcp(
            self._serve_client, port, self.unplugged, "fragment" in self.faults.lasting
        ) as port:
            # pyserial discards whatever arrives while it opens, so wait for its first byte.
            keys: dict[str, Any] = {
                "driver": "serial",
                "address": f"socket://{HOST}:{port}",
                "send": self._command or "\n",
            }
            if not self.real_time:
                # Arrival times then say nothing of the rate, or of the timestamps' unit.
                timed = self._timestamp in ("us", "ms", "s")
                keys |= {
                    "timestamp": self._timestamp,
                    "rate": self._rate_hz,
                    "trust_rate": not timed,
                }
            yield keys

    def _serve_client(self, client: Connection) -> None:
        self._boot(client)
        while not self._one_listener.acquire(timeout=0.02):
            client.receive(0)
        try:
            self._row = max(self._row, self._rows_due(0))
            client.send(_BOOT_NOISE)
            while not self.faults.strikes("drop", self._row / self._rate_hz):
                self._send_batch(client)
            self._row += round(_OUTAGE_S * self._rate_hz)
        finally:
            self._one_listener.release()

    def _boot(self, client: Connection) -> None:
        if "slow" in self.faults.lasting:
            client.pause(_SLOW_BOOT_S)
        _hear(client, b"", 0.5 if self.real_time else math.inf)
        if self._command:
            client.pause(_BOOT_S * self.real_time)
            client.receive(0)
            _hear(client, self._command.encode(), math.inf)

    def _rows_due(self, ready_for: int) -> int:
        now_s = self.clock.now_s((self._row + ready_for) / self._rate_hz + self._delay_s)
        return round((now_s - self._delay_s) * self._rate_hz)

    def _send_batch(self, client: Connection) -> None:
        most = min(math.ceil(_BATCH_S * self._rate_hz), _BATCH_ROWS)
        count = min(self._rows_due(most) - self._row, most)
        client.receive(0 if count == most else 0.004)
        now_s = self._row / self._rate_hz
        if count <= 0:
            return
        if self.faults.strikes("late", now_s):
            client.pause(_OUTAGE_S)
        if self.faults.strikes("lose", now_s):
            self._row += _LOST_PACKETS
        elif self.faults.strikes("reboot", now_s):
            client.send(self._encode(1)[:7] + _BOOT_NOISE)
            self._row = self._booted_row = self._row + round(_OUTAGE_S * self._rate_hz)
        else:
            data = self._encode(count)
            self._row += count
            if self.faults.strikes("corrupt", now_s):
                data = data[:3] + bytes([data[3] ^ 0x80]) + data[4:]
            client.send(data)

    def _assign_columns(self) -> list[int]:
        inputs = [wire.input for wire in self.wires]
        if self._witmotion:
            inputs = [{"ax": 0, "ay": 1, "az": 2}.get(str(name), name) for name in inputs]
            if not set(inputs) <= {0, 1, 2}:
                raise SimulatorError('A WitMotion sensor has only the inputs "ax", "ay" and "az".')
        if not all(0 <= at < 1000 for at in inputs if isinstance(at, int)):
            raise SimulatorError("A serial sensor's values are counted from 1, up to 1000.")
        free = (column for column in range(2000) if column not in inputs)
        return [at if isinstance(at, int) else next(free) for at in inputs]

    def _encode(self, count: int) -> bytes:
        even_s = (self._row + np.arange(count)) / self._rate_hz + self._delay_s
        delays_s = np.zeros(count + 1)
        # A line's length delays the next sample, and so may change that one's length in turn.
        while True:
            data = self._encode_at(even_s + delays_s[:-1])
            if not self._byte_s:
                return data
            sending_s = np.array([*map(len, data.splitlines(keepends=True))]) * self._byte_s
            found_s = np.cumsum([0, *np.maximum(sending_s - 1 / self._rate_hz, 0)])
            if np.array_equal(found_s, delays_s):
                self._delay_s += delays_s[-1]
                return data
            delays_s = found_s

    def _encode_at(self, time_s: Array) -> bytes:
        signals = self.experiment.signals(time_s, self._row)
        table = np.zeros((len(time_s), 3 if self._witmotion else max(self._columns) + 1))
        for number, (wire, column) in enumerate(zip(self.wires, self._columns, strict=True)):
            table[:, column] = np.clip(signals[:, number], *wire.sensor.limits or (None, None))
        return _packets(table) if self._witmotion else self._lines(table)

    def _lines(self, table: Array) -> bytes:
        fields = ["%.0f"] * table.shape[1]
        for wire, column in zip(self.wires, self._columns, strict=True):
            step = wire.sensor.step or wire.sensor.noise / 3
            label = f"{wire.input.replace('%', '%%')}:" if isinstance(wire.input, str) else ""
            fields[column] = f"{label}%.{max(math.ceil(-math.log10(step)), 0)}f"
        if self._timestamp != "none":
            fields.insert(0, "%.6f" if self._timestamp == "s" else "%d")
            table = np.column_stack([self._ticks(len(table)), table])
        return ((",".join(fields) + "\r\n") * len(table) % tuple(table.ravel().tolist())).encode()

    def _ticks(self, count: int) -> Array:
        """The clock starts just short of wrapping round, and at 0 after a reboot."""
        per_second, wrap = _CLOCKS[self._timestamp]
        per_second, wrap = per_second or self._rate_hz, self._wrap or wrap
        rows = self._row + np.arange(count) - (self._booted_row or 0)
        ticks: Array = np.asarray(rows * (per_second / self._rate_hz), float)
        if math.isinf(wrap):
            return ticks
        return (ticks - (0 if self._booted_row else round(_WRAP_AFTER_S * per_second))) % wrap


def _hear(client: Connection, command: bytes, patience_s: float) -> None:
    """Wait for this command, or for any byte if it is empty."""
    heard, deadline = b"", time.monotonic() + patience_s
    while not (heard and command in heard) and time.monotonic() < deadline:
        heard = heard[-len(command) :] + client.receive()


def _packets(accelerations: Array) -> bytes:
    """For each sample in g, WitMotion's packets of acceleration (0x51) and angular rate (0x52)."""
    words = np.zeros((len(accelerations), 2, 4), "<i2")
    words[:, 0, :3] = np.clip(np.round(accelerations / 16 * 32768), -32768, 32767)
    words[:, :, 3] = 2150  # 21.5 °C
    packets = np.empty((len(words), 2, 11), np.uint8)
    packets[:, :, 0] = 0x55
    packets[:, :, 1] = (0x51, 0x52)
    packets[:, :, 2:10] = words.view(np.uint8)
    packets[:, :, 10] = packets[:, :, :10].sum(axis=2) % 256
    return packets.tobytes()
