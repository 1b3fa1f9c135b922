"""The rig's keys for a structure that is given by its matrices."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self, cast, get_args

import numpy as np
from pydantic import BeforeValidator, Field, FiniteFloat, model_validator

from identification.arrays import Floats
from identification.errors import RigError
from identification.models.context import ModelContext
from identification.models.matrices.assembly import (
    DAMPING,
    LARGEST_DENSE,
    MASS,
    STIFFNESS,
    Assembly,
    Matrices,
    Part,
)
from identification.models.matrices.entries import Entry, EntryModel
from identification.models.matrices.files import file_of, read_matrix
from identification.models.matrices.model import Damping, SubstructureModel
from identification.models.model import Model, ModelSettings, Parameter, Table
from identification.models.placement import coordinate

_KEYS = {MASS: "mass", DAMPING: "damping", STIFFNESS: "stiffness"}
_MOST_UNGIVEN = 20
_USUAL_MODES, _MOST_MODES = 8, 30
_RESERVED = re.compile(r"[xvq]\d+|zeta\d+|alpha|beta|[MCK]\d+(_\d+)?")

Matrix = list[list[FiniteFloat]] | str
"""Its rows, or the file that holds it."""


class Substructure(Table):
    """The matrices that one parameter scales."""

    mass: Matrix | None = None
    damping: Matrix | None = None
    stiffness: Matrix | None = None


def _stiffness_alone(given: object) -> object:
    return {"stiffness": given} if isinstance(given, str | list) else given


class MatricesSettings(ModelSettings):
    """`kind = "matrices"`.

    A matrix that is given is held, but for the entries in `active`, which start from it. One that
    is not given is all active, except that the masses are then lumped. With `substructures`, it
    is zero instead, and the damping is modal unless the rig says otherwise.
    """

    size: int | None = Field(default=None, ge=1)
    mass: Matrix | None = None
    damping: Matrix | None = None
    """A matrix, or else "modal" or "rayleigh"."""
    stiffness: Matrix | None = None
    active: tuple[str, ...] = ()
    substructures: dict[str, Annotated[Substructure, BeforeValidator(_stiffness_alone)]] = Field(
        default_factory=dict
    )
    modes: int | None = Field(default=None, ge=1, le=_MOST_MODES)
    """How many of the lowest to keep. By default all of a few, or else those near the data."""
    rotations: tuple[int, ...] = ()
    influence: list[FiniteFloat] | str | None = None
    """By default 1, and 0 for `rotations`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, given in self._given():
            if isinstance(given, list):
                size = self.size or self._typed_size()
                if not given or len(given) != size or any(len(row) != size for row in given):
                    raise ValueError(f"{key} must have {size or 1} rows of {size or 1} numbers")
                if not np.allclose(given, np.transpose(given), rtol=1e-9, atol=0):
                    raise ValueError(f"{key} must be symmetric")
        for name, parts in self.substructures.items():
            if _RESERVED.fullmatch(name):
                raise ValueError(f'"{name}" means something else here: rename that substructure')
            if not parts.model_fields_set:
                raise ValueError(f"substructure {name} needs a mass, damping or stiffness")
        return self

    def _given(self) -> Iterator[tuple[str, Matrix]]:
        """Every matrix in the rig, under the words that name it."""
        for prefix, owner in (("", self), *((f"{n} ", s) for n, s in self.substructures.items())):
            for key in _KEYS.values():
                given = getattr(owner, key)
                if given is not None and not (prefix + key == "damping" and self._law):
                    yield prefix + key, given

    def _typed_size(self) -> int | None:
        return next((len(given) for _, given in self._given() if isinstance(given, list)), None)

    @property
    def _law(self) -> Damping | None:
        """The damping that follows from M and K, if that is what the rig asks for."""
        if self.damping is None and self.substructures:
            return None if any(s.damping for s in self.substructures.values()) else "modal"
        return cast(Damping, self.damping) if self.damping in get_args(Damping) else None

    def files(self) -> tuple[str, ...]:
        named = [given for _, given in self._given()] + [self.influence]
        return tuple(dict.fromkeys(file_of(each)[0] for each in named if isinstance(each, str)))

    def degrees_of_freedom(self) -> int | None:
        if isinstance(self.mass, list) and not (self.substructures or self.modes):
            return int(np.count_nonzero(np.diagonal(self.mass))) or None
        return None if self.substructures or self.files() else self.size or self._typed_size()

    def guessed(self) -> dict[str, float]:
        entries = [Entry.named(name, self._typed_size() or 0) for name in self.active]
        typed = {
            entry.name: matrix[entry.row][entry.column]
            for entry in entries
            if entry and isinstance(matrix := getattr(self, _KEYS[entry.which]), list)
        }
        return typed | self.guess

    def build(self, context: ModelContext) -> Model:
        assembly = self._assembly(context)
        _check_masses(assembly)
        modes = self._modes(assembly, context)
        if self.substructures or assembly.size > _MOST_UNGIVEN:
            return SubstructureModel(assembly, self._law, modes, context)
        model = EntryModel(assembly, self._law, modes, context)
        if "M11" in (p.name for p in model.parameters) and not any(
            map(np.any, assembly.held.values())
        ):
            model.reference_mass = "M11"
        return model

    def _assembly(self, context: ModelContext) -> Assembly:
        read = {key: _symmetric(key, given, context.folder) for key, given in self._given()}
        highest = max((int(sensor.at or 0) for sensor in context.sensors), default=0)
        sizes = (matrix.shape[0] for matrix in read.values())
        size = self.size or next(sizes, 0) or highest or len(context.sensors) or 1
        for key, matrix in read.items():
            if matrix.shape[0] != size:
                raise RigError(
                    f"[model] {key} has {matrix.shape[0]} rows, where {size} are needed."
                )

        def matrices(prefix: str) -> Matrices:
            return {
                which: read[prefix + key] for which, key in _KEYS.items() if prefix + key in read
            }

        held = matrices("")
        parts = [
            Part(_scale(name, own := matrices(f"{name} ")), own, 1.0) for name in self.substructures
        ]
        for entry in sorted(self._entries(held, size)):
            given = entry.which in held or bool(self.substructures)
            value = (
                float(held[entry.which][entry.row, entry.column]) if entry.which in held else 0.0
            )
            parts.append(entry.part(size, value if given else None))
            if entry.which in held:
                held[entry.which] = held[entry.which] - value * parts[-1].matrices[entry.which]
        rotations = [
            coordinate(at, size, "A rotation", "degree of freedom") for at in self.rotations
        ]
        influence = self._influence(size, rotations, context.folder)
        return Assembly(size, held, tuple(parts), influence, frozenset(rotations))

    def _entries(self, held: Matrices, size: int) -> set[Entry]:
        for name in self.active:
            if Entry.named(name, size) is None:
                raise RigError(
                    f'[model] active names "{name}", which is not an entry of these matrices. '
                    "Write the upper triangle's, such as M22, C12 or K3_10."
                )
        chosen = {e for name in (*self.active, *self.known) if (e := Entry.named(name, size))}
        for which, key in _KEYS.items():
            if which in held or self.substructures or (which == DAMPING and self._law):
                continue
            if size > _MOST_UNGIVEN:
                hint = ', or say "modal" or "rayleigh"' if which == DAMPING else ""
                raise RigError(
                    f"[model] has too many entries to fit them all. Give its {key}{hint}."
                )
            pairs = zip(*np.triu_indices(size), strict=True)
            chosen |= {Entry(which, int(i), int(j)) for i, j in pairs if which != MASS or i == j}
        return chosen

    def _influence(self, size: int, rotations: list[int], folder: Path | None) -> Floats:
        if self.influence is None:
            return np.where(np.isin(np.arange(size), rotations), 0.0, 1.0)
        given: Any = self.influence
        if isinstance(given, str):
            given = read_matrix(given, folder)
            given = given.toarray() if min(given.shape) == 1 else ()
        if np.size(given) != size:
            raise RigError(f"[model] influence must have {size} numbers, in one row or column.")
        return np.ravel(given).astype(float)

    def _modes(self, assembly: Assembly, context: ModelContext) -> int:
        """How many to keep: up to twice the highest frequency measured, as the model stands."""
        most = int(np.count_nonzero(assembly.nominal(MASS).diagonal()))
        small = most <= _USUAL_MODES or (assembly.size <= _MOST_UNGIVEN and not self.substructures)
        if self.modes or small:
            return min(self.modes or most, most)
        wanted = _USUAL_MODES
        if context.modes:
            highest = max(modes.frequencies.max() for modes in context.modes)
            squares = assembly.lowest_modes(min(most, _MOST_MODES))[0]
            wanted = max(int((squares < (2 * highest) ** 2).sum()), *map(len, context.modes))
        names = (*self.known, *self.guess, *self.bounds, *self.prior)
        named = [int(name[4:]) for name in names if re.fullmatch(r"zeta\d+", name)]
        return min(max([wanted, *named]), most, _MOST_MODES)


def _scale(name: str, matrices: Matrices) -> Parameter:
    """A damper may vanish; a mass or a stiffness may not."""
    return Parameter(name, lower=0.0, positive=matrices.keys() != {DAMPING})


def _symmetric(key: str, given: Matrix, folder: Path | None) -> Any:
    """Dense if it is small. A file may hold one triangle alone, as many programs export it."""
    if isinstance(given, list):
        return np.array(given)
    if key == "damping" and "." not in given:
        raise RigError(
            f'[model] damping "{given}" is unknown. Use "modal", "rayleigh" or a matrix.'
        )
    from scipy import sparse

    matrix = read_matrix(given, folder)
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        rows, columns = matrix.shape
        raise RigError(f'[model] {key}: "{given}" is {rows} by {columns}, and must be square.')
    above, below = sparse.triu(matrix, 1), sparse.tril(matrix, -1)
    if not (above.count_nonzero() and below.count_nonzero()):
        matrix = matrix + above.T + below.T
    if abs(matrix - matrix.T).max() > 1e-6 * abs(matrix).max():
        raise RigError(f'[model] {key}: "{given}" must be symmetric.')
    matrix = sparse.csr_array((matrix + matrix.T) / 2)
    return matrix.toarray() if matrix.shape[0] <= LARGEST_DENSE else matrix


def _check_masses(assembly: Assembly) -> None:
    masses = assembly.nominal(MASS).diagonal()
    if masses.min() < 0 or not masses.any():
        raise RigError("[model] mass must have a positive entry on its diagonal, and none below 0.")
    loose = np.flatnonzero((masses == 0) & (assembly.nominal(STIFFNESS).diagonal() <= 0))
    if len(loose):
        raise RigError(
            f"Degree of freedom {loose[0] + 1} has neither mass nor stiffness. Take the rows that "
            "are fixed or unused out of the matrices."
        )
