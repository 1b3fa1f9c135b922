"""A model from a finite-element program, whose parameters start from their values in it."""

from collections.abc import Iterator, Mapping

import numpy as np

from identification.arrays import Floats
from identification.models.context import ModelContext
from identification.models.matrices.assembly import MASS, STIFFNESS
from identification.models.matrices.model import MatrixModel


class SubstructureModel(MatrixModel):
    """K = K0 + Σ θ_i K_i, and likewise M and C. Every part has a nominal value."""

    rough_starts = True

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        yield self.with_dampers(self._nominal({**context.guess, **context.known}), context)

    def draw(self, context: ModelContext, rng: np.random.Generator) -> dict[str, float]:
        """Scattered about the guess or the nominal values, and resized to a measured frequency."""
        parts = self.assembly.parts
        free = np.array([part.parameter.name not in context.known for part in parts], dtype=bool)
        spread = rng.uniform(0.1, 1.0) * free
        given = {**context.guess, **context.known} if rng.random() < 0.5 else context.known
        structure = self._nominal(given) * rng.lognormal(0.0, spread, len(parts))
        if context.modes and len(modes := self.own_modes(context.modes[0])):
            own = self.frequencies(structure, context)
            stiffening = free & [STIFFNESS in p.matrices and MASS not in p.matrices for p in parts]
            ratio = modes.frequencies[0] / own[own > 1e-5 * own.max()].min(initial=np.inf)
            # The lowest mode that was measured need not be the structure's first.
            structure[stiffening] *= ratio**2 if ratio and rng.random() < 0.5 else 1.0
        return self.with_dampers(structure, context)

    def _nominal(self, given: Mapping[str, float]) -> Floats:
        return np.array(
            [given.get(p.parameter.name, p.nominal) for p in self.assembly.parts], float
        )
