"""A hammer test as arrays: a structure at rest that is struck, again and again."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from simulators.experiment import Experiment, Snap
from simulators.structures.structure import Array, Blow, Decay, Point

_PEAK_OVER_PULL = 2.0
"""A blow of this many times the structure's ordinary pull makes it ring about as strongly."""
_CONTACT_CYCLES = 0.5
"""Of the highest mode, at which the force's spectrum is then down by 15 %."""
_BOUNCE_CONTACTS = 6.0
_BOUNCE_STRENGTH = 0.4
_STEPS_PER_CONTACT = 20


@dataclass(frozen=True, eq=False)
class HammerTest(Experiment):
    """Each release of the schedule is a hit. A sensor that measures force is the hammer's.

    >>> from simulators.experiment import Schedule
    >>> from simulators.sensor import Sensor
    >>> from simulators.structures.shear import shear_frame
    >>> frame = shear_frame([1.0], [400.0], ratios=[0.01])
    >>> test = HammerTest(frame, [Sensor(1, "force")], Schedule(0.0), least_contact_s=0.2)
    >>> test.sample(rate_hz=20, count=6)[:, 0].round(6)
    array([ 0., 10., 20., 10.,  0.,  0.])
    """

    snap: Snap | None = None
    place: Point | None = None
    """Where the hammer strikes; by default, where the structure would be pulled."""
    least_contact_s: float = 0.0
    """There is no anti-aliasing filter, so a blow should last for several samples."""
    doubles: Collection[int] = ()
    """The hits, counted from 0, in which the hammer bounces and strikes again."""
    overloads: Collection[int] = ()
    overload_strength: float = 4.0
    """Of the hits in `overloads`, as a multiple of the structure's ordinary blow."""

    @cached_property
    def contact_s(self) -> float:
        """How long the hammer touches the structure."""
        return max(_CONTACT_CYCLES / self.band_hz, self.least_contact_s)

    @cached_property
    def peaks(self) -> Array:
        """Each sensor's largest SI reading in a clean hit of the first one's strength."""
        contact_s = np.linspace(0, self.contact_s, _STEPS_PER_CONTACT + 1)
        time_s = np.union1d(contact_s, self._first_cycles_s)
        peaks: Array = abs(self._struck(self.strength, bounces=False)(time_s)).max(axis=0)
        return peaks

    def alone(self, number: int, seed: int) -> Self:
        doubles, overloads = ([0] * (number in hits) for hits in (self.doubles, self.overloads))
        return replace(super().alone(number, seed), doubles=doubles, overloads=overloads)

    def _decay(self, number: int) -> tuple[Array, Decay]:
        strength = self.overload_strength if number in self.overloads else self._strength(number)
        bounces = number in self.doubles
        if (key := (strength, bounces)) not in self._decays:
            self._decays[key] = np.zeros(len(self.sensors)), self._struck(strength, bounces)
        return self._decays[key]

    def _struck(self, strength: float, bounces: bool) -> Decay:
        """What each sensor reads, from the start of a blow."""
        peak_n = _PEAK_OVER_PULL * self.structure.pull_n * strength
        bounce = (_BOUNCE_CONTACTS * self.contact_s, _BOUNCE_STRENGTH * peak_n)
        blow = Blow(((0.0, peak_n), *[bounce] * bounces), self.contact_s, self.place)
        motion = self.structure.struck(list(self._on_structure.values()), blow)
        in_hammer = [sensor.measures == "force" for sensor in self.sensors]

        def decay(since_s: Array) -> Array:
            readings: Array = np.outer(blow.force(since_s), in_hammer)
            if len(since_s):
                readings[:, list(self._on_structure)] = motion(since_s)
            return readings

        return decay
