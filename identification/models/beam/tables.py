"""The tables within a beam's `[model]`, and the parameters that they may name."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, FiniteFloat, model_validator

from identification.models.model import Parameter, Table

Damping = Literal["modal", "rayleigh", "kelvin-voigt", "none"]

MOST_MODES = 30
MOST_INTERVALS = 200

OPTIONAL = (
    *(
        parameter
        for end in ("root", "tip")
        for parameter in (
            Parameter(f"{end}_mass", "kg", 0.0, ratio_unit="m"),
            Parameter(f"{end}_inertia", "kg m²", 0.0, ratio_unit="m³"),
            Parameter(f"{end}_offset", "m"),
            Parameter(f"{end}_angle", "rad", -math.pi, math.pi),
            Parameter(f"{end}_spring", "N/m", 0.0, positive=True, ratio_unit="m/s²"),
            Parameter(
                f"{end}_rotational_spring", "N m/rad", 0.0, positive=True, ratio_unit="m³/s²"
            ),
        )
    ),
    Parameter("axial_force", "N", ratio_unit="m²/s²"),
    Parameter("fibre", "m"),
)
"""A beam has these only if the rig asks for them."""

_Size = Annotated[FiniteFloat, Field(gt=0)]
_MOST_VALUES = 40


class ProfileTable(Table):
    """`[model.stiffness]` or `[model.mass]`: how EI or ρ varies along the span."""

    segments: int | None = Field(default=None, ge=1, le=_MOST_VALUES)
    """Constant in each of this many equal segments."""
    steps: tuple[_Size, ...] | None = Field(default=None, min_length=1, max_length=_MOST_VALUES)
    """Constant between these places, in m."""
    spline: int | None = Field(default=None, ge=2, le=_MOST_VALUES)
    """A spline through this many evenly spaced values, the first at the root."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if len(self.model_fields_set) > 1:
            raise ValueError("give only one of segments, steps and spline")
        if any(first >= second for first, second in pairwise(self.steps or ())):
            raise ValueError("the steps must rise")
        return self

    @property
    def count(self) -> int:
        return self.spline or self.segments or len(self.steps or ()) + 1

    def names(self, symbol: str) -> tuple[str, ...]:
        """Of its parameters: EI alone, or EI1, EI2… from the root."""
        if self.count == 1:
            return (symbol,)
        return tuple(f"{symbol}{number + 1}" for number in range(self.count))

    def edges(self, length: float) -> list[float]:
        """Of its segments, both ends included."""
        even = (length * number / self.count for number in range(1, self.count))
        return [0.0, *(self.steps or even), length]


class Section(Table):
    """`[model.section]`: a rectangle, a rod or tube, or any shape by its second moment. In m."""

    width: _Size | None = None
    thickness: _Size | None = None
    """In the direction of the motion."""
    diameter: _Size | None = None
    bore: Annotated[FiniteFloat, Field(ge=0)] = 0.0
    second_moment: _Size | None = None
    density: _Size | None = None
    """In kg/m³. With the area it makes rho known."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        shapes = ({"width", "thickness"}, {"diameter"}, {"diameter", "bore"}, {"second_moment"})
        if self.model_fields_set - {"density"} not in shapes:
            raise ValueError("give width and thickness, or diameter (and bore), or second_moment")
        if self.diameter and self.bore >= self.diameter:
            raise ValueError("the bore must be less than the diameter")
        if self.density and self.second_moment:
            raise ValueError("a density needs the area, so give rho in [model.known] instead")
        return self

    @property
    def area_moment(self) -> float:
        """I, in m⁴."""
        if self.width and self.thickness:
            return self.width * self.thickness**3 / 12
        return self.second_moment or math.pi * ((self.diameter or 0) ** 4 - self.bore**4) / 64

    @property
    def mass_per_length(self) -> float | None:
        if not self.density:
            return None
        if self.width and self.thickness:
            return self.density * self.width * self.thickness
        return self.density * math.pi * ((self.diameter or 0) ** 2 - self.bore**2) / 4

    @property
    def fibre(self) -> float | None:
        """From the neutral axis to the surface."""
        depth = self.thickness or self.diameter
        return depth / 2 if depth else None


class PointMass(Table):
    """A `[[model.point_mass]]`. They are the parameters mass1, mass2…, fitted if `kg` is absent."""

    at: FiniteFloat
    kg: _Size | None = None


class LoadTable(Table):
    """A `[model.load.NAME]`: how the channel with `at = "NAME"` acts on the beam."""

    kind: Literal["distributed", "moment", "axial"]
    at: FiniteFloat | None = None
    """Where a moment acts; by default at the tip."""
    span: tuple[FiniteFloat, FiniteFloat] | None = None
    """The stretch that a distributed load covers; by default the whole beam."""
    shape: tuple[FiniteFloat, ...] = Field(default=(1.0,), min_length=1)
    """In N/m for one unit of the channel: a spline through values spaced evenly over `span`."""

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        own = {"distributed": {"span", "shape"}, "moment": {"at"}, "axial": set[str]()}[self.kind]
        for key in self.model_fields_set - own - {"kind"}:
            raise ValueError(f'a load of kind "{self.kind}" takes no "{key}"')
        if self.span and self.span[0] >= self.span[1]:
            raise ValueError("the span must rise")
        return self
