"""The posterior density of the parameters, and how to move along its ridge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identification.arrays import Floats
from identification.estimators.estimator import Iteration, Stop, finish
from identification.estimators.gauss_newton import descend
from identification.estimators.problem import NormalEquations, Problem
from identification.models.model import Prior
from identification.uncertainty.coordinates import Coordinates, limits
from identification.uncertainty.order_test import OrderTest
from identification.uncertainty.profile import Profile

# The estimate of the noise's spectrum scatters by about 12 %. Within this factor it is white.
_WHITE = 1.45
_HOPELESS = 40.0
"""A fall in ln(likelihood) that no thickness of the ridge makes up for."""
_CORRECTIONS = 6
_SHORTEST_STRIDE = 0.01


@dataclass(frozen=True, eq=False)
class Site:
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
    """A diagonal, which includes the tether."""
    tether: Floats
    """Holds a damper that nothing feels within a hundred times its error at the optimum."""

    @property
    def merit(self) -> float:
        """ln of the density in the parameters' own units, whose peak is the likeliest fit."""
        return self.log_likelihood + self.log_prior

    @cached_property
    def precision(self) -> Floats:
        return self.information + np.diag(self.prior_precision)

    @cached_property
    def _principal(self) -> tuple[Floats, Floats]:
        return np.linalg.eigh(self.information + np.diag(self.tether))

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


class Landscape:
    """p(θ) ∝ exp(−cost / 2s²) π(θ), with a count of the model's evaluations.

    s² is the residual's variance. Where the residual is correlated it is the largest variance that
    the noise has along any direction, so that cost differences are never taken too seriously.
    """

    def __init__(self, test: OrderTest, priors: Mapping[str, Prior]) -> None:
        self.test, self.problem = test, test.optimum.problem
        self.count = len(test.values)
        self.coordinates = Coordinates.for_test(test)
        self.lower, self.upper = limits(test, priors)
        self.walls = tuple(self.place(ends) for ends in (self.lower, self.upper))
        self.evaluations = test.optimum.estimate.evaluations
        self._priors = {
            index: priors[unknown.name]
            for index, unknown in enumerate(self.problem.unknowns)
            if unknown.name in priors
        }
        self._stride = 0.3
        self._tether = np.where(test.judged, 0.0, 1e4)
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

    def site(self, point: Floats) -> Site | None:
        """None where there is no model, or a hopeless one."""
        equations = self.equations(point)
        if not math.isfinite(equations.cost):
            return None
        profile = Profile.of(equations, self.count)
        if profile.cost > self.test.profile.cost + 2 * self.variance * _HOPELESS:
            return None
        return self._site(point, profile)

    def site_of_optimum(self) -> Site:
        return self._site(self.test.optimum.point, self.test.profile)

    def _site(self, point: Floats, profile: Profile) -> Site:
        log_likelihood = (self.test.profile.cost - profile.cost) / (2 * self.variance)
        values = point[: self.count]
        slopes = self.coordinates.slopes(values)
        log_prior, pull, firmness = self.prior(point)
        information = profile.hessian * slopes * slopes[:, None] / self.variance
        return Site(
            point=point,
            place=self.place(point),
            profile=profile,
            log_likelihood=log_likelihood,
            log_prior=log_prior,
            log_density=log_likelihood + log_prior + float(np.log(slopes).sum()),
            slope=slopes * (profile.gradient / self.variance + pull[: self.count])
            + values / slopes,
            information=information,
            prior_precision=firmness[: self.count] * slopes**2 + self._tether,
            tether=self._tether,
        )

    def descended(self, start: Floats, limit: int = 30) -> Site | None:
        """The nearest peak of the likelihood."""
        pinned = _Pinned(self, np.empty((self.count, 0)), np.empty(0), tolerance=1e-3, priors=False)
        start = np.clip(start, self.lower, self.upper)
        hopeless = self.test.profile.cost + 2 * self.variance * _HOPELESS

        def promising(step: Iteration) -> bool:
            """At this rate it would come within reach in a few dozen steps."""
            return step.cost + 10 * (step.slope or 0.0) < hopeless

        reached = finish(descend(pinned, start, limit, tolerance=0.0), promising)
        return self.site(reached.point) if math.isfinite(reached.cost) else None

    def summit(self, site: Site) -> Site:
        """The peak of the posterior near a peak of the likelihood."""
        if not self._priors:
            return site
        if self.test.dimension:
            return self._along_the_manifold_to_the_prior(site)
        pinned = _Pinned(self, np.empty((self.count, 0)), np.empty(0), tolerance=1e-2)
        return self.site(finish(descend(pinned, site.point, 30, tolerance=0.0)).point) or site

    def _along_the_manifold_to_the_prior(self, site: Site) -> Site:
        for _ in range(30):
            tangents, values = site.axes[:, : self.test.dimension], site.point[: self.count]
            slope = (site.slope - values / self.coordinates.slopes(values)) @ tangents
            curvature = tangents.T @ site.precision @ tangents + np.eye(len(slope))
            shift: Floats = np.asarray(np.linalg.solve(curvature, slope))
            if shift @ slope < 1e-3:
                break
            shift *= min(
                0.5 / np.linalg.norm(shift), 0.9 * self.room(site.place, tangents @ shift), 1
            )
            reached = self.walk(site, tangents, shift, tolerance=0.01)
            if reached is None or reached.merit <= site.merit:
                break
            site = reached
        return site

    def room(self, place: Floats, move: Floats) -> float:
        """The part of a move that stays within the bounds of the judged parameters."""
        gaps = np.where(move < 0, self.walls[0], self.walls[1]) - place
        moving = self.test.judged & (np.abs(move) > 1e-9)
        return float(np.min(gaps[moving] / move[moving], initial=np.inf))

    def walk(self, site: Site, held: Floats, shift: Floats, tolerance: float = 1.0) -> Site | None:
        """The point of the ridge that lies `shift` from the site along the columns `held`.

        It predicts along the tangent and corrects across it, in strides short enough to keep the
        response in phase. None if the ridge ends first. `tolerance` is in noise variances.
        """
        goal, stride, failures = held.T @ site.place + shift, self._stride, 0
        while True:
            left = goal - held.T @ site.place
            distance = float(np.linalg.norm(left))
            last = distance <= 1.3 * stride
            step = left if last else left * stride / distance
            before = self.evaluations
            reached = self._corrected(site, held, step, tolerance)
            if reached is None:
                failures, stride = failures + 1, min(stride, distance) / 2
                if failures > 3 or stride < _SHORTEST_STRIDE or site.log_likelihood < -15:
                    return None
                continue
            if self.evaluations - before <= 3 and not last:
                stride *= 1.3
            if failures or not last:
                self._stride = stride
            if last:
                return reached
            site = reached

    def _corrected(self, site: Site, held: Floats, step: Floats, tolerance: float) -> Site | None:
        values = self.coordinates.values(site.place + site.toward(held, step))
        values = np.clip(values, self.lower[: self.count], self.upper[: self.count])
        start = site.point + site.profile.with_nuisances(values - site.point[: self.count])
        start[: self.count] = values
        goal = held.T @ site.place + step
        firmness = max(1e8, 1e-8 * float(site.information.max()))
        pinned = _Pinned(self, held, goal, tolerance, firmness)
        start = np.clip(start, self.lower, self.upper)
        reached = finish(descend(pinned, start, _CORRECTIONS, tolerance=0.0))
        # A damper that the data barely feel converges slowly, and need not.
        slope = reached.iterations[-1].slope
        settled = reached.stop is Stop.CONVERGED or (slope and -slope < 8 * self.variance)
        if not settled or np.abs(held.T @ self.place(reached.point) - goal).max() > 1e-3:
            return None
        return self.site(reached.point)


class _Pinned(Problem):
    """The landscape's cost, with stiff springs that hold u at `goal` along the columns `held`."""

    def __init__(
        self,
        landscape: Landscape,
        held: Floats,
        goal: Floats,
        tolerance: float,
        firmness: float = 0.0,
        priors: bool = True,
    ) -> None:
        self._landscape, self._held, self._goal, self._priors = landscape, held, goal, priors
        self._spring = firmness * landscape.variance
        self.unknowns = landscape.problem.unknowns
        self.lower, self.upper = landscape.lower, landscape.upper
        self.observations = landscape.problem.observations
        self.resolution = tolerance * landscape.variance

    @property
    def observed(self) -> Floats:
        return self._landscape.problem.observed

    def _residuals(self, point: Floats) -> Floats:
        return self._landscape.problem.residuals(point)

    def _normal_equations(self, point: Floats) -> NormalEquations:
        landscape, count = self._landscape, self._landscape.count
        equations = landscape.equations(point)
        rows = np.zeros((len(self._goal), len(point)))
        rows[:, :count] = self._held.T / landscape.coordinates.slopes(point[:count])
        miss = self._goal - self._held.T @ landscape.place(point)
        pinned = NormalEquations(
            equations.cost + self._spring * float(miss @ miss),
            equations.gradient + self._spring * miss @ rows,
            equations.hessian + self._spring * rows.T @ rows,
        )
        if not self._priors:
            return pinned
        log_prior, pull, firmness = landscape.prior(point)
        return replace(
            pinned,
            cost=pinned.cost - 2 * landscape.variance * log_prior,
            gradient=pinned.gradient + landscape.variance * pull,
            hessian=pinned.hessian + landscape.variance * np.diag(firmness),
        )
