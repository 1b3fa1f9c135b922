"""The beam's weak form on a spline basis: for every test function w,

    ∫ ρ ü w + Σ (w, w′) W (ü, ü′)ᵀ + ∫ EI u″ w″ + ∫ σ u′ w′ + Σ k u w + Σ k_r u′ w′ = ∫ f w

The sums are over the ends. A body of mass m and inertia J, whose centre is a distance c away at
the angle δ to the axis, has W = [[m, m c cos δ], [m c cos δ, J + m c²]].

Each matrix is a sum of fixed terms times simple functions of the parameters, so the terms are
integrated once. Arguments named `stack` are the stack of the parameters (see `stacks`).
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from identification.arrays import Floats
from identification.models import stacks
from identification.models.beam.description import Beam, End
from identification.models.beam.tables import LoadTable
from identification.models.trial import AddedMass, Sensor

# Five points are exact for two cubics times a cubic profile.
_GAUSS = np.polynomial.legendre.leggauss(5)
# Knots closer than this part of the length would only spoil the conditioning.
_CLOSEST = 0.002


def _quadrature(edges: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes and weights over the intervals between these edges."""
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel(), (halves * _GAUSS[1]).ravel()


class Splines:
    """Cubic B-splines for the deflection, on intervals no longer than length / `intervals`.

    The shear jumps at a point mass or force, which a knot there allows. The curvature jumps at a
    step in EI, which takes a double knot. Without those the order of convergence is lost.
    """

    def __init__(self, beam: Beam, intervals: int, places: Iterable[float] = ()) -> None:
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


@dataclass(frozen=True, eq=False)
class _Inertia:
    """What one unit of each kind of mass contributes, with the kinds along the first axis."""

    mass: Floats
    sway: Floats
    """The force when the base accelerates across the beam at 1 m/s²."""
    weight: Floats
    """The stiffness when it accelerates toward the tip at 1 m/s², or under that gravity."""


@dataclass(frozen=True, eq=False)
class Matrices:
    """Stacks in the spline coefficients."""

    mass: Floats
    stiffness: Floats
    bending: Floats
    """The part of the stiffness that is the beam's own."""


class Galerkin:
    """A beam's matrices, loads and sensors on one mesh."""

    def __init__(self, beam: Beam, intervals: int, places: Iterable[float] = ()) -> None:
        """`places` are those of point masses and forces besides the beam's own."""
        splines = Splines(beam, intervals, places)
        self.beam, self.splines = beam, splines
        self._nodes, self._weights = _quadrature(splines.edges)
        self._deflections, self._slopes, curvatures = (
            splines.at(self._nodes, order) for order in range(3)
        )
        self._profiles = [(p, p.at(self._nodes)) for p in (beam.stiffness, beam.mass)]
        self._bending = self._integrals(curvatures, self._profiles[0][1])
        self._supports = {
            name: _square(splines.at(end.place, order))
            for end in beam.ends
            for order, name in enumerate(end.springs)
            if name in beam.index
        }
        if "axial_force" in beam.index:
            self._supports["axial_force"] = self.tension
        self._bodies = [
            e for e in beam.ends if {f"{e.name}_mass", f"{e.name}_inertia"} & {*beam.index}
        ]
        self._inertias: dict[tuple[AddedMass, ...], _Inertia] = {}
        self._rows: dict[tuple[Sensor, ...], Floats] = {}
        self._patterns: dict[float | str, Floats] = {}

    @cached_property
    def tension(self) -> Floats:
        """The stiffness that 1 N of tension adds."""
        return self._slopes.T * self._weights @ self._slopes

    @cached_property
    def mean_square(self) -> Floats:
        """The matrix G for which cᵀ G c is the mean of u² along the beam."""
        return self._deflections.T * (self._weights / self.beam.length) @ self._deflections

    @cached_property
    def rigid_shapes(self) -> Floats:
        """The coefficients of the rigid-body motions, in columns."""
        motions = np.reshape(self.beam.rigid_motions(), (-1, 2)).T
        if not motions.size:
            return np.empty((self.splines.size, 0))
        lines = np.vander(self._nodes, 2, increasing=True) @ motions
        return np.asarray(np.linalg.lstsq(self._deflections, lines)[0], dtype=np.float64)

    def matrices(self, stack: Floats, added: tuple[AddedMass, ...]) -> Matrices:
        """Raises LinAlgError if a spline profile dips to zero between its values."""
        beam = self.beam
        if any((nodal @ stack[0, beam.part(p)]).min() <= 0 for p, nodal in self._profiles):
            raise np.linalg.LinAlgError("EI and rho must be positive along the whole beam")
        inertia, amounts = self._inertia(added), self._amounts(stack, added)
        stiffness = bending = _sum(stack[:, beam.part(beam.stiffness)], self._bending)
        for name, term in self._supports.items():
            stiffness = stiffness + beam.read(stack, name)[:, None, None] * term
        if beam.gravity:
            stiffness = stiffness + beam.gravity * _sum(amounts, inertia.weight)
        return Matrices(_sum(amounts, inertia.mass), stiffness, bending)

    def loading(self, stack: Floats, added: tuple[AddedMass, ...], at: float | str) -> Floats:
        """The stack of the forces that one unit of an input exerts, shape (1 + active, size)."""
        if at == "base":
            return self._amounts(stack, added) @ self._inertia(added).sway
        if at == "base-axial":
            # A body whose centre is off the axis turns its end: + m c sin δ w′.
            turning = np.zeros((len(stack), self.splines.size))
            for end in self._bodies:
                turning += np.outer(self._body(stack, end)[:, 3], self.splines.at(end.place, 1))
            return turning
        if at not in self._patterns:
            self._patterns[at] = (
                self._pattern(self.beam.loads[at]) if isinstance(at, str) else self.splines.at(at)
            )
        return stacks.constant(self._patterns[at], len(stack) - 1)

    def stiffening(self, stack: Floats, added: tuple[AddedMass, ...], at: float | str) -> Floats:
        """The stack of the stiffness that one unit of an axial input adds."""
        if at == "base-axial":
            return _sum(self._amounts(stack, added), self._inertia(added).weight)
        return stacks.constant(self.tension, len(stack) - 1)

    def observation(self, stack: Floats, sensors: tuple[Sensor, ...]) -> Floats:
        """The stack of a row for each sensor. Strain is fibre × u″ and the moment is EI u″."""
        beam = self.beam
        if sensors not in self._rows:
            pairs = zip(sensors, beam.sensor_places(sensors), strict=True)
            rows = [self._row(sensor, place) for sensor, place in pairs]
            self._rows[sensors] = np.reshape(rows, (len(sensors), self.splines.size))
        gains = stacks.constant(np.ones(len(sensors)), len(stack) - 1)
        for index, sensor in enumerate(sensors):
            if sensor.measures == "moment":
                local = beam.stiffness.at(np.array([sensor.at]))[0]
                gains[:, index] = stack[:, beam.part(beam.stiffness)] @ local
            elif sensor.measures == "strain" and "fibre" in beam.index:
                gains[:, index] = beam.read(stack, "fibre")
            elif sensor.measures == "strain":
                gains[0, index] = beam.fibre
        return gains[..., None] * self._rows[sensors]

    def _row(self, sensor: Sensor, place: float) -> Floats:
        if sensor.measures in ("strain", "moment"):
            return self.splines.curvature_at(place)
        return self.splines.at(place, int(sensor.rotational))

    def _pattern(self, load: LoadTable) -> Floats:
        if load.kind == "axial":
            return np.zeros(self.splines.size)
        if load.kind == "moment":
            return self.splines.at(self.beam.length if load.at is None else load.at, 1)
        values = load.shape * 2 if len(load.shape) == 1 else load.shape
        places = np.linspace(*(load.span or (0.0, self.beam.length)), len(values))
        intensity = make_interp_spline(places, values, k=min(3, len(values) - 1))
        nodes, weights = _quadrature(np.union1d(places, self.splines.edges.clip(*places[[0, -1]])))
        return np.asarray((weights * intensity(nodes)) @ self.splines.at(nodes), dtype=np.float64)

    def _integrals(self, functions: Floats, densities: Floats) -> Floats:
        """∫ density fᵢ fⱼ for each column of `densities`, from their values at the nodes."""
        return functions.T * (densities.T * self._weights)[:, None] @ functions

    def _amounts(self, stack: Floats, added: tuple[AddedMass, ...]) -> Floats:
        """The stack of how much there is of each kind of mass, in the order of `_inertia`."""
        beam = self.beam
        return np.column_stack(
            [
                stack[:, beam.part(beam.mass)],
                *(beam.read(stack, name) for name in beam.point_masses),
                stacks.constant(np.array([mass.kg for mass in added]), len(stack) - 1),
                *(self._body(stack, end)[:, :3] for end in self._bodies),
            ]
        )

    def _body(self, stack: Floats, end: End) -> Floats:
        """The stack of (m, ± m c cos δ, J + m c², m c sin δ)."""
        mass, inertia, offset, angle = (
            self.beam.read(stack, f"{end.name}_{part}")
            for part in ("mass", "inertia", "offset", "angle")
        )
        if f"{end.name}_offset" not in self.beam.index:
            return np.array([mass, offset, inertia, offset]).T
        direction = np.exp(1j * angle[0]) * np.append(1, 1j * angle[1:])
        moment = stacks.scaled(mass, offset)
        along, across = (stacks.scaled(moment, part) for part in (direction.real, direction.imag))
        about_end = inertia + stacks.scaled(moment, offset)
        return np.column_stack([mass, end.outward * along, about_end, across])

    def _inertia(self, added: tuple[AddedMass, ...]) -> _Inertia:
        if added not in self._inertias:
            beam, densities = self.beam, self._profiles[1][1]
            kinds = [
                _Inertia(
                    self._integrals(self._deflections, densities),
                    -(densities.T * self._weights) @ self._deflections,
                    -self._integrals(self._slopes, beam.mass.beyond(self._nodes)),
                ),
                *map(self._point, beam.point_masses.values()),
                *(self._point(beam.place(mass.at, "An added mass")) for mass in added),
            ]
            for end in self._bodies:
                kinds += [self._point(end.place), self._turning(end.place)]
            self._inertias[added] = _Inertia(
                *(
                    np.concatenate([getattr(k, part.name) for k in kinds])
                    for part in fields(_Inertia)
                )
            )
        return self._inertias[added]

    def _point(self, place: float) -> _Inertia:
        """A mass weighs on the stretch between it and the root."""
        deflection = self.splines.at(place)
        carrying = (self._nodes < place).astype(float)[:, None]
        weight = -self._integrals(self._slopes, carrying)
        return _Inertia(_square(deflection)[None], -deflection[None], weight)

    def _turning(self, place: float) -> _Inertia:
        """A body's first moment about its end, and then its second."""
        deflection, slope = self.splines.at(place), self.splines.at(place, 1)
        coupling, tilt = np.outer(deflection, slope), _square(slope)
        return _Inertia(
            np.array([coupling + coupling.T, tilt]),
            np.array([-slope, 0 * slope]),
            np.array([-tilt, 0 * tilt]),
        )


def _square(row: Floats) -> Floats:
    return np.outer(row, row)


def _sum(amounts: Floats, terms: Floats) -> Floats:
    """Σⱼ amounts[:, j] terms[j]."""
    return (amounts @ terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])
