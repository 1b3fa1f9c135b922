"""The calls of NI's gRPC device server that an analogue input task needs."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import grpc
from nidaqmx._stubs import nidaqmx_pb2

from simulators.errors import SimulatorError
from simulators.instruments.instrument import HOST, Instrument
from simulators.instruments.nidaq.task import (
    TIMED_OUT,
    DaqmxError,
    Module,
    Task,
    TaskChannel,
    aborted,
)

Fields = dict[str, Any]

_SERVICE = nidaqmx_pb2.DESCRIPTOR.services_by_name["NiDAQmx"]
_ATTRIBUTE_CALL = re.compile(
    r"(Get|Set)(SystemInfo|Device|PhysicalChan|Task|Chan|Timing|Read|Buffer)Attribute.*"
)
_SAMPLE_CLOCK_PERIODS = 10286
_GRACE_S = 1.0
_GROUP_BY_SCAN = 1
_MILLIVOLTS_PER_G, _EXCITATION_INTERNAL = 12509, 10200
_ANALOG_INPUT, _VOLTAGE, _BRIDGE = 10100, 10322, 15908
_AC, _DC = 10045, 10050
# NI's number for each, and its bit in the set that a physical channel offers.
_TERMINALS = {
    "rse": (10083, 1),
    "nrse": (10078, 2),
    "differential": (10106, 4),
    "pseudo-differential": (12529, 8),
}
_AI_COUPLING, _INPUT_BUFFER_SIZE, _OVERLOADED = 0x0064, 0x186C, 0x2174


class Service:
    """Each call takes its request and gives its response's fields, or raises DaqmxError."""

    def __init__(
        self, device: Instrument, modules: Mapping[str, Module], inputs: Mapping[str, int | None]
    ) -> None:
        """`modules` are by device; `inputs` gives the sensor wired to each physical channel."""
        self._device, self._modules, self._inputs = device, modules, inputs
        self._tasks: dict[str, Task] = {}
        self._numbers = itertools.count()
        self._resume_s = 0.0

    def calls(self) -> dict[str, Callable[[Any], Fields]]:
        """By the name of the RPC."""
        attributes = {
            method.name: getattr(
                self, f"_{found[2].lower()}_attribute" if found[1] == "Get" else "_set"
            )
            for method in _SERVICE.methods
            if (found := _ATTRIBUTE_CALL.fullmatch(method.name))
        }
        return attributes | {
            "CreateTask": self._create_task,
            "CreateAIVoltageChan": lambda request: self._add(request, 1.0, 0.0),
            "CreateAIBridgeChan": lambda request: self._add(request, 1.0, 0.0, is_bridge=True),
            "CreateAIAccelChan": self._add_accelerometer,
            "CfgSampClkTiming": self._set_clock,
            "TaskControl": self._control,
            "StartTask": self._start,
            "StopTask": self._stop,
            "ClearTask": self._clear,
            "ReadAnalogF64": self._read,
            "GetErrorString": lambda request: {"error_string": f"NI error {request.error_code}"},
        }

    def _task(self, request: Any) -> Task:
        if request.task.name not in self._tasks:
            raise DaqmxError(-200088, "The task does not exist.")
        return self._tasks[request.task.name]

    def _create_task(self, request: Any) -> Fields:
        name = request.session_name or f"_unnamedTask<{next(self._numbers)}>"
        self._tasks[name] = Task(self._device)
        return {"task": {"name": name}, "new_session_initialized": True}

    def _add_accelerometer(self, request: Any) -> Fields:
        scale = 1e-3 if request.sensitivity_units_raw == _MILLIVOLTS_PER_G else 1.0
        internal = request.current_excit_source_raw == _EXCITATION_INTERNAL
        return self._add(request, request.sensitivity * scale, request.current_excit_val * internal)

    def _add(
        self, request: Any, volts_per_unit: float, current_a: float, is_bridge: bool = False
    ) -> Fields:
        known = {name.lower(): name for name in self._inputs}
        stem, _, last = request.physical_channel.lower().partition(":")
        prefix, _, first = stem.rpartition("ai")
        spanned = range(int(first), int(last) + 1) if (first + last).isdigit() and last else [first]
        for physical in (f"{prefix}ai{number}" for number in spanned):
            if physical not in known:
                raise DaqmxError(-200170, f"The device has no physical channel {physical}.")
            name = known[physical]
            module = self._modules[name.partition("/")[0]]
            if is_bridge != bool(module.excitations_v):
                raise DaqmxError(-200431, "The physical channel does not support this measurement.")
            if is_bridge and request.voltage_excit_val not in module.excitations_v:
                raise _unsupported(
                    "DAQmx_AI_Excit_Val", request.voltage_excit_val, module.excitations_v
                )
            if current_a and current_a not in module.currents_a:
                raise _unsupported("DAQmx_AI_Excit_Val", current_a, module.currents_a)
            if max(-request.min_val, request.max_val) * volts_per_unit > module.range_v:
                raise _unsupported("DAQmx_AI_Max", request.max_val, module.range_v / volts_per_unit)
            terminals = _terminals(module, getattr(request, "terminal_config_raw", -1))
            self._task(request).channels.append(
                TaskChannel(
                    name, self._inputs[name], volts_per_unit, current_a > 0, module, terminals
                )
            )
        return {}

    def _set_clock(self, request: Any) -> Fields:
        if not (task := self._task(request)).channels:
            raise DaqmxError(-200478, "The task has no channels.")
        module = task.channels[0].module
        if not 0 < request.rate <= module.fastest_hz:
            raise _unsupported("DAQmx_SampClk_Rate", request.rate, module.fastest_hz)
        task.rate_hz, task.clocked = module.coerce(request.rate), True
        return {}

    def _channel(self, request: Any) -> TaskChannel:
        for channel in self._task(request).channels:
            if channel.physical.lower() == request.channel.lower():
                return channel
        raise DaqmxError(-200486, f"The task has no channel {request.channel}.")

    def _control(self, request: Any) -> Fields:
        self._task(request)
        return {}

    def _set(self, request: Any) -> Fields:
        task = self._task(request)
        if request.attribute_raw == _INPUT_BUFFER_SIZE:
            task.buffer_rows = request.value
        elif request.attribute_raw == _AI_COUPLING:
            self._channel(request).ac_coupled = request.value_raw == _AC
        else:
            raise _no_such_attribute()
        return {}

    def _start(self, request: Any) -> Fields:
        task = self._task(request)
        if self._device.unplugged.is_set():
            raise aborted()
        if any(other.running for other in self._tasks.values() if other is not task):
            raise DaqmxError(-50103, "The device is reserved by another task.")
        task.start(self._resume_s)
        return {}

    def _stop(self, request: Any) -> Fields:
        if (task := self._task(request)).running:
            task.running, self._resume_s = False, task.resume_s
        return {}

    def _clear(self, request: Any) -> Fields:
        self._stop(request)
        del self._tasks[request.task.name]
        return {}

    def _read(self, request: Any) -> Fields:
        if not (task := self._task(request)).running:
            self._start(request)
        rows = request.num_samps_per_chan if request.num_samps_per_chan >= 0 else task.available()
        values = task.read(rows, request.timeout if request.timeout >= 0 else 60.0)
        ordered = values.T if request.fill_mode_raw == _GROUP_BY_SCAN else values
        return {
            "status": TIMED_OUT if values.shape[1] < rows else 0,
            "read_array": ordered.ravel().tolist(),
            "samps_per_chan_read": values.shape[1],
        }

    def _devices(self) -> list[str]:
        names = dict.fromkeys(physical.partition("/")[0] for physical in self._inputs)
        return [] if self._device.unplugged.is_set() else list(names)

    def _systeminfo_attribute(self, request: Any) -> Fields:
        return _value(
            request, {0x1272: 24, 0x1923: 0, 0x2F22: 0, 0x193B: ", ".join(self._devices())}
        )

    def _device_attribute(self, request: Any) -> Fields:
        if request.device_name not in self._devices():
            raise DaqmxError(-200220, f"There is no device {request.device_name}.")
        module, stem = self._modules[request.device_name], f"{request.device_name}/"
        if request.attribute_raw == 0x2FD2:
            return {"value_raw": [_BRIDGE if module.excitations_v else _VOLTAGE]}
        return _value(
            request,
            {
                0x0631: f"Simulated {module.product}",
                0x231E: ", ".join(name for name in self._inputs if name.startswith(stem)),
                0x2FD0 if module.excitations_v else 0x2990: [-module.range_v, module.range_v],
                0x29C9: module.excitations_v,
                0x29CB: module.currents_a,
            },
        )

    def _physicalchan_attribute(self, request: Any) -> Fields:
        module = self._modules.get(request.physical_channel.partition("/")[0])
        if module is None or request.attribute_raw != 0x2342:
            raise _no_such_attribute()
        return {"value_raw": sum(_TERMINALS[mode][1] for mode in module.terminals)}

    def _task_attribute(self, request: Any) -> Fields:
        names = [channel.physical for channel in self._task(request).channels]
        return _value(
            request, {0x1276: request.task.name, 0x1273: ", ".join(names), 0x2181: len(names)}
        )

    def _chan_attribute(self, request: Any) -> Fields:
        if request.attribute_raw in (kinds := {0x187F: _ANALOG_INPUT, 0x0695: _VOLTAGE}):
            return {"value_raw": kinds[request.attribute_raw]}
        if not self._task(request).clocked:
            raise DaqmxError(-201087, "This device needs a sample clock to verify a task.")
        channel = self._channel(request)
        modes = {
            0x1097: _TERMINALS[channel.terminals][0],
            _AI_COUPLING: _AC if channel.ac_coupled else _DC,
        }
        modes[0x3071] = _SAMPLE_CLOCK_PERIODS
        if request.attribute_raw in modes:
            return {"value_raw": modes[request.attribute_raw]}
        most, delay = channel.module.range_v / channel.volts_per_unit, channel.module.delay_samples
        return _value(request, {0x17DD: most, 0x17DE: -most} | ({0x2FED: delay} if delay else {}))

    def _timing_attribute(self, request: Any) -> Fields:
        task = self._task(request)
        convert_hz = max((channel.module.convert_hz for channel in task.channels), default=0.0)
        return _value(
            request, {0x1344: task.rate_hz} | ({0x1848: convert_hz} if convert_hz else {})
        )

    def _buffer_attribute(self, request: Any) -> Fields:
        return _value(request, {_INPUT_BUFFER_SIZE: self._task(request).buffer_rows or 0})

    def _read_attribute(self, request: Any) -> Fields:
        task = self._task(request)
        reports = all(channel.module.reports_overload for channel in task.channels)
        if request.attribute_raw == _OVERLOADED and reports:
            overloaded, task.overloaded = task.overloaded, False
            return {"value": overloaded}
        available = task.available() if task.running else 0
        return _value(
            request,
            {
                0x217B: len(task.channels),
                0x1823: ", ".join(channel.physical for channel in task.channels),
                0x1223: available,
                0x1221: task.rows_read,
                0x192A: task.rows_read + available,
            },
        )


@contextmanager
def serve_grpc(service: Service, port: int) -> Iterator[int]:
    """Serve on a loopback port, and give its number."""
    handlers = {name: _handler(name, call) for name, call in service.calls().items()}
    with ThreadPoolExecutor(max_workers=4, thread_name_prefix="simulator") as workers:
        generic = grpc.method_handlers_generic_handler(_SERVICE.full_name, handlers)
        server = grpc.server(workers, [generic], options=[("grpc.so_reuseport", 0)])
        try:
            port = server.add_insecure_port(f"{HOST}:{port}")
        except RuntimeError:
            raise SimulatorError(f"Port {port} is taken or not allowed; choose another.") from None
        server.start()
        try:
            yield port
        finally:
            server.stop(grace=_GRACE_S).wait()  # cancelling at once makes gRPC log to stderr


def _handler(name: str, call: Callable[[Any], Fields]) -> Any:
    method = _SERVICE.methods_by_name[name]
    request_type = getattr(nidaqmx_pb2, method.input_type.name)
    response_type = getattr(nidaqmx_pb2, method.output_type.name)

    def answer(request: Any, context: Any) -> Any:
        try:
            return response_type(**call(request))
        except DaqmxError as error:
            context.set_trailing_metadata([("ni-error", str(error.code))])
            return context.abort(grpc.StatusCode.UNKNOWN, str(error))

    return grpc.unary_unary_rpc_method_handler(
        answer, request_type.FromString, response_type.SerializeToString
    )


def _terminals(module: Module, asked: int) -> str:
    """The mode with this number, or the module's default for -1."""
    for mode in module.terminals:
        if asked in (-1, _TERMINALS[mode][0]):
            return mode
    raise _unsupported("DAQmx_AI_TermCfg", asked, module.terminals)


def _value(request: Any, values: Mapping[int, Any]) -> Fields:
    """The attribute that is asked for, of these by NI's number."""
    if request.attribute_raw not in values:
        raise _no_such_attribute()
    return {"value": values[request.attribute_raw]}


def _no_such_attribute() -> DaqmxError:
    return DaqmxError(-200452, "The device or the task does not have this property.")


def _unsupported(name: str, asked: float, possible: object) -> DaqmxError:
    return DaqmxError(
        -200077,
        f"The value is not supported.\nProperty: {name}\nRequested: {asked}\nLimit: {possible}",
    )
