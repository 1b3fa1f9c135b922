"""Responses with their uncertainty: a weighted average over the structures that fit (eq. 16)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.estimators.estimator import finish
from identification.estimators.gauss_newton import descend
from identification.estimators.starts import completed
from identification.estimators.time_history import TimeHistoryProblem
from identification.fit import Fit
from identification.models.model import NONE_ACTIVE, Model
from identification.models.trial import Sensor, Trial
from identification.uncertainty.profile import Profile

_FEWEST_STRUCTURES = 250
_MOST_STEPS = 4_000_000
"""Of all structures together, unless that would leave fewer than the fewest."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    """What each of several structures does at some sensors."""

    weights: Floats
    peaks: Floats
    """The largest magnitudes, shape (structures, sensors)."""
    std: Floats
    """Of the histories, shape (sensors, samples)."""


def structures_of(fit: Fit, model: Model, steps: int) -> tuple[Floats, Floats]:
    """Rows of the model's values, and their weights: the posterior's, or else the solutions'."""
    solutions = fit.identifiability.solutions
    weights = np.array(fit.posterior.weights if fit.posterior else [s.weight for s in solutions])
    values = np.empty((len(weights), len(model.parameters)))
    for column, name in enumerate(parameter.name for parameter in model.parameters):
        best = fit.parameters[name].value
        if fit.posterior:
            values[:, column] = fit.posterior.samples.get(name, best)
        else:
            values[:, column] = [solution.parameters.get(name, best) for solution in solutions]
    # Shuffled, so that any first part of them is a fair sample too.
    kept = np.random.default_rng(0).permutation(len(weights))
    kept = kept[: max(_MOST_STEPS // steps, _FEWEST_STRUCTURES)]
    return values[kept], weights[kept]


def readings(
    model: Model, values: Floats, state: Floats, trial: Trial, sensors: Sequence[Sensor]
) -> Floats:
    """What these sensors would read in the trial. A storey's drift is read as two floors."""
    upper = [replace(s, measures="displacement") if s.measures == "drift" else s for s in sensors]
    drifts = [i for i, s in enumerate(sensors) if s.measures == "drift" and (s.at or 0) > 1]
    lower = [replace(upper[index], at=(upper[index].at or 0) - 1) for index in drifts]
    watched = replace(trial, sensors=(*upper, *lower))
    samples = model.respond(values, state, watched, NONE_ACTIVE).samples
    histories = samples[: len(sensors)].copy()
    histories[drifts] -= samples[len(sensors) :]
    return histories


def run_ensemble(
    values: Floats, weights: Floats, histories: Callable[[Floats], Floats], control: Control
) -> Ensemble | None:
    """A structure whose response is not finite is left out. None if all are."""
    peaks, kept = [], []
    mean, scatter, total = np.zeros(()), np.zeros(()), 0.0
    for index, (structure, weight) in enumerate(zip(values, weights, strict=True)):
        if not control.count("predicting", "sample", index, len(weights)):
            break
        try:
            with np.errstate(all="ignore"):
                samples = histories(structure)
        except np.linalg.LinAlgError:
            continue
        if weight > 0 and np.abs(samples).max() < 1e100:
            total += weight
            departure = samples - mean
            mean = mean + departure * weight / total
            scatter = scatter + weight * departure * (samples - mean)
            peaks.append(np.abs(samples).max(axis=1))
            kept.append(weight)
    if not kept:
        return None
    std = np.sqrt(np.maximum(scatter, 0.0) / total)
    return Ensemble(np.array(kept) / total, np.array(peaks), std)


class StateFit:
    """The initial state that suits a measured trial, for one structure after another."""

    def __init__(self, problem: TimeHistoryProblem) -> None:
        """The problem holds every parameter of the model, and has one trial."""
        self.problem = problem
        self.point = self._solved(problem, completed(problem, {}))
        self._rng = np.random.default_rng(0)
        self._noise = 0.0
        if len(self.point) and (seen := self._directions(problem, self.point)).size:
            self._noise = math.sqrt(problem.score_covariance(self.point, seen).diagonal().max())

    @property
    def state(self) -> Floats:
        return self.problem.expand(self.point)[self.problem.own_part(0)[0]]

    def drawn_for(self, values: Floats) -> Floats:
        """A state for another structure, scattered by as much as the noise leaves it open."""
        model, part = self.problem.model, self.problem.own_part(0)[0]
        if all(parameter.name in self.problem.known for parameter in model.state):
            return self.state
        names = (parameter.name for parameter in model.parameters)
        problem = self.problem.holding(dict(zip(names, values.tolist(), strict=True)))
        point = self._solved(problem, self.point)
        seen = self._directions(problem, point)
        point = point + seen @ self._rng.normal(0.0, self._noise, seen.shape[1])
        return problem.expand(np.clip(point, problem.lower, problem.upper))[part]

    @staticmethod
    def _solved(problem: TimeHistoryProblem, start: Floats) -> Floats:
        return finish(descend(problem, start, 30, tolerance=0.1)).point if len(start) else start

    @staticmethod
    def _directions(problem: TimeHistoryProblem, point: Floats) -> Floats:
        return Profile.of(problem.normal_equations(point), len(point)).directions[0]
