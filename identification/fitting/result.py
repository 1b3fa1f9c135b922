"""Writes an outcome up as a `Fit`, with its warnings and notes."""

from dataclasses import replace

import numpy as np

from identification.estimators.estimator import Stop
from identification.estimators.time_history import baseline_parameters
from identification.fit import Curves, Fit, Window
from identification.fitting import alone, quality
from identification.fitting.outcome import Outcome
from identification.fitting.refinement import step_warnings
from identification.fitting.summary import (
    derived_values,
    distinct,
    iteration_table,
    values_of,
)
from identification.uncertainty.identifiability import Assessment
from identification.uncertainty.optimum import Optimum


def _warnings(outcome: Outcome, assessment: Assessment) -> list[str]:
    job, optimum = outcome.job, outcome.optimum
    sentences = [*assessment.warnings, *quality.search_warnings(optimum), *outcome.disagreements]
    sentences += step_warnings(optimum)
    sentences += quality.misfit_warnings(outcome.unexplained, optimum.problem.trials[0])
    if not outcome.fits_well:
        sentences += optimum.problem.model.diagnose(optimum.context)
    if job.settings.physical:
        sentences += quality.mode_warnings(outcome.modes, optimum.problem.trials[0])
    if len(job.origins) > 1 and outcome.disagreements:
        sentences += alone.discrepancies(optimum, job.setup)
    return sentences + (job.free[0].warnings() if job.free else [])


def _notes(outcome: Outcome) -> list[str]:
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


def _windows(outcome: Outcome, assessment: Assessment) -> list[Window]:
    (problem, point), setup = outcome.history, outcome.job.setup
    fitted = problem is outcome.optimum.problem
    # A fit to modes leaves the initial state to be found afterwards, with no errors of its own.
    unfixed = assessment.undetermined if fitted else frozenset(p.name for p in problem.everything)
    optimum = outcome.optimum
    if not fitted:
        optimum = Optimum(problem, replace(optimum.estimate, point=point), optimum.context)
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


def as_fit(outcome: Outcome, assessment: Assessment) -> Fit:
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
