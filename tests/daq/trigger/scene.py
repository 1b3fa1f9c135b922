"""A simulated record with the answer that its construction implies."""

from dataclasses import dataclass, field

import numpy as np

from daq.channel import Channel
from daq.trigger.detector import Detector


@dataclass(frozen=True)
class Expected:
    """A release's time and tolerance, and the ranges for its window's ends, in seconds."""

    release: float
    within: float
    start: tuple[float, float]
    stop: tuple[float, float]


@dataclass
class Scene:
    rate: float
    values: np.ndarray
    expected: list[Expected]
    channels: list[Channel] = field(default_factory=list)

    def __post_init__(self):
        self.values = self.values.reshape(len(self.values), -1)
        self.channels = self.channels or [Channel(f"a{n}") for n in range(self.values.shape[1])]

    def detect(self, sizes=None, *, live=False):
        detector = Detector(self.rate, self.channels, None if live else len(self.values))
        found, at = [], 0
        while at < len(self.values):
            size = len(self.values) if sizes is None else next(sizes)
            found += detector.feed(self.values[at : at + size])
            at += size
        return [one for one in found + detector.end_segment() if not one.ringing]

    def faults(self, *, live=False):
        """What is wrong with the detector's answer, in words."""
        found = [np.array([r.row, r.start, r.stop]) / self.rate for r in self.detect(live=live)]
        if len(found) != len(self.expected):
            return [f"{len(self.expected)} releases, but found {np.round(found, 3).tolist()}"]
        slack = 1.01 / self.rate
        return [
            f"{name} at {time:.4f} s is not in {low:.4f} to {high:.4f} s"
            for times, want in zip(found, self.expected, strict=True)
            for name, time, (low, high) in zip(
                ("release", "start", "stop"),
                times,
                ((want.release - want.within, want.release + want.within), want.start, want.stop),
                strict=True,
            )
            if not low - slack <= time <= high + slack
        ]


class Scenes(dict):
    """Functions from a random generator to a `Scene`, by name."""

    def add(self, build):
        self[build.__name__] = build
        return build
