"""What the rig may say of a parameter before the test, in `[model.prior]`."""

import math
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, FiniteFloat, PositiveFloat, model_validator


class Prior(BaseModel):
    """A normal or log-normal belief. Without one, a parameter is uniform within its bounds.

    `mean` and `std` are the parameter's own, in its unit, for the log-normal too.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)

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
