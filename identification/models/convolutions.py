"""Free motions, and their convolutions with measured inputs, one stretch of time after another."""

import math
from functools import cache

import numpy as np

from identification.arrays import Complexes, Floats, Indices
from identification.models.trial import Trial

_NODES, _NODE_WEIGHTS = np.add(np.polynomial.legendre.leggauss(24), [[1], [0]]) / 2
"""Gauss's rule between 0 and 1."""
_NEGLIGIBLE = 1e-60
"""Subnormal numbers, where a mode has long died, would slow every product down."""


def exponentials(exponents: Complexes, steps: range) -> Complexes:
    """e^(μk) for each step k, shape (steps, exponents), as products of two tables of √n rows."""
    width = math.isqrt(len(steps)) + 1
    across = np.exp(np.arange(steps.start, steps.stop, steps.step * width)[:, None] * exponents)
    within = np.exp(np.arange(0, steps.step * width, steps.step)[:, None] * exponents)
    across[np.abs(across) < _NEGLIGIBLE], within[np.abs(within) < _NEGLIGIBLE] = 0.0, 0.0
    return np.asarray((across[:, None] * within).reshape(-1, len(exponents))[: len(steps)])


def first_state(shape: tuple[int, int, int]) -> Complexes:
    """The functions of `basis` at t = 0, shape (derivative, source, pole)."""
    state = np.zeros(shape, dtype=complex)
    state[0, 0] = 1.0
    return state


def tabulate(
    poles: Complexes, trial: Trial, steps: slice, state: Complexes
) -> tuple[Floats, Complexes]:
    """The real functions over some steps, from their state at the first; and the next state.

    Each convolution obeys z[k + 1] = e^(λh) z[k] + ∫ e^(λ(h − τ)) u(t_k + τ) dτ.
    """
    step, count = 1 / trial.rate_hz, steps.stop - steps.start
    span, recurrence = range(steps.start, steps.stop + 1), _Recurrence(poles * step, count + 1)
    table = np.zeros((count + 1, *state.shape), dtype=complex)
    table[:, 0, 0] = free = exponentials(np.append(poles, 0.0) * step, span)
    table[:, 1, 0] = free * (np.arange(span.start, span.stop) * step)[:, None]
    for source, load in enumerate(trial.loads, start=1):
        polynomials = load.polynomials[steps]
        integrals = _step_integrals(poles * step, polynomials.shape[1] + 1)
        gains = np.concatenate([step * integrals[:-1], -(step**2) * np.diff(integrals, axis=0)], 1)
        pushes = (polynomials @ gains.view(np.float64)).view(complex).T
        history = recurrence.solve(state[0, source, :-1], pushes[: len(poles)])
        pushes = pushes[len(poles) :] + step * recurrence.decay * history[:, :-1]
        table[:, 0, source, :-1] = history.T
        table[:, 1, source, :-1] = recurrence.solve(state[1, source, :-1], pushes).T
        table[:-1, 0, source, -1] = polynomials[:, 0]
    return table[:-1].reshape(count, -1).view(np.float64).T, table[-1].copy()


class _Recurrence:
    """z[k + 1] = e^μ z[k] + push[k] for several μ, as products with matrices of √n rows."""

    def __init__(self, exponents: Complexes, count: int) -> None:
        self.decay = np.exp(exponents)[:, None]
        self._count, self._width = count, math.isqrt(count - 1) + 1
        self._within, self._across = (
            _lagged(exponents * stride, self._width) for stride in (1, self._width)
        )

    def solve(self, first: Complexes, pushes: Complexes) -> Complexes:
        """z, shape (exponents, count), from z[0] and the pushes, shape (exponents, count − 1)."""
        rows = np.zeros((len(first), self._width**2), dtype=complex)
        rows[:, 0], rows[:, 1 : self._count] = first, pushes
        blocks = rows.reshape(len(first), self._width, self._width)
        ends = (blocks @ self._within[..., -1:]).swapaxes(1, 2) @ self._across
        blocks[:, 1:, 0] += self.decay * ends[:, 0, :-1]
        return np.asarray((blocks @ self._within).reshape(rows.shape)[:, : self._count])


def _lagged(exponents: Complexes, width: int) -> Complexes:
    """e^(μ(k − j)) in row j and column k ≥ j, and zero elsewhere, for each μ."""
    powers = np.zeros((len(exponents), width + 1), dtype=complex)
    powers[:, :-1] = np.exp(exponents[:, None] * np.arange(width))
    powers[np.abs(powers) < _NEGLIGIBLE] = 0.0
    return powers.take(_lags(width), axis=1)


@cache
def _lags(width: int) -> Indices:
    return np.asarray(np.maximum(np.arange(width) - np.arange(width)[:, None], -1))


def _step_integrals(exponents: Complexes, count: int) -> Complexes:
    """∫ e^(μ(1 − s)) s^j ds over one step, for j < count, shape (count, exponents)."""
    kernel = np.exp((1 - _NODES[:, None]) * exponents) * _NODE_WEIGHTS[:, None]
    integrals: Complexes = _NODES ** np.arange(count)[:, None] @ kernel
    # Quadrature fails for stiff poles, just where integration by parts becomes stable.
    stiff = np.abs(exponents) > 12
    if stiff.any():
        integrals[0, stiff] = np.expm1(exponents[stiff]) / exponents[stiff]
        for power in range(1, count):
            integrals[power, stiff] = (power * integrals[power - 1, stiff] - 1) / exponents[stiff]
    return integrals
