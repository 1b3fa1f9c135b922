"""A record's manifest, and its form in zarr's metadata.

The manifest is kept twice, each copy with a checksum: in the attributes of the `raw` array, and in
the root's consolidated metadata. So a flipped bit can neither pass unseen nor lose the record.
"""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from daq.channel import Channel
from daq.errors import SourceError
from daq.record import Segment
from daq.store.durable import replace_file, sync_folder, when_free

FORMAT_VERSION = 1

RAW = "raw"
NAMES = "channel"
HISTORY = "history"
METADATA = "zarr.json"

SETTLING, CLIPPED = "settling", "clipped"
SURPLUS = "surplus"
"""What was taken after the last release that was asked for, while the recording came to a halt."""

Json = dict[str, Any]
Part = TypeVar("Part", Channel, Segment)


@dataclass(frozen=True)
class Manifest:
    """Everything about a record but its samples and its history."""

    rate_hz: float
    channels: tuple[Channel, ...]
    dtype: np.dtype[Any]
    chunk_rows: int
    segments: tuple[Segment, ...] = ()
    complete: bool = False
    assumptions: tuple[str, ...] = ()
    flagged: dict[str, list[list[float]]] = field(default_factory=dict)
    """For SETTLING, CLIPPED and SURPLUS: the [start, end] times to which they apply."""
    rig: str | None = None
    instrument: str = ""
    created: str = ""
    program: str = ""
    warnings: tuple[str, ...] = ()
    """Those of the assumptions that could well be wrong."""

    @property
    def samples(self) -> int:
        """The number of rows that are safely on disk."""
        return self.segments[-1].stop if self.segments else 0

    @property
    def fill_value(self) -> float:
        """What pads the last chunk."""
        return np.nan if self.dtype.kind == "f" else 0


def chunk_name(index: int) -> str:
    """The file in `raw` that holds a chunk."""
    return f"c.{index}.0"


def is_store(path: str | Path) -> bool:
    """Whether a path is a zarr store, sound or not, and so no mere folder of files."""
    marks = (METADATA, f"{RAW}/{METADATA}", f"{RAW}/{chunk_name(0)}", ".zgroup", ".zarray")
    return any((Path(path) / mark).is_file() for mark in marks)


def storable(channel: Channel) -> Channel:
    """The channel with plain numbers for NumPy's, which JSON does not take."""
    limits = channel.limits
    return replace(
        channel,
        gain=float(channel.gain),
        zero=float(channel.zero),
        limits=(float(limits[0]), float(limits[1])) if limits else None,
        column=None if channel.column is None else int(channel.column),
    )


def group_metadata(attributes: Json) -> Json:
    """The metadata of a zarr group."""
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def encode_json(document: Json) -> bytes:
    """Strict JSON, which has no NaN."""
    return json.dumps(document, allow_nan=False).encode()


def raw_metadata(manifest: Manifest) -> Json:
    """The zarr metadata of the `raw` array, less its attributes."""
    blosc = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0}
    return _array_metadata(
        shape=[manifest.samples, len(manifest.channels)],
        chunk_shape=[manifest.chunk_rows, len(manifest.channels)],
        data_type=manifest.dtype.name,
        fill_value="NaN" if manifest.dtype.kind == "f" else 0,
        dimension_names=["time", NAMES],
        codecs=[
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": {**blosc, "typesize": manifest.dtype.itemsize}},
            {"name": "crc32c"},
        ],
    )


def names_metadata(count: int) -> Json:
    """The zarr metadata of the channels' names, which xarray takes as a coordinate."""
    return _array_metadata(
        shape=[count],
        chunk_shape=[count],
        data_type="string",
        fill_value="",
        dimension_names=[NAMES],
        codecs=[{"name": "vlen-utf8", "configuration": {}}],
    )


def publish(store: Path, manifest: Manifest) -> None:
    """Replace a store's manifest. The samples that it claims must be on disk already."""
    raw = raw_metadata(manifest)
    description = _describe(manifest)
    raw["attributes"] = {"pullback": description, "checksum": _checksum(raw, description)}
    members = {RAW: raw, NAMES: names_metadata(len(manifest.channels))}
    root = group_metadata({"pullback_format": FORMAT_VERSION}) | {
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members}
    }
    replace_file(store / RAW / METADATA, encode_json(raw))
    sync_folder(store / RAW)
    replace_file(store / METADATA, encode_json(root))


def read_manifest(store: Path) -> tuple[Manifest, bool]:
    """A store's manifest, and whether both of its copies are sound."""
    own, root = _load(store / RAW / METADATA), _load(store / METADATA)
    consolidated = _member(root, "consolidated_metadata", "metadata", RAW)
    sound = [copy for copy in (own, consolidated) if _is_sound(copy)]
    if sound:
        version = sound[0]["attributes"]["pullback"]["format"]
    else:  # a later format may take its checksum otherwise
        version = _member(root, "attributes", "pullback_format")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise SourceError(
            f"{store} has record format {version}, and this Pullback reads up to "
            f"{FORMAT_VERSION}. Upgrade Pullback."
        )
    if sound:
        return _parse(sound[0]), len(sound) == 2
    if version is None and (root is not None or any(store.glob(".z*"))):
        raise SourceError(
            f"{store} is a zarr store but not a Pullback record. "
            "Save its samples as .npy or CSV, and open that."
        )
    raise SourceError(
        f"{store} is not a readable record: {METADATA} and {RAW}/{METADATA} are both missing, "
        "damaged or edited. Restore either from a copy."
    )


def _array_metadata(*, chunk_shape: list[int], **members: Any) -> Json:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        **members,
    }


def _describe(manifest: Manifest) -> Json:
    scale, offset = zip(*(channel.calibration for channel in manifest.channels), strict=True)
    return {
        "format": FORMAT_VERSION,
        "rate_hz": manifest.rate_hz,
        "complete": manifest.complete,
        # These three follow from the channels. They are here for readers other than Pullback.
        "scale": scale,
        "offset": offset,
        "unit": [channel.unit for channel in manifest.channels],
        "channels": [vars(channel) for channel in manifest.channels],
        "segments": [vars(segment) for segment in manifest.segments],
        "flagged": manifest.flagged,
        "assumptions": manifest.assumptions,
        "warnings": manifest.warnings,
        "rig": manifest.rig,
        "instrument": manifest.instrument,
        "created": manifest.created,
        "program": manifest.program,
    }


def _parse(raw: Json) -> Manifest:
    description = raw["attributes"]["pullback"]
    return Manifest(
        rate_hz=description["rate_hz"],
        channels=tuple(
            replace(channel, limits=channel.limits and (channel.limits[0], channel.limits[1]))
            for channel in _instances(Channel, description["channels"])
        ),
        dtype=np.dtype(raw["data_type"]).newbyteorder("<"),
        chunk_rows=raw["chunk_grid"]["configuration"]["chunk_shape"][0],
        segments=tuple(_instances(Segment, description["segments"])),
        complete=description["complete"],
        assumptions=tuple(description["assumptions"]),
        warnings=tuple(description.get("warnings", ())),
        flagged=description["flagged"],
        rig=description["rig"],
        instrument=description["instrument"],
        created=description["created"],
        program=description["program"],
    )


def _instances(kind: type[Part], tables: list[Json]) -> Iterator[Part]:
    """Without the keys that a later version of the program may have added."""
    known = {field.name for field in fields(kind)}
    return (kind(**{key: table[key] for key in known & table.keys()}) for table in tables)


def checksum(document: Any) -> int:
    """The CRC-32 of a JSON value, spelt with sorted keys and no spaces."""
    return zlib.crc32(json.dumps(document, sort_keys=True, separators=(",", ":")).encode())


def _checksum(raw: Json, description: Json) -> int:
    return checksum([raw["shape"], raw["data_type"], raw["chunk_grid"], description])


def _is_sound(raw: Any) -> bool:
    try:
        attributes = raw["attributes"]
        return bool(attributes["checksum"] == _checksum(raw, attributes["pullback"]))
    except (KeyError, TypeError):
        return False


def _load(path: Path) -> Any:
    try:
        return json.loads(when_free(path.read_bytes))
    except PermissionError:
        raise SourceError(f"You may not read {path}. Ask its owner for permission.") from None
    except (OSError, ValueError):
        return None


def _member(document: Any, *keys: str) -> Any:
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document
