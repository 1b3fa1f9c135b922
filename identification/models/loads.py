"""Measured inputs, and what they are taken to do between their samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from identification.arrays import Floats, Vector
from identification.models.chain import IDEAL, Chain
from identification.models.force_noise import ForceNoise

Interpolation = Literal["band-limited", "cubic", "linear", "hold"]

REACH = 32
"""The most samples on either side that any interpolation looks at."""


def moves_base(place: float | str) -> bool:
    """Whether a load at this place is an acceleration of the ground, in any direction."""
    return str(place).startswith("base")


@dataclass(frozen=True, eq=False)
class Load:
    """A force at a place (N), or with `at` = "base" the ground's acceleration (m/s²).

    Within step k it is the polynomial u(t_k + s h) = Σ_j polynomials[k, j] s^j, 0 ≤ s < 1.
    Every interpolation takes this one form, which linear models integrate exactly.
    """

    at: float | str
    polynomials: Floats
    name: str = ""
    interpolation: Interpolation = "band-limited"
    noise: ForceNoise | None = None
    """Of the channel that it was measured on, where that is known."""
    first: int = 0
    """Which of the channel's samples its first step starts at."""
    chain: Chain = IDEAL
    position: Vector | None = None
    direction: Vector | None = None
    """As a sensor's."""
    """What it was measured through. The polynomials are as measured."""

    @classmethod
    def sampled(
        cls,
        at: float | str,
        samples: Floats,
        interpolation: Interpolation = "band-limited",
        name: str = "",
    ) -> Self:
        """Interpolate samples, continuing them past each end by reflection through the last."""
        taps = _taps(interpolation)
        reach = len(taps) // 2
        padded = np.pad(samples, (reach - 1, reach), mode="reflect", reflect_type="odd")
        return cls(at, sliding_window_view(padded, len(taps)) @ taps, name, interpolation)

    @classmethod
    def denoised(
        cls, at: float | str, samples: Floats, interpolation: Interpolation, name: str = ""
    ) -> Self:
        """As `sampled`, for a measured force: zero where its channel is only noise."""
        noise = ForceNoise.of(samples)
        force = samples if noise is None else noise.force(samples)
        return replace(cls.sampled(at, force, interpolation, name), noise=noise)

    @property
    def samples(self) -> Floats:
        return self.polynomials[:, 0]

    @cached_property
    def acting_steps(self) -> int:
        """After so many steps it is exactly zero."""
        return int(np.flatnonzero(self.polynomials.any(axis=1)).max(initial=-1)) + 1

    def during(self, steps: slice) -> Self:
        """The same load over some of its steps."""
        first = self.first + (steps.start or 0)
        return replace(self, polynomials=self.polynomials[steps], first=first)

    def with_other_noise(self) -> Iterator[Self]:
        """The same load, each time with another example of its noise added."""
        steps = slice(self.first, self.first + len(self.polynomials))
        for samples in self.noise.remainders() if self.noise else ():
            error = self.sampled(self.at, samples, self.interpolation).polynomials[steps]
            yield replace(self, polynomials=self.polynomials + error)


@cache
def _taps(interpolation: Interpolation) -> Floats:
    """The matrix that takes the samples around a step to the step's polynomial."""
    if interpolation == "hold":
        return np.array([[1.0], [0.0]])
    if interpolation == "linear":
        return np.array([[1.0, -1.0], [0.0, 1.0]])
    if interpolation == "cubic":
        return np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True)).T
    # A Kaiser-windowed sinc, matched at eight Chebyshev points of the step. Both are good to
    # about 1e-6 up to 0.43 of the sampling rate.
    nodes = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
    lags = nodes[:, None] - np.arange(1 - REACH, REACH + 1)
    kernel = np.sinc(lags) * np.i0(13 * np.sqrt(1 - (lags / REACH) ** 2)) / np.i0(13)
    return np.linalg.solve(np.vander(nodes, increasing=True), kernel).T
