"""A source's results, worked out in one go: for a report, or for printing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

from daq.errors import SourceError
from daq.sources import find_sources
from identification.control import Control
from identification.errors import FitError, RigError
from identification.fit import Fit
from identification.workflows.identify import identify_with
from identification.workflows.options import Options
from identification.workflows.releases import Attempt, ReleaseResult, in_order
from identification.workflows.source import FAILURES, OpenSource, attempt, redrawn


@dataclass(frozen=True, eq=False)
class Result:
    """What one source gave: its releases with a fit or a failure each, or an error."""

    source: str
    study: OpenSource | None = None
    cases: tuple[ReleaseResult, ...] = ()
    error: str = ""

    @property
    def attempts(self) -> dict[int, Attempt]:
        """By the number of the release. A joint fit comes once, and rejected ones not at all."""
        found: dict[int, Attempt] = {}
        for number, case in enumerate(self.cases, 1):
            shown = None if case.rejected else case.shown
            if shown and not any(shown.fit is other.fit for other in found.values()):
                found[number] = shown
        return found


def sources_in(paths: Sequence[Path], *, but: Sequence[Path] = ()) -> list[Path]:
    """Each record and file once. Raises SourceError for a path that stands for none."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not (sources := find_sources(path)):
            raise SourceError(
                f"{path} holds no record and no file of a known kind. Check the path."
            )
        for source in sources:
            found.setdefault(source.resolve(), source)
    excluded = {path.resolve() for path in but}
    return [source for place, source in found.items() if place not in excluded]


def results_of(
    sources: Sequence[Path], options: Options, control: Control, *, saved: Sequence[int] = ()
) -> Iterator[Result]:
    """Each source's result, with nothing saved. A RigError is raised if there is only one source.

    With default options, a record that has saved fits is not searched again, and each release's
    latest one stands for it. `saved` limits them as for `OpenSource`.
    """
    if len(saved) not in (0, 1, len(sources)):
        raise RigError(f"--saved needs one number, or one for each of the {len(sources)} sources.")
    if any(saved) and options != Options():
        raise RigError("--saved cannot go with an option that says how to fit. Leave one out.")
    for source, count in zip(sources, cycle(saved or [None])):
        study = None
        try:
            control.advance(f"reading {source.name}")
            study = OpenSource(source, options, saved=count if options == Options() else 0)
            cases = _fitted(study, control)
        except FAILURES as error:
            if isinstance(error, RigError) and len(sources) == 1:
                raise
            named = str(error) if str(source) in str(error) else f"{source}: {error}"
            yield Result(str(source), study, error=named)
            continue
        failures = [case.failure for case in cases if case.failure]
        lost = not any(case.shown for case in cases if not case.rejected)
        reason = f"{source}: {failures[0] if failures else 'It holds no release to fit.'}"
        yield Result(str(source), study, tuple(cases), reason if lost else "")


def joint_fit(sources: Sequence[Path], options: Options, control: Control) -> Fit:
    """One structure for all releases of all sources, with nothing saved."""
    together = replace(options, joint=True)
    fits = identify_with(
        sources, together, save=False, progress=control.progress, cancel=control.cancel
    )
    return fits[0]


def _fitted(study: OpenSource, control: Control) -> list[ReleaseResult]:
    cases = study.known_cases()
    if not any(case.shown and not case.rejected for case in cases):
        # What the user names is fitted, rejected or not.
        named = study.options.window or study.options.release is not None
        rejected = [case for case in cases if case.rejected and not named]
        cases = in_order([*rejected, *map(ReleaseResult, study.search(control))])
    for case in (case for case in cases if not case.rejected):
        try:
            if case.shown is None:
                case.add(attempt(case.request, control))
            elif case.shown.lacks_curves:
                case.shown = redrawn(case.shown, control)
        except FitError as error:
            case.failure = str(error)
    return cases
