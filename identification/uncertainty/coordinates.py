"""Dimensionless coordinates u, in which distances along the manifold are measured."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from identification.arrays import Floats, Mask
from identification.models.model import Prior
from identification.uncertainty.order_test import OrderTest

UNBOUNDED_FACTOR = 10.0
"""How far an open parameter is followed where the rig sets no limit to it."""


@dataclass(frozen=True, eq=False)
class Coordinates:
    """u = ln(θ / size) for a positive parameter, and asinh(θ / size) for any other."""

    positive: Mask
    sizes: Floats

    @classmethod
    def for_test(cls, test: OrderTest) -> Self:
        """A parameter that is not judged gets so large a size that it adds nothing to distances."""
        std = np.where(test.unexcited, 0.01 * np.maximum(np.abs(test.values), 0.1), test.std)
        others = np.maximum(test.sizes / 3, np.where(test.judged, 10.0, 1e4) * std)
        return cls(test.positive, np.where(test.positive, test.sizes, others))

    def place(self, values: Floats) -> Floats:
        """u for parameters along the last axis."""
        ratios = values / self.sizes
        with np.errstate(divide="ignore"):
            return np.where(self.positive, np.log(np.abs(ratios)), np.arcsinh(ratios))

    def values(self, place: Floats) -> Floats:
        place = np.clip(place, -300.0, 300.0)
        return self.sizes * np.where(self.positive, np.exp(place), np.sinh(place))

    def slopes(self, values: Floats) -> Floats:
        """dθ/du."""
        return np.where(self.positive, values, np.hypot(values, self.sizes))


def limits(test: OrderTest, priors: Mapping[str, Prior]) -> tuple[Floats, Floats]:
    """The bounds of all unknowns, closed where a uniform prior on a manifold would have no end.

    The added bounds leave room for every open parameter to reach its own bounds and prior.
    """
    problem, count = test.optimum.problem, len(test.values)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    if not test.dimension:
        return lower, upper
    factor = 1.0
    for index in np.flatnonzero(test.open & test.positive):
        ends = [lower[index], upper[index]]
        if prior := priors.get(problem.unknowns[index].name):
            ends += [prior.mean, prior.mean + 4 * prior.std]
        ratios = [end / test.values[index] for end in ends if 0 < end < math.inf]
        factor = max([factor, *ratios, *(1 / ratio for ratio in ratios)])
    factor *= UNBOUNDED_FACTOR
    highest = np.where(test.judged, factor * test.sizes, np.inf)
    lowest = np.where(test.positive, test.sizes / factor, -highest)
    endless = np.isinf(lower[:count]) | (test.positive & (lower[:count] <= 0))
    lower[:count] = np.where(endless, lowest, lower[:count])
    upper[:count] = np.where(np.isinf(upper[:count]), highest, upper[:count])
    return lower, upper
