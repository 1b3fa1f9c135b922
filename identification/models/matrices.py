"""Any linear structure, given by symmetric M, C and K of which chosen entries are active."""

import re
from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from identification.arrays import Floats, Indices
from identification.errors import RigError
from identification.models import damping, stacks
from identification.models.clues import Clues
from identification.models.equation_error import balance_modes
from identification.models.linear import (
    EquationsOfMotion,
    LinearModel,
    displacements_and_velocities,
)
from identification.models.model import NONE_ACTIVE, Model, ModelSettings, Parameter
from identification.models.placement import coordinate, sensor_coordinates
from identification.models.trial import Trial

_LETTERS = "MCK"
_UNITS = {"M": ("kg", ""), "C": ("N s/m", "1/s"), "K": ("N/m", "1/s²")}
_ENTRY = re.compile(r"([MCK])(?:(\d)(\d)|(\d+)_(\d+))")
_NOUN = "degree of freedom"

Entry = tuple[int, int, int]
"""Which of M, C and K, the row and the column, from 0 and with row ≤ column."""
Matrix = list[list[FiniteFloat]]


def _name(entry: Entry) -> str:
    letter, row, column = _LETTERS[entry[0]], entry[1] + 1, entry[2] + 1
    return f"{letter}{row}{column}" if column < 10 else f"{letter}{row}_{column}"


def _entry(name: str, size: int) -> Entry | None:
    if match := _ENTRY.fullmatch(name):
        row, column = (int(digits) - 1 for digits in match.groups()[1:] if digits)
        entry = (_LETTERS.index(match[1]), row, column)
        if 0 <= row <= column < size and _name(entry) == name:
            return entry
    return None


class MatricesSettings(ModelSettings):
    """`kind = "matrices"`.

    A matrix that is given is held, but for the entries in `active`, which start from it. One that
    is not given is all active, except that the masses are then lumped.
    """

    size: int | None = Field(default=None, ge=1)
    mass: Matrix | None = None
    damping: Matrix | None = None
    stiffness: Matrix | None = None
    active: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _square_and_symmetric(self) -> Self:
        size = self.degrees_of_freedom()
        for key, matrix in zip(("mass", "damping", "stiffness"), self._matrices, strict=True):
            if matrix is None:
                continue
            if not matrix or len(matrix) != size or any(len(row) != size for row in matrix):
                raise ValueError(f"{key} must have {size or 1} rows of {size or 1} numbers")
            if not np.allclose(matrix, np.transpose(matrix), rtol=1e-9, atol=0):
                raise ValueError(f"{key} must be symmetric")
        return self

    @property
    def _matrices(self) -> tuple[Matrix | None, ...]:
        return self.mass, self.damping, self.stiffness

    def degrees_of_freedom(self) -> int | None:
        return self.size or next((len(matrix) for matrix in self._matrices if matrix), None)

    def guessed(self) -> dict[str, float]:
        entries = [_entry(name, self.degrees_of_freedom() or 0) for name in self.active]
        given = {
            _name(entry): matrix[entry[1]][entry[2]]
            for entry in entries
            if entry and (matrix := self._matrices[entry[0]])
        }
        return given | self.guess

    def build(self, clues: Clues) -> Model:
        highest = max((int(sensor.at or 0) for sensor in clues.sensors), default=0)
        size = self.degrees_of_freedom() or highest or len(clues.sensors) or 1
        for name in self.active:
            if _entry(name, size) is None:
                raise RigError(
                    f'[model] active names "{name}", which is not an entry of these matrices. '
                    "Write the upper triangle's, such as M22, C12 or K3_10."
                )
        chosen = {entry for name in (*self.active, *self.known) if (entry := _entry(name, size))}
        held = np.zeros((3, size, size))
        for which, matrix in enumerate(self._matrices):
            if matrix is not None:
                held[which] = matrix
            else:
                pairs = zip(*np.triu_indices(size), strict=True)
                chosen |= {(which, int(i), int(j)) for i, j in pairs if which or i == j}
        for which, row, column in chosen:
            held[which, row, column] = held[which, column, row] = 0.0
        return MatrixModel(held, sorted(chosen), clues)


class MatrixModel(LinearModel):
    """(M, C, K) = held + Σ θ_i pattern_i, where each θ_i is an entry and its mirror image."""

    def __init__(self, held: Floats, entries: list[Entry], clues: Clues) -> None:
        self._size = size = held.shape[1]
        self._held, self._entries = held, entries
        self._patterns = np.zeros((len(entries), *held.shape))
        parameters = []
        for pattern, (which, row, column) in zip(self._patterns, entries, strict=True):
            pattern[which, row, column] = pattern[which, column, row] = 1.0
            letter, diagonal = _LETTERS[which], row == column
            parameters.append(
                Parameter(
                    _name((which, row, column)),
                    _UNITS[letter][0],
                    lower=0.0 if diagonal else -np.inf,
                    positive=diagonal and letter != "C",
                    ratio_unit=_UNITS[letter][1],
                )
            )
        self.parameters = tuple(parameters)
        self.state = displacements_and_velocities(size)
        self.reference_mass = None if held.any() or (0, 0, 0) not in entries else "M11"
        self._observation = np.eye(size)[sensor_coordinates(clues.sensors, size, _NOUN)]

    def equations(self, values: Floats, trial: Trial, active: Indices) -> EquationsOfMotion:
        total = self._held + np.tensordot(values, self._patterns, 1)
        mass, viscous, stiffness = np.concatenate([[total], self._patterns[active]]).swapaxes(0, 1)
        for added in trial.added_masses:
            place = coordinate(added.at, self._size, "An added mass", _NOUN)
            mass[0, place, place] += added.kg
        np.linalg.cholesky(mass[0])  # Raises unless every motion has positive mass.
        loading = np.zeros((len(mass), self._size, len(trial.loads)))
        for column, load in enumerate(trial.loads):
            if load.at == "base":
                loading[..., column] = -mass.sum(axis=2)
            else:
                loading[0, coordinate(load.at, self._size, "A force", _NOUN), column] = 1.0
        observation = stacks.constant(self._observation, len(active))
        return EquationsOfMotion(mass, viscous, stiffness, loading, observation)

    def starts(self, clues: Clues) -> Iterator[dict[str, float]]:
        if not clues.modes:
            return
        typical = self._chain(clues, np.ones(self._size), np.ones(self._size))
        balanced = balance_modes(self, clues, typical | dict(clues.guess))
        if balanced is not None:
            values = np.array(list(balanced.values()))
            try:
                equations = self.equations(values, clues.trials[0], NONE_ACTIVE)
            except np.linalg.LinAlgError:
                return
            yield self._with_damping(clues, equations.mass[0], equations.stiffness[0]) | {
                name: value for name, value in balanced.items() if not name.startswith("C")
            }

    def draw(self, clues: Clues, rng: np.random.Generator) -> dict[str, float]:
        if not clues.modes:
            return {}
        spread = rng.uniform(0.1, 1.0)
        masses, springs = rng.lognormal(0.0, [[spread / 2], [spread]], (2, self._size))
        return self._chain(clues, masses, springs)

    def _chain(self, clues: Clues, masses: Floats, springs: Floats) -> dict[str, float]:
        """The entries of a chain in these proportions, scaled to the modes and the known masses."""
        known = np.array([clues.known.get(parameter.name, 0.0) for parameter in self.parameters])
        given = (self._held + np.tensordot(known, self._patterns, 1))[0].diagonal()
        mass = np.diag(masses * (given[given > 0].mean() if given.any() else 1.0))
        drift = np.eye(self._size) - np.eye(self._size, k=-1)
        stiffness = drift.T * springs @ drift
        measured = self.own_modes(clues.modes[0]).frequencies
        squares, _ = stacks.undamped_modes(mass[None], stiffness[None])
        stiffness *= np.mean(measured**2 / squares[0, : len(measured)])
        return self._with_damping(clues, mass, stiffness)

    def _with_damping(self, clues: Clues, mass: Floats, stiffness: Floats) -> dict[str, float]:
        alpha, beta = damping.rayleigh_start(self.own_modes(clues.modes[0]))
        matrices = np.array([mass, alpha * mass + beta * stiffness, stiffness])
        return {_name(entry): float(matrices[entry]) for entry in self._entries}
