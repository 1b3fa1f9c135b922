"""A rig: the instrument, the channels, the structure and the forces of a test."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

from daq.channel import Channel
from daq.drivers.settings import ChannelSettings, DeviceSettings
from daq.recording.settings import RecordingSettings
from daq.units import Sensitivity, known_unit
from identification.estimators.estimator import Estimator
from identification.models.chain import FILTERS, Chain, Part
from identification.models.context import ModelContext
from identification.models.loads import Interpolation
from identification.models.model import ModelSettings, Tolerance
from identification.models.trial import Sensor
from identification.placements import GeometrySettings, MoveSettings, Placed, PullSettings
from identification.rig_checks import checked_device

_STRICT = ConfigDict(frozen=True, extra="forbid", defer_build=True)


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
        table = self.table_with("device", keys)
        return replace(self, table=table, device=checked_device(table["device"], self.channels))

    def table_with(self, name: str, keys: Mapping[str, Any]) -> dict[str, Any]:
        """The rig's tables, with other keys in one of them. None removes a key."""
        merged = {**self.table.get(name, {}), **keys}
        return self.table | {name: {key: v for key, v in merged.items() if v is not None}}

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
