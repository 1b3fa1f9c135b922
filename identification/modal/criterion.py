"""The one criterion by which a richer law, a harmonic and a further mode are chosen.

It is −2 ln(likelihood) of a band's envelope, plus a penalty for each thing that is added. The
noise is white, plus the mode's own response to random forcing of one of two kinds: steady, as
from wind or traffic; or in proportion to the amplitude, which is how a real structure departs from
any smooth law. Both give errors that wander slowly, and would pass for a law under white noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from identification.arrays import Complexes, Floats
from identification.modal.envelope import Envelope

MISFIT_PENALTY = 300.0
"""For leaving a whole band unexplained. Random forcing could account for any motion at all, and
is a fair model only of what is small."""
_RATIOS = np.append(0.0, 10.0 ** np.arange(-2.5, 5.6, 1 / 3))
"""The variances of the forcing that are tried: of one block's kick, over that of white noise."""
_FORCING_PENALTY = 4.0
"""Forcing is one more unknown."""
_QUIETEST = 0.25
"""The least white noise, as a part of the envelope's first estimate of it."""


@dataclass(frozen=True)
class Likelihood:
    """How well some columns explain an envelope, under the noise that suits them best."""

    deviance: float
    """−2 ln(likelihood), less a constant."""
    white: float
    """The variance of the white noise."""
    forcing: float
    """The variance of each block's kick: everywhere if `steady`, or else at the start."""
    steady: bool


class Criterion:
    """The noise of an envelope about one mode's motion e^ψ.

    A kick w_m in block m adds w_m e^(ψ_k − ψ_m) to each later block k. The covariance is then
    s (I + q K), and on the eigenvectors of K it is diagonal for every q.
    """

    def __init__(self, envelope: Envelope, exponent: Complexes) -> None:
        self._noise = envelope.noise
        self._rotation = np.exp(1j * (envelope.carrier - exponent.imag))
        levels = np.minimum(exponent.real - exponent.real[0], 0.0)
        growth = np.tril(np.exp(np.minimum(levels[:, None] - levels, 0.0)))
        self._kernels = []
        for response in (growth * np.exp(levels), growth):
            values, vectors = np.linalg.eigh(response @ response.T)
            variances = 1 + _RATIOS[:, None] * np.maximum(values, 0.0)
            self._kernels.append((vectors, variances))
        self._log_determinants = np.concatenate([np.log(v).sum(axis=1) for _, v in self._kernels])

    def nested(self, residual: Complexes, columns: Complexes, least: int) -> list[Likelihood]:
        """For the first `least` real coefficients of `columns`, and for each further one.

        `residual` has shape (shapes, blocks), and `columns` (columns, shapes, blocks).
        """
        deviance, white = self._deviances(self._normal(residual, columns), residual.shape, least)
        size, found = 2 * residual.size, []
        for extra, best in enumerate(deviance.argmin(axis=0)):
            steady, ratio = divmod(int(best), len(_RATIOS))
            level = float(white[best, extra]) * size / max(size - least - extra, 1)
            forcing = level * float(_RATIOS[ratio])
            found.append(Likelihood(float(deviance[best, extra]), level, forcing, bool(steady)))
        return found

    def crossed(
        self, residual: Complexes, fixed: Complexes, rows: Complexes, across: Complexes
    ) -> Floats:
        """The deviance with `fixed`, the first i + 1 of `rows` and the first j + 1 of `across`."""
        normal = self._normal(residual, np.concatenate([fixed, rows, across]))
        table = []
        for count in range(len(fixed) + 1, len(fixed) + len(rows) + 1):
            kept = np.r_[:count, len(fixed) + len(rows) : normal.shape[1]]
            part = normal[:, kept[:, None], kept]
            table.append(self._deviances(part, residual.shape, count + 1)[0].min(axis=0))
        return np.array(table)

    def ambient_evidence(self, residual: Complexes, columns: Complexes) -> float:
        """By how much steady forcing lowers the deviance, against all that is not steady."""
        deviance = self._deviances(self._normal(residual, columns), residual.shape, len(columns))[0]
        return float(deviance[: len(_RATIOS)].min() - deviance[len(_RATIOS) :].min())

    def _normal(self, residual: Complexes, columns: Complexes) -> Floats:
        """The products of the columns and the residual, for each kind and ratio of noise."""
        turned = np.concatenate([columns, residual[None]]) * self._rotation
        both = np.concatenate([turned.real, turned.imag], axis=1)
        both[:-1] /= np.sqrt((both[:-1] ** 2).sum(axis=(1, 2)))[:, None, None] + 1e-300
        normals = []
        for vectors, variances in self._kernels:
            parts = (both @ vectors).transpose(2, 0, 1)
            normals.append(1 / variances @ (parts @ parts.swapaxes(1, 2)).reshape(len(vectors), -1))
        normal = np.concatenate(normals).reshape(-1, len(both), len(both))
        diagonal = np.einsum("gii->gi", normal)
        diagonal *= 1 + 1e-10
        diagonal += 1e-200
        return normal

    def _deviances(
        self, normal: Floats, shape: tuple[int, ...], least: int
    ) -> tuple[Floats, Floats]:
        """The deviance and the white noise, shape (kinds and ratios, counts of columns)."""
        size = 2 * math.prod(shape)
        # The last row of the Cholesky factor holds what each column in turn takes from the sum.
        last = np.linalg.cholesky(normal)[:, -1]
        left = np.cumsum(last[:, ::-1] ** 2, axis=1)[:, ::-1][:, least:]
        white = np.maximum(left / size, _QUIETEST * self._noise)
        volume = 2 * shape[0] * self._log_determinants + _FORCING_PENALTY * (
            np.tile(_RATIOS, 2) > 0
        )
        return size * np.log(white) + left / white + volume[:, None], white


def linear_columns(functions: Sequence[Complexes] | Complexes, shapes: int) -> Complexes:
    """A free complex amplitude for each function on each shape, as real columns."""
    units = np.concatenate([np.eye(shapes), 1j * np.eye(shapes)])
    columns = np.asarray(functions)[:, None, None, :] * units[:, :, None]
    return np.asarray(columns.reshape(-1, shapes, columns.shape[-1]))
