"""Identifies many sources: in order, past the bad ones, in parallel, and only once."""

import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from daq.errors import SourceError
from daq.sources import find_sources
from identification.control import Progress
from identification.errors import FitError, RigError
from identification.fit import Fit
from identification.workflows.cache import FitCache, renamed
from identification.workflows.identify import identify_with
from identification.workflows.options import Options
from identification.workflows.parallel import WorkerDiedError, on_cluster, on_processes


@dataclass(frozen=True)
class Outcome:
    """What became of one source: its fits, or why there are none."""

    source: str
    fits: tuple[Fit, ...] = ()
    error: str | None = None
    resumed: bool = False
    """The fits are those of an earlier run."""


def identify_archive(
    paths: Iterable[str | Path],
    options: Options | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    save: bool = True,
    resume: bool | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Iterator[Outcome]:
    """An outcome for each file and record in `paths` or in their folders, in order.

    The work is shared among `jobs` processes, or the workers of a Dask `scheduler`. With `resume`,
    a source already fitted with these options is not fitted again; that is the default unless a
    single file or record is named. Without `save`, nothing is written. Once `cancel` is set, the
    outcomes that are ready come out and no more. A joint fit is one outcome. A RigError is raised,
    unless it concerns one source of many.
    """
    if jobs < 1:
        raise RigError(f"--jobs must be at least 1, not {jobs}.")
    if jobs > 1 and scheduler:
        raise RigError("Give --jobs or --scheduler, not both: a cluster has its own workers.")
    options, cancel = options or Options(), cancel or threading.Event()
    named = [Path(path) for path in paths]
    found = _expand(named)
    sources = [source for source in found if isinstance(source, Path)]
    if options.joint:
        failures = [failure for failure in found if isinstance(failure, Outcome)]
        return iter(failures or [_identify(sources, options, save, progress, cancel)])
    alone = len(named) == 1 and found == named
    run = _Run(found, options, save, not alone if resume is None else resume, progress, cancel)
    remote = partial(_identify_elsewhere, options=options, save=save, folder=Path.cwd())
    if scheduler:
        return run.outcomes(on_cluster(remote, run.to_fit(), scheduler, cancel))
    if (jobs := min(jobs, len(sources))) > 1:
        return run.outcomes(on_processes(remote, run.to_fit(), jobs, cancel))
    return run.outcomes(run.here())


class _Run:
    """Puts outcomes back in order, and keeps the ledger and the progress as they come."""

    def __init__(
        self,
        found: list[Path | Outcome],
        options: Options,
        save: bool,
        resume: bool,
        progress: Progress | None,
        cancel: threading.Event,
    ) -> None:
        self._found = found
        self._options = options
        self._save = save
        self._resume = resume
        self._progress = progress or (lambda stage, fraction: None)
        self._cancel = cancel
        self._ledgers: dict[int, FitCache] = {}
        self._ready: dict[int, Outcome] = {}
        self._done = 0

    def to_fit(self) -> Iterator[tuple[int, Path]]:
        """The sources that need work, by position. The others are settled on the way."""
        for position, source in enumerate(self._found):
            if self._cancel.is_set():
                return
            if isinstance(source, Outcome):
                self._settle(position, source)
            elif fits := self._recall(position, source):
                self._settle(position, Outcome(str(source), fits, resumed=True))
            else:
                yield position, source

    def here(self) -> Generator[tuple[int, Outcome]]:
        """Fits in this process, which can pass on the stages of a long fit."""
        many = len(self._found) > 1
        for position, source in self.to_fit():
            outcome = _identify(
                [source], self._options, self._save, self._report, self._cancel, among_many=many
            )
            yield position, _without_curves(outcome) if many else outcome

    def outcomes(
        self, results: Generator[tuple[int, Outcome | WorkerDiedError]]
    ) -> Iterator[Outcome]:
        """Every outcome in order, given those of `to_fit` in any order."""
        following = 0
        self._report("", 0.0)
        with closing(results):
            for position, result in results:
                self._keep(position, result)
                while following in self._ready:
                    yield self._ready.pop(following)
                    following += 1
        yield from (self._ready[position] for position in sorted(self._ready))

    def _recall(self, position: int, source: Path) -> tuple[Fit, ...] | None:
        if self._resume or (self._save and len(self._found) > 1):
            with suppress(SourceError, OSError):  # reading it for the fit will say what is wrong
                self._ledgers[position] = ledger = FitCache.of(source, self._options)
                return ledger.recall() if self._resume else None
        return None

    def _keep(self, position: int, result: Outcome | WorkerDiedError) -> None:
        if isinstance(result, WorkerDiedError):
            source = self._found[position]
            result = Outcome(
                str(source),
                error=f"{source}: the process that fitted it died, perhaps for want of memory. "
                "Try it by itself.",
            )
        ledger = self._ledgers.get(position)
        if ledger and self._save and result.fits and not self._cancel.is_set():
            ledger.remember(result.fits)
        self._settle(position, result)

    def _settle(self, position: int, outcome: Outcome) -> None:
        self._ready[position] = outcome
        self._ledgers.pop(position, None)
        self._done += 1
        self._report("", 0.0)

    def _report(self, stage: str, fraction: float | None) -> None:
        total = len(self._found)
        if total > 1:
            self._progress(f"{self._done} of {total} sources", self._done / total)
        elif stage:
            self._progress(stage, fraction)


def _expand(paths: list[Path]) -> list[Path | Outcome]:
    """Each source once, with a failure in the place of a path that names none."""
    found: dict[Path, Path | Outcome] = {}
    for path in paths:
        sources = find_sources(path)
        for source in sources:
            found.setdefault(source.resolve(), source)
        if not sources:
            error = f"{path} holds no record and no file of a known kind. Check the path."
            found[path.resolve()] = Outcome(str(path), error=error)
    return list(found.values())


def _identify(
    sources: list[Path],
    options: Options,
    save: bool,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    *,
    among_many: bool = False,
) -> Outcome:
    name = ", ".join(map(str, sources))
    try:
        fits = identify_with(sources, options, save=save, progress=progress, cancel=cancel)
    except RigError as error:
        if not among_many:
            raise
        return Outcome(name, error=f"{name}: {error}")  # the rig may suit the others
    except (SourceError, FitError, OSError) as error:
        return Outcome(name, error=str(error))
    except Exception as error:  # a fault of ours on one odd file must not end a night's run
        return Outcome(name, error=f"{name}: the fit broke down ({error!r}). Please report this.")
    return Outcome(name, tuple(fits))


def _identify_elsewhere(source: Path, *, options: Options, save: bool, folder: Path) -> Outcome:
    """In a worker, whose working folder may not be the caller's."""
    path = source if Path.cwd() == folder else folder / source
    outcome = _identify([path], options, save, among_many=True)
    return _without_curves(
        replace(outcome, source=str(source), fits=renamed(outcome.fits, str(source)))
    )


def _without_curves(outcome: Outcome) -> Outcome:
    """Curves are as large as the samples: an archive's would not fit in memory."""
    return replace(outcome, fits=tuple(replace(fit, curves=()) for fit in outcome.fits))
