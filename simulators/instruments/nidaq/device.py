"""A simulated NI device."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from simulators.errors import SimulatorError
from simulators.instruments.instrument import HOST, Conditions, Instrument
from simulators.instruments.nidaq.task import BRIDGE_MODULE, MODULES, Module
from simulators.wiring import FrontEnd, Wire

_TIME_CONSTANTS_TO_SETTLE = 16
_FEWEST_INPUTS = 4


class NiDevice(Instrument):
    """An NI 9234, unless the rig asks for more or its address holds another model's number.

    A device with a bridge on it is an NI 9237. The first release waits for IEPE settling.
    """

    kind = "NI device"
    possible_faults = ("late", "drop", "overflow")

    def __init__(self, rig: Mapping[str, Any], conditions: Conditions) -> None:
        device, channels = rig.get("device", {}), rig.get("channel", ())
        self._address = device.get("address") or "cDAQ1Mod1"
        self._module = _module_for(rig)
        powered = any(c.get("iepe", "sensitivity" in c and "bridge" not in c) for c in channels)
        usual_s = round(_TIME_CONSTANTS_TO_SETTLE * self._module.coupling_s)
        settle_s = device.get("settle", usual_s * powered)
        first_s = conditions.schedule.first_release_s + settle_s
        schedule = replace(conditions.schedule, first_release_s=first_s)
        super().__init__(rig, replace(conditions, schedule=schedule))

    def front_end(self) -> FrontEnd:
        return FrontEnd("V", lambda wire: self._module_of(wire).range_v, adjustable=False)

    @contextmanager
    def serve(self, port: int) -> Iterator[dict[str, Any]]:
        try:
            from simulators.instruments.nidaq.service import Service, serve_grpc
        except ImportError:
            raise SimulatorError(
                "A simulated NI device needs an extra: pip install 'pullback[grpc]'."
            ) from None
        inputs = self._inputs()
        modules = {name.partition("/")[0]: self._module for name in inputs} | {
            name.partition("/")[0]: self._module_of(self.wires[sensor])
            for name, sensor in inputs.items()
            if sensor is not None
        }
        with serve_grpc(Service(self, modules, inputs), port) as port:
            yield {"driver": "nidaq", "address": self._address, "server": f"{HOST}:{port}"}

    def _module_of(self, wire: Wire) -> Module:
        return BRIDGE_MODULE if wire.bridge else self._module

    def _inputs(self) -> dict[str, int | None]:
        inputs: dict[str, int | None] = {
            f"{self._address}/ai{n}": None for n in range(_FEWEST_INPUTS)
        }
        for sensor, wire in enumerate(self.wires):
            name = f"{self._address}/ai{wire.input}" if isinstance(wire.input, int) else wire.input
            inputs[next((known for known in inputs if known.lower() == name), name)] = sensor
        return inputs


def _module_for(rig: Mapping[str, Any]) -> Module:
    """The first module that can do what the rig asks, or else the first, which will refuse."""
    rate_hz = rig.get("device", {}).get("rate", 0)
    range_v = max((np.max(np.abs(c.get("range", 0))) for c in rig.get("channel", ())), default=0)
    able = [m for m in MODULES if rate_hz <= m.fastest_hz and range_v <= m.range_v]
    named = [m for m in MODULES if m.product[-4:] in rig.get("device", {}).get("address", "")]
    terminals = rig.get("device", {}).get("terminals")
    return [*named, *(m for m in able if terminals in (None, *m.terminals)), MODULES[0]][0]
