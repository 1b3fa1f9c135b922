"""How much noise reaches the parameters when the residuals are not white.

The covariance of the score Jᵀe is Σ_f Ĵ(f)ᴴ S(f) Ĵ(f), where S is the noise's cross-spectrum
between channels. S is estimated from the residual, which also carries whatever the model lacks.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from identification.arrays import Floats

# The spectrum is averaged over at least this many bins on either side, about 50 degrees of
# freedom, so that a nominal 95 % interval loses under one point to the estimate's own scatter.
_WIDE = 12
_NARROW = 3
_TIME_PARTS = 8


def score_covariance(stretches: Iterable[tuple[Floats, Floats]]) -> Floats:
    """The covariance of Jᵀe for J with orthonormal columns; σ² I where the noise is white.

    Each stretch is J, shape (channels, directions, samples), with the residual (channels, samples).
    """
    total: Floats = np.zeros(())
    norms: Floats = np.zeros(())
    for jacobian, residual in stretches:
        norms = norms + np.vecdot(jacobian, jacobian).sum(axis=0)
        total = total + _stretch_covariance(jacobian, residual)
    # Thinning leaves the norms near 1, but a direction that the data do not see has none.
    seen = norms > 1e-6
    scale = np.where(seen, 1 / np.sqrt(np.maximum(norms, 1e-6)), 0.0)
    covariance: Floats = total * scale * scale[:, None]
    covariance[~seen, ~seen] = covariance.diagonal().max()
    return covariance


def _stretch_covariance(jacobian: Floats, residual: Floats) -> Floats:
    channels, directions, samples = jacobian.shape
    envelope = _envelope(residual)
    noise = np.fft.rfft(residual / envelope, norm="ortho").T
    sensitivity = np.fft.rfft(jacobian * envelope, norm="ortho").transpose(2, 0, 1)
    # The fit has taken part of the noise out of the residual, just where the sensitivity is.
    absorbed = (sensitivity.real**2 + sensitivity.imag**2).sum(axis=(1, 2)) / channels
    kept = np.maximum(1 - absorbed / np.mean(envelope**2), 0.05)

    wide = max(_WIDE, math.isqrt(len(noise)))
    periodogram = noise[:, :, None] * noise[:, None].conj()
    spectrum = _running_sum(periodogram, wide) / _running_sum(kept, wide)[:, None, None]
    # A mode whose frequency wanders leaves a narrow peak, which the wide average would dilute.
    power = periodogram.trace(axis1=1, axis2=2).real
    close = _running_sum(power, _NARROW) / _running_sum(kept, _NARROW)
    level = spectrum.trace(axis1=1, axis2=2).real
    peaking = _beyond_chance(close, level, 2 * (2 * _NARROW + 1))

    sides = np.full(len(noise), 2.0)
    sides[[0, -1]] = 1.0, 1.0 + samples % 2
    coloured = (spectrum * (peaking * sides)[:, None, None]) @ sensitivity
    flat = sensitivity.reshape(-1, directions)
    return np.asarray((flat.conj().T @ coloured.reshape(-1, directions)).real)


def _envelope(residual: Floats) -> Floats:
    """Above 1 where the residual is clearly larger than usual, as it is early in a real decay."""
    samples = residual.shape[1]
    if samples < 4 * _TIME_PARTS:
        return np.ones(samples)
    edges = np.arange(_TIME_PARTS + 1) * samples // _TIME_PARTS
    lengths = np.diff(edges)
    power = np.add.reduceat((residual**2).sum(axis=0), edges[:-1]) / lengths
    usual = np.full(_TIME_PARTS, np.sort(power)[_TIME_PARTS // 2])
    # Coloured noise has fewer degrees of freedom than samples, so claim few.
    return np.repeat(np.sqrt(_beyond_chance(power, usual, min(lengths[0], 16))), lengths)


def _beyond_chance(power: Floats, usual: Floats, freedom: int) -> Floats:
    """power / usual where a χ² ratio with this freedom would rarely be so large, else 1."""
    rare = (power > usual * (1 + 4 * math.sqrt(2 / freedom))) & (usual > 0)
    return np.divide(power, usual, out=np.ones(len(power)), where=rare)


def _running_sum(values: NDArray[Any], reach: int) -> NDArray[Any]:
    """Along the first axis, over `reach` places on either side, as far as there are any."""
    # Summing from the far end keeps the strong low bins from swamping the weak high ones.
    tails = np.zeros((len(values) + 1, *values.shape[1:]), dtype=values.dtype)
    np.cumsum(values[::-1], axis=0, out=tails[-2::-1])
    places = np.arange(len(values))
    sums: NDArray[Any] = (
        tails[np.maximum(places - reach, 0)] - tails[np.minimum(places + reach + 1, len(values))]
    )
    return sums
