"""Parameters that are single entries of M, C or K, and their start where nothing is given."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from identification.arrays import Floats
from identification.models import damping, stacks
from identification.models.context import ModelContext
from identification.models.equation_error import balance_modes
from identification.models.matrices.assembly import DAMPING, LARGEST_DENSE, MASS, STIFFNESS, Part
from identification.models.matrices.model import MatrixModel
from identification.models.model import NONE_ACTIVE, Parameter

_LETTERS = "MCK"
_UNITS = (("kg", ""), ("N s/m", "1/s"), ("N/m", "1/s²"))
_NAME = re.compile(r"([MCK])(?:(\d)(\d)|(\d+)_(\d+))")


class Entry(NamedTuple):
    """An entry with its mirror image. Row and column count from 0, with row ≤ column."""

    which: int
    row: int
    column: int

    @classmethod
    def named(cls, name: str, size: int) -> Self | None:
        if match := _NAME.fullmatch(name):
            row, column = (int(digits) - 1 for digits in match.groups()[1:] if digits)
            entry = cls(_LETTERS.index(match[1]), row, column)
            if 0 <= row <= column < size and entry.name == name:
                return entry
        return None

    @property
    def name(self) -> str:
        letter, row, column = _LETTERS[self.which], self.row + 1, self.column + 1
        return f"{letter}{row}{column}" if column < 10 else f"{letter}{row}_{column}"

    def part(self, size: int, nominal: float | None) -> Part:
        pattern: Any
        if size <= LARGEST_DENSE:
            pattern = np.zeros((size, size))
        else:
            from scipy.sparse import dok_array

            pattern = dok_array((size, size))
        pattern[self.row, self.column] = pattern[self.column, self.row] = 1.0
        diagonal, (unit, ratio_unit) = self.row == self.column, _UNITS[self.which]
        parameter = Parameter(
            self.name,
            unit,
            lower=0.0 if diagonal else -np.inf,
            positive=diagonal and self.which != DAMPING,
            ratio_unit=ratio_unit,
        )
        return Part(parameter, {self.which: pattern}, nominal)


class EntryModel(MatrixModel):
    """Every part is an `Entry`. With nothing better to go on, it starts as a chain of springs."""

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        if not context.modes:
            return
        size, count = self.assembly.size, len(self.assembly.parts)
        typical = self._chain(context, np.ones(size), np.ones(size))
        balanced = balance_modes(self, context, typical | dict(context.guess))
        if balanced is None:
            return
        values = np.array(list(balanced.values()))
        try:
            self.equations(values, context.trials[0], NONE_ACTIVE)
        except np.linalg.LinAlgError:
            return
        mass, _, stiffness = self._matrices(values[:count])
        damped = self._entries(context, mass, stiffness)
        dashpots = {
            name: value for name, value in damped.items() if not name.startswith(("M", "K"))
        }
        yield balanced | dashpots

    def draw(self, context: ModelContext, rng: np.random.Generator) -> dict[str, float]:
        if not context.modes:
            return {}
        spread = rng.uniform(0.1, 1.0)
        masses, springs = rng.lognormal(0.0, [[spread / 2], [spread]], (2, self.assembly.size))
        return self._chain(context, masses, springs)

    def _matrices(self, structure: Floats) -> Floats:
        """M, C and K in the user's degrees of freedom."""
        basis, terms = self.projection.basis, self.projection.terms
        return np.asarray(basis @ self.projection.stack(terms, structure, NONE_ACTIVE)[0] @ basis.T)

    def _chain(self, context: ModelContext, masses: Floats, springs: Floats) -> dict[str, float]:
        """The entries of a chain in these proportions, scaled to the modes and the known masses."""
        known = np.array([context.known.get(p.parameter.name, 0.0) for p in self.assembly.parts])
        given = self._matrices(known)[MASS].diagonal()
        mass = np.diag(masses * (given[given > 0].mean() if given.any() else 1.0))
        drift = np.eye(len(masses)) - np.eye(len(masses), k=-1)
        stiffness = drift.T * springs @ drift
        measured = self.own_modes(context.modes[0]).frequencies
        squares, _ = stacks.undamped_modes(mass[None], stiffness[None])
        stiffness *= np.mean(measured**2 / squares[0, : len(measured)])
        return self._entries(context, mass, stiffness)

    def _entries(self, context: ModelContext, mass: Floats, stiffness: Floats) -> dict[str, float]:
        alpha, beta = damping.rayleigh_start(self.own_modes(context.modes[0]))
        matrices = {MASS: mass, DAMPING: alpha * mass + beta * stiffness, STIFFNESS: stiffness}
        structure = [
            matrices[which][pattern != 0][0]
            for part in self.assembly.parts
            for which, pattern in part.matrices.items()
        ]
        return self.with_dampers(np.array(structure), context)
