"""The few functions of time that make up a linear response and all of its sensitivities.

For poles λ_i and inputs u_l these are e^(λ_i t), the convolutions e^(λ_i t) * u_l, and the
derivatives of both by λ_i. They are indexed (derivative, source, pole), where source 0 is the
free motion and source l the l-th input. One more pole's slot holds what has no dynamics:
1 at (0, 0), t at (1, 0), and u_l itself at (0, l).

Each function counts as two real ones, its real and imaginary parts. Complex coefficients c stand
for the signal Re Σ c f, and `flatten` turns them into the real coefficients.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from identification.arrays import Complexes, Floats
from identification.models.convolutions import exponentials, first_state, tabulate
from identification.models.response import Products, Response
from identification.models.trial import Trial

_STRETCH = 2024
"""Steps in a table. With its next state it fills a square, and stays in the cache."""
_KEPT_BYTES = 32e6
"""Tables beyond this are made again whenever they are needed, which bounds the memory."""


def flatten(coefficients: Complexes) -> Floats:
    """Shape (..., 2, sources, poles + 1), complex, to (..., functions), real."""
    return coefficients.conj().reshape(*coefficients.shape[:-3], -1).view(np.float64)


def unflatten(flat: Floats, shape: tuple[int, int, int]) -> Complexes:
    """The inverse of `flatten`, for a basis of this shape."""
    return np.ascontiguousarray(flat).view(complex).conj().reshape(*flat.shape[:-1], *shape)


class Basis(ABC):
    """The real functions B, shape (functions, samples), which need never be stored."""

    def __init__(self, poles: Complexes, trial: Trial) -> None:
        self.poles = poles
        self.trial = trial
        self.shape = (2, 1 + len(trial.loads), len(poles) + 1)
        self._exponents = np.concatenate([poles, [0.0]])

    @cached_property
    @abstractmethod
    def gram(self) -> Floats:
        """B Bᵀ."""

    @abstractmethod
    def project(self, signals: Floats) -> Floats:
        """signals Bᵀ, shape (signals, functions)."""

    @abstractmethod
    def combine(self, coefficients: Floats) -> Floats:
        """coefficients B, shape (signals, samples)."""

    @abstractmethod
    def columns(self, samples: slice) -> Floats:
        """B[:, samples]."""

    @property
    def baseline(self) -> list[int]:
        """Where the functions 1 and t are."""
        constant = 2 * len(self.poles)
        return [constant, constant + math.prod(self.shape)]

    def extended(self, tables: Sequence[Floats]) -> "Basis":
        """With further real functions after its own: the rows of tables, zero beyond their ends."""
        return _ExtendedBasis(self, tables) if any(map(len, tables)) else self


def basis_for(poles: Complexes, trial: Trial) -> Basis:
    """The basis for these poles, in 1/s, one of each conjugate pair."""
    return _ForcedBasis(poles, trial) if trial.loads else _FreeBasis(poles, trial, trial.steps)


class _FreeBasis(Basis):
    """Since e^(λ(T + τ)) = e^(λT) e^(λτ), two tables of √n rows stand for all n samples."""

    def __init__(self, poles: Complexes, trial: Trial, steps: int) -> None:
        super().__init__(poles, trial)
        self._steps, self._width = steps, math.isqrt(max(steps - 1, 0)) + 1
        within = range(self._width)
        self._within = self._with_slopes(within).view(np.float64)
        self._origins = np.arange(0, steps + 1, self._width)[:, None] / trial.rate_hz
        across = range(0, steps + 1, self._width)
        self._across = exponentials(self._exponents / trial.rate_hz, across)

    def _with_slopes(self, steps: range) -> Complexes:
        """e^(λt) and then t e^(λt), shape (steps, 2 × (poles + 1))."""
        functions = exponentials(self._exponents / self.trial.rate_hz, steps)
        time_s = np.arange(steps.start, steps.stop, steps.step)[:, None] / self.trial.rate_hz
        return np.hstack([functions, functions * time_s])

    @cached_property
    def gram(self) -> Floats:
        step, count = 1 / self.trial.rate_hz, len(self._exponents)
        both = np.array([self._exponents, self._exponents.conj()])
        sums = _power_sums((self._exponents[:, None] + both[:, None, :]) * step, self._steps)
        sums *= np.array([0.5, 0.5 * step, 0.5 * step**2])[:, None, None, None]
        # Σ f Re g and Σ f Im g, from Σ f g and Σ f conj(g).
        halves = np.empty((3, count, count, 2), dtype=complex)
        halves[..., 0] = sums[:, 0] + sums[:, 1]
        halves[..., 1] = (sums[:, 1] - sums[:, 0]) * 1j
        blocks = halves.view(np.float64).reshape(3, count, count, 2, 2)[[[0, 1], [1, 2]]]
        return blocks.transpose(0, 2, 5, 1, 3, 4).reshape(4 * count, 4 * count)

    def project(self, signals: Floats) -> Floats:
        count, rows = len(signals), len(self._origins) - 1
        whole = rows * self._width
        partial = np.empty((count, rows + 1, self._within.shape[1]))
        partial[:, :rows] = signals[:, :whole].reshape(count, rows, self._width) @ self._within
        partial[:, rows] = signals[:, whole:] @ self._within[: self._steps - whole]
        terms = partial.view(complex).reshape(count, rows + 1, 2, -1)
        terms[:, :, 1] += self._origins * terms[:, :, 0]
        total: Complexes = np.einsum("srdp,rp->sdp", terms, self._across)
        return total.reshape(count, -1).view(np.float64)

    def combine(self, coefficients: Floats) -> Floats:
        count = len(coefficients)
        conjugates = np.ascontiguousarray(coefficients).view(complex).reshape(count, 1, 2, -1)
        shifted = conjugates * self._across.conj()[:, None]
        shifted[:, :, 0] += self._origins * shifted[:, :, 1]
        rows = shifted.reshape(count * len(self._origins), -1).view(np.float64)
        signals: Floats = (rows @ self._within.T).reshape(count, -1)[:, : self._steps]
        return signals

    def columns(self, samples: slice) -> Floats:
        return self._with_slopes(range(self._steps)[samples]).view(np.float64).T


def _power_sums(exponents: Complexes, count: int) -> Complexes:
    """Σ k^p e^(μk) over k < count, for p = 0, 1, 2, stacked in front of the shape of μ."""
    exponents = exponents - 2j * np.pi * np.rint(exponents.imag / (2 * np.pi))
    flat = np.abs(exponents) * count < 1e-3
    safe = np.where(flat, -1.0, exponents)
    step, whole = np.expm1(safe), np.expm1(count * safe)
    sums = np.empty((3, *exponents.shape), dtype=complex)
    sums[0] = whole / step
    last, ratio = count * (whole + 1), step + 1
    sums[1] = (last - ratio * sums[0]) / step
    sums[2] = (count * last - ratio * (2 * sums[1] + sums[0])) / step
    # Where the closed form cancels, expand e^(μk) about the middle of the sum.
    middle, spread = (count - 1) / 2, (count**2 - 1) / 12
    small = exponents[flat]
    plain = count * np.exp(small * middle) * (1 + small**2 * spread / 2)
    mean = middle + small * spread
    sums[:, flat] = plain, plain * mean, plain * (mean**2 + spread)
    return sums


class _ForcedBasis(Basis):
    """Tables for as long as an input acts, and free motion from their last state after that."""

    def __init__(self, poles: Complexes, trial: Trial) -> None:
        super().__init__(poles, trial)
        self._end = min(max(load.acting_steps for load in trial.loads), trial.steps)
        edges = [*range(0, self._end, _STRETCH), self._end]
        self._stretches = [slice(*ends) for ends in pairwise(edges)]
        self._states, self._kept = [first_state(self.shape)], list[Floats]()
        self._gram = np.zeros((2 * math.prod(self.shape),) * 2)
        for steps in self._stretches:
            table, state = tabulate(poles, trial, steps, self._states[-1])
            self._states.append(state)
            self._gram += table @ table.T
            if steps.stop * len(table) * table.itemsize <= _KEPT_BYTES:
                self._kept.append(table)
        self._free = None
        if self._end < trial.steps:
            self._free = _FreeBasis(poles, trial, trial.steps - self._end)
            self._mixing = _continuation(self._states[-1])

    def _table(self, index: int) -> Floats:
        if index < len(self._kept):
            return self._kept[index]
        return tabulate(self.poles, self.trial, self._stretches[index], self._states[index])[0]

    @cached_property
    def gram(self) -> Floats:
        after = self._mixing @ self._free.gram @ self._mixing.T if self._free else 0.0
        return np.asarray(self._gram + after)

    def project(self, signals: Floats) -> Floats:
        parts = [signals[:, steps] @ self._table(at).T for at, steps in enumerate(self._stretches)]
        if self._free:
            parts.append(self._free.project(signals[:, self._end :]) @ self._mixing.T)
        return np.asarray(sum(parts))

    def combine(self, coefficients: Floats) -> Floats:
        parts = [coefficients @ self._table(index) for index in range(len(self._stretches))]
        if self._free:
            parts.append(self._free.combine(coefficients @ self._mixing))
        return np.concatenate(parts, axis=1)

    def columns(self, samples: slice) -> Floats:
        start, stop, stride = samples.indices(self.trial.steps)
        parts = [np.empty((len(self._gram), 0))]
        for index, steps in enumerate([*self._stretches, slice(self._end, self.trial.steps)]):
            first = max(start - steps.start, (start - steps.start) % stride)
            own = slice(first, max(min(stop, steps.stop) - steps.start, 0), stride)
            if index < len(self._stretches) and own.start < own.stop:
                parts.append(self._table(index)[:, own])
            elif index == len(self._stretches) and self._free:
                parts.append(self._mixing @ self._free.columns(own))
        return np.hstack(parts)


def _continuation(state: Complexes) -> Floats:
    """The real matrix that gives the functions from free ones that start in this state.

    From z and its derivative z' by λ, they go on as z e^(λτ) and z' e^(λτ) + z τ e^(λτ).
    """
    own = np.zeros((*state.shape, 2), dtype=complex)
    own[..., 0], own[1, ..., 1] = state, state[0]
    factors = own[..., None] * np.eye(state.shape[2])[:, None]
    # Re(c f) and Im(c f), from Re f and Im f.
    parts = np.stack([factors.conj(), 1j * factors.conj()], axis=3)
    return parts.view(np.float64).reshape(2 * state.size, -1)


class _ExtendedBasis(Basis):
    def __init__(self, inner: Basis, tables: Sequence[Floats]) -> None:
        super().__init__(inner.poles, inner.trial)
        self._inner, self._tables = inner, tables
        self._edges = np.cumsum([len(inner.gram), *map(len, tables)])

    @cached_property
    def gram(self) -> Floats:
        gram = np.zeros((self._edges[-1],) * 2)
        own, *parts = (slice(*ends) for ends in pairwise([0, *self._edges]))
        gram[own, own] = self._inner.gram
        for index, (rows, table) in enumerate(zip(parts, self._tables, strict=True)):
            padded = np.pad(table, ((0, 0), (0, self.trial.steps - table.shape[1])))
            gram[rows, own] = self._inner.project(padded)
            for columns, other in zip(parts[: index + 1], self._tables, strict=False):
                shared = min(table.shape[1], other.shape[1])
                gram[rows, columns] = table[:, :shared] @ other[:, :shared].T
        return np.tril(gram) + np.tril(gram, -1).T

    def project(self, signals: Floats) -> Floats:
        parts = (signals[:, : table.shape[1]] @ table.T for table in self._tables)
        return np.hstack([self._inner.project(signals), *parts])

    def combine(self, coefficients: Floats) -> Floats:
        own, *parts = np.split(coefficients, self._edges[:-1], axis=1)
        signals = self._inner.combine(own)
        for part, table in zip(parts, self._tables, strict=True):
            signals[:, : table.shape[1]] += part @ table
        return signals

    def columns(self, samples: slice) -> Floats:
        own = self._inner.columns(samples)
        columns = np.zeros((self._edges[-1], own.shape[1]))
        columns[: len(own)] = own
        for first, table in zip(self._edges, self._tables, strict=False):
            part = table[:, samples]
            columns[first : first + len(part), : part.shape[1]] = part
        return columns


class BasisResponse(Response):
    """A response on a basis: the normal equations then cost nothing per sample and unknown."""

    def __init__(self, basis: Basis, flat: Floats) -> None:
        """`flat` has shape (sensors, 1 + unknowns, functions): the response, then each slope."""
        self.basis, self.flat = basis, flat
        self._slopes = flat[:, 1:]
        self.samples = basis.combine(flat[:, 0])
        self.unknowns = self._slopes.shape[1]
        if not basis.trial.loads:
            self.bandwidth_hz = float(np.abs(basis.poles).max()) / (2 * np.pi)

    def sensitivities(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        return (self._slopes @ self.basis.columns(rows) for rows in stretches)

    @property
    def series(self) -> int:
        return int(self._slopes.shape[2])

    @property
    def mixing(self) -> Floats:
        return self._slopes

    def functions(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        return (self.basis.columns(rows)[None] for rows in stretches)

    def overlaps(self, signals: Floats) -> Floats:
        return np.asarray(np.vecdot(self._slopes, self.basis.project(signals)[:, None]))

    def products(self, residual: Floats, weights: Floats, time_s: Floats) -> Products:
        overlaps = self._slopes @ self.basis.gram
        weighted = (self._slopes * weights[:, None, None]).swapaxes(0, 1).reshape(self.unknowns, -1)
        return Products(
            gradient=weighted @ self.basis.project(residual).ravel(),
            hessian=weighted @ overlaps.swapaxes(1, 2).reshape(-1, self.unknowns),
            moments=overlaps[..., self.basis.baseline],
        )
