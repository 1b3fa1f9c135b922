"""The rig's keys for a beam."""

import difflib
from typing import Literal, Self

from pydantic import Field, FiniteFloat, model_validator

from identification.models.beam.tables import (
    MOST_INTERVALS,
    MOST_MODES,
    OPTIONAL,
    Damping,
    LoadTable,
    PointMass,
    ProfileTable,
    Section,
)
from identification.models.context import ModelContext
from identification.models.loads import moves_base
from identification.models.model import Model, ModelSettings

Support = Literal["clamped", "pinned", "free", "springs"]


class BeamSettings(ModelSettings):
    """`kind = "beam"`."""

    fit_to: Literal["time histories", "modes", "auto"] = "auto"
    root: Support = "clamped"
    tip: Support = "free"
    orientation: Literal["horizontal", "upright", "hanging"] = "horizontal"
    damping: Damping = "modal"
    active: tuple[str, ...] = ()
    """Optional parameters to fit. Any other is there only if a table of values names it."""
    stiffness: ProfileTable = ProfileTable()
    mass: ProfileTable = ProfileTable()
    section: Section | None = None
    point_mass: tuple[PointMass, ...] = ()
    load: dict[str, LoadTable] = Field(default_factory=dict)
    pulled_at: FiniteFloat | None = None
    """The beam is let go from a static load here. By default its initial state may be any."""
    from_rest: bool = False
    modes: int | None = Field(default=None, ge=1, le=MOST_MODES)
    """How many bending modes are in use. By default, chosen from the data."""
    intervals: int | None = Field(default=None, ge=2, le=MOST_INTERVALS)
    """Fixes the mesh. By default it is refined until the modes in use settle."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        length = self.known.get("length", 0.0)
        if not length > 0:
            raise ValueError("a beam needs its length, in metres, in [model.known]")
        if self.from_rest and self.pulled_at is not None:
            raise ValueError("a beam cannot both start from_rest and be pulled_at a place")
        if any(profile.edges(length)[-2] >= length for profile in (self.stiffness, self.mass)):
            raise ValueError(f"the steps must lie between the root and the tip, at {length:g} m")
        for name in filter(moves_base, self.load):
            raise ValueError(f'the load "{name}" needs another name: "base…" means ground motion')
        # A value for EI or rho as a whole serves each part that has none of its own.
        for symbol, profile in (("EI", self.stiffness), ("rho", self.mass)):
            own = self.named()
            for table in (self.known, self.guess, self.bounds, self.prior):
                if profile.count > 1 and symbol in table:
                    spared = own if table is self.known else table.keys()
                    rest = [name for name in profile.names(symbol) if name not in spared]
                    table.update(dict.fromkeys(rest, table.pop(symbol)))  # type: ignore[arg-type]
        return self

    @model_validator(mode="after")
    def _parts_exist(self) -> Self:
        named = self.named()
        optional = [parameter.name for parameter in OPTIONAL]
        possible = {*optional, *self.stiffness.names("EI"), *self.mass.names("rho")}
        possible |= {f"mass{number + 1}" for number in range(len(self.point_mass))}
        for name in sorted(named - possible):
            near = difflib.get_close_matches(name.lower(), optional, n=1, cutoff=0.75)
            if near or name in self.active:
                hint = f'Did you mean "{near[0]}"?' if near else f"Use {', '.join(optional)}"
                raise ValueError(f'"{name}" is not an optional parameter of a beam. {hint}')
        for end in ("root", "tip"):
            for part, needed in (("offset", "mass"), ("angle", "offset")):
                if f"{end}_{part}" in named and f"{end}_{needed}" not in named:
                    raise ValueError(f"{end}_{part} has no effect without {end}_{needed}")
        return self

    def named(self) -> set[str]:
        """Every parameter that the rig mentions."""
        return {*self.known, *self.guess, *self.bounds, *self.prior, *self.active}

    def held(self) -> dict[str, float]:
        held = {f"mass{n}": mass.kg for n, mass in enumerate(self.point_mass, 1) if mass.kg}
        if self.section and (density := self.section.mass_per_length):
            unnamed = set(self.mass.names("rho")) - self.named()
            held |= dict.fromkeys(sorted(unnamed), density)
        if self.from_rest:
            # A beam has at most two rigid-body motions.
            held |= {f"{symbol}{n + 1}": 0.0 for symbol in "qv" for n in range(MOST_MODES + 2)}
        return held | self.known

    def default_place(self) -> float:
        return self.known["length"]

    def build(self, context: ModelContext) -> Model:
        from identification.models.beam.construction import beam_model  # SciPy is slow to import.

        return beam_model(self, context)
