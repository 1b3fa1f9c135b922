"""Cubic B-splines along a beam, which meet the conditions at its ends."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline

from identification.arrays import Floats
from identification.models.beam.description import Beam, End

# Five points are exact for two cubics times a cubic profile.
_GAUSS = np.polynomial.legendre.leggauss(5)
# Knots closer than this part of the length would only spoil the conditioning.
_CLOSEST = 0.002


def quadrature(edges: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes and weights over the intervals between these edges."""
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel(), (halves * _GAUSS[1]).ravel()


class Splines:
    """A basis for the deflection, on intervals no longer than length / `intervals`.

    The shear jumps at a point mass or force, which a knot there allows. The curvature jumps at a
    step in EI, which takes a double knot. Without those the order of convergence is lost.
    """

    def __init__(self, beam: Beam, intervals: int, places: Iterable[float] = ()) -> None:
        """`places` are those of further point masses and forces."""
        steps = beam.stiffness.breaks if beam.stiffness.stepped else np.empty(0)
        joints = [0.0, beam.length, *steps]
        others = [*beam.point_masses.values(), *beam.mass.breaks, *beam.stiffness.breaks, *places]
        for place in others:
            if min(abs(place - joint) for joint in joints) > _CLOSEST * beam.length:
                joints.append(place)
        self._joints = np.sort(joints)
        spans = [
            np.linspace(
                a, b, int(np.ceil(intervals * (b - a) / beam.length - 1e-9)), endpoint=False
            )
            for a, b in pairwise(self._joints)
        ]
        self.edges: Floats = np.concatenate([*spans, [beam.length]])
        knots = np.sort(np.concatenate([self.edges, steps, [0.0] * 3, [beam.length] * 3]))
        root, tip = beam.ends
        free = _restrained(np.eye(len(knots) - 4), root)
        free = _restrained(free[::-1, ::-1], tip)[::-1, ::-1]
        self.size: int = free.shape[1]
        self._functions = BSpline(knots, free, 3)

    def at(self, places: Floats | float, derivative: int = 0) -> Floats:
        """The functions or a derivative of them, shape (*places, size)."""
        return np.asarray(self._functions(places, derivative), dtype=np.float64)

    def curvature_at(self, place: float) -> Floats:
        """u″ at a place, recovered from the neighbouring points at which it is most accurate.

        A Galerkin solution's own curvature is only good to h², except at the two Gauss points of
        each interval. At a joint, this is the curvature on the side of the tip.
        """
        span = min(int(np.searchsorted(self._joints, place, "right")), len(self._joints) - 1)
        edges = self.edges[
            (self.edges >= self._joints[span - 1]) & (self.edges <= self._joints[span])
        ]
        offsets = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
        points = (edges[:-1, None] + np.diff(edges)[:, None] * offsets).ravel()
        nearest = points[np.argsort(np.abs(points - place))[:4]]
        powers = np.vander((nearest - place) / (edges[1] - edges[0]), increasing=True)
        return np.asarray(np.linalg.solve(powers, self.at(nearest, 2))[0], dtype=np.float64)


def _restrained(functions: Floats, end: End) -> Floats:
    """Only the first B-spline moves an end, and only the first two tilt it, in opposite senses."""
    if end.fixed_deflection:
        return functions[:, 2:] if end.fixed_slope else functions[:, 1:]
    if end.fixed_slope:
        return np.column_stack([functions[:, 0] + functions[:, 1], functions[:, 2:]])
    return functions
