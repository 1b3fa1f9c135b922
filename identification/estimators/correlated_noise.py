"""The covariance of the score when the residuals are not white.

The covariance of the score Jᵀe is Σ_f Ĵ(f)ᴴ S(f) Ĵ(f), where S is the noise's cross-spectrum
between channels. S is estimated from the residual, which also carries whatever the model lacks.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np
from numpy.fft import rfft
from numpy.typing import NDArray

from identification.arrays import Complexes, Floats
from identification.models.fourier import fast_length
from identification.models.trial import Forcing

# The spectrum is averaged over at least this many bins on either side, about 50 degrees of
# freedom, so that a nominal 95 % interval loses under one point to the estimate's own scatter.
_WIDE = 12
_BANDS = 6
_NARROW = 3
_TIME_PARTS = 8
_OCTAVES = 5
_DEAD = 1e-10


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """J = mixing @ functions over one stretch. Channels may share their functions."""

    mixing: Floats
    """Shape (channels, directions, functions)."""
    functions: Floats
    """Shape (channels or 1, functions, samples)."""

    def without_dead(self) -> "Sensitivity":
        """Without the functions that have died out before this stretch. J's columns have norm 1."""
        sizes = np.vecdot(self.functions, self.functions) * (self.mixing**2).max(axis=1)
        alive = sizes.max(axis=0) > _DEAD
        return (
            self if alive.all() else Sensitivity(self.mixing[..., alive], self.functions[:, alive])
        )

    def norms(self) -> Floats:
        """The diagonal of JᵀJ."""
        gram = self.functions @ self.functions.swapaxes(1, 2)
        return np.asarray(np.vecdot(self.mixing @ gram, self.mixing).sum(axis=0))


class Noise:
    """A stretch of weighted residual, shape (channels, samples), as an envelope and a spectrum."""

    def __init__(self, residual: Floats) -> None:
        self.residual = residual
        self.envelope = _envelope(residual)
        self.length = fast_length(residual.shape[1])
        self.transform = rfft(residual / self.envelope, self.length) / math.sqrt(residual.shape[1])
        self.power: Floats = (self.transform.real**2 + self.transform.imag**2).sum(axis=0)

    def colour(self, level: float) -> tuple[float, int]:
        """How far it is from white noise of this variance: a χ², and its degrees of freedom.

        The χ² is Σ over octaves of bins × ‖S / level − I‖²; or infinite, for uneven level, a narrow
        peak, or too few samples to tell.
        """
        channels, samples = self.residual.shape
        bins = len(self.power)
        close = _running_sum(self.power, _NARROW) / (2 * _NARROW + 1)
        peaked = (_beyond_chance(close, level * channels, 2 * (2 * _NARROW + 1)) > 1).any()
        if bins < 4 * _WIDE or level <= 0 or peaked or (self.envelope > 1).any():
            return math.inf, 0
        edges = [edge for octave in range(_OCTAVES) if (edge := bins >> octave) >= _WIDE]
        total = 0.0
        for stop, start in pairwise([*edges, 0]):
            band = self.transform[:, start:stop]
            departure = band @ band.conj().T / (level * (stop - start)) - np.eye(channels)
            total += (stop - start) * np.vdot(departure, departure).real
        return total * samples / self.length, len(edges) * channels**2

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
        wide = max(_WIDE, math.isqrt(len(kept)))
        # A mode whose frequency wanders leaves a narrow peak, which the wide average would dilute.
        close = _running_sum(self.power, _NARROW) / _running_sum(kept, _NARROW)
        level = _running_sum(self.power, wide) / _running_sum(kept, wide)
        factors = 2 * _beyond_chance(close, level, 2 * (2 * _NARROW + 1))
        factors[[0, -1]] /= 2, 2 - self.length % 2

        # The spectrum is taken as constant over bands, each smoothed with those on either side.
        width = round((2 * wide + 1) / (2 * _BANDS + 1))
        noise, signal = (
            _in_bands(self.transform, width),
            _in_bands(transforms * np.sqrt(factors), width),
        )
        spectrum = _running_sum(noise @ noise.conj().swapaxes(1, 2), _BANDS)
        spectrum /= _running_sum(_in_bands(kept, width).sum(axis=1), _BANDS)[:, None, None]
        coupling = _coupling(spectrum, signal).swapaxes(1, 2)
        flat = mixing.swapaxes(0, 1).reshape(-1, channels * count)
        return np.asarray(flat @ coupling.reshape(channels * count, -1) @ flat.T)


class ForcingScore:
    """The covariance that random forcing of a mode gives to Jᵀe, gathered a stretch at a time.

    The fit takes most of such noise for part of the mode, so the residual's spectrum misses it.
    """

    def __init__(self, forcing: Forcing, directions: int) -> None:
        self._forcing = forcing
        self._edges_s = np.arange(forcing.blocks + 1) * forcing.block_s
        self._exponents = forcing.law.exponent(self._edges_s[:-1] + forcing.block_s / 2)
        self._by_block = np.zeros((directions, forcing.blocks), dtype=complex)

    def add(self, sensitivity: Sensitivity, time_s: Floats, scale: Floats) -> None:
        """`scale` is what each channel's noise is multiplied by, as its sensitivity has been."""
        edges = np.searchsorted(time_s, self._edges_s)
        if not edges[-1]:
            return
        exponents = self._forcing.law.exponent(time_s[: edges[-1]])
        sums = np.zeros((*sensitivity.functions.shape[:2], self._forcing.blocks), dtype=complex)
        for block, (first, stop) in enumerate(pairwise(edges)):
            motion = np.exp(exponents[first:stop] - self._exponents[block])[:, None]
            pairs = sensitivity.functions[..., first:stop] @ motion.view(np.float64)
            sums[..., block] = pairs.view(complex)[..., 0]
        self._by_block += np.tensordot(self._forcing.kick * scale, sensitivity.mixing @ sums, 1)

    def covariance(self) -> Floats:
        since = self._exponents[:, None] - self._exponents
        responses = np.tril(np.exp(np.tril(since)))
        if not self._forcing.steady:
            responses *= np.exp(self._exponents.real - self._exponents.real[0])
        by_kick = self._by_block @ responses
        return np.asarray((by_kick @ by_kick.conj().T).real)


def score_covariance(
    noises: Sequence[Noise], sensitivities: Iterable[Sensitivity], directions: int
) -> Floats:
    """The covariance of Jᵀe, where J has orthonormal columns and comes a stretch at a time.

    For white noise that is σ² I whatever J may be, so then `sensitivities` are never asked for.
    """
    freedom = max(sum(noise.residual.size for noise in noises) - directions, 1)
    level = sum(float(np.vdot(noise.residual, noise.residual)) for noise in noises) / freedom
    colour, degrees = np.sum([noise.colour(level) for noise in noises], axis=0)
    # White noise passes nine times in ten.
    if colour <= degrees + 1.5 * math.sqrt(2 * degrees):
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


def _coupling(spectrum: Complexes, signal: Complexes) -> Floats:
    """Re Σ over bins of S[c, d] conj(F[c, m]) F[d, n], shape (c, d, m, n).

    The shapes are (bands, channels, channels) and (bands, channels or 1, functions, width).
    """
    channels, (_, sets, count, width) = spectrum.shape[1], signal.shape
    if sets == 1 and channels * (channels + 1) > width:
        # So many pairs of channels are cheaper from the functions' products in each band.
        overlap = signal[:, 0].conj() @ signal[:, 0].swapaxes(1, 2)
        return np.asarray(np.tensordot(spectrum, overlap, (0, 0)).real)
    coupling = np.empty((channels, channels, count, count))
    own = np.ascontiguousarray(signal.transpose(1, 2, 0, 3))
    for one, other in combinations_with_replacement(range(channels), 2):
        left, right = own[one % sets], own[other % sets] * spectrum[:, one, other, None]
        left, right = (each.reshape(count, -1).view(np.float64) for each in (left, right))
        coupling[one, other] = left @ right.T
        coupling[other, one] = coupling[one, other].T.copy()
    return coupling


def _envelope(residual: Floats) -> Floats:
    """Above 1 where the residual is clearly larger than usual, as it is early in a real decay."""
    samples = residual.shape[1]
    if samples < 4 * _TIME_PARTS:
        return np.ones(samples)
    edges = np.arange(_TIME_PARTS + 1) * samples // _TIME_PARTS
    lengths = edges[1:] - edges[:-1]
    power = np.add.reduceat((residual**2).sum(axis=0), edges[:-1]) / lengths
    usual = float(np.sort(power)[_TIME_PARTS // 2])
    # Coloured noise has fewer degrees of freedom than samples, so assume few.
    return np.repeat(np.sqrt(_beyond_chance(power, usual, min(lengths[0], 16))), lengths)


def _beyond_chance(power: Floats, usual: Floats | float, freedom: int) -> Floats:
    """power / usual where a χ² ratio with this freedom would rarely be so large, else 1."""
    rare = (power > usual * (1 + 4 * math.sqrt(2 / freedom))) & (usual > 0)
    return np.asarray(np.divide(power, usual, out=np.ones(len(power)), where=rare))


def _in_bands(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Shape (..., bins) to (bands, ..., width), the last band filled up with zeros."""
    bins = values.shape[-1]
    padded = np.zeros((*values.shape[:-1], -(-bins // width) * width), dtype=values.dtype)
    padded[..., :bins] = values
    return np.moveaxis(padded.reshape(*values.shape[:-1], -1, width), -2, 0)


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
