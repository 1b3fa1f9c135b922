"""The slow complex envelope of one band of a record, and modes fitted to it.

A hundred block means stand for any number of samples, so that each alternative costs little.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identification.arrays import Complexes, Floats, Mask
from identification.estimators.estimator import finish
from identification.estimators.gauss_newton import descend
from identification.estimators.problem import NormalEquations, Problem
from identification.modal.projection import MOST_GROWTH, while_gaining
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.model import Parameter

_TOLERANCE = 1e-5
"""No structure follows a law to less than this part of its energy, which counts as noise."""
_FAINTEST_SHAPE = 0.02
"""A shape with less than this part of the first one's amplitude is left out."""
_MOST_DAMPING = 0.7
_MOST_CHANGE_IN_A_CYCLE = 2.5
"""Of the decay rate, in the first cycle."""
_MOST_DECAY_CHANGE = 100.0
_MOST_FREQUENCY_CHANGE = 3.0
"""The largest ratios between a law's extremes."""


def block_means(
    signals: Floats, law: AmplitudeLaw, multiple: int, time_s: Floats, length: int
) -> Complexes:
    """The envelope A of signals = Re(A e^(i multiple θ)) in blocks of `length` samples.

    The shape is (rows, blocks). White noise keeps its variance in the real and the imaginary part.
    """
    count = len(time_s) // length
    blocks = signals[:, : count * length].reshape(len(signals), count, length)
    if law.constant:
        # The phase advances alike in every block.
        rate = -1j * multiple * law.frequency[0]
        within = np.exp(rate * time_s[:length, None]).view(np.float64)
        starts = np.exp(rate * time_s[: count * length : length])
        means = (blocks @ within).view(complex)[..., 0] * starts
    else:
        angles = multiple * law.exponent(time_s[: count * length]).imag.reshape(count, length)
        means = np.vecdot(blocks, np.cos(angles)) - 1j * np.vecdot(blocks, np.sin(angles))
    return np.asarray(means * math.sqrt(2 / length))


@dataclass(frozen=True, eq=False)
class Envelope:
    """A band's envelope along its principal shapes, shape (shapes, blocks)."""

    time_s: Floats
    carrier: Floats
    """The phase that was taken out, at the middle of each block."""
    values: Complexes
    shapes: Complexes
    """Orthonormal, shape (channels, shapes)."""
    noise: float
    """A first estimate of the variance of its white noise."""

    @staticmethod
    def of(time_s: Floats, carrier: Floats, channels: Complexes) -> "Envelope":
        """From the channels' envelopes, scaled to unit noise. Shapes of mere noise are left out."""
        shapes, sizes, rows = np.linalg.svd(channels, full_matrices=False)
        noise = max(1.0, _TOLERANCE / 2 * sizes[0] ** 2 / len(time_s))
        # White noise's singular values end at the Marchenko-Pastur edge.
        edge = math.sqrt(2 * noise) * (math.sqrt(len(time_s)) + math.sqrt(len(channels)))
        count = max(int((sizes > max(1.2 * edge, _FAINTEST_SHAPE * sizes[0])).sum()), 1)
        return Envelope(
            time_s, carrier, sizes[:count, None] * rows[:count], shapes[:, :count], noise
        )

    def unexplained(self, residual: Complexes) -> float:
        """The part of its energy that a residual holds, white noise apart."""
        left = np.linalg.norm(residual) ** 2 - 2 * residual.size * self.noise
        return float(max(left, 0.0) / np.linalg.norm(self.values) ** 2)

    def functions(self, exponents: Complexes) -> Complexes:
        return np.asarray(np.exp(exponents - 1j * self.carrier))


@dataclass(frozen=True, eq=False)
class EnvelopeFit:
    """Modes fitted to an envelope by least squares, their amplitudes projected out."""

    envelope: Envelope
    laws: tuple[AmplitudeLaw, ...]

    @cached_property
    def _stacks(self) -> list[Complexes]:
        return [law.exponent_stack(self.envelope.time_s)[:-1] for law in self.laws]

    @cached_property
    def exponents(self) -> Complexes:
        return np.array([stack[0] for stack in self._stacks])

    @cached_property
    def functions(self) -> Complexes:
        """Shape (modes, blocks)."""
        return self.envelope.functions(self.exponents)

    @cached_property
    def _inverse(self) -> Complexes:
        return pseudo_inverse(self.functions)

    @cached_property
    def amplitudes(self) -> Complexes:
        """Shape (shapes, modes)."""
        return self.envelope.values @ self._inverse

    @cached_property
    def residual(self) -> Complexes:
        return self.envelope.values - self.amplitudes @ self.functions

    @cached_property
    def mean_poles(self) -> Complexes:
        return np.array([law.mean_pole(self.envelope.time_s[-1]) for law in self.laws])

    @cached_property
    def energies(self) -> Floats:
        """Each mode's own sum of squares."""
        sizes = (np.abs(self.amplitudes) ** 2).sum(axis=0)
        return np.asarray(sizes * (np.abs(self.functions) ** 2).sum(axis=1))

    @cached_property
    def in_band(self) -> Mask:
        """The modes that keep near enough to the carrier for the blocks to show them."""
        step = self.envelope.carrier[1] - self.envelope.carrier[0]
        turns = self.exponents.imag[:, 1] - self.exponents.imag[:, 0] - step
        return np.asarray(np.abs(turns) < min(np.pi, step / 2))

    @cached_property
    def plausible(self) -> bool:
        """Whether each law could be a structure's, and keeps its mode within the band."""
        time_s, pairs = self.envelope.time_s, zip(self.laws, self.exponents, strict=True)
        return bool(
            self.in_band.all()
            and np.isfinite(self.functions).all()
            and all(_is_plausible(law, exponent, time_s) for law, exponent in pairs)
        )

    def slopes(self, mode: int, law: AmplitudeLaw | None = None) -> Complexes:
        """By each coefficient of a mode's law, or of a richer form of it.

        The shape is (coefficients, shapes, blocks).
        """
        stack = self._stacks[mode] if law is None else law.exponent_stack(self.envelope.time_s)[:-1]
        return np.asarray(stack[1:, None] * (self.amplitudes[:, mode, None] * self.functions[mode]))

    def normal_equations(self) -> NormalEquations:
        """In Kaufman's form of variable projection."""
        slopes = np.concatenate([self.slopes(mode) for mode in range(len(self.laws))])
        jacobian = as_real(slopes - slopes @ self._inverse @ self.functions)
        residual = as_real(self.residual[None])[0]
        return NormalEquations(
            float(residual @ residual), jacobian @ residual, jacobian @ jacobian.T
        )

    def refitted(self) -> "EnvelopeFit":
        """At the nearest minimum."""
        problem = _LawProblem(self)
        start = np.concatenate([law.coefficients for law in self.laws])
        return problem.fit_at(finish(descend(problem, start, 12, 0.1), while_gaining(0.02)).point)


def _is_plausible(law: AmplitudeLaw, exponent: Complexes, time_s: Floats) -> bool:
    poles = law.poles(np.linspace(math.sqrt(law.lowest), 1.0, 24) ** 2)
    sigma, omega = -poles.real, poles.imag
    if omega.min() <= 0 or (sigma > _MOST_DAMPING * np.abs(poles)).any():
        return False
    if law.constant:
        return bool(sigma[0] * time_s[-1] > -MOST_GROWTH and sigma[0] * time_s[1] < 3)
    # A law could bend to fit what precedes the first block, or a push that has not ended.
    cycle = min(int(np.searchsorted(exponent.imag, 2 * np.pi)), len(time_s) - 1)
    first, second, later = law.poles(np.exp(exponent[[0, 1, cycle]].real))
    return bool(
        abs(poles[-1] - first) < 2 * abs(first - second) - first.real / 2
        and sigma[-1] < -_MOST_CHANGE_IN_A_CYCLE * later.real
        and sigma.max() < _MOST_DECAY_CHANGE * sigma.min()
        and omega.max() < _MOST_FREQUENCY_CHANGE * omega.min()
    )


def pseudo_inverse(functions: Complexes) -> Complexes:
    """Takes signals (..., blocks) to their coefficients on `functions` (functions, blocks)."""
    gram = functions @ functions.conj().T
    gram[np.diag_indices(len(gram))] *= 1 + 1e-12
    return np.asarray(np.linalg.solve(gram, functions).conj().T)


def as_real(columns: Complexes) -> Floats:
    """Shape (columns, ...), complex, to (columns, values), real."""
    return np.ascontiguousarray(columns).reshape(len(columns), -1).view(np.float64)


class _LawProblem(Problem):
    def __init__(self, start: EnvelopeFit) -> None:
        self._latest = start
        self._edges = np.cumsum([len(law.coefficients) for law in start.laws])
        self.unknowns = (Parameter("coefficient"),) * int(self._edges[-1])
        self.observations = 2 * start.envelope.values.size
        self.resolution = 0.01 * start.envelope.noise

    def fit_at(self, point: Floats) -> EnvelopeFit:
        known = self._latest
        if not np.array_equal(point, np.concatenate([law.coefficients for law in known.laws])):
            pairs = zip(known.laws, np.split(point, self._edges[:-1]), strict=True)
            laws = tuple(law.with_coefficients(part) for law, part in pairs)
            self._latest = EnvelopeFit(known.envelope, laws)
        return self._latest

    @property
    def observed(self) -> Floats:
        return as_real(self._latest.envelope.values).ravel()

    def _residuals(self, point: Floats) -> Floats:
        return as_real(self.fit_at(point).residual).ravel()

    def _normal_equations(self, point: Floats) -> NormalEquations:
        fit = self.fit_at(point)
        if not fit.plausible:
            return NormalEquations(math.inf, point, np.eye(len(point)))
        return fit.normal_equations()
