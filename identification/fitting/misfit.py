"""How much more than noise a fit leaves, which is the yardstick for any explanation of that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from identification.estimators.time_history import TimeHistoryProblem
from identification.fitting.measured_modes import ModalFit
from identification.uncertainty.chi_squared import passed_by_chance
from identification.uncertainty.optimum import Optimum

_FALSE_ALARM = 5e-4
"""For each explanation that is tried. There are fewer than ten."""
_WORTH_A_LOOK = 0.01
"""So many correct models leave enough for the explanations to be tried."""
_NEARLY_ALL = 0.8


def beyond_chance(unknowns: int) -> float:
    """The χ² that so many unknowns must gain to be believed."""
    return passed_by_chance(max(unknowns, 1), _FALSE_ALARM)


def history(optimum: Optimum) -> TimeHistoryProblem:
    """The problem of a fit to time histories."""
    return cast("TimeHistoryProblem", optimum.problem)


@dataclass(frozen=True, eq=False)
class Misfit:
    """Costs, all with the channel weights of the fit that is to be explained."""

    optimum: Optimum
    floor: float
    """What the measured modes leave, or the noise alone if that is less."""
    freedom: int
    """How many more unknowns the measured modes have."""
    wander_hz: float
    """The rate of the baseline's largest wander below those modes, over 2π; 0 if it has none."""

    @classmethod
    def of(cls, optimum: Optimum, modal_fits: Sequence[ModalFit]) -> Self:
        problem = history(optimum)
        floor = sum(
            float(weights @ np.minimum(fit.poles.projection.unexplained, fit.noise_energy))
            for fit, weights in zip(modal_fits, problem.weights, strict=True)
        )
        freedom = sum(fit.unknowns for fit in modal_fits) - len(problem.unknowns)
        poles = modal_fits[0].poles
        slow = poles.wander & (np.abs(poles.values) < modal_fits[0].measured.frequencies[0])
        wanders = zip(poles.shares[slow], np.abs(poles.values[slow]), strict=True)
        wander_hz = float(max(wanders, default=(0.0, 0.0))[1]) / (2 * np.pi)
        return cls(optimum, floor + 1e4 * problem.resolution, max(freedom, 1), wander_hz)

    @property
    def variance(self) -> float:
        """Of the weighted noise."""
        return self.floor / self.optimum.problem.observations

    def remains(self, other: Optimum) -> bool:
        """Whether a fit with the same weights leaves enough to be worth explaining."""
        least = max(passed_by_chance(self.freedom, _WORTH_A_LOOK), beyond_chance(1))
        left = other.estimate.cost - self.floor - least * self.variance
        return left > 0 and left > history(other).load_noise(other.point)[1]

    @property
    def notable(self) -> bool:
        return self.remains(self.optimum)

    def cost(self, other: Optimum) -> float:
        """Of another fit to the same trials."""
        pairs = zip(history(self.optimum).weights, history(other).misfits(other.point), strict=True)
        return sum(float(weights @ np.vecdot(left, left)) for weights, left in pairs)

    def excess(self, other: Optimum) -> float:
        """What a fit leaves that neither chance nor the noise of its loads accounts for."""
        allowed = beyond_chance(self.freedom) * self.variance
        allowed += 2 * history(other).load_noise(other.point)[1]
        return max(self.cost(other) - self.floor - allowed, 0.0)

    def part_explained(self, other: Optimum) -> float:
        gain = self.optimum.estimate.cost - self.cost(other)
        return gain / (gain + self.excess(other)) if gain > 0 else 0.0

    def is_explained_by(self, other: Optimum) -> bool:
        return self.part_explained(other) >= _NEARLY_ALL
