"""The whole fit of one or more trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from identification.arrays import Floats
from identification.errors import FitError
from identification.estimators.estimator import Stop
from identification.estimators.starts import completed
from identification.estimators.time_history import TimeHistoryProblem, baseline_parameters
from identification.fit import Curves, Fit, Mode, Window
from identification.fitting import alone, quality
from identification.fitting.decimation import decimated
from identification.fitting.free_modes import FreeFit, modes_of_modal_fit
from identification.fitting.model_modes import disagreements, model_modes
from identification.fitting.refinement import step_warnings
from identification.fitting.setup import Setup, set_up
from identification.fitting.solve import Solver, time_history_problem
from identification.fitting.summary import (
    Origin,
    derived_values,
    distinct,
    iteration_table,
    values_of,
)
from identification.models.clues import Clues
from identification.models.modal import ModalSettings
from identification.models.model import ModelSettings
from identification.models.trial import Trial
from identification.uncertainty.identifiability import Assessment, assess
from identification.uncertainty.optimum import Optimum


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
    clues = Clues(
        trials[0].sensors,
        tuple(load.at for load in trials[0].loads),
        folder=folder,
        trials=tuple(trials),
        modes=tuple(fit.measured for fit in free),
        baselines=free[0].baselines if free else {},
    )
    setup = set_up(settings, clues)
    try:
        outcome = _solved(_Job(settings, setup, free, tuple(origins), solver))
    except FitError as error:
        raise (no_modes or error) from None
    assessment = assess(outcome.optimum, settings, posterior, solver.seed, solver.control)
    if assessment.optimum is not outcome.optimum:
        outcome = replace(outcome, optimum=assessment.optimum)
    return _as_fit(outcome, assessment)


def _free_fits(
    trials: Sequence[Trial], settings: ModelSettings, modes: int | None
) -> tuple[tuple[FreeFit, ...], FitError | None]:
    """A physical model may do without free modes, if the rig gives it somewhere to start."""
    expected = settings.degrees_of_freedom()
    count = modes or (None if settings.physical else expected)
    try:
        return tuple(FreeFit.of(trial, count, expected or count) for trial in trials), None
    except FitError as error:
        if not settings.physical:
            raise
        return (), error


@dataclass(frozen=True, eq=False)
class _Job:
    settings: ModelSettings
    setup: Setup
    free: tuple[FreeFit, ...]
    origins: tuple[Origin, ...]
    solver: Solver

    def where(self, trial: int) -> str:
        """Words that single out one of several trials."""
        origin = self.origins[trial]
        if len(self.origins) == 1:
            return ""
        return f" in {Path(origin.source).name or f'trial {trial + 1}'} at {origin.start_s:.4g} s"


@dataclass(frozen=True, eq=False)
class _Outcome:
    job: _Job
    optimum: Optimum
    why_modes: str | None = None
    """Set if the model was fitted to the measured modes."""

    @cached_property
    def history(self) -> tuple[TimeHistoryProblem, Floats]:
        """The time-history problem, and its point for this structure."""
        problem = self.optimum.problem
        if isinstance(problem, TimeHistoryProblem):
            return problem, self.optimum.point
        history = time_history_problem(problem.model, self.optimum.clues, self.job.free)
        return history, completed(history, problem.named(self.optimum.point))

    @cached_property
    def misfits(self) -> list[Floats]:
        """Of the model; or, where that was fitted to the free modes, of those."""
        if self.why_modes:
            return [fit.poles.residual for fit in self.job.free]
        return self.history[0].misfits(self.history[1])

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        if self.job.settings.physical:
            return model_modes(self.optimum)
        seen = self.job.free[0].modes
        modes = sorted(modes_of_modal_fit(self.optimum), key=lambda mode: mode.frequency_hz)
        twins = [min(seen, key=lambda s: abs(s.frequency_hz - m.frequency_hz)) for m in modes]
        return tuple(
            replace(mode, harmonic=twin.harmonic, backbone=twin.backbone)
            if abs(twin.frequency_hz / mode.frequency_hz - 1) < 0.05
            else mode
            for mode, twin in zip(modes, twins, strict=True)
        )

    @property
    def as_good_as_free(self) -> bool:
        """Then any difference between the two is the free modes' own error."""
        return not self.why_modes and self.optimum.estimate.cost <= self.optimum.problem.target

    @cached_property
    def disagreements(self) -> list[str]:
        model = self.optimum.problem.model
        if not (self.job.settings.physical and model.linear) or self.as_good_as_free:
            return []
        sentences = []
        for index, fit in enumerate(self.job.free):
            modes = model_modes(self.optimum, index) if index else self.modes
            duration_s = None if self.why_modes else fit.poles.trial.duration_s
            own = model.own_modes(fit.measured)
            sentences += disagreements(modes, own, self.job.where(index), duration_s)
        return sentences or quality.lag_behind_free_modes(model, self.job.free, self.misfits)

    @cached_property
    def unexplained(self) -> float:
        if self.job.free:
            return quality.unexplained_part(self.job.free, self.misfits)
        return 1 - quality.r_squared(self.optimum.problem.trials, self.misfits)

    @property
    def fits_well(self) -> bool:
        return self.unexplained <= quality.TOLERABLE_MISFIT and not self.disagreements


def _solved(job: _Job) -> _Outcome:
    model, clues, fit_to = job.setup.model, job.setup.clues, job.settings.fit_to
    why = "the rig asks for that"
    if fit_to != "modes":
        outcome = _Outcome(job, job.solver.fit_time_histories(model, clues, job.free))
        comparable = job.free and job.settings.physical and model.linear
        if fit_to != "auto" or not comparable or not _drifts_out_of_phase(outcome):
            return outcome
        why = "its time history cannot follow the measured one as closely as free modes do"
    return _Outcome(job, job.solver.fit_modes(model, clues), why)


def _drifts_out_of_phase(outcome: _Outcome) -> bool:
    """The model misses a mode, or leaves twice the residual that the free modes leave."""
    problem, cost = outcome.optimum.problem, outcome.optimum.estimate.cost
    return bool(outcome.disagreements) or cost > 2 * problem.target + 1e-6 * problem.observations


def _warnings(outcome: _Outcome, assessment: Assessment) -> list[str]:
    job, optimum = outcome.job, outcome.optimum
    sentences = [*assessment.warnings, *quality.search_warnings(optimum), *outcome.disagreements]
    sentences += step_warnings(optimum)
    if outcome.unexplained > quality.TOLERABLE_MISFIT:
        sentences.append(
            f"The fit leaves {min(outcome.unexplained, 1):.0%} of the signal unexplained, "
            "beyond noise."
        )
    if not outcome.fits_well:
        sentences += optimum.problem.model.diagnose(optimum.clues)
    if job.settings.physical:
        sentences += quality.mode_warnings(outcome.modes, optimum.problem.trials[0])
    if len(job.origins) > 1 and outcome.disagreements:
        sentences += alone.discrepancies(optimum, job.setup)
    return sentences + (job.free[0].warnings() if job.free else [])


def _notes(outcome: _Outcome) -> list[str]:
    job = outcome.job
    sentences = list(job.setup.notes)
    if outcome.why_modes:
        sentences.append(
            f"The model was fitted to the measured frequencies, damping and shapes, since "
            f"{outcome.why_modes}. R² and the curves are those of the free modes."
        )
    for origin, trial in zip(job.origins, outcome.optimum.problem.trials, strict=True):
        if origin.averaged:
            sentences.append(
                f"The samples were averaged down to {trial.rate_hz:.5g} Hz for the fit."
            )
    for poles in (fit.poles for fit in job.free):
        hum = ", ".join(f"{pole.imag / (2 * np.pi):.0f}" for pole in poles.values[poles.hum])
        if hum:
            sentences.append(f"Mains hum at {hum} Hz was taken out before the fit.")
        if not job.settings.physical and (poles.shares[poles.wander] > 0.01).any():
            sentences.append("A slow wander of the baseline was taken out before the fit.")
    return sentences


def _windows(outcome: _Outcome, assessment: Assessment) -> list[Window]:
    (problem, point), setup = outcome.history, outcome.job.setup
    fitted = problem is outcome.optimum.problem
    # A fit to modes leaves the initial state to be found afterwards, with no errors of its own.
    unfixed = assessment.undetermined if fitted else frozenset(p.name for p in problem.everything)
    optimum = outcome.optimum
    if not fitted:
        optimum = Optimum(problem, replace(optimum.estimate, point=point), optimum.clues)
    windows = []
    for index, (trial, origin) in enumerate(zip(problem.trials, outcome.job.origins, strict=True)):
        state, baseline = (values_of(optimum, setup, p, unfixed) for p in problem.own_part(index))
        windows.append(
            Window(
                source=origin.source,
                release_s=origin.release_s,
                window_s=(origin.start_s, origin.start_s + trial.duration_s),
                r_squared=quality.r_squared([trial], [outcome.misfits[index]]),
                initial_state=dict(zip((p.name for p in setup.model.state), state, strict=True)),
                baseline=dict(
                    zip((p.name for p in baseline_parameters(trial)), baseline, strict=True)
                ),
            )
        )
    return windows


def _as_fit(outcome: _Outcome, assessment: Assessment) -> Fit:
    job, optimum = outcome.job, outcome.optimum
    trials, parameters = optimum.problem.trials, job.setup.model.parameters
    windows = _windows(outcome, assessment)
    values = values_of(optimum, job.setup, slice(len(parameters)), assessment.undetermined)
    derived = derived_values(optimum, job.setup, assessment.undetermined)
    free_modes = job.free[0].modes if job.free else ()
    return Fit(
        source=windows[0].source,
        release_s=windows[0].release_s,
        window_s=windows[0].window_s,
        r_squared=quality.r_squared(trials, outcome.misfits)
        if windows[1:]
        else windows[0].r_squared,
        modes=tuple(
            replace(mode, frequency_hz_std=None, damping_ratio_std=None)
            if f"mode {number}" in assessment.undetermined
            else mode
            for number, mode in enumerate(outcome.modes, 1)
        )
        or free_modes,
        parameters={p.name: value for p, value in zip(parameters, values, strict=True)},
        identifiability=assessment.identifiability,
        warnings=distinct(_warnings(outcome, assessment) + job.setup.model.findings(derived)),
        notes=distinct(_notes(outcome)),
        model=job.settings.kind,
        channels={sensor.name: sensor.unit for sensor in trials[0].sensors},
        free_modes=free_modes if job.settings.physical else outcome.modes,
        derived=derived,
        windows=tuple(windows),
        fitted_to="modes" if outcome.why_modes else "time histories",
        estimator=job.solver.estimator.name,
        converged=optimum.estimate.stop is Stop.CONVERGED,
        stop_reason=optimum.estimate.stop.value,
        fits_well=outcome.fits_well,
        iterations=iteration_table(optimum),
        posterior=assessment.posterior,
        curves=tuple(
            Curves(origin.start_s + trial.time_s, trial.measured, trial.measured - misfit)
            for origin, trial, misfit in zip(job.origins, trials, outcome.misfits, strict=True)
        ),
    )
