"""The exact response of x' = A x + B u, y = C x + D u, and its exact sensitivities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from identification.arrays import Complexes, Floats
from identification.models import stacks
from identification.models.basis import BasisResponse, basis_for, flatten
from identification.models.response import Response
from identification.models.trial import Trial


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The stacks of A, B, C and D."""

    dynamics: Floats
    inputs: Floats
    outputs: Floats
    feedthrough: Floats

    def respond(self, state: Floats, trial: Trial) -> Response:
        """The response from this initial state, by modes unless two poles are too close."""
        poles, vectors = np.linalg.eig(self.dynamics[0])
        poles, vectors = poles.astype(complex), vectors.astype(complex)
        gaps = poles[:, None] - poles
        np.fill_diagonal(gaps, np.inf)
        # Sensitivities divide by the gaps. A gap of 1e-3 of the decay rate costs six digits of
        # the normal equations, which is all that can be spared.
        decay_rates = np.maximum(-poles.real, 1 / trial.duration_s)
        if (np.abs(gaps) < 1e-3 * decay_rates).any():
            return _SteppedResponse(self, state, trial)
        return self._by_modes(poles, vectors, gaps, state, trial)

    def _by_modes(
        self, poles: Complexes, vectors: Complexes, gaps: Complexes, state: Floats, trial: Trial
    ) -> Response:
        """With A = V Λ V⁻¹ and E = V⁻¹ dA V, the derivative of any function f of A is

        V (E ∘ F) V⁻¹, where F_ij = (f(λ_i) − f(λ_j)) / (λ_i − λ_j) and F_ii = f'(λ_i).
        """
        kept = np.flatnonzero(poles.imag >= 0)
        active, size = len(self.dynamics) - 1, len(poles)
        inverse = np.linalg.inv(vectors)
        sources = np.zeros((1 + active, size, 1 + len(trial.loads)))
        sources[0, :, 0], sources[:, :, 1:] = state, self.inputs
        excited, seen = inverse @ sources, self.outputs @ vectors
        perturbation = inverse @ self.dynamics[1:] @ vectors
        mixing = perturbation / gaps
        excited[1:] += mixing @ excited[0]
        seen[1:] -= seen[0] @ mixing

        # A complex pole stands for its conjugate too.
        seen = (seen[..., kept] * np.where(poles[kept].imag > 0, 2, 1)).swapaxes(0, 1)
        excited = excited[:, kept].swapaxes(1, 2)
        shifts = perturbation[:, kept, kept]
        basis = basis_for(poles[kept], trial)
        coefficients = np.zeros((len(seen), 1 + active + size, *basis.shape), dtype=complex)
        values, slopes = coefficients[:, : 1 + active, 0], coefficients[:, 1 : 1 + active, 1]
        values[..., :-1] = seen[:, :, None] * excited[0]
        values[:, 1:, :, :-1] += seen[:, :1, None] * excited[1:]
        values[:, :, 1:, -1] = self.feedthrough.swapaxes(0, 1)
        slopes[..., :-1] = values[:, :1, :, :-1] * shifts[:, None]
        coefficients[:, 1 + active :, 0, 0, :-1] = seen[:, :1] * inverse[kept].T
        return BasisResponse(basis, flatten(coefficients))


class _SteppedResponse(Response):
    """The response by the matrix exponential, for repeated poles and rigid-body modes.

    x[k+1] = Φ x[k] + Γ p[k], where p[k] holds the inputs' polynomials for step k. Each
    sensitivity obeys the same recurrence, driven by dΦ x[k] + dΓ p[k].
    """

    def __init__(self, system: StateSpace, state: Floats, trial: Trial) -> None:
        self._system, self._initial = system, state
        self._polynomials = np.vstack(
            [np.empty((0, trial.steps))]
            + [load.polynomials[: trial.steps].T for load in trial.loads]
        )
        self._loads = np.array([load.samples[: trial.steps] for load in trial.loads])
        self._loads = self._loads.reshape(-1, trial.steps)
        self._transition, self._input_gain = _discretised(system, trial)
        self._states = self._march(state, self._input_gain[0] @ self._polynomials)[..., :-1]
        self.samples = system.outputs[0] @ self._states + system.feedthrough[0] @ self._loads
        self.unknowns = len(system.dynamics) - 1 + len(state)

    def sensitivities(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        system, size = self._system, len(self._initial)
        active = self.unknowns - size
        carried, position = np.vstack([np.zeros((active, size)), np.eye(size)]), 0
        for stretch in stretches:
            rows = slice(position, stretch.stop)
            states = self._states[:, rows]
            drive = np.zeros((self.unknowns, *states.shape))
            drive[:active] = (
                self._transition[1:] @ states + self._input_gain[1:] @ self._polynomials[:, rows]
            )
            history = self._march(carried, drive)
            jacobian = system.outputs[0] @ history[..., :-1]
            jacobian[:active] += (
                system.outputs[1:] @ states + system.feedthrough[1:] @ self._loads[:, rows]
            )
            yield jacobian.swapaxes(0, 1)[..., stretch.start - position :: stretch.step]
            carried, position = history[..., -1], stretch.stop

    def _march(self, first: Floats, drive: Floats) -> Floats:
        """x[0] = first, x[k+1] = Φ x[k] + drive[k], as a prefix sum with doubling strides."""
        history = np.concatenate([first[..., None], drive], axis=-1)
        power, stride = self._transition[0], 1
        while stride < history.shape[-1]:
            history[..., stride:] += power @ history[..., :-stride]
            power, stride = power @ power, 2 * stride
        return history


def _discretised(system: StateSpace, trial: Trial) -> tuple[Floats, Floats]:
    """The stacks of Φ and Γ, from one exponential that also generates the polynomials."""
    size = system.dynamics.shape[1]
    terms = [load.polynomials.shape[1] for load in trial.loads]
    total = size + sum(terms)
    generator = np.zeros((len(system.dynamics), total, total))
    generator[:, :size, :size] = system.dynamics / trial.rate_hz
    for index, (first, count) in enumerate(zip(np.cumsum([size, *terms]), terms, strict=False)):
        generator[:, :size, first] = system.inputs[:, :, index] / trial.rate_hz
        powers = np.arange(1, count)
        generator[0, first + powers - 1, first + powers] = powers
    stack = stacks.exponential(generator)[:, :size]
    return stack[..., :size], stack[..., size:]
