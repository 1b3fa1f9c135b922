"""What every instrument looks like to the rest of the program, and what all drivers share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from daq.channel import Channel


class BlockFlag(Flag):
    """What the instrument knows about a block."""

    NONE = 0
    NEW_SEGMENT = auto()
    """It does not continue the block before: a new shot, or samples were lost."""
    ENDS_SEGMENT = auto()
    """Nothing will continue it: the end of a shot, or with no samples a pause."""
    CLIPPED = auto()
    SETTLING = auto()
    """The sensors are still settling after power-up."""


@dataclass(frozen=True, eq=False)
class Block:
    """Raw samples as the instrument gave them, shape (time, channels)."""

    samples: NDArray[Any]
    first: int
    """The first sample's index since the driver opened, lost samples counted as best known."""
    flags: BlockFlag = BlockFlag.NONE
    reason: str = ""
    """With NEW_SEGMENT: why."""
    warning: str = ""
    """What has just gone wrong with the samples, to be shown and kept with the record."""

    @property
    def stop(self) -> int:
        """The index after its last sample."""
        return self.first + len(self.samples)


class Caution(str):
    """An assumption that can make the results wrong, and so is shown as a warning."""


@dataclass(frozen=True)
class Stream:
    """What an open instrument delivers."""

    identity: str
    rate_hz: float
    """The rate at which it really runs, read back or measured."""
    channels: tuple[Channel, ...]
    dtype: np.dtype[Any]
    assumptions: tuple[str, ...] = ()
    """Whatever differs from what the rig asked for, a sentence each."""
    in_shots: bool = False
    """It takes triggered shots, each one segment, and keeps a shot until it has been read."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """The assumptions that are cautions."""
        return tuple(text for text in self.assumptions if isinstance(text, Caution))


class Driver(ABC):
    """An instrument, used from one thread. Every failure is an `InstrumentError`.

    It is made from its `DeviceSettings`, the rig's `ChannelSettings` and a `Conversation`. Entering
    connects, configures and sets `stream`; entering again after leaving reconnects.
    """

    stream: Stream
    activity: str = ""
    """For the screen: what an instrument that sends nothing is doing, such as "armed"."""

    def __enter__(self) -> Self:
        try:
            self.stream = self.open()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @staticmethod
    def find_attached() -> dict[str, str]:
        """By address, a description of each such instrument on this computer. None is opened."""
        return {}

    @staticmethod
    def find_on_network() -> dict[str, str]:
        """As `find_attached`, for those that answer a broadcast."""
        return {}

    @abstractmethod
    def open(self) -> Stream:
        """Connect, configure and start sampling."""

    @abstractmethod
    def read(self) -> Block | None:
        """The next block, or None if none is ready within about a tenth of a second."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the instrument. Safe to call twice, and when it is gone or half open."""

    def drain(self) -> list[Block]:
        """The samples already taken but not yet read, so that stopping loses none."""
        return []

    def force_trigger(self) -> None:  # noqa: B027 - a stream has no trigger of its own
        """Make an instrument that waits for a trigger take its shot now."""


def clipping(samples: NDArray[Any], channels: Sequence[Channel]) -> BlockFlag:
    """CLIPPED if any raw sample is at or beyond its channel's limits."""
    for column, channel in zip(samples.T, channels, strict=True):
        if channel.limits and (
            column.min() <= channel.limits[0] or column.max() >= channel.limits[1]
        ):
            return BlockFlag.CLIPPED
    return BlockFlag.NONE


def arrival_rate(arrivals_s: NDArray[np.float64]) -> tuple[float, float]:
    """(rate in Hz, seconds between the two samples that fix it) of consecutive samples.

    Buffers and a busy computer make samples late, never early. So the rate comes from the line
    through the least delayed sample in the first third and that in the last third.
    """
    numbers, third = np.arange(len(arrivals_s)), len(arrivals_s) // 3
    if not third:
        return np.nan, 0.0
    early, late = 0, len(arrivals_s) - 1
    for _ in range(8):
        delays = arrivals_s - numbers * (arrivals_s[late] - arrivals_s[early]) / (late - early)
        early = int(np.argmin(delays[:third]))
        late = len(delays) - third + int(np.argmin(delays[-third:]))
    span_s = float(arrivals_s[late] - arrivals_s[early])
    return ((late - early) / span_s, span_s) if span_s > 0 else (np.nan, 0.0)
