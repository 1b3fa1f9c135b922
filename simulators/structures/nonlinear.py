"""A shear frame whose storeys harden, rub or yield, integrated by LSODA."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from simulators.errors import SimulatorError
from simulators.structures.linear import LinearStructure
from simulators.structures.shear import frame_of, shear_frame
from simulators.structures.structure import Array, Blow, Decay, Point, TrueMode, true_value

Forces = Callable[[float], Array]
"""Seconds to the force on each floor, in N."""

_SLIP_SPEED = 1e-7
"""In m/s. Friction builds up smoothly over this, so a stuck storey creeps by 0.1 µm a second."""
_STRETCH_S = 1.0
# Before SciPy 1.17, LSODA keeps its state in one place for the whole process.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Storey:
    """Its shear at drift d is  spring d + cubic d³ + drag d'|d'| + friction sign(d') + w,

    with Bouc and Wen's  w' = alpha d' − beta |d'| |w|ⁿ⁻¹ w − gamma d' |w|ⁿ.  Units are SI.
    """

    spring: float
    cubic: float = 0.0
    drag: float = 0.0
    friction: float = 0.0
    alpha: float = 0.0
    beta: float = 0.0
    gamma: float = 0.0
    n: float = 1.0


@dataclass(frozen=True, eq=False)
class NonlinearFrame:
    """The state is the floors' displacements, their velocities, and each storey's w."""

    small_motion: LinearStructure
    """Gives the masses, the viscous damping and the modes."""
    storeys: Sequence[Storey]
    parameters: Mapping[str, float]
    after_release: Forces | None = None

    @property
    def modes(self) -> Sequence[TrueMode]:
        return self.small_motion.modes

    @property
    def pull_n(self) -> float:
        return self.small_motion.pull_n

    def places(self, count: int) -> list[float]:
        return self.small_motion.places(count)

    def decay(self, points: Sequence[Point], pull_n: float) -> Decay:
        return self._decay(points, self.held(pull_n), self.after_release)

    def struck(self, points: Sequence[Point], blow: Blow) -> Decay:
        pattern, further = self.small_motion.forces_at(blow.place), self.after_release

        def forces(time_s: float) -> Array:
            return pattern * blow.force(np.array(time_s)) + (further(time_s) if further else 0.0)

        return self._decay(points, np.zeros(3 * len(self.storeys)), forces)

    def _decay(self, points: Sequence[Point], start: Array, forces: Forces | None) -> Decay:
        observed = [self.small_motion.observe(point) for point in points]
        stretches = list[Any]()

        def motion(time_s: Array) -> Array:
            numbers = (time_s // _STRETCH_S).astype(int)
            while len(stretches) <= numbers.max(initial=-1):
                begin = len(stretches) * _STRETCH_S
                state = stretches[-1](begin) if stretches else start
                stretches.append(self._solve((begin, begin + _STRETCH_S), state, forces))
            states = np.empty((len(time_s), len(start)))
            for number in np.unique(numbers):
                states[numbers == number] = stretches[number](time_s[numbers == number]).T
            floors = self._motion(time_s, states, forces)
            readings = np.array([floors[order] @ row for row, order in observed])
            return readings.reshape(len(points), len(time_s)).T

        return motion

    def driven(
        self, time_s: Array, forces: Forces, state: Array | None = None, rtol: float = 1e-8
    ) -> Array:
        """Displacement, velocity and acceleration, shape (3, time, floors). By default from rest.

        Under ground motion, pass the inertia forces: the motion is then relative to the ground.
        """
        start = np.zeros(3 * len(self.storeys)) if state is None else state
        solution = self._solve((time_s[0], time_s[-1]), start, forces, rtol)
        return self._motion(time_s, solution(time_s).T, forces)

    def held(self, pull_n: float) -> Array:
        """The state after a slow pull at the roof, in which every storey carries the tension."""
        from scipy.integrate import solve_ivp

        spring, cubic, _, friction, alpha, beta, gamma, n = self._laws
        carried, count = np.maximum(pull_n - friction, 0.0), len(self.storeys)

        def loading(_: float, state: Array) -> Array:
            slope = alpha - (beta + gamma) * abs(state[count:]) ** n
            drifting = carried / (spring + 3 * cubic * state[:count] ** 2 + slope)
            if (
                not 0
                <= drifting.min()
                <= drifting.max()
                < 1e6 * (carried / (spring + alpha)).max() + 1e-30
            ):
                raise SimulatorError("The frame cannot carry the string's pull. Make it stiffer.")
            return np.concatenate([drifting, slope * drifting])

        end = solve_ivp(loading, (0, 1), np.zeros(2 * count), rtol=1e-9, atol=1e-14).y[:, -1]
        return np.concatenate([np.cumsum(end[:count]), np.zeros(count), end[count:]])

    @cached_property
    def _laws(self) -> Array:
        return np.array([[getattr(s, law.name) for s in self.storeys] for law in fields(Storey)])

    @cached_property
    def _drift(self) -> Array:
        return np.eye(len(self.storeys)) - np.eye(len(self.storeys), k=-1)

    def _rates(self, states: Array, forces: Array | float) -> Array:
        """For one state, or for a row of each."""
        spring, cubic, drag, friction, alpha, beta, gamma, n = self._laws
        count = len(spring)
        velocity, w = states[..., count : 2 * count], states[..., 2 * count :]
        drift, rate = states[..., :count] @ self._drift.T, velocity @ self._drift.T
        shear = (spring + cubic * drift**2) * drift + drag * rate * abs(rate) + w
        shear += friction * np.tanh(rate / _SLIP_SPEED)
        net = forces - shear @ self._drift - velocity @ self.small_motion.damping
        yielding = alpha * rate - (beta * abs(rate) * np.sign(w) + gamma * rate) * abs(w) ** n
        return np.concatenate(
            [velocity, net / self.small_motion.mass.diagonal(), yielding], axis=-1
        )

    def _solve(
        self, span: tuple[float, float], state: Array, forces: Forces | None, rtol: float = 1e-8
    ) -> Any:
        from scipy.integrate import solve_ivp

        stiffness, omega = self.small_motion.stiffness[-1, -1], 2 * np.pi * self._highest_hz
        typical = self.pull_n * np.repeat(
            [1 / stiffness, omega / stiffness, 1.0], len(self.storeys)
        )
        with _ONE_AT_A_TIME, np.errstate(all="ignore"):
            solution = solve_ivp(
                lambda time, y: self._rates(y, forces(time) if forces else 0.0),
                span,
                state,
                method="LSODA",
                dense_output=True,
                rtol=rtol,
                atol=1e-3 * rtol * typical,
                max_step=1 / omega,  # From rest, a longer step could pass over a whole pulse.
            )
        if not solution.success or not np.isfinite(solution.y).all():
            raise SimulatorError("The frame's motion blows up. Check its nonlinear parameters.")
        return solution.sol

    @cached_property
    def _highest_hz(self) -> float:
        return max((mode.frequency_hz for mode in self.modes), default=1.0)

    def _motion(self, time_s: Array, states: Array, forces: Forces | None) -> Array:
        count = len(self.storeys)
        applied = np.reshape([forces(time) for time in time_s], (-1, count)) if forces else 0.0
        rates = self._rates(states, applied)
        return np.array([states[:, :count], rates[:, :count], rates[:, count : 2 * count]])


def nonlinear_frame_of(rig: Mapping[str, Any]) -> NonlinearFrame:
    """The frame of a rig's `[model]`. Laws that it leaves open show clearly in an ordinary pull."""
    model = rig["model"]
    listed = model.get("nonlinear", [])
    listed = [listed] if isinstance(listed, str) else listed
    nested = bool(listed) and not isinstance(listed[0], str)
    linear = frame_of({**rig, "model": {"storeys": len(listed), **model}} if nested else rig)
    count, truth = len(linear.mass), dict(linear.parameters)
    omega = 2 * np.pi * linear.modes[0].frequency_hz if linear.modes else 1.0
    storeys = [
        _storey(model, listed[i] if nested else listed, i + 1, truth, linear.pull_n, omega)
        for i in range(count)
    ]

    def numbered(prefix: str) -> list[float] | None:
        return [truth[f"{prefix}{i + 1}"] for i in range(count)] if f"{prefix}1" in truth else None

    small_motion = shear_frame(
        linear.mass.diagonal().tolist(),
        [storey.spring + storey.alpha for storey in storeys],
        dashpots=numbered("c"),
        ratios=numbered("zeta"),
        rayleigh=(truth["alpha"], truth["beta"]) if "alpha" in truth else None,
    )
    if not (floor := model.get("sine_force")):
        return NonlinearFrame(small_motion, storeys, truth)
    size = truth["amplitude"] = true_value(model, "amplitude", linear.pull_n / 10)
    hertz = truth["frequency"] = true_value(model, "frequency", round(omega / 10, 2))
    pattern = size * (np.arange(count) == floor - 1)
    return NonlinearFrame(
        small_motion, storeys, truth, lambda t: pattern * np.sin(2 * np.pi * hertz * t)
    )


def _storey(
    model: Mapping[str, Any],
    laws: Sequence[str],
    number: int,
    truth: dict[str, float],
    pull_n: float,
    omega: float,
) -> Storey:
    """Adds the values that it chooses to `truth`."""

    def value(name: str, default: float) -> float:
        truth[f"{name}{number}"] = true_value(model, f"{name}{number}", float(f"{default:.2g}"))
        return truth[f"{name}{number}"]

    spring = truth[f"k{number}"]
    drift = pull_n / spring
    defaults = {
        "cubic": 0.2 * spring / drift**2,
        "drag": 0.03 * pull_n / (omega * drift) ** 2,
        "friction": 0.005 * pull_n,
    }
    terms = {law: value(law, default) for law, default in defaults.items() if law in laws}
    if "bouc-wen" in laws:
        stiffness, n = value("kh", spring / 4), value("n", 2.0)
        beta = stiffness / (2 * (stiffness * value("dy", drift / 2)) ** n)
        terms |= {"alpha": stiffness, "beta": beta, "gamma": value("eta", 0.5) * beta, "n": n}
    if "bouc-wen-classic" in laws:
        force, reach, n = value("Kh", pull_n / 8), value("Dy", drift / 2), value("n", 2.0)
        terms |= {"alpha": force * value("A", 1.0) / reach, "n": n}
        terms |= {name: value(name, 0.5) * force ** (1 - n) / reach for name in ("beta", "gamma")}
    return Storey(spring, **terms)
