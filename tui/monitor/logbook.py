"""What has happened in a test so far, kept from its events for the screen and for printing."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from identification.comparison import Comparison
from identification.fit import Fit
from identification.report import comparisons, listings, rounding
from identification.report.frequency_responses import flags_of
from identification.workflows import live
from identification.workflows.compare import compare_as_fitted


@dataclass(frozen=True)
class Entry:
    """A release, and what became of it. With neither a fit nor a failure, it is being fitted."""

    number: int
    release_s: float
    window_s: tuple[float, float]
    fit: Fit | None = None
    failure: str | None = None
    rejected: bool = False


@dataclass
class Logbook:
    """The releases by number, and the notes, gaps and faults by time."""

    entries: dict[int, Entry] = field(default_factory=dict)
    remarks: list[tuple[float, str]] = field(default_factory=list)
    finished: bool = False
    moved: bool = False
    """A sensor was moved during the test."""
    before: Sequence[Fit] = ()
    """The fits of an earlier state of the structure."""
    pooled: live.Pooled = field(default_factory=live.Pooled)
    """The hammer's latest hits, fitted together."""

    @property
    def accepted(self) -> dict[int, Fit]:
        """The fits that count, by the number of their release."""
        return {n: e.fit for n, e in self.entries.items() if e.fit and not e.rejected}

    def comparison(self) -> Comparison | None:
        """Of the fits so far with those of the earlier state, if there are both."""
        fits = list(self.accepted.values())
        return compare_as_fitted(self.before, fits) if self.before and fits else None

    def enter(self, event: live.Event, now_s: float) -> str:
        """Take an event in, and return a sentence about it."""
        match event:
            case live.Triggered(time_s):
                return f"Released at about {time_s:.1f} s."
            case live.Released(number, release_s, window_s, ringing):
                known = self.entries.get(number, Entry(number, release_s, window_s))
                self.entries[number] = replace(known, window_s=window_s, failure=None)
                return f"Fitting release {number}{', which is still ringing' if ringing else ''}."
            case live.Fitted(number, fit):
                # Curves are as large as the samples, and a test may run all day.
                self.amend(number, fit=replace(fit, curves=()))
                found = self.comparison()
                changed = f" {comparisons.conclusion(found)}" if found else ""
                return f"Release {number} is fitted{_gist(fit)}.{changed}"
            case live.Pooled():
                self.pooled = event
                return _pool_sentence(event)
            case live.FitFailed(number, message):
                self.amend(number, failure=message)
                return f"Release {number} gave no fit. {message}"
            case live.Gap(time_s, reason):
                return self.remark(time_s, f"Gap at {time_s:.3f} s: {reason}.")
            case live.Fault(message):
                return self.remark(now_s, f"Fault: {message}")
            case live.Recovered(message):
                return self.remark(now_s, message)
            case live.Finished():
                self.finished = True
                return "The record is closed."

    def remark(self, time_s: float, words: str) -> str:
        """Add a line, and return it."""
        self.remarks.append((time_s, words))
        return words

    def amend(self, number: int, **changes: Any) -> None:
        """Change what is known of a release."""
        self.entries[number] = replace(self.entries[number], **changes)


def pool_name(pooled: live.Pooled) -> str:
    """Such as "Hits 1, 3 to 5"."""
    steps = groupby(enumerate(pooled.numbers), lambda pair: pair[1] - pair[0])
    runs = ([str(number) for _, number in run] for _, run in steps)
    return "Hits " + ", ".join(f"{r[0]} to {r[-1]}" if len(r) > 2 else ", ".join(r) for r in runs)


def _pool_sentence(pooled: live.Pooled) -> str:
    if not pooled.numbers:
        return "There are too few hits at these places to pool."
    if pooled.fit is None:
        return f"{pool_name(pooled)} cannot be pooled. {pooled.failure}"
    return f"{pool_name(pooled)} are pooled{_gist(pooled.fit)}."


def remark_on(fit: Fit) -> str:
    """In a word or two, what is the matter with a fit. A faulty hit comes first: repeat it."""
    flags = flags_of(fit.hits) if len(fit.hits) == 1 else ""
    return flags.upper() or listings.remark(fit)


def _gist(fit: Fit) -> str:
    """The first mode, and what is the matter with the fit if anything is."""
    first = [
        f"{rounding.significant(mode.frequency_hz)} Hz, "
        f"{rounding.significant(100 * mode.damping_ratio, 3)} % damping"
        for mode in fit.modes[:1]
    ]
    facts = "; ".join(filter(None, [*first, remark_on(fit)]))
    return f": {facts}" if facts else ""
