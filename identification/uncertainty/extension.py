"""What further unknowns would do to a fit, from one linearisation and with no refit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from identification.arrays import Floats
from identification.estimators.problem import NormalEquations
from identification.estimators.time_history import TimeHistoryProblem
from identification.models.measurement import Term
from identification.uncertainty.profile import Profile

_DISTINCT = 1e-8
"""An unknown with less of its effect than this to itself only repeats the others."""
_TIED = 0.999


@dataclass(frozen=True, eq=False)
class Extension:
    """The normal equations of the further unknowns, with the fit's own at their best for each."""

    names: tuple[str, ...]
    profile: Profile

    @classmethod
    def of(
        cls,
        problem: TimeHistoryProblem,
        point: Floats,
        terms: Sequence[Term],
        freed: Collection[str] = (),
    ) -> Self:
        """For more terms of the chain, and for held values that are set free."""
        wider = problem.with_unknowns([*fitted_terms(problem, point), *terms], freed)
        names = (*(term.name for term in terms), *freed)
        every = [unknown.name for unknown in wider.unknowns]
        order = np.argsort([names.index(n) if n in names else len(names) for n in every])
        whole = wider.normal_equations(wider.point(problem.named(point)))
        sorted_ = NormalEquations(whole.cost, whole.gradient[order], whole.hessian[order][:, order])
        return cls(names, Profile.of(sorted_, len(names)))

    def _scaled(self, names: Sequence[str]) -> tuple[Floats, Floats, Floats]:
        at = np.array([self.names.index(name) for name in names], dtype=int)
        scale = self.profile.scale[at]
        hessian = self.profile.hessian[at][:, at] / scale / scale[:, None]
        return hessian, self.profile.gradient[at] / scale, scale

    def step(self, names: Sequence[str]) -> tuple[dict[str, float], float]:
        """How these would change if they were fitted too, and by how much the cost would fall."""
        hessian, gradient, scale = self._scaled(names)
        step = np.linalg.solve(hessian + _DISTINCT * np.eye(len(scale)), gradient)
        return dict(zip(names, (step / scale).tolist(), strict=True)), float(gradient @ step)

    def information(self, name: str, beside: Sequence[str]) -> float:
        """One over its variance for unit noise, with those others fitted too. 0 if it is flat."""
        hessian, _, scale = self._scaled([*beside, name])
        rest = hessian[:-1, :-1] + _DISTINCT**2 * np.eye(len(beside))
        own = hessian[-1, -1] - hessian[-1, :-1] @ np.linalg.solve(rest, hessian[-1, :-1])
        return float(own * scale[-1] ** 2) if own > _DISTINCT else 0.0

    def effect(self, name: str) -> float:
        """The weighted sum of squares of its sensitivity."""
        return float(self.profile.scale[self.names.index(name)] ** 2)

    def better_known(self, deviations: Mapping[str, float]) -> list[str]:
        """Those that the data fix more closely than these deviations do, for unit noise."""
        chosen: list[str] = []
        while left := [name for name in deviations if name not in chosen]:
            ratios = [self.information(name, chosen) * deviations[name] ** 2 for name in left]
            if max(ratios) < 1:
                break
            # Two that show only by their ratio are tied, and rounding must not choose between them.
            chosen.append(left[int(np.argmax(np.array(ratios) >= _TIED * max(ratios)))])
        return chosen


def fitted_terms(problem: TimeHistoryProblem, point: Floats) -> list[Term]:
    """The problem's terms of the chain, each starting from its value at this point."""
    values = problem.named(point)
    return [replace(term, start=values[term.name]) for term in problem.terms or ()]
