"""Free motions, and their convolutions with measured inputs, one stretch of time after another."""

import math

import numpy as np

from identification.arrays import Complexes, Floats
from identification.models.trial import Trial

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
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
    from scipy.signal import lfilter

    step, count = 1 / trial.rate_hz, steps.stop - steps.start
    span = range(steps.start, steps.stop + 1)
    free = exponentials(np.append(poles, 0.0) * step, span).T
    # Time runs along the last axis, after the real and imaginary parts.
    table = np.zeros((*state.shape, 2, count + 1))
    table[0, 0, :, 0], table[0, 0, :, 1] = free.real, free.imag
    np.multiply(table[0, 0], np.arange(span.start, span.stop) * step, out=table[1, 0])
    for source, load in enumerate(trial.loads, start=1):
        polynomials = np.pad(load.polynomials[steps], ((0, 1), (0, 0)))
        integrals = _step_integrals(poles * step, polynomials.shape[1] + 1)
        gains = np.stack([step * integrals[:, :-1], -(step**2) * np.diff(integrals)], axis=2)
        for index, decay in enumerate(np.exp(poles * step)):
            push, push_slope = (polynomials @ gains[index].view(np.float64)).view(complex).T
            first, first_slope = state[:, source, index, None]
            history = lfilter([0, 1], [1, -decay], push, zi=first)[0]
            push_slope += step * decay * history
            slope = lfilter([0, 1], [1, -decay], push_slope, zi=first_slope)[0]
            table[0, source, index] = history.real, history.imag
            table[1, source, index] = slope.real, slope.imag
        table[0, source, -1, 0] = polynomials[:, 0]
    return table.reshape(-1, count + 1)[:, :-1], table[..., 0, -1] + 1j * table[..., 1, -1]


def _step_integrals(exponents: Complexes, count: int) -> Complexes:
    """∫ e^(μ(1 − s)) s^j ds over one step, for j < count, shape (exponents, count)."""
    nodes = (_NODES + 1) / 2
    kernel = np.exp(exponents[:, None] * (1 - nodes)) * _NODE_WEIGHTS / 2
    integrals = np.asarray(kernel @ np.vander(nodes, count, increasing=True), dtype=complex)
    # Quadrature fails for stiff poles, just where integration by parts becomes stable.
    stiff = np.abs(exponents) > 12
    if stiff.any():
        integrals[stiff, 0] = np.expm1(exponents[stiff]) / exponents[stiff]
        for power in range(1, count):
            integrals[stiff, power] = (power * integrals[stiff, power - 1] - 1) / exponents[stiff]
    return integrals
