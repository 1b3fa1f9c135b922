"""The weighted squared error of a model's response over one or more trials."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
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
from identification.models.loads import Load
from identification.models.measurement import Measurement, Term
from identification.models.model import NONE_ACTIVE, Model, Parameter
from identification.models.response import DenseResponse, Response, interpolated
from identification.models.trial import Trial

# Sensitivities are thinned to this many samples a cycle for the study of the noise.
_SAMPLES_PER_CYCLE = 5
_FEWEST_SAMPLES = 256
_GAIN_STEP = 1e-3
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

    Unless `terms` is None, the response passes through the channels' chains. Those terms of the
    chains, and then each trial's filter states, are the last unknowns.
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
        terms: Sequence[Term] | None = None,
    ) -> None:
        self.weights, self.noise_cost = tuple(weights), noise_cost
        self._given, self._singly_held = known, dict(held or {})
        own = [[*model.state, *baseline_parameters(trial)] for trial in trials]
        names = {label(p.name, index): p.name for index, each in enumerate(own) for p in each}
        extras = [
            replace(p, name=label(p.name, i)) if i else p
            for i, each in enumerate(own)
            for p in each
        ]
        self.terms = None if terms is None else tuple(terms)
        self.measurements = [None if terms is None else Measurement.of(t, terms) for t in trials]
        shared = len(model.parameters) + len(extras) + np.arange(len(terms or ()))
        extras += [term.parameter for term in terms or ()]
        self._chain_places = []
        for index, measurement in enumerate(self.measurements):
            states = measurement.state if measurement else ()
            places = len(model.parameters) + len(extras) + np.arange(len(states))
            self._chain_places.append(np.concatenate([shared, places]))
            extras += [replace(p, name=label(p.name, index)) for p in states]
        super().__init__(
            model,
            trials,
            extras,
            {new: known[old] for new, old in names.items() if old in known}
            | {**known, **self._singly_held},
            {new: bounds[old] for new, old in names.items() if old in bounds} | dict(bounds),
        )
        self._edges = list(accumulate(map(len, own), initial=len(model.parameters)))
        self.defaults = {term.name: term.start for term in terms or ()}
        self.observations = sum(trial.measured.size for trial in trials)
        self.resolution = model.accuracy**2 * sum(
            float(weight @ np.vecdot(trial.measured, trial.measured))
            for trial, weight in zip(trials, weights, strict=True)
        )
        self.negligible = _NEGLIGIBLE * model.misfit * self.energy if model.misfit else 0.0
        self._latest: tuple[bytes, list[tuple[Response, Floats]], NormalEquations] | None = None
        self._load_noise: tuple[bytes, tuple[Floats, float]] | None = None

    def _with(self, **changes: Any) -> Self:
        arguments: dict[str, Any] = {
            "model": self.model,
            "trials": self.trials,
            "weights": self.weights,
            "held": self._singly_held,
            "noise_cost": self.noise_cost,
            "known": self._given,
            "terms": self.terms,
        }
        return type(self)(bounds=self.bounds, **arguments | changes)

    def with_model(self, model: Model, known: Mapping[str, float]) -> Self:
        return self._with(model=model, known=known, held={})

    def with_unknowns(self, terms: Sequence[Term], freed: Collection[str] = ()) -> Self:
        """With these terms of the chain in place of its own, and some held values set free."""
        known = {name: value for name, value in self._given.items() if name not in freed}
        return self._with(terms=terms, known=known)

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

    @property
    def energy(self) -> float:
        """The weighted sum of squares of the measurements about their means."""
        pairs = zip(self.trials, self.weights, strict=True)
        return sum(float(weights @ trial.variance) * trial.steps for trial, weights in pairs)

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
        if any(self.measurements):
            return super().costs(population)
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
        if measurement := self.measurements[index]:
            chain = values[self._chain_places[index]]
            response = measurement.respond(self.model, structure, state, chain, trial, active)
        else:
            response = self.model.respond(structure, state, trial, active)
        return _as_measured(response, trial)

    def _residuals(self, point: Floats) -> Floats:
        return self._weighted(self.misfits(point))

    def _weighted(self, signals: list[Floats]) -> Floats:
        pairs = zip(signals, self.weights, strict=True)
        return np.concatenate([(signal * np.sqrt(w)[:, None]).ravel() for signal, w in pairs])

    @cached_property
    def _places(self) -> list[Indices]:
        """Where each trial's sensitivities belong among `everything`."""
        every, parts = np.arange(len(self.everything)), map(self.own_part, range(len(self.trials)))
        return [
            np.concatenate([self.active, every[state], chain, every[baseline]])
            for (state, baseline), chain in zip(parts, self._chain_places, strict=True)
        ]

    def _linearised(self, point: Floats) -> tuple[list[tuple[Response, Floats]], NormalEquations]:
        """The last point is remembered, since the error bars are worked out at that same one."""
        if self._latest is None or self._latest[0] != point.tobytes():
            self._latest = None
            responses = list(self._responses(point, self.active))
            size = len(self.everything)
            cost, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
            for index, (response, misfit) in enumerate(responses):
                part = _trial_equations(self.trials[index], self.weights[index], response, misfit)
                places = self._places[index]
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
        scores = self.load_noise(point)[0] @ directions
        return np.asarray(covariance + scores.T @ scores)

    def load_noise(self, point: Floats) -> tuple[Floats, float]:
        """What noise on the loads adds: a factor, in rows, of the covariance of Jᵀe; and a cost.

        The fit takes most of that noise for the structure's, so the residual does not show it.
        """
        if self._load_noise is None or self._load_noise[0] != point.tobytes():
            rows, cost = [np.empty((0, len(point)))], 0.0
            for index, trial in enumerate(self.trials):
                for load in (load for load in trial.loads if load.noise):
                    scores, costs = [], []
                    for other in load.with_other_noise():
                        change = self._change(point, index, load, other)
                        scores.append(self._slopes(point, index, change).sum(axis=0))
                        costs.append(self.weights[index] @ np.vecdot(change, change))
                    rows.append(np.array(scores) / len(scores) ** 0.5)
                    cost += float(np.mean(costs))
            self._load_noise = point.tobytes(), (np.vstack(rows), cost)
        return self._load_noise[1]

    def gain_slopes(self, point: Floats) -> dict[str, Floats]:
        slopes: dict[str, Floats] = {}
        for index, (response, _) in enumerate(self._linearised(point)[0]):
            trial, by_sensor = self.trials[index], self._slopes(point, index, response.samples)
            own = {sensor.name: row for sensor, row in zip(trial.sensors, by_sensor, strict=True)}
            for load in trial.loads:
                higher = replace(load, polynomials=load.polynomials * (1 + _GAIN_STEP))
                change = self._change(point, index, load, higher) / -_GAIN_STEP
                own[load.name] = self._slopes(point, index, change).sum(axis=0)
            slopes |= {name: slopes.get(name, 0.0) + row for name, row in own.items()}
        return slopes

    def _change(self, point: Floats, index: int, load: Load, other: Load) -> Floats:
        """Of a trial's response, with another load in the place of one."""
        trial = self.trials[index]
        trial = replace(trial, loads=tuple(other if u is load else u for u in trial.loads))
        moved = self._respond(self.expand(point), index, trial, NONE_ACTIVE).samples
        return np.asarray(np.nan_to_num(moved - self._linearised(point)[0][index][0].samples))

    def _slopes(self, point: Floats, index: int, signals: Floats) -> Floats:
        """Each sensor's part of Jᵀ W signals in one trial, shape (sensors, unknowns)."""
        response, sensors = self._linearised(point)[0][index][0], len(signals)
        of_baseline = np.eye(sensors)[..., None] * (signals @ self.trials[index].ramps.T)
        slopes = np.zeros((sensors, len(self.everything)))
        slopes[:, self._places[index]] = np.hstack(
            [response.overlaps(signals), of_baseline.reshape(sensors, -1)]
        )
        return np.asarray(slopes[:, self.free] * self.weights[index][:, None])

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
            trial, along = self.trials[index], spread[self._places[index]]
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
