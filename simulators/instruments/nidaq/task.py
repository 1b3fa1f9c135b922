"""The simulated NI modules, and an analogue input task: channels, clock and circular buffer."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from simulators.instruments.instrument import Instrument
from simulators.structures.structure import Array

TIMED_OUT = -200284

_BIAS_V = 9.0
_OUTAGE_S = 0.3
_STALL_S = 0.6


@dataclass(frozen=True)
class Module:
    """What a device offers. Unlike the real one, it has as many inputs as the rig needs."""

    product: str
    range_v: float
    bits: int
    fastest_hz: float
    coerce: Callable[[float], float]
    """The rate at which it runs when asked for another."""
    currents_a: tuple[float, ...]
    """The IEPE excitations."""
    reports_overload: bool = False
    terminals: tuple[str, ...] = ("pseudo-differential",)
    """The first is its default."""
    coupling_s: float = 0.32
    """The time constant of its AC coupling."""
    excitations_v: tuple[float, ...] = ()
    """Those of a module that reads only bridges, whose range is in V/V."""
    delay_samples: float = 40.0
    """Of its delta-sigma converter's filter; 0 for another kind of converter."""
    convert_hz: float = 0.0
    """The rate of its multiplexer, if it has one."""


MODULES = (
    Module(
        "NI 9234", 5.0, 24, 51200, lambda hz: 51200 / min(math.floor(51200 / hz), 31), (0, 0.002)
    ),
    Module("PXI-4462", 10.0, 24, 204800, lambda hz: max(hz, 1000.0), (0, 0.004, 0.01), True),
    Module(
        "USB-6366",
        10.0,
        16,
        2e6,
        lambda hz: 1e8 / math.floor(1e8 / hz),
        (),
        terminals=("differential",),
        delay_samples=0.0,
    ),
    Module(
        "USB-6210",
        10.0,
        16,
        250e3,
        lambda hz: 2e7 / math.floor(2e7 / hz),
        (),
        terminals=("differential", "rse", "nrse"),
        delay_samples=0.0,
        convert_hz=1 / 14e-6,
    ),
    Module(
        "NI 9232",
        30.0,
        24,
        102400,
        lambda hz: 102400 / min(math.floor(102400 / hz), 104),
        (0, 0.004),
        coupling_s=1.6,
    ),
)
BRIDGE_MODULE = Module(
    "NI 9237",
    0.025,
    24,
    50000,
    lambda hz: 50000 / min(math.floor(50000 / hz), 31),
    (),
    terminals=("differential",),
    excitations_v=(2.5, 3.3, 5.0, 10.0),
)


class DaqmxError(Exception):
    """A failure, with NI's code for it."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(f"{text}\n\nStatus Code: {code}")
        self.code = code


def aborted() -> DaqmxError:
    """What a task reports once its device has gone."""
    return DaqmxError(-88709, "The operation was aborted because the device was removed.")


@dataclass
class TaskChannel:
    """An input in a task."""

    physical: str
    sensor: int | None
    """Its place among the experiment's sensors, if one is wired to it."""
    volts_per_unit: float
    powered: bool
    module: Module
    terminals: str
    ac_coupled: bool = False
    _coupling_state: Array = field(default_factory=lambda: np.zeros(1))

    def coupled(self, volts: Array, rate_hz: float) -> Array:
        """The next samples, as they pass its coupling."""
        if not self.ac_coupled or not len(volts):
            return volts
        from scipy.signal import butter, lfilter

        corner_hz = 1 / (2 * np.pi * self.module.coupling_s)
        top, bottom = butter(1, corner_hz, "high", fs=rate_hz)
        passed, self._coupling_state = lfilter(top, bottom, volts, zi=self._coupling_state)
        return np.asarray(passed)


@dataclass(eq=False)
class Task:
    """Samples are computed when they are read, so an idle task costs nothing."""

    device: Instrument
    channels: list[TaskChannel] = field(default_factory=list)
    rate_hz: float = 1000.0
    buffer_rows: int | None = None
    clocked: bool = False
    running: bool = False
    overloaded: bool = False
    failure: DaqmxError | None = None
    """Every read raises it until the task is stopped."""
    position: int = 0
    """The next row to be read, counted from the experiment's start."""
    _first: int = 0
    _powered_s: float | None = None
    _stalled_until: float = 0.0

    def start(self, not_before_s: float) -> None:
        """Begin sampling."""
        now_s = max(self.device.clock.now_s(not_before_s), not_before_s)
        self.position = self._first = round(now_s * self.rate_hz)
        self.running, self.failure = True, None
        if self._powered_s is None:
            self._powered_s = now_s

    @property
    def resume_s(self) -> float:
        """The earliest time at which the device can sample again."""
        return self.position / self.rate_hz + _OUTAGE_S * (self.failure is not None)

    @property
    def rows_read(self) -> int:
        """Since the start."""
        return self.position - self._first

    def available(self, ready_for: int = 0) -> int:
        """The rows taken but not yet read."""
        now_s = self.device.clock.now_s((self.position + ready_for) / self.rate_hz)
        return max(round(now_s * self.rate_hz) - self.position, 0)

    def read(self, rows: int, timeout_s: float) -> Array:
        """Shape (channels, rows), with fewer rows if time runs out."""
        deadline = time.monotonic() + timeout_s
        if self.device.faults.strikes("late", self.position / self.rate_hz):
            self._stalled_until = time.monotonic() + _STALL_S
            time.sleep(min(timeout_s, _STALL_S))
            return self._take(min(rows // 3, self.available(rows)))
        while True:
            self._require_health()
            ready = self.available(rows) if time.monotonic() >= self._stalled_until else 0
            left_s = deadline - time.monotonic()
            if ready >= rows or left_s <= 0:
                return self._take(min(rows, ready))
            time.sleep(min((rows - ready) / self.rate_hz, left_s, 0.05))

    def _require_health(self) -> None:
        faults, now_s = self.device.faults, self.position / self.rate_hz
        buffer_rows = self.buffer_rows or max(10 ** np.ceil(np.log10(self.rate_hz)), 1000)
        if self.failure is None:
            if self.device.unplugged.is_set() or faults.strikes("drop", now_s):
                self.failure = aborted()
            elif self.available() > buffer_rows or faults.strikes("overflow", now_s):
                self.failure = DaqmxError(
                    -200279, "Samples were overwritten before they were read."
                )
        if self.failure is not None:
            raise self.failure

    def _lags_s(self) -> list[float]:
        """Of each channel, less the delay that all share, which only moves the origin of time."""
        least = min(channel.module.delay_samples for channel in self.channels)
        return [
            (channel.module.delay_samples - least) / self.rate_hz
            - (turn / channel.module.convert_hz if channel.module.convert_hz else 0.0)
            for turn, channel in enumerate(self.channels)
        ]

    def _take(self, rows: int) -> Array:
        time_s, lags_s = (self.position + np.arange(rows)) / self.rate_hz, self._lags_s()
        experiment, since_s = self.device.experiment, time_s - (self._powered_s or 0.0)
        signals = {lag: experiment.signals(time_s - lag, self.position) for lag in set(lags_s)}
        self.position += rows
        values = np.zeros((len(self.channels), rows))
        for row, channel, lag_s in zip(values, self.channels, lags_s, strict=True):
            module = channel.module
            if channel.sensor is not None:
                bias = _BIAS_V * np.exp(-np.minimum(since_s / module.coupling_s, 100))
                row += channel.coupled(signals[lag_s][:, channel.sensor], self.rate_hz)
                row += bias * channel.powered
            self.overloaded |= bool((abs(row) > module.range_v).any())
            # Converters reach a little beyond their nominal range.
            full_v = 1.02 * module.range_v
            step_v = 2 * full_v / 2**module.bits
            row[:] = np.round(row.clip(-full_v, full_v) / step_v) * step_v / channel.volts_per_unit
        return values
