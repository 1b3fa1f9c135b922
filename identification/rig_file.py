"""Reads a rig from its TOML file, its text or a dict."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import tomli_w
from pydantic import (
    BaseModel,
)

from daq.recording.settings import RecordingSettings
from identification.errors import RigError
from identification.estimators.registry import ESTIMATORS, estimator_class
from identification.models.kinds import KINDS, model_settings_class
from identification.models.setup import set_up
from identification.placements import GeometrySettings, MoveSettings, PullSettings
from identification.rig import AddedMassSettings, Rig, RigChannel, TriggerSettings
from identification.rig_checks import checked, checked_device, choice, nearest

_TABLES = (
    "device",
    "channel",
    "recording",
    "trigger",
    "model",
    "estimator",
    "added_mass",
    "move",
    "pull",
    "geometry",
)
_Table = TypeVar("_Table", bound=BaseModel)

RigSource = Rig | Mapping[str, Any] | str | os.PathLike[str]


def load_rig(path: RigSource) -> Rig:
    """Read a rig, and check it as far as can be done without data. Raises RigError.

    `path` may also be a dict with the tables of a rig file. The files that a dict names are looked
    for in the working folder. A `Rig` is returned as it is.
    """
    if isinstance(path, Rig):
        return path
    if isinstance(path, Mapping):
        return _set_up(parse_rig(tomli_w.dumps(_as_toml(path)), Path.cwd()))
    file = Path(path)
    try:
        return _set_up(parse_rig(_decoded(file.read_bytes()), file.resolve().parent))
    except OSError as error:
        hint = ' Write one with "pullback init".' if isinstance(error, FileNotFoundError) else ""
        raise RigError(f"Cannot read the rig {file}: {error.strerror}.{hint}") from None
    except RigError as error:
        raise RigError(f"{file}: {error}") from None


def _set_up(rig: Rig) -> Rig:
    if rig.channels:
        context = rig.context()
        set_up(rig.model, context)
        if all(sensor.at is not None for sensor in context.sensors):
            places = (rig.place_of_pull(pull) for pull in rig.pulls if pull.at is not None)
            if named := tuple(replace(place, name="[pull]") for place in places):
                set_up(rig.model, replace(context, sensors=(*context.sensors, *named)))
    return rig


def _as_toml(value: Any) -> Any:
    """With arrays as lists and NumPy numbers as Python's. A key whose value is None is left out."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items() if item is not None}
    if hasattr(value, "tolist"):
        return _as_toml(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_as_toml(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, str | int | float):
        raise RigError(f"A rig holds text, numbers, lists and dicts, not {value!r}.")
    return value


def _decoded(content: bytes) -> str:
    """TOML is UTF-8, but Windows editors also write UTF-16 and their own code page."""
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_rig(text: str, folder: Path | None = None) -> Rig:
    """A rig from its text. Only one with a `folder` may read files or run code from there."""
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise RigError(
            f"This is not valid TOML: {error}. Text goes in straight quotes, "
            "and numbers take a decimal point."
        ) from None
    for name in table.keys() - _TABLES:
        raise RigError(f'Unknown table or key "{name}". {nearest(name, _TABLES)}')
    channels = tuple(_listed(RigChannel, table, "channel"))
    names = [channel.name for channel in channels]
    for name in names:
        if names.count(name) > 1:
            raise RigError(f'Two channels are named "{name}". Give each its own name.')
    model, estimator = _single(table, "model"), _single(table, "estimator")
    if "kind" not in model and model.keys() - model_settings_class("modal").model_fields.keys():
        raise RigError(f"[model] needs a kind: one of {', '.join(KINDS)}.")
    kind = choice(model.get("kind", "modal"), KINDS, "[model] kind")
    name = choice(estimator.get("name", "auto"), ESTIMATORS, "[estimator] name")
    rig = Rig(
        text=text,
        table=table,
        folder=folder,
        device=checked_device(_single(table, "device"), channels) if "device" in table else None,
        channels=channels,
        recording=checked(RecordingSettings, _single(table, "recording"), "[recording]"),
        trigger=checked(TriggerSettings, _single(table, "trigger"), "[trigger]"),
        model=checked(model_settings_class(kind), model, "[model]"),
        estimator=checked(estimator_class(name), estimator, "[estimator]"),
        added_masses=tuple(_listed(AddedMassSettings, table, "added_mass")),
        moves=tuple(_listed(MoveSettings, table, "move")),
        pulls=_pulls(table),
        geometry=checked(GeometrySettings, _single(table, "geometry"), "[geometry]"),
    )
    _check_places(rig)
    return rig


def with_model(rig: Rig, **keys: Any) -> Rig:
    """A copy with other `[model]` keys; None removes one, and another kind starts afresh."""
    if keys.get("kind", rig.model.kind) != rig.model.kind:
        keys = dict.fromkeys(rig.table.get("model", {})) | keys
    return parse_rig(tomli_w.dumps(rig.table_with("model", keys)), rig.folder)


def checked_move(rig: Rig, keys: dict[str, Any]) -> MoveSettings:
    """The keys of a `[[move]]`, if the rig's model can have a sensor there. Raises RigError."""
    move = checked(MoveSettings, keys, "The move")
    _check_places(replace(rig, moves=(move,)))
    moved = (
        c.model_copy(update=move.changes()) if c.name == move.channel else c for c in rig.channels
    )
    _set_up(replace(rig, channels=tuple(moved)))
    return move


def _pulls(table: dict[str, Any]) -> tuple[PullSettings, ...]:
    """One under [pull], or several under [[pull]]."""
    if isinstance(table.get("pull"), dict):
        return (checked(PullSettings, table["pull"], "[pull]"),)
    return tuple(_listed(PullSettings, table, "pull"))


def _check_places(rig: Rig) -> None:
    points, names = rig.geometry.points, [channel.name for channel in rig.channels]
    for point in (placed.point for placed in (*rig.channels, *rig.moves, *rig.pulls)):
        if point is not None and point not in points:
            hint = nearest(point, points) if points else "Give it in [geometry.points]."
            raise RigError(f'The point "{point}" is unknown. {hint}')
    if rig.model.physical and any(p.at is None and p.channel is None for p in rig.pulls):
        raise RigError('Say where the [pull] acts, with "at" or "channel".')
    for move in rig.moves:
        if move.channel not in names:
            hint = nearest(move.channel, names) if names else "List it with its first place."
            raise RigError(f'The moved channel "{move.channel}" is no [[channel]]. {hint}')


def _single(table: dict[str, Any], name: str) -> dict[str, Any]:
    entry = table.get(name, {})
    if not isinstance(entry, dict):
        raise RigError(f'"{name}" must be one table, headed [{name}].')
    return entry


def _listed(kind: type[_Table], table: dict[str, Any], name: str) -> list[_Table]:
    entries = table.get(name, [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise RigError(f"Head each {name} with double brackets: [[{name}]].")
    return [checked(kind, entry, f"[[{name}]] {n}") for n, entry in enumerate(entries, 1)]
