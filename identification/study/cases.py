"""A record's releases, each with the fits that have been made of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from daq.trigger.release import Release
from identification.fit import Fit
from identification.study.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Attempt:
    """One fit of a release, and how it was made."""

    fit: Fit
    recipe: Recipe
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
class Case:
    """A release, with its attempts from the oldest on."""

    recipe: Recipe
    """How it is fitted unless something else is asked for."""
    attempts: list[Attempt] = field(default_factory=list)
    rejected: bool = False
    shown: Attempt | None = None
    """The attempt that stands for it."""
    failure: str = ""
    """Why its own recipe gave no fit."""

    def add(self, attempt: Attempt) -> None:
        self.attempts.append(attempt)
        self.shown, self.failure = attempt, ""

    def exchange(self, old: Attempt, new: Attempt) -> None:
        """Put an attempt that has been saved or redrawn in its own place."""
        self.attempts = [new if attempt is old else attempt for attempt in self.attempts]
        self.shown = new if self.shown is old else self.shown


def case_at(cases: Iterable[Case], release: Release) -> Case | None:
    """The case that has most rows in common with a release, if any has some."""

    def shared(case: Case) -> int:
        own = case.recipe.release
        return min(own.stop, release.stop) - max(own.row, release.row)

    return max((case for case in cases if shared(case) > 0), key=shared, default=None)


def in_order(cases: Iterable[Case]) -> list[Case]:
    return sorted(cases, key=lambda case: case.recipe.release.row)


def merged(cases: Sequence[Case], found: Iterable[Recipe]) -> list[Case]:
    """The cases with the releases that a search has found; those it knew keep their attempts."""
    left, settled = list(cases), []
    for recipe in found:
        if case := case_at(left, recipe.release):
            left.remove(case)
            automatic = case.shown is None or not (case.shown.saved or case.shown.own)
            if automatic and case.recipe.release != recipe.release:
                case.shown, case.failure = None, ""
            case.recipe = recipe
        settled.append(case or Case(recipe))
    return in_order(settled + left)


def accepted(cases: Sequence[Case]) -> dict[int, Fit]:
    """The fit of each release that has one and is not rejected, by its number from 1."""
    return {
        n: case.shown.fit for n, case in enumerate(cases, 1) if case.shown and not case.rejected
    }
