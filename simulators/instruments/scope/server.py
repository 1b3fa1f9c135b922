"""A simulated oscilloscope on a raw SCPI socket, or on VXI-11 if the rig's address is an INSTR."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

from simulators.errors import SimulatorError
from simulators.instruments.instrument import HOST, Conditions, Instrument
from simulators.instruments.loopback import Connection, serve_tcp
from simulators.instruments.scope.acquisition import Acquisition, Socket
from simulators.instruments.scope.keysight import Keysight
from simulators.instruments.scope.rigol import Rigol, RigolDho, RigolDs2000, RigolMso5000
from simulators.instruments.scope.scpi import Scope
from simulators.instruments.scope.siglent import Siglent, Siglent5000, SiglentHd, SiglentPlus
from simulators.instruments.scope.tektronix import (
    Tektronix,
    TektronixDpo2000,
    TektronixMso,
    TektronixTds,
)
from simulators.instruments.scope.vxi11 import Vxi11
from simulators.wiring import FrontEnd, G, Wire

SCOPES: dict[str, type[Scope]] = {
    "rigol": Rigol,
    "rigol-dho": RigolDho,
    "rigol-ds2000": RigolDs2000,
    "rigol-mso5000": RigolMso5000,
    "keysight": Keysight,
    "tektronix": Tektronix,
    "tektronix-mso": TektronixMso,
    "tektronix-dpo2000": TektronixDpo2000,
    "tektronix-tds": TektronixTds,
    "siglent": Siglent,
    "siglent-hd": SiglentHd,
    "siglent-plus": SiglentPlus,
    "siglent-5000": Siglent5000,
}

_LATE_S = 0.3
_LONGEST_LINE = 65536
# The knob's next step and the converter's margin can triple the range that was asked for.
_OVERDRIVE = 4.0


class ScopeServer(Instrument):
    """The rig's `dialect`, or else the first scope with enough channels.

    Faults that strike once do so while a release is being read, when they hurt most.
    """

    kind = "scope"
    possible_faults = (
        "fragment",
        "stale",
        "flaky",
        "unforced",
        "late",
        "drop",
        "lose",
        "corrupt",
        "reboot",
    )
    variants: ClassVar = {name: {"dialect": name} for name in SCOPES}

    def __init__(self, rig: Mapping[str, Any], conditions: Conditions) -> None:
        super().__init__(rig, conditions)
        probes = [channel.get("probe", 1.0) for channel in rig.get("channel", ())]
        sockets = {
            wire.input + 1: Socket(sensor, probes[sensor] if probes else 1.0)
            for sensor, wire in enumerate(self.wires)
            if isinstance(wire.input, int)
        }
        name = rig.get("device", {}).get("dialect")
        able = [kind for kind in SCOPES.values() if kind.channels >= max(sockets, default=1)]
        kind = SCOPES.get(name) if name else next(iter(able), Rigol)
        if kind is None:
            raise SimulatorError(f'"{name}" has no simulator; choose from {", ".join(SCOPES)}.')
        stale = "stale" in self.faults.lasting
        self._scope = kind(
            Acquisition(self.experiment, sockets, self.real_time, stale), self.faults
        )
        self._one_at_a_time = threading.Lock()
        address = rig.get("device", {}).get("address", "").upper()
        self._has_messages = address.endswith("::INSTR")
        self._restarts_reads = address.startswith("USB") and kind is Rigol
        self._unread: deque[bytes] = deque()

    def release_times(self) -> str:
        return f"It is {self.verb} whenever the scope has waited 3 s for a trigger."

    def front_end(self) -> FrontEnd:
        return FrontEnd("V", _full_scale_v, _OVERDRIVE)

    @contextmanager
    def serve(self, port: int) -> Iterator[dict[str, Any]]:
        fragmented = "fragment" in self.faults.lasting
        serve_client = self._serve_vxi11 if self._has_messages else self._serve_socket
        with serve_tcp(serve_client, port, self.unplugged, fragmented) as port:
            keys = {"driver": "scope", "address": f"TCPIP::{HOST}::{port}::SOCKET"}
            # Only pyvisa-py takes a port for VXI-11, and so needs no port mapper.
            vxi11 = {"address": f"TCPIP::{HOST},{port}::INSTR", "visa": "@py"}
            yield keys | vxi11 if self._has_messages else keys

    def _serve_vxi11(self, client: Connection) -> None:
        def execute(message: bytes) -> None:
            for line in message.splitlines():
                self._answer(client, line, self._unread.append)

        try:
            Vxi11(client, self._unread, execute, self._restarts_reads).serve()
        finally:
            client.reset()

    def _serve_socket(self, client: Connection) -> None:
        unfinished = b""
        try:
            while len(unfinished) < _LONGEST_LINE:
                *lines, unfinished = (unfinished + client.receive()).split(b"\n")
                for line in lines:
                    self._answer(client, line, client.send)
        finally:
            client.reset()

    def _answer(self, client: Connection, line: bytes, send: Callable[[bytes], None]) -> None:
        parts = line.decode("ascii", "replace").split(";")
        with self._one_at_a_time:
            results = [self._scope.execute(part) for part in parts if part.strip()]
        answers = [
            r.encode("ascii", "replace") if isinstance(r, str) else r
            for r in results
            if r is not None
        ]
        answer = b";".join(answers) + b"\n"
        if any(isinstance(result, bytes) for result in results):
            answer = self._with_faults(client, answer, send)
        if answers:
            send(answer)

    def _with_faults(
        self, client: Connection, block: bytes, send: Callable[[bytes], None]
    ) -> bytes:
        now_s = self._scope.acquisition.now_s
        if self.faults.strikes("late", now_s):
            client.pause(_LATE_S)
        if self.faults.strikes("corrupt", now_s):
            return block.replace(b"#", b"#?", 1)
        if rebooted := self.faults.strikes("reboot", now_s):
            self._scope.restart()
        if rebooted or self.faults.strikes("drop", now_s):
            send(block[: len(block) // 2])
            raise ConnectionError("the fault cut the line")
        return block


def _full_scale_v(wire: Wire) -> float:
    """An accelerometer is watched over ±2 g, and anything else over ±5 V."""
    accelerometer = wire.calibrated and wire.sensor.measures == "acceleration"
    return 2 * G * abs(wire.sensor.sensitivity) if accelerometer else 5.0
