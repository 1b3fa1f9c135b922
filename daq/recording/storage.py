"""Takes blocks to the disk, commits them several times a second, and waits out a full disk."""

import math
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from daq.drivers.driver import BlockFlag, Stream
from daq.errors import SourceError
from daq.recording.backlog import Backlog
from daq.recording.supervisor import Supervisor
from daq.store.writer import RecordWriter

COMMIT_EVERY_S = 0.125
"""With a driver's tenth of a second and the sync itself, this bounds what a crash can lose."""


def bytes_per_s(stream: Stream) -> float:
    """How fast a stream would fill a disk, before compression."""
    return stream.rate_hz * len(stream.channels) * stream.dtype.itemsize


def live_chunk_bytes(stream: Stream) -> int:
    """Half a second's worth, within reason: every commit writes the last chunk afresh."""
    return int(min(max(bytes_per_s(stream) / 2, 2**15), 2**22))


class Storage:
    """The one thread that touches the record's samples."""

    def __init__(self, writer: RecordWriter, backlog: Backlog, supervisor: Supervisor) -> None:
        self.free_bytes = shutil.disk_usage(writer.path).free
        self._writer = writer
        self._backlog = backlog
        self._supervisor = supervisor
        self._small_writes: deque[Callable[[], None]] = deque()
        self._committed: float = 0
        self._ended: float = 0
        """The index at which the last committed segment to have ended did so."""
        self._progress = threading.Condition()
        self._awaited = threading.Event()
        """Someone waits for rows, so the next commit need not wait for its time."""
        self._closing = threading.Lock()
        self._closed = False

    def send(self, write: Callable[[], None]) -> None:
        """Have a small write done with the next commit, or at once if the record is closed."""
        with self._closing:
            if not self._closed:
                self._small_writes.append(write)
                return
        write()

    def wait_for(self, index: int, margin: int) -> None:
        """Wait until `index` + `margin` rows are committed, or a segment ends past `index`."""
        with self._progress:
            if self._committed < index + margin:
                self._awaited.set()
            self._progress.wait_for(
                lambda: self._committed >= index + margin or self._ended >= index
            )

    def run(self) -> None:
        """Store blocks until the backlog is closed. Raises SourceError on giving up."""
        last, written, ended = False, 0, 0
        while not last:
            began = time.monotonic()
            last = self._backlog.closed
            for block in self._backlog.take():
                self._with_retries(partial(self._writer.write, block), retry=self._writer.commit)
                written = block.stop
                ended = written if BlockFlag.ENDS_SEGMENT in block.flags else ended
            self._with_retries(self._writer.commit)
            self._announce_progress(written, ended)
            while self._small_writes:
                self._with_retries(self._small_writes[0])
                self._small_writes.popleft()
            if not self._backlog.closed:
                self._awaited.wait(max(began + COMMIT_EVERY_S - time.monotonic(), 0))
                self._awaited.clear()

    def close(self) -> None:
        """Store what is left if that can be done, and mark the record. Call it after `run`."""
        try:
            for block in self._backlog.take():
                with suppress(SourceError):
                    self._writer.write(block)
            if self._backlog.dropping:
                self._writer.remark(f"Its end was lost: {self._backlog.reason}.")
            self._writer.close(complete=not (self._supervisor.error or self._backlog.dropping))
        finally:
            self._announce_progress(math.inf, math.inf)
            with self._closing:
                self._closed = True
            for write in self._small_writes:
                write()

    def _with_retries(
        self, step: Callable[[], None], retry: Callable[[], None] | None = None
    ) -> None:
        while True:
            try:
                step()
            except SourceError as error:
                self._measure_space()
                if not self._supervisor.may_retry("disk", error):
                    raise
                step = retry or step
            else:
                self._supervisor.recover("disk", "The disk takes samples again.")
                return

    def _announce_progress(self, committed: float, ended: float) -> None:
        self._measure_space()
        with self._progress:
            self._committed, self._ended = committed, ended
            self._progress.notify_all()

    def _measure_space(self) -> None:
        with suppress(OSError):
            self.free_bytes = shutil.disk_usage(self._writer.path).free
