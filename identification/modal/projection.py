"""Least squares over the poles alone: for given poles the amplitudes are linear, and drop out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identification.arrays import Complexes, Floats, Indices
from identification.estimators.estimator import Iteration, finish
from identification.estimators.gauss_newton import descend
from identification.estimators.problem import NormalEquations, Problem
from identification.models.basis import basis_for
from identification.models.model import Parameter
from identification.models.motion import Waveform
from identification.models.trial import Trial

# Over the window a pole may grow by this many e-foldings: enough to show that nothing decays.
MOST_GROWTH = 2.0
_WORTHWHILE_GAIN = 2e-3


@dataclass(frozen=True, eq=False)
class Signals:
    """A trial's measurements, with all taken out that does not depend on the constant poles.

    That is each channel's straight line, and the motions of the `nonlinear` modes.
    """

    trial: Trial
    nonlinear: tuple[Waveform, ...] = ()

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """The nonlinear terms as orthonormal rows; the matrix that made them so; their lines."""
        trial = self.trial
        parts = [(f.real, f.imag) for mode in self.nonlinear for f in mode.functions(trial.time_s)]
        table = np.array(parts).reshape(-1, trial.steps)
        lines = self.lines_of(table)
        table -= lines @ trial.ramps
        gram = table @ table.T
        gram[np.diag_indices(len(gram))] *= 1 + 1e-12
        mixing = np.linalg.inv(np.linalg.cholesky(gram + 1e-100 * np.eye(len(gram))))
        return mixing @ table, np.asarray(mixing), lines

    def lines_of(self, rows: Floats) -> Floats:
        """Each row's offset and drift, by least squares."""
        return np.asarray(np.linalg.solve(self.trial.ramp_gram, self.trial.ramps @ rows.T).T)

    @property
    def table(self) -> Floats:
        return self._table[0]

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        lines = self.lines_of(self.trial.measured)
        level = self.trial.measured - lines @ self.trial.ramps
        along = level @ self.table.T
        return lines, along, level - along @ self.table if self.nonlinear else level

    @property
    def samples(self) -> Floats:
        """What is left, shape (channels, samples)."""
        return self._parts[2]

    @cached_property
    def left(self) -> Floats:
        """Each channel's sum of squares of `samples`."""
        return np.asarray(np.maximum(np.vecdot(self.samples, self.samples), 1e-300))

    @cached_property
    def energy(self) -> Floats:
        """Each channel's sum of squares about its straight line."""
        return np.asarray(self.left + np.vecdot(self._parts[1], self._parts[1]))

    def terms(self, overlap: Floats) -> tuple[Complexes, Floats]:
        """The nonlinear terms' amplitudes and the lines, given the poles' part along `table`."""
        coefficients = (self._parts[1] - overlap) @ self._table[1]
        return coefficients.view(complex).conj(), self._parts[0] - coefficients @ self._table[2]


class Projection:
    """The best amplitudes and baselines for given poles, and what each pole is worth."""

    def __init__(self, signals: Signals, poles: Complexes) -> None:
        self.signals, self.poles = signals, poles
        self._basis = basis = basis_for(poles, signals.trial)
        slots = np.arange(2 * math.prod(basis.shape)).reshape(*basis.shape, 2)
        self._of_pole: Indices = slots[:, :, :-1].transpose(0, 2, 1, 3)
        self._linear = np.concatenate(
            [self._of_pole[0].ravel(), slots[0, :, -1, 0], slots[1, :1, -1, 0]]
        )
        self._cross = np.empty((0, len(basis.gram)))
        if signals.nonlinear:
            self._cross = basis.project(signals.table)
        self._gram = basis.gram - self._cross.T @ self._cross
        gram = self._gram[self._linear[:, None], self._linear]
        scale = 1 / np.sqrt(np.maximum(basis.gram.diagonal()[self._linear], 1e-300))
        gram *= scale * scale[:, None]
        gram.flat[:: len(gram) + 1] += 1e-14
        self._inverse = np.linalg.inv(gram) * scale * scale[:, None]
        self._projected = basis.project(signals.samples)
        self._coefficients = self._projected[:, self._linear] @ self._inverse
        explained = np.vecdot(self._coefficients, self._projected[:, self._linear])
        self.unexplained: Floats = np.maximum(signals.left - explained, 1e-14 * signals.energy)
        """Each channel's residual sum of squares."""

    def _by_pole(self, columns: Floats) -> Floats:
        """(..., linear) to (..., poles, real coefficients of a pole)."""
        count, width = len(self.poles), 2 * self._basis.shape[1]
        return columns[..., : count * width].reshape(*columns.shape[:-1], count, width)

    def _pole_blocks(self, matrix: Floats) -> Floats:
        places = self._by_pole(np.arange(len(matrix), dtype=float)).astype(int)
        return np.asarray(matrix[places[:, :, None], places[:, None]])

    @cached_property
    def amplitudes(self) -> Complexes:
        """a in Re(a e^(λt)), then the same for each input, shape (channels, poles, sources)."""
        return np.ascontiguousarray(self._by_pole(self._coefficients)).view(complex).conj()

    @property
    def feedthrough(self) -> Floats:
        """How much of each input a channel reads directly, shape (channels, inputs)."""
        return np.asarray(self._coefficients[:, self._of_pole[0].size + 1 : -1])

    @property
    def baselines(self) -> Floats:
        """Each channel's offset and drift, shape (channels, 2)."""
        return np.asarray(self._terms[1] + self._coefficients[:, [self._of_pole[0].size, -1]])

    @cached_property
    def _overlap(self) -> Floats:
        return np.asarray(self._coefficients @ self._cross[:, self._linear].T)

    @cached_property
    def _terms(self) -> tuple[Complexes, Floats]:
        return self.signals.terms(self._overlap)

    @property
    def nonlinear_amplitudes(self) -> list[Complexes]:
        """For each nonlinear mode, of its fundamental and harmonics, shape (channels, terms)."""
        edges = np.cumsum([1 + len(mode.harmonics) for mode in self.signals.nonlinear], dtype=int)
        return np.split(self._terms[0], edges, axis=1)[:-1]

    @cached_property
    def energies(self) -> Floats:
        """Each pole's own sum of squares, shape (poles, channels).

        What it shares with the baseline or an input is left out, since that may be cancelled.
        """
        gram = self._basis.gram[self._linear[:, None], self._linear]
        plain = slice(self._of_pole[0].size, None)
        scale = 1 / np.sqrt(np.maximum(gram.diagonal()[plain], 1e-300))
        coupling = gram[plain] * scale[:, None]
        own_gram = coupling[:, plain] * scale + 1e-12 * np.eye(len(scale))
        gram = gram - coupling.T @ np.linalg.solve(own_gram, coupling)
        own = self._by_pole(self._coefficients).swapaxes(0, 1)
        return np.asarray(np.vecdot(own @ self._pole_blocks(gram), own))

    @cached_property
    def net_energies(self) -> Floats:
        """Each pole's product with the samples: its own energy, and half of what it shares."""
        products = self._coefficients * self._projected[:, self._linear]
        return np.asarray(self._by_pole(products).sum(axis=2).T)

    @cached_property
    def unique_energies(self) -> Floats:
        """How much of that no other pole could explain, shape (poles, channels)."""
        own = self._by_pole(self._coefficients).swapaxes(0, 1)
        return np.asarray(np.vecdot(own @ np.linalg.inv(self._pole_blocks(self._inverse)), own))

    def part(self, poles: Indices) -> Floats:
        """The samples that some of the poles contribute."""
        coefficients = np.zeros_like(self._projected)
        slots = self._of_pole[0, poles].reshape(len(poles), 2 * self._basis.shape[1])
        coefficients[:, slots] = self._by_pole(self._coefficients)[:, poles]
        return self._basis.combine(coefficients)

    def residual(self) -> Floats:
        coefficients = np.zeros_like(self._projected)
        coefficients[:, self._linear] = self._coefficients
        residual = self.signals.samples - self._basis.combine(coefficients)
        return residual + self._overlap @ self.signals.table if self.signals.nonlinear else residual

    def normal_equations(self, weights: Floats) -> NormalEquations:
        """By each pole's real and imaginary part, in Kaufman's form of variable projection."""
        gram, slopes = self._gram, self._of_pole[1].ravel()
        coupling = gram[slopes[:, None], self._linear]
        leftover = gram[slopes[:, None], slopes] - coupling @ self._inverse @ coupling.T
        pull = self._projected[:, slopes] - self._coefficients @ coupling.T
        count = len(self.poles)
        # Moving a pole by 1, or by i, multiplies the derivative functions by a, or by i a.
        moves = (self.amplitudes[:, :, None] * np.array([[1], [1j]])).conj().view(np.float64)
        jacobian = np.zeros((len(weights), count, 2, count, moves.shape[-1]))
        jacobian[:, np.arange(count), :, np.arange(count)] = moves.swapaxes(0, 1)
        jacobian = jacobian.reshape(len(weights), 2 * count, -1)
        weighted = jacobian * weights[:, None, None]
        return NormalEquations(
            float(weights @ self.unexplained),
            (weighted @ pull[..., None]).sum(axis=0)[:, 0],
            (weighted @ leftover @ jacobian.swapaxes(1, 2)).sum(axis=0),
        )


class _PoleProblem(Problem):
    """A point is the real and imaginary part of each pole in turn."""

    def __init__(self, signals: Signals, rough: Complexes, reach: Floats, weights: Floats) -> None:
        duration_s, fastest = signals.trial.duration_s, np.pi * signals.trial.rate_hz
        lowest = complex(-fastest, 0.2 / duration_s)
        highest = complex(MOST_GROWTH / duration_s, fastest - lowest.imag)
        limits = np.tile([[lowest], [highest]], len(rough)).view(np.float64)
        self.start = np.clip(rough.view(np.float64), *limits)
        lower, upper = np.clip(self.start + np.outer([-1, 1], reach.repeat(2)), *limits).tolist()
        self.unknowns = tuple(Parameter("pole", "1/s", *b) for b in zip(lower, upper, strict=True))
        self.observations = signals.samples.size
        self.resolution = 1e-13 * float(weights @ signals.energy)
        self._signals, self._weights = signals, weights
        self._latest: Projection | None = None

    def projection(self, point: Floats) -> Projection:
        poles = point.view(complex)
        if self._latest is None or not np.array_equal(self._latest.poles, poles):
            self._latest = Projection(self._signals, poles)
        return self._latest

    @property
    def observed(self) -> Floats:
        return (self._signals.samples * np.sqrt(self._weights)[:, None]).ravel()

    def _residuals(self, point: Floats) -> Floats:
        return (self.projection(point).residual() * np.sqrt(self._weights)[:, None]).ravel()

    def _normal_equations(self, point: Floats) -> NormalEquations:
        return self.projection(point).normal_equations(self._weights)


def refine(signals: Signals, poles: Complexes, weights: Floats, reach: Floats) -> Projection:
    """Move rough poles to the nearest minimum, to within about a third of a standard error.

    Neither part of a pole moves by more than its `reach`, in 1/s.
    """
    if not len(poles):
        return Projection(signals, poles)
    problem = _PoleProblem(signals, np.ascontiguousarray(poles), reach, weights)
    descent = descend(problem, problem.start, 12, 0.1)
    return problem.projection(finish(descent, while_gaining(_WORTHWHILE_GAIN)).point)


def while_gaining(part: float) -> Callable[[Iteration], bool]:
    """Ends a search once two steps gain less than this part of the cost.

    A pole with nothing to fit would otherwise creep on for ever.
    """
    costs: list[float] = []

    def is_gaining(iteration: Iteration) -> bool:
        costs.append(iteration.cost)
        return len(costs) < 4 or costs[-3] - costs[-1] > part * costs[-1]

    return is_gaining
