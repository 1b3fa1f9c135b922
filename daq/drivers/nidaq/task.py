"""An analogue input task of NI-DAQmx, as a transport."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any, NotRequired, TypedDict

import nidaqmx.errors
import numpy as np
from nidaqmx.constants import (
    AcquisitionType,
    BridgeConfiguration,
    Coupling,
    DigitalWidthUnits,
    TaskMode,
    TerminalConfiguration,
)
from nidaqmx.stream_readers import AnalogMultiChannelReader
from numpy.typing import NDArray

from daq.drivers.nidaq.session import Session, explained

_TERMINALS = {
    "differential": TerminalConfiguration.DIFF,
    "pseudo-differential": TerminalConfiguration.PSEUDO_DIFF,
    "rse": TerminalConfiguration.RSE,
    "nrse": TerminalConfiguration.NRSE,
}
_TERMINAL_NAMES = {mode: name for name, mode in _TERMINALS.items()}
_READ_TIMEOUT_S = 0.25
_TIMED_OUT = -200284
_OVERFLOWED = (-200279, -200361)


class Device(TypedDict):
    """What a device offers. A list is empty where it does not say."""

    product: str
    measures: list[str]
    """NI's names for its kinds of channel, such as VOLTAGE and BRIDGE."""
    ranges_v: list[float]
    """Pairs of lowest and highest."""
    bridge_ranges: list[float]
    """The same in V/V."""
    currents_a: list[float]
    excitations_v: list[float]
    terminals: list[str]


class Input(TypedDict):
    """How a channel is really set up. A text is empty where the device does not say."""

    low: float
    high: float
    terminals: str
    coupling: str
    delay_s: NotRequired[float]
    """Of its converter's filter. 0 where it has none, or the device does not say."""
    convert_hz: NotRequired[float]
    """The rate at which a multiplexer steps through the inputs; 0 likewise."""


class Task:
    """Every failure is an `InstrumentError`."""

    def __init__(self, address: str, server: str | None) -> None:
        self._address, self._server = address, server
        self._channels: list[Any] = []
        self._reports_overload = True
        with self._explained(), ExitStack() as resources:
            self._session = Session(server)
            resources.callback(self._session.close)
            self._task: Any = self._session.task()
            resources.callback(self._task.close)
            self._resources = resources.pop_all()

    def device_names(self) -> list[str]:
        """Of all the devices that are present."""
        with self._explained():
            return list(self._session.system().devices.device_names)

    def device(self, name: str) -> Device:
        """What one of them offers."""
        with self._explained():
            device = self._session.system().devices[name]
            return Device(
                product=device.product_type,
                measures=_if_known(lambda: [kind.name for kind in device.ai_meas_types], []),
                ranges_v=_if_known(lambda: list(device.ai_voltage_rngs), []),
                bridge_ranges=_if_known(lambda: list(device.ai_bridge_rngs), []),
                currents_a=_if_known(lambda: list(device.ai_current_int_excit_discrete_vals), []),
                excitations_v=_if_known(
                    lambda: list(device.ai_voltage_int_excit_discrete_vals), []
                ),
                terminals=_if_known(
                    lambda: [_TERMINAL_NAMES[m] for m in device.ai_physical_chans[0].ai_term_cfgs],
                    [],
                ),
            )

    def add_voltage(
        self,
        physical: str,
        ends: tuple[float, float],
        terminals: str | None,
        coupling: str | None,
        current_a: float,
    ) -> None:
        """Add an input that is read in volts, with this IEPE current or with 0."""
        mode = _TERMINALS[terminals] if terminals else TerminalConfiguration.DEFAULT
        common = {"terminal_config": mode, "min_val": ends[0], "max_val": ends[1]}
        with self._explained():
            inputs = self._task.ai_channels
            if current_a:
                # At 1000 mV/g a "g" is a volt, so a wrong sensitivity can be corrected afterwards.
                added = inputs.add_ai_accel_chan(
                    physical, sensitivity=1000.0, current_excit_val=current_a, **common
                )
            else:
                added = inputs.add_ai_voltage_chan(physical, **common)
            if coupling:
                added.ai_coupling = Coupling[coupling.upper()]
        self._channels.append(added)

    def add_bridge(
        self, physical: str, ends: tuple[float, float], bridge: str, volts: float, ohms: float
    ) -> None:
        """Add a bridge, which is read in volts for each volt of its excitation."""
        with self._explained():
            added = self._task.ai_channels.add_ai_bridge_chan(
                physical,
                min_val=ends[0],
                max_val=ends[1],
                bridge_config=BridgeConfiguration[f"{bridge.upper()}_BRIDGE"],
                voltage_excit_val=volts,
                nominal_bridge_resistance=ohms,
            )
        self._channels.append(added)

    def set_clock(self, rate_hz: float) -> float:
        """Sample continuously. Gives the true rate."""
        with self._explained():
            self._task.timing.cfg_samp_clk_timing(rate_hz, sample_mode=AcquisitionType.CONTINUOUS)
            # Asking verifies the task, which is when a delta-sigma module coerces the rate.
            return float(self._task.timing.samp_clk_rate)

    def commit(self, buffer_rows: int) -> float:
        """Reserve the device, which then keeps its sensors powered through a restart. The rate."""
        with self._explained():
            self._task.in_stream.input_buf_size = buffer_rows
            self._task.control(TaskMode.TASK_COMMIT)
            self._reader = AnalogMultiChannelReader(self._task.in_stream)
            self._reader.verify_array_shape = False  # it would cost a call on each read
            return float(self._task.timing.samp_clk_rate)

    def inputs(self) -> list[Input]:
        """In the order in which they were added. The task must have its clock."""
        with self._explained():
            timing = self._task.timing
            convert_hz = _if_known(lambda: float(timing.ai_conv_rate), 0.0)
            rate_hz = float(timing.samp_clk_rate)
            return [_describe(channel, rate_hz, convert_hz) for channel in self._channels]

    def start(self) -> None:
        """Begin sampling, afresh if it had begun."""
        with self._explained():
            self._task.stop()
            self._task.start()

    def available(self) -> int:
        """The rows taken but not yet read."""
        with self._explained():
            return int(self._task.in_stream.avail_samp_per_chan)

    def read(self, rows: int) -> NDArray[np.float32] | None:
        """Shape (rows, inputs), with fewer rows if they are slow to come. None on an overflow."""
        count = len(self._channels)
        buffer = np.empty((count, rows))
        with self._explained():
            try:
                rows = self._reader.read_many_sample(buffer, rows, _READ_TIMEOUT_S)
            except nidaqmx.errors.DaqError as error:
                if error.error_code in _OVERFLOWED:
                    return None
                if error.error_code != _TIMED_OUT:
                    raise
                rows = getattr(error, "samps_per_chan_read", 0)
        # A short read is packed at the front of the flat buffer, not of each row.
        packed = buffer.ravel()[: count * rows].reshape(count, rows)
        # As fine as a 24-bit converter, at half the size of what the library returns.
        return np.ascontiguousarray(packed.T, np.float32)

    def overloaded(self) -> bool:
        """The analogue stage can clip while the samples look sane; some devices report it."""
        try:
            return self._reports_overload and bool(self._task.in_stream.overloaded_chans_exist)
        except nidaqmx.errors.Error:
            # Most devices cannot tell. If this one has just gone, the next read will say so.
            self._reports_overload = False
            return False

    def close(self) -> None:
        """Let go of the device."""
        with suppress(nidaqmx.errors.Error):
            self._resources.close()

    def _explained(self) -> AbstractContextManager[None]:
        return explained(self._address, self._server)


def _describe(channel: Any, rate_hz: float, convert_hz: float) -> Input:
    seconds = {DigitalWidthUnits.SECONDS: 1.0, DigitalWidthUnits.SAMPLE_CLOCK_PERIODS: 1 / rate_hz}
    return Input(
        low=channel.ai_min,
        high=channel.ai_max,
        terminals=_if_known(lambda: _TERMINAL_NAMES.get(channel.ai_term_cfg, ""), ""),
        coupling=_if_known(lambda: channel.ai_coupling.name, ""),
        delay_s=_if_known(
            lambda: channel.ai_filter_delay * seconds[channel.ai_filter_delay_units], 0.0
        ),
        convert_hz=convert_hz,
    )


def _if_known(ask: Callable[[], Any], otherwise: Any) -> Any:
    """A property that some devices lack, or whose value is newer than the library."""
    try:
        return ask()
    except (nidaqmx.errors.DaqError, ValueError, LookupError):
        return otherwise
