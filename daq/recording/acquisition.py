"""Reads an instrument continuously, and reconnects when it is lost."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from daq.drivers.driver import Block, BlockFlag, Driver, Stream
from daq.errors import InstrumentError
from daq.recording.events import Fault, Gap
from daq.recording.supervisor import Supervisor

_BACK = "The instrument is back."
_RATE_TOLERANCE = 0.01
"""A measured rate comes out a little different each time; more than this is another rate."""
_RATE_WORTH_A_REMARK = 1e-4
_CLOCK_TOLERANCE, _CLOCK_SLACK_S = 1.1, 1.0
"""No real instrument gets this far ahead of the computer's clock."""


class Acquisition:
    """Puts an instrument's blocks on one count of samples from 0, across shots and reconnections.

    It is entered, iterated and left on one thread; others may set `duration_s` and `forced`.
    """

    stream: Stream

    def __init__(self, driver: Driver, supervisor: Supervisor, duration_s: float | None) -> None:
        self.duration_s = math.inf if duration_s is None else duration_s
        self.forced = False
        self.flags = BlockFlag.NONE
        """Those of the latest block."""
        self.remarks: list[str] = []
        self._driver = driver
        self._supervisor = supervisor
        self._next_index = 0
        self._offset: int | None = None
        self._lost = False
        self._in_segment = False
        self._paused = False
        """The driver has ended a segment with an empty block, so what comes next follows a gap."""
        self._started = self._last_received = time.monotonic()

    def __enter__(self) -> Self:
        self._started = time.monotonic()
        self.stream = self._driver.__enter__().stream
        self._last_received = time.monotonic()
        return self

    def __exit__(self, *exception: object) -> None:
        self._disconnect()

    @property
    def time_s(self) -> float:
        """The time by the instrument's clock, carried on by the computer's while it is silent."""
        silence = 0.0 if self._in_segment else time.monotonic() - self._last_received
        return self._next_index / self.stream.rate_hz + silence

    def is_ahead(self) -> bool:
        """Whether samples come faster than time passes, as only a simulator's can."""
        elapsed = time.monotonic() - self._started
        return self.time_s > _CLOCK_TOLERANCE * elapsed + _CLOCK_SLACK_S

    def can_wait(self) -> bool:
        """Whether a pause now would cost no samples."""
        return self.stream.in_shots or not self._in_segment or self.is_ahead()

    def blocks(self) -> Iterator[Block]:
        """Every block until the recording is stopped. Raises InstrumentError on giving up."""
        while self._is_wanted():
            try:
                if self.forced:
                    self.forced = False
                    self._driver.force_trigger()
                yield from self._placed([self._driver.read()])
                if (
                    self._lost and self._driver.activity == "armed"
                ):  # no block comes until a trigger
                    self._supervisor.recover("instrument", _BACK, proven=False)
            except InstrumentError as error:
                yield self._end_of_segment()
                self._reconnect(error)
        interrupted = self._supervisor.wants_the_rest and self.time_s < self.duration_s
        if interrupted or self.stream.in_shots:  # a shot is never cut
            with suppress(InstrumentError):  # it may have been switched off already
                yield from self._placed(self._driver.drain())
        yield self._end_of_segment()

    def _is_wanted(self) -> bool:
        return not self._supervisor.stopping and self.time_s < self.duration_s

    def _placed(self, blocks: Iterable[Block | None]) -> Iterator[Block]:
        for block in blocks:
            if block is None:
                continue
            if block.warning:
                self._supervisor.report(Fault(block.warning))
            if len(block.samples):
                block = self._cut_to_duration(self._number(block))
            else:
                block = replace(block, first=self._next_index)
            self._next_index = block.stop
            self._in_segment = BlockFlag.ENDS_SEGMENT not in block.flags
            self._paused = not (self._in_segment or len(block.samples))
            self._last_received = time.monotonic()
            self.flags = block.flags
            yield block

    def _number(self, block: Block) -> Block:
        rate_hz = self.stream.rate_hz
        if self._offset is None:
            # What came at once on reconnecting was sampled before now, but never before the loss.
            first = round(self.time_s * rate_hz) - len(block.samples)
            self._offset = (first if self._next_index else 0) - block.first
        self._offset = max(self._offset, self._next_index - block.first)
        block = replace(block, first=block.first + self._offset)
        if self._lost:
            self._supervisor.recover("instrument", _BACK)
            block = replace(block, flags=block.flags | BlockFlag.NEW_SEGMENT, reason="reconnected")
        breaks = BlockFlag.NEW_SEGMENT in block.flags or block.first > self._next_index
        if breaks and self._next_index and (self._in_segment or self._paused or self._lost):
            block = replace(block, reason=block.reason or "samples were lost")
            self._supervisor.report(Gap(self._next_index / rate_hz, block.reason))
        self._lost = False
        return block

    def _cut_to_duration(self, block: Block) -> Block:
        rows = self.duration_s * self.stream.rate_hz - block.first
        if rows >= len(block.samples) or self.stream.in_shots:
            return block
        # Rounding must not leave the clock just short of the end.
        self.duration_s = min(self.duration_s, (block.first + round(rows)) / self.stream.rate_hz)
        return replace(block, samples=block.samples[: max(round(rows), 0)])

    def _end_of_segment(self) -> Block:
        """An empty block, which lets a release under way be fitted as far as it got."""
        self._in_segment = False
        nothing = np.empty((0, len(self.stream.channels)), self.stream.dtype)
        return Block(nothing, self._next_index, BlockFlag.ENDS_SEGMENT)

    def _reconnect(self, loss: InstrumentError) -> None:
        """Raises `loss` if the retry time or the recording ends first."""
        self._lost, self._offset = True, None
        self._disconnect()
        while self._supervisor.may_retry("instrument", loss) and self._is_wanted():
            with suppress(InstrumentError):
                stream = self._driver.__enter__().stream
                break
        else:
            raise loss
        self._check_unchanged(stream)

    def _check_unchanged(self, stream: Stream) -> None:
        known = self.stream
        change = abs(stream.rate_hz / known.rate_hz - 1)
        same_meaning = stream.channels == known.channels and stream.dtype == known.dtype
        if change > _RATE_TOLERANCE or not same_meaning:
            raise InstrumentError(
                f"The instrument came back with another rate or range ({stream.rate_hz:g} Hz, "
                f"after {known.rate_hz:g} Hz). Start a new record."
            )
        if change > _RATE_WORTH_A_REMARK:
            self.remarks.append(
                f"On reconnecting at {self.time_s:.1f} s the rate read {stream.rate_hz:.6g} Hz; "
                f"the record keeps {known.rate_hz:.6g} Hz."
            )

    def _disconnect(self) -> None:
        with suppress(InstrumentError):
            self._driver.__exit__(None, None, None)
