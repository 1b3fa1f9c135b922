"""A phone that runs phyphox with remote access allowed."""

import json
import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from simulators.errors import SimulatorError
from simulators.instruments.instrument import HOST, Conditions, Instrument
from simulators.instruments.loopback import Connection, serve_tcp
from simulators.structures.structure import Array
from simulators.wiring import FrontEnd, G

_AXES = ("x", "y", "z")
_BUFFERS = ("acc_time", "accX", "accY", "accZ")
_RANGE = 8 * G
_USUAL_RATE_HZ = 401.3
_JITTER = 0.02
_HURRIED_STEP_S = 0.25
_OUTAGE_S = 0.6
_LOST_SAMPLES = 5
_SWITCHED_ON_S = 1.7e9
_LONGEST_REQUEST = 65536
_CONFIG = {
    "crc32": "5eed",
    "title": "Acceleration with g",
    "localTitle": "Acceleration with g",
    "category": "Raw Sensors",
    "localCategory": "Raw Sensors",
    "buffers": [{"name": name, "size": 0} for name in _BUFFERS],
    "inputs": [
        {
            "source": "accelerometer",
            "outputs": [{"x": "accX"}, {"y": "accY"}, {"z": "accZ"}, {"t": "acc_time"}],
        }
    ],
    "export": [{"set": "Raw Data", "sources": [{"label": n, "buffer": n} for n in _BUFFERS]}],
}
_META = {
    "version": "1.1.16",
    "deviceModel": "a simulated phone",
    "sensors": {"accelerometer": {"Name": "Simulated", "Range": f"{_RANGE:.4f}"}},
}


class Phone(Instrument):
    """It measures once told to. As in the app, the experiment's time stands still in a pause,
    begins again when it is cleared, and is given to eight digits, like every number."""

    kind = "phone"
    possible_faults = ("fragment", "late", "drop", "lose", "corrupt", "pause", "clear")

    def __init__(self, rig: Mapping[str, Any], conditions: Conditions) -> None:
        super().__init__(rig, conditions)
        self._rate_hz = float(rig.get("device", {}).get("rate") or _USUAL_RATE_HZ)
        names = [str(wire.input).removeprefix("a") for wire in self.wires]
        if not set(names) <= {*_AXES, "0", "1", "2"}:
            raise SimulatorError('A phone has only the inputs "x", "y" and "z".')
        self._columns = [1 + (_AXES.index(n) if n in _AXES else int(n)) for n in names]
        self._table = np.empty((0, len(_BUFFERS)))
        self._events: list[dict[str, Any]] = []
        self._row = 0
        self._paused_rows = 0
        """The structure's rows that the experiment's time has not counted."""
        self._switched_on = self._measuring = False
        self._resumes_s = math.inf
        self._one_at_a_time = threading.Lock()

    def front_end(self) -> FrontEnd:
        return FrontEnd("m/s2", lambda _: _RANGE, adjustable=False)

    @contextmanager
    def serve(self, port: int) -> Iterator[dict[str, Any]]:
        fragmented = "fragment" in self.faults.lasting
        with serve_tcp(self._serve_client, port, self.unplugged, fragmented) as port:
            yield {"driver": "phyphox", "address": f"{HOST}:{port}"}

    def _serve_client(self, client: Connection) -> None:
        request = b""
        while b"\r\n\r\n" not in request and len(request) < _LONGEST_REQUEST:
            request += client.receive()
        try:
            target = urlsplit(request.split(b" ")[1].decode())
            with self._one_at_a_time:
                document = self._document(target.path, dict(parse_qsl(target.query, True)))
            status, body = "200 OK", json.dumps(document).encode()
        except (LookupError, ValueError):
            status, body = "400 Bad Request", b"{}"
        head = f"HTTP/1.1 {status}\r\nContent-Length: {len(body)}\r\nConnection: close\r\n\r\n"
        if b"/get?" in request:
            body = self._with_faults(client, body)
        client.send(head.encode() + body)

    def _with_faults(self, client: Connection, body: bytes) -> bytes:
        if self.faults.strikes("late", self._now_s):
            client.pause(_OUTAGE_S / 2)
        if self.faults.strikes("corrupt", self._now_s):
            return body.replace(b"[", b"?", 1)
        return body[: len(body) // 2] if self.faults.strikes("drop", self._now_s) else body

    def _document(self, path: str, query: dict[str, str]) -> Any:
        if path == "/get":
            self._catch_up(_HURRIED_STEP_S)
            status = {"session": "5e5510", "measuring": self._measuring, "timedRun": False}
            buffers = {n: self._buffer(n, asked) for n, asked in query.items() if n in _BUFFERS}
            return {"buffer": buffers, "status": status | {"countDown": 0}}
        if path == "/control":
            self._catch_up(0.0)
            {"start": self._start, "stop": self._pause, "clear": self._clear}[query["cmd"]]()
            return {"result": True}
        return {"/config": _CONFIG, "/meta": _META, "/time": list(self._events)}[path]

    def _buffer(self, name: str, asked: str) -> dict[str, Any]:
        """Its last value, all of them, or those at which a buffer exceeds a threshold."""
        values, mode = self._table[:, _BUFFERS.index(name)], "full"
        if not asked:
            values, mode = values[-1:], "single"
        elif asked != "full":
            threshold, _, reference = asked.partition("|")
            # The app raises the threshold by one in its eighth digit.
            least = float(threshold)
            least += 10 ** math.floor(math.log10(abs(least) / 1e7)) if least else 0.0
            values, mode = (
                values[self._table[:, _BUFFERS.index(reference or name)] > least],
                "partial",
            )
        shown = [float(f"{value:.7e}") for value in values]
        return {"size": 0, "updateMode": mode, "buffer": shown or [None] * (mode == "single")}

    @property
    def _now_s(self) -> float:
        return self._row / self._rate_hz

    def _catch_up(self, ready_for_s: float) -> None:
        """Take the samples that are due. The structure's time begins at the first start."""
        if not self._switched_on:
            return
        if self._now_s >= self._resumes_s:
            self._start()
        for fault, action in (("pause", self._pause), ("clear", self._clear)):
            if self._measuring and self.faults.strikes(fault, self._now_s):
                action()
                self._resumes_s = self._now_s + _OUTAGE_S
        if self._measuring and self.faults.strikes("lose", self._now_s):
            self._row += _LOST_SAMPLES
        due = round(self.clock.now_s(self._now_s + ready_for_s) * self._rate_hz)
        count = max(due - self._row, 0)
        if self._measuring:
            self._table = np.concatenate([self._table, self._samples(count)])
        else:
            self._paused_rows += count
        self._row += count

    def _samples(self, count: int) -> Array:
        table, rows = np.zeros((count, len(_BUFFERS))), self._row + np.arange(count)
        # Only the stamps jitter, as when the system adds them; the golden angle scatters them.
        table[:, 0] = (
            rows - self._paused_rows + 0.5 + _JITTER * np.sin(2.4 * rows)
        ) / self._rate_hz
        signals = self.experiment.sample(self._rate_hz, count, self._row)
        table[:, self._columns] = signals.clip(-_RANGE, _RANGE)
        return table

    def _start(self) -> None:
        self._switched_on, self._resumes_s = True, math.inf
        self.clock.now_s(self._now_s)  # it starts when it is first read
        self._mark("START", measuring=True)

    def _pause(self) -> None:
        self._mark("PAUSE", measuring=False)

    def _clear(self) -> None:
        self._table, self._events = self._table[:0], []
        self._measuring, self._paused_rows = False, self._row

    def _mark(self, event: str, *, measuring: bool) -> None:
        if measuring != self._measuring:
            self._measuring = measuring
            experiment_s = (self._row - self._paused_rows) / self._rate_hz
            clock_s = round(_SWITCHED_ON_S + self._now_s, 3)
            self._events.append(
                {"event": event, "experimentTime": experiment_s, "systemTime": clock_s}
            )
