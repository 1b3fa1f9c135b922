"""Kilograms and newtons per metre, from a pull whose force is known.

A free decay fixes a structure but for one factor common to M, C and K. The pull sets that factor
afterwards, so that a slow release or a filter cannot bend the frequencies and damping.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Floats
from identification.estimators.pull_match import HeldModes, PullMatchProblem
from identification.fit import Posterior, Solution
from identification.fitting.modal_masses import error_of_change
from identification.fitting.quality import FittedModel
from identification.fitting.solve import Solver
from identification.models.held_state import LOWEST_MODES
from identification.models.linear import LinearModel
from identification.models.measurement import Term
from identification.models.setup import Setup
from identification.models.trial import Trial
from identification.uncertainty.chi_squared import passed_by_chance
from identification.uncertainty.identifiability import Assessment
from identification.uncertainty.optimum import Covariance, Optimum, Scaling
from identification.uncertainty.pooling import pooled, pooling_weights
from identification.uncertainty.posterior import quantiles

_TOO_FEW_SENSORS = "the sensors alone do not fix it, and the deflection under the pull then counts"
_BEYOND_CHANCE = 3.0
_MODES_DIFFER = 0.05
"""The chance that modes which agree are taken to differ, and their scale's error widened."""
_DISAGREEMENT = 0.1
_NOT_AT_REST = 0.1
"""In radians. A filter that turns a phase so far loses half a percent of the amplitude."""


@dataclass(frozen=True, eq=False)
class Scale:
    """How many times heavier and stiffer the structure is than the fitted one."""

    logarithm: float
    slopes: Floats
    """By the active parameters."""
    error: float
    """Of the logarithm, besides what the parameters' errors bring."""
    by_gain: dict[str, float]
    """The logarithm's slope by each channel's gain."""
    warnings: tuple[str, ...]


def with_known_pull(
    fitted: FittedModel,
    assessment: Assessment,
    solver: Solver,
    assess: Callable[[Optimum], Assessment],
) -> tuple[FittedModel, Assessment]:
    """The fit in true units, if any trial has a known pull."""
    optimum, setup = fitted.optimum, fitted.setup
    if not (fitted.settings.physical and any(trial.pull for trial in optimum.problem.trials)):
        return fitted, assessment
    context, model = optimum.context, optimum.problem.model
    matching = None
    if isinstance(model, LinearModel) and model.linear and context.modes:
        modes = [fitted.own_modes(trial) for trial in range(len(context.trials))]
        matching = PullMatchProblem(model, context.trials, modes, context.known, context.bounds)
    if matching is None or not matching.held:
        unused = "The pull sets no scale: that takes a linear model, and a sensor of its motion."
        return fitted, _warned(assessment, [unused] * setup.ratios)
    scale = _with_fitted_gains(_scale(matching, optimum), optimum)
    scale = replace(scale, error=math.hypot(scale.error, _error_of_change(fitted)))
    heavy = {p.name for p in model.parameters if p.ratio_unit is not None}
    if heavy & assessment.undetermined:
        return _matched_anew(fitted, scale, solver, assess)
    if not setup.ratios:
        return fitted, _warned(assessment, [*_check_of_known_masses(scale, optimum)])
    fitted = replace(fitted, setup=_in_true_units(setup))
    fitted = replace(fitted, optimum=_scaled(optimum, scale, fitted.setup))
    assessment = _scaled_assessment(assessment, fitted.optimum, scale, solver.seed)
    return fitted, _warned(assessment, scale.warnings)


def _error_of_change(fitted: FittedModel) -> float:
    """That of each pull's largest mode, on average: repeating the pull does not reduce it."""
    errors = [
        error_of_change(max(fit.modes, key=lambda mode: mode.share or 0.0), trial.since_release_s)
        for fit in fitted.modal_fits
        if (trial := fit.poles.trial).pull
    ]
    return float(np.mean(errors))


def _warned(assessment: Assessment, sentences: Sequence[str]) -> Assessment:
    return replace(assessment, warnings=(*assessment.warnings, *sentences))


def _scale(matching: PullMatchProblem, optimum: Optimum) -> Scale:
    """A model that is too light by some factor deflects too far by the same."""
    values, active = optimum.problem.model_values(optimum.point), optimum.problem.active
    factor = optimum.covariance.factor[: len(active)]
    each = [
        _of_one_pull(
            matching.log_ratios(values, active, held), held, matching.trials[held.trial], factor
        )
        for held in matching.held
    ]
    pulls = [pull for held in matching.held if (pull := matching.trials[held.trial].pull)]
    errors = np.hypot([one.error for one in each], [pull.error for pull in pulls])
    logarithm, error = pooled([one.logarithm for one in each], errors)
    weights = errors**-2 / (errors**-2).sum()
    channels = {name for one in each for name in one.by_gain}
    return Scale(
        logarithm,
        weights @ np.array([one.slopes for one in each]),
        error,
        {name: float(weights @ [one.by_gain.get(name, 0.0) for one in each]) for name in channels},
        tuple(sentence for one in each for sentence in one.warnings),
    )


def _with_fitted_gains(scale: Scale, optimum: Optimum) -> Scale:
    """A gain that was fitted has an error of its own, and follows those that were held."""
    rows = {unknown.name: row for row, unknown in enumerate(optimum.problem.unknowns)}
    fitted = {c: rows[name] for c in scale.by_gain if (name := Term(c, "gain", 1.0).name) in rows}
    held = scale.by_gain.keys() - fitted.keys()
    if not fitted or not held:
        return scale
    slopes, at = np.array([scale.by_gain[name] for name in fitted]), list(fitted.values())
    error = np.linalg.norm(slopes / optimum.point[at] @ optimum.covariance.factor[at])
    by_gain = {name: scale.by_gain[name] + float(slopes.sum()) / len(held) for name in held}
    return replace(scale, error=math.hypot(scale.error, error), by_gain=by_gain)


def _of_one_pull(stack: Floats, held: HeldModes, trial: Trial, factor: Floats) -> Scale:
    """Each mode gives the scale. A release that takes time loses the faster ones, as 1 − b ω².

    The modes also disagree by the errors of the fitted ratios, whose covariance has this `factor`.
    """
    lowest = slice(LOWEST_MODES)
    logs, errors, squares = stack[0, lowest], held.errors[lowest], held.frequencies[lowest] ** 2
    shared = stack[1:, lowest].T @ factor
    weights = errors**-2 / (errors**-2).sum()
    spread = squares - weights @ squares
    of_loss = weights * spread / (weights @ spread**2) if len(logs) > 1 else np.zeros(1)
    chance = np.linalg.norm(np.append(of_loss * errors, of_loss @ shared))
    of_loss *= of_loss @ logs > _BEYOND_CHANCE * chance
    loss = float(of_loss @ logs)
    scales = logs - loss * squares
    # Scatter that chance explains is no reason to doubt the surest mode, as pooling would.
    weights = errors**-2 if _agree(scales, errors, shared) else pooling_weights(scales, errors)
    error, weights = float(weights.sum() ** -0.5), weights / weights.sum()
    weights -= of_loss * (weights @ squares)
    logarithm = float(weights @ logs)
    warnings = []
    if np.ptp(logs) > max(_DISAGREEMENT, 2 * _BEYOND_CHANCE * errors.max()):
        warnings.append(
            f"The modes' amplitudes give masses {100 * math.expm1(np.ptp(logs)):.0f} % apart. "
            "Check where the force acts, and that a pull lets go suddenly."
        )
    if (turned := np.abs(held.phases[lowest]).max()) > max(_NOT_AT_REST, 5 * errors.min()):
        warnings.append(
            f"The modes were not all at rest at one instant, by {math.degrees(turned):.0f}°. The "
            "sensors may be AC-coupled or high-pass filtered, or the structure was not held still."
        )
    error = math.hypot(error, loss * squares[0])
    parts = zip(trial.sensors, (weights @ held.parts[lowest]).tolist(), strict=True)
    by_gain = {sensor.name: -part for sensor, part in parts}
    return Scale(logarithm, stack[1:, lowest] @ weights, error, by_gain, tuple(warnings))


def _agree(values: Floats, errors: Floats, shared: Floats) -> bool:
    """By χ² on their differences. `shared` (values, sources) holds their common errors."""
    if len(values) < 2:
        return True
    factor = np.diff(np.hstack([np.diag(errors), shared]), axis=0)
    # The least sources that give the differences have the squared length χ².
    sources = np.linalg.lstsq(factor, np.diff(values))[0]
    return bool(sources @ sources < passed_by_chance(len(values) - 1, _MODES_DIFFER))


def _check_of_known_masses(scale: Scale, optimum: Optimum) -> list[str]:
    by_parameters = scale.slopes @ optimum.covariance.factor[: len(scale.slopes)]
    chance = _BEYOND_CHANCE * math.hypot(scale.error, float(np.linalg.norm(by_parameters)))
    if abs(scale.logarithm) < max(chance, _DISAGREEMENT / 2):
        return []
    return [
        f"The pull implies {math.exp(scale.logarithm):.3g} times the masses and stiffnesses shown. "
        "Check the known values, the force, and the sensors' sensitivities."
    ]


def _in_true_units(setup: Setup) -> Setup:
    known = {n: v for n, v in setup.context.known.items() if n != setup.model.reference_mass}
    return Setup(setup.model, replace(setup.context, known=known), False, setup.model.notes)


def _true_values(optimum: Optimum, scale: Scale) -> dict[str, float]:
    problem, factor = optimum.problem, math.exp(scale.logarithm)
    values = problem.named(optimum.point)
    return {
        p.name: values[p.name] * (1.0 if p.ratio_unit is None else factor)
        for p in problem.everything
    }


def _scaled(optimum: Optimum, scale: Scale, setup: Setup) -> Optimum:
    """With the reference mass an unknown too, whose error all masses and stiffnesses share."""
    old = optimum.problem
    known = {name: v for name, v in old.known.items() if name != setup.model.reference_mass}
    problem = old.with_model(old.model, known)
    point = problem.point(_true_values(optimum, scale))
    heavy = np.array([unknown.ratio_unit is not None for unknown in problem.unknowns])
    slopes = np.eye(len(old.everything))[np.ix_(problem.free, old.free)]
    slopes[heavy] *= math.exp(scale.logarithm)
    slopes[:, : len(old.active)] += np.outer(point * heavy, scale.slopes)
    factor = np.column_stack([slopes @ optimum.covariance.factor, point * heavy * scale.error])
    scaling = Scaling(slopes @ optimum.directions, Covariance(factor), scale.by_gain)
    return Optimum(problem, replace(optimum.estimate, point=point), setup.context, scaling)


def _scaled_assessment(old: Assessment, optimum: Optimum, scale: Scale, seed: int) -> Assessment:
    problem, reference = optimum.problem, str(optimum.problem.model.reference_mass)
    heavy = {p.name for p in problem.everything if p.ratio_unit is not None}
    factor = math.exp(scale.logarithm)
    solutions = tuple(
        Solution(
            each.weight,
            {reference: factor}
            | {n: v * (factor if n in heavy else 1.0) for n, v in each.parameters.items()},
        )
        for each in old.identifiability.solutions
    )
    posterior = old.posterior and _scaled_posterior(old.posterior, reference, heavy, scale, seed)
    verdict = replace(old.identifiability, solutions=solutions)
    return replace(old, optimum=optimum, identifiability=verdict, posterior=posterior)


def _scaled_posterior(
    old: Posterior, reference: str, heavy: set[str], scale: Scale, seed: int
) -> Posterior:
    weights, ratios = np.array(old.weights), np.array(list(old.samples.values()))
    logs = scale.logarithm + scale.slopes @ (ratios - (ratios @ weights)[:, None])
    factors = np.random.default_rng(seed).lognormal(logs, scale.error)
    samples = {reference: factors} | {
        name: row * (factors if name in heavy else 1.0)
        for name, row in zip(old.samples, ratios, strict=True)
    }
    ends = {name: quantiles(row, weights, (0.025, 0.975)) for name, row in samples.items()}
    return replace(
        old,
        samples={name: tuple(row.tolist()) for name, row in samples.items()},
        intervals={name: (float(low), float(high)) for name, (low, high) in ends.items()},
    )


def _matched_anew(
    fitted: FittedModel, scale: Scale, solver: Solver, assess: Callable[[Optimum], Assessment]
) -> tuple[FittedModel, Assessment]:
    """Each mode's held deflection tells the structure's shape too, where sensors are missing."""
    setup = _in_true_units(fitted.setup) if fitted.setup.ratios else fitted.setup
    model = fitted.optimum.problem.model
    assert isinstance(model, LinearModel)
    context = replace(setup.context, guess=_true_values(fitted.optimum, scale))
    problem = PullMatchProblem(model, context.trials, context.modes, context.known, context.bounds)
    assessment = assess(solver.solve(problem, context))
    optimum = assessment.optimum
    scale = _scale(problem, optimum)
    if not model.holds_scale(context.known):
        # The force's own noise, like a change with amplitude, is common to all modes.
        error = min(trial.pull.error for trial in context.trials if trial.pull)
        error = math.hypot(error, _error_of_change(fitted))
        heavy = np.array([unknown.ratio_unit is not None for unknown in problem.unknowns])
        wider = np.column_stack([optimum.covariance.factor, optimum.point * heavy * error])
        covariance = Covariance(np.linalg.qr(wider.T).R.T)
        optimum = replace(optimum, scaling=Scaling(optimum.directions, covariance, {}))
    fitted = replace(fitted, setup=setup, optimum=optimum, why_modes=_TOO_FEW_SENSORS)
    return fitted, _warned(assessment, scale.warnings)
