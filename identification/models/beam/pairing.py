"""Which of the measured modes are the beam's, and roughly what beam that makes it.

A real record also shows torsion and bending about the other axis, and may lack a mode
whose node is at the sensor. So one measured mode is given a mode number, and the others are paired
in turn wherever the beam, updated to the pairs so far, has a frequency near enough. The pairing
with the lowest penalised χ² is chosen.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from identification.arrays import Floats, Indices
from identification.models.beam.description import Beam
from identification.models.beam.galerkin import Galerkin
from identification.models.beam.modes import bending_modes, buckling_error
from identification.models.beam.prior import BeamPrior, hints, prior_of
from identification.models.context import MeasuredModes, ModelContext
from identification.models.trial import AddedMass

# The theory's standard error in ln ω: of each mode by itself, and common to all.
_MODEL_ERROR = 0.02
_COMMON_ERROR = 0.1
# The rest are on the scale of χ². A match earns −2 ln of the chance that a mode is not the beam's
# (one in four) and falls within the model error (one in twenty).
_MATCH_REWARD = 9.0
_GATE = 9.0
_SMALL_GAIN = 0.2
_COST_OF_UNSEEN_MODE = 4.0
_COST_OF_UNEXPLAINED_ENERGY = 8.0
_COST_OF_WRONG_SHAPE = 30.0
_HIGHEST_ANCHOR = 4
# With no modes measured, random beams are drawn from this part of the prior's width.
_SCATTER_WITHOUT_MODES = 0.35


@dataclass(frozen=True, eq=False)
class ModePairing:
    """A beam whose frequencies are within a percent or so of the measured ones, if any."""

    prior: BeamPrior
    point: Floats
    scatter: Floats
    """A factor of the covariance of `point`."""
    frequencies: Floats
    """In rad/s, in the first trial."""
    numbers: dict[MeasuredModes, Indices]
    """For each trial, each measured mode's number from 1 among the beam's, or else 0."""
    informed: bool
    """False if neither the rig nor the data say anything of the stiffness."""

    @property
    def values(self) -> Floats:
        return np.asarray(self.prior.stack(self.point)[0])

    def starts(self) -> Iterator[Floats]:
        """With no modes measured, also a stiffer, a softer, a heavier and a lighter beam."""
        yield self.values
        for step in () if self.numbers else self.scatter.T[:2]:
            for point in (self.point + step, self.point - step):
                yield self.prior.within_bounds(self.prior.stack(point)[0])

    def draw(self, rng: np.random.Generator) -> Floats:
        """Other values that are as plausible."""
        point = self.point + self.scatter @ rng.standard_normal(len(self.point))
        return self.prior.within_bounds(self.prior.stack(point)[0])

    def unpaired(self) -> MeasuredModes | None:
        """The first trial's modes that are not the beam's."""
        for modes, numbers in self.numbers.items():
            return modes.select(np.flatnonzero(numbers == 0))
        return None

    def seen(self, count: int) -> tuple[list[int], MeasuredModes | None]:
        """Of the first `count` modes, those that the first trial shows, and their numbers."""
        for modes, numbers in self.numbers.items():
            own = np.flatnonzero((numbers > 0) & (numbers <= count))
            return numbers[own].tolist(), modes.select(own)
        return [], None


class _Pair(NamedTuple):
    trial: int
    measured: int
    mode: int


class _Spectrum(NamedTuple):
    logs: Floats
    """The stack of ln ω along the prior's directions, and lastly along the common error."""
    shapes: Floats
    """At the sensors, shape (sensors, modes)."""


_Spectra = dict[tuple[AddedMass, ...], _Spectrum]


@dataclass(frozen=True, eq=False)
class _Numbering:
    """Some pairs, and the likeliest beam given them. The point ends with the common error."""

    pairs: tuple[_Pair, ...]
    point: Floats
    spectra: _Spectra
    covariance: Floats
    step: Floats
    """From the point to where Gauss-Newton would go next."""
    chi_squared: float = 0.0
    """χ² of the frequencies and of the prior."""

    @property
    def occam_penalty(self) -> float:
        """−2 ln of the Occam factor: the penalty for having adjusted the beam to the pairs."""
        return -float(np.linalg.slogdet(self.covariance)[1])


def pair_modes(
    beam: Beam, context: ModelContext, places: Sequence[float], count: int
) -> ModePairing:
    """Pair among the beam's first `count` modes. Raises RigError if it must buckle."""
    galerkin = Galerkin(beam, 2 * count, places)
    search = _PairingSearch(galerkin, context, count)
    found = search.best_numbering() if context.modes else search.empty
    numbers = {modes: np.zeros(len(modes), dtype=np.intp) for modes in context.modes}
    for pair in found.pairs:
        numbers[context.modes[pair.trial]][pair.measured] = pair.mode + 1
    scatter = np.linalg.cholesky(found.covariance[:-1, :-1]) * (
        1 if numbers else _SCATTER_WITHOUT_MODES
    )
    return ModePairing(
        search.prior,
        found.point[:-1],
        scatter,
        np.exp(found.spectra[search.added[0]].logs[0]),
        numbers,
        informed=bool(numbers or hints(context).keys() & set(beam.stiffness.names)),
    )


class _PairingSearch:
    def __init__(self, galerkin: Galerkin, context: ModelContext, count: int) -> None:
        self.galerkin, self.context, self.count = galerkin, context, count
        self.added = [trial.added_masses for trial in context.trials] or [()]
        self.prior = prior_of(galerkin.beam, context)
        self.empty = self._stable_start()

    def _stable_start(self) -> _Numbering:
        """The prior's centre, made stiffer and lighter until it does not buckle."""
        beam, prior = self.galerkin.beam, self.prior
        origin, open_ = np.zeros(prior.spreads.shape[1] + 1), prior.spreads.any(axis=1)
        factors = np.ones(len(beam.parameters))
        for name, index in beam.index.items():
            if name.startswith("EI") or name.endswith("spring"):
                factors[index] = 2.0
            elif name in (*beam.mass.names, *beam.lumped_masses, "axial_force"):
                factors[index] = 0.5
        first = prior.centre
        for _ in range(40):
            try:
                return _Numbering((), origin, self._spectra(origin), np.eye(len(origin)), origin)
            except np.linalg.LinAlgError:
                stiffer = prior.within_bounds(self.prior.centre * factors)
                self.prior = replace(prior, centre=np.where(open_, stiffer, first))
        heaviest = max(self.added, key=lambda masses: sum(mass.kg for mass in masses))
        raise buckling_error(self.galerkin, self.prior.centre, heaviest)

    def _spectra(self, point: Floats) -> _Spectra:
        stack = self.prior.stack(point[:-1])
        rows = self.galerkin.observation(stack[:1], self.context.sensors)[0]
        spectra = {}
        for added in dict.fromkeys(self.added):
            modes = bending_modes(self.galerkin, stack, added, self.count)
            logs = np.vstack([modes.squares / modes.squares[0] / 2, [_COMMON_ERROR] * self.count])
            logs[0] = np.log(modes.squares[0]) / 2 + _COMMON_ERROR * point[-1]
            spectra[added] = _Spectrum(logs, rows @ modes.shapes[0])
        return spectra

    def best_numbering(self) -> _Numbering:
        best = self.empty
        for start, pairs in self._starts():
            best = min(best, *self._extensions(self._with(start, *pairs), 0), key=self._score)
            spare = len(self.context.modes[0]) - len(best.pairs)
            if spare <= 0 and self._penalty(best) < _COST_OF_UNSEEN_MODE:
                break
        for trial in range(1, len(self.context.modes)):
            *_, best = self._extensions(best, trial)
            if all(pair.trial != trial for pair in best.pairs):
                best = self._with(best, self._likeliest_for_strongest(best, trial))
        return best

    def _starts(self) -> Iterator[tuple[_Numbering, list[_Pair]]]:
        """Beams to start from, each with the pairs that are assumed."""
        modes = self.context.modes[0]
        in_order = [_Pair(0, mode, mode) for mode in range(len(modes))]
        yield self.empty, in_order[:1]
        # A soft spring or a heavy body can reorder the modes, which a local search would miss.
        for direction in self.prior.wide_steps():
            for point in (np.append(direction, 0), np.append(-direction, 0)):
                with suppress(np.linalg.LinAlgError):
                    start = replace(self.empty, point=point, spectra=self._spectra(point))
                    yield from ((start, in_order[:count]) for count in (1, 3))
        for mode in range(_HIGHEST_ANCHOR):
            for measured in dict.fromkeys([*range(len(modes))[:2], int(modes.shares.argmax())]):
                if (pair := _Pair(0, measured, mode)) not in in_order[:1]:
                    yield self.empty, [pair]

    def _likeliest_for_strongest(self, found: _Numbering, trial: int) -> _Pair:
        """Every trial must have a mode to be fitted to, however badly it fits."""
        modes = self.context.modes[trial]
        strongest = int(modes.shares.argmax())
        misses = found.spectra[self.added[trial]].logs[0] - np.log(modes.frequencies[strongest])
        return _Pair(trial, strongest, int(np.abs(misses).argmin()))

    def _extensions(self, found: _Numbering, trial: int) -> Iterator[_Numbering]:
        """The numbering, and then again as it takes up each of a trial's modes that fits."""
        yield found
        modes = self.context.modes[trial]
        for mode in range(self.count):
            taken = [pair for pair in found.pairs if pair.trial == trial]
            after = max((pair.measured for pair in taken if pair.mode <= mode), default=-1)
            before = min((pair.measured for pair in taken if pair.mode >= mode), default=len(modes))
            expected, *slopes = found.spectra[self.added[trial]].logs[:, mode]
            variance = _MODEL_ERROR**2 + slopes @ found.covariance @ slopes
            misses = np.log(modes.frequencies) - expected
            candidates = [
                index for index in range(after + 1, before) if misses[index] ** 2 < _GATE * variance
            ]
            if not candidates:
                continue
            costs = misses**2 / variance - np.log(modes.shares + 1e-12) / 2
            costs += self._shape_penalties(found, trial, mode)
            wider = self._with(found, _Pair(trial, min(candidates, key=costs.item), mode))
            if wider.chi_squared < found.chi_squared + _GATE:
                found = wider
                yield found

    def _with(self, found: _Numbering, *more: _Pair) -> _Numbering:
        """More pairs, and the beam adjusted to them by Gauss-Newton."""
        found = self._evaluated((*found.pairs, *more), found.point, found.spectra)
        for _ in range(20):
            if found.step @ np.linalg.solve(found.covariance, found.step) < _SMALL_GAIN:
                break
            growth = np.abs(self.prior.spreads[self.prior.logarithmic] @ found.step[:-1]).max()
            for length in min(2 / max(growth, 1e-9), 1.0) * 0.4 ** np.arange(5):
                with suppress(np.linalg.LinAlgError):
                    point = found.point + length * found.step
                    moved = self._evaluated(found.pairs, point, self._spectra(point))
                    if moved.chi_squared < found.chi_squared:
                        break
            else:
                break
            found = moved
        return found

    def _evaluated(self, pairs: tuple[_Pair, ...], point: Floats, spectra: _Spectra) -> _Numbering:
        measured = np.log([self.context.modes[p.trial].frequencies[p.measured] for p in pairs])
        logs = np.array([spectra[self.added[p.trial]].logs[:, p.mode] for p in pairs])
        misses, slopes = (measured - logs[:, 0]) / _MODEL_ERROR, logs[:, 1:] / _MODEL_ERROR
        covariance = np.linalg.inv(slopes.T @ slopes + np.eye(len(point)))
        step = covariance @ (slopes.T @ misses - point)
        return _Numbering(pairs, point, spectra, covariance, step, misses @ misses + point @ point)

    def _shape_penalties(self, found: _Numbering, trial: int, mode: int) -> Floats:
        """For each measured mode. Signs are ignored, so that a reversed sensor does no harm."""
        sensors, names = self.context.sensors_of(trial), [s.name for s in self.context.sensors]
        alike = [sensor.translational for sensor in sensors]
        rows = [names.index(sensor.name) for sensor in sensors if sensor.translational]
        model = np.abs(found.spectra[self.added[trial]].shapes[rows, mode])
        measured = np.abs(self.context.modes[trial].shapes[:, alike])
        sizes = (model @ model) * np.vecdot(measured, measured)
        mac = np.divide((measured @ model) ** 2, sizes, np.ones(len(sizes)), where=sizes > 0)
        return np.asarray(_COST_OF_WRONG_SHAPE * (1 - mac))

    def _score(self, found: _Numbering) -> float:
        """Lower is better."""
        if not found.pairs:
            return math.inf
        return self._penalty(found) + found.occam_penalty - _MATCH_REWARD * len(found.pairs)

    def _penalty(self, found: _Numbering) -> float:
        """χ² plus the penalties on a numbering of the first trial's modes."""
        shares = self.context.modes[0].shares
        explained = shares[[pair.measured for pair in found.pairs]].sum() / shares.sum()
        unseen = max(pair.mode for pair in found.pairs) + 1 - len(found.pairs)
        return float(
            found.chi_squared
            + sum(self._shape_penalties(found, 0, pair.mode)[pair.measured] for pair in found.pairs)
            + _COST_OF_UNSEEN_MODE * unseen
            + _COST_OF_UNEXPLAINED_ENERGY * (1 - explained)
        )
