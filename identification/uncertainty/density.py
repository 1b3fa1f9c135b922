"""The posterior density of the parameters, and how to move along its ridge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from identification.arrays import Floats, Mask
from identification.estimators.estimator import Stop, finish
from identification.estimators.gauss_newton import descend
from identification.estimators.problem import NormalEquations, Problem
from identification.models.model import Prior
from identification.uncertainty.order_test import OrderTest
from identification.uncertainty.profile import Profile

# The estimate of the noise's spectrum scatters by about 12 %. Within this factor it is white.
_WHITE = 1.45
_NEGLIGIBLE = 40.0
"""A fall in ln(likelihood) beyond which a point has no weight, however wide its peak."""
_CORRECTIONS = 6
_SHORTEST_STRIDE = 0.01
_UNBOUNDED_FACTOR = 10.0
"""How far an open parameter is followed where the rig sets no limit to it."""


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Dimensionless: u = ln(θ / size) for a positive parameter, asinh(θ / size) for any other."""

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


def _limits(test: OrderTest, priors: Mapping[str, Prior]) -> tuple[Floats, Floats]:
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
    factor *= _UNBOUNDED_FACTOR
    highest = np.where(test.judged, factor * test.sizes, np.inf)
    lowest = np.where(test.positive, test.sizes / factor, -highest)
    endless = np.isinf(lower[:count]) | (test.positive & (lower[:count] <= 0))
    lower[:count] = np.where(endless, lowest, lower[:count])
    upper[:count] = np.where(np.isinf(upper[:count]), highest, upper[:count])
    return lower, upper


@dataclass(frozen=True, eq=False)
class Expansion:
    """A point, with the quadratic model of ln(posterior density) around it in coordinates u."""

    point: Floats
    place: Floats
    profile: Profile
    log_likelihood: float
    """Relative to the first optimum."""
    log_prior: float
    log_density: float
    """Per unit of u, and so with ln dθ/du."""
    slope: Floats
    information: Floats
    """The paper's A_N: minus the Hessian of ln(likelihood)."""
    prior_precision: Floats
    """A diagonal, which includes `damper_precision`."""
    damper_precision: Floats
    """A weak Gaussian prior on damping that the data do not constrain."""

    @property
    def log_posterior(self) -> float:
        """ln of the density in the parameters' own units, whose peak is the likeliest fit."""
        return self.log_likelihood + self.log_prior

    @cached_property
    def precision(self) -> Floats:
        return self.information + np.diag(self.prior_precision)

    @cached_property
    def _principal(self) -> tuple[Floats, Floats]:
        return np.linalg.eigh(self.information + np.diag(self.damper_precision))

    @property
    def axes(self) -> Floats:
        """Orthonormal columns, the one that the data fix least first."""
        return self._principal[1]

    @property
    def least_curvature(self) -> float:
        return float(self._principal[0][0])

    def toward(self, held: Floats, shift: Floats) -> Floats:
        """The move in u that goes `shift` along the columns `held` and stays on the ridge."""
        across = complement(held)
        move = held @ shift
        stiffness = across.T @ self.precision
        return move - across @ np.linalg.lstsq(stiffness @ across, stiffness @ move)[0]


def complement(columns: Floats) -> Floats:
    """Orthonormal columns that span what these do not."""
    return np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]


class PosteriorDensity:
    """p(θ) ∝ exp(−cost / 2s²) π(θ), with a count of the model's evaluations.

    s² is the residual's variance. Where the residual is correlated it is the largest variance that
    the noise has along any direction, so that cost differences are never taken too seriously.
    """

    def __init__(self, test: OrderTest, priors: Mapping[str, Prior]) -> None:
        self.test, self.problem = test, test.optimum.problem
        self.count = len(test.values)
        self.coordinates = Coordinates.for_test(test)
        self.lower, self.upper = _limits(test, priors)
        self.place_bounds = tuple(self.place(ends) for ends in (self.lower, self.upper))
        self.evaluations = test.optimum.estimate.evaluations
        self._priors = {
            index: priors[unknown.name]
            for index, unknown in enumerate(self.problem.unknowns)
            if unknown.name in priors
        }
        self._stride = 0.3
        self._damper_precision = np.where(test.judged, 0.0, 1e4)
        self._latest: tuple[bytes, NormalEquations] | None = None

        white, noise = test.residual_variance, test.score_covariance.diagonal()
        self.coloured = bool((np.abs(np.log(noise / white)) > math.log(_WHITE)).any())
        self.variance = float(noise.max()) if self.coloured else white

    def place(self, point: Floats) -> Floats:
        return self.coordinates.place(point[: self.count])

    def equations(self, point: Floats) -> NormalEquations:
        if self._latest is None or self._latest[0] != point.tobytes():
            self.evaluations += 1
            self._latest = point.tobytes(), self.problem.normal_equations(point)
        return self._latest[1]

    def prior(self, point: Floats) -> tuple[float, Floats, Floats]:
        """ln π, its gradient, and the diagonal of minus its Hessian, by the unknowns."""
        terms = np.zeros((3, len(point)))
        for index, prior in self._priors.items():
            terms[:, index] = prior.expansion(float(point[index]))
        return float(terms[0].sum()), terms[1], terms[2]

    def expansion(self, point: Floats) -> Expansion | None:
        """None where there is no model, or its likelihood is negligible."""
        equations = self.equations(point)
        if not math.isfinite(equations.cost):
            return None
        profile = Profile.of(equations, self.count)
        if profile.cost > self.test.profile.cost + 2 * self.variance * _NEGLIGIBLE:
            return None
        return self._expansion(point, profile)

    def at_optimum(self) -> Expansion:
        return self._expansion(self.test.optimum.point, self.test.profile)

    def _expansion(self, point: Floats, profile: Profile) -> Expansion:
        log_likelihood = (self.test.profile.cost - profile.cost) / (2 * self.variance)
        values = point[: self.count]
        slopes = self.coordinates.slopes(values)
        log_prior, gradient, precision = self.prior(point)
        information = profile.hessian * slopes * slopes[:, None] / self.variance
        return Expansion(
            point=point,
            place=self.place(point),
            profile=profile,
            log_likelihood=log_likelihood,
            log_prior=log_prior,
            log_density=log_likelihood + log_prior + float(np.log(slopes).sum()),
            slope=slopes * (profile.gradient / self.variance + gradient[: self.count])
            + values / slopes,
            information=information,
            prior_precision=precision[: self.count] * slopes**2 + self._damper_precision,
            damper_precision=self._damper_precision,
        )

    def likelihood_peak(self, start: Floats, limit: int = 30) -> Expansion | None:
        """The nearest peak of the likelihood."""
        constrained = _Constrained(
            self, np.empty((self.count, 0)), np.empty(0), tolerance=1e-3, priors=False
        )
        start = np.clip(start, self.lower, self.upper)
        highest = self.test.profile.cost + 2 * self.variance * _NEGLIGIBLE
        descent = descend(constrained, start, limit, tolerance=0.0)
        reached = finish(descent, lambda step: step.may_reach(highest))
        return self.expansion(reached.point) if math.isfinite(reached.cost) else None

    def posterior_peak(self, local: Expansion) -> Expansion:
        """The peak of the posterior near a peak of the likelihood."""
        if not self._priors:
            return local
        if self.test.dimension:
            return self._along_the_manifold_to_the_prior(local)
        constrained = _Constrained(self, np.empty((self.count, 0)), np.empty(0), tolerance=1e-2)
        return (
            self.expansion(finish(descend(constrained, local.point, 30, tolerance=0.0)).point)
            or local
        )

    def _along_the_manifold_to_the_prior(self, local: Expansion) -> Expansion:
        for _ in range(30):
            tangents, values = local.axes[:, : self.test.dimension], local.point[: self.count]
            slope = (local.slope - values / self.coordinates.slopes(values)) @ tangents
            curvature = tangents.T @ local.precision @ tangents + np.eye(len(slope))
            shift: Floats = np.asarray(np.linalg.solve(curvature, slope))
            if shift @ slope < 1e-3:
                break
            shift *= min(
                0.5 / np.linalg.norm(shift), 0.9 * self.room(local.place, tangents @ shift), 1
            )
            reached = self.walk(local, tangents, shift, tolerance=0.01)
            if reached is None or reached.log_posterior <= local.log_posterior:
                break
            local = reached
        return local

    def room(self, place: Floats, move: Floats) -> float:
        """The part of a move that stays within the bounds of the judged parameters."""
        gaps = np.where(move < 0, self.place_bounds[0], self.place_bounds[1]) - place
        moving = self.test.judged & (np.abs(move) > 1e-9)
        return float(np.min(gaps[moving] / move[moving], initial=np.inf))

    def walk(
        self, local: Expansion, held: Floats, shift: Floats, tolerance: float = 1.0
    ) -> Expansion | None:
        """The point of the ridge that lies `shift` from `local` along the columns `held`.

        It predicts along the tangent and corrects across it, in strides short enough to keep the
        response in phase. None if the ridge ends first. `tolerance` is in noise variances.
        """
        goal, stride, failures = held.T @ local.place + shift, self._stride, 0
        while True:
            left = goal - held.T @ local.place
            distance = float(np.linalg.norm(left))
            last = distance <= 1.3 * stride
            step = left if last else left * stride / distance
            before = self.evaluations
            reached = self._corrected(local, held, step, tolerance)
            if reached is None:
                failures, stride = failures + 1, min(stride, distance) / 2
                if failures > 3 or stride < _SHORTEST_STRIDE or local.log_likelihood < -15:
                    return None
                continue
            if self.evaluations - before <= 3 and not last:
                stride *= 1.3
            if failures or not last:
                self._stride = stride
            if last:
                return reached
            local = reached

    def _corrected(
        self, local: Expansion, held: Floats, step: Floats, tolerance: float
    ) -> Expansion | None:
        values = self.coordinates.values(local.place + local.toward(held, step))
        values = np.clip(values, self.lower[: self.count], self.upper[: self.count])
        start = local.point + local.profile.with_nuisances(values - local.point[: self.count])
        start[: self.count] = values
        goal = held.T @ local.place + step
        penalty = max(1e8, 1e-8 * float(local.information.max()))
        constrained = _Constrained(self, held, goal, tolerance, penalty)
        start = np.clip(start, self.lower, self.upper)
        reached = finish(descend(constrained, start, _CORRECTIONS, tolerance=0.0))
        # A damper that the data barely constrain converges slowly, and need not.
        slope = reached.iterations[-1].slope
        settled = reached.stop is Stop.CONVERGED or (slope and -slope < 8 * self.variance)
        if not settled or np.abs(held.T @ self.place(reached.point) - goal).max() > 1e-3:
            return None
        return self.expansion(reached.point)


class _Constrained(Problem):
    """The cost, with a stiff penalty that holds u at `goal` along the columns `held`."""

    def __init__(
        self,
        density: PosteriorDensity,
        held: Floats,
        goal: Floats,
        tolerance: float,
        penalty: float = 0.0,
        priors: bool = True,
    ) -> None:
        self._density, self._held, self._goal, self._priors = density, held, goal, priors
        self._penalty = penalty * density.variance
        self.unknowns = density.problem.unknowns
        self.lower, self.upper = density.lower, density.upper
        self.observations = density.problem.observations
        self.resolution = tolerance * density.variance

    @property
    def observed(self) -> Floats:
        return self._density.problem.observed

    def _residuals(self, point: Floats) -> Floats:
        return self._density.problem.residuals(point)

    def _normal_equations(self, point: Floats) -> NormalEquations:
        density, count = self._density, self._density.count
        equations = density.equations(point)
        rows = np.zeros((len(self._goal), len(point)))
        rows[:, :count] = self._held.T / density.coordinates.slopes(point[:count])
        miss = self._goal - self._held.T @ density.place(point)
        constrained = NormalEquations(
            equations.cost + self._penalty * float(miss @ miss),
            equations.gradient + self._penalty * miss @ rows,
            equations.hessian + self._penalty * rows.T @ rows,
        )
        if not self._priors:
            return constrained
        log_prior, gradient, precision = density.prior(point)
        return replace(
            constrained,
            cost=constrained.cost - 2 * density.variance * log_prior,
            gradient=constrained.gradient + density.variance * gradient,
            hessian=constrained.hessian + density.variance * np.diag(precision),
        )
