"""The adaptive cube search along the manifold of good fits (section 4 of the paper).

Each cube is centred on the ridge and turned to lie along it, so that only the faces which the
manifold crosses are opened: two for each of its dimensions, however many parameters there are.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.uncertainty.cross_section import CrossSection
from identification.uncertainty.landscape import Landscape, Site

SIGNIFICANT = 1e-3
"""The paper's ε: a probability below this part of the largest is passed over."""

# In u, by the manifold's dimension. The cubes need only cover it: samples fill them in later.
_LONGEST_SIDES = (0.15, 0.4, 0.8, 1.2)
_SIDE_IN_ERRORS = 1.5


@dataclass(frozen=True, eq=False)
class Cube:
    """A stretch of the manifold around one site."""

    site: Site
    tangents: Floats
    """Orthonormal columns."""
    sides: Floats
    log_density: float
    """Along the manifold: equation 15."""

    @classmethod
    def around(cls, landscape: Landscape, site: Site, dimension: int) -> Self:
        """Shorter where the data, a prior or the bounds leave the density less room."""
        tangents = site.axes[:, :dimension]
        boxed = 12 / (landscape.walls[1] - landscape.walls[0]) ** 2 * landscape.test.judged
        curvatures, turn = np.linalg.eigh(tangents.T @ (site.precision + np.diag(boxed)) @ tangents)
        tangents, curvatures = tangents @ turn, np.maximum(curvatures, 1e-6)
        # Far down the side of a narrow prior, go a good part of the way to its peak.
        to_peak = np.abs(site.slope @ tangents) / curvatures
        sides = np.maximum(_SIDE_IN_ERRORS / np.sqrt(curvatures), to_peak / 4)
        longest = _LONGEST_SIDES[min(dimension, len(_LONGEST_SIDES)) - 1]
        section = CrossSection.at(landscape, site, tangents)
        return cls(site, tangents, np.minimum(sides, longest), section.log_mass)

    @property
    def log_mass(self) -> float:
        """Equation 17, with the cube's own size for the spacing I."""
        return self.log_density + float(np.log(self.sides).sum())

    def distances(self, places: Floats) -> Floats:
        """From the centre to each row, in sides. Off the manifold the longest side counts."""
        offsets = places - self.site.place
        along = offsets @ self.tangents
        off = np.maximum(np.vecdot(offsets, offsets) - np.vecdot(along, along), 0.0)
        squares: Floats = ((along / self.sides) ** 2).sum(axis=-1) + off / self.sides.max() ** 2
        return np.sqrt(squares)


def search_cubes(
    landscape: Landscape, seeds: Sequence[Site], dimension: int, budget: int, control: Control
) -> tuple[list[Cube], bool]:
    """Cover the manifold from each seed, likeliest cubes first. False if that was cut short."""
    cubes: list[Cube] = []
    places = np.empty((0, landscape.count))
    waiting: list[tuple[float, int, int]] = []
    highest = [-math.inf] * len(seeds)

    def add(site: Site, seed: int) -> None:
        nonlocal places
        cube = Cube.around(landscape, site, dimension)
        highest[seed] = max(highest[seed], cube.log_density)
        heapq.heappush(waiting, (-cube.log_density, len(cubes), seed))
        cubes.append(cube)
        places = np.vstack([places, site.place])

    for seed, site in enumerate(seeds):
        if all(cube.distances(site.place) > 0.5 for cube in cubes):
            add(site, seed)
    opened = 0
    while waiting:
        _, index, seed = heapq.heappop(waiting)
        cube, opened = cubes[index], opened + 1
        # A seed far from the prior's peak is unlikely itself, but is followed while it climbs.
        climbing = cube.log_density == highest[seed]
        if cube.log_density < max(highest) + math.log(SIGNIFICANT / 10) and not climbing:
            continue
        done = max(opened / len(cubes) / 2, landscape.evaluations / budget)
        if not control.advance("tracing the manifold", min(done, 1.0)) or done >= 1:
            return cubes, False
        for shift in (*np.diag(cube.sides), *np.diag(-cube.sides)):
            move = cube.tangents @ shift
            # The last cube before a bound is short, and stops just inside it.
            part = min(0.9 * landscape.room(cube.site.place, move), 1.0)
            if part < 0.25 or cube.distances(places - part * move).min() < 0.7 * part:
                continue
            if reached := landscape.walk(cube.site, cube.tangents, part * shift, tolerance=4.0):
                add(reached, seed)
    return cubes, True


def pieces(cubes: Sequence[Cube]) -> np.ndarray:
    """For each cube, the number of the connected piece of significant cubes that is nearest."""
    from scipy.sparse.csgraph import connected_components

    densities = np.array([cube.log_density for cube in cubes])
    significant = densities >= densities.max() + math.log(SIGNIFICANT)
    places = np.array([cube.site.place for cube in cubes])[significant]
    distances = np.array([cube.distances(places) for cube in cubes])
    labels = connected_components(distances[significant] < 1.8, directed=False)[1]
    return np.asarray(labels[distances.argmin(axis=1)])
