"""The model seam: named parameters in, response and sensitivities out."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    FiniteFloat,
    PositiveFloat,
    Strict,
    field_validator,
    model_validator,
)

from identification.arrays import Complexes, Floats, Indices
from identification.fit import Value
from identification.models.context import MeasuredModes, ModelContext
from identification.models.response import Response
from identification.models.trial import Sensor, Trial

_Number = Annotated[FiniteFloat, Strict()]


def _fraction(text: object) -> float:
    """A bare number is refused, since 3 and 0.03 could both mean 3 %."""
    match = re.fullmatch(r"\s*(?:±|\+/?-)?\s*(\d+\.?\d*|\.\d+)\s*%\s*", str(text), re.ASCII)
    if not match or not 0 < float(match[1]) <= 50:
        raise ValueError('it should be a percentage above 0 and up to 50, such as "3 %"')
    return float(match[1]) / 100


Tolerance = Annotated[float, BeforeValidator(_fraction)]
"""A limit either way, written as a percentage and held as a fraction."""

NONE_ACTIVE: Indices = np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Parameter:
    """A named unknown and its physical bounds."""

    name: str
    unit: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    positive: bool = False
    """Zero itself makes no sense, as for a mass."""
    ratio_unit: str | None = None
    """If it grows in step with the structure's mass: its unit as a ratio to that mass."""

    def allows(self, value: float) -> bool:
        return self.lower <= value <= self.upper and (value > 0 or not self.positive)


@dataclass(frozen=True, eq=False)
class ModelModes:
    """A model's oscillating modes by rising frequency. The first two are stacks."""

    poles: Complexes
    """In 1/s, shape (1 + active, modes)."""
    shapes: Complexes
    """The deflection at each sensor, in any scale, shape (1 + active, modes, sensors)."""
    places: Floats | None = None
    outlines: Complexes | None = None
    """The deflection at `places` along the structure, in the same scale, shape (modes, places)."""
    floors: Complexes | None = None
    """Each rigid floor's x, y and θ at the origin, in the same scale, shape (modes, floors, 3)."""


class Model(ABC):
    """A structure with its sensors. `values` always lists all `parameters`, in their order."""

    parameters: tuple[Parameter, ...]
    state: tuple[Parameter, ...]
    """The initial conditions, of which each trial has its own."""
    linear: bool = False
    """Its response is a sum of modes, so that it cannot fit better than the measured modes do."""
    rough_starts: ClassVar[bool] = False
    """Its `starts` must first be matched to the measured modes, to keep a time history in phase."""
    reads_through_chain: ClassVar[bool] = True
    """False if its response is to be compared with the readings as they are, since its own
    unknowns take up whatever gain and phase a channel has."""
    accuracy: float = 1e-12
    """The relative error of its response: rounding, or the integrator's tolerance."""
    misfit: float = 0.0
    """The part of the signal's energy that it is known to leave, noise apart. A search gains
    nothing by resolving much less than that."""
    needs_mass: frozenset[str] = frozenset()
    """The `derived` quantities that mean nothing where only ratios to a mass are known."""
    reference_mass: str | None = None
    """The parameter that is held at 1 where the test can fix only ratios to it."""
    floor_masses: tuple[str, ...] = ()
    """If it is a chain of floors, each on a storey: the parameters that are their masses."""
    notes: tuple[str, ...] = ()
    """What a reader of the result should know about how the model was set up."""

    @abstractmethod
    def respond(self, values: Floats, state: Floats, trial: Trial, active: Indices) -> Response:
        """The response, with sensitivities to `values[active]` and then to the whole state.

        The trial's sensors may be others like those that the model was built for.
        Values that make no structure may raise LinAlgError or give samples that are not finite.
        """

    def respond_to_each(self, values: Floats, states: Floats, trial: Trial) -> Iterator[Floats]:
        """The samples for each row of `values` and `states`. Override to share out the work."""
        return map(partial(self._samples_or_nan, trial), values, states)

    def _samples_or_nan(self, trial: Trial, values: Floats, state: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):  # A worker thread does not inherit this setting.
                return self.respond(values, state, trial, NONE_ACTIVE).samples
        except np.linalg.LinAlgError:
            return np.full((len(trial.sensors), trial.steps), np.nan)

    def modes(self, values: Floats, trial: Trial, active: Indices) -> ModelModes | None:
        """The modes of small motion, if the model can tell them."""
        return None

    def own_modes(self, measured: MeasuredModes) -> MeasuredModes:
        """Those of the measured modes that this model is meant to explain."""
        return measured.strongest(len(self.state) // 2)

    @property
    def first_stage(self) -> str:
        """What to tell the user while its first response is worked out."""
        return "fitting"

    def simpler(self) -> "Model | None":
        """A model to fit first, whose answer reaches `starts` as `ModelContext.simpler_fit`."""
        return None

    def refined(self) -> "Model | None":
        """The same model integrated in finer steps; None if it is exact."""
        return None

    def likely_state(self, values: Floats, trial: Trial) -> Floats | None:
        """A rough initial state, for a model whose response is not linear in it."""
        return None

    def holds_scale(self, known: Mapping[str, float]) -> bool:
        """Whether a known value fixes the scale that M, C and K have in common."""
        return any(p.ratio_unit is not None and known.get(p.name) for p in self.parameters)

    def stations(self) -> tuple[Sensor, ...]:
        """Readings worth predicting, measured or not.

        Those of displacement are also where a sensor or the string could go.
        """
        return ()

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        """Starting values from the measured modes, best first. The state may be left out."""
        return iter(())

    def draw(self, context: ModelContext, rng: np.random.Generator) -> dict[str, float]:
        """Plausible values at random, for when the starts lead nowhere. Empty if it has none."""
        return {}

    def derived(self, values: Floats) -> dict[str, tuple[float, str]]:
        """Quantities that follow from the parameters, with their units."""
        return {}

    def warnings(self, derived: Mapping[str, Value]) -> list[str]:
        """Warnings that follow from the derived quantities and their standard errors."""
        return []

    def diagnose(self, context: ModelContext) -> list[str]:
        """Likely reasons, seen in the measured modes, why the model fits badly."""
        return []


class Table(BaseModel):
    """A table of the rig. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Prior(Table):
    """An entry of `[model.prior]`. Without one, a parameter is uniform within its bounds.

    `mean` and `std` are the parameter's own, in its unit, for the log-normal too.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    kind: Literal["normal", "log-normal"]
    mean: FiniteFloat
    std: PositiveFloat

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.kind == "log-normal" and self.mean <= 0:
            raise ValueError("a log-normal prior needs a positive mean")
        return self

    def expansion(self, value: float) -> tuple[float, float, float]:
        """ln π(value) up to a constant, its slope, and the positive part of minus its curvature."""
        if self.kind == "normal":
            score = (value - self.mean) / self.std
            return -(score**2) / 2, -score / self.std, self.std**-2
        variance = math.log1p((self.std / self.mean) ** 2)
        value = max(value, 1e-12 * self.mean)
        from_peak = math.log(value / self.mean) + 1.5 * variance
        return (
            -(from_peak**2) / (2 * variance),
            -from_peak / (variance * value),
            1 / (variance * value**2),
        )


class ModelSettings(Table, ABC):
    """The rig's `[model]` table. Each kind adds its own keys."""

    physical: ClassVar[bool] = True
    """Whether there is a structure behind the model, to be checked against the measured modes."""

    kind: str
    known: dict[str, _Number] = {}
    guess: dict[str, _Number] = {}
    bounds: dict[str, tuple[float, float]] = {}
    prior: dict[str, Prior] = {}
    tolerance: dict[str, Tolerance] = {}
    """Of known values."""
    baseline: Literal["drift", "offset", "none"] = "drift"
    """What is fitted for each channel besides the motion."""
    fit_to: Literal["time histories", "modes", "auto"] = "time histories"

    @field_validator("bounds")
    @classmethod
    def _ordered(cls, bounds: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
        for name, (lower, upper) in bounds.items():
            if not lower < upper:
                raise ValueError(f"the lower bound of {name} must be below its upper bound")
        return bounds

    @abstractmethod
    def build(self, context: ModelContext) -> Model:
        """The model for these sensors. Raises RigError if they do not suit it."""

    def held(self) -> dict[str, float]:
        """The parameters that are not fitted: `known`, and any that the kind holds by default."""
        return dict(self.known)

    def guessed(self) -> dict[str, float]:
        """Starting values: `guess`, and any that the kind reads from its other keys."""
        return dict(self.guess)

    def alternatives(self) -> Iterator[tuple[str, "ModelSettings"]]:
        """Other forms to try when this one misses, each with what to say if it fits."""
        return iter(())

    def default_place(self) -> float:
        """Where a force acts if the rig does not say."""
        return 1.0

    def files(self) -> tuple[str, ...]:
        """The files that the model is built from, as the rig names them."""
        return ()

    def degrees_of_freedom(self) -> int | None:
        """How many modes the structure has, if that is few and known."""
        return None
