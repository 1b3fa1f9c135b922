"""A record's history: fits, notes, releases, corrections.

Entries are only ever added. Each is a numbered zarr group under `history`. Making its folder claims
the number, so any number of processes may append at once, with no lock and beside a live writer.
"""

import json
import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from daq.store.durable import cannot_write, replace_file, sync_folder
from daq.store.manifest import HISTORY, METADATA, Json, checksum, encode_json, group_metadata


def append_entry(store: Path, kind: str, document: Json) -> None:
    """Add a JSON document to a record's history. Raises SourceError if it cannot be written."""
    document = json.loads(json.dumps(document), parse_constant=lambda _: None)  # JSON has no NaN
    stamp = {"created": now(), "program": program(), "checksum": checksum(document)}
    content = encode_json(group_metadata({"document": document, **stamp}))
    try:
        folder = _claim_next(Path(store), kind)
        replace_file(folder / METADATA, content)
        sync_folder(folder)
        sync_folder(folder.parent)
    except OSError as error:
        raise cannot_write(store, error) from None


def read_entries(store: Path, kind: str) -> list[Json]:
    """The sound documents of one kind, oldest first."""
    documents = (_read(folder) for _, found, folder in _entries(Path(store)) if found == kind)
    return [document for document in documents if document is not None]


def damaged_entries(store: Path) -> list[str]:
    """The names of the entries that fail their checksum."""
    return [
        folder.name
        for _, _, folder in _entries(store)
        if (folder / METADATA).exists() and _read(folder) is None
    ]


def now() -> str:
    """The time in UTC, as ISO 8601."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@cache
def program() -> str:
    """The name and version of this program."""
    try:
        return f"pullback {version('pullback')}"
    except PackageNotFoundError:
        return "pullback"


def _entries(store: Path) -> list[tuple[int, str, Path]]:
    names = ((re.fullmatch(r"([a-z]+)-(\d+)", p.name), p) for p in (store / HISTORY).glob("*"))
    return sorted((int(name[2]), name[1], path) for name, path in names if name)


def _claim_next(store: Path, kind: str) -> Path:
    if not re.fullmatch("[a-z]+", kind):
        raise ValueError(f"an entry's kind is one lower-case word, not {kind!r}")
    number = max((n for n, found, _ in _entries(store) if found == kind), default=0)
    while True:
        number += 1
        folder = store / HISTORY / f"{kind}-{number:06d}"
        with suppress(FileExistsError):
            folder.mkdir()
            return folder


def _read(folder: Path) -> Json | None:
    """None for a damaged entry, and for one that is claimed but not yet written."""
    try:
        attributes: Any = json.loads((folder / METADATA).read_bytes())["attributes"]
        document: Json = attributes["document"]
        return document if attributes["checksum"] == checksum(document) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
