"""One window of measurement, as arrays: all that a model needs to know of a test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from identification.arrays import Complexes, Floats, Mask, Vector
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.chain import IDEAL, Chain
from identification.models.loads import Load

_TIME_DERIVATIVES = {
    "velocity": 1,
    "angular velocity": 1,
    "acceleration": 2,
    "angular acceleration": 2,
}


@dataclass(frozen=True)
class Sensor:
    """What a channel measures, and where: a floor from 1, or metres along a beam."""

    name: str
    measures: str = "acceleration"
    at: float | None = None
    unit: str = ""
    position: Vector | None = None
    """In metres."""
    direction: Vector | None = None
    """The unit vector along which it reads; for a rotation, about which."""
    point: str = ""
    """The name of its position, if that has one."""
    chain: Chain = IDEAL

    @property
    def place(self) -> tuple[float | None, Vector | None, Vector | None]:
        """All that is known of where it is."""
        return self.at, self.position, self.direction

    @property
    def order(self) -> int:
        """How many time derivatives lie between the deflection and this sensor's reading."""
        return _TIME_DERIVATIVES.get(self.measures, 0)

    @property
    def translational(self) -> bool:
        """Whether it follows the deflection itself, and not a slope, strain or the like."""
        return self.measures in ("displacement", "velocity", "acceleration")

    @property
    def rotational(self) -> bool:
        return self.measures in ("slope", "angular velocity", "angular acceleration")


@dataclass(frozen=True)
class AddedMass:
    """A known mass, in kg, fixed to the structure for one trial."""

    at: float
    kg: float


@dataclass(frozen=True, eq=False)
class Blow:
    """A hammer's measured force, as an impulse in N s at each of these times since the release."""

    times_s: Floats
    impulses: Floats
    noise: float
    """The standard error of each impulse."""
    chain: Chain = IDEAL

    def spectrum(self, poles: Complexes) -> Complexes:
        """∫ f(t) e^(−λt) dt, in proportion to which the blow sets each mode ringing."""
        measured = np.exp(-np.outer(poles, self.times_s)) @ self.impulses
        return np.asarray(measured / self.chain.transfer(poles))


@dataclass(frozen=True)
class Pull:
    """The force, in N, under which the structure stood still until its release.

    With a `blow`, the structure was struck instead, and the blow shows where this force would
    have held it.
    """

    force_n: float
    place: Sensor
    """Where it acts, as a sensor of the deflection there."""
    error: float = 0.0
    """The relative standard error of this one reading."""
    tolerance: float = 0.0
    """The force is within this part of what is stated. 0 where no tolerance is given."""
    blow: Blow | None = None

    def sensor_among(self, sensors: Sequence[Sensor]) -> int | None:
        return sensor_at(self.place, sensors)


def sensor_at(place: Sensor, sensors: Sequence[Sensor]) -> int | None:
    """Which sensor follows the deflection at a force's place, in its direction or against it.

    That is the one of its name; or one placed there; or the only one, if neither has a place.
    """
    for index, sensor in enumerate(sensors):
        located = place.at is not None or place.position is not None
        there = (sensor.at, sensor.position) == (place.at, place.position)
        there &= located or len(sensors) == 1
        if sensor.direction and place.direction:
            there &= math.isclose(abs(np.dot(sensor.direction, place.direction)), 1, rel_tol=1e-3)
        if sensor.translational and (there or sensor.name == place.name):
            return index
    return None


@dataclass(frozen=True, eq=False)
class Forcing:
    """Random forcing of one mode, as an independent kick at the start of each block of time.

    A kick w at t_m adds Re(w `kick` e^(ψ(t) − ψ(t_m))) to the channels from then on, where ψ is
    the law's exponent, and the real and imaginary parts of w have unit variance.
    """

    law: AmplitudeLaw
    kick: Complexes
    """Shape (channels,), in the channels' units."""
    block_s: float
    blocks: int
    steady: bool
    """If not, the kicks shrink with the mode's amplitude."""


@dataclass(frozen=True, eq=False)
class Trial:
    """Measured responses, shape (sensors, samples), with time counted from the window's start.

    Models respond on the even grid k / `rate_hz`, and `loads` lie on that grid. The measurements
    do too, unless `times` says when each was taken; the response is then interpolated to them.
    """

    rate_hz: float
    sensors: tuple[Sensor, ...]
    measured: Floats
    loads: tuple[Load, ...] = ()
    added_masses: tuple[AddedMass, ...] = ()
    times: Floats | None = None
    weights: tuple[float | None, ...] | None = None
    """Of each channel's squared error. Where None, one over the channel's noise variance."""
    since_release_s: float = 0.0
    """How long after the release the window starts."""
    missing: Mask | None = None
    """Which samples were not measured. No fit depends on the values that stand there."""
    forcing: tuple[Forcing, ...] = ()
    """Noise that drives the modes themselves, which the residual of a fit hardly shows."""
    pull: Pull | None = None

    @cached_property
    def steps(self) -> int:
        """The number of points on the even grid."""
        if self.times is None:
            return int(self.measured.shape[1])
        return math.ceil(float(self.times.max()) * self.rate_hz - 1e-9) + 1

    @property
    def duration_s(self) -> float:
        return self.steps / self.rate_hz

    @property
    def time_s(self) -> Floats:
        """When each measurement was taken."""
        return self.ramps[1] if self.times is None else self.times

    @cached_property
    def variance(self) -> Floats:
        """Of each channel about its mean."""
        measured = self.measured if self.missing is None else self.measured[:, ~self.missing]
        centred = measured - measured.mean(axis=1, keepdims=True)
        return np.asarray(np.vecdot(centred, centred) / centred.shape[1])

    @cached_property
    def ramps(self) -> Floats:
        """The functions 1 and t, of which a sensor's baseline is made, shape (2, samples)."""
        if self.times is None:
            return _even_ramps(self.steps, self.rate_hz)
        return np.array([np.ones(len(self.times)), self.times])

    @cached_property
    def ramp_gram(self) -> Floats:
        return self.ramps @ self.ramps.T

    def first_part(self, fraction: float) -> "Trial":
        """The trial cut short, to this fraction of its measurements."""
        count = max(round(fraction * self.measured.shape[1]), 2)
        times = None if self.times is None else self.times[:count]
        missing = None if self.missing is None else self.missing[:count]
        short = replace(self, measured=self.measured[:, :count], times=times, missing=missing)
        return replace(short, loads=tuple(load.during(slice(short.steps)) for load in self.loads))

    def weights_or(self, estimates: Floats) -> Floats:
        """Each channel's weight as given, or else as estimated."""
        given = np.array(self.weights or [None] * len(estimates), dtype=float)
        return np.where(np.isnan(given), estimates, given)


@lru_cache(maxsize=2)
def _even_ramps(steps: int, rate_hz: float) -> Floats:
    """Shared, since a fit makes several copies of its trial."""
    ramps = np.array([np.ones(steps), np.arange(steps) / rate_hz])
    ramps.flags.writeable = False
    return ramps


def all_sensors(trials: Sequence[Trial]) -> tuple[Sensor, ...]:
    """Each sensor once, by name, those of the first trial first."""
    found: dict[str, Sensor] = {}
    for sensor in (sensor for trial in trials for sensor in trial.sensors):
        found.setdefault(sensor.name, sensor)
    return tuple(found.values())
