"""Linear structures, M x'' + C x' + K x = F u: a model need only supply the matrices."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from identification.arrays import Floats, Indices
from identification.models import stacks
from identification.models.model import Model, ModelModes, Parameter
from identification.models.response import Response
from identification.models.state_space import StateSpace
from identification.models.trial import Trial


@dataclass(frozen=True, eq=False)
class EquationsOfMotion:
    """Stacks (see `stacks`), in coordinates x relative to the base."""

    mass: Floats
    damping: Floats
    stiffness: Floats
    loading: Floats
    """F, a column for each of the trial's loads. For base acceleration it is the inertia force."""
    observation: Floats
    """A row for each sensor: its deflection (or slope or strain) for each coordinate."""
    places: Floats | None = None
    outline: Floats | None = None
    """Not a stack: the deflection at `places`, for drawing, shape (places, coordinates)."""
    direct: Floats | None = None
    """What each sensor reads of each load at once, such as the share of modes left out."""
    floors: Floats | None = None
    """Not a stack: each rigid floor's x, y and θ, for drawing, shape (floors, 3, coordinates)."""

    def dynamics(self) -> tuple[Floats, Floats]:
        """The stacks of A and B for the state (x, x')."""
        size = self.mass.shape[1]
        forces = np.concatenate([-self.stiffness, -self.damping, self.loading], axis=2)
        system = np.zeros((len(forces), 2 * size, forces.shape[2]))
        system[0, :size, size : 2 * size] = np.eye(size)
        system[:, size:] = stacks.solution(self.mass, forces)
        return system[..., : 2 * size], system[..., 2 * size :]

    def state_space(self, trial: Trial) -> StateSpace:
        """With the trial's sensors as outputs."""
        dynamics, inputs = self.dynamics()
        size = self.mass.shape[1]
        orders = np.array([sensor.order for sensor in trial.sensors])[:, None]
        accelerations = np.concatenate([dynamics[:, size:], inputs[:, size:]], axis=2)
        readings = stacks.product(self.observation * (orders == 2), accelerations)
        readings[..., :size] += self.observation * (orders == 0)
        readings[..., size : 2 * size] += self.observation * (orders == 1)
        feedthrough = readings[..., 2 * size :]
        feedthrough[0] += (orders == 2) * [load.at == "base" for load in trial.loads]
        if self.direct is not None:
            feedthrough += self.direct
        return StateSpace(dynamics, inputs, readings[..., : 2 * size], feedthrough)


def motion_state(size: int, position: str = "x") -> tuple[Parameter, ...]:
    """The state x1…, v1… of a structure with `size` coordinates, in metres."""
    return tuple(
        Parameter(f"{symbol}{index + 1}", unit)
        for symbol, unit in ((position, "m"), ("v", "m/s"))
        for index in range(size)
    )


class LinearModel(Model):
    """Its state is the coordinates and then their rates.

    Under base motion, accelerations are absolute; all else is relative to the base.
    """

    linear = True

    @abstractmethod
    def equations(self, values: Floats, trial: Trial, active: Indices) -> EquationsOfMotion:
        """The matrices, the trial's added masses included."""

    def respond(self, values: Floats, state: Floats, trial: Trial, active: Indices) -> Response:
        return self.equations(values, trial, active).state_space(trial).respond(state, trial)

    def modes(self, values: Floats, trial: Trial, active: Indices) -> ModelModes:
        equations = self.equations(values, trial, active)
        dynamics, _ = equations.dynamics()
        size = equations.mass.shape[1]
        poles, vectors = np.linalg.eig(dynamics[0])
        # Rounding turns a rigid-body mode into a very slow oscillation.
        ringing = np.flatnonzero(poles.imag > 1e-6 * np.abs(poles).max())
        ringing = ringing[np.argsort(np.abs(poles[ringing]))]
        perturbation = np.linalg.pinv(vectors) @ dynamics[1:] @ vectors[:, ringing]
        gaps = poles[ringing] - poles[:, None]
        apart = np.abs(gaps) > 1e-9 * np.abs(poles[ringing])
        mixing = np.divide(perturbation, gaps, out=np.zeros_like(perturbation), where=apart)
        coordinates = vectors[:size, ringing]
        shapes = equations.observation @ coordinates
        shapes[1:] += equations.observation[0] @ vectors[:size] @ mixing
        shifts = perturbation[:, ringing, np.arange(len(ringing))]
        return ModelModes(
            poles=np.concatenate([poles[None, ringing], shifts]).astype(complex),
            shapes=shapes.swapaxes(1, 2).astype(complex),
            places=equations.places,
            outlines=None
            if equations.outline is None
            else (equations.outline @ coordinates).T.astype(complex),
            floors=None
            if equations.floors is None
            else np.moveaxis(equations.floors @ coordinates, 2, 0).astype(complex),
        )
