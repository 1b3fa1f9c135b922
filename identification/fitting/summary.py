"""An optimum's numbers, by name and with their errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from identification.fit import Step, Value
from identification.models.setup import Setup
from identification.uncertainty.optimum import Optimum


@dataclass(frozen=True)
class Origin:
    """Where a trial came from. Times are seconds from the first sample of the source."""

    source: str = ""
    start_s: float = 0.0
    release_s: float | None = None
    averaged: bool = False


def values_of(
    optimum: Optimum, setup: Setup, part: slice, undetermined: frozenset[str] = frozenset()
) -> list[Value]:
    """A slice of the problem's `everything`."""
    problem = optimum.problem
    values = problem.expand(optimum.point)[part].tolist()
    errors = np.linalg.norm(optimum.spread[part], axis=1).tolist()
    return [
        Value(
            value,
            _std(parameter.name, error, undetermined),
            setup.unit(parameter),
            held=parameter.name in problem.known,
        )
        for parameter, value, error in zip(problem.everything[part], values, errors, strict=True)
    ]


def _std(name: str, error: float, undetermined: frozenset[str]) -> float | None:
    return error if name not in undetermined and math.isfinite(error) else None


def derived_values(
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
    errors = optimum.covariance.std_of(slopes).tolist()
    return {
        name: Value(float(value), _std(name, error, undetermined), unit)
        for (name, (value, unit)), error in zip(derived.items(), errors, strict=True)
        if not (setup.ratios and name in problem.model.needs_mass)
    }


def iteration_table(optimum: Optimum) -> tuple[Step, ...]:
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
