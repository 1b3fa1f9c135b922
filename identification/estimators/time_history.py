"""The weighted squared error of a model's response over one or more trials."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, Self

import numpy as np

from identification.arrays import Floats, Indices
from identification.estimators.correlated_noise import (
    ForcingScore,
    Noise,
    Sensitivity,
    score_covariance,
)
from identification.estimators.problem import ModelProblem, NormalEquations
from identification.models.model import NONE_ACTIVE, Model, Parameter
from identification.models.response import DenseResponse, Response, interpolated
from identification.models.trial import Trial

# Sensitivities are thinned to this many samples a cycle for the study of the noise.
_SAMPLES_PER_CYCLE = 5
_FEWEST_SAMPLES = 256
_NEGLIGIBLE = 0.2
"""A step that would gain less than this part of the known misfit only fits that misfit."""


def label(name: str, trial: int) -> str:
    """The name of a trial's own unknown: "x1" in the first trial, "x1 (2)" in the second."""
    return f"{name} ({trial + 1})" if trial else name


def baseline_parameters(trial: Trial) -> list[Parameter]:
    """Each sensor reads offset + drift × t on top of the motion."""
    return [
        parameter
        for sensor in trial.sensors
        for parameter in (
            Parameter(f"{sensor.name} offset", sensor.unit),
            Parameter(f"{sensor.name} drift", f"{sensor.unit or 1}/s"),
        )
    ]


class TimeHistoryProblem(ModelProblem):
    """Σ over trials, channels c and samples of w_c (measured − response − baseline)².

    After the model's parameters, each trial brings its initial state and its baselines. A known
    value or a bound for one of those holds in every trial; a value in `held` only for its label.
    """

    def __init__(
        self,
        model: Model,
        trials: Sequence[Trial],
        weights: Sequence[Floats],
        known: Mapping[str, float],
        bounds: Mapping[str, tuple[float, float]],
        held: Mapping[str, float] | None = None,
        noise_cost: float = 0.0,
    ) -> None:
        self.weights, self.noise_cost = tuple(weights), noise_cost
        self._given, self._singly_held = known, dict(held or {})
        own = [[*model.state, *baseline_parameters(trial)] for trial in trials]
        names = {label(p.name, index): p.name for index, each in enumerate(own) for p in each}
        super().__init__(
            model,
            trials,
            own[0]
            + [replace(p, name=label(p.name, i)) for i in range(1, len(own)) for p in own[i]],
            {new: known[old] for new, old in names.items() if old in known}
            | {**known, **self._singly_held},
            {new: bounds[old] for new, old in names.items() if old in bounds} | dict(bounds),
        )
        self._edges = list(accumulate(map(len, own), initial=len(model.parameters)))
        self.observations = sum(trial.measured.size for trial in trials)
        self.resolution = model.accuracy**2 * sum(
            float(weight @ np.vecdot(trial.measured, trial.measured))
            for trial, weight in zip(trials, weights, strict=True)
        )
        self.negligible = (
            _NEGLIGIBLE
            * model.misfit
            * sum(
                float(weight @ trial.variance) * trial.steps
                for trial, weight in zip(trials, weights, strict=True)
                if model.misfit
            )
        )
        self._latest: tuple[bytes, list[tuple[Response, Floats]], NormalEquations] | None = None
        self._load_noise: tuple[bytes, Floats] | None = None

    def _with(self, **changes: Any) -> Self:
        arguments: dict[str, Any] = {
            "model": self.model,
            "trials": self.trials,
            "weights": self.weights,
            "held": self._singly_held,
            "noise_cost": self.noise_cost,
        }
        return type(self)(known=self._given, bounds=self.bounds, **arguments | changes)

    def holding(self, values: Mapping[str, float]) -> Self:
        return self._with(held={**self._singly_held, **values})

    def shortened(self, fraction: float) -> Self:
        return self._with(trials=[t.first_part(fraction) for t in self.trials], noise_cost=0.0)

    def refined(self) -> Self | None:
        model = self.model.refined()
        return None if model is None else self._with(model=model)

    def reweighted(self, weights: Sequence[Floats], noise_cost: float) -> Self:
        return self._with(weights=weights, noise_cost=noise_cost)

    @property
    def observed(self) -> Floats:
        return self._weighted([trial.measured for trial in self.trials])

    def own_part(self, trial: int) -> tuple[slice, slice]:
        """Where a trial's initial state and its baselines are among `everything`."""
        first, stop = self._edges[trial : trial + 2]
        middle = first + len(self.model.state)
        return slice(first, middle), slice(middle, stop)

    def misfits(self, point: Floats) -> list[Floats]:
        """Measured minus fitted for each trial, unweighted, shape (sensors, samples)."""
        if self._latest is not None and self._latest[0] == point.tobytes():
            return [misfit for _, misfit in self._latest[1]]
        return [misfit for _, misfit in self._responses(point, NONE_ACTIVE)]

    def costs(self, population: Floats) -> Floats:
        values = np.array([self.expand(point) for point in population])
        structures, costs = values[:, : len(self.model.parameters)], np.zeros(len(values))
        with np.errstate(all="ignore"):
            for index, (trial, weights) in enumerate(zip(self.trials, self.weights, strict=True)):
                state, baseline = self.own_part(index)
                responses = self.model.respond_to_each(structures, values[:, state], trial)
                for row, samples in enumerate(responses):
                    response = _as_measured(DenseResponse(samples, 0, lambda: np.empty(0)), trial)
                    misfit = _misfit(trial, response, values[row, baseline])
                    costs[row] += weights @ np.vecdot(misfit, misfit)
        return np.where(np.isfinite(costs), costs, np.inf)

    def _responses(self, point: Floats, active: Indices) -> Iterator[tuple[Response, Floats]]:
        values = self.expand(point)
        for index, trial in enumerate(self.trials):
            response = self._respond(values, index, trial, active)
            yield response, _misfit(trial, response, values[self.own_part(index)[1]])

    def _respond(self, values: Floats, index: int, trial: Trial, active: Indices) -> Response:
        structure, state = values[: len(self.model.parameters)], values[self.own_part(index)[0]]
        return _as_measured(self.model.respond(structure, state, trial, active), trial)

    def _residuals(self, point: Floats) -> Floats:
        return self._weighted(self.misfits(point))

    def _weighted(self, signals: list[Floats]) -> Floats:
        pairs = zip(signals, self.weights, strict=True)
        return np.concatenate([(signal * np.sqrt(w)[:, None]).ravel() for signal, w in pairs])

    def _places(self, trial: int) -> Indices:
        """Where a trial's sensitivities belong among `everything`."""
        state, baseline = self.own_part(trial)
        return np.concatenate([self.active, np.arange(state.start, baseline.stop)])

    def _linearised(self, point: Floats) -> tuple[list[tuple[Response, Floats]], NormalEquations]:
        """The last point is remembered, since the error bars are worked out at that same one."""
        if self._latest is None or self._latest[0] != point.tobytes():
            self._latest = None
            responses = list(self._responses(point, self.active))
            size = len(self.everything)
            cost, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
            for index, (response, misfit) in enumerate(responses):
                part = _trial_equations(self.trials[index], self.weights[index], response, misfit)
                places = self._places(index)
                cost += part.cost
                gradient[places] += part.gradient
                hessian[places[:, None], places] += part.hessian
            free = self.free
            equations = NormalEquations(cost, gradient[free], hessian[free[:, None], free])
            self._latest = (point.tobytes(), responses, equations)
        return self._latest[1:]

    def _normal_equations(self, point: Floats) -> NormalEquations:
        return self._linearised(point)[1]

    def score_covariance(self, point: Floats, directions: Floats) -> Floats:
        """A slow sensitivity correlates only with slow noise, so both can be decimated:
        the sensitivity by picking samples, and the residual by summing over them.
        """
        noises = []
        for index, (response, misfit) in enumerate(self._linearised(point)[0]):
            stride = _thinning(response, self.trials[index])
            scale = np.sqrt(self.weights[index] / stride)[:, None]
            for rows in response.stretches(stride, response.series):
                blocks = misfit[:, rows.start - stride // 2 : rows.stop]
                noises.append(
                    Noise(blocks.reshape(len(scale), -1, stride) @ np.ones(stride) * scale)
                )
        sensitivities = (each for *_, each in self._thinned(point, directions))
        covariance = score_covariance(noises, sensitivities, directions.shape[1])
        # The Hessian counts the missing samples, and their zero residuals dilute the noise.
        covariance /= (1 - max(map(_missing_part, self.trials))) ** 2
        if any(trial.forcing for trial in self.trials):
            covariance += self._forcing_covariance(point, directions)
        if any(load.noise for trial in self.trials for load in trial.loads):
            scores = self._load_scores(point) @ directions
            covariance += scores.T @ scores
        return covariance

    def _load_scores(self, point: Floats) -> Floats:
        """A factor, in rows, of the covariance that noise on the loads gives to Jᵀe.

        The fit takes most of that noise for the structure's, so the residual does not show it.
        """
        if self._load_noise is not None and self._load_noise[0] == point.tobytes():
            return self._load_noise[1]
        values, rows = self.expand(point), []
        for index, (response, _) in enumerate(self._linearised(point)[0]):
            trial, weights = self.trials[index], self.weights[index]
            for place, load in enumerate(trial.loads):
                changes = []
                for other in load.with_other_noise():
                    loads = (*trial.loads[:place], other, *trial.loads[place + 1 :])
                    moved = self._respond(values, index, replace(trial, loads=loads), NONE_ACTIVE)
                    change = np.nan_to_num(moved.samples - response.samples)
                    row = np.zeros(len(self.everything))
                    row[self._places(index)] = _trial_equations(
                        trial, weights, response, change
                    ).gradient
                    changes.append(row[self.free])
                rows += [change / math.sqrt(len(changes)) for change in changes]
        self._load_noise = point.tobytes(), np.array(rows)
        return self._load_noise[1]

    def _forcing_covariance(self, point: Floats, directions: Floats) -> Floats:
        scores = [
            [ForcingScore(each, directions.shape[1]) for each in t.forcing] for t in self.trials
        ]
        for index, rows, sensitivity in self._thinned(point, directions):
            scale = np.sqrt(self.weights[index] * rows.step)
            for score in scores[index]:
                score.add(sensitivity, self.trials[index].time_s[rows], scale)
        return np.asarray(sum(score.covariance() for own in scores for score in own))

    def _thinned(
        self, point: Floats, directions: Floats
    ) -> Iterator[tuple[int, slice, Sensitivity]]:
        """The weighted sensitivities along the directions, by trial and stretch."""
        spread = np.zeros((len(self.everything), directions.shape[1]))
        spread[self.free] = directions
        for index, (response, _) in enumerate(self._linearised(point)[0]):
            trial, along = self.trials[index], spread[self._places(index)]
            stride, sensors = _thinning(response, trial), len(trial.sensors)
            of_motion = along[: response.unknowns].T @ response.mixing
            of_baseline = along[response.unknowns :].reshape(sensors, 2, -1).swapaxes(1, 2)
            of_motion = np.broadcast_to(of_motion, (sensors, *of_motion.shape[1:]))
            mixing = np.concatenate([of_motion, of_baseline], axis=2)
            mixing *= np.sqrt(self.weights[index] * stride)[:, None, None]
            stretches = response.stretches(stride, response.series)
            for rows, functions in zip(stretches, response.functions(stretches), strict=True):
                ramps = np.tile(trial.ramps[:, rows], (len(functions), 1, 1))
                whole = Sensitivity(mixing, np.concatenate([functions, ramps], axis=1))
                yield index, rows, whole.without_dead()


def _missing_part(trial: Trial) -> float:
    """Of the samples, or of their energy if that is more: a gap costs most where the motion is."""
    if trial.missing is None:
        return 0.0
    energy = (trial.measured - trial.measured.mean(axis=1, keepdims=True)) ** 2
    lost = energy[:, trial.missing].sum(axis=1) / np.maximum(energy.sum(axis=1), 1e-300)
    return min(max(float(trial.missing.mean()), float(lost.max())), 0.9)


def _thinning(response: Response, trial: Trial) -> int:
    """How many samples become one. It is odd, so that each run of them has a middle one."""
    if not response.bandwidth_hz:
        return 1
    coarsest = trial.rate_hz / (_SAMPLES_PER_CYCLE * response.bandwidth_hz)
    return max(int(min(coarsest, trial.steps / _FEWEST_SAMPLES)) - 1, 0) | 1


def _as_measured(response: Response, trial: Trial) -> Response:
    if trial.times is None:
        return response
    return interpolated(response, trial.times * trial.rate_hz)


def _misfit(trial: Trial, response: Response, baseline: Floats) -> Floats:
    misfit: Floats = baseline.reshape(-1, 2) @ trial.ramps
    misfit += response.samples
    np.subtract(trial.measured, misfit, out=misfit)
    if trial.missing is not None:
        misfit[:, trial.missing] = 0.0
    return misfit


def _trial_equations(
    trial: Trial, weights: Floats, response: Response, misfit: Floats
) -> NormalEquations:
    """For the response's unknowns, then each sensor's offset and drift."""
    products = response.products(misfit, weights, trial.time_s)
    count, sensors = response.unknowns, np.arange(len(weights))
    hessian = np.zeros((count + 2 * len(weights),) * 2)
    hessian[:count, :count] = products.hessian
    coupling = (products.moments * weights[:, None, None]).swapaxes(0, 1).reshape(count, -1)
    hessian[:count, count:], hessian[count:, :count] = coupling, coupling.T
    own = np.zeros((len(weights), 2, len(weights), 2))
    own[sensors, :, sensors] = weights[:, None, None] * trial.ramp_gram
    hessian[count:, count:] = own.reshape(2 * len(weights), -1)
    of_baseline = weights[:, None] * (misfit @ trial.ramps.T)
    return NormalEquations(
        float(weights @ np.vecdot(misfit, misfit)),
        np.concatenate([products.gradient, of_baseline.ravel()]),
        hessian,
    )
