"""The shear building whose storeys have nonlinear force laws."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from identification.arrays import Floats, Indices
from identification.models import damping, stacks
from identification.models.context import ModelContext
from identification.models.loads import Load
from identification.models.model import ModelModes, Parameter
from identification.models.nonlinear import storeys
from identification.models.nonlinear.integrator import SteppedModel
from identification.models.nonlinear.laws import Law
from identification.models.placement import coordinate, sensor_coordinates
from identification.models.response import DenseResponse, Response
from identification.models.shear import ShearBuilding
from identification.models.trial import Sensor, Trial

_SINE_FORCE = (
    Parameter("amplitude", "N", 0.0, ratio_unit="m/s²"),
    Parameter("frequency", "Hz", 0.0, positive=True),
)


class Frame(SteppedModel):
    """A `ShearBuilding` with more laws in its storeys (see `storeys`), or under a sine force.

    The parameters are the building's, each storey's laws', and the force's. The state is x1…,
    v1…, z of each hysteretic storey, the sensor offsets of the first `offsets` loads, and the
    phase of the force amplitude × sin(2π f t + phase).
    Modes, and modal or Rayleigh damping, are those of small motion, with the stiffness k + kh.
    """

    reference_mass = "m1"

    def __init__(
        self,
        building: ShearBuilding,
        laws: Sequence[Sequence[Law]],
        sine_floor: int | None,
        offsets: int = 0,
    ) -> None:
        self.building, self.notes = building, building.notes
        count = self.storeys = building.storeys
        self.sine_floor = sine_floor and coordinate(sine_floor, count, "The sine force") + 1
        self.yielding = np.flatnonzero([any(law.hysteretic for law in each) for each in laws])
        parameters = list(building.parameters)
        # Once it has yielded, a storey may have no stiffness left.
        for storey in self.yielding.tolist():
            parameters[count + storey] = replace(parameters[count + storey], positive=False)
        self.terms: list[tuple[Law, int, slice]] = []
        """Each law, its storey from 0, and where its parameters are."""
        for storey, each in enumerate(laws):
            for law in each:
                first = len(parameters)
                parameters += law.parameters_of(storey + 1)
                self.terms.append((law, storey, slice(first, len(parameters))))
        self.parameters = (*parameters, *(_SINE_FORCE if sine_floor else ()))
        self.needs_mass = frozenset(
            f"{s}{i + 1}" for s in ("alpha", "beta", "gamma", "kh") for i in self.yielding
        )
        self.state = (
            *building.state,
            *(Parameter(f"z{storey + 1}", "m") for storey in self.yielding),
            *(Parameter(f"input {load + 1} offset") for load in range(offsets)),
            *([Parameter("phase", "rad")] if sine_floor else []),
        )
        first = 2 * count + len(self.yielding)
        self._offsets = slice(first, first + offsets)
        self._watched = [any(law.directional for law in each) for each in laws]
        self._identity = np.eye(count)
        self._above = np.triu(np.ones((count, count)))
        """[i, j] is 1 where storey i carries floor j."""

    def respond(self, values: Floats, state: Floats, trial: Trial, active: Indices) -> Response:
        def jacobian() -> Floats:
            both = np.concatenate([values, state])
            stack = stacks.seeded(both, np.concatenate([active, np.arange(len(values), len(both))]))
            return self._integrate(stack[:, : len(values)], stack[:, len(values) :], trial)[:, 1:]

        samples = self._integrate(values[None], state[None], trial)[:, 0]
        return DenseResponse(samples, len(active) + len(state), jacobian)

    def _integrate(self, values: Floats, state: Floats, trial: Trial) -> Floats:
        """From stacks of the parameters and the state; shape (sensors, stack, steps)."""
        table, start = self._coefficients(values, trial), self._to_drifts @ state.T
        offsets = state[:, self._offsets][:, : len(trial.loads)]
        if self.sine_floor:
            table[storeys.SINE_PHASE] = state[:, -1]
        if offsets.size:
            table, trial = self._less_offsets(table, trial, offsets)
        floors = sensor_coordinates(trial.sensors, self.storeys)
        orders = [sensor.order for sensor in trial.sensors]
        system = storeys.frame_system(
            self._watched, start, len(trial.loads), floors, orders, bool(self.sine_floor)
        )
        readings = system.integrate(table, start, trial, self.accuracy)
        for index, load in enumerate(trial.loads):
            if load.at == "base" and 2 in orders:
                absolute = np.equal(orders, 2)
                readings[absolute, 0] += load.samples[: trial.steps]
                if index < offsets.shape[1]:
                    readings[absolute] -= offsets[:, index, None]
        return readings

    def _less_offsets(self, table: Floats, trial: Trial, offsets: Floats) -> tuple[Floats, Trial]:
        """The loads' offsets are taken off as one more load, which is constant."""
        shears = table[storeys.DASHPOTS + self.storeys :][: offsets.shape[1]].T
        constant = -stacks.scaled(shears, offsets[:, None]).sum(axis=2)
        loads = (*trial.loads, Load("offsets", np.ones((trial.steps, 1))))
        return np.concatenate([table, constant.T[None]]), replace(trial, loads=loads)

    @cached_property
    def _to_drifts(self) -> Floats:
        """The matrix from this model's state to the compiled equations'."""
        count, hysteretic = self.storeys, len(self.yielding)
        matrix = np.zeros(((3 if hysteretic else 2) * count, len(self.state)))
        matrix[: 2 * count, : 2 * count] = np.kron(np.eye(2), np.eye(count) - np.eye(count, k=-1))
        matrix[2 * count + self.yielding, 2 * count + np.arange(hysteretic)] = 1.0
        return matrix

    def _coefficients(self, values: Floats, trial: Trial) -> Floats:
        count = self.storeys
        table = self.laws_table(values, len(trial.loads))
        for added in trial.added_masses:
            table[storeys.MASS, coordinate(added.at, count, "An added mass"), 0] += added.kg
        table[storeys.DASHPOTS : storeys.DASHPOTS + count] = self._dashpots(values, table).T
        for row, load in enumerate(trial.loads, storeys.DASHPOTS + count):
            if load.at == "base":
                table[row] = -self._above @ table[storeys.MASS]
            else:
                table[row, : coordinate(load.at, count, "A force") + 1, 0] = 1.0
        if self.sine_floor:
            table[storeys.SINE, : self.sine_floor] = values[:, -2]
            table[storeys.SINE_RATE] = 2 * np.pi * values[:, -1]
        return table

    def laws_table(self, values: Floats, loads: int = 0) -> Floats:
        """The coefficients, with only the masses, springs and laws filled in."""
        count = self.storeys
        table = np.zeros((storeys.DASHPOTS + count + loads, count, len(values)))
        table[storeys.MASS : storeys.SPRING + 1] = values.T[: 2 * count].reshape(2, count, -1)
        for law, storey, place in self.terms:
            stack, first = law.coefficients(values[:, place]), storeys.KERNELS[law.kernel]
            table[first : first + stack.shape[1], storey] = stack.T
        return table

    def _dashpots(self, values: Floats, table: Floats) -> Floats:
        """The stack of the damping matrix for the drifts."""
        count = self.storeys
        dampers = values[:, 2 * count : len(self.building.parameters)]
        if self.building.damping == "storey":
            return dampers[:, None] * self._identity
        mass = self._above * table[storeys.MASS].T[:, None] @ self._above.T
        stiffness = (table[storeys.SPRING] + table[storeys.KH]).T[:, None] * self._identity
        if self.building.damping == "modal":
            return damping.modal_damping(mass, stiffness, dampers)
        return damping.rayleigh_damping(mass, stiffness, dampers)

    def small_motion(self, values: Floats) -> Floats:
        """The stack of the linear building's parameters, from the stack of this frame's."""
        linear = values[:, : len(self.building.parameters)].copy()
        linear[:, self.storeys : 2 * self.storeys] += self.laws_table(values)[storeys.KH].T
        return linear

    def modes(self, values: Floats, trial: Trial, active: Indices) -> ModelModes:
        linear = self.small_motion(stacks.seeded(values, active))
        modes = self.building.modes(linear[0], trial, np.arange(linear.shape[1]))
        poles, shapes = (
            np.concatenate([stack[:1], np.tensordot(linear[1:], stack[1:], 1)])
            for stack in (modes.poles, modes.shapes)
        )
        return replace(modes, poles=poles, shapes=shapes)

    def derived(self, values: Floats) -> dict[str, tuple[float, str]]:
        derived: dict[str, tuple[float, str]] = {}
        with np.errstate(all="ignore"):
            for law, storey, place in self.terms:
                derived |= law.derived(values[place], storey + 1)
        return derived

    def stations(self) -> tuple[Sensor, ...]:
        return self.building.stations()

    def diagnose(self, context: ModelContext) -> list[str]:
        return self.building.diagnose(context)
