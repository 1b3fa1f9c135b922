"""Plucked beams with known answers, from the simulator's finite elements."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from identification.models.beam.settings import BeamSettings
from identification.models.trial import Sensor, Trial
from simulators.structures.beam import beam_of
from simulators.structures.structure import Point


def accelerometers(*places):
    return tuple((place, "acceleration") for place in places)


@dataclass(frozen=True)
class Pluck:
    """A beam, its sensors as (place, what it measures), and its record."""

    values: dict
    sensors: tuple = accelerometers(0.17, 0.33, 0.5)
    keys: dict = field(default_factory=dict)
    """The rest of the rig's `[model]`."""
    rate_hz: float = 2000.0
    samples: int = 6000

    @cached_property
    def structure(self):
        model = self.keys | {"known": self.values}
        return beam_of({"model": model, "device": {"rate": self.rate_hz}})

    @property
    def truth(self):
        return self.values | dict(self.structure.parameters)

    def settings(self, *unknown, **keys):
        """With the damping and these values to be fitted, from no guess."""
        known = {name: value for name, value in self.values.items() if name not in unknown}
        active = [name for name in unknown if name.startswith(("root", "tip", "axial"))]
        return BeamSettings(**{"kind": "beam", "known": known, "active": active} | self.keys | keys)

    def trial(self, rng=None, level=0.02, skip_s=0.0):
        """With white noise of `level` times each channel's RMS."""
        motion = self.structure.decay([Point(*s) for s in self.sensors], self.structure.pull_n)
        measured = motion(skip_s + np.arange(self.samples) / self.rate_hz).T.copy()
        if rng is not None:
            noise = rng.standard_normal(measured.shape)
            measured += level * measured.std(axis=1, keepdims=True) * noise
        sensors = tuple(Sensor(f"{what} {at}", what, at, what) for at, what in self.sensors)
        return Trial(self.rate_hz, sensors, measured, since_release_s=skip_s)


STRIP = {"length": 0.5, "EI": 4.0, "rho": 0.4}
"""About a steel strip of 25 × 2 mm."""
SEGMENTS = ("EI1", "EI2", "EI3", "EI4", "EI5")


def with_soft_segment(number, loss=0.2):
    """The strip in five segments, one of them softer."""
    stiffnesses = dict.fromkeys(SEGMENTS, STRIP["EI"]) | {f"EI{number}": STRIP["EI"] * (1 - loss)}
    values = {"length": STRIP["length"], "rho": STRIP["rho"], **stiffnesses}
    return Pluck(values, keys={"stiffness": {"segments": len(SEGMENTS)}})
