"""The search for other structures that give the same record.

Equivalent linear structures share their frequencies, damping and shapes at the sensors. Matching
those costs one small eigenproblem a step and has no phase to drift, so random structures are
matched first, and only the distinct matches are fitted to the time histories. A nonlinear model
starts from the equivalents of its linear part.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import cycle

import numpy as np

from identification.arrays import Complexes, Floats, Mask
from identification.control import Control
from identification.estimators.estimator import Iteration, finish
from identification.estimators.gauss_newton import descend
from identification.estimators.mode_match import ModeMatchProblem
from identification.estimators.problem import ModelProblem
from identification.estimators.starts import completed
from identification.models.context import MeasuredModes
from identification.models.linear import LinearModel
from identification.models.model import NONE_ACTIVE, Model
from identification.uncertainty.density import Expansion, PosteriorDensity
from identification.uncertainty.order_test import OrderTest

# Budgets count evaluations and not seconds, so that a search can be repeated exactly.
_MOST_MATCHING = 2500
_MOST_FITTING = 400
_SAMPLES_AT_FULL_BUDGET = 30_000
_PATIENCE_PER_PARAMETER = 8
_BRIEF_PATIENCE = 3
_STAGE = "looking for equivalent solutions"
_SAME = 0.03
_FAR_BETTER = 7.0


def sensors_are_missing(test: OrderTest) -> bool:
    """Whether equivalent solutions can exist. With every coordinate measured there are none."""
    problem = test.optimum.problem
    if _structural(test).sum() < 2:
        return False
    places = {
        index if sensor.at is None else (sensor.place, sensor.translational)
        for index, sensor in enumerate(problem.trials[0].sensors)
    }
    return len(places) < len((problem.model.simpler() or problem.model).state) // 2


def _overdetermined(test: OrderTest) -> bool:
    """Whether measured frequencies and shape ratios far outnumber the parameters.

    Only a mirror image can then be equivalent, and a second sensor rules that out.
    """
    problem, measured = test.optimum.problem, test.optimum.context.modes
    places = len({sensor.place for sensor in problem.trials[0].sensors})
    modes = len(problem.model.own_modes(measured[0])) if measured else 0
    return places > 1 and bool(modes * places >= 3 * _structural(test).sum())


def _may_have_misplaced_a_mode(test: OrderTest) -> bool:
    """The fit leaves more than noise, and the measured modes are too few to fix its parameters."""
    problem, measured = test.optimum.problem, test.optimum.context.modes
    if not measured or test.optimum.estimate.cost <= problem.noise_cost:
        return False
    modes, sensors = len(problem.model.own_modes(measured[0])), len(problem.trials[0].sensors)
    return bool(modes * sensors < _structural(test).sum()) and modes < len(problem.model.state) // 2


def _structural(test: OrderTest) -> Mask:
    """The parameters that tell one structure from another: all but the dampers."""
    unknowns = test.optimum.problem.unknowns[: len(test.values)]
    return np.array([unknown.positive or unknown.lower < 0 for unknown in unknowns], dtype=bool)


@dataclass(eq=False)
class EquivalentSearch:
    """Distinct peaks of the likelihood that are not negligible, and the extent of the search."""

    density: PosteriorDensity
    peaks: list[Expansion]
    """The first is where the search began."""
    starts: int = 0
    fruitless: int = 0
    """How many of the last starts found nothing new."""
    exhausted: bool = False
    """It was cancelled, or ran out of budget."""
    _matching: int = 0
    _tried: list[Floats] = field(default_factory=list)

    @property
    def found_better(self) -> bool:
        """A far better fit was found: the search began from a local minimum."""
        return any(peak.log_likelihood > _FAR_BETTER for peak in self.peaks)

    def run(self, rng: np.random.Generator, control: Control, enough: int, thorough: bool) -> None:
        """Search until many starts in a row find nothing new, or there are `enough` peaks."""
        density = self.density
        patience = _PATIENCE_PER_PARAMETER * int(np.clip(_structural(density.test).sum(), 4, 8))
        if not thorough and _overdetermined(density.test):
            patience = _BRIEF_PATIENCE
        elif _may_have_misplaced_a_mode(density.test):
            patience *= 3  # Only the time histories can place it, and its basin is narrow.
        share = np.clip(_SAMPLES_AT_FULL_BUDGET / density.problem.observations, 0.2, 1.0)
        last = density.evaluations + share * _MOST_FITTING
        for start in self._starts(rng):
            self.starts += 1
            self.fruitless += 1
            if start is not None:
                self._admit(density.likelihood_peak(start))
            if self.fruitless >= patience or self.found_better:
                break
            least = self.starts - self.fruitless + patience
            going = control.count(_STAGE, "start", self.starts, least, "at least")
            going &= len(self.peaks) < enough
            if not going or self._matching >= _MOST_MATCHING or density.evaluations >= last:
                self.exhausted = True
                break
        density.evaluations += self._matching

    def _admit(self, local: Expansion | None) -> None:
        if local is None:
            return
        density, test = self.density, self.density.test
        structural = _structural(test) | test.open
        std = test.std / density.coordinates.slopes(test.values)
        near = np.where(test.positive, np.clip(3 * std, 1e-3, 0.2), 6 * std + 1e-6)
        for index, peak in enumerate(self.peaks):
            if (np.abs(local.place - peak.place) <= near)[structural].all():
                if local.log_likelihood > peak.log_likelihood + 2:
                    self.peaks[index] = local
                return
        self.peaks.append(local)
        self.fruitless = 0

    def _starts(self, rng: np.random.Generator) -> Iterator[Floats | None]:
        """A point for each random structure, or None where it led to nothing new."""
        optimum = self.density.test.optimum
        problem, context = optimum.problem, optimum.context
        fitted = problem.named(optimum.point)
        linear = problem.model.simpler() or problem.model
        own = fitted if linear is problem.model else dict(context.simpler_fit)
        matchings = list(_matchings(self.density, linear, own))
        if not matchings:
            for structure in _structures(self.density, problem, fitted, rng):
                yield completed(problem, structure)
        self._tried.append(matchings[0].point(own))
        structures = _structures(self.density, matchings[0], own, rng)
        # Two at a time, since the structures too are of two kinds in turn.
        pairs = [matching for matching in matchings for _ in range(2)]
        for matching, structure in zip(cycle(pairs), structures):
            equivalent = self._matched(matching, structure)
            if equivalent is not None and linear is not problem.model:
                starts = problem.model.starts(replace(context, simpler_fit=equivalent))
                equivalent = next(starts, None)
            self.density.evaluations += equivalent is not None
            yield None if equivalent is None else completed(problem, equivalent)

    def _matched(
        self, matching: ModeMatchProblem, structure: dict[str, float]
    ) -> dict[str, float] | None:
        compared = matching.positive if matching.positive.any() else slice(None)
        tried = np.array(self._tried)[:, compared]

        def is_new(point: Floats) -> bool:
            return not (np.abs(point[compared] - tried) <= _SAME * np.abs(tried)).all(axis=1).any()

        highest = matching.noise_cost + matching.observations

        def worth_a_step(step: Iteration) -> bool:
            return step.cost > 1e-4 and step.may_reach(highest) and is_new(step.point)

        descent = descend(matching, matching.point(structure), 30, 0.01 * matching.observations)
        reached = finish(descent, worth_a_step)
        self._matching += reached.evaluations
        if not (reached.cost <= highest and is_new(reached.point)):
            return None
        self._tried.append(reached.point)
        return matching.named(reached.point)


def _matchings(
    density: PosteriorDensity, model: Model, values: dict[str, float]
) -> Iterator[ModeMatchProblem]:
    """To the model's own modes; and to the measured ones if those are fewer, and so say less."""
    problem, context = density.problem, density.test.optimum.context
    if not isinstance(model, LinearModel) or not values:
        return
    names = [unknown.name for unknown in problem.unknowns]
    bounds = dict(zip(names, zip(density.lower, density.upper, strict=True), strict=True))
    structure = np.array([values[parameter.name] for parameter in model.parameters])
    measured = [model.own_modes(modes) for modes in context.modes]
    highest = max((modes.frequencies.max(initial=0.0) for modes in measured), default=0.0)
    own = []
    for trial in problem.trials:
        modes = model.modes(structure, trial, NONE_ACTIVE)
        in_band = (np.abs(modes.poles[0]) < 1.05 * highest).sum()
        count = min(max(in_band, _structural(density.test).sum()), modes.poles.shape[1])
        own.append(exact_modes(modes.poles[0, :count], modes.shapes[0, :count]))
    if all(len(modes) for modes in own):
        yield ModeMatchProblem(model, problem.trials, own, problem.known, bounds)
    if measured and 0 < min(map(len, measured)) < max(len(own[0]), 1):
        yield ModeMatchProblem(model, problem.trials, context.modes, problem.known, bounds)


def exact_modes(poles: Complexes, shapes: Complexes) -> MeasuredModes:
    """A model's modes, as if they had been measured without error."""
    errors = 1e-6 * np.abs(shapes).max(axis=1, keepdims=True, initial=1e-100)
    return MeasuredModes(
        poles=poles,
        frequency_std=np.zeros(len(poles)),
        damping_std=np.zeros(len(poles)),
        deflections=shapes,
        deflection_std=np.broadcast_to(errors, shapes.shape),
        shares=np.ones(len(poles)),
    )


def _structures(
    density: PosteriorDensity,
    problem: ModelProblem,
    fitted: dict[str, float],
    rng: np.random.Generator,
) -> Iterator[dict[str, float]]:
    """Without end and in turn: the model's own draws, and the fit scattered over the bounds."""
    unknowns = problem.unknowns[: len(problem.active)]
    while True:
        scattered = {}
        for unknown in unknowns:
            value = fitted[unknown.name]
            if unknown.positive:
                ends = max(unknown.lower, value / 5), min(unknown.upper, value * 5)
                if unknown.lower > 0 and np.isfinite(unknown.upper) and rng.random() < 0.5:
                    ends = unknown.lower, unknown.upper
                value = np.exp(rng.uniform(*np.sort(np.log(ends))))
            elif unknown.lower < 0:
                value *= rng.lognormal(0.0, 0.7) * rng.choice([-1, 1], p=[0.2, 0.8])
            scattered[unknown.name] = float(value)
        yield scattered
        if drawn := problem.model.draw(density.test.optimum.context, rng):
            yield {
                unknown.name: drawn.get(unknown.name, fitted[unknown.name]) for unknown in unknowns
            }
