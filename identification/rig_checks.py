"""Checks one table of a rig file, and puts its first fault into a sentence."""

import difflib
from collections.abc import Collection, Sequence
from typing import Any, TypeVar

from pydantic import (
    BaseModel,
    ValidationError,
)

from daq.drivers.registry import DRIVERS, device_settings_class
from daq.drivers.settings import ChannelSettings, DeviceSettings
from identification.errors import RigError

_Table = TypeVar("_Table", bound=BaseModel)


def checked_device(table: dict[str, Any], channels: Sequence[ChannelSettings]) -> DeviceSettings:
    """`[device]`, by its driver's own settings, which must suit the channels."""
    if "driver" not in table:
        for key in difflib.get_close_matches("driver", table, n=1):
            raise RigError(f'[device] has the unknown key "{key}". Did you mean "driver"?')
        raise RigError(f"[device] needs a driver: one of {', '.join(DRIVERS)}.")
    driver = choice(table["driver"], DRIVERS, "[device] driver")
    device = checked(device_settings_class(driver), table, "[device]")
    try:
        device.check(channels)
    except ValueError as error:
        raise RigError(str(error)) from None
    return device


def choice(value: object, choices: Collection[str], what: str) -> str:
    """The value, if it is one of the choices. `what` names it in the error."""
    if not isinstance(value, str) or value not in choices:
        raise RigError(f'{what} "{value}" is unknown. {nearest(str(value), choices)}')
    return value


def nearest(word: str, choices: Collection[str]) -> str:
    """A sentence that suggests the closest choice, or lists them all."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f'Did you mean "{by_lower[near[0]]}"?' if near else f"Use one of {', '.join(choices)}."


def checked(kind: type[_Table], entry: dict[str, Any], where: str) -> _Table:
    """Validate a table, and put its first fault into a sentence. A misspelt key comes first."""
    try:
        return kind.model_validate(entry)
    except ValidationError as failure:
        errors = failure.errors()
    error = next((e for e in errors if e["type"] == "extra_forbidden"), errors[0])
    key = _written_key(entry, error["loc"])
    if error["type"] == "extra_forbidden":
        hint = nearest(key, kind.model_fields) if len(error["loc"]) == 1 else ""
        raise RigError(f'{where} has the unknown key "{key}". {hint}'.strip())
    if error["type"] == "missing":
        raise RigError(f'{where} needs "{".".join(map(str, error["loc"]))}".')
    # A key that may have several types fails once for each.
    reasons = [e["msg"] for e in errors if _written_key(entry, e["loc"]) == key]
    wanted = " or ".join(dict.fromkeys(r.removeprefix("Value error, ") for r in reasons))
    wanted = wanted.replace(" or Input should be", " or").replace("Input should", "it should")
    raise RigError(f"{where} {key}".strip() + f": {wanted.rstrip('.')}.")


def _written_key(entry: object, location: tuple[int | str, ...]) -> str:
    """The dotted key in the user's file, without the type names that pydantic adds."""
    parts = []
    for part in location:
        if not isinstance(entry, dict) or part not in entry:
            break
        parts.append(str(part))
        entry = entry[part]
    return ".".join(parts)
