"""Fits the releases of records and files."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from threading import Event

from daq.calibration import open_calibrated
from daq.errors import SourceError
from daq.record import Record
from daq.sources import open_as_stamped, open_record
from daq.store.history import append_entry, read_entries
from daq.store.marks import releases_of
from daq.trigger.release import Release
from identification.arrays import Floats
from identification.control import Control, Progress
from identification.errors import FitError, RigError
from identification.fit import Fit
from identification.fitting.pipeline import fit_trials
from identification.fitting.solve import Solver
from identification.fitting.summary import distinct
from identification.rig import Rig, load_rig
from identification.workflows.excerpts import Excerpt, excerpt, has_inputs, prepare, responses_of
from identification.workflows.options import Options

Source = Record | str | os.PathLike[str]


def identify(
    source: Source | Sequence[Source],
    *,
    rig: Rig | str | os.PathLike[str] | None = None,
    channels: Sequence[str | int] | None = None,
    rate: float | None = None,
    window: tuple[float | None, float | None] | None = None,
    release: float | None = None,
    skip: float | None = None,
    modes: int | None = None,
    joint: bool = False,
    posterior: bool = False,
    estimator: str = "auto",
    seed: int = 0,
    save: bool = True,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> list[Fit]:
    """Find every release in the sources and fit it. Times are seconds from the first sample.

    Args:
        source: A record, the path of a record or file, or several of those.
        rig: A rig or its path. By default a stored record's own; with none, modes are fitted.
        channels: Names, or a file's column numbers from 1.
        rate: In Hz, for a file that does not state it.
        window: Start and end of the stretch to fit; either may be None.
        release: When the release was, if the detector should not decide.
        skip: How long after the release the fit starts.
        modes: How many modes to fit freely. By default, chosen from the data.
        joint: Fit one structure to all releases together, giving one fit.
        posterior: Work out the whole posterior, not only its peak.
        estimator: The name of the search to use.
        seed: For searches that draw at random.
        save: Append each fit to the stored record that it came from.
        progress: Called with the stage, and the fraction done or None.
        cancel: Once set, the search stops and keeps its best point.

    Raises:
        RigError: The rig or an argument is wrong.
        daq.SourceError: A source cannot be read, or holds no release.
        FitError: No release of a source gave a fit.
    """
    options = Options(
        rig=rig if rig is None or isinstance(rig, Rig) else load_rig(rig),
        channels=(channels,) if isinstance(channels, str) else tuple(channels or ()) or None,
        rate=rate,
        window=window,
        release=release,
        skip=skip,
        modes=modes,
        joint=joint,
        posterior=posterior,
        estimator=estimator,
        seed=seed,
    )
    sources = [source] if isinstance(source, Record | str | os.PathLike) else source
    return identify_with(sources, options, save=save, progress=progress, cancel=cancel)


def identify_with(
    sources: Sequence[Source],
    options: Options,
    *,
    save: bool = True,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> list[Fit]:
    """`identify`, with its options gathered."""
    control = Control(progress, cancel)
    records = (open_prepared(source, options) for source in sources)
    if options.joint:
        return [_fit_jointly(list(records), options, save, control)] if sources else []
    fits: list[Fit] = []
    for record in records:
        if fits and not control.advance("reading"):
            break
        found = _fit_each(record, options, control)
        fits += [_saved(record, fit) for fit in found] if save else found
    return fits


def open_prepared(source: Source, options: Options) -> Record:
    """Open a source, and choose and calibrate its channels."""
    if isinstance(source, Record):
        return prepare(source, options)
    if Path(source).is_dir():
        return prepare(open_record(source, rate=options.rate), options)
    # A file's reader must know the channels, so that faults in the other columns cost nothing.
    stated = options.rig.channels if options.rig else ()
    if options.rig and options.rig.trigger.scattered:
        record = open_as_stamped(Path(source), [entry.name for entry in stated] or options.channels)
    else:
        record = open_calibrated(
            [Path(source)], rate=options.rate, channels=options.channels, calibration=stated
        )
    return prepare(record, options if stated else replace(options, channels=None))


def find_windows(prepared: Record, options: Options) -> list[Release]:
    """What to fit: each release; or, under a measured input, each segment whole."""
    rig, responses = options.rig_for(prepared), responses_of(prepared, options)
    trigger = rig.trigger
    window = options.window or trigger.window
    release = trigger.release if options.release is None else options.release
    skip = trigger.skip if options.skip is None else options.skip
    if prepared.stamps is not None:
        return [_stamped_window(prepared.stamps, window)]
    whole = trigger.whole
    if whole is None:
        whole = rig.device is None and has_inputs(prepared, rig)
    if whole and release is None and skip is None and prepared.segments:
        return _forced_windows(responses, window)
    return releases_of(responses, release=release, skip=skip, window=window)


def _stamped_window(stamps: Floats, window: tuple[float | None, float | None] | None) -> Release:
    start_s, end_s = window or (None, None)
    start = int(stamps.searchsorted(start_s or 0.0))
    return Release(
        start, start, int(stamps.searchsorted(math.inf if end_s is None else end_s, "right"))
    )


def _forced_windows(
    record: Record, window: tuple[float | None, float | None] | None
) -> list[Release]:
    longest = max(record.segments, key=lambda part: part.stop - part.start)
    if window is None:
        least = (longest.stop - longest.start) / 20  # A scrap between two gaps is no test.
        return [
            Release(s.start, s.start, s.stop) for s in record.segments if s.stop - s.start > least
        ]
    start_s = longest.time_s if window[0] is None else window[0]
    part = record.segment_at(record.row_at(start_s))
    end_s = (
        part.time_s + (part.stop - part.start) / record.rate_hz if window[1] is None else window[1]
    )
    # With its release given too, the detector has nothing to look for.
    return releases_of(record, release=start_s, window=(start_s, end_s))


def fit_release(
    prepared: Record,
    release: Release,
    options: Options,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Fit:
    """Fit one release, live or stored."""
    excerpts = [excerpt(prepared, release, options)]
    return _fit(excerpts, options.rig_for(prepared), options, Control(progress, cancel))


def _fit_each(prepared: Record, options: Options, control: Control) -> list[Fit]:
    control.advance("finding releases")
    fits: list[Fit] = []
    failures: list[tuple[float, FitError]] = []
    for release in find_windows(prepared, options):
        if fits and not control.advance("fitting"):
            break
        try:
            fits.append(fit_release(prepared, release, options, control.progress, control.cancel))
        except FitError as error:
            failures.append((prepared.time_at(release.row), error))
    if not fits:
        reason = failures[0][1] if failures else "It holds no samples."
        raise FitError(f"{prepared.source}: {reason}")
    lost = [f"The release at {time:.4g} s gave no fit. {error}" for time, error in failures]
    return [*fits[:-1], replace(fits[-1], warnings=(*fits[-1].warnings, *lost))]


def _fit_jointly(records: list[Record], options: Options, save: bool, control: Control) -> Fit:
    control.advance("finding releases")
    excerpts = [
        excerpt(record, release, options)
        for record in records
        for release in find_windows(record, options)
    ]
    first = excerpts[0].trial
    for index, other in enumerate(excerpts):
        layout = [(sensor.measures, sensor.at) for sensor in other.trial.sensors]
        if layout != [(sensor.measures, sensor.at) for sensor in first.sensors]:
            raise RigError(
                f"A joint fit needs the same sensors throughout, but {other.origin.source} has "
                f"others than {excerpts[0].origin.source}. Choose them with --channels or a rig."
            )
        excerpts[index] = replace(other, trial=replace(other.trial, sensors=first.sensors))
    fit = _fit(excerpts, options.rig_for(records[0]), options, control)
    for record in records if save else ():
        fit = _saved(record, fit)
    return fit


def _fit(excerpts: list[Excerpt], rig: Rig, options: Options, control: Control) -> Fit:
    fit = fit_trials(
        [each.trial for each in excerpts],
        rig.model,
        modes=options.modes,
        solver=Solver(options.estimator_for(rig), options.seed, control),
        posterior=options.posterior,
        origins=[each.origin for each in excerpts],
        folder=rig.folder,
    )
    return replace(
        fit,
        warnings=distinct([*fit.warnings, *(s for each in excerpts for s in each.warnings)]),
        notes=distinct([*fit.notes, *(s for each in excerpts for s in each.notes)]),
        settings=options.settings(),
        rig=rig.text,
        version=program_version(),
    )


@cache
def program_version() -> str:
    return version("pullback")


def save_fit(record: Record, fit: Fit) -> None:
    """Append a fit to the record's store, beside the earlier ones. A plain file takes none."""
    if record.store is not None:
        append_entry(record.store, "fit", fit.to_json())


def _saved(record: Record, fit: Fit) -> Fit:
    """A record that cannot be written to can still be identified."""
    try:
        save_fit(record, fit)
    except SourceError as error:
        return replace(fit, notes=(*fit.notes, f"This fit was not stored. {error}"))
    return fit


def stored_fits(record: Record) -> list[Fit]:
    """The fits that have been stored with a record, oldest first."""
    entries = read_entries(record.store, "fit") if record.store else []
    return [Fit.from_json(entry) for entry in entries]
