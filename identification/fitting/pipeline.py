"""The whole fit of one or more trials."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from identification.errors import FitError
from identification.fit import Fit
from identification.fitting.decimation import decimated
from identification.fitting.measured_modes import ModalFit
from identification.fitting.outcome import Job, solved
from identification.fitting.result import as_fit
from identification.fitting.solve import Solver
from identification.fitting.summary import (
    Origin,
)
from identification.models.context import ModelContext
from identification.models.modal import ModalSettings
from identification.models.model import ModelSettings
from identification.models.setup import set_up
from identification.models.trial import Trial
from identification.uncertainty.identifiability import assess


def fit_trials(
    trials: Sequence[Trial],
    settings: ModelSettings | None = None,
    *,
    modes: int | None = None,
    solver: Solver | None = None,
    posterior: bool = False,
    origins: Sequence[Origin] = (),
    folder: Path | None = None,
) -> Fit:
    """Fit one structure to all the trials, each with its own initial state.

    `modes` fixes how many are fitted freely. `folder` is where files that the settings name are.
    """
    settings, solver = settings or ModalSettings(), solver or Solver()
    solver.control.advance("finding modes")
    trials, delays_s = zip(*map(decimated, trials), strict=True)
    origins = [
        replace(origin, start_s=origin.start_s + delay_s, averaged=delay_s > 0)
        for origin, delay_s in zip(origins or [Origin()] * len(trials), delays_s, strict=True)
    ]
    free, no_modes = _free_fits(trials, settings, modes)
    if free:
        # Hum is no part of any structure. What is too slow to be a mode may be, of a physical one.
        unwanted = [f.poles.hum | (f.poles.wander & (not settings.physical)) for f in free]
        trials = [fit.without(poles) for fit, poles in zip(free, unwanted, strict=True)]
    context = ModelContext(
        trials[0].sensors,
        tuple(load.at for load in trials[0].loads),
        folder=folder,
        trials=tuple(trials),
        modes=tuple(fit.measured for fit in free),
        baselines=free[0].baselines if free else {},
    )
    setup = set_up(settings, context)
    try:
        outcome = solved(Job(settings, setup, free, tuple(origins), solver))
    except FitError as error:
        raise (no_modes or error) from None
    assessment = assess(outcome.optimum, settings, posterior, solver.seed, solver.control)
    if assessment.optimum is not outcome.optimum:
        outcome = replace(outcome, optimum=assessment.optimum)
    return as_fit(outcome, assessment)


def _free_fits(
    trials: Sequence[Trial], settings: ModelSettings, modes: int | None
) -> tuple[tuple[ModalFit, ...], FitError | None]:
    """A physical model may do without free modes, if the rig gives it somewhere to start."""
    expected = settings.degrees_of_freedom()
    count = modes or (None if settings.physical else expected)
    try:
        return tuple(ModalFit.of(trial, count, expected or count) for trial in trials), None
    except FitError as error:
        if not settings.physical:
            raise
        return (), error
