"""A record or file, opened to be looked at and fitted again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from daq.errors import SourceError
from daq.overview import Overview
from daq.record import RawSamples, Record
from daq.store.history import read_entries
from daq.store.marks import stored_marks
from daq.trigger.release import Release
from identification.control import Control
from identification.errors import FitError, RigError
from identification.fit import Fit
from identification.rig import Rig, parse_rig
from identification.uncertainty.scatter import physical_values
from identification.workflows.cache import renamed
from identification.workflows.identify import find_windows, fit_release, open_prepared, save_fit
from identification.workflows.options import Options
from identification.workflows.releases import Attempt, ReleaseResult, case_at, in_order
from identification.workflows.request import FitRequest

IN_RECORD = "in the record"
FAILURES = (SourceError, FitError, RigError, OSError)
"""What may go wrong with one source or one fit, and leaves the others alone."""

_AVERAGING = 2e-4
"""Averaging a long window down moves its ends by less than this part of its length."""
_OUT_OF_DATE = (
    "The saved fit is not what its settings give now, so this one is new. The calibration has "
    "been corrected since, or another version of Pullback made it."
)


class CancelledError(Exception):
    """The caller asked for the work to stop."""


class OpenSource:
    """Opens a source, and runs nothing that is stored in it. Raises SourceError or RigError.

    With default options a release is shown by its latest saved fit; with any other it is fitted
    anew. `saved` leaves out all but so many of the oldest saved fits. Methods may be called from
    any thread.
    """

    def __init__(self, path: Path, options: Options, *, saved: int | None = None) -> None:
        self.path, self.options = path, options
        self.record = open_prepared(path, options)
        self.overview = Overview(self.record)
        store = self.record.store
        self._documents = read_entries(store, "fit")[:saved] if store else []
        self._marks = stored_marks(store) if store and options.rate is None else {}
        self.notes = [
            (float(note["time_s"]), str(note["text"]))
            for note in (read_entries(store, "note") if store else [])
        ]
        self.remarks = list(self.record.assumptions)

    @property
    def rig(self) -> Rig:
        return self.options.rig_for(self.record)

    @property
    def saved_count(self) -> int:
        return len(self._documents)

    def known_cases(self) -> list[ReleaseResult]:
        """The releases that need no search: those marked while recording, or with a saved fit."""
        options = replace(self.options, window=None, release=None, skip=None)
        located = ((mark.locate(self.record), rejected) for mark, rejected in self._marks.items())
        cases = [
            ReleaseResult(FitRequest(self.record, release, options), rejected=rejected)
            for release, rejected in located
            if release
        ]
        marked = [case.request.release for case in cases]
        for number, document in enumerate(self._documents, 1):
            try:
                attempts = self._saved_attempts(Fit.from_json(document), marked)
            except (ValueError, TypeError, KeyError, SourceError):
                self.remarks.append(f"Saved fit {number} cannot be read here, and is left out.")
                continue
            for attempt in attempts:
                case = case_at(cases, attempt.request.release)
                if case is None:
                    cases.append(
                        case := ReleaseResult(
                            FitRequest(self.record, attempt.request.release, options).pinned()
                        )
                    )
                case.attempts.append(attempt)
                case.shown = attempt if self.options == Options() else None
        return in_order(cases)

    def scan(self, control: Control) -> None:
        """Read the record once for its overview. Raises CancelledError."""
        for fraction in self.overview.scan():
            if not control.advance("reading", fraction):
                raise CancelledError

    def search(self, control: Control) -> list[FitRequest]:
        """The releases that `identify` would fit. Raises SourceError or CancelledError."""

        def reached(row: int) -> None:
            if not control.advance("finding releases", row / max(self.record.samples, 1)):
                raise CancelledError

        watched = replace(self.record, raw=_Watched(self.record.raw, reached))
        found = find_windows(watched, self.options)
        return [FitRequest(self.record, release, self.options) for release in found]

    def stretch(self, start_s: float, end_s: float, like: FitRequest | None = None) -> FitRequest:
        """The request for any stretch: with the study's options, or with those of another."""
        record, options = (like.record, like.options) if like else (self.record, self.options)
        return FitRequest.over(record, options, start_s, end_s).with_posterior(False)

    def save(self, attempt: Attempt) -> Attempt:
        """Append a fit to the record. Raises SourceError."""
        save_fit(self.record, attempt.fit)
        return replace(attempt, saved=IN_RECORD)

    def _saved_attempts(self, fit: Fit, marked: list[Release]) -> list[Attempt]:
        """One; or, of a joint fit, one for each window that lies in this record."""
        if len(fit.windows) > 1:
            obstacle = "A joint fit is saved without its curves; report --joint draws them."
            own = [w for w in fit.windows if Path(w.source).name == self.path.name]
            releases = [_rows(self.record, w.release_s, w.window_s) for w in own]
            requests = [FitRequest(self.record, release, self.options) for release in releases]
            return [Attempt(fit, request, IN_RECORD, obstacle) for request in requests]
        (fit,), obstacle = renamed([fit], self.record.source), ""
        try:
            options = self._options_of(fit)
            record = self.record if options == self.options else open_prepared(self.path, options)
        except FAILURES as error:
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


def attempt(request: FitRequest, control: Control) -> Attempt:
    """Fit by a request. Raises one of FAILURES, or CancelledError."""
    fit = fit_release(
        request.record, request.release, request.options, control.progress, control.cancel
    )
    if control.cancel and control.cancel.is_set():
        raise CancelledError
    return Attempt(fit, request)


def redrawn(old: Attempt, control: Control) -> Attempt:
    """An attempt with its curves, or with the reason why it can have none.

    If its settings no longer give that fit, the result is a new one, which is not saved.
    """
    try:
        new = attempt(old.request.with_posterior(False), control)
        if _agree(old.fit, new.fit):
            return replace(old, fit=replace(old.fit, curves=new.fit.curves))
        new = attempt(old.request, control) if old.request.options.posterior else new
    except FAILURES as error:
        return replace(old, obstacle=str(error))
    return replace(new, fit=replace(new.fit, notes=(_OUT_OF_DATE, *new.fit.notes)))


def _agree(old: Fit, new: Fit) -> bool:
    """Whether they differ by less than the errors that are quoted."""
    if len(old.modes) != len(new.modes) or old.channels != new.channels:
        return False
    pairs: list[tuple[float, float, float | None]] = [(old.r_squared, new.r_squared, 1e-3)]
    for was, now in zip(old.modes, new.modes, strict=True):
        pairs.append((was.frequency_hz, now.frequency_hz, was.frequency_hz_std))
        pairs.append((was.damping_ratio, now.damping_ratio, was.damping_ratio_std))
        pairs += [(value, now.shape.get(name, math.inf), 5e-3) for name, value in was.shape.items()]
    # Only an amplitude shows that every sensitivity has been changed alike.
    sizes = [max((m.amplitude or 0.0 for m in fit.free_modes), default=0.0) for fit in (old, new)]
    pairs.append((sizes[0], sizes[1], 0.01 * sizes[0]))
    if old.identifiability.verdict == "unique":
        values = physical_values(new)
        pairs += [
            (was.value, values[name].value if name in values else math.inf, was.std)
            for name, was in physical_values(old).items()
        ]
    return all(std is None or abs(a - b) <= std + 1e-7 * abs(a) for a, b, std in pairs)


def _rows(record: Record, release_s: float | None, window_s: tuple[Any, Any]) -> Release:
    # A quarter of a step on, so that rounding cannot put a segment's first sample before it.
    start = record.row_at(window_s[0] + 0.25 / record.rate_hz) if record.samples else 0
    if start >= record.samples:
        raise SourceError("The window is not in the record.")
    segment = record.segment_at(start)
    length = round((window_s[1] - record.time_at(start)) * record.rate_hz)
    row = start if release_s is None else record.row_at(release_s + 0.25 / record.rate_hz)
    return Release(min(max(row, segment.start), start), start, min(start + length, segment.stop))


def _same(one: Release, other: Release) -> bool:
    apart = max(abs(one.start - other.start), abs(one.stop - other.stop))
    return apart <= _AVERAGING * (one.stop - one.start)


@dataclass(frozen=True)
class _Watched:
    """Samples that tell how far their reader has got."""

    raw: RawSamples
    reached: Callable[[int], None]

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        self.reached(rows.start or 0)
        return self.raw[rows]
