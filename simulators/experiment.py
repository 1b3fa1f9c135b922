"""A whole test as arrays: a structure at rest, pulled, held and released, again and again."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from simulators.sensor import Grid, Sensor
from simulators.structures.structure import Array, Decay, Point, Structure

_FADE_NEPERS = 4.0
_INTEGRATIONS = {"acceleration": 0, "angular acceleration": 0, "velocity": 1, "angular velocity": 1}
# Successive pulls differ in strength, as they do by hand.
_STRENGTHS = (1.0, 0.8, 0.9)
_NOISE_ROWS = 4096
_STEPS_PER_CYCLE = 200
_DERIVATIVES = {measures: 2 - count for measures, count in _INTEGRATIONS.items()}
# The smooth step 10 u³ − 15 u⁴ + 6 u⁵, whose first two derivatives vanish at both ends.
_RAMP = np.polynomial.Polynomial([0, 0, 0, 10, -15, 6])


@dataclass(frozen=True)
class Snap:
    """Local modes far above the structure's, which are exactly zero after `duration_s`."""

    strength: float = 0.8
    """Its envelope's peak on an accelerometer, as a multiple of that sensor's peak without it."""
    duration_s: float = 0.12
    multiples: tuple[float, ...] = (7.3, 12.1, 19.7)
    """Its frequencies, as multiples of the structure's band."""

    def ringing(self, time_s: Array, band_hz: float, measures: str, phases: Array) -> Array:
        """What it adds to a reading whose peak is 1, from 0 to `duration_s` after the release."""
        multiples = np.array(self.multiples)
        # Each integration divides a tone by its frequency, so displacements barely show it.
        weights = multiples ** -float(_INTEGRATIONS.get(measures, 2)) / len(multiples)
        tones = np.sin(2 * np.pi * band_hz * np.outer(time_s, multiples) + phases) @ weights
        progress = time_s / self.duration_s
        ringing: Array = (
            self.strength * np.exp(-_FADE_NEPERS * progress) * (1 - progress**4) * tones
        )
        return ringing


def random_snap(rng: np.random.Generator) -> Snap:
    """A snap of 0.5 to 8 times the signal, 30 to 300 ms long, with two to five tones."""
    return Snap(
        strength=float(np.exp(rng.uniform(np.log(0.5), np.log(8)))),
        duration_s=float(rng.uniform(0.03, 0.3)),
        multiples=tuple(rng.uniform(3, 16, rng.integers(2, 6)).tolist()),
    )


@dataclass(frozen=True)
class Schedule:
    """When things happen. After each release: ring, steady, pause, pull, hold, next release."""

    first_release_s: float = 5.5
    """Less than `pull_s + hold_s` starts the record in mid-pull; below 0, already ringing."""
    releases: int | None = None
    """None goes on for ever. The last decay is never steadied."""
    ring_s: float | None = None
    """By default, until the slowest mode is down to a quarter of a percent, and 2 min at most."""
    steady_s: float = 1.0
    """The time that a hand takes to stop what motion is left."""
    pause_s: float = 0.5
    pull_s: float = 1.5
    hold_s: float = 1.0


@dataclass(frozen=True, eq=False)
class Experiment:
    """What the sensors give at any time. Equal experiments give equal samples, in any order.

    >>> from simulators.structures.shear import shear_frame
    >>> frame = shear_frame([1.0], [400.0], ratios=[0.01])
    >>> test = Experiment(frame, [Sensor(at=1)], Schedule(first_release_s=1.0), snap=None)
    >>> test.sample(rate_hz=100, count=500)[99:101, 0].round(6) + 0.0
    array([  0., -10.])
    """

    structure: Structure
    sensors: Sequence[Sensor]
    schedule: Schedule = field(default_factory=Schedule)
    snap: Snap | None = field(default_factory=Snap)
    strength: float = 1.0
    """The first pull, as a multiple of the structure's ordinary one."""
    seed: int = 0
    weight_n: float | None = None
    """The force of every pull, where a weight makes them all the same."""
    _decays: dict[Hashable, tuple[Array, Decay]] = field(
        default_factory=dict, init=False, repr=False
    )

    @cached_property
    def ring_s(self) -> float:
        """How long each decay is left alone."""
        if self.schedule.ring_s is not None:
            return self.schedule.ring_s
        rates = [2 * np.pi * m.frequency_hz * m.damping_ratio for m in self.structure.modes]
        return float(np.clip(np.ceil(6 / max(min(rates, default=1.0), 1e-9)), 3, 120))

    @property
    def period_s(self) -> float:
        """The time from one release to the next."""
        plan = self.schedule
        return self.ring_s + plan.steady_s + plan.pause_s + plan.pull_s + plan.hold_s

    def release_s(self, number: int = 0) -> float:
        """When a release happens, counting them from 0."""
        return self.schedule.first_release_s + number * self.period_s

    @cached_property
    def peaks(self) -> Array:
        """Each sensor's largest SI reading in the first release, without the snap."""
        held, decay = self._decay(0)
        holding = [sensor.measures not in _DERIVATIVES for sensor in self.sensors]
        peaks: Array = np.maximum(abs(decay(self._first_cycles_s)).max(axis=0), abs(held) * holding)
        return peaks

    def number_at(self, time_s: float) -> int:
        """The first release that is not before this time, counting them from 0."""
        return max(math.ceil((time_s - self.release_s()) / self.period_s), 0)

    def alone(self, number: int, seed: int) -> Self:
        """An experiment with a single release, which stands for the one of this number."""
        return replace(self, schedule=replace(self.schedule, releases=1), seed=seed)

    def sample(self, rate_hz: float, count: int, first: int = 0) -> Array:
        """The sensors' signals at times (first + i) / rate_hz, shape (count, sensors)."""
        time_s = (first + np.arange(count)) / rate_hz
        return self.signals(time_s, first)

    def signals(self, time_s: Array, first: int = 0) -> Array:
        """The signals at rising times, with the noise of samples numbered from `first`."""
        signals = self.readings(time_s)
        white = self._white_noise(first, len(time_s))
        for column, sensor in enumerate(self.sensors):
            if not sensor.is_prompt:
                grid = Grid(1 / (_STEPS_PER_CYCLE * self.band_hz), self.release_s())
                signals[:, column] = sensor.reading(partial(self._reading, column), time_s, grid)
            signals[:, column] = sensor.signal(signals[:, column], time_s, white[:, column])
        return signals

    def readings(self, time_s: Array) -> Array:
        """What perfect sensors would read at rising times, in SI, shape (time, sensors)."""
        readings = np.zeros((len(time_s), len(self.sensors)))
        if not len(time_s):
            return readings
        lead_s = self.schedule.pull_s + self.schedule.hold_s
        cycles = (time_s[[0, -1]] - self.release_s(0) + lead_s) // self.period_s
        last = np.inf if self.schedule.releases is None else self.schedule.releases - 1
        for number in range(int(max(min(cycles[0], last), 0)), int(min(cycles[1], last)) + 1):
            # Rounding keeps a sample that falls on the release on the same side in every block.
            since_s = np.round(time_s - self.release_s(number), 12)
            end_s = np.inf if number == last else self.ring_s + self.schedule.steady_s
            pull, release, end = np.searchsorted(since_s, [-lead_s, 0, end_s])
            readings[pull:release] = self._pulled(number, since_s[pull:release] + lead_s)
            readings[release:end] = self._released(number, since_s[release:end], number != last)
        return readings

    def _reading(self, column: int, time_s: Array) -> Array:
        return self.readings(time_s)[:, column]

    @cached_property
    def _first_cycles_s(self) -> Array:
        modes = self.structure.modes
        return np.linspace(0, 3 / modes[0].frequency_hz if modes else 1.0, 1500)

    @cached_property
    def band_hz(self) -> float:
        """The highest frequency that matters."""
        return max((mode.frequency_hz for mode in self.structure.modes[:8]), default=10.0)

    def _pulled(self, number: int, since_s: Array) -> Array:
        """A pull so slow that the structure keeps its static shape."""
        pull_s = self.schedule.pull_s
        progress = np.minimum(since_s / pull_s, 1)
        orders = [_DERIVATIVES.get(sensor.measures, 0) for sensor in self.sensors]
        ramps = np.column_stack([_RAMP.deriv(n)(progress) / pull_s**n for n in range(3)])
        pulled: Array = ramps[:, orders] * self._decay(number)[0]
        return pulled

    def _released(self, number: int, since_s: Array, steadied: bool) -> Array:
        readings = self._decay(number)[1](since_s)
        if steadied and len(since_s) and since_s[-1] > self.ring_s:
            progress = np.maximum(since_s - self.ring_s, 0) / self.schedule.steady_s
            readings *= 1 - _RAMP(progress)[:, None]
        if self.snap is not None and (end := np.searchsorted(since_s, self.snap.duration_s)):
            rng = np.random.default_rng([self.seed, 1, number])
            for column in self._on_structure:
                phases = rng.uniform(0, 2 * np.pi, len(self.snap.multiples))
                measures = self.sensors[column].measures
                ringing = self.snap.ringing(since_s[:end], self.band_hz, measures, phases)
                readings[:end, column] += self.peaks[column] * ringing
        return readings

    @cached_property
    def _on_structure(self) -> dict[int, Point]:
        """By column, the sensors that move: not those on the ground or in the string."""
        return {
            column: Point(sensor.at, sensor.measures, sensor.position, sensor.direction)
            for column, sensor in enumerate(self.sensors)
            if sensor.at != "base" and sensor.measures != "force"
        }

    def _strength(self, number: int) -> float:
        return self.strength * _STRENGTHS[number % len(_STRENGTHS)]

    def _decay(self, number: int) -> tuple[Array, Decay]:
        """A release's static deflection (or tension) at each sensor, and the motion after it."""
        pull_n = self.weight_n or self.structure.pull_n * self._strength(number)
        if pull_n not in self._decays:
            columns, points = list(self._on_structure), list(self._on_structure.values())
            static = [
                replace(p, measures="slope" if "angular" in p.measures else "displacement")
                if p.measures in _DERIVATIVES
                else p
                for p in points
            ]
            held = np.array([pull_n * (sensor.measures == "force") for sensor in self.sensors])
            held[columns] = self.structure.decay(static, pull_n)(np.zeros(1))[0]
            motion = self.structure.decay(points, pull_n)

            def decay(since_s: Array) -> Array:
                readings = np.zeros((len(since_s), len(self.sensors)))
                if len(since_s):
                    readings[:, columns] = motion(since_s)
                return readings

            self._decays[pull_n] = held, decay
        return self._decays[pull_n]

    def _white_noise(self, first: int, count: int) -> Array:
        """Noise that depends on a sample's number alone, so blocks and gaps do not change it."""
        page, skip = divmod(first, _NOISE_ROWS)
        pages = [
            np.random.default_rng([self.seed, 0, number]).standard_normal(
                (_NOISE_ROWS, len(self.sensors))
            )
            for number in range(page, page + (skip + count) // _NOISE_ROWS + 1)
        ]
        return np.concatenate(pages)[skip : skip + count]
