"""A beam whose axial load varies in time, so that its stiffness does.

With z = (q, q̇, 1), the inputs u enter as   ż = (A + Σ uₗ Pₗ) z,   y = (C + Σ uₗ Qₗ) z.
A step lets the beam ring freely, which is exact, between the Gauss points of the step, and at each
gives it the impulse of the inputs. That is exact to the order of the quadrature in the inputs'
first power. What remains is about (ω h δ)² / 200 of a mode's stiffness, for a step h and an axial
load that changes that stiffness by the fraction δ.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from identification.arrays import Floats, Indices
from identification.models import stacks
from identification.models.beam.model import BeamModel, projected
from identification.models.beam.propagation import transition
from identification.models.response import Response
from identification.models.trial import Trial

_MOST_NODES = 48
_VALUES_AT_ONCE = 2**17


class ShakenBeam(BeamModel):
    """Linear in its state, but no sum of modes. Its `modes` are those with the inputs at zero."""

    linear = False

    def respond(self, values: Floats, state: Floats, trial: Trial, active: Indices) -> Response:
        stack = stacks.seeded(values, active)
        equations, shapes = self.reduced(stack, trial)
        system, size = equations.state_space(trial), len(state) // 2
        accelerometers = equations.observation * [[sensor.order == 2] for sensor in trial.sensors]
        # The rows of A above those of C, and likewise of each P and Q.
        rows, columns = 2 * size + 1 + len(trial.sensors), 2 * size + 1
        terms = np.zeros((1 + len(trial.loads), len(stack), rows, columns))
        terms[0, :, : 2 * size, :-1], terms[0, :, columns:, :-1] = system.dynamics, system.outputs
        for index, (load, term) in enumerate(zip(trial.loads, terms[1:], strict=True)):
            term[:, : 2 * size, -1] = system.inputs[..., index]
            term[:, columns:, -1] = system.feedthrough[..., index]
            if self.beam.is_axial(load.at):
                added = self.galerkin.stiffening(stack, trial.added_masses, load.at)
                restoring = -stacks.solution(equations.mass, projected(added, shapes))
                term[:, size : 2 * size, :size] = restoring
                term[:, columns:, :size] = stacks.product(accelerometers, restoring)
        fastest = math.sqrt(
            (equations.stiffness[0].diagonal() / equations.mass[0].diagonal()).max()
        )
        nodes = min(3 + int(fastest / trial.rate_hz / 2), _MOST_NODES)
        transposed = terms.swapaxes(2, 3)
        return _Bilinear(transposed[..., :columns], transposed[..., columns:], state, trial, nodes)


class _Bilinear(Response):
    """States are rows here: `dynamics` holds the stacks of Aᵀ, P₁ᵀ… and `outputs` of Cᵀ, Q₁ᵀ…"""

    def __init__(
        self, dynamics: Floats, outputs: Floats, state: Floats, trial: Trial, nodes: int
    ) -> None:
        self._kicks, self._outputs = dynamics[1:], outputs
        points, weights = np.polynomial.legendre.leggauss(nodes)
        points, step = (points + 1) / 2, 1 / trial.rate_hz
        gaps = np.diff([0, *points])[: nodes // 2 + 1]
        half = [transition(dynamics[0], gap * step) for gap in gaps]
        self._drifts = [half[min(index, nodes - index)] for index in range(nodes + 1)]
        polynomials = [load.polynomials[: trial.steps] for load in trial.loads]
        values = [p @ np.vander(points, p.shape[1], increasing=True).T for p in polynomials]
        self._impulses = np.array(values) * weights * step / 2
        """Shape (inputs, steps, nodes)."""
        self._inputs = np.array([np.ones(trial.steps), *(p[:, 0] for p in polynomials)])
        self._active = dynamics.shape[1] - 1
        self.unknowns = self._active + len(state)
        self._states = np.empty((trial.steps, len(state) + 1))
        current = np.append(state, 1.0)
        for steps in self._batches(0, trial.steps):
            for index, matrix in enumerate(self._transitions(steps), steps.start):
                self._states[index] = current
                current = current @ matrix
        self.samples = self._read(self._states[None], slice(None))[0].T

    def _batches(self, start: int, stop: int) -> list[slice]:
        size = max(_VALUES_AT_ONCE // (self.unknowns + 1) ** 2, 1)
        return [slice(a, b) for a, b in pairwise([*range(start, stop, size), stop])]

    def _advanced(self, states: Floats, steps: slice, each: int = 1) -> Floats:
        """A stack of rows, `each` for every one of these steps, a step later."""
        depth = len(states)
        impulses = np.repeat(self._impulses[:, steps], each, axis=1)
        states = stacks.product(states, self._drifts[0][:depth])
        for node, drift in enumerate(self._drifts[1:]):
            # An impulse changes only velocities, and depends on none, so their order is free.
            for impulse, kick in zip(impulses[..., node], self._kicks, strict=True):
                states += impulse[:, None] * stacks.product(states, kick[:depth])
            states = stacks.product(states, drift[:depth])
        return states

    def _transitions(self, steps: slice) -> Floats:
        """The matrix of each step, shape (steps, size, size)."""
        size = self._states.shape[1]
        identities = np.tile(np.eye(size), (1, steps.stop - steps.start, 1))
        return self._advanced(identities, steps, size).reshape(-1, size, size)

    def _read(self, states: Floats, steps: slice) -> Floats:
        """The stack of the readings, shape (…, steps, sensors), from that of the states."""
        readings = np.zeros((*states.shape[:2], self._outputs.shape[-1]))
        for inputs, outputs in zip(self._inputs[:, steps], self._outputs, strict=True):
            slopes = states @ outputs[0]
            slopes[1 : 1 + self._active] += states[0] @ outputs[1 : len(states)]
            readings += inputs[:, None] * slopes
        return readings

    def sensitivities(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        """Each obeys the state's own recurrence, driven by the slope of the step's matrix."""
        size, position = self._states.shape[1], 0
        current = np.eye(self.unknowns, size, k=-self._active)
        for stretch in stretches:
            parts = []
            for steps in self._batches(position, stretch.stop):
                history = stacks.constant(self._states[steps], self.unknowns)
                drive = self._advanced(history[: 1 + self._active], steps)[1:]
                for index, matrix in enumerate(self._transitions(steps)):
                    history[1:, index] = current
                    current = current @ matrix
                    current[: self._active] += drive[:, index]
                parts.append(self._read(history, steps)[1:].transpose(2, 0, 1))
            yield np.concatenate(parts, axis=2)[..., stretch.start - position :: stretch.step]
            position = stretch.stop
