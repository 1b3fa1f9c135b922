"""Which of the measured modes are the beam's, and roughly what beam that makes it.

A real record also shows torsion, bending about the other axis and harmonics, and may lack a mode
whose node is at the sensor. So one measured mode is given a number, and the others are taken up
in turn where the beam, as far as it is known by then, can have them. The numbering that explains
most with least strain wins.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from identification.arrays import Floats, Indices
from identification.models.beam.belief import Belief, belief_about, hints
from identification.models.beam.description import Beam
from identification.models.beam.galerkin import Galerkin
from identification.models.beam.modes import bending_modes, buckling_error
from identification.models.beam.splines import Splines
from identification.models.context import MeasuredModes, ModelContext
from identification.models.trial import AddedMass

# How far a real beam strays from the theory, in ln ω: each mode by itself, and all together.
_STRAY = 0.02
_COMMON_STRAY = 0.1
# A pinned beam's modes are multiples of its first, so a harmonic that fits this well is a mode.
_IN_TUNE = 0.01
# The rest are on the scale of χ². A match is worth −2 ln of the chance that a mode is foreign
# (one in four) and falls within the stray (one in twenty).
_WORTH_OF_MATCH = 9.0
_GATE = 9.0
_SMALL_GAIN = 0.2
_COST_OF_UNSEEN_MODE = 4.0
_COST_OF_UNEXPLAINED_ENERGY = 8.0
_COST_OF_WRONG_SHAPE = 30.0
_HIGHEST_ANCHOR = 4
# With no modes measured, random beams are drawn from this part of the belief's width.
_BLIND_SCATTER = 0.35


@dataclass(frozen=True, eq=False)
class Survey:
    """A beam whose frequencies are within a percent or so of the measured ones, if any."""

    belief: Belief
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
        return np.asarray(self.belief.stack(self.point)[0])

    def starts(self) -> Iterator[Floats]:
        """With no modes measured, also a stiffer, a softer, a heavier and a lighter beam."""
        yield self.values
        for step in () if self.numbers else self.scatter.T[:2]:
            for point in (self.point + step, self.point - step):
                yield self.belief.within_bounds(self.belief.stack(point)[0])

    def draw(self, rng: np.random.Generator) -> Floats:
        """Other values that are as plausible."""
        point = self.point + self.scatter @ rng.standard_normal(len(self.point))
        return self.belief.within_bounds(self.belief.stack(point)[0])

    def foreign(self) -> MeasuredModes | None:
        """The first trial's modes that are neither the beam's nor harmonics."""
        for modes, numbers in self.numbers.items():
            return modes.select(np.flatnonzero((numbers == 0) & ~modes.harmonic))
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
    """The stack of ln ω along the belief's directions, and lastly along the common stray."""
    shapes: Floats
    """At the sensors, shape (sensors, modes)."""


_Spectra = dict[tuple[AddedMass, ...], _Spectrum]


@dataclass(frozen=True, eq=False)
class _Numbering:
    """Some pairs, and the likeliest beam given them. The point ends with the common stray."""

    pairs: tuple[_Pair, ...]
    point: Floats
    spectra: _Spectra
    covariance: Floats
    step: Floats
    """From the point to where Gauss-Newton would go next."""
    strain: float = 0.0
    """χ² of the frequencies and of the belief."""

    @property
    def looseness(self) -> float:
        """How much of the agreement was to be had by adjusting the beam (Occam's factor)."""
        return -float(np.linalg.slogdet(self.covariance)[1])


def survey(beam: Beam, context: ModelContext, places: Sequence[float], count: int) -> Survey:
    """Look at the beam's first `count` modes. Raises RigError if it cannot but buckle."""
    galerkin = Galerkin(beam, Splines(beam, 2 * count, places))
    surveyor = _Surveyor(galerkin, context, count)
    found = surveyor.best_numbering() if context.modes else surveyor.blank
    numbers = {modes: np.zeros(len(modes), dtype=np.intp) for modes in context.modes}
    for pair in found.pairs:
        numbers[context.modes[pair.trial]][pair.measured] = pair.mode + 1
    scatter = np.linalg.cholesky(found.covariance[:-1, :-1]) * (1 if numbers else _BLIND_SCATTER)
    return Survey(
        surveyor.belief,
        found.point[:-1],
        scatter,
        np.exp(found.spectra[surveyor.added[0]].logs[0]),
        numbers,
        informed=bool(numbers or hints(context).keys() & set(beam.stiffness.names)),
    )


class _Surveyor:
    def __init__(self, galerkin: Galerkin, context: ModelContext, count: int) -> None:
        self.galerkin, self.context, self.count = galerkin, context, count
        self.added = [trial.added_masses for trial in context.trials] or [()]
        self.belief = belief_about(galerkin.beam, context)
        self.blank = self._standing()

    def _standing(self) -> _Numbering:
        """The belief's centre, made stiffer and lighter until it stands up to its axial load."""
        beam, belief = self.galerkin.beam, self.belief
        origin, open_ = np.zeros(belief.spreads.shape[1] + 1), belief.spreads.any(axis=1)
        factors = np.ones(len(beam.parameters))
        for name, index in beam.index.items():
            if name.startswith("EI") or name.endswith("spring"):
                factors[index] = 2.0
            elif name in (*beam.mass.names, *beam.lumped_masses, "axial_force"):
                factors[index] = 0.5
        first = belief.centre
        for _ in range(40):
            try:
                return _Numbering((), origin, self._spectra(origin), np.eye(len(origin)), origin)
            except np.linalg.LinAlgError:
                sturdier = belief.within_bounds(self.belief.centre * factors)
                self.belief = replace(belief, centre=np.where(open_, sturdier, first))
        heaviest = max(self.added, key=lambda masses: sum(mass.kg for mass in masses))
        raise buckling_error(self.galerkin, self.belief.centre, heaviest)

    def _spectra(self, point: Floats) -> _Spectra:
        stack = self.belief.stack(point[:-1])
        rows = self.galerkin.observation(stack[:1], self.context.sensors)[0]
        spectra = {}
        for added in dict.fromkeys(self.added):
            modes = bending_modes(self.galerkin, stack, added, self.count)
            logs = np.vstack([modes.squares / modes.squares[0] / 2, [_COMMON_STRAY] * self.count])
            logs[0] = np.log(modes.squares[0]) / 2 + _COMMON_STRAY * point[-1]
            spectra[added] = _Spectrum(logs, rows @ modes.shapes[0])
        return spectra

    def best_numbering(self) -> _Numbering:
        best = self.blank
        for start, pairs in self._openings():
            best = min(best, *self._extensions(self._with(start, *pairs), 0), key=self._score)
            spare = (~self.context.modes[0].harmonic).sum() - len(best.pairs)
            if spare <= 0 and self._fault(best) < _COST_OF_UNSEEN_MODE:
                break
        for trial in range(1, len(self.context.modes)):
            *_, best = self._extensions(best, trial)
            if all(pair.trial != trial for pair in best.pairs):
                best = self._with(best, self._likeliest_for_strongest(best, trial))
        return best

    def _openings(self) -> Iterator[tuple[_Numbering, list[_Pair]]]:
        """Beams to start from, each with the numbers that are to be taken for granted."""
        modes = self.context.modes[0]
        genuine = np.flatnonzero(~modes.harmonic).tolist()
        in_order = [_Pair(0, measured, mode) for mode, measured in enumerate(genuine)]
        yield self.blank, in_order[:1]
        # A soft spring or a heavy body can reorder the modes, out of sight of a local search.
        for direction in self.belief.loose():
            for point in (np.append(direction, 0), np.append(-direction, 0)):
                with suppress(np.linalg.LinAlgError):
                    start = replace(self.blank, point=point, spectra=self._spectra(point))
                    yield from ((start, in_order[:count]) for count in (1, 3))
        for mode in range(_HIGHEST_ANCHOR):
            for measured in dict.fromkeys([*genuine[:2], int(modes.shares.argmax())]):
                if (pair := _Pair(0, measured, mode)) not in in_order[:1]:
                    yield self.blank, [pair]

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
            variance = _STRAY**2 + slopes @ found.covariance @ slopes
            misses = np.log(modes.frequencies) - expected
            candidates = [
                index
                for index in range(after + 1, before)
                if misses[index] ** 2 < _GATE * variance
                and (abs(misses[index]) < _IN_TUNE or not modes.harmonic[index])
            ]
            if not candidates:
                continue
            doubts = misses**2 / variance - np.log(modes.shares + 1e-12) / 2
            doubts += self._shape_faults(found, trial, mode)
            wider = self._with(found, _Pair(trial, min(candidates, key=doubts.item), mode))
            if wider.strain < found.strain + _GATE:
                found = wider
                yield found

    def _with(self, found: _Numbering, *more: _Pair) -> _Numbering:
        """More pairs, and the beam adjusted to them by Gauss-Newton."""
        found = self._judged((*found.pairs, *more), found.point, found.spectra)
        for _ in range(20):
            if found.step @ np.linalg.solve(found.covariance, found.step) < _SMALL_GAIN:
                break
            growth = np.abs(self.belief.spreads[self.belief.logarithmic] @ found.step[:-1]).max()
            for length in min(2 / max(growth, 1e-9), 1.0) * 0.4 ** np.arange(5):
                with suppress(np.linalg.LinAlgError):
                    point = found.point + length * found.step
                    moved = self._judged(found.pairs, point, self._spectra(point))
                    if moved.strain < found.strain:
                        break
            else:
                break
            found = moved
        return found

    def _judged(self, pairs: tuple[_Pair, ...], point: Floats, spectra: _Spectra) -> _Numbering:
        measured = np.log([self.context.modes[p.trial].frequencies[p.measured] for p in pairs])
        logs = np.array([spectra[self.added[p.trial]].logs[:, p.mode] for p in pairs])
        misses, slopes = (measured - logs[:, 0]) / _STRAY, logs[:, 1:] / _STRAY
        covariance = np.linalg.inv(slopes.T @ slopes + np.eye(len(point)))
        step = covariance @ (slopes.T @ misses - point)
        return _Numbering(pairs, point, spectra, covariance, step, misses @ misses + point @ point)

    def _shape_faults(self, found: _Numbering, trial: int, mode: int) -> Floats:
        """For each measured mode. Signs are ignored, so that a reversed sensor does no harm."""
        alike = [sensor.translational for sensor in self.context.sensors]
        model = np.abs(found.spectra[self.added[trial]].shapes[alike, mode])
        measured = np.abs(self.context.modes[trial].shapes[:, alike])
        sizes = (model @ model) * np.vecdot(measured, measured)
        likeness = np.divide((measured @ model) ** 2, sizes, np.ones(len(sizes)), where=sizes > 0)
        return np.asarray(_COST_OF_WRONG_SHAPE * (1 - likeness))

    def _score(self, found: _Numbering) -> float:
        """Lower is better."""
        if not found.pairs:
            return math.inf
        return self._fault(found) + found.looseness - _WORTH_OF_MATCH * len(found.pairs)

    def _fault(self, found: _Numbering) -> float:
        """All that speaks against a numbering of the first trial's modes."""
        shares = self.context.modes[0].shares
        explained = shares[[pair.measured for pair in found.pairs]].sum() / shares.sum()
        unseen = max(pair.mode for pair in found.pairs) + 1 - len(found.pairs)
        return float(
            found.strain
            + sum(self._shape_faults(found, 0, pair.mode)[pair.measured] for pair in found.pairs)
            + _COST_OF_UNSEEN_MODE * unseen
            + _COST_OF_UNEXPLAINED_ENERGY * (1 - explained)
        )
