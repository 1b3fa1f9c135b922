"""What a beam is made of, with no mesh and no values yet."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from identification.arrays import Floats
from identification.errors import RigError
from identification.models.beam.tables import LoadTable, ProfileTable, Section
from identification.models.model import Parameter
from identification.models.trial import Sensor


@dataclass(frozen=True, eq=False)
class Profile:
    """A property along the span: Σ valueᵢ Nᵢ(x), with a parameter for each value."""

    names: tuple[str, ...]
    functions: BSpline

    @classmethod
    def of(cls, table: ProfileTable, symbol: str, length: float) -> Self:
        names, unit = table.names(symbol), np.eye(table.count)
        if table.spline:
            places = np.linspace(0, length, table.spline)
            return cls(names, make_interp_spline(places, unit, k=min(3, table.spline - 1)))
        return cls(names, BSpline(np.array(table.edges(length)), unit, 0))

    @property
    def stepped(self) -> bool:
        return self.functions.k == 0

    @cached_property
    def breaks(self) -> Floats:
        """The places between the ends at which its formula changes."""
        return np.unique(self.functions.t)[1:-1]

    def at(self, places: Floats) -> Floats:
        """Nᵢ, shape (places, values)."""
        return np.asarray(self.functions(places), dtype=np.float64)

    def beyond(self, places: Floats) -> Floats:
        """∫ Nᵢ from each place to the tip, shape (places, values)."""
        return np.asarray(self._integral(self.functions.t[-1]) - self._integral(places), float)

    @cached_property
    def _integral(self) -> BSpline:
        return self.functions.antiderivative()


@dataclass(frozen=True)
class End:
    """An end, and which of its two motions are rigidly prevented."""

    name: Literal["root", "tip"]
    place: float
    fixed_deflection: bool = False
    fixed_slope: bool = False

    @property
    def springs(self) -> tuple[str, str]:
        """The names of the springs that may resist its deflection and its slope."""
        return f"{self.name}_spring", f"{self.name}_rotational_spring"

    @property
    def outward(self) -> float:
        """The direction along x in which its body sticks out."""
        return 1.0 if self.name == "tip" else -1.0


@dataclass(frozen=True, eq=False)
class Beam:
    """x runs from the root to the tip. A part that has no parameter is not there."""

    length: float
    ends: tuple[End, End]
    stiffness: Profile
    mass: Profile
    point_masses: Mapping[str, float]
    """The place of each, by the name of its parameter."""
    gravity: float
    """In m/s² toward the root."""
    prestressed: bool
    """It bears a constant axial load."""
    loads: Mapping[str, LoadTable]
    section: Section | None
    parameters: tuple[Parameter, ...]
    """All but those of the damping, which follow these among a model's values."""

    @cached_property
    def index(self) -> dict[str, int]:
        return {parameter.name: index for index, parameter in enumerate(self.parameters)}

    def read(self, stack: Floats, name: str) -> Floats:
        """One parameter's stack out of that of all; zero for a part that is not there."""
        return stack[:, self.index[name]] if name in self.index else np.zeros(len(stack))

    def part(self, profile: Profile) -> slice:
        """Where a profile's values are among the parameters."""
        first = self.index[profile.names[0]]
        return slice(first, first + len(profile.names))

    @property
    def lumped_masses(self) -> list[str]:
        ends = (f"{end.name}_mass" for end in self.ends)
        return [*self.point_masses, *(name for name in ends if name in self.index)]

    def total_mass(self, stack: Floats) -> Floats:
        """Its stack, in kg; roughly, but enough to set a scale."""
        own = stack[:, self.part(self.mass)].mean(axis=1) * self.length
        return np.asarray(own + sum(self.read(stack, name) for name in self.lumped_masses))

    @property
    def fibre(self) -> float:
        """From the neutral axis to a strain gauge, in m, where that is no parameter."""
        return (self.section and self.section.fibre) or self.length / 200

    def rigid_motions(self) -> list[tuple[float, float]]:
        """(a, b) for each motion u = a + b x that stores no energy."""
        held = [e.place for e in self.ends if e.fixed_deflection or e.springs[0] in self.index]
        turning_resisted = (
            any(e.fixed_slope or e.springs[1] in self.index for e in self.ends) or self.prestressed
        )
        motions = [] if held else [(1.0, 0.0)]
        if len(held) < 2 and not turning_resisted:
            pivot = held[0] if held else self.length / 2
            motions.append((-pivot / self.length, 1 / self.length))
        return motions

    def vanishes(self, measures: str, end: End) -> bool:
        """Whether the displacement, slope or moment is always zero at an end."""
        if measures != "moment":
            return end.fixed_slope if measures == "slope" else end.fixed_deflection
        turning = {f"{end.name}_{part}" for part in ("rotational_spring", "inertia", "offset")}
        return not (end.fixed_slope or turning & self.index.keys())

    def is_axial(self, at: float | str) -> bool:
        """Whether an input at this place acts along the beam."""
        named = isinstance(at, str) and at in self.loads and self.loads[at].kind == "axial"
        return named or at == "base-axial"

    def place(self, at: float | str | None, what: str) -> float:
        """A place that the rig gives, checked to be on the beam."""
        if at is None or isinstance(at, str) or not 0 <= at <= self.length * (1 + 1e-9):
            given = f"{at:g} m" if isinstance(at, int | float) else f'"{at}"'
            raise RigError(
                f"{what} is at {given}, which is not on the beam. "
                f"Give metres from the root, from 0 to {self.length:g}."
            )
        return min(float(at), self.length)

    def sensor_places(self, sensors: tuple[Sensor, ...]) -> Floats:
        """One with no place is taken to be at the tip."""
        return np.array(
            [
                self.length if s.at is None else self.place(s.at, f'Channel "{s.name}"')
                for s in sensors
            ]
        )
