"""Runs the estimator on a model: against the time histories, or against the measured modes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.errors import FitError, RigError
from identification.estimators.automatic import Automatic
from identification.estimators.estimator import Estimator, Stop, estimate, finish
from identification.estimators.gauss_newton import descend
from identification.estimators.mode_match import ModeMatchProblem
from identification.estimators.problem import ModelProblem
from identification.estimators.starts import starting_points
from identification.estimators.time_history import TimeHistoryProblem
from identification.fitting.measured_modes import ModalFit
from identification.fitting.refinement import refine
from identification.models.context import ModelContext
from identification.models.linear import LinearModel
from identification.models.model import Model
from identification.uncertainty.optimum import Optimum

# Weights that are off by less than this factor cost under 1 % of the precision.
_WORTH_REWEIGHTING = 1.3


@dataclass(frozen=True)
class Solver:
    """An estimator, with its seed and its way back to the caller."""

    estimator: Estimator = field(default_factory=Automatic)
    seed: int = 0
    control: Control = field(default_factory=Control)

    def fit_time_histories(
        self, model: Model, context: ModelContext, free: Sequence[ModalFit]
    ) -> Optimum:
        if (simpler := model.simpler()) is not None:
            plain = replace(self, estimator=Automatic()).fit_time_histories(simpler, context, free)
            context = replace(context, simpler_fit=plain.problem.named(plain.point))
        problem = time_history_problem(model, context, free)
        if problem.observations <= len(problem.unknowns):
            raise FitError(
                f"The window holds {problem.observations} values for {len(problem.unknowns)} "
                "unknowns. Widen it with --window, or hold some in [model.known]."
            )
        return refine(_reweighted(self._solve(problem, context), self.estimator), self.control)

    def fit_modes(self, model: Model, context: ModelContext) -> Optimum:
        if not isinstance(model, LinearModel):
            raise RigError('fit_to = "modes" needs a linear physical model.')
        if not context.modes:
            raise FitError("The window shows no modes for the model to be fitted to.")
        problem = ModeMatchProblem(
            model, context.trials, context.modes, context.known, context.bounds
        )
        return self._solve(problem, context)

    def _solve(self, problem: ModelProblem, context: ModelContext) -> Optimum:
        starts = starting_points(problem, context, self.seed)
        target = problem.target
        if _may_hide_better(problem, context):
            problem.target = 0.0
        result = estimate(
            self.estimator, problem, starts, self.seed, lambda _: self.control.advance("fitting")
        )
        problem.target = target
        if result.stop is Stop.NO_MODEL or not math.isfinite(result.cost):
            raise FitError(
                "The model gave no finite response from any start. "
                "Check [model.known], [model.guess] and [model.bounds]."
            )
        return Optimum(problem, result, context)


def _may_hide_better(problem: ModelProblem, context: ModelContext) -> bool:
    """With modes and sensors both missing, a fit as good as the free one need not be the best."""
    model = problem.model
    if not (model.linear and context.modes) or len(context.modes[0]) >= len(model.state) // 2:
        return False
    return (
        len(context.sensors) < len(model.state) // 2 and next(model.starts(context), None) is None
    )


def _reweighted(optimum: Optimum, estimator: Estimator) -> Optimum:
    """Where the model follows what free modes could not, it shows a channel to be quieter."""
    problem, before = optimum.problem, optimum.estimate
    assert isinstance(problem, TimeHistoryProblem)
    if not isinstance(estimator, Automatic) or before.stop is not Stop.CONVERGED:
        return optimum
    weights, gains = [], []
    for trial, old, misfit in zip(
        problem.trials, problem.weights, problem.misfits(optimum.point), strict=True
    ):
        variance = np.maximum(np.vecdot(misfit, misfit) / misfit.shape[1], 1e-12 * trial.variance)
        weights.append(trial.weights_or(np.maximum(old, 1 / variance)))
        gains += (weights[-1] / old).tolist()
    if max(gains) < _WORTH_REWEIGHTING * min(gains):
        return optimum
    again = TimeHistoryProblem(
        problem.model, problem.trials, weights, problem.known, problem.bounds
    )
    again.target = problem.target * max(gains)
    after = finish(descend(again, optimum.point))
    after = replace(
        after,
        iterations=before.iterations + after.iterations,
        evaluations=before.evaluations + after.evaluations,
    )
    return Optimum(again, after, optimum.context)


def time_history_problem(
    model: Model, context: ModelContext, free: Sequence[ModalFit]
) -> TimeHistoryProblem:
    """Weighted by each channel's noise; with no free fit to show that, by its whole variance."""
    weights: list[Floats] = [fit.poles.weights for fit in free] or [
        trial.weights_or(1 / np.maximum(trial.variance, 1e-300)) for trial in context.trials
    ]
    problem = TimeHistoryProblem(model, context.trials, weights, context.known, context.bounds)
    problem.target = sum(_attainable_cost(fit, model.linear) for fit in free)
    return problem


def _attainable_cost(free: ModalFit, linear: bool) -> float:
    """No linear model beats the free modes by much, and no model at all beats the noise."""
    poles = free.poles
    if not linear:
        return float(poles.weights @ poles.noise_energy)
    # The free fit's own unknowns have each taken up one degree of freedom of the noise.
    variance = float((poles.noise @ poles.weights).mean()) / len(poles.weights)
    freedom = len(free.optimum.point)
    allowance = variance * (freedom + 3 * math.sqrt(2 * freedom))
    return float(poles.weights @ np.vecdot(poles.residual, poles.residual)) + allowance
