"""A mode whose decay rate and frequency depend on its own amplitude.

With amplitude a and phase θ,

    a' = −σ(a) a,    θ' = ω(a),
    σ(a) = s₀ exp(Σ s_k T_k(x)),    ω(a) = w₀ + Σ w_k T_k(x),    k = 1, 2, …

T_k is Chebyshev's polynomial, and x is √a mapped from the amplitudes that were seen onto −1 to 1.
Polynomials in √a hold the laws of a cubic spring and of a pendulum, and follow those of joints,
which change over decades of amplitude. Below the lowest amplitude the laws are constant.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Complexes, Floats

_NODES = 96
"""Of the quadrature in ln a."""
_OUTLINE = np.linspace(0.0, 1.0, 257) ** 3
"""Parts of a window, closest together where the energy is."""
_EXTRAPOLATION = 1.2
"""The largest x. A release that starts a little above the others needs the laws there too."""
_VANISHED = -60.0
"""The least ln a, which keeps subnormal numbers out of the products."""


@dataclass(frozen=True, eq=False)
class AmplitudeLaw:
    """σ(a) and ω(a), in 1/s. With one coefficient each, it is the constant pole −s₀ + i w₀."""

    decay: Floats
    frequency: Floats
    lowest: float = 0.01
    highest: float = 1.0

    @staticmethod
    def of_pole(pole: complex) -> "AmplitudeLaw":
        return AmplitudeLaw(np.array([-pole.real]), np.array([pole.imag]))

    @property
    def degrees(self) -> tuple[int, int]:
        """Of the laws of decay rate and of frequency."""
        return len(self.decay) - 1, len(self.frequency) - 1

    @property
    def constant(self) -> bool:
        return self.degrees == (0, 0)

    @property
    def coefficients(self) -> Floats:
        return np.concatenate([self.decay, self.frequency])

    def scaled(self, factor: float) -> "AmplitudeLaw":
        """The same laws, with amplitudes in a unit that is `factor` times smaller."""
        return replace(self, lowest=self.lowest * factor, highest=self.highest * factor)

    def mean_pole(self, duration_s: float) -> complex:
        """The pole of a decay from `highest`, averaged over time and weighted by the energy."""
        if self.constant:
            return complex(-self.decay[0], self.frequency[0])
        amplitude, energy = self.outline(duration_s)
        return complex(np.average(self.poles(amplitude), weights=energy))

    def outline(self, duration_s: float, start: float | None = None) -> tuple[Floats, Floats]:
        """Amplitudes along a decay, by default from `highest`, and the ∫ a² dt of each."""
        start = start or self.highest
        edges_s = duration_s * _OUTLINE
        middles_s = (edges_s[1:] + edges_s[:-1]) / 2
        amplitude = start * np.exp(self.exponent(middles_s, start).real)
        return amplitude, amplitude**2 * np.diff(edges_s)

    def with_coefficients(self, values: Floats) -> "AmplitudeLaw":
        return replace(self, decay=values[: len(self.decay)], frequency=values[len(self.decay) :])

    def with_degrees(self, decay: int, frequency: int) -> "AmplitudeLaw":
        """The same laws with zeros for the further coefficients, or cut short."""
        return replace(
            self,
            decay=np.append(self.decay, np.zeros(decay))[: decay + 1],
            frequency=np.append(self.frequency, np.zeros(frequency))[: frequency + 1],
        )

    def over(self, lowest: float, highest: float) -> "AmplitudeLaw":
        """The nearest laws of the same degrees on another range of amplitude."""
        new = replace(self, lowest=lowest, highest=highest)
        if self.constant:
            return new
        amplitude = np.linspace(math.sqrt(lowest), math.sqrt(highest), 32) ** 2
        return new.through(amplitude, self.poles(amplitude), np.ones(len(amplitude)))

    def through(self, amplitude: Floats, poles: Complexes, weights: Floats) -> "AmplitudeLaw":
        """The laws of these degrees and this range that pass nearest to these decaying poles."""
        basis = self.basis(amplitude).T * weights[:, None]
        decay = np.linalg.lstsq(basis[:, : len(self.decay)], np.log(-poles.real) * weights)[0]
        frequency = np.linalg.lstsq(basis[:, : len(self.frequency)], poles.imag * weights)[0]
        decay[0] = math.exp(decay[0])
        return replace(self, decay=np.asarray(decay), frequency=np.asarray(frequency))

    def basis(self, amplitude: Floats) -> Floats:
        """T₀, T₁, … at these amplitudes, shape (polynomials, amplitudes)."""
        low, high = math.sqrt(self.lowest), math.sqrt(self.highest)
        basis = np.ones((max(self.degrees) + 1, len(amplitude)))
        if len(basis) > 1:
            basis[1] = np.clip(
                2 * (np.sqrt(amplitude) - low) / (high - low) - 1, -1, _EXTRAPOLATION
            )
        for k in range(2, len(basis)):
            basis[k] = 2 * basis[1] * basis[k - 1] - basis[k - 2]
        return basis

    def poles(self, amplitude: Floats) -> Complexes:
        """−σ + iω at these amplitudes."""
        return np.asarray(self.pole_stack(amplitude)[0])

    def pole_stack(self, amplitude: Floats) -> Complexes:
        """The poles, then their slopes by each coefficient, shape (rows, amplitudes)."""
        basis, count = self.basis(amplitude), len(self.decay)
        factor = np.exp(self.decay[1:] @ basis[1:count])
        stack = np.zeros((1 + count + len(self.frequency), len(amplitude)), dtype=complex)
        stack.real[0], stack.real[1] = -self.decay[0] * factor, -factor
        stack.real[2 : 1 + count] = stack.real[0] * basis[1:count]
        stack.imag[1 + count :] = basis[: len(self.frequency)]
        stack.imag[0] = self.frequency @ basis[: len(self.frequency)]
        return stack

    def exponent(self, time_s: Floats, start: float = 1.0) -> Complexes:
        """ψ = ln(a / start) + iθ at rising times, for a decay from a = `start` and θ = 0 at t = 0.

        It is NaN where a law that is not constant makes no decay.
        """
        return np.asarray(self.exponent_stack(time_s, start, slopes=False)[0])

    def exponent_stack(self, time_s: Floats, start: float = 1.0, slopes: bool = True) -> Complexes:
        """ψ, then its slopes by each coefficient and by ln `start`, shape (rows, times)."""
        rows = 2 + len(self.decay) + len(self.frequency) if slopes else 1
        if self.constant:
            rates = np.array([complex(-self.decay[0], self.frequency[0]), -1, 1j, 0])
            stack = rates[:rows, None] * time_s
        elif self.decay[0] > 0 and start > 0:
            stack = self._integrated(time_s, start, rows)
        else:
            return np.full((rows, len(time_s)), np.nan, dtype=complex)
        np.maximum(stack.real[0], _VANISHED, out=stack.real[0])
        return np.asarray(stack)

    def _integrated(self, time_s: Floats, start: float, rows: int) -> Complexes:
        """With u = ln a, t = ∫ du / σ and θ = ∫ ω du / σ: two quadratures, and no stepping."""
        top = math.log(start)
        logs = np.linspace(top, min(math.log(self.lowest), top - 1e-6), 2 * _NODES + 1)
        stack = self.pole_stack(np.exp(logs))[: max(rows - 1, 1)]
        sigma, omega = -stack[0].real, stack[0].imag
        # The real parts integrate to t and its slopes at fixed u, the imaginary parts to θ's.
        integrand = stack.real / sigma**2 * (1 + 1j * omega) + 1j * stack.imag / sigma
        integrand[0] = (1 + 1j * omega) / sigma
        steps = integrand[:, :-2:2] + 4 * integrand[:, 1::2] + integrand[:, 2::2]
        # One more step, under constant laws, reaches beyond the last time.
        last = (time_s[-1] - time_s[0] + abs(time_s[0]) + 1 / sigma[-1]) * sigma[-1]
        sums = np.zeros((len(stack), _NODES + 2), dtype=complex)
        np.cumsum(steps * ((logs[0] - logs[1]) / 3), axis=1, out=sums[:, 1:-1])
        sums[:, -1] = sums[:, -2] + last * integrand[:, -1]
        poles = np.append(stack[0, ::2], stack[0, -1])
        nodes_s = sums[0].real
        psi = np.append(logs[::2], logs[-1] - last) - top + 1j * sums[0].imag

        if not np.isfinite(nodes_s[-1]):
            return np.full((rows, len(time_s)), np.nan, dtype=complex)

        # Cubic Hermite interpolation in time, since ψ' is the pole.
        firsts = np.searchsorted(time_s, nodes_s)
        firsts[0], firsts[-1] = 0, len(time_s)
        counts, lengths = np.diff(firsts), np.diff(nodes_s)
        since = time_s - nodes_s[:-1].repeat(counts)
        secant = np.diff(psi) / lengths
        square = (3 * secant - 2 * poles[:-1] - poles[1:]) / lengths
        cube = (poles[:-1] + poles[1:] - 2 * secant) / lengths**2
        result = np.empty((rows, len(time_s)), dtype=complex)
        result[0] = cube.repeat(counts)
        for coefficient in (square, poles[:-1], psi[:-1]):
            result[0] *= since
            result[0] += coefficient.repeat(counts)
        if rows > 1:
            by_law = 1j * sums[1:].imag - poles * sums[1:].real
            by_start = (poles - poles[0]) / poles[0].real
            table = np.vstack([by_law, by_start])
            np.multiply((np.diff(table) / lengths).repeat(counts, axis=1), since, out=result[1:])
            result[1:] += table[:, :-1].repeat(counts, axis=1)
        return result
