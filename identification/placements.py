"""The rig's keys that say where things are: positions, directions, the geometry and moves."""

import math
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    NonNegativeFloat,
    model_validator,
)

from daq.units import STANDARD_GRAVITY
from identification.arrays import Vector
from identification.models.model import Tolerance

_STRICT = ConfigDict(frozen=True, extra="forbid", defer_build=True)

_Positive = Annotated[FiniteFloat, Field(gt=0)]


def _vector(value: Any, wanted: str) -> Vector:
    numbers = isinstance(value, list | tuple) and all(type(v) in (int, float) for v in value)
    if not (numbers and len(value) in (2, 3) and all(map(math.isfinite, value))):
        raise ValueError(f"it should be {wanted}")
    x, y, z = (*map(float, value), 0.0)[:3]
    return x, y, z


def _position(value: Any) -> Vector:
    return _vector(value, "[x, y] or [x, y, z], in metres")


def _direction(value: Any) -> Vector:
    """A unit vector, from an axis such as "-y" or from any vector along it."""
    if isinstance(value, str):
        axis = value.strip().lower().replace("−", "-").removeprefix("+")
        value = [{name: 1, f"-{name}": -1}.get(axis, 0) for name in "xyz"]
    wanted = 'an axis such as "x" or "-y", or a vector such as [1, 1, 0]'
    x, y, z = _vector(value, wanted)
    if not (length := math.hypot(x, y, z)):
        raise ValueError(f"it should be {wanted}")
    return x / length, y / length, z / length


Position = Annotated[Vector, BeforeValidator(_position)]
Direction = Annotated[Vector, BeforeValidator(_direction)]
PointName = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class Placed(BaseModel):
    """Where on the structure a sensor or a force is, besides its floor."""

    model_config = _STRICT

    point: PointName | None = None
    """One of the geometry's."""
    position: Position | None = None
    direction: Direction | None = None
    """Along which it reads or acts; for a rotation, about which."""

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        if self.point is not None and self.position is not None:
            raise ValueError("give a point or a position, not both")
        return self


class GeometrySettings(BaseModel):
    """`[geometry]`: what the mode shapes are drawn on."""

    model_config = _STRICT

    points: dict[str, Position] = {}
    lines: tuple[Annotated[tuple[PointName, ...], Field(min_length=2)], ...] = ()
    """Each runs through its points in order."""
    rigid: tuple[tuple[PointName, ...], ...] = ()
    """Groups of points that move as one body, such as a floor's corners."""

    @model_validator(mode="after")
    def _known_points(self) -> Self:
        for name in (name for group in (*self.lines, *self.rigid) for name in group):
            if name not in self.points:
                raise ValueError(f'"{name}" is not among its points')
        return self

    def position_of(self, placed: Placed) -> Vector | None:
        return placed.position if placed.point is None else self.points[placed.point]


class MoveSettings(Placed):
    """A `[[move]]`: a channel's other place, in some records or from some time on."""

    channel: PointName
    at: FiniteFloat | None = None
    source: str = "*"
    """The names of the records, with * and ? as wildcards."""
    after: NonNegativeFloat = 0.0
    """In seconds from the record's first sample."""

    @model_validator(mode="after")
    def _goes_somewhere(self) -> Self:
        if not self.changes():
            raise ValueError("say where to, with at, point, position or direction")
        return self

    def changes(self) -> dict[str, Any]:
        """The keys of its `[[channel]]` that it replaces."""
        given = {key: getattr(self, key) for key in ("at", "point", "position", "direction")}
        located = self.point is not None or self.position is not None
        cleared = {"point": None, "position": None} if located else {}
        return cleared | {key: value for key, value in given.items() if value is not None}


class PullSettings(Placed):
    """`[pull]`: the force that held the structure aside, and where."""

    force: _Positive | None = None
    """In N."""
    kg: _Positive | None = None
    """The mass of a hanging weight."""
    at: FiniteFloat | None = None
    channel: PointName | None = None
    """The sensor at whose place it acts, in place of `at`."""
    tolerance: Tolerance | None = None
    source: str = "*"

    @model_validator(mode="after")
    def _stated_once(self) -> Self:
        if (self.force is None) == (self.kg is None):
            raise ValueError("give either its force in newtons, or the kg of a hanging weight")
        if self.channel is not None and self.at is not None:
            raise ValueError("give either at or channel, not both")
        return self

    @property
    def newtons(self) -> float:
        return self.force or STANDARD_GRAVITY * (self.kg or 0.0)


def names_source(pattern: str, source: str) -> bool:
    """Whether a rig's `source` key stands for a record, by its file name in any case."""
    return fnmatchcase(Path(source).name.casefold(), pattern.casefold())
