"""One record from several files that each hold some of a test's channels."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from daq.errors import SourceError
from daq.formats.alignment import Part, aligned
from daq.record import ChannelKeys, Record, channel_keys
from daq.sources import Source, open_record


def open_together(
    sources: Sequence[Source], *, rate: float | None = None, channels: ChannelKeys | None = None
) -> Record:
    """The channels of all these sources over the time that they share, at the highest rate.

    A channel is named after its file, as in "floor1.Acc_X". Among `channels`, such a name means
    that one; "Acc_X" means that of every file. A single source opens as by `open_record`.
    """
    if not sources:
        raise SourceError("No source is given. Name a record or a file.")
    if len(sources) == 1:
        return open_record(sources[0], rate=rate, channels=channels)
    paths = [
        Path(source if isinstance(source, str | os.PathLike) else f"source{number}")
        for number, source in enumerate(sources, 1)
    ]
    files, keys = dict(zip(_labels(paths), sources, strict=True)), channel_keys(channels) or ()
    wanted = {label: _keys_for(label, list(files), keys) for label in files}
    opened = {
        label: open_record(source, rate=rate, channels=wanted[label])
        for label, source in files.items()
        if wanted[label] or not keys
    }
    starts = [own.clock_start_s for own in opened.values() if own.clock_start_s is not None]
    timed = len(starts) == len(opened) and any(starts)
    parts = [
        Part(
            label,
            _named_after(label, own),
            (own.clock_start_s or 0) - min(starts) if timed else 0.0,
        )
        for label, own in opened.items()
    ]
    merged = aligned(parts)
    how = "by their time stamps" if timed else "at their first samples, having no common clock"
    notes = [f"The files are aligned {how}.", *merged.assumptions]
    if unused := [label for label in files if label not in opened]:
        notes.append(f"No channel is taken from {', '.join(unused)}.")
    source = ", ".join(own.source for own in opened.values())
    inherited = _inherited({part.label: part.record.assumptions for part in parts})
    warnings = _inherited({part.label: part.record.warnings for part in parts})
    merged = replace(merged, source=source, clock_start_s=None)
    return replace(merged, assumptions=(*notes, *inherited), warnings=warnings)


def _named_after(label: str, record: Record) -> Record:
    channels = (replace(c, name=f"{label}.{c.name}", column=None) for c in record.channels)
    return replace(record, channels=tuple(channels))


def _labels(paths: list[Path]) -> list[str]:
    """The files' stems, or where those are alike their folders' names or their whole names."""
    for labels in (
        [path.stem for path in paths],
        [path.absolute().parent.name for path in paths],
        [f"{path.absolute().parent.name}.{path.name}" for path in paths],
    ):
        if len({label.casefold() for label in labels}) == len(paths):
            return labels
    raise SourceError("Name each file of the test once.")


def _keys_for(label: str, labels: list[str], keys: Sequence[str | int]) -> list[str]:
    own = []
    for key in map(str, keys):
        owners = [other for other in labels if key.casefold().startswith(f"{other.casefold()}.")]
        if not owners:
            own.append(key)
        elif max(owners, key=len) == label:
            own.append(key[len(label) + 1 :])
    return own


def _inherited(notes: dict[str, tuple[str, ...]]) -> tuple[str, ...]:
    holders: dict[str, list[str]] = {}
    for label, own in notes.items():
        for note in own:
            holders.setdefault(note, []).append(label)
    return tuple(f"{', '.join(labels)}: {note}" for note, labels in holders.items())
