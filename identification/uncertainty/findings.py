"""The evidence behind a verdict: the test of order R, the twins, and a look along the manifold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.models.model import ModelSettings
from identification.uncertainty.cross_section import CrossSection
from identification.uncertainty.landscape import Landscape, Site
from identification.uncertainty.manifold import SIGNIFICANT
from identification.uncertainty.optimum import Optimum
from identification.uncertainty.order_test import ORDER, OrderTest
from identification.uncertainty.twins import TwinSearch, sensors_are_missing

_MOST_SOLUTIONS = 48
_MOST_SEARCHES = 3
# On a manifold nearly every start finds a new point, so only so many are worth having.
_WITNESSES, _SEEDS = 5, 12


@dataclass(frozen=True, eq=False)
class Findings:
    """The last three are missing where the test alone settled the matter."""

    test: OrderTest
    """At the likeliest optimum."""
    solutions: Sequence[tuple[float, Floats]]
    """Weights and points, the likeliest optimum first."""
    alternatives: Sequence[Floats] = ()
    """Other points that fit as well: twins, and points along the manifold."""
    search: TwinSearch | None = None
    landscape: Landscape | None = None
    peaks: Sequence[Site] = ()


def investigate(
    optimum: Optimum, settings: ModelSettings, thorough: bool, seed: int, control: Control
) -> Findings:
    """Test the optimum, and look for its twins if it can have any, or else if `thorough`."""
    test = OrderTest.at(optimum)
    missing = settings.physical and sensors_are_missing(test)
    if not len(test.values) or not (test.dimension or missing or thorough):
        return Findings(test, [(1.0, optimum.point)])

    rng = np.random.default_rng(seed)
    landscape = Landscape(test, settings.prior)
    for _ in range(_MOST_SEARCHES):
        peaks, search = [landscape.site_of_optimum()], None
        if missing or (thorough and settings.physical):
            search = TwinSearch(landscape, peaks)
            on_manifold = _SEEDS if thorough else _WITNESSES
            enough = on_manifold if landscape.test.dimension else _MOST_SOLUTIONS
            search.run(rng, control, enough, thorough)
        if landscape.test.dimension:
            peaks = [landscape.summit(peak) for peak in peaks]
        landscape, peaks = _recentred(landscape, peaks, settings)
        if not (search and search.outdone):
            break
    return _findings(landscape, peaks, search, rng)


def _ranks(landscape: Landscape, peaks: Sequence[Site]) -> Floats:
    """ln of each peak's weight by equation 10; on a manifold, where that fails, its height."""
    if landscape.test.dimension:
        return np.array([peak.merit for peak in peaks])
    none = np.empty((landscape.count, 0))
    return np.array([CrossSection.at(landscape, peak, none).log_mass for peak in peaks])


def _leading(landscape: Landscape, peaks: Sequence[Site]) -> int:
    """One that fails the test, since all must pass; or else one that is clearly the likeliest.

    Among equals the first stays, so that the user's guess has its say.
    """
    test, merits = landscape.test, np.array([peak.merit for peak in peaks])
    if not test.dimension:
        curvatures = np.array([peak.least_curvature for peak in peaks])
        loose = curvatures * landscape.variance < ORDER * test.noise_variance
        loose[0] = False
        if (loose := loose & (merits > merits.max() + math.log(SIGNIFICANT))).any():
            return int(np.where(loose, merits, -np.inf).argmax())
    ranks, margin = _ranks(landscape, peaks), 2.0 if test.dimension else math.log(1.5)
    return int(ranks.argmax()) if ranks.max() > ranks[0] + margin else 0


def _recentred(
    landscape: Landscape, peaks: list[Site], settings: ModelSettings
) -> tuple[Landscape, list[Site]]:
    """Move to the peak that speaks for the fit, and test it in turn."""
    best, optimum = _leading(landscape, peaks), landscape.test.optimum
    if peaks[best].point is optimum.point:
        return landscape, peaks
    point = peaks[best].point
    estimate = replace(
        optimum.estimate,
        point=point,
        cost=landscape.equations(point).cost,
        evaluations=landscape.evaluations,
    )
    moved = Landscape(OrderTest.at(replace(optimum, estimate=estimate)), settings.prior)
    others = (moved.site(peak.point) for peak in peaks if peak is not peaks[best])
    return moved, [moved.site_of_optimum(), *filter(None, others)]


def _findings(
    landscape: Landscape, peaks: list[Site], search: TwinSearch | None, rng: np.random.Generator
) -> Findings:
    test, ranks = landscape.test, _ranks(landscape, peaks)
    weights = np.exp(ranks - ranks.max())
    order = [0, *(i for i in np.argsort(-weights) if i and weights[i] >= SIGNIFICANT)]
    twins = [peaks[index].point for index in order[1:]]
    if test.dimension:
        along = [site.point for site in _excursions(landscape, peaks[0], rng)]
        return Findings(test, [(1.0, peaks[0].point)], twins + along, search, landscape, peaks)
    total = weights[order].sum()
    solutions = [(weights[index] / total, peaks[index].point) for index in order]
    return Findings(test, solutions, twins, search, landscape, peaks)


def _excursions(landscape: Landscape, site: Site, rng: np.random.Generator) -> Iterator[Site]:
    """A walk each way along the manifold shows what changes there, even at second order."""
    test = landscape.test
    tangents = site.axes[:, : test.dimension]
    heading = rng.standard_normal(test.dimension)
    shift = heading / np.linalg.norm(heading) * np.minimum(2 * test.errors[: test.dimension], 0.3)
    for way in (shift, -shift):
        part = min(0.9 * landscape.room(site.place, tangents @ way), 1.0)
        reached = landscape.walk(site, tangents, part * way, tolerance=0.01)
        if reached and reached.log_likelihood > math.log(SIGNIFICANT):
            yield reached
