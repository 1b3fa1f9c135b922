"""What the browser has open, and the work that is under way on it. It knows no screen."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from daq.trigger.search import NoReleaseError
from identification.control import Control
from identification.fit import Fit
from identification.workflows.options import Options
from identification.workflows.releases import Attempt, ReleaseResult, case_at, in_order, merged
from identification.workflows.request import FitRequest
from identification.workflows.skips import fits_by_skip
from identification.workflows.source import FAILURES, OpenSource, attempt, redrawn
from tui.browser.worker import Worker

Sweep = list[tuple[float, Fit]]

_KEY_REPEAT_S = 0.08
_RELEASES_WITH_CURVES = 20
"""With more releases than this, only those that are looked at keep their curves."""


class BrowserState:
    """Call `poll` often. One worker reads the record, one refits, and one fills in the rest."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.path: Path | None = None
        self.study: OpenSource | None = None
        self.cases: list[ReleaseResult] = []
        self.case: ReleaseResult | None = None
        self.trouble = ""
        """Why the source did not open, or has no releases."""
        self.news, self.bad_news = "", False
        self.wants_sweep = False
        self._reader, self._refitter, self._filler = Worker(), Worker(), Worker()
        self._wanted: dict[ReleaseResult, FitRequest] = {}
        self._sweeps: dict[object, Sweep | str] = {}
        self._nudged: Attempt | None = None
        self._paused = False

    @property
    def shown(self) -> Attempt | None:
        return self.case.shown if self.case else None

    @property
    def request(self) -> FitRequest | None:
        """The chosen release's: the one being fitted, or else that of the fit on show."""
        return self.request_of(self.case) if self.case else None

    def request_of(self, case: ReleaseResult) -> FitRequest:
        return self._wanted.get(case) or (case.shown.request if case.shown else case.request)

    @property
    def sweep(self) -> Sweep | str | None:
        """The fits of other skips for the fit on show, or why there are none; None if not yet."""
        return self._sweeps.get(_sweep_key(self.shown)) if self.shown else None

    @property
    def progress(self) -> tuple[str, float | None] | None:
        return self._refitter.progress or self._reader.progress or self._filler.progress

    @property
    def refitting(self) -> bool:
        return bool(self._wanted)

    @property
    def unsaved(self) -> list[ReleaseResult]:
        """The releases that show a fit of the user's own making, which is not saved."""
        return [case for case in self.cases if case.shown and case.shown.unsaved]

    def say(self, news: str, *, bad: bool = False) -> None:
        self.news, self.bad_news = news, bad

    def open(self, path: Path) -> None:
        """Open a source; or read the open one again, keeping the fits that were made of it."""
        self.close()
        if path != self.path:
            self.path, self.study, self.cases, self.case = path, None, [], None
        self.trouble, self._paused, self._sweeps = "", False, {}
        self.say("")

        def work(_: Control) -> tuple[OpenSource, list[ReleaseResult]]:
            study = OpenSource(path, self.options)
            return study, study.known_cases()

        self._reader.start(path, work, self._opened, self._unreadable, stage="opening")

    def resume(self) -> None:
        """Go on filling in after a cancel, and clear the news of what is past."""
        self._paused = False
        self.say("")

    def revise(
        self,
        change: Callable[[FitRequest], FitRequest],
        *,
        nudge: bool = False,
        posterior: bool = False,
    ) -> None:
        """Refit the chosen release by a changed request. A run of nudges leaves only its last fit.

        The posterior is slow, and is not worked out again unless asked for.
        """
        if (request := self.request) is None:
            self.say("There is no release to refit. Zoom to a decay and press f, or press w.")
            return
        self._nudged = self._nudged if nudge and self._nudged is self.shown else None
        self.refit(partial(change, request.with_posterior(posterior)), nudge=nudge)

    def refit(self, make: Callable[[], FitRequest], *, nudge: bool = False) -> None:
        """Fit by a request, under the release that it lies in, or as a new one."""
        try:
            request = make()
        except FAILURES as error:
            self.say(str(error), bad=True)
            return
        case = case_at([self.case] if self.case else [], request.release)
        case = case or case_at(self.cases, request.release)
        if case is None:
            self.cases = in_order([*self.cases, case := ReleaseResult(request)])
        self.case = case
        self.resume()
        self._wanted[case] = request
        self._start_refit(case, nudge)

    def refit_all(self) -> None:
        """Fit every other release that is not rejected with the model of the fit on show."""
        if self.shown:
            for case in self.cases:
                if case is not self.case and not case.rejected:
                    self._wanted[case] = self.request_of(case).like(self.shown.request)

    def cancel(self) -> None:
        """Stop what the progress line shows. Nothing else starts until the user asks."""
        if not self.progress:
            self.say("")
            return
        if self._refitter.progress:
            self.say("Cancelled." + " The earlier fit stands." * bool(self.shown))
        elif self._reader.progress:
            self._reader.cancel()
            self.trouble = "Reading was cancelled. Press r to read the source again."
            self.say(self.trouble)
        else:
            self.say("Cancelled. Press f to go on.")
        self._stop_fitting()
        self._paused = True

    def save(self, cases: list[ReleaseResult]) -> None:
        """Append the fits that these releases show to the record. Raises SourceError."""
        for case in cases:
            if self.study and case.shown and not case.shown.saved:
                case.exchange(case.shown, self.study.save(case.shown))

    def close(self) -> None:
        self._reader.cancel()
        self._stop_fitting()

    def poll(self) -> bool:
        """Take in finished work and start what is due. True if there is anything new to show."""
        changed = [worker.poll() for worker in (self._reader, self._refitter, self._filler)]
        if self._wanted and not self._refitter.progress:
            self._start_refit(next(iter(self._wanted)), nudge=False)
        if not self._paused:
            self._fill()
        return any(changed)

    def _stop_fitting(self) -> None:
        self._wanted.clear()
        self._refitter.cancel()
        self._filler.cancel()

    def _opened(self, opened: tuple[OpenSource, list[ReleaseResult]]) -> None:
        study, cases = opened
        self._stop_fitting()
        for old in self.cases:
            for kept in (each for each in old.attempts if each.unsaved):
                case = case_at(cases, kept.request.release)
                if case is None:
                    cases.append(case := ReleaseResult(kept.request))
                case.attempts.append(kept)
                case.shown = kept if kept is old.shown else case.shown
        self.study = study
        self._take(in_order(cases))
        if not study.record.complete:
            self.say(" ".join([*study.remarks[-1:], "Press r to read it again."]))

        def search(control: Control) -> list[FitRequest]:
            try:
                return study.search(control)
            except NoReleaseError:
                if cases:
                    return []
                raise

        def scanned(_: None) -> None:
            self._reader.start(study, search, self._found, self._unreadable, stage="searching")

        self._reader.start(study, study.scan, scanned, self._unreadable, stage="reading")

    def _found(self, requests: list[FitRequest]) -> None:
        self._take(merged(self.cases, requests))
        if requests and (self.options.window or self.options.release is not None):
            self.case = case_at(self.cases, requests[0].release)

    def _take(self, cases: list[ReleaseResult]) -> None:
        before = case_at(cases, self.case.request.release) if self.case else None
        self.cases = cases
        self.case = before or next((case for case in cases if not case.rejected), None)
        self.case = self.case or next(iter(cases), None)

    def _unreadable(self, message: str) -> None:
        self.trouble = message
        if self.study:
            growing = " Press r to read it again." * (not self.study.record.complete)
            self.say(message + growing, bad=True)

    def _start_refit(self, case: ReleaseResult, nudge: bool) -> None:
        request, before = self._wanted[case], case.shown

        def done(new: Attempt) -> None:
            del self._wanted[case]
            if nudge and self._nudged in case.attempts:
                case.attempts.remove(self._nudged)
            case.add(replace(new, own=True))
            self._nudged = case.shown if nudge else None
            number = self.cases.index(case) + 1
            self.say(f"Release {number} is refitted.{_side_effects(before, new)} s saves it.")

        def failed(message: str) -> None:
            del self._wanted[case]
            case.failure = "" if case.shown else message
            self.say(f"No fit. {message}" + " The earlier fit stands." * bool(before), bad=True)

        work = partial(attempt, request)
        self._refitter.start(case, work, done, failed, delay_s=_KEY_REPEAT_S * nudge)

    def _fill(self) -> None:
        """What the chosen release lacks comes first, and breaks off work on the others."""
        case, shown = self.case, self.shown
        if case is None or self._wanted:
            return
        if shown is None and not case.failure:
            self._fit_first(case)
        elif shown and shown.lacks_curves:
            self._redraw(case, shown)
        elif shown and self.wants_sweep and self.sweep is None:
            self._sweep(shown)
        elif not self._filler.progress:
            waiting = (c for c in self.cases if not (c.shown or c.failure or c.rejected))
            if other := next(waiting, None):
                self._fit_first(other)

    def _fit_first(self, case: ReleaseResult) -> None:
        def done(new: Attempt) -> None:
            if case is not self.case and len(self.cases) > _RELEASES_WITH_CURVES:
                new = replace(new, fit=replace(new.fit, curves=()))
            # The search may have found another window for it meanwhile.
            if case.shown is None and new.request.release == case.request.release:
                case.add(new)

        def failed(message: str) -> None:
            case.failure = message

        if self._filler.subject is not case:
            self._filler.start(case, partial(attempt, case.request), done, failed)

    def _redraw(self, case: ReleaseResult, old: Attempt) -> None:
        def failed(message: str) -> None:
            case.exchange(old, replace(old, obstacle=message))

        def done(new: Attempt) -> None:
            if new.saved == old.saved:
                case.exchange(old, new)
            elif case.shown is old:
                failed("It is not what its settings give now.")
                case.add(new)
                self.say(new.fit.notes[0])

        if self._filler.subject is not old:
            self._filler.start(old, partial(redrawn, old), done, failed)

    def _sweep(self, around: Attempt) -> None:
        key = _sweep_key(around)
        keep = partial(self._sweeps.__setitem__, key)
        if self._filler.subject != key:
            self._filler.start(key, lambda control: list(fits_by_skip(around, control)), keep, keep)


def _sweep_key(around: Attempt) -> object:
    """The same for fits that differ only in their skip."""
    request = around.request
    options = replace(request.options, release=None, skip=None, window=None, posterior=False)
    return options, request.release.row, request.release.stop, len(around.fit.modes)


def _side_effects(before: Attempt | None, new: Attempt) -> str:
    """Where no mass is known one is held at 1 unasked, which holding and freeing can run into."""
    if before is None or before.fit.model != new.fit.model:
        return ""
    was, now = before.request.rig.model, new.request.rig.model
    for name, value in new.fit.parameters.items():
        old = before.fit.parameters.get(name)
        if value.held and name in now.guess and name not in was.guess:
            return f" {name} stays held, since this test fixes only ratios to it."
        if old and old.held and not value.held and name not in was.held() | now.guess:
            return f" The held value sets the scale, so {name} is now fitted, and all are in SI."
    return ""
