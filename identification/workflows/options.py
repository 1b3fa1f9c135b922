"""Everything that decides a fit besides the data."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

from daq.record import Record, channel_keys
from identification.errors import RigError
from identification.estimators.estimator import Estimator
from identification.estimators.registry import ESTIMATORS, estimator_class
from identification.models.modal import MOST_MODES
from identification.rig import Rig
from identification.rig_file import load_rig, parse_rig
from pullback.errors import argument

Window = tuple[float | None, float | None]

_stored_rig = lru_cache(maxsize=32)(parse_rig)


@dataclass(frozen=True)
class Options:
    """The arguments of `identify`. Times are seconds from the first sample."""

    rig: Rig | None = None
    channels: tuple[str | int, ...] | None = None
    rate: float | None = None
    window: Window | None = None
    release: float | None = None
    skip: float | None = None
    modes: int | None = None
    joint: bool = False
    posterior: bool = False
    estimator: str = "auto"
    seed: int = 0
    laws: tuple[str, ...] | None = None

    @staticmethod
    def of(**given: Any) -> "Options":
        """From arguments as a caller writes them: paths, dicts, lists, arrays or NumPy numbers."""
        values = {}
        for name, value in given.items():
            if name not in _CONVERSIONS:
                raise TypeError(f"unexpected keyword argument {name!r}")
            convert, wanted = _CONVERSIONS[name]
            try:
                if value is not None:
                    values[name] = convert(value)
            except (TypeError, ValueError):
                raise RigError(f"{argument(name)} must be {wanted}, not {value!r}.") from None
        return Options(**values)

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

    @property
    def start_is_given(self) -> bool:
        """The caller says where the window starts, so there need be no release before it."""
        return self.window is not None and self.window[0] is not None

    def rig_for(self, record: Record) -> Rig:
        """The rig that was passed, or else the one stored in the record, or else an empty one."""
        return self.rig or _stored_rig(record.rig or "")

    def estimator_for(self, rig: Rig) -> Estimator:
        """The rig's estimator, unless another is asked for by name."""
        if self.estimator in ("auto", rig.estimator.name):
            return rig.estimator
        return estimator_class(self.estimator).model_validate({})

    def settings(self) -> dict[str, Any]:
        """As JSON values. The same record with equal settings gives the same fit.

        `laws` is left out: each candidate is fitted with a rig of its own.
        """
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "laws"}
        return values | {
            "rig": self.rig.text if self.rig else None,
            "files": self.rig.file_digests() if self.rig else {},
            "channels": [str(key) for key in self.channels] if self.channels else None,
            "window": list(self.window) if self.window else None,
        }


def _window(ends: Any) -> Window:
    if isinstance(ends, str):
        raise TypeError
    start, end = (None if time is None else float(time) for time in ends)
    return start, end


def _whole(number: Any) -> int:
    return int(number) if float(number).is_integer() else operator.index(number)


def _laws(laws: Any) -> tuple[str, ...]:
    names = laws.split(",") if isinstance(laws, str) else map(str, laws)
    return tuple(name.strip() for name in names if name.strip())


_CONVERSIONS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "rig": (load_rig, "a path, a dict or a Rig"),
    "channels": (channel_keys, "names or column numbers"),
    "rate": (float, "a number of hertz"),
    "window": (_window, "a start and an end in seconds"),
    "release": (float, "a number of seconds"),
    "skip": (float, "a number of seconds"),
    "modes": (_whole, "a whole number"),
    "joint": (bool, "true or false"),
    "posterior": (bool, "true or false"),
    "estimator": (str, "a name"),
    "seed": (_whole, "a whole number"),
    "laws": (_laws, "names of laws"),
}
