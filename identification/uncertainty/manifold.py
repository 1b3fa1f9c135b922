"""The adaptive cube search along the manifold of good fits (section 4 of the paper).

Each cube is centred on the ridge and turned to lie along it, so that only the faces which the
manifold crosses are opened: two for each of its dimensions, however many parameters there are.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.uncertainty.density import Expansion, PosteriorDensity, complement
from identification.uncertainty.order_test import square_root

SIGNIFICANT = 1e-3
"""The paper's ε: a probability below this part of the largest is passed over."""

# In u, by the manifold's dimension. The cubes need only cover it: samples fill them in later.
_LONGEST_SIDES = (0.15, 0.4, 0.8, 1.2)
_SIDE_IN_ERRORS = 1.5
_NEAR = 5.0
_PROBES = 32


@dataclass(frozen=True, eq=False)
class CrossSection:
    """The Gaussian across the ridge: u = centre + factor z, for standard normal z, bounded."""

    centre: Floats
    factor: Floats
    place_bounds: tuple[Floats, ...]
    log_mass: float
    """ln of J^(−N_J) |B_N|^(−1/2) π in equations 10 and 17, less what the bounds cut off."""

    @classmethod
    def at(cls, density: PosteriorDensity, local: Expansion, held: Floats) -> Self:
        """Across the orthonormal columns `held`; with none, the whole peak."""
        across = complement(held)
        factor, log_width = _inverse_root(across.T @ local.precision @ across)
        factor = across @ factor
        gradient = local.slope @ factor
        centre = local.place + factor @ gradient
        inside = _truncated(centre, factor, density.place_bounds, _probes(factor.shape[1]), 0.0)[1]
        log_mass = local.log_density + gradient @ gradient / 2 + log_width
        log_mass += np.logaddexp.reduce(inside) - np.log(_PROBES)
        return cls(centre, factor, density.place_bounds, float(log_mass))

    def for_correlated_noise(
        self, density: PosteriorDensity, local: Expansion, held: Floats
    ) -> Self:
        """The same probability, with the covariance that correlated residuals give."""
        across = complement(held)
        if not density.coloured or not across.size:
            return self
        unit = across @ _inverse_root(across.T @ local.information @ across)[0]
        moves = density.coordinates.slopes(local.point[: len(unit)])[:, None] * unit
        directions = local.profile.with_nuisances(moves) / np.sqrt(density.variance)
        noise = density.problem.score_covariance(local.point, directions)
        noise += density.test.least_variance * np.eye(len(noise))
        factor = unit @ square_root(noise / density.variance)
        with_prior = np.eye(len(noise)) + factor.T * local.prior_precision @ factor
        factor = factor @ _inverse_root(with_prior)[0]
        return type(self)(local.place, factor, self.place_bounds, self.log_mass)

    def draws(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Places, and their shares of the mass, from rows of numbers between 0 and 1."""
        from scipy.special import ndtri

        uniforms = uniforms[:, : self.factor.shape[1]]
        places, inside = _truncated(
            self.centre, self.factor, self.place_bounds, uniforms, ndtri(uniforms)
        )
        return np.clip(places, *self.place_bounds), np.exp(inside - np.logaddexp.reduce(inside))


@cache
def _probes(dimensions: int) -> Floats:
    """The same numbers for every section, so that their masses vary smoothly."""
    return np.random.default_rng(0).random((_PROBES, dimensions))


def _inverse_root(precision: Floats) -> tuple[Floats, float]:
    """F with F Fᵀ = precision⁻¹, widest column first, and ln(|F| (2π)^(n/2))."""
    scale = np.sqrt(np.maximum(precision.diagonal(), 1e-6))
    curvatures, axes = np.linalg.eigh(precision / scale / scale[:, None])
    widths = 1 / np.sqrt(np.maximum(curvatures, 1e-15))
    log_width = np.log(np.sqrt(2 * np.pi) * widths / scale).sum()
    return axes * widths / scale[:, None], float(log_width)


def _truncated(
    centre: Floats,
    factor: Floats,
    place_bounds: tuple[Floats, ...],
    uniforms: Floats,
    normals: Floats | float,
) -> tuple[Floats, Floats]:
    """Draws within the bounds, each with the ln of its estimate of the probability there.

    Nearby bounds are imposed one after another (Geweke, Hajivassiliou and Keane).
    `normals` serve the directions that meet no bound.
    """
    scores = np.zeros(uniforms.shape) + normals
    inside = np.zeros(len(scores))
    std = np.maximum(np.linalg.norm(factor, axis=1), 1e-150)
    clearance = np.minimum(centre - place_bounds[0], place_bounds[1] - centre) / std
    near = np.argsort(clearance)[: min(int((clearance < _NEAR).sum()), factor.shape[1])]
    if len(near):
        from scipy.special import log_ndtr, ndtri_exp

        factor = factor @ np.linalg.qr(factor[near].T, mode="complete")[0]
    for turn, row in enumerate(near):
        if abs(factor[row, turn]) < 1e-6 * std[row]:
            continue
        mean = centre[row] + scores[:, :turn] @ factor[row, :turn]
        ends = np.sort([(bound[row] - mean) / factor[row, turn] for bound in place_bounds], axis=0)
        # The normal distribution keeps its digits only in its lower tail.
        side = np.where(ends[0] > -ends[1], -1.0, 1.0)
        low, high = log_ndtr(np.sort(side * ends, axis=0))
        part = np.maximum(-np.expm1(low - high), 1e-300)
        scores[:, turn] = side * ndtri_exp(high + np.log1p(-part * uniforms[:, turn]))
        inside += high + np.log(part)
    return centre + scores @ factor.T, inside


@dataclass(frozen=True, eq=False)
class Cube:
    """A tangent-aligned cell that covers a stretch of the manifold."""

    centre: Expansion
    tangents: Floats
    """Orthonormal columns."""
    sides: Floats
    log_density: float
    """Along the manifold: equation 15."""

    @classmethod
    def around(cls, density: PosteriorDensity, local: Expansion, dimension: int) -> Self:
        """Shorter where the data, a prior or the bounds leave the density less room."""
        tangents = local.axes[:, :dimension]
        boxed = 12 / (density.place_bounds[1] - density.place_bounds[0]) ** 2 * density.test.judged
        curvatures, turn = np.linalg.eigh(
            tangents.T @ (local.precision + np.diag(boxed)) @ tangents
        )
        tangents, curvatures = tangents @ turn, np.maximum(curvatures, 1e-6)
        # Far down the side of a narrow prior, go a good part of the way to its peak.
        to_peak = np.abs(local.slope @ tangents) / curvatures
        sides = np.maximum(_SIDE_IN_ERRORS / np.sqrt(curvatures), to_peak / 4)
        longest = _LONGEST_SIDES[min(dimension, len(_LONGEST_SIDES)) - 1]
        section = CrossSection.at(density, local, tangents)
        return cls(local, tangents, np.minimum(sides, longest), section.log_mass)

    @property
    def log_mass(self) -> float:
        """Equation 17, with the cube's own size for the spacing I."""
        return self.log_density + float(np.log(self.sides).sum())

    def distances(self, places: Floats) -> Floats:
        """From the centre to each row, in sides. Off the manifold the longest side counts."""
        offsets = places - self.centre.place
        along = offsets @ self.tangents
        off = np.maximum(np.vecdot(offsets, offsets) - np.vecdot(along, along), 0.0)
        squares: Floats = ((along / self.sides) ** 2).sum(axis=-1) + off / self.sides.max() ** 2
        return np.sqrt(squares)


def search_cubes(
    density: PosteriorDensity,
    seeds: Sequence[Expansion],
    dimension: int,
    budget: int,
    control: Control,
) -> tuple[list[Cube], bool]:
    """Cover the manifold from each seed, likeliest cubes first. False if that was cut short."""
    cubes: list[Cube] = []
    places = np.empty((0, density.count))
    waiting: list[tuple[float, int, int]] = []
    highest = [-math.inf] * len(seeds)

    def add(local: Expansion, seed: int) -> None:
        nonlocal places
        cube = Cube.around(density, local, dimension)
        highest[seed] = max(highest[seed], cube.log_density)
        heapq.heappush(waiting, (-cube.log_density, len(cubes), seed))
        cubes.append(cube)
        places = np.vstack([places, local.place])

    for seed, local in enumerate(seeds):
        if all(cube.distances(local.place) > 0.5 for cube in cubes):
            add(local, seed)
    opened = 0
    while waiting:
        _, index, seed = heapq.heappop(waiting)
        cube, opened = cubes[index], opened + 1
        # A seed far from the prior's peak is unlikely itself, but is followed while it climbs.
        climbing = cube.log_density == highest[seed]
        if cube.log_density < max(highest) + math.log(SIGNIFICANT / 10) and not climbing:
            continue
        going = control.count("tracing the manifold", "cell", opened - 1, len(cubes), "at least")
        if not going or density.evaluations >= budget:
            return cubes, False
        for shift in (*np.diag(cube.sides), *np.diag(-cube.sides)):
            move = cube.tangents @ shift
            # The last cube before a bound is short, and stops just inside it.
            part = min(0.9 * density.room(cube.centre.place, move), 1.0)
            if part < 0.25 or cube.distances(places - part * move).min() < 0.7 * part:
                continue
            if reached := density.walk(cube.centre, cube.tangents, part * shift, tolerance=4.0):
                add(reached, seed)
    return cubes, True


def pieces(cubes: Sequence[Cube]) -> np.ndarray:
    """For each cube, the number of the connected piece of significant cubes that is nearest."""
    from scipy.sparse.csgraph import connected_components

    densities = np.array([cube.log_density for cube in cubes])
    significant = densities >= densities.max() + math.log(SIGNIFICANT)
    places = np.array([cube.centre.place for cube in cubes])[significant]
    distances = np.array([cube.distances(places) for cube in cubes])
    labels = connected_components(distances[significant] < 1.8, directed=False)[1]
    return np.asarray(labels[distances.argmin(axis=1)])
