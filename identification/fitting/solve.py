"""Runs the estimator on a model: against the time histories, or against the measured modes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.errors import FitError, RigError
from identification.estimators.automatic import Automatic
from identification.estimators.estimator import (
    Estimator,
    Iteration,
    Stop,
    estimate,
    finish,
    reporting,
)
from identification.estimators.gauss_newton import descend
from identification.estimators.mode_match import ModeMatchProblem
from identification.estimators.problem import ModelProblem
from identification.estimators.starts import starting_points
from identification.estimators.time_history import TimeHistoryProblem
from identification.fitting.measured_modes import ModalFit
from identification.models.context import ModelContext
from identification.models.measurement import active_terms
from identification.models.model import Model
from identification.uncertainty.optimum import Optimum
from pullback.errors import argument

# Weights that are off by less than this factor cost under 1 % of the precision.
_WEIGHT_TOLERANCE = 1.3
# A change of response whose sum of squares is this part of one sample's noise variance moves no
# estimate by more than a tenth of its standard error.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Solver:
    """An estimator, its random seed, and the control that reports progress and can cancel."""

    estimator: Estimator = field(default_factory=Automatic)
    seed: int = 0
    control: Control = field(default_factory=Control)

    def fit_time_histories(
        self, model: Model, context: ModelContext, modal_fits: Sequence[ModalFit]
    ) -> Optimum:
        if (simpler := model.simpler()) is not None:
            automatic = replace(self, estimator=Automatic())
            first = automatic.fit_time_histories(simpler, context, modal_fits)
            context = replace(context, simpler_fit=first.problem.named(first.point))
        problem = time_history_problem(model, context, modal_fits)
        if problem.observations <= len(problem.unknowns):
            raise FitError(
                f"The window holds {problem.observations} values for {len(problem.unknowns)} "
                f"unknowns. Widen it with {argument('window')}, or hold some in [model.known]."
            )
        optimum = self.solve(problem, context)
        if self.estimator.reweights and optimum.estimate.stop is Stop.CONVERGED:
            optimum = _reweighted(problem, optimum)
        return self._refined(optimum)

    def fit_modes(self, model: Model, context: ModelContext) -> Optimum:
        if not context.modes:
            raise FitError("The window shows no modes for the model to be fitted to.")
        if (problem := ModeMatchProblem.of(model, context)) is None:
            raise RigError('fit_to = "modes" needs a linear physical model.')
        return self.solve(problem, context)

    def solve(self, problem: ModelProblem, context: ModelContext) -> Optimum:
        """From one starting point after another."""
        self.control.advance(problem.model.first_stage)
        result = estimate(
            self.estimator,
            problem,
            starting_points(problem, context, self.seed),
            self.seed,
            reporting(self.control, "fitting"),
            target=0.0 if _needs_every_start(problem.model, context) else problem.noise_cost,
        )
        if result.stop is Stop.NO_MODEL or not math.isfinite(result.cost):
            raise FitError(
                "The model gave no finite response from any start. "
                "Check [model.known], [model.guess] and [model.bounds]."
            )
        return Optimum(problem, result, context)

    def _refined(self, optimum: Optimum) -> Optimum:
        """Halve the integration step and refit, until that changes nothing the data resolve."""
        while optimum.estimate.stop is not Stop.CANCELLED:
            finer = optimum.problem.refined()
            # The finest step of all is kept back, to check the one before it.
            if finer is None or finer.refined() is None or not 0 < step_error(optimum) < math.inf:
                break
            again = refitted(finer, optimum, reporting(self.control, "refining the step"))
            if not math.isfinite(again.estimate.cost):
                break
            optimum = again
        return optimum


def step_error(optimum: Optimum) -> float:
    """The relative change of the response when the step is halved: zero if it is negligible."""
    problem, finer = optimum.problem, optimum.problem.refined()
    if finer is None:
        return 0.0
    change = finer.residuals(optimum.point) - problem.residuals(optimum.point)
    squares = float(change @ change)
    if squares <= _NEGLIGIBLE * optimum.estimate.cost / problem.observations:
        return 0.0
    return math.sqrt(squares / (problem.observed @ problem.observed))


def _needs_every_start(model: Model, context: ModelContext) -> bool:
    """With both modes and sensors missing, a local minimum too can reach the noise level."""
    size = len(model.state) // 2
    if not (model.linear and context.modes) or len(context.modes[0]) >= size:
        return False
    return len(context.sensors) < size and next(model.starts(context), None) is None


def refitted(
    problem: ModelProblem, optimum: Optimum, watch: Callable[[Iteration], bool] | None = None
) -> Optimum:
    """Continue a search on a slightly changed problem."""
    before, after = optimum.estimate, finish(descend(problem, optimum.point), watch)
    after = replace(
        after,
        iterations=before.iterations + after.iterations,
        evaluations=before.evaluations + after.evaluations,
    )
    return Optimum(problem, after, optimum.context)


def _reweighted(problem: TimeHistoryProblem, optimum: Optimum) -> Optimum:
    """Re-estimate the channel weights from the model's residuals, and refit once."""
    weights, gains = [], []
    for trial, old, misfit in zip(
        problem.trials, problem.weights, problem.misfits(optimum.point), strict=True
    ):
        variance = np.maximum(np.vecdot(misfit, misfit) / misfit.shape[1], 1e-12 * trial.variance)
        weights.append(trial.weights_or(np.maximum(old, 1 / variance)))
        gains += (weights[-1] / old).tolist()
    if max(gains) < _WEIGHT_TOLERANCE * min(gains):
        return optimum
    return refitted(problem.reweighted(weights, problem.noise_cost * max(gains)), optimum)


def time_history_problem(
    model: Model, context: ModelContext, modal_fits: Sequence[ModalFit]
) -> TimeHistoryProblem:
    """Each channel is weighted by its noise; or by its variance, if no modes were measured."""
    weights: list[Floats] = [fit.poles.weights for fit in modal_fits] or [
        trial.weights_or(1 / np.maximum(trial.variance, 1e-300)) for trial in context.trials
    ]
    noise_cost = sum(_noise_cost(fit, model.linear) for fit in modal_fits)
    terms = active_terms(context.trials) if model.reads_through_chain else None
    return TimeHistoryProblem(
        model, context.trials, weights, context.known, context.bounds, None, noise_cost, terms
    )


def _noise_cost(fit: ModalFit, linear: bool) -> float:
    """What a correct model leaves: the modal fit's residual if it is linear, else the noise."""
    poles = fit.poles
    if not linear:
        return float(poles.weights @ poles.noise_energy)
    # The modal fit's own unknowns have each taken up one degree of freedom of the noise.
    variance = float(
        np.mean([poles.spectrum.noise_at(m.pole) @ poles.weights for m in poles.motions])
    ) / len(poles.weights)
    freedom = fit.unknowns
    allowance = variance * (freedom + 3 * math.sqrt(2 * freedom))
    return float(poles.weights @ np.vecdot(poles.residual, poles.residual)) + allowance
