"""Kalaba and Udwadia's adaptive associative memory: estimates from forward simulations alone.

The map is ridge-regularised (their equation 3) and applied to the measurement (4). One more
simulation corrects the estimate (12), and a random neighbour of it joins the training set (13).
"""

from collections.abc import Callable, Iterator

import numpy as np
from pydantic import Field, FiniteFloat, NonNegativeInt

from identification.arrays import Floats
from identification.errors import RigError
from identification.estimators.descents import Descents
from identification.estimators.estimator import Estimator, Iteration, Search, Stop
from identification.estimators.problem import ModelProblem, Problem
from identification.estimators.starts import completed
from identification.estimators.subspace import Box, Subspace

# Gauss-Newton starts from at most so many estimates, and stops once so many searches agree.
_POLISHED = 5
_ARRIVALS = 4


class Memory(Estimator):
    """A linear map from responses to parameters, retrained near each estimate that it gives."""

    name: str = "memory"
    training: tuple[dict[str, FiniteFloat], ...] = ()
    """The first training vectors. By default they are drawn from the bounds, or near the start."""
    additions: NonNegativeInt = 20
    """How many more are drawn, each near the latest estimate."""
    alpha: float = Field(default=0.9, gt=0, le=1)
    """The weight of fitting the training pairs, against 1 − α for keeping the map small."""
    beta: float = Field(default=0.5, gt=0, lt=2)
    """An addition lies within a factor 1 ± β / 2 of the estimate."""
    polish: bool = True
    """Finish with Gauss-Newton."""

    def search(
        self, problem: Problem, starts: Iterator[Floats], rng: np.random.Generator, target: float
    ) -> Search:
        start = self._start(problem, starts)
        if start is None:
            return Stop.NO_MODEL
        seen = [Iteration(start, problem.cost(start), fresh=True)]
        yield seen[0]
        for iteration in self.recall(problem, start, rng):
            seen.append(iteration)
            yield iteration
        if not self.polish:
            return Stop.CONVERGED if self.additions == 0 else Stop.LIMIT
        descents = Descents(problem, target)
        for iteration in [seen[-1], *sorted(seen[:-1], key=lambda each: each.cost)][:_POLISHED]:
            if (
                yield from descents.descend_from(iteration.point)
            ) or descents.arrivals >= _ARRIVALS:
                break
        return descents.stop

    def recall(
        self, problem: Problem, start: Floats, rng: np.random.Generator
    ) -> Iterator[Iteration]:
        """Each corrected estimate in turn, and last their mean, which is the paper's answer."""
        space = Subspace(problem, start, {name for vector in self.training for name in vector})
        observed, training = problem.observed, self._first_vectors(space, rng)
        floor = np.where(
            space.positive, np.maximum(space.lower, training.min(axis=0) / 100), space.lower
        )

        def respond(values: Floats) -> Floats:
            return observed - problem.residuals(space.point(values))

        def iteration(values: Floats, evaluations: int) -> Iteration:
            point = space.point(values)
            done = len(estimates) / (self.additions + 1)
            return Iteration(point, problem.cost(point), evaluations=evaluations, done=done)

        pairs = [(values, respond(values)) for values in training]
        estimates: list[Floats] = []
        for _ in range(self.additions + 1):
            if estimates:
                near = estimates[-1] * (1 + self.beta * rng.uniform(-0.5, 0.5, len(floor)))  # (13)
                near = np.clip(near, floor, space.upper)
                pairs.append((near, respond(near)))
            memory = _trained([pair for pair in pairs if np.isfinite(pair[1]).all()], self.alpha)
            if memory is None:
                return
            estimate = np.clip(memory(observed), floor, space.upper)  # (4)
            if np.isfinite(excess := respond(estimate) - observed).all():
                estimate = np.clip(estimate - memory(excess), floor, space.upper)  # (12)
            yield iteration(estimate, 3 if estimates else len(pairs) + 2)
            estimates.append(estimate)
        yield iteration(np.mean(estimates, axis=0), 1)

    def _start(self, problem: Problem, starts: Iterator[Floats]) -> Floats | None:
        """Training vectors that name every parameter need no start to go with them."""
        names = [unknown.name for unknown in problem.unknowns]
        for vector in self.training:
            for name in vector.keys() - names:
                raise RigError(
                    f'[estimator] training names "{name}", which is not fitted. '
                    f"The unknowns are {', '.join(names[:20])}."
                )
        first = self.training[0] if self.training else {}
        if (
            isinstance(problem, ModelProblem)
            and first
            and first.keys() >= set(names[: len(problem.active)])
        ):
            return completed(problem, first)
        return next(starts, None)

    def _first_vectors(self, space: Subspace, rng: np.random.Generator) -> Floats:
        start = space.base[space.searched]
        if self.training:
            defaults = list(zip(space.names, start, strict=True))
            vectors = [[given.get(*pair) for pair in defaults] for given in self.training]
            return np.clip(vectors, space.lower, space.upper)
        box = Box(space)
        centre, bounded = box.coordinates(start), np.isfinite(box.upper - box.lower)
        lowest = np.where(bounded, box.lower, np.maximum(centre - self.beta / 2, box.lower))
        highest = np.where(bounded, box.upper, np.minimum(centre + self.beta / 2, box.upper))
        drawn = rng.uniform(lowest, highest, (2 * len(start) + 1, len(start)))
        return np.vstack([start, box.values(drawn)])


def _trained(pairs: list[tuple[Floats, Floats]], alpha: float) -> Callable[[Floats], Floats] | None:
    """M = P α Rᵀ (α R Rᵀ + (1 − α) I)⁻¹, the paper's equation 3, by the SVD of R."""
    if not pairs:
        return None
    parameters, responses = (np.column_stack(side) for side in zip(*pairs, strict=True))
    left, sizes, right = np.linalg.svd(responses, full_matrices=False)
    kept = sizes > 1e-12 * sizes[0]
    gains = alpha * sizes[kept] / (alpha * sizes[kept] ** 2 + 1 - alpha)
    return lambda response: parameters @ right[kept].T @ (gains * (response @ left[:, kept]))
