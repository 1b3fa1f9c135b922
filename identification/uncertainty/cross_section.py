"""The Gaussian that the posterior is across the ridge, cut off at the bounds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from identification.arrays import Floats
from identification.uncertainty.landscape import Landscape, Site, complement
from identification.uncertainty.order_test import square_root

_NEAR = 5.0
_PROBES = 32


@dataclass(frozen=True, eq=False)
class CrossSection:
    """u = centre + factor z, for standard normal z, within the walls."""

    centre: Floats
    factor: Floats
    walls: tuple[Floats, ...]
    log_mass: float
    """ln of J^(−N_J) |B_N|^(−1/2) π in equations 10 and 17, less what the bounds cut off."""

    @classmethod
    def at(cls, landscape: Landscape, site: Site, held: Floats) -> Self:
        """Across the orthonormal columns `held`; with none, the whole peak."""
        across = complement(held)
        factor, log_width = _inverse_root(across.T @ site.precision @ across)
        factor = across @ factor
        pull = site.slope @ factor
        centre = site.place + factor @ pull
        uniforms = np.random.default_rng(0).random((_PROBES, factor.shape[1]))
        inside = _truncated(centre, factor, landscape.walls, uniforms, 0.0)[1]
        log_mass = site.log_density + pull @ pull / 2 + log_width
        log_mass += np.logaddexp.reduce(inside) - np.log(_PROBES)
        return cls(centre, factor, landscape.walls, float(log_mass))

    def as_wide_as_the_errors(self, landscape: Landscape, site: Site, held: Floats) -> Self:
        """The same mass, in the shape that correlated noise gives the error bars."""
        across = complement(held)
        if not landscape.coloured or not across.size:
            return self
        unit = across @ _inverse_root(across.T @ site.information @ across)[0]
        moves = landscape.coordinates.slopes(site.point[: len(unit)])[:, None] * unit
        directions = site.profile.with_nuisances(moves) / np.sqrt(landscape.variance)
        noise = landscape.problem.score_covariance(site.point, directions)
        noise += landscape.test.least_variance * np.eye(len(noise))
        factor = unit @ square_root(noise / landscape.variance)
        with_prior = np.eye(len(noise)) + factor.T * site.prior_precision @ factor
        factor = factor @ _inverse_root(with_prior)[0]
        return type(self)(site.place, factor, self.walls, self.log_mass)

    def draws(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Places, and their shares of the mass, from rows of numbers between 0 and 1."""
        from scipy.special import ndtri

        uniforms = uniforms[:, : self.factor.shape[1]]
        places, inside = _truncated(self.centre, self.factor, self.walls, uniforms, ndtri(uniforms))
        return np.clip(places, *self.walls), np.exp(inside - np.logaddexp.reduce(inside))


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
    walls: tuple[Floats, ...],
    uniforms: Floats,
    normals: Floats | float,
) -> tuple[Floats, Floats]:
    """Draws within the walls, each with the ln of its estimate of the probability there.

    The walls that are near are met one after another (Geweke, Hajivassiliou and Keane).
    `normals` serve the directions that meet none.
    """
    scores = np.zeros(uniforms.shape) + normals
    inside = np.zeros(len(scores))
    std = np.maximum(np.linalg.norm(factor, axis=1), 1e-150)
    clearance = np.minimum(centre - walls[0], walls[1] - centre) / std
    near = np.argsort(clearance)[: min(int((clearance < _NEAR).sum()), factor.shape[1])]
    if len(near):
        from scipy.special import log_ndtr, ndtri_exp

        factor = factor @ np.linalg.qr(factor[near].T, mode="complete")[0]
    for turn, row in enumerate(near):
        if abs(factor[row, turn]) < 1e-6 * std[row]:
            continue
        mean = centre[row] + scores[:, :turn] @ factor[row, :turn]
        ends = np.sort([(wall[row] - mean) / factor[row, turn] for wall in walls], axis=0)
        # The normal distribution keeps its digits only in its lower tail.
        side = np.where(ends[0] > -ends[1], -1.0, 1.0)
        low, high = log_ndtr(np.sort(side * ends, axis=0))
        part = np.maximum(-np.expm1(low - high), 1e-300)
        scores[:, turn] = side * ndtri_exp(high + np.log1p(-part * uniforms[:, turn]))
        inside += high + np.log(part)
    return centre + scores @ factor.T, inside
