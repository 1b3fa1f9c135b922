"""What an estimator sees: a sum of squares over bounded, named unknowns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from identification.arrays import Floats, Mask
from identification.models.model import Model, Parameter
from identification.models.trial import Trial


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """For weighted residuals r = measured − model, and the model's sensitivities J."""

    cost: float
    """rᵀ r; infinite where there is no model."""
    gradient: Floats
    """Jᵀ r, which points downhill."""
    hessian: Floats
    """Jᵀ J."""


class Problem(ABC):
    """A point is a vector of the `unknowns`, in their order and their own units."""

    unknowns: tuple[Parameter, ...]
    observations: int
    resolution: float = 0.0
    """The smallest change of cost that is more than rounding."""
    negligible: float = 0.0
    """A gain that is not worth another step, since the model is wrong by far more."""
    noise_cost: float = 0.0
    """The most that a correct model would cost, from noise alone. Zero if that is not known."""

    @abstractmethod
    def _residuals(self, point: Floats) -> Floats: ...

    @abstractmethod
    def _normal_equations(self, point: Floats) -> NormalEquations: ...

    @property
    @abstractmethod
    def observed(self) -> Floats:
        """The weighted measurements, flat: less the residuals, they are the model's response."""

    def shortened(self, fraction: float) -> "Problem | None":
        """The same unknowns on the first part of the data, where the data have a first part."""
        return None

    def residuals(self, point: Floats) -> Floats:
        """The weighted residuals, flat; infinite where there is no model."""
        with np.errstate(all="ignore"):
            try:
                residuals = self._residuals(point)
                if math.isfinite(residuals @ residuals):
                    return residuals
            except np.linalg.LinAlgError:
                pass
        return np.full(self.observations, np.inf)

    def cost(self, point: Floats) -> float:
        residuals = self.residuals(point)
        return float(residuals @ residuals)

    def costs(self, population: Floats) -> Floats:
        """The cost of each row."""
        return np.array([self.cost(point) for point in population])

    def normal_equations(self, point: Floats) -> NormalEquations:
        with np.errstate(all="ignore"):
            try:
                equations = self._normal_equations(point)
                if math.isfinite(
                    equations.cost + equations.gradient.sum() + equations.hessian.sum()
                ):
                    return equations
            except np.linalg.LinAlgError:
                pass
        return NormalEquations(math.inf, np.zeros(len(point)), np.eye(len(point)))

    @cached_property
    def lower(self) -> Floats:
        return np.array([unknown.lower for unknown in self.unknowns])

    @cached_property
    def upper(self) -> Floats:
        return np.array([unknown.upper for unknown in self.unknowns])

    @cached_property
    def positive(self) -> Mask:
        return np.array([unknown.positive for unknown in self.unknowns], dtype=bool)


class ModelProblem(Problem):
    """A problem whose unknowns are a model's active parameters, then any of its own."""

    def __init__(
        self,
        model: Model,
        trials: Sequence[Trial],
        extras: Sequence[Parameter],
        known: Mapping[str, float],
        bounds: Mapping[str, tuple[float, float]],
    ) -> None:
        self.model = model
        self.trials = tuple(trials)
        self.known = known
        self.bounds = bounds
        self.everything = tuple(
            replace(p, lower=max(p.lower, bounds[p.name][0]), upper=min(p.upper, bounds[p.name][1]))
            if p.name in bounds
            else p
            for p in (*model.parameters, *extras)
        )
        """Held and active alike."""
        self.defaults: dict[str, float] = {}
        """Where its own unknowns start, if not at zero."""
        self._held = np.array([known.get(p.name, np.nan) for p in self.everything])
        self.free = np.flatnonzero(np.isnan(self._held))
        """Where the unknowns are among `everything`."""
        self.active = self.free[self.free < len(model.parameters)]
        """Where the first unknowns are among the model's parameters."""
        self.unknowns = tuple(self.everything[index] for index in self.free)

    @abstractmethod
    def holding(self, values: Mapping[str, float]) -> Self:
        """The same problem with these unknowns held as well."""

    @abstractmethod
    def with_model(self, model: Model, known: Mapping[str, float]) -> Self:
        """The same data, for a model like this one and other held values."""

    @abstractmethod
    def gain_slopes(self, point: Floats) -> dict[str, Floats]:
        """By channel: the change of Jᵀr if it were to read higher, for a unit relative change."""

    def refined(self) -> Self | None:
        """The same problem integrated in finer steps; None if it has no integration error."""
        return None

    @abstractmethod
    def score_covariance(self, point: Floats, directions: Floats) -> Floats:
        """The covariance of Tᵀ Jᵀ r, for directions T in columns with Tᵀ JᵀJ T = I."""

    def expand(self, point: Floats) -> Floats:
        """The values of `everything`."""
        values = self._held.copy()
        values[self.free] = point
        return values

    def model_values(self, point: Floats) -> Floats:
        """The values of the model's parameters."""
        return self.expand(point)[: len(self.model.parameters)]

    def named(self, point: Floats) -> dict[str, float]:
        """The values of `everything`, by name."""
        return dict(
            zip((p.name for p in self.everything), self.expand(point).tolist(), strict=True)
        )

    def point(self, values: Mapping[str, float]) -> Floats:
        """The point with these values, moved within bounds. The rest take their defaults."""
        values = {**self.defaults, **values}
        point = np.array([values.get(unknown.name, 0.0) for unknown in self.unknowns])
        return np.asarray(np.clip(point, self.lower, self.upper))
