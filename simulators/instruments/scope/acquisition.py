"""What every scope does, whatever its commands: arm, wait for a crossing, fill its memory."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from simulators.experiment import Experiment

_HESITATION_S = 3.0
_HESITATION_POLLS = 3
_STALE_POLLS = 3
_SEARCH_RATE_HZ = 5000
_CHUNK_POINTS = 2**16
_NOISE_STEPS = 0.6
# Cheap scopes have about this much noise, in divisions, however many bits they have.
_NOISE_DIVISIONS = 0.004


class Phase(Enum):
    """The stage of a shot."""

    RUNNING = auto()
    ARMING = auto()
    WAITING = auto()
    TRIGGERED = auto()
    STOPPED = auto()


@dataclass(frozen=True)
class Trace:
    """A channel's settings."""

    volts_per_division: float
    centre_v: float
    probe: float
    """The attenuation that the scope has been told of."""
    loading: float = 1.0
    """The share of the sensor's signal that the input's impedance leaves."""


@dataclass(frozen=True)
class Sweep:
    """The settings with which a shot is taken."""

    points: int
    length_s: float
    pretrigger_s: float
    traces: Mapping[int, Trace]
    """By number, the channels that are on."""
    source: int
    level_v: float
    rising: bool
    dc_trigger: bool = True
    """Without DC coupling, a structure's motion is too slow to trigger."""

    @property
    def interval_s(self) -> float:
        """From one point to the next."""
        return self.length_s / self.points


@dataclass(frozen=True)
class Socket:
    """What is plugged into a channel."""

    sensor: int
    probe: float


@dataclass(frozen=True, eq=False)
class Memory:
    """A shot. Codes are computed when they are first read, so a deep memory answers promptly."""

    sweep: Sweep
    experiment: Experiment
    sockets: Mapping[int, Socket]
    trigger_s: float
    """On the experiment's clock."""
    _chunks: dict[tuple[int, int], NDArray[np.int16]] = field(default_factory=dict)

    def codes(
        self, number: int, points: slice, per_division: float, bits: int
    ) -> NDArray[np.int16]:
        """The converter's signed codes, 0 being the middle of the screen. Empty if it is off."""
        wanted = range(self.sweep.points)[points]
        if number not in self.sweep.traces or not wanted:
            return np.zeros(0, np.int16)
        starts = range(wanted[0] - wanted[0] % _CHUNK_POINTS, wanted[-1] + 1, _CHUNK_POINTS)
        for start in starts:
            if (number, start) not in self._chunks:
                self._chunks[number, start] = self._convert(number, start, per_division, bits)
        codes = np.concatenate([self._chunks[number, start] for start in starts])
        return codes[wanted[0] - starts[0] :: wanted.step][: len(wanted)]

    def _convert(
        self, number: int, start: int, per_division: float, bits: int
    ) -> NDArray[np.int16]:
        sweep, trace = self.sweep, self.sweep.traces[number]
        rows = np.arange(start, min(start + _CHUNK_POINTS, sweep.points))
        volts = self.shown_v(
            number, self.trigger_s - sweep.pretrigger_s + rows * sweep.interval_s, start
        )
        white = np.random.default_rng([self.experiment.seed, 3, number, start]).standard_normal(
            len(rows)
        )
        exact = (volts - trace.centre_v) / trace.volts_per_division * per_division
        exact += max(_NOISE_STEPS, _NOISE_DIVISIONS * per_division) * white
        return np.clip(np.round(exact), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1).astype(np.int16)

    def shown_v(
        self, number: int, time_s: NDArray[np.float64], first: int = 0
    ) -> NDArray[np.float64]:
        """A channel's volts as the scope sees them, wrong if it has the wrong probe."""
        if number not in self.sockets or number not in self.sweep.traces:
            return np.zeros(len(time_s))
        socket = self.sockets[number]
        signal = self.experiment.signals(time_s, first)[:, socket.sensor]
        trace = self.sweep.traces[number]
        return signal / socket.probe * trace.probe * trace.loading


class Acquisition:
    """The structure is released only once the scope has been left waiting for a moment.

    Without `real_time`, each status query advances one phase, so that any client sees them all.
    """

    def __init__(
        self, experiment: Experiment, sockets: Mapping[int, Socket], real_time: bool, stale: bool
    ) -> None:
        self.phase = Phase.RUNNING
        self.memory: Memory | None = None
        self.releases = 0
        self._experiment, self._sockets = experiment, sockets
        self.real_time, self._stale = real_time, stale
        self._shots = self._polls = self._stale_polls = 0
        self._since = 0.0

    @property
    def now_s(self) -> float:
        """The simulated time: that of the latest release, or 0 before any."""
        return self._experiment.release_s(self.releases - 1) if self.releases else 0.0

    def run(self) -> None:
        """Sweep freely."""
        self._enter(Phase.RUNNING)

    def stop(self) -> None:
        """Keep what is in memory."""
        self._enter(Phase.STOPPED)

    def arm(self, sweep: Sweep) -> None:
        """Begin a single shot."""
        self._sweep = sweep
        self._stale_polls = _STALE_POLLS * (self._stale and self.phase is Phase.STOPPED)
        self._enter(Phase.ARMING)

    def force(self) -> None:
        """Trigger on the structure at rest, if the scope is waiting."""
        if self.phase is Phase.WAITING:
            plan = self._experiment.schedule
            at_rest_s = plan.first_release_s - plan.pull_s - plan.hold_s - self._sweep.length_s
            self._trigger(self._shot(at_rest_s))

    def sweep_untriggered(self) -> None:
        """Go over to sweeping freely, with the structure at rest."""
        if self.phase is Phase.WAITING:
            self.force()
            self.finish()
            self.run()

    def capture(self, sweep: Sweep) -> Memory:
        """Take a release at once, triggered or not, for a client that does not arm and wait."""
        self._sweep = sweep
        self.memory = self._release() or self._shot(self._experiment.release_s())
        return self.memory

    def finish(self) -> None:
        """End the shot under way, for a command that blocks until it does."""
        if self.phase in (Phase.ARMING, Phase.WAITING):
            self._taking = self.capture(self._sweep)
        if self.phase not in (Phase.RUNNING, Phase.STOPPED):
            self.memory = self._taking
            self._enter(Phase.STOPPED)

    def poll(self) -> Phase:
        """The phase, as a status query reports it."""
        if self._stale_polls:
            self._stale_polls -= 1
            return Phase.STOPPED
        if self.phase is Phase.ARMING and self._lasted(self._sweep.pretrigger_s, 1):
            self._enter(Phase.WAITING)
        elif self.phase is Phase.WAITING and self._lasted(_HESITATION_S, _HESITATION_POLLS):
            self._enter(Phase.WAITING)
            if self.releases != self._experiment.schedule.releases and (shot := self._release()):
                self._trigger(shot)
        elif self.phase is Phase.TRIGGERED and self._lasted(
            self._sweep.length_s - self._sweep.pretrigger_s, 1
        ):
            self.finish()
        self._polls += 1
        return self.phase

    def _enter(self, phase: Phase) -> None:
        self.phase, self._since, self._polls = phase, time.monotonic(), 0

    def _lasted(self, seconds: float, polls: int) -> bool:
        return time.monotonic() - self._since >= seconds if self.real_time else self._polls >= polls

    def _trigger(self, shot: Memory) -> None:
        self._taking = shot
        self._enter(Phase.TRIGGERED)

    def _shot(self, trigger_s: float) -> Memory:
        """Each shot has a release to itself, with noise of its own."""
        self._shots += 1
        alone = self._experiment.alone(self.releases - 1, self._experiment.seed + self._shots)
        return Memory(self._sweep, alone, self._sockets, trigger_s)

    def _release(self) -> Memory | None:
        """Pull and let go. The shot, if the signal crosses the level."""
        self.releases += 1
        sweep, plan = self._sweep, self._experiment.schedule
        shot = self._shot(0.0)
        time_s = plan.first_release_s + np.arange(
            -plan.pull_s - plan.hold_s, 2, 1 / _SEARCH_RATE_HZ
        )
        beyond = (shot.shown_v(sweep.source, time_s) > sweep.level_v) == sweep.rising
        crossings = np.flatnonzero(~beyond[:-1] & beyond[1:] & sweep.dc_trigger)
        return replace(shot, trigger_s=float(time_s[crossings[0] + 1])) if len(crossings) else None
