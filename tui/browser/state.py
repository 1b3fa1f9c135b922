"""What the browser has open, and the work that is under way on it. It knows no screen."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from daq.trigger.search import NoReleaseError
from identification.control import Control
from identification.fit import Fit
from identification.workflows.attempt import Attempt, attempt, redrawn
from identification.workflows.options import Options
from identification.workflows.releases import ReleaseResult, in_order, merged, release_at
from identification.workflows.request import FitRequest
from identification.workflows.skips import fits_by_skip
from identification.workflows.source import OpenSource
from pullback.errors import PullbackError
from tui.browser.worker import Worker

Sweep = list[tuple[float, Fit]]
_Opened = tuple[OpenSource, list[ReleaseResult], list[str]]

_KEY_REPEAT_S = 0.08
_RELEASES_WITH_CURVES = 20
"""With more releases than this, only those that are looked at keep their curves."""


class BrowserState:
    """Call `poll` often. One worker reads the record, one refits, and one fills in the rest."""

    def __init__(
        self, options: Options, before: Sequence[Fit] = (), joint: Fit | None = None
    ) -> None:
        self.options = options
        self.joint = joint
        """A fit of all the sources together, which stands for each of its releases."""
        self.before = before
        """The fits of an earlier state of the structure, to compare with."""
        self.path: Path | None = None
        self.source: OpenSource | None = None
        self.runs: list[str] = []
        """The names of the file's runs, if it has several."""
        self.run = 0
        self.releases: list[ReleaseResult] = []
        self.release: ReleaseResult | None = None
        self.trouble = ""
        """Why the source did not open, or has no releases."""
        self.news, self.bad_news = "", False
        self.wants_sweep = False
        self._reader, self._refitter, self._filler = Worker(), Worker(), Worker()
        self._wanted: dict[ReleaseResult, FitRequest] = {}
        self._sweeps: dict[object, Sweep | PullbackError] = {}
        self._nudged: Attempt | None = None
        self._paused = False

    @property
    def shown(self) -> Attempt | None:
        return self.release.shown if self.release else None

    @property
    def request(self) -> FitRequest | None:
        """The chosen release's: the one being fitted, or else that of the fit on show."""
        return self.request_of(self.release) if self.release else None

    def request_of(self, release: ReleaseResult) -> FitRequest:
        return self._wanted.get(release) or (
            release.shown.request if release.shown else release.request
        )

    @property
    def sweep(self) -> Sweep | PullbackError | None:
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
        return [release for release in self.releases if release.shown and release.shown.unsaved]

    def say(self, news: str, *, bad: bool = False) -> None:
        self.news, self.bad_news = news, bad

    def open(self, path: Path, run: int = 0) -> None:
        """Open a source's run; or read the open one again, keeping the fits made of it."""
        self.close()
        if anew := (path, run) != (self.path, self.run):
            self.run, self.runs = run, self.runs if path == self.path else []
            self.path, self.source, self.releases, self.release = path, None, [], None
        self.trouble, self._paused, self._sweeps = "", False, {}
        self.say("")

        def work(_: Control) -> _Opened:
            runs = OpenSource.each_run(path, self.options)
            source = runs[min(run, len(runs) - 1)]
            releases = source.known_releases()
            releases = source.showing(self.joint, releases) if self.joint and anew else releases
            return source, releases, [r.record.run for r in runs if r.record.run]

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
        except PullbackError as error:
            self.say(str(error), bad=True)
            return
        release = release_at([self.release] if self.release else [], request.release)
        release = release or release_at(self.releases, request.release)
        if release is None:
            self.releases = in_order([*self.releases, release := ReleaseResult(request)])
        self.release = release
        self.resume()
        self._wanted[release] = request
        self._start_refit(release, nudge)

    def refit_all(self) -> None:
        """Fit every other release that is not rejected with the model of the fit on show."""
        if self.shown:
            for release in self.releases:
                if release is not self.release and not release.rejected:
                    self._wanted[release] = self.request_of(release).like(self.shown.request)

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

    def save(self, releases: list[ReleaseResult]) -> None:
        """Append the fits that these releases show to the record. Raises SourceError."""
        for release in releases:
            if self.source and release.shown and not release.shown.saved:
                release.exchange(release.shown, self.source.save(release.shown))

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

    def _opened(self, opened: _Opened) -> None:
        source, releases, self.runs = opened
        self._stop_fitting()
        for old in self.releases:
            for kept in (each for each in old.attempts if each.unsaved):
                release = release_at(releases, kept.request.release)
                if release is None:
                    releases.append(release := ReleaseResult(kept.request))
                release.attempts.append(kept)
                release.shown = kept if kept is old.shown else release.shown
        self.source = source
        self._take(in_order(releases))
        if self.runs:
            self.say(f"{source.remarks[0]} Press o for the others.")
        if not source.record.complete:
            self.say(" ".join([*source.remarks[-1:], "Press r to read it again."]))

        def search(control: Control) -> list[FitRequest]:
            try:
                return source.search(control)
            except NoReleaseError:
                if releases:
                    return []
                raise

        def scanned(_: None) -> None:
            self._reader.start(source, search, self._found, self._unreadable, stage="searching")

        self._reader.start(source, source.scan, scanned, self._unreadable, stage="reading")

    def _found(self, requests: list[FitRequest]) -> None:
        self._take(merged(self.releases, requests))
        if requests and (self.options.window or self.options.release is not None):
            self.release = release_at(self.releases, requests[0].release)

    def _take(self, releases: list[ReleaseResult]) -> None:
        before = release_at(releases, self.release.request.release) if self.release else None
        self.releases = releases
        self.release = before or next(
            (release for release in releases if not release.rejected), None
        )
        self.release = self.release or next(iter(releases), None)

    def _unreadable(self, error: PullbackError) -> None:
        self.trouble = message = str(error)
        if self.source:
            growing = " Press r to read it again." * (not self.source.record.complete)
            self.say(message + growing, bad=True)

    def _start_refit(self, release: ReleaseResult, nudge: bool) -> None:
        request, before = self._wanted[release], release.shown

        def done(new: Attempt) -> None:
            del self._wanted[release]
            if nudge and self._nudged in release.attempts:
                release.attempts.remove(self._nudged)
            release.add(replace(new, own=True))
            self._nudged = release.shown if nudge else None
            number = self.releases.index(release) + 1
            self.say(f"Release {number} is refitted.{_side_effects(before, new)} s saves it.")

        def failed(error: PullbackError) -> None:
            del self._wanted[release]
            release.failure = None if release.shown else error
            self.say(f"No fit. {error}" + " The earlier fit stands." * bool(before), bad=True)

        work = partial(attempt, [request])
        self._refitter.start(release, work, done, failed, delay_s=_KEY_REPEAT_S * nudge)

    def _fill(self) -> None:
        """What the chosen release lacks comes first, and breaks off work on the others."""
        release, shown = self.release, self.shown
        if release is None or self._wanted:
            return
        if shown is None and not release.failure:
            self._fit_first(release)
        elif shown and shown.lacks_curves:
            self._redraw(release, shown)
        elif shown and self.wants_sweep and self.sweep is None:
            self._sweep(shown)
        elif not self._filler.progress:
            waiting = (c for c in self.releases if not (c.shown or c.failure or c.rejected))
            if other := next(waiting, None):
                self._fit_first(other)

    def _fit_first(self, release: ReleaseResult) -> None:
        def done(new: Attempt) -> None:
            if release is not self.release and len(self.releases) > _RELEASES_WITH_CURVES:
                new = replace(new, fit=replace(new.fit, curves=()))
            # The search may have found another window for it meanwhile.
            if release.shown is None and new.request.release == release.request.release:
                release.add(new)

        def failed(error: PullbackError) -> None:
            release.failure = error

        if self._filler.subject is not release:
            self._filler.start(release, partial(attempt, [release.request]), done, failed)

    def _redraw(self, release: ReleaseResult, old: Attempt) -> None:
        def failed(error: PullbackError) -> None:
            release.exchange(old, replace(old, obstacle=str(error)))

        def done(new: Attempt) -> None:
            if new.saved == old.saved:
                release.exchange(old, new)
            elif release.shown is old:
                release.exchange(
                    old, replace(old, obstacle="It is not what its settings give now.")
                )
                release.add(new)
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
