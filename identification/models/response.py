"""A model's response to one trial, with its sensitivities in whatever form is cheapest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from identification.arrays import Floats

_STRETCH_VALUES = 2**21


@dataclass(frozen=True, eq=False)
class Products:
    """What Gauss-Newton needs of the sensitivities J, for a residual r and channel weights W."""

    gradient: Floats
    """Jᵀ W r, shape (unknowns,)."""
    hessian: Floats
    """Jᵀ W J, shape (unknowns, unknowns)."""
    moments: Floats
    """Σ J and Σ J t over time, unweighted, shape (sensors, unknowns, 2): for offset and drift."""


class Response(ABC):
    """The unknowns are the active parameters that were asked for, then the whole initial state."""

    samples: Floats
    """Shape (sensors, samples)."""
    unknowns: int
    bandwidth_hz: float | None = None
    """No faster than this does the response vary; None if that is not known."""

    @abstractmethod
    def sensitivities(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        """∂ samples / ∂ unknowns over each of these stretches, shape (sensors, unknowns, rows).

        The stretches rise and do not overlap, so that the whole never has to be in memory.
        """

    @property
    def series(self) -> int:
        """How many series `functions` gives."""
        return len(self.samples) * self.unknowns

    @property
    def mixing(self) -> Floats:
        """Takes `functions` to the sensitivities. Shape (sensors or 1, unknowns, functions)."""
        return np.eye(self.unknowns)[None]

    def functions(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        """Shape (sensors or 1, functions, rows): as few series as make up the sensitivities."""
        return self.sensitivities(stretches)

    def stretches(self, stride: int = 1, series: int | None = None) -> list[slice]:
        """Every `stride`-th sample, from the middle of the first stride, in equal stretches.

        They are short enough to hold `series` series at once; by default all the sensitivities.
        """
        sensors, samples = self.samples.shape
        rows = samples // stride
        longest = max(_STRETCH_VALUES // max(series or sensors * self.unknowns, 1), 256)
        edges = np.linspace(0, rows, -(-rows // longest) + 1).astype(int) * stride
        return [slice(a + stride // 2, b, stride) for a, b in pairwise(edges)]

    def overlaps(self, signals: Floats) -> Floats:
        """Σ over time of each sensor's J times its signal, shape (sensors, unknowns)."""
        stretches = self.stretches()
        pairs = zip(stretches, self.sensitivities(stretches), strict=True)
        return np.asarray(sum(np.vecdot(slopes, signals[:, None, rows]) for rows, slopes in pairs))

    def products(self, residual: Floats, weights: Floats, time_s: Floats) -> Products:
        """Reduce the sensitivities to the normal equations, a stretch at a time."""
        gradient = np.zeros(self.unknowns)
        hessian = np.zeros((self.unknowns, self.unknowns))
        moments = np.zeros((len(weights), self.unknowns, 2))
        stretches = self.stretches()
        for rows, jacobian in zip(stretches, self.sensitivities(stretches), strict=True):
            gradient += weights @ (jacobian @ residual[:, rows, None])[..., 0]
            hessian += np.tensordot(weights, jacobian @ jacobian.swapaxes(1, 2), 1)
            moments += jacobian @ np.vander(time_s[rows], 2, increasing=True)
        return Products(gradient, hessian, moments)


class DenseResponse(Response):
    """A response whose sensitivities come whole, from a function called on first need."""

    def __init__(self, samples: Floats, unknowns: int, jacobian: Callable[[], Floats]) -> None:
        self.samples = samples
        self.unknowns = unknowns
        self._differentiate = jacobian

    @cached_property
    def _jacobian(self) -> Floats:
        return self._differentiate()

    def sensitivities(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        return (self._jacobian[..., rows] for rows in stretches)


def interpolated(response: Response, positions: Floats) -> Response:
    """The response at fractional sample numbers, by quintic interpolation."""
    steps = response.samples.shape[1]
    width = min(6, steps)
    first = np.clip(np.floor(positions).astype(int) - (width // 2 - 1), 0, steps - width)
    stencil = first[:, None] + np.arange(width)
    cardinal = np.linalg.inv(np.vander(np.arange(width, dtype=float)))
    weights = np.vander(positions - first, width) @ cardinal

    def pick(series: Floats) -> Floats:
        picked: Floats = (series[..., stencil] * weights).sum(axis=-1)
        return picked

    return DenseResponse(
        pick(response.samples),
        response.unknowns,
        lambda: pick(next(response.sensitivities([slice(0, steps, 1)]))),
    )
