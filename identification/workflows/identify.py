"""The library's calls that fit sources."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from threading import Event
from typing import Any, cast

from daq.sources import Source, is_source
from identification.control import Control, Progress
from identification.fit import Fit
from identification.rig_file import RigSource
from identification.workflows.options import Options, Window
from identification.workflows.rank import Ranking
from identification.workflows.run import RunSettings, SourceResult, expand, run


def identify(
    source: Source | Iterable[Source],
    *,
    rig: RigSource | None = None,
    channels: Sequence[str | int] | str | int | None = None,
    rate: float | None = None,
    window: Window | None = None,
    release: float | None = None,
    skip: float | None = None,
    modes: int | None = None,
    joint: bool = False,
    posterior: bool = False,
    estimator: str = "auto",
    seed: int = 0,
    laws: Sequence[str] | None = None,
    save: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> list[Fit]:
    """Find every release in the sources and fit it. Times are seconds from the first sample.

    Args:
        source: An array (time, channels), a DataFrame, a `Record`, the path of a record, file or
            folder, or several of those.
        rig: A dict with a rig's tables, the path of a rig, or a `Rig`. By default a stored
            record's own; with none, modes are fitted.
        channels: Names, or column numbers from 1.
        rate: In Hz. It overrules the source's own.
        window: Start and end of the stretch to fit; either may be None.
        release: When the release was, if the detector should not decide.
        skip: How long after the release the fit starts.
        modes: How many modes to measure. By default, chosen from the data.
        joint: Fit one structure to all releases together, giving one fit.
        posterior: Work out the whole posterior, not only its peak.
        estimator: The name of the search to use.
        seed: For searches that draw at random.
        laws: Candidates as for `rank_laws`. Each release gives its best one's fit.
        save: Append each fit to the stored record that it came from.
        jobs: How many processes share the sources.
        scheduler: The address of a Dask scheduler whose workers share them.
        resume: Take the fits of an earlier call with `resume`, where nothing has changed since.
        progress: Called with the stage, and the fraction done or None.
        cancel: Once set, the search stops and keeps its best point.

    Raises:
        RigError: The rig or an argument is wrong.
        SourceError: A source cannot be read, or holds no release.
        FitError: No release of a source gave a fit.

    A source that was only found in a folder gives a warning in place of an error.
    """
    options = Options.of(
        rig=rig,
        channels=channels,
        rate=rate,
        window=window,
        release=release,
        skip=skip,
        modes=modes,
        joint=joint,
        posterior=posterior,
        estimator=estimator,
        seed=seed,
        laws=laws,
    )
    settings = RunSettings(Control(progress, cancel), save, jobs, scheduler, resume or None)
    return [fit for result in results_of(source, options, settings) for fit in result.fits]


def rank_laws(
    source: Source | Iterable[Source],
    laws: Sequence[str],
    *,
    rig: RigSource,
    save: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
    **options: Any,
) -> list[Ranking]:
    """Fit every candidate to each window, and rank them. Other options are those of `identify`.

    A candidate is "viscous", a law such as "friction", or several as in "cubic+drag". Each takes
    the place of the rig's `nonlinear`, and keeps its viscous damping. Only the best fit is saved.
    """
    settings = RunSettings(Control(progress, cancel), save, jobs, scheduler)
    results = results_of(source, Options.of(rig=rig, laws=laws, **options), settings)
    return [ranking for result in results for ranking in result.rankings]


def results_of(
    source: Source | Iterable[Source], options: Options, settings: RunSettings
) -> Iterator[SourceResult]:
    """The run's results that have fits. A failure raises, unless a folder has other sources."""
    named = cast("list[Source]", [source] if is_source(source) else list(cast("Any", source)))
    found = expand(named)
    paths = {Path(each) for each in named if isinstance(each, str | os.PathLike)}
    in_folders = {str(each) for each in found if isinstance(each, Path) and each not in paths}
    failures = 0
    for result in run(found, options, settings):
        if result.failure is None:
            yield result
        elif result.source in in_folders and (failures := failures + 1) < len(found):
            warnings.warn(str(result.error), stacklevel=4)
        else:
            raise type(result.failure)(result.error) from result.failure.__cause__
