"""A record's releases, each with the fits that have been made of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from daq.trigger.release import Release
from identification.control import Control
from identification.errors import explained
from identification.fit import Fit
from identification.workflows.attempt import Attempt, attempt, redrawn
from identification.workflows.request import FitRequest
from pullback.errors import PullbackError


@dataclass(eq=False)
class ReleaseResult:
    """A release, with its attempts from the oldest on."""

    request: FitRequest
    """How it is fitted unless something else is asked for."""
    attempts: list[Attempt] = field(default_factory=list)
    rejected: bool = False
    shown: Attempt | None = None
    """The attempt that stands for it."""
    failure: PullbackError | None = None
    """Why its own request gave no fit."""

    def fit(self, control: Control) -> None:
        """Make the fit that it lacks, or its curves. A failure is kept, and costs no other."""
        try:
            if self.shown is None:
                self.add(attempt([self.request], control))
            elif self.shown.lacks_curves:
                self.shown = redrawn(self.shown, control)
        except Exception as error:
            self.failure = explained(error)

    def add(self, new: Attempt) -> None:
        self.attempts.append(new)
        self.shown, self.failure = new, None

    def exchange(self, old: Attempt, new: Attempt) -> None:
        """Put an attempt that has been saved or redrawn in its own place."""
        self.attempts = [new if each is old else each for each in self.attempts]
        self.shown = new if self.shown is old else self.shown


def release_at(releases: Iterable[ReleaseResult], rows: Release) -> ReleaseResult | None:
    """The release that has most rows in common with these, if any has some."""

    def shared(release: ReleaseResult) -> int:
        own = release.request.release
        return min(own.stop, rows.stop) - max(own.row, rows.row)

    return max((release for release in releases if shared(release) > 0), key=shared, default=None)


def in_order(releases: Iterable[ReleaseResult]) -> list[ReleaseResult]:
    return sorted(releases, key=lambda release: release.request.release.row)


def merged(releases: Sequence[ReleaseResult], found: Iterable[FitRequest]) -> list[ReleaseResult]:
    """The releases with the releases that a search has found; those it knew keep their attempts."""
    left, settled = list(releases), []
    for request in found:
        if release := release_at(left, request.release):
            left.remove(release)
            automatic = release.shown is None or not (release.shown.saved or release.shown.own)
            if automatic and release.request.release != request.release:
                release.shown, release.failure = None, None
            release.request = request
        settled.append(release or ReleaseResult(request))
    return in_order(settled + left)


def accepted(releases: Sequence[ReleaseResult]) -> dict[int, Fit]:
    """The fit of each release that has one and is not rejected, by its number from 1."""
    return {
        n: release.shown.fit
        for n, release in enumerate(releases, 1)
        if release.shown and not release.rejected
    }
