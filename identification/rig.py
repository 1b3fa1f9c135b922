"""The rig file: one TOML document that describes a test."""

import codecs
import difflib
import hashlib
import os
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

import tomli_w
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    NonNegativeFloat,
    PositiveFloat,
    ValidationError,
    model_validator,
)

from daq.channel import Channel
from daq.drivers.registry import DRIVERS, device_settings_class
from daq.drivers.settings import ChannelSettings, DeviceSettings
from daq.recording.settings import RecordingSettings
from daq.units import Sensitivity, known_unit
from identification.errors import RigError
from identification.estimators.estimator import Estimator
from identification.estimators.registry import ESTIMATORS, estimator_class
from identification.models.chain import FILTERS, Chain, Part
from identification.models.context import ModelContext
from identification.models.kinds import KINDS, model_settings_class
from identification.models.loads import Interpolation
from identification.models.model import ModelSettings, Tolerance
from identification.models.setup import set_up
from identification.models.trial import Sensor
from identification.placements import GeometrySettings, MoveSettings, Placed, PullSettings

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
_STRICT = ConfigDict(frozen=True, extra="forbid", defer_build=True)
_Table = TypeVar("_Table", bound=BaseModel)


class RigChannel(ChannelSettings, Placed):
    """A `[[channel]]`: the instrument's side of it, and its place on the structure."""

    at: FiniteFloat | str | None = Field(default=None, union_mode="left_to_right")
    """A floor, metres along a beam, "base", or the name of one of the model's own loads."""
    weight: PositiveFloat | None = None
    interpolation: Interpolation = "band-limited"
    denoise: bool = True
    """Whether a force is taken as zero where its channel is only noise."""
    gain: FiniteFloat = Field(default=1.0, ge=0.1, le=10)
    """What it reads over what its sensitivity says."""
    delay: FiniteFloat | None = Field(default=None, ge=-10, le=10)
    clock: FiniteFloat = Field(default=0.0, ge=-5e4, le=5e4)
    high_pass: FiniteFloat | None = Field(default=None, ge=0, le=1e6)
    low_pass: FiniteFloat = Field(default=0.0, ge=0, le=1e9)
    high_pass_order: int = Field(default=1, ge=1, le=2)
    low_pass_order: int = Field(default=2, ge=1, le=8)
    anti_alias: bool | None = None
    tolerance: Tolerance | None = None
    active: tuple[Part, ...] = ()

    @model_validator(mode="after")
    def _filters_can_start(self) -> Self:
        for part in FILTERS:
            if part in self.active and not getattr(self, part):
                raise ValueError(f"to fit {part}, give its rough corner too, in Hz")
        return self

    def chain(self, recorded: Channel) -> Chain:
        """As stated here, and otherwise as the instrument reported it."""
        return Chain(
            self.gain,
            recorded.delay_s if self.delay is None else self.delay,
            self.clock,
            recorded.high_pass_hz if self.high_pass is None else self.high_pass,
            self.low_pass,
            self.high_pass_order,
            self.low_pass_order,
            recorded.anti_aliased if self.anti_alias is None else self.anti_alias,
            self.tolerance or 0.0,
            tuple(dict.fromkeys(self.active)),
        )

    @property
    def quantity(self) -> str | None:
        """What it measures, as stated or as its units imply."""
        symbol = Sensitivity.parse(self.sensitivity).unit if self.sensitivity else self.unit
        unit = known_unit(symbol or "")
        return self.measures or (unit.measures if unit else None)

    @property
    def is_input(self) -> bool:
        return isinstance(self.at, str) or self.quantity == "force"


class TriggerSettings(BaseModel):
    """`[trigger]`: overrides for the detector, in seconds."""

    model_config = _STRICT

    release: NonNegativeFloat | None = None
    skip: NonNegativeFloat | None = None
    window: tuple[NonNegativeFloat, PositiveFloat] | None = None
    whole: bool | None = None
    """Fit each segment whole. By default true for files with a measured input."""
    scattered: bool = False
    """Fit a file's rows at their own times, all of them, and resample none."""


class AddedMassSettings(BaseModel):
    """An `[[added_mass]]`."""

    model_config = _STRICT

    at: FiniteFloat
    kg: PositiveFloat
    source: str = "*"
    """The names of the records that carry it, with * and ? as wildcards."""


@dataclass(frozen=True, eq=False)
class Rig:
    """A checked rig file."""

    text: str
    table: dict[str, Any]
    folder: Path | None
    """Where the files that it names are. None if it came out of a record, and may name none."""
    device: DeviceSettings | None
    channels: tuple[RigChannel, ...]
    recording: RecordingSettings
    trigger: TriggerSettings
    model: ModelSettings
    estimator: Estimator
    added_masses: tuple[AddedMassSettings, ...]
    moves: tuple[MoveSettings, ...] = ()
    pulls: tuple[PullSettings, ...] = ()
    geometry: GeometrySettings = field(default_factory=GeometrySettings)

    def with_device(self, **keys: Any) -> "Rig":
        """A copy that reaches its instrument another way. Its text stays as it was written."""
        return replace(self._with("device", keys), text=self.text)

    def with_model(self, **keys: Any) -> "Rig":
        """A copy with other `[model]` keys; None removes one, and another kind starts afresh."""
        if keys.get("kind", self.model.kind) != self.model.kind:
            keys = dict.fromkeys(self.table.get("model", {})) | keys
        return self._with("model", keys)

    def _with(self, name: str, keys: Mapping[str, Any]) -> "Rig":
        merged = {**self.table.get(name, {}), **keys}
        table = self.table | {name: {key: v for key, v in merged.items() if v is not None}}
        return parse_rig(tomli_w.dumps(table), self.folder)

    def file_digests(self) -> dict[str, str]:
        """The SHA-256 of each file that the model is built from."""
        paths = {name: self.folder / name for name in self.model.files()} if self.folder else {}
        return {
            name: hashlib.sha256(path.read_bytes()).hexdigest()
            for name, path in paths.items()
            if path.is_file()
        }

    def place_of(self, load: RigChannel) -> float | str:
        """Where an input acts."""
        return self.model.default_place() if load.at is None else load.at

    def placed(self, sensor: Sensor, entry: RigChannel) -> Sensor:
        """The sensor, where this entry puts it."""
        return replace(
            sensor,
            at=None if isinstance(entry.at, str) else entry.at,
            position=self.geometry.position_of(entry),
            direction=entry.direction,
            point=entry.point or "",
        )

    def place_of_pull(self, pull: PullSettings) -> Sensor:
        """Where a pull acts, as a sensor of the deflection there."""
        position = self.geometry.position_of(pull)
        return Sensor(pull.channel or "", "displacement", pull.at, "m", position, pull.direction)

    def checked_move(self, keys: dict[str, Any]) -> MoveSettings:
        """The keys of a `[[move]]`, if the model can have a sensor there. Raises RigError."""
        move = _checked(MoveSettings, keys, "The move")
        _check_places(replace(self, moves=(move,)))
        moved = (
            c.model_copy(update=move.changes()) if c.name == move.channel else c
            for c in self.channels
        )
        _set_up(replace(self, channels=tuple(moved)))
        return move

    def clues(self) -> ModelContext:
        """Version 0.1's name for `context`."""
        return self.context()

    def context(self) -> ModelContext:
        """What a model can know before any test: the sensors and the inputs."""
        return ModelContext(
            sensors=tuple(
                self.placed(Sensor(c.name, c.quantity or "acceleration"), c)
                for c in self.channels
                if not c.is_input and not isinstance(c.at, str)
            ),
            load_places=tuple(self.place_of(c) for c in self.channels if c.is_input),
            folder=self.folder,
        )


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
        raise RigError(f'Unknown table or key "{name}". {_nearest(name, _TABLES)}')
    channels = tuple(_listed(RigChannel, table, "channel"))
    names = [channel.name for channel in channels]
    for name in names:
        if names.count(name) > 1:
            raise RigError(f'Two channels are named "{name}". Give each its own name.')
    model, estimator = _single(table, "model"), _single(table, "estimator")
    if "kind" not in model and model.keys() - model_settings_class("modal").model_fields.keys():
        raise RigError(f"[model] needs a kind: one of {', '.join(KINDS)}.")
    kind = _choice(model.get("kind", "modal"), KINDS, "[model] kind")
    name = _choice(estimator.get("name", "auto"), ESTIMATORS, "[estimator] name")
    rig = Rig(
        text=text,
        table=table,
        folder=folder,
        device=_device(_single(table, "device"), channels) if "device" in table else None,
        channels=channels,
        recording=_checked(RecordingSettings, _single(table, "recording"), "[recording]"),
        trigger=_checked(TriggerSettings, _single(table, "trigger"), "[trigger]"),
        model=_checked(model_settings_class(kind), model, "[model]"),
        estimator=_checked(estimator_class(name), estimator, "[estimator]"),
        added_masses=tuple(_listed(AddedMassSettings, table, "added_mass")),
        moves=tuple(_listed(MoveSettings, table, "move")),
        pulls=_pulls(table),
        geometry=_checked(GeometrySettings, _single(table, "geometry"), "[geometry]"),
    )
    _check_places(rig)
    return rig


def _pulls(table: dict[str, Any]) -> tuple[PullSettings, ...]:
    """One under [pull], or several under [[pull]]."""
    if isinstance(table.get("pull"), dict):
        return (_checked(PullSettings, table["pull"], "[pull]"),)
    return tuple(_listed(PullSettings, table, "pull"))


def _check_places(rig: Rig) -> None:
    points, names = rig.geometry.points, [channel.name for channel in rig.channels]
    for point in (placed.point for placed in (*rig.channels, *rig.moves, *rig.pulls)):
        if point is not None and point not in points:
            hint = _nearest(point, points) if points else "Give it in [geometry.points]."
            raise RigError(f'The point "{point}" is unknown. {hint}')
    if rig.model.physical and any(p.at is None and p.channel is None for p in rig.pulls):
        raise RigError('Say where the [pull] acts, with "at" or "channel".')
    for move in rig.moves:
        if move.channel not in names:
            hint = _nearest(move.channel, names) if names else "List it with its first place."
            raise RigError(f'The moved channel "{move.channel}" is no [[channel]]. {hint}')


def _device(table: dict[str, Any], channels: tuple[RigChannel, ...]) -> DeviceSettings:
    if "driver" not in table:
        for key in difflib.get_close_matches("driver", table, n=1):
            raise RigError(f'[device] has the unknown key "{key}". Did you mean "driver"?')
        raise RigError(f"[device] needs a driver: one of {', '.join(DRIVERS)}.")
    driver = _choice(table["driver"], DRIVERS, "[device] driver")
    device = _checked(device_settings_class(driver), table, "[device]")
    try:
        device.check(channels)
    except ValueError as error:
        raise RigError(str(error)) from None
    return device


def _single(table: dict[str, Any], name: str) -> dict[str, Any]:
    entry = table.get(name, {})
    if not isinstance(entry, dict):
        raise RigError(f'"{name}" must be one table, headed [{name}].')
    return entry


def _listed(kind: type[_Table], table: dict[str, Any], name: str) -> list[_Table]:
    entries = table.get(name, [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise RigError(f"Head each {name} with double brackets: [[{name}]].")
    return [_checked(kind, entry, f"[[{name}]] {n}") for n, entry in enumerate(entries, 1)]


def _choice(value: object, choices: Collection[str], what: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise RigError(f'{what} "{value}" is unknown. {_nearest(str(value), choices)}')
    return value


def _nearest(word: str, choices: Collection[str]) -> str:
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f'Did you mean "{by_lower[near[0]]}"?' if near else f"Use one of {', '.join(choices)}."


def _checked(kind: type[_Table], entry: dict[str, Any], where: str) -> _Table:
    """Validate a table, and put its first fault into a sentence. A misspelt key comes first."""
    try:
        return kind.model_validate(entry)
    except ValidationError as failure:
        errors = failure.errors()
    error = next((e for e in errors if e["type"] == "extra_forbidden"), errors[0])
    key = _written_key(entry, error["loc"])
    if error["type"] == "extra_forbidden":
        hint = _nearest(key, kind.model_fields) if len(error["loc"]) == 1 else ""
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
