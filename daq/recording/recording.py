"""A recording: one thread reads the instrument, one watches for releases, one writes.

    instrument -> acquisition -+-> backlog -> storage -> record
                               +-> backlog -> watch -> events
                               +-> the latest blocks, for the screen

Where only releases are kept, the watch feeds the storage's backlog. A backlog that fills up drops
samples and marks the gap: the acquisition waits only when waiting costs nothing.
"""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from daq.drivers.driver import Block, BlockFlag, Driver, Stream
from daq.errors import SourceError
from daq.record import Record
from daq.recording.acquisition import Acquisition
from daq.recording.backlog import Backlog, RecentBlocks
from daq.recording.events import Detected, Finished, Gap, RecordingEvent
from daq.recording.settings import RecordingSettings
from daq.recording.signals import on_termination
from daq.recording.storage import Storage, bytes_per_s, live_chunk_bytes
from daq.recording.supervisor import Supervisor
from daq.recording.watch import ReleaseGate, Watch
from daq.store.history import append_entry
from daq.store.manifest import SURPLUS
from daq.store.marks import Mark, save_mark, save_rejection
from daq.store.writer import RecordWriter, check_destination
from pullback.errors import argument

DEFAULT_RETRY_S = 10.0
_RECENT_S, _RECENT_BYTES = 10.0, 40e6
_WITHOUT_DETECTOR_S = 60.0
"""If the detector breaks, a release may be under way: record this much more without it."""
_SWITCH_INTERVAL_S = 0.001
"""A commit must regain the GIL after each of some forty system calls. At Python's usual
5 ms, a busy screen or fit would stretch it to a fifth of a second."""

State = Literal["settling", "armed", "disarmed", "released", "fitting", "fault", "done"]


@dataclass(frozen=True)
class Status:
    """How things stand, for the screen."""

    state: State
    fault: str | None
    elapsed_s: float
    samples: int
    """The rows that are safely in the record."""
    gaps: int
    disk_free_bytes: int
    disk_left_s: float
    clipped: bool
    """The instrument reported an overload in its latest block."""
    stage: str = ""
    """What the instrument or the fit is busy with."""
    fraction: float | None = None


class Recording:
    """Records from entering until `stop`, a limit, a signal or a lasting fault.

    Entering connects, and raises if that fails. Later failures are events, and `error` keeps the
    one that ended the recording. `listener` is called on the recording's threads and must not
    block. `responses` picks and calibrates what the detector watches. No method but `wait` and
    `wait_until_stored` blocks.
    """

    stream: Stream

    def __init__(
        self,
        driver: Driver,
        path: str | Path,
        settings: RecordingSettings | None = None,
        *,
        listener: Callable[[RecordingEvent], None] = lambda event: None,
        responses: Callable[[Record], Record] = lambda record: record,
        rig: str | None = None,
        releases: int | None = None,
        duration_s: float | None = None,
        overwrite: bool = False,
    ) -> None:
        self.path = Path(path)
        self.hurry = threading.Event()
        """Set by a signal that comes when the recording is stopping already."""
        self._driver = driver
        self._settings = settings = settings or RecordingSettings()
        self._responses = responses
        self._rig = rig
        self._releases_wanted = releases
        self._overwrite = overwrite
        retry_s = DEFAULT_RETRY_S if settings.retry is None else settings.retry
        self._supervisor = Supervisor(listener, retry_s)
        self._acquisition = Acquisition(driver, self._supervisor, duration_s)
        self._to_disk = Backlog(settings.buffer_mb * 1e6, "the disk did not keep up")
        self._to_watch = Backlog(settings.buffer_mb * 1e6, "the disk or detector did not keep up")
        self._accepted: dict[float, Mark] = {}
        self._last_release: Mark | None = None
        self._end_s: float | None = None
        self._finished = threading.Event()
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        check_destination(self.path, overwrite=self._overwrite)  # before touching the instrument
        with ExitStack() as exits:
            exits.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(_SWITCH_INTERVAL_S)
            signals = exits.enter_context(ExitStack())
            threads = exits.enter_context(ExitStack())
            exits.callback(self.stop)
            connected: Future[Stream] = Future()
            self._start(threads, "acquisition", partial(self._acquire, connected))
            self.stream = stream = connected.result()
            signals.enter_context(on_termination(self._on_signal))
            self._watch = Watch(str(self.path), stream, self._responses, self._on_watch_event)
            self._writer = RecordWriter(
                self.path,
                stream,
                rig=self._rig,
                warnings=stream.warnings,
                overwrite=self._overwrite,
                chunk_bytes=live_chunk_bytes(stream),
            )
            self._storage = Storage(self._writer, self._to_disk, self._supervisor)
            self._start(threads, "watch", self._detect)
            self._start(threads, "storage", self._store)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._exits.close()

    @property
    def error(self) -> Exception | None:
        """The failure that ended the recording, if one did."""
        return self._supervisor.error

    @property
    def _gated(self) -> bool:
        # A scope's shots are all kept, even those in which the detector finds no release.
        return self._settings.keep == "releases" and not self._acquisition.stream.in_shots

    def stop(self) -> None:
        """Finish, with every sample that the instrument has taken. Safe to call twice."""
        self._supervisor.stop()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait for the record to be closed, and return whether it is."""
        return self._finished.wait(timeout_s)

    def wait_until_stored(self, mark: Mark, margin: int = 0) -> None:
        """Wait until the record holds all it ever will of a release, and of so many rows after."""
        stop = round(mark.last_s * self.stream.rate_hz) + 1
        self._storage.wait_for(stop, 0 if self._gated else margin)

    def arm(self, on: bool = True) -> None:
        """While disarmed, releases are recorded but neither reported nor counted."""
        self._watch.armed = on

    def force(self) -> None:
        """Arm, and take this moment as a release."""
        self._watch.armed = self._watch.forced = self._acquisition.forced = True

    def reject(self, mark: Mark, rejected: bool = True) -> None:
        """Leave a release out of the count and of later fits, or take it back in."""
        self._storage.send(partial(save_rejection, self.path, mark, rejected=rejected))
        if rejected:
            self._accepted.pop(mark.release_s, None)
        else:
            self._accept(mark)

    def note(self, text: str) -> None:
        """Keep a remark with the record, at the present time."""
        note = {"text": text, "time_s": self._elapsed_s()}
        self._storage.send(partial(append_entry, self.path, "note", note))

    def recent(self, seconds: float) -> tuple[float, NDArray[Any]]:
        """The latest raw samples, shape (time, channels), after the time of the first of them."""
        stream = self.stream
        latest = self._recent.last(round(seconds * stream.rate_hz))
        if latest is None:
            return 0.0, np.empty((0, len(stream.channels)), stream.dtype)
        return latest[0] / stream.rate_hz, latest[1]

    def status(self) -> Status:
        """How things stand now."""
        free_bytes = self._storage.free_bytes
        return Status(
            state=self._state(),
            fault=str(self.error) if self.error else self._supervisor.fault,
            elapsed_s=self._elapsed_s(),
            samples=self._writer.samples,
            gaps=self._supervisor.gaps,
            disk_free_bytes=free_bytes,
            disk_left_s=free_bytes / bytes_per_s(self.stream),
            clipped=BlockFlag.CLIPPED in self._acquisition.flags,
            stage=self._driver.activity,
        )

    def _state(self) -> State:
        if self._finished.is_set():
            return "done"
        if self._supervisor.fault:
            return "fault"
        # A scope cannot trigger until its pre-trigger memory is full: nobody should let go yet.
        activity, armed = self._driver.activity, self._watch.armed
        if BlockFlag.SETTLING in self._acquisition.flags or activity == "arming":
            return "settling"
        if self._watch.released or (armed and activity in ("triggered", "reading the shot")):
            return "released"
        return "armed" if armed else "disarmed"

    def _elapsed_s(self) -> float:
        return self._acquisition.time_s if self._end_s is None else self._end_s

    def _on_signal(self) -> None:
        if self._supervisor.stopping:
            self.hurry.set()
        self.stop()

    def _start(self, threads: ExitStack, name: str, work: Callable[[], None]) -> None:
        # Not a daemon: whatever becomes of the main thread, the record is closed.
        thread = threading.Thread(target=work, name=name)
        thread.start()
        threads.callback(thread.join)

    def _acquire(self, connected: Future[Stream]) -> None:
        try:
            with self._acquisition as acquisition:
                rows = round(_RECENT_S * acquisition.stream.rate_hz)
                self._recent = RecentBlocks(rows, _RECENT_BYTES)
                connected.set_result(acquisition.stream)
                for block in acquisition.blocks():
                    self._distribute(block)
                self._end_s = acquisition.time_s
        except Exception as error:
            if connected.done():
                self._end_s = self._acquisition.time_s
                self._supervisor.fail(error)
            else:
                connected.set_exception(error)
        finally:
            self.stop()
            self._to_watch.close()

    def _distribute(self, block: Block) -> None:
        def may_wait() -> bool:
            return not self._supervisor.stopping and self._acquisition.can_wait()

        self._recent.add(block)
        if not self._gated:
            self._to_disk.wait_for_room(may_wait)
            self._offer(self._to_disk, block, recorded=True)
        self._offer(self._to_watch, block, recorded=self._gated)
        # Keeping in step with the detector lets a fast simulator stop right after the last release.
        self._to_watch.wait_for_room(may_wait, until_empty=self._acquisition.is_ahead())

    def _offer(self, backlog: Backlog, block: Block, *, recorded: bool) -> None:
        was_dropping = backlog.dropping
        backlog.offer(block, force=self._supervisor.stopping)
        if recorded and backlog.dropping and not was_dropping:
            time_s = block.first / self._acquisition.stream.rate_hz
            self._supervisor.report(Gap(time_s, backlog.reason))

    def _detect(self) -> None:
        gate = ReleaseGate(self.stream, self._settings)
        try:
            for block in self._to_watch:
                release = self._watch_safely(block)
                for kept in gate.admit(block, release) if self._gated else ():
                    self._to_disk.wait_for_room(lambda: not self._supervisor.stopping)
                    self._to_disk.offer(kept, force=True)
        except Exception as error:
            self._supervisor.fail(error)
        finally:
            self._to_disk.close()

    def _watch_safely(self, block: Block) -> int | None:
        if self._supervisor.is_failing("detector"):
            return block.first
        try:
            return self._watch.feed(block)
        except Exception as error:
            fault = SourceError(
                f"The detector failed ({error!r}); {_WITHOUT_DETECTOR_S:g} s more are recorded "
                f"without it. Identify the record afterwards, giving {argument('release')}."
            )
            self._supervisor.announce("detector", fault)
            self._supervisor.error = self._supervisor.error or fault
            end_s = self._acquisition.time_s + _WITHOUT_DETECTOR_S
            self._acquisition.duration_s = min(self._acquisition.duration_s, end_s)
            return block.first

    def _on_watch_event(self, event: RecordingEvent) -> None:
        if not self._supervisor.wants_the_rest:
            return
        self._supervisor.report(event)
        if isinstance(event, Detected):
            self._storage.send(partial(save_mark, self.path, event.mark))
            if not event.ringing:
                self._accept(event.mark)

    def _accept(self, mark: Mark) -> None:
        self._accepted[mark.release_s] = mark
        if self._releases_wanted is not None and len(self._accepted) >= self._releases_wanted:
            self._last_release = max(self._accepted.copy().values(), key=lambda one: one.last_s)
            self._supervisor.wants_the_rest = False
            self.stop()

    def _store(self) -> None:
        for step in (self._storage.run, self._close):
            try:
                step()
            except Exception as error:
                self._supervisor.fail(error)
        self._finished.set()
        self._supervisor.report(Finished(self.error))

    def _close(self) -> None:
        self._to_disk.wait_until_closed()
        for remark in self._acquisition.remarks:
            self._writer.remark(remark)
        if self._last_release:
            self._writer.flag(SURPLUS, self._last_release.last_s, self._elapsed_s())
        self._storage.close()
