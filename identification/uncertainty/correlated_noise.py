"""How much noise reaches the parameters when the residuals are not white.

The covariance of the score Jᵀe is Σ_f Ĵ(f)ᴴ S(f) Ĵ(f), where S is the noise's cross-spectrum
between channels. S is estimated from the residual, which also carries whatever the model lacks.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft

from identification.arrays import Floats

# The spectrum is averaged over at least this many bins on either side, about 50 degrees of
# freedom, so that a nominal 95 % interval loses under one point to the estimate's own scatter.
_WIDE = 12
_NARROW = 3
_TIME_PARTS = 8
_OCTAVES = 5


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """J = mixing @ functions over one stretch. Channels may share their functions."""

    mixing: Floats
    """Shape (channels, directions, functions)."""
    functions: Floats
    """Shape (channels or 1, functions, samples)."""

    def norms(self) -> Floats:
        """The diagonal of JᵀJ."""
        gram = self.functions @ self.functions.swapaxes(1, 2)
        return np.asarray(np.vecdot(self.mixing @ gram, self.mixing).sum(axis=0))


class Noise:
    """A stretch of weighted residual, shape (channels, samples), as an envelope and a spectrum."""

    def __init__(self, residual: Floats) -> None:
        self.residual = residual
        self.envelope = _envelope(residual)
        self.length = next_fast_len(residual.shape[1], real=True)
        transform = rfft(residual / self.envelope, self.length).T / math.sqrt(residual.shape[1])
        self.periodogram = transform[:, :, None] * transform[:, None].conj()
        self.wide = max(_WIDE, math.isqrt(len(transform)))

    @cached_property
    def power(self) -> Floats:
        return np.asarray(self.periodogram.trace(axis1=1, axis2=2).real)

    def is_white(self, level: float) -> bool:
        """Whether white noise of this variance would look so, nine times in ten.

        The statistic is Σ over octaves of bins × ‖S / level − I‖², a χ² for white noise.
        """
        channels, samples = self.residual.shape
        bins = len(self.periodogram)
        if bins < 4 * _WIDE or level <= 0 or (self.envelope > 1).any():
            return False
        edges = np.unique([0, *(e for k in range(1, _OCTAVES) if (e := bins >> k) >= _WIDE)])
        counts = np.diff(edges, append=bins)
        spectra = np.add.reduceat(self.periodogram, edges) / (level * counts[:, None, None])
        departures = (np.abs(spectra - np.eye(channels)) ** 2).sum(axis=(1, 2))
        freedom = len(edges) * channels**2
        if departures @ counts * samples / self.length > freedom + 1.5 * math.sqrt(2 * freedom):
            return False
        close = _running_sum(self.power, _NARROW) / (2 * _NARROW + 1)
        return not (_beyond_chance(close, level * channels, 2 * (2 * _NARROW + 1)) > 1).any()

    def score_covariance(self, sensitivity: Sensitivity) -> Floats:
        """Of Jᵀe."""
        channels, samples = self.residual.shape
        mixing, (sets, count, _) = sensitivity.mixing, sensitivity.functions.shape
        transforms = rfft(sensitivity.functions * self.envelope, self.length, norm="ortho")
        # The fit has taken part of the noise out of the residual, just where the sensitivity is.
        metric = (mixing.swapaxes(1, 2) @ mixing).reshape(sets, -1, count, count).sum(axis=1)
        parts = np.ascontiguousarray(transforms).view(np.float64)
        absorbed = (parts * (metric @ parts)).sum(axis=(0, 1)).reshape(-1, 2).sum(axis=1) / channels
        kept = np.maximum(1 - absorbed * self.length / samples / np.mean(self.envelope**2), 0.05)
        spectrum = _running_sum(self.periodogram, self.wide)
        spectrum /= _running_sum(kept, self.wide)[:, None, None]
        # A mode whose frequency wanders leaves a narrow peak, which the wide average would dilute.
        close = _running_sum(self.power, _NARROW) / _running_sum(kept, _NARROW)
        level = spectrum.trace(axis1=1, axis2=2).real
        factors = 2 * _beyond_chance(close, level, 2 * (2 * _NARROW + 1))
        factors[[0, -1]] /= 2, 2 - self.length % 2

        # The smoothed spectrum hardly changes within a quarter of its own window.
        weighted = (transforms * np.sqrt(factors)).reshape(sets * count, -1)
        coupling, width = np.zeros((channels, count, channels, count)), self.wide // 2
        for first in range(0, len(spectrum), width):
            band = weighted[:, first : first + width]
            overlap = (band.conj() @ band.T).reshape(sets, count, sets, count)
            middle = spectrum[first + band.shape[1] // 2][:, None, :, None]
            coupling += middle.real * overlap.real - middle.imag * overlap.imag
        flat = mixing.swapaxes(0, 1).reshape(-1, channels * count)
        return np.asarray(flat @ coupling.reshape(channels * count, -1) @ flat.T)


def score_covariance(
    noises: Sequence[Noise], sensitivities: Iterable[Sensitivity], directions: int
) -> Floats:
    """The covariance of Jᵀe, where J has orthonormal columns and comes a stretch at a time.

    For white noise that is σ² I whatever J may be, so then `sensitivities` are never asked for.
    """
    freedom = max(sum(noise.residual.size for noise in noises) - directions, 1)
    level = sum(float(np.vdot(noise.residual, noise.residual)) for noise in noises) / freedom
    if all(noise.is_white(level) for noise in noises):
        return level * np.eye(directions)
    total, norms = np.zeros((directions, directions)), np.zeros(directions)
    for noise, sensitivity in zip(noises, sensitivities, strict=True):
        norms += sensitivity.norms()
        total += noise.score_covariance(sensitivity)
    # Thinning leaves the norms near 1, but a direction that the data do not see has none.
    seen = norms > 1e-6
    scale = np.where(seen, 1 / np.sqrt(np.maximum(norms, 1e-6)), 0.0)
    covariance: Floats = total * scale * scale[:, None]
    covariance[~seen, ~seen] = covariance.diagonal().max()
    return covariance


def _envelope(residual: Floats) -> Floats:
    """Above 1 where the residual is clearly larger than usual, as it is early in a real decay."""
    samples = residual.shape[1]
    if samples < 4 * _TIME_PARTS:
        return np.ones(samples)
    edges = np.arange(_TIME_PARTS + 1) * samples // _TIME_PARTS
    lengths = edges[1:] - edges[:-1]
    power = np.add.reduceat((residual**2).sum(axis=0), edges[:-1]) / lengths
    usual = float(np.sort(power)[_TIME_PARTS // 2])
    # Coloured noise has fewer degrees of freedom than samples, so claim few.
    return np.repeat(np.sqrt(_beyond_chance(power, usual, min(lengths[0], 16))), lengths)


def _beyond_chance(power: Floats, usual: Floats | float, freedom: int) -> Floats:
    """power / usual where a χ² ratio with this freedom would rarely be so large, else 1."""
    rare = (power > usual * (1 + 4 * math.sqrt(2 / freedom))) & (usual > 0)
    return np.asarray(np.divide(power, usual, out=np.ones(len(power)), where=rare))


def _running_sum(values: NDArray[Any], reach: int) -> NDArray[Any]:
    """Along the first axis, over `reach` places on either side, as far as there are any."""
    # Summing from the far end keeps the strong low bins from swamping the weak high ones.
    tails = np.zeros((len(values) + 1, *values.shape[1:]), dtype=np.result_type(values, np.float64))
    np.cumsum(values[::-1], axis=0, out=tails[-2::-1])
    places = np.arange(len(values))
    sums: NDArray[Any] = (
        tails[np.maximum(places - reach, 0)] - tails[np.minimum(places + reach + 1, len(values))]
    )
    return sums
