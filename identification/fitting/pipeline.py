"""The whole fit of one or more trials."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from identification.errors import FitError
from identification.fit import Fit
from identification.fitting.decimation import decimated, retimed
from identification.fitting.equivalent_storeys import with_storeys
from identification.fitting.explanations import Examination
from identification.fitting.known_pull import with_known_pull
from identification.fitting.measured_modes import ModalFit
from identification.fitting.modal_masses import with_modal_masses
from identification.fitting.quality import FittedModel
from identification.fitting.solve import Solver
from identification.fitting.summary import Origin, as_fit
from identification.models.context import ModelContext
from identification.models.measurement import first_chains
from identification.models.modal import ModalSettings
from identification.models.model import ModelSettings
from identification.models.setup import set_up
from identification.models.trial import Trial, all_sensors
from identification.uncertainty.identifiability import assess

_ASKED = "the rig asks for that"
_OUT_OF_PHASE = "its time history cannot follow the record as closely as the measured modes do"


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

    `modes` fixes how many modes are measured. `folder` holds the files that the settings name.
    """
    settings, solver = settings or ModalSettings(), solver or Solver()
    solver.control.advance("finding modes")
    stated = first_chains(trials)
    trials, delays_s = zip(*(decimated(retimed(trial)) for trial in trials), strict=True)
    origins = [
        replace(origin, start_s=origin.start_s + delay_s, averaged=delay_s > 0)
        for origin, delay_s in zip(origins or [Origin()] * len(trials), delays_s, strict=True)
    ]
    modal_fits, no_modes = _modal_fits(trials, settings, modes)
    if modal_fits:
        trials = tuple(f.physical_trial if settings.physical else f.modal_trial for f in modal_fits)
    context = ModelContext(
        all_sensors(trials),
        tuple(load.at for load in trials[0].loads),
        folder=folder,
        trials=tuple(trials),
        modes=tuple(fit.measured for fit in modal_fits if settings.physical),
        motions=tuple(tuple(fit.poles.motions) for fit in modal_fits),
        misfit=min((fit.misfit for fit in modal_fits), default=0.0),
        baselines=modal_fits[0].baselines if modal_fits else {},
    )
    setup = set_up(settings, context)
    labels = _labels(origins)
    fitted_at = partial(FittedModel, settings, setup, modal_fits, labels)
    try:
        if settings.fit_to == "modes":
            fitted = fitted_at(solver.fit_modes(setup.model, setup.context), _ASKED)
        else:
            first = solver.fit_time_histories(setup.model, setup.context, modal_fits)
            found = Examination(settings, context, modal_fits, solver).explained(setup, first)
            fitted = FittedModel(
                settings, found.setup, modal_fits, labels, found.optimum, causes=found.warnings
            )
            comparable = modal_fits and settings.physical and setup.model.linear
            if settings.fit_to == "auto" and comparable and fitted.drifts_out_of_phase:
                fitted = fitted_at(solver.fit_modes(setup.model, setup.context), _OUT_OF_PHASE)
    except FitError as error:
        raise (no_modes or error) from None
    assessed = partial(
        assess, settings=settings, posterior=posterior, seed=solver.seed, control=solver.control
    )
    assessment = assessed(fitted.optimum)
    if assessment.optimum is not fitted.optimum:
        fitted = replace(fitted, optimum=assessment.optimum)
    fitted, assessment = with_known_pull(fitted, assessment, solver, assessed)
    fit = as_fit(fitted, assessment, origins, solver.estimator.name, stated)
    return with_modal_masses(with_storeys(fit, fitted), fitted)


def _labels(origins: Sequence[Origin]) -> tuple[str, ...]:
    if len(origins) == 1:
        return ("",)
    return tuple(
        f" in {Path(origin.source).name or f'trial {number}'} at {origin.start_s:.4g} s"
        for number, origin in enumerate(origins, 1)
    )


def _modal_fits(
    trials: Sequence[Trial], settings: ModelSettings, modes: int | None
) -> tuple[tuple[ModalFit, ...], FitError | None]:
    """A physical model may do without measured modes, if the rig gives it somewhere to start."""
    expected = settings.degrees_of_freedom()
    count = modes or (None if settings.physical else expected)
    try:
        return tuple(ModalFit.of(trial, count, expected or count) for trial in trials), None
    except FitError as error:
        if not settings.physical:
            raise
        return (), error
