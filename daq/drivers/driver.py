"""The driver seam: what every instrument looks like to the rest of the program."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Flag, auto
from types import TracebackType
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
    """Nothing will continue it: the end of a shot."""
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

    @property
    def stop(self) -> int:
        """The index after its last sample."""
        return self.first + len(self.samples)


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


class Driver(ABC):
    """An instrument, used from one thread. Every failure is an `InstrumentError`.

    Entering connects, configures and sets `stream`. A driver may be entered again after it has
    been left, which is how a lost instrument is reconnected.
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

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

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
