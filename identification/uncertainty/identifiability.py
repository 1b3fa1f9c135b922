"""Whether the data fix the parameters."""

from dataclasses import dataclass

import numpy as np

from identification.control import Control
from identification.fit import Identifiability, Posterior, Solution
from identification.models.model import ModelSettings
from identification.uncertainty.optimum import Optimum


@dataclass(frozen=True)
class Assessment:
    """The verdict, and what follows from it for the rest of the result."""

    identifiability: Identifiability
    undetermined: frozenset[str] = frozenset()
    """The unknowns that get no error bar."""
    warnings: tuple[str, ...] = ()
    posterior: Posterior | None = None


def assess(
    optimum: Optimum, settings: ModelSettings, posterior: bool, seed: int, control: Control
) -> Assessment:
    """A positive parameter whose error exceeds its value is undetermined."""
    problem, count = optimum.problem, len(optimum.problem.active)
    names = [unknown.name for unknown in problem.unknowns[:count]]
    loose = problem.positive & (optimum.covariance.std > np.abs(optimum.point))
    undetermined = frozenset(name for name, flag in zip(names, loose, strict=False) if flag)
    solution = Solution(1.0, dict(zip(names, optimum.point.tolist(), strict=False)))
    return Assessment(
        Identifiability("undetermined" if undetermined else "unique", (solution,)), undetermined
    )
