"""A record's releases, each with the fits that have been made of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from daq.trigger.release import Release
from identification.fit import Fit
from identification.workflows.request import FitRequest


@dataclass(frozen=True, eq=False)
class Attempt:
    """One fit of a release, and how it was made."""

    fit: Fit
    request: FitRequest
    saved: str = ""
    """Where it is kept, if it is: "in the record", or in which file."""
    obstacle: str = ""
    """Why it cannot be made again, and so has no curves."""
    own: bool = False
    """The user asked for it, so it would be missed."""

    @property
    def unsaved(self) -> bool:
        return self.own and not self.saved

    @property
    def lacks_curves(self) -> bool:
        """Curves are not stored; fitting again brings them back."""
        return not self.fit.curves and not self.obstacle


@dataclass(eq=False)
class ReleaseResult:
    """A release, with its attempts from the oldest on."""

    request: FitRequest
    """How it is fitted unless something else is asked for."""
    attempts: list[Attempt] = field(default_factory=list)
    rejected: bool = False
    shown: Attempt | None = None
    """The attempt that stands for it."""
    failure: str = ""
    """Why its own request gave no fit."""

    def add(self, attempt: Attempt) -> None:
        self.attempts.append(attempt)
        self.shown, self.failure = attempt, ""

    def exchange(self, old: Attempt, new: Attempt) -> None:
        """Put an attempt that has been saved or redrawn in its own place."""
        self.attempts = [new if attempt is old else attempt for attempt in self.attempts]
        self.shown = new if self.shown is old else self.shown


def case_at(cases: Iterable[ReleaseResult], release: Release) -> ReleaseResult | None:
    """The case that has most rows in common with a release, if any has some."""

    def shared(case: ReleaseResult) -> int:
        own = case.request.release
        return min(own.stop, release.stop) - max(own.row, release.row)

    return max((case for case in cases if shared(case) > 0), key=shared, default=None)


def in_order(cases: Iterable[ReleaseResult]) -> list[ReleaseResult]:
    return sorted(cases, key=lambda case: case.request.release.row)


def merged(cases: Sequence[ReleaseResult], found: Iterable[FitRequest]) -> list[ReleaseResult]:
    """The cases with the releases that a search has found; those it knew keep their attempts."""
    left, settled = list(cases), []
    for request in found:
        if case := case_at(left, request.release):
            left.remove(case)
            automatic = case.shown is None or not (case.shown.saved or case.shown.own)
            if automatic and case.request.release != request.release:
                case.shown, case.failure = None, ""
            case.request = request
        settled.append(case or ReleaseResult(request))
    return in_order(settled + left)


def accepted(cases: Sequence[ReleaseResult]) -> dict[int, Fit]:
    """The fit of each release that has one and is not rejected, by its number from 1."""
    return {
        n: case.shown.fit for n, case in enumerate(cases, 1) if case.shown and not case.rejected
    }
