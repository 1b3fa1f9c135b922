"""An Euler-Bernoulli beam by a few finite elements of high degree, which converge exponentially.

Each element has Hermite's four cubics, and bubbles whose curvatures are Legendre polynomials.
Its forced response is integrated in its modes by an adaptive Runge-Kutta rule.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp

from simulators.errors import SimulatorError
from simulators.structures.structure import Array

Along = Callable[[Array], Array]
"""A function of the distance from the root."""

_DEGREE = 17

_BUBBLES = _DEGREE - 3
_POINTS, _WEIGHTS = legendre.leggauss(_DEGREE + 4)


@dataclass(frozen=True)
class Body:
    """A rigid body fixed to the beam, its centre `along` and `across` from that place, in m."""

    at: float
    mass: float
    inertia: float = 0.0
    along: float = 0.0
    across: float = 0.0


@dataclass(frozen=True, eq=False)
class ElementBeam:
    """Its coordinates are the amplitudes of its mass-normalised modes, rigid ones first."""

    length: float
    rigidity: Along
    density: Along
    supports: Mapping[tuple[float, int], float]
    """The stiffness against deflection (0) or slope (1) at an end; infinite if that is fixed."""
    bodies: Sequence[Body] = ()
    tension: float = 0.0
    gravity: float = 0.0
    """In m/s² toward the root."""
    joints: Sequence[float] = ()
    """Places at which EI, the density or a load is not smooth."""

    @cached_property
    def _edges(self) -> Array:
        edges = [0.0, self.length]
        wanted = [(place, 1e-3) for place in (*self.joints, *(body.at for body in self.bodies))]
        for place, room in (*wanted, *((p, 0.05) for p in np.linspace(0, self.length, 5))):
            if np.abs(np.subtract(edges, place)).min() > room * self.length:
                edges.append(place)
        return np.sort(edges)

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        pairs = list(pairwise(self._edges))
        nodes = np.concatenate([(a + b + (b - a) * _POINTS) / 2 for a, b in pairs])
        return nodes, np.concatenate([(b - a) * _WEIGHTS / 2 for a, b in pairs])

    def _functions(self, places: Array, order: int) -> Array:
        """A derivative of every element function: two for each node, then the bubbles."""
        edges, count = self._edges, len(self._edges) - 1
        owner = np.minimum(np.searchsorted(edges, places, "right"), count) - 1
        half = np.diff(edges)[owner, None] / 2
        local = (places - edges[owner]) / half[:, 0] - 1
        values = legendre.legval(local, legendre.legder(_element_series(), order)).T / half**order
        values[:, [1, 3]] *= half
        bubbles = 2 * count + 2 + _BUBBLES * owner[:, None] + np.arange(_BUBBLES)
        functions = np.zeros((len(places), 2 * count + 2 + _BUBBLES * count))
        columns = np.hstack([2 * owner[:, None] + np.arange(4), bubbles])
        np.put_along_axis(functions, columns, values, axis=1)
        return functions

    def _integral(self, order: int, factor: Array) -> Array:
        nodes, weights = self._quadrature
        functions = self._functions(nodes, order)
        integral: Array = functions.T * (weights * factor) @ functions
        return integral

    def _motion(self, place: float) -> Array:
        """The rows for the deflection and the slope at a place."""
        return np.vstack([self._functions(np.array([place]), order) for order in (0, 1)])

    def _weight(self) -> Array:
        """The stiffness lost for each m/s² of gravity: the work done as every mass sinks."""
        nodes, _ = self._quadrature
        above = np.zeros(len(nodes))
        for first, last in pairwise(self._edges):
            start = np.clip(nodes, first, last)[:, None]
            places = (start + last + (last - start) * _POINTS) / 2
            above += ((last - start) / 2 * self.density(places)) @ _WEIGHTS
        matrix = self._integral(1, above + sum(b.mass * (nodes < b.at) for b in self.bodies))
        for body in self.bodies:
            slope = self._motion(body.at)[1]
            matrix += body.mass * body.along * np.outer(slope, slope)
        return matrix

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        nodes, _ = self._quadrature
        if min(self.rigidity(nodes).min(), self.density(nodes).min()) <= 0:
            raise SimulatorError("To simulate the beam, EI and rho must be positive all along it.")
        mass = self._integral(0, self.density(nodes))
        for body in self.bodies:
            deflection, slope = self._motion(body.at)
            centre = deflection + body.along * slope
            mass += body.mass * np.outer(centre, centre)
            mass += (body.inertia + body.mass * body.across**2) * np.outer(slope, slope)
        stiffness = self._integral(2, self.rigidity(nodes))
        stiffness += self.tension * self._integral(1, np.ones(len(nodes)))
        if self.gravity:
            stiffness -= self.gravity * self._weight()
        free = np.ones(len(mass), dtype=bool)
        for (place, order), spring in self.supports.items():
            index = 2 * int(np.searchsorted(self._edges, place)) + order
            free[index] = np.isfinite(spring)
            stiffness[index, index] += spring if free[index] else 0.0
        mass, stiffness = mass[free][:, free], stiffness[free][:, free]
        # The mass matrix of such elements is nearly singular, so factor the shifted stiffness.
        total = self.density(nodes).mean() * self.length + sum(b.mass for b in self.bodies)
        shift = self.rigidity(nodes).mean() / total / self.length**3
        buckles = SimulatorError(
            "The beam buckles under its constant axial load. Check EI, the masses, the supports, "
            "the orientation and axial_force, which is positive in tension."
        )
        try:
            whitening = np.linalg.inv(np.linalg.cholesky(stiffness + shift * mass))
        except np.linalg.LinAlgError:
            raise buckles from None
        inverses, vectors = np.linalg.eigh(whitening @ mass @ whitening.T)
        sound = slice(-1, -len(inverses) // 2, -1)
        squares, shapes = 1 / inverses[sound] - shift, np.zeros((len(free), len(inverses[sound])))
        if squares[0] < -1e-7 * shift:
            raise buckles
        shapes[free] = whitening.T @ vectors[:, sound] / np.sqrt(inverses[sound])
        return np.sqrt(np.where(squares > 1e-7 * shift, squares, 0.0)), shapes

    @property
    def frequencies(self) -> Array:
        """In rad/s, rising; zero for a rigid-body mode."""
        return self._modes[0]

    def shapes(self, places: Sequence[float] | Array, order: int = 0) -> Array:
        """The deflection (order 0), slope (1) or curvature (2) in each mode: (places, modes)."""
        shapes: Array = self._functions(np.asarray(places, float), order) @ self._modes[1]
        return shapes

    def bending_stiffness(self) -> Array:
        """The part of the modal stiffness that is not from springs or axial load."""
        shapes = self._modes[1]
        matrix: Array = shapes.T @ self._integral(2, self.rigidity(self._quadrature[0])) @ shapes
        return matrix

    def distributed(self, intensity: Along) -> Array:
        """The modal forces of a load in N/m."""
        nodes, weights = self._quadrature
        forces: Array = (weights * intensity(nodes)) @ self.shapes(nodes)
        return forces

    def base_across(self) -> Array:
        """The modal forces when the base accelerates across the beam at 1 m/s²."""
        forces = -self.distributed(self.density)
        for body in self.bodies:
            deflection, slope = self._motion(body.at) @ self._modes[1]
            forces -= body.mass * (deflection + body.along * slope)
        return forces

    def base_along(self) -> tuple[Array, Array]:
        """The modal forces, and the stiffness added, when it accelerates toward the tip."""
        shapes, forces = self._modes[1], np.zeros(len(self.frequencies))
        for body in self.bodies:
            forces += body.mass * body.across * self.shapes([body.at], 1)[0]
        return forces, -shapes.T @ self._weight() @ shapes

    def tension_stiffness(self) -> Array:
        """The modal stiffness that 1 N of tension adds."""
        shapes = self._modes[1]
        matrix: Array = shapes.T @ self._integral(1, np.ones(len(self._quadrature[0]))) @ shapes
        return matrix


@cache
def _element_series() -> Array:
    """The Legendre coefficients of an element's functions on [−1, 1], in columns."""
    cubics = np.eye(_DEGREE + 1, 4)
    at_ends = [
        legendre.legval(end, legendre.legder(cubics, order)) for end in (-1, 1) for order in (0, 1)
    ]
    curvatures = np.eye(_DEGREE - 1)[:, 2:]
    return np.hstack([cubics @ np.linalg.inv(at_ends), legendre.legint(curvatures, 2, lbnd=-1)])


@dataclass(frozen=True, eq=False)
class BeamLoad:
    """`history`(t) times these modal forces; an axial load adds that much of `stiffness` too."""

    history: Callable[[float], float]
    forces: Array
    stiffness: Array | None = None


def driven_from_rest(
    beam: ElementBeam,
    loads: Sequence[BeamLoad],
    times: Array,
    modes: int,
    *,
    damping_ratio: float = 0.0,
    jumps: Sequence[float] = (),
) -> Array:
    """The first modes' amplitudes, rates and accelerations at rising times: (3, modes, times).

    `jumps` are the times at which a history is not continuous.
    """
    natural = beam.frequencies[:modes]

    def rates(time: float, state: Array, latest: float) -> Array:
        amplitudes, speeds = state[:modes], state[modes:]
        forces = -natural * (natural * amplitudes + 2 * damping_ratio * speeds)
        for load in loads:
            size = load.history(min(time, latest))
            forces += size * load.forces[:modes]
            if load.stiffness is not None:
                forces -= size * (load.stiffness[:modes, :modes] @ amplitudes)
        return np.concatenate([speeds, forces])

    state, states = np.zeros(2 * modes), np.zeros((len(times), 2 * modes))
    for start, end in pairwise([0.0, *(jump for jump in jumps if jump < times[-1]), times[-1]]):
        within = (times > start) & (times <= end)
        solution = solve_ivp(
            rates,
            (start, end),
            state,
            "DOP853",
            np.union1d(times[within], end),
            args=(np.nextafter(end, 0),),  # A jump at the end belongs to the next stretch.
            rtol=1e-8,
            atol=1e-10,
        )
        states[within], state = solution.y.T[: within.sum()], solution.y[:, -1]
    accelerations = np.array(
        [rates(t, now, t)[modes:] for t, now in zip(times, states, strict=True)]
    )
    return np.array([states[:, :modes].T, states[:, modes:].T, accelerations.T])
