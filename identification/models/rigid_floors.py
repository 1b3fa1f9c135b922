"""A frame of rigid floors, which sway both ways and twist."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from pydantic import Field, FiniteFloat

from identification.arrays import Floats, Indices, Vector
from identification.errors import RigError
from identification.models import damping, stacks
from identification.models.context import MeasuredModes, ModelContext
from identification.models.equation_error import balance_modes
from identification.models.linear import EquationsOfMotion, LinearModel
from identification.models.loads import Load
from identification.models.model import NONE_ACTIVE, Model, ModelSettings, Parameter
from identification.models.placement import coordinate
from identification.models.trial import Sensor, Trial

Sway = Literal["x", "y", "xy"]

_ALONG = 1e-3
"""A direction with a smaller component than this has none along that axis."""
_BALANCINGS = 4
"""K is not linear in the eccentricities, so the modes are balanced again from each result."""
_AXES: dict[str, Vector] = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0)}
_ECCENTRICITY = {"x": "ey", "y": "ex"}


class RigidFloorsSettings(ModelSettings):
    """`kind = "rigid-floors"`."""

    storeys: int | None = Field(default=None, ge=1, le=10)
    """By default, the highest floor that has a sensor."""
    sway: Sway | None = None
    """The axes along which it sways. By default those along which any sensor reads."""
    damping: Literal["modal", "rayleigh"] = "modal"
    centre_of_mass: tuple[FiniteFloat, FiniteFloat] = (0.0, 0.0)
    """Of every floor, in the axes of the rig's positions."""

    def build(self, context: ModelContext) -> Model:
        highest = max((int(sensor.at or 1) for sensor in context.sensors), default=1)
        directions = [s.direction for s in context.sensors if s.translational and s.direction]
        seen = "".join(
            a for at, a in enumerate("xy") if any(abs(d[at]) > _ALONG for d in directions)
        )
        storeys = self.storeys or min(max(highest, 1), 10)
        return RigidFloors(storeys, self.sway or seen or "xy", self, context)

    def degrees_of_freedom(self) -> int | None:
        return (self.storeys and self.sway and self.storeys * (len(self.sway) + 1)) or None


class RigidFloors(LinearModel):
    """Floor i moves by x, y and θ at its centre of mass, with M = diag(m, m, J).

    Storey i stores the energy (kx (Δx − ey Δθ)² + ky (Δy + ex Δθ)² + kt Δθ²) / 2, where Δ is its
    drift, and (ex, ey) is its centre of stiffness less the centre of mass. z is up, and θ turns
    from x to y. The coordinates are all floors' x, then their y, then their θ; an axis that does
    not sway is left out, with its stiffness and eccentricity.
    """

    reference_mass = "m1"

    def __init__(
        self, storeys: int, sway: str, settings: RigidFloorsSettings, context: ModelContext
    ) -> None:
        self.storeys, self.sway, self.damping = storeys, sway, settings.damping
        self._centre, size = settings.centre_of_mass, storeys * (len(sway) + 1)
        kinds = {"m": ("kg", ""), "J": ("kg m²", "m²")}
        kinds |= {f"k{axis}": ("N/m", "1/s²") for axis in sway} | {"kt": ("N m", "m²/s²")}
        floors = range(1, storeys + 1)
        self.parameters = (
            *(
                Parameter(f"{symbol}{i}", unit, 0.0, positive=True, ratio_unit=ratio_unit)
                for symbol, (unit, ratio_unit) in kinds.items()
                for i in floors
            ),
            *(Parameter(f"{_ECCENTRICITY[axis]}{i}", "m") for axis in sway for i in floors),
            *(
                damping.modal_parameters(size)
                if self.damping == "modal"
                else damping.RAYLEIGH_PARAMETERS
            ),
        )
        symbols = [*kinds, *(_ECCENTRICITY[axis] for axis in sway)]
        self._parts = {s: slice(at * storeys, (at + 1) * storeys) for at, s in enumerate(symbols)}
        self._structural = len(symbols) * storeys
        self.state = tuple(
            Parameter(f"{rate}{name}{i}", unit + per)
            for rate, per in (("", ""), ("v", "/s"))
            for name, unit in (*((axis, "m") for axis in sway), ("theta", "rad"))
            for i in floors
        )
        every = np.eye(size).reshape(-1, storeys, size)
        self._motions = dict(zip([*sway, "theta"], every, strict=True))
        self._drift = np.eye(storeys) - np.eye(storeys, k=-1)
        self._observation(context.sensors)
        arms = [math.dist(s.position[:2], self._centre) for s in context.sensors if s.position]
        self._radius = float(np.mean(arms) if any(arms) else 1.0) / math.sqrt(3)
        """Of gyration, as a first idea: that of a square floor with the sensors at its corners."""
        if len(sway) == 1:
            across = "y" if sway == "x" else "x"
            self.notes = (
                f"The frame is taken not to sway along {across}, as if {_ECCENTRICITY[across]} "
                'were 0. If it does, set sway = "xy".',
            )

    def equations(self, values: Floats, trial: Trial, active: Indices) -> EquationsOfMotion:
        stack = stacks.seeded(values, active)
        part = {symbol: stack[:, rows] for symbol, rows in self._parts.items()}
        for added in trial.added_masses:
            part["m"][0, coordinate(added.at, self.storeys, "An added mass")] += added.kg
        inertias = np.hstack([*[part["m"]] * len(self.sway), part["J"]])
        mass = inertias[:, None] * np.eye(inertias.shape[1])
        twist = self._drift @ self._motions["theta"]
        stiffness = twist.T * part["kt"][:, None] @ twist
        for axis in self.sway:
            arms = part[_ECCENTRICITY[axis]] * (-1 if axis == "x" else 1)
            drifts = arms[..., None] * twist
            drifts[0] += self._drift @ self._motions[axis]
            forces = stacks.scaled(part[f"k{axis}"][..., None], drifts)
            stiffness += stacks.product(drifts.swapaxes(1, 2), forces)
        law = damping.modal_damping if self.damping == "modal" else damping.rayleigh_damping
        loading = np.zeros((*inertias.shape, len(trial.loads)))
        direct = np.zeros((len(stack), len(trial.sensors), len(trial.loads)))
        for column, load in enumerate(trial.loads):
            loading[..., column], direct[0, :, column] = self._loading(
                load, inertias, trial.sensors
            )
        return EquationsOfMotion(
            mass,
            law(mass, stiffness, stack[:, self._structural :]),
            stiffness,
            loading,
            observation=stacks.constant(self._observation(trial.sensors), len(active)),
            direct=direct,
            floors=self._at_origin(),
        )

    def _loading(
        self, load: Load, inertias: Floats, sensors: Sequence[Sensor]
    ) -> tuple[Floats, Floats]:
        """The stack of the load's forces; and what each sensor reads of it, beyond the usual."""
        direction = self._direction(load.direction, load.name)
        if load.at != "base":
            place = Sensor(load.name, "displacement", None, "m", load.position, direction)
            row = self._reading(place, coordinate(load.at, self.storeys, f'Channel "{load.name}"'))
            return stacks.constant(row, len(inertias) - 1), np.zeros(len(sensors))
        carried = sum(direction["xy".index(a)] * self._motions[a].sum(axis=0) for a in self.sway)
        # Every accelerometer is given the whole of the base's acceleration, so take off the rest.
        along = [
            np.dot(self._direction(s.direction, s.name), direction) if s.translational else 0.0
            for s in sensors
        ]
        return -inertias * carried, (np.array(along) - 1) * [s.order == 2 for s in sensors]

    def _direction(self, direction: Vector | None, name: str) -> Vector:
        if direction is None and len(self.sway) > 1:
            raise RigError(f'Say which way "{name}" points, such as direction = "x".')
        return direction or _AXES[self.sway]

    def _observation(self, sensors: Sequence[Sensor]) -> Floats:
        rows = []
        for sensor in sensors:
            name = f'Channel "{sensor.name}"'
            if sensor.at is None and self.storeys > 1:
                raise RigError(f'{name} has no place. Give each [[channel]] its floor with "at".')
            rows.append(self._reading(sensor, coordinate(sensor.at or 1, self.storeys, name)))
            if np.abs(rows[-1]).max() < _ALONG:
                raise RigError(
                    f"{name} points where these floors do not move. Check its direction."
                )
        return np.reshape(rows, (len(sensors), len(self.state) // 2))

    def _reading(self, sensor: Sensor, floor: int) -> Floats:
        """A sensor at (a, b) from the centre reads d · (x − b θ, y + a θ); a gyroscope reads θ."""
        twist: Floats = self._motions["theta"][floor]
        if sensor.rotational:
            return twist * (sensor.direction or (0.0, 0.0, 1.0))[2]
        if not sensor.translational:
            raise RigError(
                f'Channel "{sensor.name}" measures {sensor.measures}, but this model gives only '
                "the floors' motion and rotation."
            )
        along_x, along_y, _ = direction = self._direction(sensor.direction, sensor.name)
        a, b = np.subtract((sensor.position or self._centre)[:2], self._centre)
        swaying = sum(
            direction["xy".index(axis)] * self._motions[axis][floor] for axis in self.sway
        )
        return np.asarray(swaying + (along_y * a - along_x * b) * twist)

    def _at_origin(self) -> Floats:
        """Each floor's x, y and θ at the positions' origin, shape (floors, 3, coordinates)."""
        twist, (a, b) = self._motions["theta"], self._centre
        x, y = (self._motions.get(axis, 0 * twist) for axis in "xy")
        return np.stack([x + b * twist, y - a * twist, twist], axis=1)

    def stations(self) -> tuple[Sensor, ...]:
        return tuple(
            station
            for level in range(1, self.storeys + 1)
            for station in (
                *(
                    Sensor(f"floor {level} {axis}", "displacement", level, "m", None, _AXES[axis])
                    for axis in self.sway
                ),
                Sensor(f"floor {level} twist", "slope", level, "rad"),
            )
        )

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        if not context.modes:
            return
        rows = self._observation(context.sensors_of(0))
        if np.linalg.matrix_rank(rows) < rows.shape[1]:
            return
        frame: dict[str, float] | None = self._suited(self._uniform(), context)
        for _ in range(_BALANCINGS):
            frame = frame and balance_modes(self, context, frame)
        if frame and all(frame[p.name] > 0 for p in self.parameters if p.positive):
            yield self._named(np.array(list(frame.values()))[: self._structural], context)

    def draw(self, context: ModelContext, rng: np.random.Generator) -> dict[str, float]:
        if not context.modes:
            return {}
        values, spread = self._uniform(), rng.uniform(0.05, 0.5)
        for symbol, rows in self._parts.items():
            if symbol in _ECCENTRICITY.values():
                values[rows] = self._radius * rng.normal(
                    rng.normal(0, 0.3), spread / 3, self.storeys
                )
            else:
                common = rng.normal(0, 0.6) * (symbol != "m")
                values[rows] *= rng.lognormal(common, spread, self.storeys)
        return self._suited(values, context)

    def _uniform(self) -> Floats:
        """Equal floors, with the three kinds of mode a little apart, and slightly coupled."""
        squared = self._radius**2
        usual = {"m": 1.0, "J": squared, "kx": 1.0, "ky": 1.2, "kt": 2 * squared}
        return np.repeat([usual.get(s, 0.1 * self._radius) for s in self._parts], self.storeys)

    def _frequencies(self, structural: Floats, context: ModelContext) -> Floats:
        """In rad/s."""
        values = np.pad(structural, (0, len(self.parameters) - len(structural)))
        equations = self.equations(values, context.trials[0], NONE_ACTIVE)
        squares, _ = stacks.undamped_modes(equations.mass, equations.stiffness)
        return np.asarray(np.sqrt(squares[0]))

    def _suited(self, pattern: Floats, context: ModelContext) -> dict[str, float]:
        """In these proportions, with about the measured frequencies, and the known values."""
        measured = self.own_modes(context.modes[0]).frequencies
        own = self._frequencies(pattern, context)
        own = own if len(measured) == len(own) else own[:1]
        springs = slice(self._parts["J"].stop, self._parts["kt"].stop)
        pattern[springs] *= np.mean(measured[: len(own)] / own) ** 2
        given = np.array(
            [context.known.get(p.name, np.nan) for p in self.parameters[: len(pattern)]]
        )
        heavy = slice(springs.stop)
        if (known := given[heavy] > 0).any():
            pattern[heavy] *= np.exp(np.log(given[heavy][known] / pattern[heavy][known]).mean())
        return self._named(np.where(np.isnan(given), pattern, given), context)

    def _named(self, structural: Floats, context: ModelContext) -> dict[str, float]:
        """With damping like that of the measured modes."""
        modes: MeasuredModes = self.own_modes(context.modes[0])
        if self.damping == "modal":
            ratios = np.maximum(modes.damping_ratios, 1e-6)
            dampers = np.interp(self._frequencies(structural, context), modes.frequencies, ratios)
        else:
            dampers = np.array(damping.rayleigh_start(modes))
        names = (parameter.name for parameter in self.parameters)
        return dict(zip(names, [*structural.tolist(), *dampers.tolist()], strict=True))
