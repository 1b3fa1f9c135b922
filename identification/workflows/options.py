"""Everything that decides a fit besides the data."""

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

from daq.record import Record
from identification.errors import RigError
from identification.estimators.estimator import Estimator
from identification.estimators.registry import ESTIMATORS, estimator_class
from identification.models.modal import MOST_MODES
from identification.rig import Rig, parse_rig

_stored_rig = lru_cache(maxsize=32)(parse_rig)


@dataclass(frozen=True)
class Options:
    """The arguments of `identify`. Times are seconds from the first sample."""

    rig: Rig | None = None
    channels: tuple[str | int, ...] | None = None
    rate: float | None = None
    window: tuple[float | None, float | None] | None = None
    release: float | None = None
    skip: float | None = None
    modes: int | None = None
    joint: bool = False
    posterior: bool = False
    estimator: str = "auto"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.modes is not None and not 1 <= self.modes <= MOST_MODES:
            raise RigError(f"The number of modes must be from 1 to {MOST_MODES}.")
        if self.estimator not in ESTIMATORS:
            raise RigError(
                f'There is no estimator "{self.estimator}". Use one of {", ".join(ESTIMATORS)}.'
            )
        times = [self.release, self.skip, *(self.window or ())]
        if any(time is not None and not math.isfinite(time) for time in times):
            raise RigError("The release, skip and window must be finite numbers of seconds.")
        if self.seed < 0:
            raise RigError("The seed must not be negative.")

    def rig_for(self, record: Record) -> Rig:
        """The rig that was passed, or else the one stored in the record, or else an empty one."""
        return self.rig or _stored_rig(record.rig or "")

    def estimator_for(self, rig: Rig) -> Estimator:
        """The rig's estimator, unless another is asked for by name."""
        if self.estimator in ("auto", rig.estimator.name):
            return rig.estimator
        return estimator_class(self.estimator).model_validate({})

    def settings(self) -> dict[str, Any]:
        """As JSON values. The same record with equal settings gives the same fit."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return values | {
            "rig": self.rig.text if self.rig else None,
            "files": self.rig.file_digests() if self.rig else {},
            "channels": [str(key) for key in self.channels] if self.channels else None,
            "window": list(self.window) if self.window else None,
        }
