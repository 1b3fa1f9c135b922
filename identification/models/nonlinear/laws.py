"""The laws that a storey can add to its spring and damper, and their parameters."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal

from identification.models.model import Parameter

Law = Literal["cubic", "drag", "friction", "bouc-wen", "bouc-wen-classic"]

HYSTERETIC: frozenset[Law] = frozenset({"bouc-wen", "bouc-wen-classic"})

# Below 1/2 the law is too steep at z = 0 to integrate well, and by 30 its corner is sharp.
_EXPONENT = Parameter("n", "", 0.5, 30.0, positive=True)

_PARAMETERS: dict[Law, tuple[Parameter, ...]] = {
    "cubic": (Parameter("cubic", "N/m³", ratio_unit="1/(m² s²)"),),
    "drag": (Parameter("drag", "N s²/m²", 0.0, ratio_unit="1/m"),),
    "friction": (Parameter("friction", "N", 0.0, ratio_unit="m/s²"),),
    "bouc-wen": (
        Parameter("kh", "N/m", 0.0, positive=True, ratio_unit="1/s²"),
        Parameter("dy", "m", 0.0, positive=True),
        Parameter("eta"),
        _EXPONENT,
    ),
    "bouc-wen-classic": (
        Parameter("Kh", "N", 0.0, positive=True, ratio_unit="m/s²"),
        Parameter("Dy", "m", 0.0, positive=True),
        Parameter("A", "", 0.0),
        Parameter("beta", "", 0.0),
        Parameter("gamma"),
        _EXPONENT,
    ),
}

SINE_FORCE = (
    Parameter("amplitude", "N", 0.0, ratio_unit="m/s²"),
    Parameter("frequency", "Hz", 0.0, positive=True),
)


def law_parameters(law: Law, storey: int) -> tuple[Parameter, ...]:
    """Named for a storey, counted from 1."""
    return tuple(replace(p, name=f"{p.name}{storey}") for p in _PARAMETERS[law])


def parameter_names(laws: Collection[str] = tuple(_PARAMETERS)) -> set[str]:
    """Of these laws' parameters and state, without the storey's number."""
    names = {p.name for law, parameters in _PARAMETERS.items() if law in laws for p in parameters}
    return names | ({"z"} if HYSTERETIC.intersection(laws) else set())
