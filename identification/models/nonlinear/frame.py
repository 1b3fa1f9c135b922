"""The shear building whose storeys harden, rub or yield."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from identification.arrays import Floats, Indices
from identification.models import damping, stacks
from identification.models.clues import Clues
from identification.models.model import ModelModes, Parameter
from identification.models.nonlinear import bouc_wen, storeys
from identification.models.nonlinear.laws import HYSTERETIC, SINE_FORCE, Law, law_parameters
from identification.models.nonlinear.stepped import SteppedModel
from identification.models.placement import coordinate, sensor_coordinates
from identification.models.response import DenseResponse, Response
from identification.models.shear import ShearBuilding
from identification.models.trial import Sensor, Trial

_FIRST_ROWS: dict[Law, int] = {
    "cubic": storeys.CUBIC,
    "drag": storeys.DRAG,
    "friction": storeys.FRICTION,
    "bouc-wen": storeys.KH,
    "bouc-wen-classic": storeys.KH,
}


class Frame(SteppedModel):
    """A `ShearBuilding` with more laws in its storeys (see `storeys`), or under a sine force.

    The parameters are the building's, each storey's laws', and the force's. The state is x1…,
    v1…, z of each hysteretic storey, and the phase of the force amplitude × sin(2π f t + phase).
    Modes, and modal or Rayleigh damping, are those of small motion, with the stiffness k + kh.
    """

    reference_mass = "m1"

    def __init__(
        self,
        building: ShearBuilding,
        laws: Sequence[Sequence[Law]],
        sine_floor: int | None,
        clues: Clues,
    ) -> None:
        self.building, self.laws, self.notes = building, laws, building.notes
        count = self.storeys = building.storeys
        self.sine_floor = sine_floor and coordinate(sine_floor, count, "The sine force") + 1
        self.yielding = np.flatnonzero([bool(HYSTERETIC & set(each)) for each in laws])
        parameters = list(building.parameters)
        for storey in self.yielding:  # Once it has yielded, a storey may have no stiffness left.
            parameters[count + storey] = replace(parameters[count + storey], positive=False)
        self.terms: list[tuple[Law, int, slice]] = []
        """Each law, its storey from 0, and where its parameters are."""
        for storey, each in enumerate(laws):
            for law in each:
                first = len(parameters)
                parameters += law_parameters(law, storey + 1)
                self.terms.append((law, storey, slice(first, len(parameters))))
        self.parameters = (*parameters, *(SINE_FORCE if sine_floor else ()))
        self.state = (
            *building.state,
            *(Parameter(f"z{storey + 1}", "m") for storey in self.yielding),
            *([Parameter("phase", "rad")] if sine_floor else []),
        )
        self._watched = np.array([bool({"friction", *HYSTERETIC} & set(each)) for each in laws])
        floors = sensor_coordinates(clues.sensors, count)
        self._sensors = np.array([floors, [s.order for s in clues.sensors]], dtype=np.intp).T
        self._above = np.triu(np.ones((count, count)))
        """[i, j] is 1 where storey i carries floor j."""

    def respond(self, values: Floats, state: Floats, trial: Trial, active: Indices) -> Response:
        def jacobian() -> Floats:
            both = np.concatenate([values, state])
            stack = stacks.seeded(both, np.concatenate([active, np.arange(len(values), len(both))]))
            return self._measure(stack[:, : len(values)], stack[:, len(values) :], trial)[:, 1:]

        samples = self._measure(values[None], state[None], trial)[:, 0]
        return DenseResponse(samples, len(active) + len(state), jacobian)

    def drifts(self, values: Floats, state: Floats, trial: Trial) -> Floats:
        """Each storey's drift and its rate, shape (2, storeys, steps)."""
        sensors = np.array([(floor, order) for order in (0, 1) for floor in range(self.storeys)])
        floors = self._integrate(values[None], state[None], trial, sensors)
        return np.diff(floors.reshape(2, self.storeys, -1), axis=1, prepend=0.0)

    def _measure(self, values: Floats, state: Floats, trial: Trial) -> Floats:
        readings = self._integrate(values, state, trial, self._sensors)
        for load in trial.loads:
            if load.at == "base":
                readings[self._sensors[:, 1] == 2, 0] += load.samples[: trial.steps]
        return readings

    def _integrate(self, values: Floats, state: Floats, trial: Trial, sensors: Indices) -> Floats:
        """From stacks of the parameters and the state; shape (sensors, stack, steps)."""
        count, yielding = self.storeys, self.yielding
        start = np.zeros((3 if len(yielding) else 2, count, len(state)))
        start[:2] = state.T[: 2 * count].reshape(2, count, -1)
        start[:2, 1:] -= start[:2, :-1].copy()
        if len(yielding):
            start[2, yielding] = state.T[2 * count : 2 * count + len(yielding)]
        start = start.reshape(-1, len(state))
        table = self._coefficients(values, trial)
        if self.sine_floor:
            table[storeys.SINE_PHASE] = state[:, -1]
        system = storeys.frame_system(
            self._watched, start, len(trial.loads), sensors, bool(self.sine_floor)
        )
        return system.integrate(table, start, trial, self.accuracy)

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
            stack = values[:, place]
            if law == "bouc-wen-classic":
                stack = bouc_wen.from_classic(stack)
            table[_FIRST_ROWS[law] : _FIRST_ROWS[law] + stack.shape[1], storey] = stack.T
        return table

    def _dashpots(self, values: Floats, table: Floats) -> Floats:
        """The stack of the damping matrix for the drifts."""
        count = self.storeys
        dampers = values[:, 2 * count : len(self.building.parameters)]
        if self.building.damping == "storey":
            return dampers[:, None] * np.eye(count)
        mass = self._above * table[storeys.MASS].T[:, None] @ self._above.T
        stiffness = (table[storeys.SPRING] + table[storeys.KH]).T[:, None] * np.eye(count)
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
        derived = {}
        with np.errstate(all="ignore"):
            for law, storey, place in self.terms:
                if law == "bouc-wen":
                    derived |= bouc_wen.force_form(values[place], storey + 1)
                elif law == "bouc-wen-classic":
                    derived |= bouc_wen.classic_combinations(values[place], storey + 1)
        return derived

    def stations(self) -> tuple[Sensor, ...]:
        return self.building.stations()

    def diagnose(self, clues: Clues) -> list[str]:
        return self.building.diagnose(clues)
