"""Fits two states of a structure, and says what has changed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from daq.sources import Source
from identification.comparison import Comparison
from identification.control import Control, Progress
from identification.errors import FitError
from identification.fit import Fit, Mode
from identification.uncertainty.changes import AmplitudeRange, amplitudes, compare_fits, usable
from identification.uncertainty.mode_pairs import counterparts
from identification.uncertainty.scatter import physical_values
from identification.workflows.attempt import Attempt, attempt
from identification.workflows.identify import results_of
from identification.workflows.options import Options
from identification.workflows.request import FitRequest
from identification.workflows.run import RunSettings, SourceResult
from pullback.errors import PullbackError

State = Sequence[tuple[Fit, FitRequest | None]]
"""The fits of one state, each with the request that would make it again, if one would."""

_REFITTED = (
    "The structure changes with amplitude, so for its parameters every release was fitted again "
    "over the amplitudes that all of them pass through."
)
_UNEQUAL = (
    "The structure changes with amplitude, and its releases were not fitted over equal "
    "amplitudes, so its parameters are not compared."
)


def compare(
    before: Source | Iterable[Source],
    after: Source | Iterable[Source],
    *,
    progress: Progress | None = None,
    cancel: Event | None = None,
    **options: Any,
) -> Comparison:
    """Say which frequencies, dampings and parameters differ between two states of a structure.

    Each side is a source, a folder or a list of them. The options are those of `identify` that
    decide a fit, and hold for both sides. With none, a record's latest saved fits stand for it.
    Nothing is added to the records.
    """
    chosen, control = Options.of(**options), Control(progress, cancel)
    return compare_states(
        fitted_state(before, chosen, control), fitted_state(after, chosen, control), control
    )


def fitted_state(sources: Source | Iterable[Source], options: Options, control: Control) -> State:
    """Every release of the sources, fitted."""
    results = results_of(sources, options, RunSettings(control, saved=()))
    return [pair for result in results for pair in _with_requests(result)]


def _with_requests(result: SourceResult) -> State:
    shown: list[Attempt] = [
        release.shown
        for run in result.runs or [result]
        for release in run.releases
        if release.shown and not release.rejected
    ]
    alone = len(shown) == len(result.fits)
    return [
        (replace(fit, curves=()), shown[at].request if alone and len(fit.windows) == 1 else None)
        for at, fit in enumerate(result.fits)
    ]


def compare_states(before: State, after: State, control: Control) -> Comparison:
    """A linear model of a structure that is not linear is first fitted over equal amplitudes."""
    sides = [[fit for fit, _ in state] for state in (before, after)]
    old, new = map(usable, sides)
    main = _main_modes([*old, *new])
    drifts = any(mode and mode.backbone and mode.backbone.frequency_varies for mode in main)
    if not (drifts and any(map(physical_values, [*old, *new]))):
        return compare_fits(sides[0], sides[1])
    requests = {id(fit): request for fit, request in (*before, *after)}
    try:
        again = _over_common_amplitudes([requests[id(fit)] for fit in (*old, *new)], main, control)
    except PullbackError:
        found = compare_fits(sides[0], sides[1], ((), ()))
        return replace(found, warnings=(*found.warnings, _UNEQUAL))
    found = compare_fits(sides[0], sides[1], (again[: len(old)], again[len(old) :]))
    return replace(found, notes=(*found.notes, _REFITTED))


def compare_as_fitted(before: Sequence[Fit], after: Sequence[Fit]) -> Comparison:
    """Without fitting anything again, for a screen that cannot wait."""
    return compare_states([(f, None) for f in before], [(f, None) for f in after], Control())


def _main_modes(fits: Sequence[Fit]) -> list[Mode | None]:
    """In each fit, the measured mode that moves most: it sets how hard the structure is worked."""
    if not fits[0].free_modes:
        return []
    modes = fits[0].free_modes
    main = int(np.argmax([(mode.share or 0.0) / mode.frequency_hz**2 for mode in modes]))
    found = (counterparts(modes, fit.free_modes)[main] for fit in fits)
    return [None if at is None else fit.free_modes[at] for fit, at in zip(fits, found, strict=True)]


def _over_common_amplitudes(
    requests: Sequence[FitRequest | None], modes: Sequence[Mode | None], control: Control
) -> list[Fit]:
    """Raises PullbackError if a release cannot be fitted so."""
    common = AmplitudeRange.common_to([mode for mode in modes if mode])
    fits = []
    for request, mode in zip(requests, modes, strict=True):
        if not (common and request and mode and mode.backbone):
            raise FitError(_UNEQUAL)
        rising, times_s = amplitudes(mode, common.channel)[::-1], mode.backbone.time_s[::-1]
        start_s, end_s = np.interp([common.highest, common.lowest], rising, times_s).tolist()
        first, rate_hz = request.release.start, request.record.rate_hz
        stop = min(first + round(end_s * rate_hz), request.release.stop)
        made = attempt([request.with_rows(first + round(start_s * rate_hz), stop)], control)
        fits.append(replace(made.fit, curves=()))
    return fits
