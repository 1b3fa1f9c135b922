"""Which one added sensor, or which other pull, would best settle what a test leaves open.

Each candidate test is simulated on the fitted model, with noise like the residual's, and judged
as a real one would be.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.estimators.estimator import finish
from identification.estimators.gauss_newton import descend
from identification.estimators.starts import completed
from identification.estimators.time_history import TimeHistoryProblem
from identification.models.linear import LinearModel
from identification.models.loads import Load
from identification.models.model import NONE_ACTIVE, Model
from identification.models.trial import Sensor, Trial
from identification.uncertainty.evidence import Evidence
from identification.uncertainty.manifold import SIGNIFICANT
from identification.uncertainty.optimum import Optimum
from identification.uncertainty.order_test import OrderTest

_MOST_ALTERNATIVES = 5
_MOST_PLACES = 20
# A second release alone gives √2, and an estimate of the errors scatters a little.
_LEAST_SENSOR_GAIN, _LEAST_PULL_GAIN = 1.3, 2.0


@dataclass(frozen=True, order=True)
class _Ambiguity:
    """What a test leaves open. Less is better, field by field."""

    dimension: int
    equivalents: int
    error: float
    """The largest relative error of any combination."""
    change: str = ""

    @property
    def settled(self) -> bool:
        return not (self.dimension or self.equivalents)


def advise(evidence: Evidence, rng: np.random.Generator, control: Control) -> list[str]:
    """A sentence or two, or none if the model names no places."""
    optimum = evidence.test.optimum
    stations = [s for s in optimum.problem.model.stations() if s.measures == "displacement"]
    if not stations or optimum.problem.trials[0].times is not None:
        return []
    stations = stations[:: math.ceil(len(stations) / _MOST_PLACES)]
    simulated = _SimulatedTest(evidence, rng)
    best: list[_Ambiguity | None] = []
    kinds = {"sensor": simulated.added_sensors(stations), "pull": simulated.other_pulls(stations)}
    for kind, candidates in kinds.items():
        ambiguities = []
        for done, (change, problem) in enumerate(candidates):
            if not control.count("planning the next test", kind, done, len(stations), "at most"):
                return []
            ambiguities.append(replace(simulated.ambiguity(problem), change=change))
        best.append(min(ambiguities, default=None))
    now = replace(simulated.ambiguity(simulated.problem), dimension=evidence.test.dimension)
    return _sentences(now, *best)


def _sentences(now: _Ambiguity, sensor: _Ambiguity | None, pull: _Ambiguity | None) -> list[str]:
    sentences = []
    for after, least_gain in ((sensor, _LEAST_SENSOR_GAIN), (pull, _LEAST_PULL_GAIN)):
        if after is None:
            continue
        if after.settled and not now.settled:
            sentences.append(f"{after.change} would settle what is open.")
        elif after.dimension < now.dimension:
            left = f"{after.dimension} of the {now.dimension} open directions"
            left = left if after.dimension else "only isolated equivalent solutions"
            sentences.append(f"{after.change} would help most, and leave {left}.")
        elif after.equivalents < now.equivalents:
            sentences.append(f"{after.change} would rule out most equivalent solutions.")
        elif after.error * least_gain < now.error < math.inf and not now.equivalents:
            gain = f"{now.error / after.error:.1f}-fold"
            still = "" if after.settled else ", but not settle all that is open"
            sentences.append(f"{after.change} would cut the largest error {gain}{still}.")
    if sentences:
        return sentences
    if now.settled:
        return ["Nothing is open, and no one added sensor or other pull would gain much."]
    return [
        "No added sensor or other pull would settle what is open. That takes a value in "
        "[model.known], or a test of another kind, such as one with an added mass or a force."
    ]


def has_special_state(model: Model) -> bool:
    """Its state is not its coordinates and their rates, as where the rig fixes the pull point."""
    return not all(
        parameter.name.startswith("v") for parameter in model.state[len(model.state) // 2 :]
    )


def pulled_state(model: Model, values: Floats, trial: Trial, place: Sensor) -> Floats | None:
    """At rest under a force of 1 N. None unless the model is linear and is supported."""
    if not isinstance(model, LinearModel) or has_special_state(model):
        return None
    force = Load(place.at or 1.0, np.ones((trial.steps, 1)), direction=place.direction)
    pulled = replace(trial, loads=(force,))
    equations = model.equations(values, pulled, NONE_ACTIVE)
    stiffness = equations.stiffness[0]
    if np.linalg.cond(stiffness) > 1e12:
        return None
    return np.pad(np.linalg.solve(stiffness, equations.loading[0, :, 0]), (0, len(stiffness)))


def _reads_there(sensor: Sensor, station: Sensor) -> bool:
    return sensor.at == station.at and station.direction in (None, sensor.direction)


class _SimulatedTest:
    """The test as it was, with the fitted structure standing in for the real one."""

    def __init__(self, evidence: Evidence, rng: np.random.Generator) -> None:
        optimum = evidence.test.optimum
        fitted = optimum.problem
        self._optimum, self._rng = optimum, rng
        self._values = fitted.model_values(optimum.point)
        self._alternatives = [
            fitted.named(point) for point in evidence.alternatives[:_MOST_ALTERNATIVES]
        ]
        if isinstance(fitted, TimeHistoryProblem):
            self.problem = fitted
        else:
            # A fit to modes has no time history. The model's own is used, with 1 % of noise.
            weights = [1e4 / trial.variance for trial in fitted.trials]
            self.problem = self._problem(fitted.trials, weights)
            misfits = self.problem.misfits(completed(self.problem, fitted.named(optimum.point)))
            trials = [
                replace(t, measured=t.measured - m + rng.normal(0, w[:, None] ** -0.5, m.shape))
                for t, m, w in zip(fitted.trials, misfits, weights, strict=True)
            ]
            self.problem = self._problem(trials, weights)
        self._point = completed(self.problem, fitted.named(optimum.point))
        self._misfits = self.problem.misfits(self._point)

    def _problem(self, trials: Sequence[Trial], weights: Sequence[Floats]) -> TimeHistoryProblem:
        fitted = self._optimum.problem
        return TimeHistoryProblem(fitted.model, trials, weights, fitted.known, fitted.bounds)

    def _noise_like(self, misfit: Floats) -> Floats:
        """With the same spectrum, and new phases."""
        spectrum = np.fft.rfft(misfit)
        spectrum *= np.exp(2j * np.pi * self._rng.random(spectrum.shape))
        return np.fft.irfft(spectrum, misfit.shape[-1])

    def added_sensors(self, stations: Sequence[Sensor]) -> Iterator[tuple[str, TimeHistoryProblem]]:
        """One more of the same kind and noise as the last, at each place that has none."""
        problem, sensors = self.problem, self.problem.trials[0].sensors
        alike = [index for index, sensor in enumerate(sensors) if sensor.translational]
        alike = alike or list(range(len(sensors)))
        if len(sensors) >= len(stations) and all(sensor.at is None for sensor in sensors):
            return  # Such sensors are one to a floor, in order.
        like, everything = alike[-1], problem.expand(self._point)
        noises = [self._noise_like(misfit[like]) for misfit in self._misfits]
        for station in stations:
            if any(_reads_there(sensors[index], station) for index in alike):
                continue
            added = replace(sensors[like], name=f"added at {station.name}", at=station.at)
            if station.direction:
                added = replace(added, position=None, direction=station.direction)
            trials = []
            for index, (trial, noise) in enumerate(zip(problem.trials, noises, strict=True)):
                wider = replace(trial, sensors=(*sensors, added), weights=None)
                state = everything[problem.own_part(index)[0]]
                motion = problem.model.respond(self._values, state, wider, NONE_ACTIVE).samples
                trials.append(
                    replace(wider, measured=np.vstack([trial.measured, motion[-1] + noise]))
                )
            weights = [np.append(each, each[like]) for each in problem.weights]
            yield f"One more sensor, at {station.name},", self._problem(trials, weights)

    def other_pulls(self, stations: Sequence[Sensor]) -> Iterator[tuple[str, TimeHistoryProblem]]:
        """One more release, from each place, as strong at the sensors as the first trial."""
        problem, model = self.problem, self.problem.model
        if any(parameter.name in problem.known for parameter in model.state):
            return
        first, weights = replace(problem.trials[0], loads=()), problem.weights[0]
        noise = self._noise_like(self._misfits[0])
        for station in stations:
            state = pulled_state(model, self._values, first, station)
            if state is None:
                return
            motion = model.respond(self._values, state, first, NONE_ACTIVE).samples
            if strength := float(weights @ motion.var(axis=1)):
                motion = motion * math.sqrt(weights @ first.variance / strength)
                trials = [*problem.trials, replace(first, measured=motion + noise)]
                yield (
                    f"A release from {station.name}, fitted jointly with this test,",
                    self._problem(trials, [*problem.weights, weights]),
                )

    def ambiguity(self, problem: TimeHistoryProblem) -> _Ambiguity:
        estimate = finish(descend(problem, completed(problem, self.problem.named(self._point)), 2))
        test = OrderTest.at(Optimum(problem, estimate, self._optimum.context))
        error = math.inf if test.flat.size else float(test.errors.max(initial=0.0))
        if test.dimension:
            return _Ambiguity(test.dimension, 0, error)
        noise = test.score_covariance.diagonal().max(initial=test.least_variance)
        equivalents = 0
        for alternative in self._alternatives:
            reached = finish(descend(problem, completed(problem, alternative), 12, tolerance=0.1))
            if reached.cost < estimate.cost - 2 * noise * math.log(SIGNIFICANT):
                apart = np.abs(reached.point[: len(test.values)] - test.values)
                equivalents += bool((apart > 3 * test.std + 1e-3 * test.sizes)[test.positive].any())
        return _Ambiguity(0, equivalents, error)
