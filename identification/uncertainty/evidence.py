"""The evidence for a verdict: the test of order R, equivalent solutions, and the manifold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.models.model import ModelSettings
from identification.uncertainty.density import Expansion, PosteriorDensity
from identification.uncertainty.equivalents import EquivalentSearch, sensors_are_missing
from identification.uncertainty.manifold import SIGNIFICANT, CrossSection
from identification.uncertainty.optimum import Optimum
from identification.uncertainty.order_test import ORDER, OrderTest

_MOST_SOLUTIONS = 48
_MOST_SEARCHES = 3
# On a manifold nearly every start finds a new point, so only a few are sought:
# for the verdict, and to seed the posterior.
_FOR_VERDICT, _FOR_POSTERIOR = 5, 12


@dataclass(frozen=True, eq=False)
class Evidence:
    """The last three are missing where the test alone settled the matter."""

    test: OrderTest
    """At the likeliest optimum."""
    solutions: Sequence[tuple[float, Floats]]
    """Weights and points, the likeliest optimum first."""
    alternatives: Sequence[Floats] = ()
    """Other points that fit as well: isolated ones, and points along the manifold."""
    search: EquivalentSearch | None = None
    density: PosteriorDensity | None = None
    peaks: Sequence[Expansion] = ()


def investigate(
    optimum: Optimum, settings: ModelSettings, thorough: bool, seed: int, control: Control
) -> Evidence:
    """Test the optimum, and seek equivalent solutions if any can exist or if `thorough`."""
    test = OrderTest.at(optimum)
    missing = settings.physical and sensors_are_missing(test)
    if not len(test.values) or not (test.dimension or missing or thorough):
        return Evidence(test, [(1.0, optimum.point)])

    rng = np.random.default_rng(seed)
    density = PosteriorDensity(test, settings.prior)
    for _ in range(_MOST_SEARCHES):
        peaks, search = [density.at_optimum()], None
        if missing or (thorough and settings.physical):
            search = EquivalentSearch(density, peaks)
            on_manifold = _FOR_POSTERIOR if thorough else _FOR_VERDICT
            enough = on_manifold if density.test.dimension else _MOST_SOLUTIONS
            search.run(rng, control, enough, thorough)
        if density.test.dimension:
            peaks = [density.posterior_peak(peak) for peak in peaks]
        density, peaks = _recentred(density, peaks, settings)
        if not (search and search.found_better):
            break
    return _evidence(density, peaks, search, rng)


def _ranks(density: PosteriorDensity, peaks: Sequence[Expansion]) -> Floats:
    """ln of each peak's weight by equation 10; on a manifold, where that fails, its height."""
    if density.test.dimension:
        return np.array([peak.log_posterior for peak in peaks])
    none = np.empty((density.count, 0))
    return np.array([CrossSection.at(density, peak, none).log_mass for peak in peaks])


def _leading(density: PosteriorDensity, peaks: Sequence[Expansion]) -> int:
    """The peak to report: one that fails the test, as all must pass; or else the likeliest.

    Among equals the first stays, so that the user's guess decides.
    """
    test, heights = density.test, np.array([peak.log_posterior for peak in peaks])
    if not test.dimension:
        curvatures = np.array([peak.least_curvature for peak in peaks])
        loose = curvatures * density.variance < ORDER * test.noise_variance
        loose[0] = False
        if (loose := loose & (heights > heights.max() + math.log(SIGNIFICANT))).any():
            return int(np.where(loose, heights, -np.inf).argmax())
    ranks, margin = _ranks(density, peaks), 2.0 if test.dimension else math.log(1.5)
    return int(ranks.argmax()) if ranks.max() > ranks[0] + margin else 0


def _recentred(
    density: PosteriorDensity, peaks: list[Expansion], settings: ModelSettings
) -> tuple[PosteriorDensity, list[Expansion]]:
    """Move to the peak that is to be reported, and test it in turn."""
    best, optimum = _leading(density, peaks), density.test.optimum
    if peaks[best].point is optimum.point:
        return density, peaks
    point = peaks[best].point
    estimate = replace(
        optimum.estimate,
        point=point,
        cost=density.equations(point).cost,
        evaluations=density.evaluations,
    )
    moved = PosteriorDensity(OrderTest.at(replace(optimum, estimate=estimate)), settings.prior)
    others = (moved.expansion(peak.point) for peak in peaks if peak is not peaks[best])
    return moved, [moved.at_optimum(), *filter(None, others)]


def _evidence(
    density: PosteriorDensity,
    peaks: list[Expansion],
    search: EquivalentSearch | None,
    rng: np.random.Generator,
) -> Evidence:
    test, ranks = density.test, _ranks(density, peaks)
    weights = np.exp(ranks - ranks.max())
    order = [0, *(i for i in np.argsort(-weights) if i and weights[i] >= SIGNIFICANT)]
    equivalents = [peaks[index].point for index in order[1:]]
    if test.dimension:
        along = [local.point for local in _points_along_manifold(density, peaks[0], rng)]
        return Evidence(test, [(1.0, peaks[0].point)], equivalents + along, search, density, peaks)
    total = weights[order].sum()
    solutions = [(weights[index] / total, peaks[index].point) for index in order]
    return Evidence(test, solutions, equivalents, search, density, peaks)


def _points_along_manifold(
    density: PosteriorDensity, local: Expansion, rng: np.random.Generator
) -> Iterator[Expansion]:
    """A walk each way along the manifold shows what changes there, even at second order."""
    test = density.test
    tangents = local.axes[:, : test.dimension]
    heading = rng.standard_normal(test.dimension)
    shift = heading / np.linalg.norm(heading) * np.minimum(2 * test.errors[: test.dimension], 0.3)
    for way in (shift, -shift):
        part = min(0.9 * density.room(local.place, tangents @ way), 1.0)
        reached = density.walk(local, tangents, part * way, tolerance=0.01)
        if reached and reached.log_likelihood > math.log(SIGNIFICANT):
            yield reached
