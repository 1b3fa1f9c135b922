"""The loop over sources, runs and releases, for the commands, the report and the library alike.

A release that gives no fit becomes a warning beside the other releases' fits. A source that gives
none becomes a result with an error, and the run goes on. Only a wrong rig for a lone source raises.
"""

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import TypeVar

from daq.errors import SourceError
from daq.progress import following_files
from daq.sources import Source, find_sources
from identification.control import Control
from identification.errors import FitError, RigError, explained
from identification.fit import Fit
from identification.workflows.attempt import Attempt, attempt
from identification.workflows.cache import FitCache
from identification.workflows.options import Options
from identification.workflows.parallel import WorkerDiedError, on_cluster, on_processes
from identification.workflows.rank import Ranking, candidate_rigs
from identification.workflows.releases import ReleaseResult, in_order
from identification.workflows.source import OpenSource
from identification.workflows.stored import renamed, saved_if_possible
from pullback.errors import PullbackError, argument, names_flags, naming_flags

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class RunSettings:
    """How the work is done. Nothing here changes a fit."""

    control: Control = field(default_factory=Control)
    """Once it is cancelled, the results that are ready come out and no more."""
    save: bool = False
    """Append each fit to its record. Without it, nothing at all is written."""
    jobs: int = 1
    scheduler: str | None = None
    resume: bool | None = None
    """True skips what an earlier run has fitted, and False fits it again. None keeps no cache."""
    saved: Sequence[int] | None = None
    """Unless None, a release's latest saved fit stands for it, if the options are the defaults.
    It may limit the saved fits to the oldest so many: one count, or one for each source."""
    curves: bool = True
    """Keep the curves, which are as large as the samples."""

    def __post_init__(self) -> None:
        if self.jobs < 1:
            raise RigError(f"{argument('jobs')} must be at least 1, not {self.jobs}.")
        if self.jobs > 1 and self.scheduler:
            both = f"{argument('jobs')} or {argument('scheduler')}"
            raise RigError(f"Give {both}, not both: a cluster has its own workers.")


@dataclass(frozen=True)
class SourceResult:
    """What one source gave, or several jointly: the fits, or why there are none."""

    source: str
    fits: tuple[Fit, ...] = ()
    failure: PullbackError | None = field(default=None, compare=False)
    rankings: tuple[Ranking, ...] = ()
    resumed: bool = False
    """The fits are those of an earlier run."""
    opened: OpenSource | None = field(default=None, compare=False)
    releases: tuple[ReleaseResult, ...] = field(default=(), compare=False)
    """With `opened`, for drawing: only of a source that was fitted alone, in this process."""
    runs: tuple["SourceResult", ...] = field(default=(), compare=False)
    """Of a file with several runs, each one's own result, for drawing."""

    @property
    def error(self) -> str | None:
        """The failure's message, which names the source."""
        if self.failure is None:
            return None
        message = str(self.failure)
        return message if self.source in message else f"{self.source}: {message}"


def expand(sources: Iterable[Source]) -> list[Source | SourceResult]:
    """Each folder as the sources in it, or as a failure if it has none. They are listed once."""
    found: list[Source | SourceResult] = []
    named, in_folders = set[Path](), set[Path]()
    for source in sources:
        if not isinstance(source, str | os.PathLike):
            found.append(source)
        elif (inside := find_sources(source)) == [Path(source)]:
            found += [each for each in inside if each.resolve() not in in_folders]
            named.add(inside[0].resolve())
        elif inside:
            listed = named | in_folders
            found += [each for each in inside if each.resolve() not in listed]
            in_folders.update(each.resolve() for each in inside)
        else:
            message = f"{source} holds no record and no file of a known kind. Check the path."
            found.append(SourceResult(str(source), failure=SourceError(message)))
    return found


def run(
    found: Sequence[Source | SourceResult], options: Options, settings: RunSettings
) -> Iterator[SourceResult]:
    """A result for each of what `expand` found, in order; or one for all, if the fit is joint."""
    if options.laws is not None:
        candidate_rigs(options.rig, options.laws)  # Refuses wrong laws before any work is done.
    counts = settings.saved or ()
    if len(counts) not in (0, 1, len(found)):
        raise RigError(f"--saved needs one number, or one for each of the {len(found)} sources.")
    if any(counts) and options != Options():
        raise RigError("--saved cannot go with an option that says how to fit. Leave one out.")
    failed = [each for each in found if isinstance(each, SourceResult)]
    sources = [each for each in found if not isinstance(each, SourceResult)]
    if options.joint and sources and not failed:
        results: Iterable[SourceResult] = [_identify(sources, options, settings)]
    else:
        results = failed if options.joint else _Queue(found, options, settings).results()
    for result in results:
        if isinstance(result.failure, RigError) and (options.joint or len(found) == 1):
            raise result.failure
        yield result


def _identify(sources: Sequence[Source], options: Options, settings: RunSettings) -> SourceResult:
    """Open, find the releases, fit and save. Only a joint fit has more than one source."""
    name, control = ", ".join(map(_name, sources)), settings.control
    saved = next(iter(settings.saved or ()), None) if options == Options() else 0
    try:
        with following_files(control.progress):
            opened = [run for each in sources for run in OpenSource.each_run(each, options, saved)]
        if options.joint:
            _check_channels_exist(opened, options)
            found, lost = _for_each_run(opened, lambda run: run.search(Control(control.progress)))
            result = _result(
                name, [attempt([each for own in found for each in own], control)], lost
            )
        else:
            result = _each_run(opened, settings)
        for source in opened if settings.save else ():
            fits = tuple(saved_if_possible(source.record, fit) for fit in result.fits)
            result = replace(result, fits=fits)
    except Exception as error:
        return SourceResult(name, failure=explained(error))
    return result if settings.curves else _without_curves(result)


def _check_channels_exist(opened: Sequence[OpenSource], options: Options) -> None:
    """Each source of a joint fit may lack some channels, but a name that none has is a mistake."""
    listed = [entry.name for entry in options.rig.channels] if options.rig else []
    # A reader also takes a heading, or part of a nested name, for one or more channels.
    if all(len(source.record.channels) >= len(options.channels or listed) for source in opened):
        return
    for key in options.channels or listed:
        if not any(source.record.has_channel(key) for source in opened):
            raise SourceError(f'No source has the channel "{key}". Check its name.')


def _for_each_run(
    runs: Sequence[OpenSource], work: Callable[[OpenSource], Outcome]
) -> tuple[list[Outcome], list[str]]:
    """What the work gives, and a warning for each of a file's runs that gives nothing."""
    outcomes, failures = [], []
    for source in runs:
        try:
            outcomes.append(work(source))
        except (SourceError, FitError) as error:
            if not source.record.run:
                raise
            failures.append((source.record.run, error))
    if not outcomes:
        raise failures[0][1]
    return outcomes, [f'The run "{name}" gave no fit. {error}' for name, error in failures]


def _each_run(runs: Sequence[OpenSource], settings: RunSettings) -> SourceResult:
    def fitted(source: OpenSource) -> SourceResult | None:
        wanted = source is runs[0] or settings.control.advance("fitting")
        control = settings.control.at("run", runs.index(source), len(runs))
        return _each_release(source, replace(settings, control=control)) if wanted else None

    outcomes, lost = _for_each_run(runs, fitted)
    results = [result for result in outcomes if result]
    if not results:
        raise FitError(lost[0])
    *fits, last = results[-1].fits
    results[-1] = replace(results[-1], fits=(*fits, last.with_remarks(warnings=lost)))
    if len(runs) == 1:
        return results[0]
    return SourceResult(
        results[0].source,
        tuple(fit for result in results for fit in result.fits),
        rankings=tuple(ranking for result in results for ranking in result.rankings),
        runs=tuple(results),
    )


def _each_release(source: OpenSource, settings: RunSettings) -> SourceResult:
    control, options = settings.control, source.options
    releases = [] if settings.saved is None else source.known_releases()
    if not any(release.shown and not release.rejected for release in releases):
        # What the user names is fitted, rejected or not.
        named = options.window or options.release is not None
        rejected = [release for release in releases if release.rejected and not named]
        found = source.search(Control(control.progress))
        releases = in_order([*rejected, *map(ReleaseResult, found)])
    made: list[Attempt] = []
    wanted = [release for release in releases if not release.rejected]
    for done, release in enumerate(wanted):
        own = control.at("release", done, len(wanted))
        if made and not own.advance("fitting"):
            break
        release.fit(own)
        # A saved joint fit stands for several releases, and comes once.
        if release.shown and not any(release.shown.fit is other.fit for other in made):
            made.append(release.shown)
    failed = [release for release in releases if release.failure]
    if not made:
        failure = failed[0].failure if failed else None
        raise failure or FitError("It holds no release to fit.")
    lost = [f"The release at {r.request.release_s:.4g} s gave no fit. {r.failure}" for r in failed]
    result = _result(source.record.source, made, lost)
    return replace(result, opened=source, releases=tuple(releases))


def _result(name: str, made: Sequence[Attempt], warnings: Sequence[str]) -> SourceResult:
    *fits, last = (each.fit for each in made)
    rankings = tuple(each.ranking for each in made if each.ranking)
    return SourceResult(name, (*fits, last.with_remarks(warnings=warnings)), rankings=rankings)


def _name(source: object) -> str:
    named = isinstance(source, str | os.PathLike)
    return str(source) if named else getattr(source, "source", type(source).__name__)


def _without_curves(result: SourceResult) -> SourceResult:
    fits = tuple(replace(fit, curves=()) for fit in result.fits)
    rankings = tuple(ranking.without_curves() for ranking in result.rankings)
    return replace(result, fits=fits, rankings=rankings, opened=None, releases=(), runs=())


def _identify_elsewhere(
    source: Source, *, options: Options, settings: RunSettings, folder: Path, flags: bool
) -> SourceResult:
    """In a worker, whose working folder may not be the caller's."""
    moved = isinstance(source, Path) and Path.cwd() != folder
    with naming_flags(flags):
        result = _identify([folder / str(source) if moved else source], options, settings)
    if moved:
        result = replace(result, source=str(source), fits=renamed(result.fits, str(source)))
    return replace(result, opened=None, releases=(), runs=())


class _Queue:
    """Hands the sources out, puts their results back in order, and keeps the cache."""

    def __init__(
        self, found: Sequence[Source | SourceResult], options: Options, settings: RunSettings
    ) -> None:
        self._found, self._options, self._settings = found, options, settings
        self._cancel = settings.control.cancel or Event()
        self._caches: dict[int, FitCache] = {}
        self._ready: dict[int, SourceResult] = {}
        self._done = 0

    def results(self) -> Iterator[SourceResult]:
        following = 0
        self._report("", 0.0)
        with closing(self._fitted()) as fitted:
            for position, result in fitted:
                self._keep(position, result)
                while following in self._ready:
                    yield self._ready.pop(following)
                    following += 1
        yield from (self._ready[position] for position in sorted(self._ready))

    def _fitted(self) -> Generator[tuple[int, SourceResult | WorkerDiedError]]:
        options, settings = self._options, self._settings
        remote = partial(
            _identify_elsewhere,
            options=options,
            settings=replace(settings, control=Control()),
            folder=Path.cwd(),
            flags=names_flags(),
        )
        if settings.scheduler:
            yield from on_cluster(remote, self._to_fit(), settings.scheduler, self._cancel)
        elif (jobs := min(settings.jobs, len(self._found))) > 1:
            yield from on_processes(remote, self._to_fit(), jobs, self._cancel)
        else:
            here = replace(settings, control=Control(self._report, self._cancel))
            for position, source in self._to_fit():
                saved = settings.saved and [settings.saved[position % len(settings.saved)]]
                yield position, _identify([source], options, replace(here, saved=saved))

    def _to_fit(self) -> Iterator[tuple[int, Source]]:
        """The sources that need work, by position. The others' results are kept on the way."""
        for position, source in enumerate(self._found):
            if position and self._cancel.is_set():
                return
            if isinstance(source, SourceResult):
                self._keep(position, source)
            elif isinstance(source, Path) and (fits := self._recall(position, source)):
                self._keep(position, SourceResult(str(source), fits, resumed=True))
            else:
                yield position, source

    def _recall(self, position: int, source: Path) -> tuple[Fit, ...] | None:
        # The cache holds fits, not rankings.
        if self._settings.resume is None or self._options.laws is not None:
            return None
        with suppress(SourceError, OSError):  # reading it for the fit will say what is wrong
            self._caches[position] = cache = FitCache.of(source, self._options)
            return cache.recall() if self._settings.resume else None
        return None

    def _keep(self, position: int, result: SourceResult | WorkerDiedError) -> None:
        if isinstance(result, WorkerDiedError):
            died = "the process that fitted it died, perhaps for want of memory. Try it by itself."
            result = SourceResult(_name(self._found[position]), failure=FitError(died))
        cache = self._caches.pop(position, None)
        finished = result.fits and not result.resumed and not self._cancel.is_set()
        if cache and finished and self._settings.save:
            cache.remember(result.fits)
        self._ready[position] = result
        self._done += 1
        self._report("", 0.0)

    def _report(self, stage: str, fraction: float | None) -> None:
        total, control = len(self._found), self._settings.control
        if total > 1:
            control.advance(f"{self._done} of {total} sources", self._done / total)
        elif stage:
            control.advance(stage, fraction)
