"""Writes a fitted model up as a `Fit`: values with their errors, warnings and notes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from identification.estimators.estimator import Stop
from identification.estimators.time_history import baseline_parameters
from identification.fit import Curves, Fit, Step, Value, Window
from identification.fitting.budget import chain_values, sensitivity_note, total_uncertainties
from identification.fitting.quality import FittedModel, r_squared
from identification.models.chain import Chain
from identification.models.measurement import first_chains
from identification.models.setup import Setup
from identification.models.trial import all_sensors
from identification.uncertainty.identifiability import Assessment
from identification.uncertainty.optimum import Optimum


@dataclass(frozen=True)
class Origin:
    """Where a trial came from. Times are seconds from the first sample of the source."""

    source: str = ""
    start_s: float = 0.0
    release_s: float | None = None
    averaged: bool = False


def _values(
    optimum: Optimum, setup: Setup, part: slice, undetermined: frozenset[str]
) -> dict[str, Value]:
    """A slice of the problem's `everything`, by name."""
    problem = optimum.problem
    values = problem.expand(optimum.point)[part].tolist()
    errors = np.linalg.norm(optimum.spread[part], axis=1).tolist()
    return {
        parameter.name: Value(
            value,
            _std(parameter.name, error, undetermined),
            setup.unit(parameter),
            held=parameter.name in problem.known,
        )
        for parameter, value, error in zip(problem.everything[part], values, errors, strict=True)
    }


def _covariance(optimum: Optimum, parameters: dict[str, Value]) -> dict[str, dict[str, float]]:
    """Of those of the model's parameters that were fitted and have a standard error."""
    rows = {
        name: row
        for row, (name, value) in enumerate(parameters.items())
        if not value.held and value.std is not None
    }
    factor = optimum.spread[list(rows.values())]
    return {
        name: dict(zip(rows, row, strict=True))
        for name, row in zip(rows, (factor @ factor.T).tolist(), strict=True)
    }


def _std(name: str, error: float, undetermined: frozenset[str]) -> float | None:
    return error if name not in undetermined and math.isfinite(error) else None


def _derived_values(
    optimum: Optimum, setup: Setup, undetermined: frozenset[str]
) -> dict[str, Value]:
    """The model's derived quantities, with errors from central differences."""
    problem = optimum.problem
    values = problem.model_values(optimum.point)
    derived = problem.model.derived(values)
    if not derived:
        return {}
    slopes = np.zeros((len(problem.active), len(derived)))
    for row, index in enumerate(problem.active):
        step = np.zeros(len(values))
        step[index] = 1e-5 * (abs(values[index]) or min(optimum.covariance.std[row], 1.0) or 1.0)
        above, below = (problem.model.derived(values + sign * step) for sign in (1, -1))
        slopes[row] = [(above[name][0] - below[name][0]) / (2 * step[index]) for name in derived]
    errors = np.linalg.norm(optimum.covariance.factor[: len(slopes)].T @ slopes, axis=0).tolist()
    return {
        name: Value(float(value), _std(name, error, undetermined), unit)
        for (name, (value, unit)), error in zip(derived.items(), errors, strict=True)
        if not (setup.ratios and name in problem.model.needs_mass)
    }


def _iteration_table(optimum: Optimum) -> tuple[Step, ...]:
    count = optimum.problem.observations
    return tuple(
        Step(
            step.cost / count, None if step.slope is None else step.slope / count, step.evaluations
        )
        for step in optimum.estimate.iterations
        if math.isfinite(step.cost)
    )


def distinct(sentences: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(sentences))


def _notes(fitted: FittedModel, origins: Sequence[Origin]) -> list[str]:
    sentences = list(fitted.setup.notes)
    if fitted.why_modes:
        sentences.append(
            f"The model was fitted to the measured frequencies, damping and shapes, since "
            f"{fitted.why_modes}. R² and the curves are those of the measured modes."
        )
    if fitted.settings.physical and not fitted.modes and fitted.measured_modes:
        sentences.append(
            "The model has no modes of small motion, so the modes are the measured ones."
        )
    elif fitted.settings.physical and fitted.setup.model.linear and not fitted.modes:
        sentences.append("The structure is critically damped or overdamped, and so has no mode.")
    asked = any(chain.active for chain in first_chains(fitted.optimum.problem.trials).values())
    if asked and (fitted.why_modes or not fitted.setup.model.reads_through_chain):
        sentences.append("No part of a channel's chain is fitted along with modes alone.")
    for origin, trial in zip(origins, fitted.optimum.problem.trials, strict=True):
        if origin.averaged:
            sentences.append(
                f"The samples were averaged down to {trial.rate_hz:.5g} Hz for the fit."
            )
    for poles in (fit.poles for fit in fitted.modal_fits):
        hum = ", ".join(f"{pole.imag / (2 * np.pi):.0f}" for pole in poles.values[poles.hum])
        if hum:
            sentences.append(f"Mains hum at {hum} Hz was taken out before the fit.")
        if not fitted.settings.physical and (poles.shares[poles.wander] > 0.01).any():
            sentences.append("A slow wander of the baseline was taken out before the fit.")
    return sentences


def _windows(
    fitted: FittedModel, origins: Sequence[Origin], assessment: Assessment
) -> list[Window]:
    (problem, point), setup = fitted.history, fitted.setup
    optimum, undetermined = fitted.optimum, assessment.undetermined
    if fitted.why_modes:
        # The initial state is found after a fit to modes, and has no errors of its own.
        undetermined = frozenset(parameter.name for parameter in problem.everything)
        optimum = Optimum(problem, replace(optimum.estimate, point=point), optimum.context)
    windows = []
    for index, (trial, origin) in enumerate(zip(problem.trials, origins, strict=True)):
        # Each trial's own unknowns are reported without its number.
        plain = (problem.model.state, baseline_parameters(trial))
        state, baseline = (
            dict(
                zip(
                    (p.name for p in own),
                    _values(optimum, setup, part, undetermined).values(),
                    strict=True,
                )
            )
            for own, part in zip(plain, problem.own_part(index), strict=True)
        )
        windows.append(
            Window(
                source=origin.source,
                release_s=origin.release_s,
                window_s=(origin.start_s, origin.start_s + trial.duration_s),
                r_squared=r_squared([trial], [fitted.misfits[index]]),
                initial_state=state,
                baseline=baseline,
                channels=tuple(sensor.name for sensor in trial.sensors),
            )
        )
    return windows


def as_fit(
    fitted: FittedModel,
    assessment: Assessment,
    origins: Sequence[Origin],
    estimator: str,
    stated: Mapping[str, Chain],
) -> Fit:
    optimum, model, trials = fitted.optimum, fitted.setup.model, fitted.optimum.problem.trials
    windows = _windows(fitted, origins, assessment)
    parameters = _values(
        optimum, fitted.setup, slice(len(model.parameters)), assessment.undetermined
    )
    derived = _derived_values(optimum, fitted.setup, assessment.undetermined)
    # The modal model is fitted without the harmonics, which belong to both curves.
    harmonics = [0.0 if fitted.settings.physical else fit.harmonics for fit in fitted.modal_fits]
    measured = [
        t.measured + part for t, part in zip(trials, harmonics or repeat(0.0), strict=False)
    ]
    return Fit(
        source=windows[0].source,
        release_s=windows[0].release_s,
        window_s=windows[0].window_s,
        r_squared=r_squared(trials, fitted.misfits),
        modes=tuple(
            replace(mode, frequency_hz_std=None, damping_ratio_std=None)
            if f"mode {number}" in assessment.undetermined
            else mode
            for number, mode in enumerate(fitted.modes, 1)
        )
        or fitted.measured_modes,
        parameters=parameters,
        covariance=_covariance(optimum, parameters),
        identifiability=assessment.identifiability,
        warnings=distinct([*assessment.warnings, *fitted.warnings(), *model.warnings(derived)]),
        notes=distinct([*_notes(fitted, origins), *sensitivity_note(fitted, parameters)]),
        model=fitted.settings.kind,
        channels={sensor.name: sensor.unit for sensor in all_sensors(trials)},
        free_modes=fitted.measured_modes,
        derived=derived,
        chain=chain_values(stated, optimum),
        total_uncertainty=total_uncertainties(fitted, parameters | derived),
        windows=tuple(windows),
        fitted_to="modes" if fitted.why_modes else "time histories",
        estimator=estimator,
        converged=optimum.estimate.stop is Stop.CONVERGED,
        stop_reason=optimum.estimate.stop.value,
        fits_well=fitted.fits_well,
        unexplained=min(float(fitted.unexplained.sum()), 1.0),
        ambient=max((fit.ambient for fit in fitted.modal_fits), default=0.0) or None,
        iterations=_iteration_table(optimum),
        posterior=assessment.posterior,
        curves=tuple(
            Curves(origin.start_s + trial.time_s, seen, seen - misfit)
            for origin, trial, seen, misfit in zip(
                origins, trials, measured, fitted.misfits, strict=True
            )
        ),
    )
