"""The result of a prediction. Its field names are the JSON keys."""

from dataclasses import dataclass, field, fields
from typing import Any

from identification.arrays import Floats
from identification.fit import Curves


@dataclass(frozen=True, kw_only=True)
class Response:
    """The motion at one place, in SI, without any sensor's offset."""

    name: str
    measures: str
    at: float | None
    unit: str
    channel: bool
    """It is one of the rig's channels."""
    peak: float
    """The largest magnitude, for the best fit."""
    peak_std: float | None = None
    peak_interval: tuple[float, float] | None = None
    """The central 95 %."""
    history: Floats = field(compare=False, repr=False)
    history_std: Floats | None = field(default=None, compare=False, repr=False)
    peak_samples: tuple[Floats, Floats] | None = field(default=None, compare=False, repr=False)
    """Each structure's peak, and its weight."""

    def to_json(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self) if part.compare}


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """A model's response over one window. Values are SI, by channel."""

    source: str
    window_s: tuple[float, float]
    channels: dict[str, str]
    peaks: dict[str, float]
    responses: tuple[Response, ...] = ()
    """The channels, and then the places that were not measured."""
    r_squared: float | None = None
    rms_errors: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    curves: Curves = field(compare=False, repr=False)
    """`measured` is None where there is no measurement."""

    def to_json(self) -> dict[str, Any]:
        document = {key: value for key, value in vars(self).items() if key != "curves"}
        return document | {"responses": [response.to_json() for response in self.responses]}
