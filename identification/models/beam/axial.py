"""A beam whose axial load varies in time, so that its stiffness does.

    q̈ = (free motion) + Σ uₗ(t) (fₗ + Rₗ q)

A step lets the beam ring freely, which is exact, between the Gauss points of the step, and at each
gives it the impulse of the inputs u. In the first power of the inputs that is as good as the
quadrature. Taking each impulse at a slightly displaced q cancels the leading error in the second.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from identification.arrays import Floats, Indices
from identification.models import stacks
from identification.models.beam.model import BeamModel, Discretisation
from identification.models.context import ModelContext
from identification.models.response import Response
from identification.models.trial import Trial

_MOST_NODES = 48
_VALUES_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class _System:
    """Stacks that act from the right on the row z = (1, q, q̇)."""

    dynamics: Floats
    """ż of the free motion."""
    forces: Floats
    """For each input, (1, q) to f + R q."""
    outputs: Floats
    """The readings with no input, and then what one unit of each input adds."""


class ShakenBeam(BeamModel):
    """Its `modes` are those with the inputs at zero."""

    def __init__(
        self, choice: Discretisation, context: ModelContext, notes: tuple[str, ...]
    ) -> None:
        super().__init__(choice, context, notes)
        # The response is no sum of modes, so it must not be compared with the measured ones.
        self.linear = not context.modes

    def respond(self, values: Floats, state: Floats, trial: Trial, active: Indices) -> Response:
        stack = stacks.seeded(values, active)
        equations, shapes = self.reduced(stack, trial)
        steady, size = equations.state_space(trial), len(state) // 2
        accelerometers = equations.observation * [[sensor.order == 2] for sensor in trial.sensors]
        forces = np.zeros((len(trial.loads), len(stack), size, 1 + size))
        outputs = np.zeros((1 + len(trial.loads), len(stack), len(trial.sensors), 1 + 2 * size))
        outputs[0, ..., 1:] = steady.outputs
        for index, load in enumerate(trial.loads):
            forces[index, ..., 0] = steady.inputs[:, size:, index]
            outputs[1 + index, ..., 0] = steady.feedthrough[..., index]
            if self.beam.is_axial(load.at):
                added = self.galerkin.stiffening(stack, trial.added_masses, load.at)
                restoring = -stacks.solution(equations.mass, stacks.projected(added, shapes))
                forces[index, ..., 1:] = restoring
                outputs[1 + index, ..., 1 : 1 + size] = stacks.product(accelerometers, restoring)
        dynamics = np.pad(steady.dynamics, ((0, 0), (1, 0), (1, 0)))
        system = _System(*(part.mT.copy() for part in (dynamics, forces, outputs)))
        squares = equations.stiffness[0].diagonal() / equations.mass[0].diagonal()
        nodes = min(3 + int(math.sqrt(squares.max()) / trial.rate_hz / 2), _MOST_NODES)
        return _ShakenResponse(_Stepper(system, trial, nodes), state)


class _Stepper:
    """Takes many states through different steps at once."""

    def __init__(self, system: _System, trial: Trial, nodes: int) -> None:
        self.system, self.steps = system, trial.steps
        points, weights = np.polynomial.legendre.leggauss(nodes)
        points, self._weights = (points + 1) / 2, weights / (2 * trial.rate_hz)
        gaps = np.diff([0, *points])[: nodes // 2 + 1] / trial.rate_hz
        drifts = [stacks.exponential(system.dynamics * gap) for gap in gaps]
        self._drifts = [drifts[min(index, nodes - index)] for index in range(nodes + 1)]
        # A steady force moves q by h² / 6 on average over a step; the impulses, by a little less.
        lags = np.maximum(points[:, None] - points, 0)
        self._shortfall = (1 / 6 - weights @ lags @ weights / 4) / trial.rate_hz**2
        polynomials = [load.polynomials[: trial.steps] for load in trial.loads]
        self._at_nodes = np.array(
            [np.polynomial.polynomial.polyval(points, p.T) for p in polynomials]
        )
        self._at_samples = np.array([np.ones(trial.steps), *(p[:, 0] for p in polynomials)])

    def advanced(self, states: Floats, steps: slice, each: int = 1) -> Floats:
        """A stack of rows, `each` for every one of these steps, a step later."""
        depth, rates = len(states), self.system.forces.shape[2]
        inputs = np.repeat(self._at_nodes[:, steps], each, axis=1)
        states = stacks.product(states, self._drifts[0][:depth])
        for node, drift in enumerate(self._drifts[1:]):
            displaced = states[..., :rates].copy()
            displaced[..., 1:] += self._forced(displaced, self._shortfall * inputs[..., node])
            states[..., rates:] += self._forced(displaced, self._weights[node] * inputs[..., node])
            states = stacks.product(states, drift[:depth])
        return states

    def _forced(self, places: Floats, inputs: Floats) -> Floats:
        pairs = zip(inputs[..., None], self.system.forces[:, : len(places)], strict=True)
        return np.asarray(sum(size * stacks.product(places, force) for size, force in pairs))

    def transitions(self, steps: slice) -> Floats:
        """The matrix of each step, shape (steps, size, size)."""
        size = self.system.dynamics.shape[1]
        identities = np.tile(np.eye(size), (1, steps.stop - steps.start, 1))
        return self.advanced(identities, steps, size).reshape(-1, size, size)

    def read(self, states: Floats, steps: slice) -> Floats:
        """The stack of the readings. That of the states may go on past the active parameters."""
        readings = np.zeros((*states.shape[:2], self.system.outputs.shape[-1]))
        for inputs, outputs in zip(self._at_samples[:, steps], self.system.outputs, strict=True):
            slopes = states @ outputs[0]
            slopes[1 : len(outputs)] += states[0] @ outputs[1 : len(states)]
            readings += inputs[:, None] * slopes
        return readings


class _ShakenResponse(Response):
    def __init__(self, stepper: _Stepper, state: Floats) -> None:
        self._stepper, self._active = stepper, len(stepper.system.dynamics) - 1
        self.unknowns = self._active + len(state)
        self._states = np.empty((stepper.steps, 1 + len(state)))
        current = np.append(1.0, state)
        for steps in self._batches(0, stepper.steps):
            for index, matrix in enumerate(stepper.transitions(steps), steps.start):
                self._states[index] = current
                current = current @ matrix
        self.samples = stepper.read(self._states[None], slice(None))[0].T

    def _batches(self, start: int, stop: int) -> list[slice]:
        size = max(_VALUES_AT_ONCE // (self.unknowns + 1) ** 2, 1)
        return [slice(a, b) for a, b in pairwise([*range(start, stop, size), stop])]

    def sensitivities(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        """Each obeys the state's own recurrence, driven by the slope of the step's matrix."""
        stepper, active, position = self._stepper, self._active, 0
        current = np.zeros((self.unknowns, self._states.shape[1]))
        current[active:, 1:] = np.eye(self.unknowns - active)
        for stretch in stretches:
            parts = []
            for steps in self._batches(position, stretch.stop):
                history = stacks.constant(self._states[steps], self.unknowns)
                drive = stepper.advanced(history[: 1 + active], steps)[1:]
                for index, matrix in enumerate(stepper.transitions(steps)):
                    history[1:, index] = current
                    current = current @ matrix
                    current[:active] += drive[:, index]
                parts.append(stepper.read(history, steps)[1:].transpose(2, 0, 1))
            yield np.concatenate(parts, axis=2)[..., stretch.start - position :: stretch.step]
            position = stretch.stop
