"""A record or file, opened to be looked at and fitted again."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from daq.errors import SourceError
from daq.gaps import reach
from daq.overview import Overview
from daq.progress import watched
from daq.record import Record
from daq.sources import Source
from daq.store.history import read_entries
from daq.store.marks import stored_marks
from daq.trigger.release import Release
from identification.control import Control
from identification.fit import Fit
from identification.rig import Rig
from identification.rig_file import parse_rig
from identification.workflows.attempt import Attempt
from identification.workflows.channels import open_prepared, prepared_runs
from identification.workflows.options import Options
from identification.workflows.releases import ReleaseResult, in_order, release_at
from identification.workflows.request import FitRequest
from identification.workflows.stored import renamed, save_fit
from identification.workflows.windows import find_windows
from pullback.errors import PullbackError

IN_RECORD = "in the record"

_AVERAGING = 2e-4
"""Averaging a long window down moves its ends by less than this part of its length."""


class CancelledError(Exception):
    """The caller asked for the work to stop."""


class OpenSource:
    """Opens a source, and runs nothing that is stored in it. Raises SourceError or RigError.

    With default options a release is shown by its latest saved fit; with any other it is fitted
    anew. `saved` leaves out all but so many of the oldest saved fits. Methods may be called from
    any thread.
    """

    def __init__(
        self,
        source: Source,
        options: Options,
        *,
        saved: int | None = None,
        run: Record | None = None,
    ) -> None:
        self.options, self._source, self._saved = options, source, saved
        self.record = run or open_prepared(source, options)
        self.path = Path(self.record.source)
        self.remarks = list(self.record.assumptions)

    @staticmethod
    def each_run(source: Source, options: Options, saved: int | None = None) -> list["OpenSource"]:
        """One for each run that the source holds."""
        runs = prepared_runs(source, options)
        return [OpenSource(source, options, saved=saved, run=run) for run in runs]

    @property
    def rig(self) -> Rig:
        return self.options.rig_for(self.record)

    @cached_property
    def overview(self) -> Overview:
        return Overview(self.record)

    @cached_property
    def notes(self) -> list[tuple[float, str]]:
        """What was noted during the test, by its time in seconds."""
        return [(float(note["time_s"]), str(note["text"])) for note in self._entries("note")]

    @cached_property
    def saved_fits(self) -> list[dict[str, Any]]:
        return self._entries("fit")[: self._saved]

    def _entries(self, kind: str) -> list[dict[str, Any]]:
        return read_entries(self.record.store, kind) if self.record.store else []

    def known_releases(self) -> list[ReleaseResult]:
        """The releases that need no search: those marked while recording, or with a saved fit."""
        options = replace(self.options, window=None, release=None, skip=None)
        store = self.record.store
        marks = stored_marks(store) if store and options.rate is None else {}
        located = ((mark.locate(self.record), rejected) for mark, rejected in marks.items())
        releases = [
            ReleaseResult(FitRequest(self.record, rows, options), rejected=rejected)
            for rows, rejected in located
            if rows
        ]
        marked = [release.request.release for release in releases]
        for number, document in enumerate(self.saved_fits, 1):
            try:
                attempts = self._saved_attempts(Fit.from_json(document), marked)
            except (ValueError, TypeError, KeyError, SourceError):
                self.remarks.append(f"Saved fit {number} cannot be read here, and is left out.")
                continue
            for attempt in attempts:
                release = release_at(releases, attempt.request.release)
                if release is None:
                    releases.append(
                        release := ReleaseResult(
                            FitRequest(self.record, attempt.request.release, options).pinned()
                        )
                    )
                release.attempts.append(attempt)
                release.shown = attempt if self.options == Options() else None
        return in_order(releases)

    def showing(self, joint: Fit, releases: list[ReleaseResult]) -> list[ReleaseResult]:
        """The releases, with a joint fit on show for each of its windows in this record."""
        for at, window in enumerate(joint.windows):
            # A window does not say which of a file's several runs it is from.
            if window.source == self.record.source and not self.record.run:
                rows = _rows(self.record, window.release_s, window.window_s)
                request = FitRequest(self.record, rows, self.options).pinned()
                if (release := release_at(releases, rows)) is None:
                    releases = [*releases, release := ReleaseResult(request)]
                release.add(Attempt(_from_window(joint, at), request, own=True))
        return in_order(releases)

    def scan(self, control: Control) -> None:
        """Read the record once for its overview. Raises CancelledError."""
        for fraction in self.overview.scan():
            if not control.advance("reading", fraction):
                raise CancelledError

    def search(self, control: Control) -> list[FitRequest]:
        """The releases that `identify` would fit. Raises SourceError or CancelledError."""
        found = find_windows(self.watched(control), self.options)
        return [FitRequest(self.record, release, self.options) for release in found]

    def watched(self, control: Control) -> Record:
        """The record for a search: reading it shows progress, and may raise CancelledError."""

        def advance(stage: str, fraction: float | None) -> None:
            if not control.advance(stage, fraction):
                raise CancelledError

        return watched(self.record, "finding releases", advance)

    def stretch(self, start_s: float, end_s: float, like: FitRequest | None = None) -> FitRequest:
        """The request for any stretch: with the source's options, or with those of another."""
        record, options = (like.record, like.options) if like else (self.record, self.options)
        return FitRequest.over(record, options, start_s, end_s).with_posterior(False)

    def save(self, attempt: Attempt) -> Attempt:
        """Append a fit to the record. Raises SourceError."""
        save_fit(self.record, attempt.fit)
        return replace(attempt, saved=IN_RECORD)

    def _saved_attempts(self, fit: Fit, marked: list[Release]) -> list[Attempt]:
        """One; or, of a joint fit, one for each window that lies in this record."""
        if len(fit.windows) > 1:
            obstacle = "A joint fit is saved without its curves; a joint report draws them."
            own = [w for w in fit.windows if Path(w.source).name == self.path.name]
            releases = [_rows(self.record, w.release_s, w.window_s) for w in own]
            requests = [FitRequest(self.record, release, self.options) for release in releases]
            return [Attempt(fit, request, IN_RECORD, obstacle) for request in requests]
        (fit,), obstacle = renamed([fit], self.record.source), ""
        try:
            options = self._options_of(fit)
            record = (
                self.record if options == self.options else open_prepared(self._source, options)
            )
        except (PullbackError, OSError) as error:
            options, record, obstacle = self.options, self.record, str(error)
        release = _rows(record, fit.release_s, fit.window_s)
        if options.window and None not in options.window:
            release = _rows(record, fit.release_s, options.window)
        else:
            release = next((mark for mark in marked if _same(mark, release)), release)
        return [Attempt(fit, FitRequest(record, release, options), IN_RECORD, obstacle)]

    def _options_of(self, fit: Fit) -> Options:
        settings = fit.settings
        plain = ("rate", "release", "skip", "modes", "posterior", "estimator", "seed")
        return Options(
            rig=self._rig_of(settings.get("rig")),
            channels=tuple(settings.get("channels") or ()) or None,
            window=tuple(settings.get("window") or ()) or None,
            **{key: settings[key] for key in plain if key in settings},
        )

    def _rig_of(self, text: str | None) -> Rig | None:
        """A saved rig may use only such files as the user's own rig names too."""
        if text is None:
            return None
        rig, own = parse_rig(text), self.options.rig
        files = set(rig.model.files())
        if own and files and own.model.kind == rig.model.kind and files <= set(own.model.files()):
            return parse_rig(text, own.folder)
        return None if text == self.record.rig else rig


def _from_window(fit: Fit, at: int) -> Fit:
    """The same joint fit, with this window first, since the first is the one that is drawn."""
    first = fit.windows[at]
    return replace(
        fit,
        source=first.source,
        release_s=first.release_s,
        window_s=first.window_s,
        windows=(*fit.windows[at:], *fit.windows[:at]),
        curves=(*fit.curves[at:], *fit.curves[:at]),
    )


def _rows(record: Record, release_s: float | None, window_s: tuple[Any, Any]) -> Release:
    # A quarter of a step on, so that rounding cannot put a segment's first sample before it.
    start = record.row_at(window_s[0] + 0.25 / record.rate_hz) if record.samples else 0
    if start >= record.samples:
        raise SourceError("The window is not in the record.")
    first, last = reach(record, start)
    row = start if release_s is None else record.row_at(release_s + 0.25 / record.rate_hz)
    return Release(min(max(row, first), start), start, min(record.row_at(window_s[1]), last))


def _same(one: Release, other: Release) -> bool:
    apart = max(abs(one.start - other.start), abs(one.stop - other.stop))
    return apart <= _AVERAGING * (one.stop - one.start)
