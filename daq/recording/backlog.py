"""Blocks in memory: those that a slower thread has yet to take, and the latest for the screen."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.drivers.driver import Block, BlockFlag

_BLOCK_OVERHEAD_BYTES = 512
_LOOK_AGAIN_S = 0.05


def _size(block: Block) -> int:
    return block.samples.nbytes + _BLOCK_OVERHEAD_BYTES


class Backlog:
    """A queue of bounded size from one thread to another, which marks the place of any loss."""

    def __init__(self, capacity_bytes: float, reason: str) -> None:
        self.reason = reason
        """What the segment after a loss gives as its cause."""
        self.dropping = False
        self.closed = False
        self._capacity = capacity_bytes
        self._bytes = 0
        self._blocks: deque[Block] = deque()
        self._changed = threading.Condition()

    def wait_for_room(self, may_wait: Callable[[], bool], *, until_empty: bool = False) -> None:
        """Hold the producer back, but only for as long as that costs it no samples."""
        with self._changed:
            while (self._blocks if until_empty else self._is_full()) and may_wait():
                self._changed.wait(_LOOK_AGAIN_S)

    def offer(self, block: Block, *, force: bool = False) -> None:
        """Queue a block, or drop it if there is no room."""
        with self._changed:
            if len(block.samples):  # an empty block only marks a segment's end
                if self._is_full() and not force:
                    self.dropping = True
                    return
                if self.dropping:
                    flags = block.flags | BlockFlag.NEW_SEGMENT
                    block = replace(block, flags=flags, reason=self.reason)
                self.dropping = False
            self._blocks.append(block)
            self._bytes += _size(block)
            self._changed.notify_all()

    def close(self) -> None:
        """Say that no more will come."""
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    def wait_until_closed(self) -> None:
        """Return once the producer has finished."""
        with self._changed:
            self._changed.wait_for(lambda: self.closed)

    def __iter__(self) -> Iterator[Block]:
        """Every block as it comes, until the backlog is closed and empty."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._blocks or self.closed)
                if not self._blocks:
                    return
            yield from self.take()

    def take(self) -> Iterator[Block]:
        """The blocks that are queued now, one at a time."""
        for _ in range(len(self._blocks)):
            with self._changed:
                block = self._blocks.popleft()
                self._bytes -= _size(block)
                self._changed.notify_all()
            yield block

    def _is_full(self) -> bool:
        # Once dropping, go on until half is free: one long gap leaves more to fit than many short.
        return self._bytes >= (self._capacity / 2 if self.dropping else self._capacity)


class RecentBlocks:
    """The end of the latest segment: at least `rows` rows, as far as `max_bytes` allows."""

    def __init__(self, rows: int, max_bytes: float) -> None:
        self._rows = rows
        self._max_bytes = max_bytes
        self._bytes = 0
        self._blocks: deque[Block] = deque()
        self._lock = threading.Lock()

    def add(self, block: Block) -> None:
        """Take the next block and let old ones go."""
        if not len(block.samples):
            return
        with self._lock:
            blocks = self._blocks
            if blocks and (BlockFlag.NEW_SEGMENT in block.flags or block.first != blocks[-1].stop):
                blocks.clear()
                self._bytes = 0
            blocks.append(block)
            self._bytes += _size(block)
            # Counted up to the newest block, so that a long one does not push out its own past.
            while len(blocks) > 1 and (
                block.first - blocks[0].stop >= self._rows or self._bytes > self._max_bytes
            ):
                self._bytes -= _size(blocks.popleft())

    def since(self, index: int) -> list[Block]:
        """The blocks from a sample's index on, the first of them cut to begin there."""
        with self._lock:
            blocks = [block for block in self._blocks if block.stop > index]
        if blocks and (first := blocks[0]).first < index:
            blocks[0] = replace(first, samples=first.samples[index - first.first :], first=index)
        return blocks

    def last(self, rows: int) -> tuple[int, NDArray[Any]] | None:
        """Up to so many of the latest rows, with the index of the first; None if there are none."""
        with self._lock:
            stop = self._blocks[-1].stop if self._blocks else 0
        blocks = self.since(stop - rows)
        if not blocks:
            return None
        return blocks[0].first, np.concatenate([block.samples for block in blocks])[:rows]
