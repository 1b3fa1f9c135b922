"""Fits that are kept: in a record's history, or in the JSON that `identify` wrote."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from daq.errors import SourceError
from daq.export.files import export_results
from daq.export.universal import ModeSet, ResponseFunction
from daq.record import Record
from daq.sources import open_record
from daq.store.history import append_entry, read_entries
from identification.fit import Fit


def save_fit(record: Record, fit: Fit) -> None:
    """Append a fit to the record's store, beside the earlier ones. A plain file takes none."""
    if record.store is not None:
        append_entry(record.store, "fit", fit.to_json())


def saved_if_possible(record: Record, fit: Fit) -> Fit:
    """Save a fit, or add a note on why not: a read-only record can still be identified."""
    try:
        save_fit(record, fit)
    except SourceError as error:
        return fit.with_remarks(notes=[f"This fit was not stored. {error}"])
    return fit


def stored_fits(record: Record) -> list[Fit]:
    """The fits that have been stored with a record, oldest first."""
    entries = read_entries(record.store, "fit") if record.store else []
    return [Fit.from_json(entry) for entry in entries]


def load_fit(path: Path) -> Fit:
    """The last fit in a stored record, or in the JSON that `identify` wrote."""
    if path.is_dir():
        fits = stored_fits(open_record(path))
        if not fits:
            raise SourceError(f'{path} holds no fit yet. Run "pullback identify" on it first.')
        return fits[-1]
    try:
        return Fit.from_json(json.loads(path.read_bytes())["fits"][-1])
    except OSError as error:
        raise SourceError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, ValidationError):
        raise SourceError(
            f'{path} holds no fit. Write one with "pullback identify --json".'
        ) from None


def renamed(fits: Iterable[Fit], source: str) -> tuple[Fit, ...]:
    """The fits, naming their source by another path to it."""
    return tuple(
        replace(fit, source=source, windows=tuple(replace(w, source=source) for w in fit.windows))
        for fit in fits
    )


def stored_mode_sets(record: Record) -> list[ModeSet]:
    """The latest fit of each release within the record, at those of its channels that it has."""
    latest: list[Fit] = []
    for fit in stored_fits(record):
        latest = [*(other for other in latest if not _overlap(fit, other)), fit]
    span = (record.time_at(0), record.time_at(record.samples))
    sets, recorded = [], {channel.name for channel in record.channels}
    for fit in sorted(latest, key=lambda fit: fit.window_s):
        # A sensor that was moved has its place after its name.
        names = [name for name in fit.channels if {name, name.rpartition("@")[0]} & recorded]
        start, end = fit.window_s
        if fit.modes and names and start < span[1] and span[0] < end:
            sets.append(mode_set(fit, names))
    return sets


def mode_set(fit: Fit, names: Sequence[str]) -> ModeSet:
    """A fit's modes at these channels, for a universal file."""
    return ModeSet(
        f"{fit.model} fit of {fit.window_s[0]:.6g} to {fit.window_s[1]:.6g} s",
        tuple(names),
        np.array([mode.frequency_hz for mode in fit.modes]),
        np.array([mode.damping_ratio for mode in fit.modes]),
        np.array([[mode.shape.get(name, np.nan) for name in names] for mode in fit.modes]),
        np.array([mode.modal_mass or 0.0 for mode in fit.modes]),
    )


def write_universal(path: Path, fits: Sequence[Fit], *, responses: bool) -> None:
    """The fits' modes, and if wanted their frequency responses. Raises SourceError."""
    functions = [
        ResponseFunction(
            fit.source, r.channel, r.force, r.measures, r.unit, r.frequency_hz, r.h1, r.coherence
        )
        for fit in fits
        for r in fit.frequency_responses
    ]
    sets = [mode_set(fit, list(fit.channels)) for fit in fits]
    export_results(path, sets, functions if responses else ())


def _overlap(one: Fit, other: Fit) -> bool:
    return one.window_s[0] < other.window_s[1] and other.window_s[0] < one.window_s[1]
