"""The driver for a continuous NI-DAQmx task. Every input is read in volts."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import nidaqmx.errors
import numpy as np
from nidaqmx.constants import AcquisitionType, Coupling, TaskMode, TerminalConfiguration
from nidaqmx.stream_readers import AnalogMultiChannelReader

from daq.channel import Channel
from daq.drivers.conversation import Conversation
from daq.drivers.driver import Block, BlockFlag, Driver, Stream, clipping
from daq.drivers.nidaq.session import Session, explained
from daq.drivers.nidaq.settings import NidaqSettings
from daq.drivers.settings import ChannelSettings
from daq.errors import InstrumentError

_USUAL_RANGE_V = 10.0
_TERMINALS = {
    None: TerminalConfiguration.DEFAULT,
    "differential": TerminalConfiguration.DIFF,
    "pseudo-differential": TerminalConfiguration.PSEUDO_DIFF,
    "rse": TerminalConfiguration.RSE,
    "nrse": TerminalConfiguration.NRSE,
}
_BLOCK_S = 0.05
_READ_TIMEOUT_S = 0.25
_SILENCE_S = 5.0
_IEPE_SETTLING_S = 5.0
_TIMED_OUT = -200284
_OVERFLOWED = (-200279, -200361)


@dataclass(frozen=True)
class Input:
    """A channel as it was really set up."""

    wanted: ChannelSettings
    handle: Any
    """The `AIChannel`."""
    device: str
    product: str
    current_a: float
    """Its IEPE excitation, or 0."""

    def channel(self) -> Channel:
        """With its coerced range. Asking verifies the task, which must have its clock by then."""
        return self.wanted.channel("V", limits=(self.handle.ai_min, self.handle.ai_max))


def add_inputs(
    task: Any, system: Any, settings: NidaqSettings, channels: Sequence[ChannelSettings]
) -> list[Input]:
    """Add the channels, in order."""
    present = {name.casefold(): name for name in system.devices.device_names}
    inputs = []
    for channel, physical in zip(channels, settings.physical_channels(channels), strict=True):
        name = physical.strip("/").partition("/")[0]
        if name.casefold() not in present:
            others = f", only {', '.join(present.values())}" if present else ""
            raise InstrumentError(
                f"NI-DAQmx has no device {name}{others}. Plug it in, or correct address."
            )
        device = system.devices[present[name.casefold()]]
        inputs.append(_add(task, device, physical, channel, _TERMINALS[settings.terminals]))
    return inputs


def _add(task: Any, device: Any, physical: str, channel: ChannelSettings, terminals: Any) -> Input:
    current_a = _excitation(device, channel)
    low, high = channel.range or _usual_range(device)
    common = {"terminal_config": terminals, "min_val": low, "max_val": high}
    if current_a:
        # At 1000 mV/g a "g" is a volt, so a wrong sensitivity can still be corrected in the record.
        added = task.ai_channels.add_ai_accel_chan(
            physical, sensitivity=1000.0, current_excit_val=current_a, **common
        )
    else:
        added = task.ai_channels.add_ai_voltage_chan(physical, **common)
    if coupling := "ac" if current_a else channel.coupling:
        added.ai_coupling = Coupling[coupling.upper()]
    return Input(channel, added, device.name, device.product_type, current_a)


def _excitation(device: Any, channel: ChannelSettings) -> float:
    """The least current that the device offers, if the channel wants one."""
    calibrated = channel.channel("V")
    accelerometer = channel.sensitivity is not None and calibrated.quantity == "acceleration"
    if not (channel.iepe or (channel.iepe is None and accelerometer and channel.coupling != "dc")):
        return 0.0
    try:
        currents = [float(amps) for amps in device.ai_current_int_excit_discrete_vals if amps > 0]
    except nidaqmx.errors.DaqError:
        currents = []
    if channel.iepe and not currents:
        raise InstrumentError(
            f'{device.name} ({device.product_type}) has no IEPE power for "{channel.name}". '
            "Use a signal conditioner, and remove iepe."
        )
    return min(currents, default=0.0)


def _usual_range(device: Any) -> tuple[float, float]:
    """The device's range that is nearest to ±10 V."""
    ends = device.ai_voltage_rngs or [-_USUAL_RANGE_V, _USUAL_RANGE_V]
    ranges = zip(ends[::2], ends[1::2], strict=True)
    return min(
        ranges, key=lambda pair: abs(pair[0] + _USUAL_RANGE_V) + abs(pair[1] - _USUAL_RANGE_V)
    )


class NidaqDriver(Driver):
    """Reads volts in blocks of a fixed size, and restarts the task after an overflow."""

    def __init__(
        self,
        settings: NidaqSettings,
        channels: Sequence[ChannelSettings],
        conversation: Conversation,
    ) -> None:
        self._settings = settings
        self._wanted = tuple(channels) or (ChannelSettings(name="ai0"),)
        self._resources = ExitStack()

    @staticmethod
    def find_attached() -> dict[str, str]:
        with explained("NI-DAQmx", None):
            try:
                return {
                    device.name: f"{device.product_type}, {inputs} inputs"
                    for device in Session(None).system().devices
                    if (inputs := len(device.ai_physical_chans))
                }
            except (nidaqmx.errors.DaqNotFoundError, nidaqmx.errors.DaqNotSupportedError):
                raise InstrumentError(
                    "NI devices need the NI-DAQmx driver, which is not installed."
                ) from None

    def open(self) -> Stream:
        settings = self._settings
        with explained(settings.address, settings.server):
            session = Session(settings.server)
            self._resources.callback(session.close)
            self._task: Any = session.task()
            self._resources.callback(self._task.close)
            inputs = add_inputs(self._task, session.system(), settings, self._wanted)
            rate_hz = self._configure()
            channels = tuple(added.channel() for added in inputs)
            self._task.start()
            self._started_at = time.perf_counter()
        powered = any(added.current_a for added in inputs)
        settle_s = _IEPE_SETTLING_S * powered if settings.settle is None else settings.settle
        self._settled_from = math.ceil(settle_s * rate_hz)
        self._next = self._task_first = 0
        self._gap = ""
        self._reports_overload = True
        self._received_at = time.monotonic()
        products = dict.fromkeys(f"{added.product} ({added.device})" for added in inputs)
        return Stream(
            ", ".join(products),
            rate_hz,
            channels,
            # As fine as a 24-bit converter, at half the size of what the library returns.
            np.dtype(np.float32),
            tuple(self._assumptions(inputs, rate_hz)),
        )

    def read(self) -> Block | None:
        with explained(self._settings.address, self._settings.server):
            unsettled = self._settled_from - self._next
            block = self._read(
                min(self._block_rows, unsettled) if unsettled > 0 else self._block_rows
            )
        if block is not None:
            self._received_at = time.monotonic()
        elif time.monotonic() - self._received_at > _SILENCE_S:
            raise InstrumentError(
                f"{self._settings.address} has given no sample for {_SILENCE_S:g} s. "
                "Check its cable, and lower rate if its buffer keeps overflowing."
            )
        return block

    def drain(self) -> list[Block]:
        with suppress(nidaqmx.errors.Error):
            waiting = self._task.in_stream.avail_samp_per_chan
            if waiting and (block := self._read(waiting)):
                return [block]
        return []

    def close(self) -> None:
        with suppress(nidaqmx.errors.Error):
            self._resources.close()

    def _configure(self) -> float:
        """Set the clock and the buffer, and give the true rate."""
        task, settings = self._task, self._settings
        task.timing.cfg_samp_clk_timing(settings.rate, sample_mode=AcquisitionType.CONTINUOUS)
        # Asking verifies the task, which is when a delta-sigma module coerces the rate.
        rate_hz = float(task.timing.samp_clk_rate)
        self._block_rows = 2 * math.ceil(_BLOCK_S * rate_hz / 2)
        task.in_stream.input_buf_size = self._block_rows * max(round(settings.buffer / _BLOCK_S), 4)
        # A committed task keeps its sensors powered through a stop and a start.
        task.control(TaskMode.TASK_COMMIT)
        self._reader = AnalogMultiChannelReader(task.in_stream)
        self._reader.verify_array_shape = False  # it would cost a call to the driver on each read
        return float(task.timing.samp_clk_rate)

    def _read(self, rows: int) -> Block | None:
        channels = self.stream.channels
        buffer = np.empty((len(channels), rows))
        try:
            rows = self._reader.read_many_sample(buffer, rows, _READ_TIMEOUT_S)
        except nidaqmx.errors.DaqError as error:
            if error.error_code in _OVERFLOWED:
                self._restart()
                return None
            if error.error_code != _TIMED_OUT:
                raise
            rows = getattr(error, "samps_per_chan_read", 0)
        if not rows:
            return None
        # A short read is packed at the front of the flat buffer, not of each row.
        packed = buffer.ravel()[: len(channels) * rows].reshape(len(channels), rows)
        flags = clipping(packed.T, channels) | self._overload()
        if self._gap:
            flags |= BlockFlag.NEW_SEGMENT
        if self._next < self._settled_from:
            flags |= BlockFlag.SETTLING
        block = Block(np.ascontiguousarray(packed.T, np.float32), self._next, flags, self._gap)
        self._next, self._gap = block.stop, ""
        return block

    def _restart(self) -> None:
        """Begin again after an overflow, counting what was lost by this computer's clock."""
        self._task.stop()
        self._task.start()
        now = time.perf_counter()
        elapsed = round((now - self._started_at) * self.stream.rate_hz)
        self._next = self._task_first = max(self._task_first + elapsed, self._next + 1)
        self._started_at, self._gap = now, "overflow"

    def _overload(self) -> BlockFlag:
        """The analogue stage can clip while the samples look sane; some devices report it."""
        try:
            if self._reports_overload and self._task.in_stream.overloaded_chans_exist:
                return BlockFlag.CLIPPED
        except nidaqmx.errors.Error:
            # Most devices cannot tell. If this one has just gone, the next read will say so.
            self._reports_overload = False
        return BlockFlag.NONE

    def _assumptions(self, inputs: Sequence[Input], rate_hz: float) -> Iterator[str]:
        if not math.isclose(rate_hz, self._settings.rate):
            yield f"The device runs at {rate_hz:.6g} Hz, not the rig's {self._settings.rate:g} Hz."
        unasked = [one.wanted.name for one in inputs if one.current_a and one.wanted.iepe is None]
        if unasked:
            yield f"IEPE power is on for {', '.join(unasked)}; iepe = false turns it off."
        if len({added.product for added in inputs}) > 1:
            yield "Modules of different types delay their signals differently; none is corrected."
