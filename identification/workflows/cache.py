"""Remembers which sources are wholly fitted, and with what, so that a rerun can skip them.

A record that may be written to keeps this in its own history, beside the fits. For a plain file or
a read-only record it is kept in the user's cache, so that nothing appears among the user's data.
"""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

import daq
import identification
from daq.errors import SourceError
from daq.sources import open_folder
from daq.store.history import append_entry, read_entries
from daq.store.manifest import is_store, read_manifest
from daq.store.marks import stored_marks
from identification.fit import Fit
from identification.workflows.options import Options
from identification.workflows.stored import renamed, stored_fits


@dataclass(frozen=True)
class FitCache:
    """The entry for one source, as it is now and with one set of options."""

    source: Path
    key: str

    @classmethod
    def of(cls, source: Path, options: Options) -> "FitCache":
        """Raises SourceError or OSError if the source cannot be read."""
        if is_store(source):
            record = open_folder(source, verify=False)
            marks = stored_marks(source)
            content = repr((record.channels, record.segments, record.assumptions, marks))
        else:
            with source.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()
        # A rig may give an added mass to sources by their name.
        return cls(source, _digest([source.name, content, options.settings(), _program_digest()]))

    def recall(self) -> tuple[Fit, ...] | None:
        """The fits that an earlier run found, or None."""
        with suppress(OSError, ValueError, TypeError, SourceError):
            fits = self._recall_from_store() or [
                Fit.from_json(document) for document in json.loads(self._cached().read_bytes())
            ]
            return renamed(fits, str(self.source))
        return None

    def remember(self, fits: Sequence[Fit]) -> None:
        """Note that these are all of the source's fits. Failing to costs only a refit."""
        if is_store(self.source):
            with suppress(SourceError):
                digests = [_fit_digest(fit) for fit in fits]
                append_entry(self.source, "run", {"key": self.key, "fits": digests})
                return
        with suppress(OSError):
            cached = self._cached()
            cached.parent.mkdir(parents=True, exist_ok=True)
            cached.write_text(json.dumps([fit.to_json() for fit in fits]))  # if cut, it won't parse

    def _recall_from_store(self) -> list[Fit] | None:
        runs = read_entries(self.source, "run") if is_store(self.source) else []
        wanted = next((run["fits"] for run in reversed(runs) if run["key"] == self.key), None)
        if wanted is None:
            return None
        record = open_folder(self.source, verify=False)
        stored = {_fit_digest(fit): fit for fit in stored_fits(record)}
        return [stored[digest] for digest in wanted] if stored.keys() >= set(wanted) else None

    def _cached(self) -> Path:
        folder = os.environ.get("PULLBACK_CACHE") or user_cache_path("pullback", appauthor=False)
        # A record's key says nothing of its samples, so its date of creation stands for them.
        created = read_manifest(self.source)[0].created if is_store(self.source) else None
        name = _digest([str(self.source.resolve()), created, self.key])
        return Path(folder) / "fits" / f"{name}.json"


def _fit_digest(fit: Fit) -> str:
    return _digest(renamed([fit], "")[0].to_json())


def _digest(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:32]


@cache
def _program_digest() -> str:
    """Of the code that makes fits, since a version number does not change with every fix."""
    digest = hashlib.sha256()
    for package in (daq, identification):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
