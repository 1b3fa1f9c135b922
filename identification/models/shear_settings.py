"""The rig's keys for a shear building."""

import difflib
from collections.abc import Iterator
from typing import Any

from pydantic import Field, field_validator

from identification.errors import RigError
from identification.models.context import ModelContext
from identification.models.model import Model, ModelSettings
from identification.models.nonlinear.laws import LAWS
from identification.models.shear import Damping, ShearBuilding

_DAMPING = {"modal": "modal damping", "storey": "storey dashpots", "rayleigh": "Rayleigh damping"}


class ShearSettings(ModelSettings):
    """`kind = "shear"`."""

    storeys: int | None = Field(default=None, ge=1, le=20)
    """By default, the highest floor that has a sensor, or else the number of sensors."""
    damping: Damping = "modal"
    nonlinear: tuple[str, ...] | tuple[tuple[str, ...], ...] = ()
    """The laws that every storey adds, or a list of them for each storey from the ground up."""
    sine_force: int | None = Field(default=None, ge=1)
    """The floor on which an unmeasured sine force acts."""

    @field_validator("nonlinear", mode="before")
    @classmethod
    def _known_laws(cls, entry: Any) -> Any:
        entry = [entry] if isinstance(entry, str) else entry
        if not isinstance(entry, list | tuple):
            raise ValueError('it should be a list of laws, such as ["friction"]')
        nested = entry and all(isinstance(laws, list | tuple) for laws in entry)
        for laws in entry if nested else [entry]:
            check_laws(laws)
        return entry

    def build(self, context: ModelContext) -> Model:
        listed = [laws for laws in self.nonlinear if isinstance(laws, tuple)]
        highest = max((int(sensor.at or 0) for sensor in context.sensors), default=0)
        storeys = self.storeys or min(len(listed) or highest or len(context.sensors) or 1, 20)
        if listed and len(listed) != storeys:
            raise RigError(
                f"[model] nonlinear has lists for {len(listed)} storeys, but there are {storeys}. "
                "Give one list for each, [] where it is linear, or a single list for all."
            )
        laws = listed or [tuple(law for law in self.nonlinear if isinstance(law, str))] * storeys
        building = ShearBuilding(storeys, self.damping, context)
        if not any(laws) and not self.sine_force:
            return building

        from identification.models.nonlinear.building import NonlinearBuilding  # Imports numba.

        # An input's offset shifts the position of rest, which matters only to a cubic spring.
        shifted = self.baseline != "none" and any("cubic" in each for each in laws)
        offsets = len(context.load_places) if shifted else 0
        records = [[LAWS[name] for name in each] for each in laws]
        return NonlinearBuilding(building, records, self.sine_force, offsets, context)

    def alternatives(self) -> Iterator[tuple[str, ModelSettings]]:
        for kind in ("storey", "modal") if not (self.nonlinear or self.sine_force) else ():
            if kind != self.damping:
                yield (
                    f"{_DAMPING[self.damping].capitalize()} cannot describe the data, and "
                    f'{_DAMPING[kind]} can. Set damping = "{kind}" in [model].',
                    self.model_copy(update={"damping": kind}),
                )

    def degrees_of_freedom(self) -> int | None:
        return self.storeys and self.storeys + bool(self.sine_force)


def check_laws(laws: Any) -> None:
    """Raise ValueError unless one storey can have all these laws."""
    names = list(LAWS)
    for law in laws:
        if law not in names:
            near = difflib.get_close_matches(str(law).lower(), names, n=1)
            hint = f'Did you mean "{near[0]}"?' if near else f"Use any of {', '.join(names)}."
            raise ValueError(f'"{law}" is not a law. {hint}')
    if len({LAWS[law].kernel for law in laws}) < len(laws):
        raise ValueError("a storey can have each law only once")
