"""The posterior as weighted samples: equation 9 at isolated optima, 17 along a manifold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from identification.arrays import Floats, Indices
from identification.control import Control
from identification.uncertainty.density import Expansion, PosteriorDensity, complement
from identification.uncertainty.manifold import CrossSection, Cube, pieces, search_cubes

BUDGET = 20_000
"""Evaluations of the model, of which the cube search may take half."""

_SAMPLES = 2048
_POINTS_PER_DIMENSION = 256
# With an error above this, a straight line leaves the curved ridge by enough to spoil the fit.
_SOFT = 0.005
_MOST_SOFT = 3
_WIDER = 1.15


@dataclass(frozen=True, eq=False)
class Samples:
    """Rows of the active parameters, with weights that sum to 1."""

    values: Floats
    weights: Floats
    piece: Indices
    """For each row, its place in `peaks`."""
    peaks: tuple[Expansion, ...]
    """The likeliest point of each connected piece."""
    complete: bool


def quantiles(values: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    """Of weighted samples."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp(np.array(levels) * weights.sum(), below, values[order]))


def sample_posterior(
    density: PosteriorDensity,
    peaks: Sequence[Expansion],
    rng: np.random.Generator,
    control: Control,
    budget: int = BUDGET,
) -> Samples:
    """From all the peaks that the search for equivalent solutions found."""
    dimension = _traced_dimension(density)
    if dimension:
        cubes, complete = search_cubes(density, peaks, dimension, budget // 2, control)
        labels = pieces(cubes)
        best = sorted(range(len(cubes)), key=lambda index: cubes[index].centre.log_likelihood)
        tops = {labels[index]: cubes[index].centre for index in best}
        peaks = [tops[label] for label in range(labels.max() + 1)]
        points, finished = _points_in(density, cubes, rng, control, budget)
        sections = [(section, log_mass, labels[cube]) for section, log_mass, cube in points]
        complete &= finished
    else:
        none, sections, complete = np.empty((density.count, 0)), [], True
        for label, peak in enumerate(peaks):
            top = density.posterior_peak(peak)
            section = CrossSection.at(density, top, none)
            section = section.for_correlated_noise(density, top, none)
            sections.append((section, section.log_mass, label))

    masses = np.array([log_mass for _, log_mass, _ in sections])
    masses = np.exp(masses - np.logaddexp.reduce(masses))
    counts = np.where(masses > 1e-8, np.ceil(masses * _SAMPLES), 0).astype(int)
    blocks = np.split(_sobol_points(counts.sum(), density.count, rng), np.cumsum(counts)[:-1])
    places, weights = [], []
    for (section, _, _), mass, uniforms in zip(sections, masses, blocks, strict=True):
        if len(uniforms):
            drawn, shares = section.draws(uniforms)
            places.append(drawn)
            weights.append(mass * shares)
    values = density.coordinates.values(np.vstack(places))
    return Samples(
        np.clip(values, density.lower[: density.count], density.upper[: density.count]),
        np.concatenate(weights) / masses[counts > 0].sum(),
        np.repeat([label for _, _, label in sections], counts),
        tuple(peaks),
        complete,
    )


def _traced_dimension(density: PosteriorDensity) -> int:
    """The open directions; or one that passes the test but is still too wide for equation 9."""
    test = density.test
    if density.coloured:
        return test.dimension  # Only across the ridge can each direction have its own noise.
    return max(test.dimension, int(test.errors.max(initial=0.0) > _SOFT))


def _points_in(
    density: PosteriorDensity,
    cubes: Sequence[Cube],
    rng: np.random.Generator,
    control: Control,
    budget: int,
) -> tuple[list[tuple[CrossSection, float, int]], bool]:
    """Points on the ridge, each with its ln weight and its cube. False if that was cut short.

    Each is drawn around a cube's centre and walked to. The spacing I of equation 17 is then one
    over the density with which points are drawn there, by all cubes together.
    """
    from scipy.special import ndtri

    dimension = cubes[0].tangents.shape[1]
    shares = _shares(cubes)
    count = _POINTS_PER_DIMENSION * min(dimension, 2) ** 2
    chosen, uniforms, allotted = _allotment(count * shares, dimension + _MOST_SOFT, rng)
    drawn, finished, patches = [], True, [_Patch(density, cube) for cube in cubes]
    for number, (index, scores) in enumerate(zip(chosen, ndtri(uniforms), strict=True)):
        if not control.count("sampling", "point", number, count) or density.evaluations >= budget:
            finished = False
            break
        if point := patches[index].point(scores):
            section, place, log_proposal = point
            log_proposal += math.log(allotted[index] / shares[index])
            drawn.append((section, place, log_proposal, int(index)))
    if len(drawn) < count // 8:
        centres = [CrossSection.at(density, cube.centre, cube.tangents) for cube in cubes]
        return [(centres[index], cube.log_mass, index) for index, cube in enumerate(cubes)], False

    places = np.array([place for _, place, _, _ in drawn])
    kernels = np.array([-2 * c.distances(places) ** 2 - np.log(c.sides).sum() for c in cubes])
    crowding = np.logaddexp.reduce(kernels + np.log(shares)[:, None], axis=0)
    return [
        (section, section.log_mass - log_proposal + kernels[index, at] - crowding[at], index)
        for at, (section, _, log_proposal, index) in enumerate(drawn)
    ], finished


def _shares(cubes: Sequence[Cube]) -> Floats:
    """Each cube's part of the points. The density at its centre is only a rough guide to it."""
    places = np.array([cube.centre.place for cube in cubes])
    densities = np.array([cube.log_density for cube in cubes])
    densities = np.exp(0.7 * (densities - densities.max()))
    shares = np.empty(len(cubes))
    for index, cube in enumerate(cubes):
        nearness = np.exp(-2 * cube.distances(places) ** 2)
        shares[index] = (nearness @ densities) / nearness.sum() ** 2 * math.prod(cube.sides)
    return np.asarray(np.maximum(shares / shares.sum(), 1e-300))


def _allotment(
    expected: Floats, dimensions: int, rng: np.random.Generator
) -> tuple[Indices, Floats, Floats]:
    """Each point's cube and uniform numbers, shuffled; and each cube's effective point count.

    Within a cube the first numbers are evenly spaced. A cube that is due less than one point gets
    one by chance, which then stands for several such cubes.
    """
    counts = np.diff(np.floor(np.cumsum(expected) + rng.random()), prepend=0.0).astype(int)
    chosen = np.repeat(np.arange(len(counts)), counts)
    uniforms = _sobol_points(len(chosen), dimensions, rng)
    for block in np.split(uniforms, np.cumsum(counts)[:-1]):
        ranks = block[:, 0].argsort().argsort()
        block[:, 0] = (ranks + rng.uniform(1e-9, 1)) / max(len(block), 1)
    order = rng.permutation(len(chosen))
    return chosen[order], uniforms[order], np.where(expected < 1, expected, counts)


class _Patch:
    """The ridge around one cube, as far as it has been visited.

    From the nearest of those points, one evaluation mostly reaches the next.
    """

    def __init__(self, density: PosteriorDensity, cube: Cube) -> None:
        self._density, self._cube = density, cube
        self._visited = [cube.centre]
        self._crests = {cube.centre: _soft_directions(density, cube.centre, cube.tangents)}
        """Those that lie on the ridge in every direction, each with its soft directions."""

    def point(self, scores: Floats) -> tuple[CrossSection, Floats, float] | None:
        """From standard normal scores: the section, the place, and ln of its density as drawn.

        It is drawn along the ridge, and across it in the directions of least curvature.
        """
        density, cube, widths = self._density, self._cube, self._cube.sides / 2
        move = cube.tangents @ (widths * scores[: len(widths)])
        if density.room(cube.centre.place, move) < 0.9:
            return None
        if (crest := self._crest_near(cube.centre.place + move)) is None:
            return None
        move = cube.tangents @ ((cube.centre.place + move - crest.place) @ cube.tangents)
        soft, spreads = self._crests[crest]
        aside = spreads**2 * ((crest.slope - crest.precision @ move) @ soft)
        aside += _WIDER * spreads * scores[len(widths) :][: len(spreads)]
        held, widths = np.hstack([cube.tangents, soft]), np.append(widths, _WIDER * spreads)
        if (local := self._reach(crest.place + move + soft @ aside, held)) is None:
            return None
        scores = scores[: len(widths)]
        log_proposal = float(-scores @ scores / 2 - np.log(np.sqrt(2 * np.pi) * widths).sum())
        section = CrossSection.at(density, local, held).for_correlated_noise(density, local, held)
        return section, local.place, log_proposal

    def _crest_near(self, place: Floats) -> Expansion | None:
        """So near that the ridge, of a curvature near 1, bends by well under its soft width."""
        tangents = self._cube.tangents
        crest = _nearest(list(self._crests), place)
        gap, spreads = (place - crest.place) @ tangents, self._crests[crest][1]
        if 2 * gap @ gap <= spreads.min(initial=math.inf):
            return crest
        if (reached := self._density.walk(crest, tangents, gap)) is not None:
            self._visited.append(reached)
            self._crests[reached] = _soft_directions(self._density, reached, tangents)
        return reached

    def _reach(self, place: Floats, held: Floats) -> Expansion | None:
        near = _nearest(self._visited, place)
        if reached := self._density.walk(near, held, (place - near.place) @ held):
            self._visited.append(reached)
        return reached


def _nearest(points: Sequence[Expansion], place: Floats) -> Expansion:
    gaps = place - [point.place for point in points]
    return points[int(np.vecdot(gaps, gaps).argmin())]


def _soft_directions(
    density: PosteriorDensity, local: Expansion, tangents: Floats
) -> tuple[Floats, Floats]:
    """Those across the ridge that are too wide to be taken as straight, and their errors."""
    across = complement(tangents)
    curvatures, axes = np.linalg.eigh(across.T @ local.precision @ across)
    directions = across @ axes
    # A damper's coordinate may look soft, but its bounds are met exactly only in a cross-section.
    judged = np.linalg.norm(directions[density.test.judged], axis=0) > 0.9
    soft = np.flatnonzero(judged & (curvatures * _SOFT**2 < 1) & (not density.coloured))[
        :_MOST_SOFT
    ]
    return directions[:, soft], 1 / np.sqrt(np.maximum(curvatures[soft], 4.0))


def _sobol_points(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """Quasi-random rows between 0 and 1."""
    from scipy.stats.qmc import Sobol

    sobol = Sobol(max(dimensions, 1), seed=rng)
    numbers = sobol.random_base2(math.ceil(math.log2(count)))[:count, :dimensions]
    return np.clip(numbers, 1e-9, 1 - 1e-9)
