"""A test as it happens: the recording, and a fit for each release that it finds.

Each release is fitted from the record on disk by the steps that `identify` takes, so identifying
the record later gives the same answer to the last bit.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Self

from numpy.typing import NDArray

from daq.channel import Channel
from daq.drivers.driver import Stream
from daq.drivers.registry import build_driver
from daq.errors import SourceError
from daq.record import Record
from daq.recording.events import (
    Detected,
    Fault,
    Finished,
    Gap,
    RecordingEvent,
    Recovered,
    Triggered,
)
from daq.recording.recording import Recording, Status
from daq.store.history import append_entry
from daq.store.marks import Mark, with_skip
from daq.store.reader import open_store
from daq.trigger.release import Release
from identification.control import Control
from identification.errors import FitError, RigError, explained
from identification.fit import Fit
from identification.models.loads import REACH
from identification.rig_file import RigSource, checked_move, load_rig
from identification.workflows.attempt import attempt
from identification.workflows.channels import prepare, responses_of
from identification.workflows.hit_pool import HitPool, Pooled
from identification.workflows.options import Options
from identification.workflows.request import FitRequest
from identification.workflows.stored import saved_if_possible
from identification.workflows.warm_up import warm_up

__all__ = [
    "Event",
    "Fault",
    "Finished",
    "FitFailed",
    "Fitted",
    "Gap",
    "LiveTest",
    "Pooled",
    "Recovered",
    "Released",
    "Status",
    "Triggered",
]

_SIGNAL_POLL_S = 0.1
"""On Windows a signal is handled only between waits."""


@dataclass(frozen=True)
class Released:
    """A release will be fitted. Releases are numbered from 1.

    One that may still be `ringing` comes again, under its number, with its later window.
    """

    number: int
    release_s: float
    window_s: tuple[float, float]
    ringing: bool = False


@dataclass(frozen=True)
class Fitted:
    """A release's fit, with the fitted channels and the release's rows in them, for drawing."""

    number: int
    fit: Fit
    record: Record
    release: Release


@dataclass(frozen=True)
class FitFailed:
    """A release gave no fit. Its samples are in the record all the same."""

    number: int
    message: str


Event = Triggered | Released | Fitted | Pooled | FitFailed | Gap | Fault | Recovered | Finished


class LiveTest:
    """Records with a rig's instrument and fits each release, from entering until it is finished.

    Entering connects, and raises if that fails; a later failure is an event, and `error` if it
    ended the test. Leaving stops the recording and finishes the fits. Entered on the main thread,
    it takes Ctrl-C and SIGTERM as `stop`; a second signal cancels the fits that are left.
    `retry_s` is the patience with a lost instrument or a full disk where the rig states none.
    """

    def __init__(
        self,
        rig: RigSource,
        out: str | Path,
        *,
        options: Options | None = None,
        releases: int | None = None,
        duration_s: float | None = None,
        overwrite: bool = False,
        retry_s: float | None = None,
    ) -> None:
        rig = load_rig(rig)
        if rig.device is None or not rig.channels:
            raise RigError(
                "To record, the rig needs a [device] table and at least one [[channel]]. "
                "`pullback init` writes an example."
            )
        settings = rig.recording
        if settings.retry is None:
            settings = settings.model_copy(update={"retry": retry_s})
        self.path = Path(out)
        self._options = replace(options or Options(), rig=rig)
        self._skip = rig.trigger.skip if self._options.skip is None else self._options.skip
        self._recording = Recording(
            build_driver(rig.device, rig.channels),
            self.path,
            settings,
            listener=self._on_event,
            responses=lambda record: responses_of(prepare(record, self._options), self._options),
            rig=rig.text,
            releases=releases,
            duration_s=duration_s,
            overwrite=overwrite,
        )
        self._marks: list[Mark] = []
        self._fits: dict[int, Fit] = {}
        self._rejected: set[int] = set()
        self._events: SimpleQueue[Event] = SimpleQueue()
        self._pool = HitPool(self._rejected, self._events.put)
        self._to_fit: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._progress: tuple[str, float | None] | None = None
        self._finished = False
        self._fitter = threading.Thread(target=self._fit_all, name="fits")
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        self._exits.enter_context(self._recording)
        self._fitter.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._exits:
            self.stop()
            while self._fitter.is_alive():
                self._fitter.join(_SIGNAL_POLL_S)
            self._pool.wait(self._recording.hurry, _SIGNAL_POLL_S)
            self._pool.close()

    def __iter__(self) -> Iterator[Event]:
        """Each event as it comes, up to and with `Finished`."""
        while self._fitter.is_alive() or not self._events.empty():
            for event in self.events(_SIGNAL_POLL_S):
                yield event
                if isinstance(event, Finished):
                    return

    @property
    def stream(self) -> Stream:
        """The instrument's identity, true rate and channels."""
        return self._recording.stream

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The recorded channels, with their calibration."""
        return self.stream.channels

    @property
    def fits(self) -> list[Fit]:
        """The fits so far, in order, without those of rejected releases."""
        return [fit for number, fit in self._fits.copy().items() if number not in self._rejected]

    @property
    def pooled(self) -> Fit | None:
        """The joint fit of the hammer's hits since the last move, once two of them count."""
        return self._pool.latest.fit

    @property
    def error(self) -> Exception | None:
        """The failure that ended the test, if one did."""
        return self._recording.error

    def events(self, timeout_s: float = 0) -> list[Event]:
        """The events since the last call, waiting this long for the first."""
        events = []
        with suppress(Empty):
            events.append(self._events.get(timeout=timeout_s))
            while True:
                events.append(self._events.get_nowait())
        return events

    def status(self) -> Status:
        """How things stand now. A fault or a new release is shown in preference to a fit."""
        status = self._recording.status()
        if self._finished or status.state in ("fault", "released"):
            return status
        if (progress := self._progress) or status.state == "done":
            stage, fraction = progress or ("", None)
            return replace(status, state="fitting", stage=stage, fraction=fraction)
        return status

    def recent(self, seconds: float) -> tuple[float, NDArray[Any]]:
        """The latest raw samples, shape (time, channels), after the time of the first of them."""
        return self._recording.recent(seconds)

    def arm(self, on: bool = True) -> None:
        """While disarmed, releases are recorded but neither fitted nor counted."""
        self._recording.arm(on)

    def force(self) -> None:
        """Arm, and take this moment as a release."""
        self._recording.force()

    def reject(self, number: int, rejected: bool = True) -> None:
        """Leave a release out of the results, now and later, or take it back. Its data is kept."""
        if not 1 <= number <= len(self._marks):
            raise ValueError(f"there is no release {number}")
        self._recording.reject(self._marks[number - 1], rejected)
        (self._rejected.add if rejected else self._rejected.discard)(number)
        self._pool.update()

    def note(self, text: str) -> None:
        """Keep a remark with the record, at the present time."""
        self._recording.note(text)

    def move(self, channel: str, **place: Any) -> None:
        """Record that a sensor is now elsewhere, with the keys of a `[[move]]`. Raises RigError."""
        assert self._options.rig is not None
        keys = {"channel": channel, **place, "after": self.status().elapsed_s}
        move = checked_move(self._options.rig, keys)
        append_entry(self.path, "move", move.model_dump(mode="json", exclude_none=True))
        self._pool.restart(move.after)

    def stop(self, *, cancel_fits: bool = False) -> None:
        """Finish the recording and then the fits, without waiting. Safe to call twice."""
        if cancel_fits:
            self._recording.hurry.set()
        self._recording.stop()

    def _on_event(self, event: RecordingEvent) -> None:
        match event:
            case Detected(mark, ringing):
                if self._marks and self._marks[-1].release_s == mark.release_s:
                    self._marks[-1] = mark
                else:
                    self._marks.append(mark)
                number = len(self._marks)
                start_s = mark.first_s if self._skip is None else mark.release_s + self._skip
                end_s = mark.last_s + 1 / self.stream.rate_hz
                self._events.put(Released(number, mark.release_s, (start_s, end_s), ringing))
                self._to_fit.put(partial(self._report_fit, number, mark, ringing))
            case Triggered() if not self._marks:
                self._events.put(event)
                self._to_fit.put(self._warm_up)
            case Finished():
                self._to_fit.put(None)
            case _:
                self._events.put(event)

    def _fit_all(self) -> None:
        while (job := self._to_fit.get()) is not None:
            job()
        self._pool.wait(self._recording.hurry, _SIGNAL_POLL_S)
        self._finished = True
        self._events.put(Finished(self.error))

    def _warm_up(self) -> None:
        assert self._options.rig is not None
        with suppress(Exception):  # The fit will meet the same fault, and report it.
            warm_up(self._options.rig, Control(self._show_progress))
        self._progress = None

    def _report_fit(self, number: int, mark: Mark, ringing: bool) -> None:
        if mark is not self._marks[number - 1]:
            return  # A longer window of it is waiting.
        self._pool.give_way()
        self._show_progress("storing", None)
        try:
            self._events.put(self._fit(number, mark, ringing))
        except Exception as error:
            self._events.put(FitFailed(number, str(explained(error))))
        self._progress = None
        self._pool.update()

    def _fit(self, number: int, mark: Mark, ringing: bool) -> Fitted:
        cancel = self._recording.hurry
        self._recording.wait_until_stored(mark, REACH)  # inputs are interpolated from both sides
        if cancel.is_set():
            raise FitError(f"Cancelled. Fit it later with `pullback identify {self.path}`.")
        # That the record is still growing says nothing about a release that is over.
        record = replace(
            open_store(self.path, verify=False), complete=True, assumptions=self.stream.assumptions
        )
        release = mark.locate(record)
        if release is None:
            raise SourceError(f"The release at {mark.release_s:.3f} s fell in a gap. Repeat it.")
        release = with_skip(release, self._skip, record)
        request = FitRequest(prepare(record, self._options), release, self._options)
        made = attempt([request], Control(self._show_progress, cancel))
        fit = made.fit if ringing else saved_if_possible(record, made.fit)
        # Curves are as large as the samples, and a test may run all day.
        self._fits[number] = replace(fit, curves=())
        if fit.hits:
            self._pool.add(number, request)
        return Fitted(number, fit, responses_of(request.record, self._options), release)

    def _show_progress(self, stage: str, fraction: float | None) -> None:
        self._progress = (stage, fraction)
