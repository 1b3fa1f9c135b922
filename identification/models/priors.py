"""What the rig may say of a parameter before the test, in `[model.prior]`."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, FiniteFloat, PositiveFloat


class Prior(BaseModel):
    """A normal or log-normal belief. Without one, a parameter is uniform within its bounds."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    kind: Literal["normal", "log-normal"]
    mean: FiniteFloat
    std: PositiveFloat
