"""Opens a stored record, whether it is finished, growing, interrupted or damaged."""

import os
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import SourceError
from daq.record import Record, Segment
from daq.store.chunks import is_sound, read_chunk
from daq.store.history import append_entry, damaged_entries, read_entries
from daq.store.lock import is_being_written
from daq.store.manifest import METADATA, RAW, Manifest, chunk_name, is_store, read_manifest
from pullback.errors import argument

VERIFY_BELOW_BYTES = 256 * 2**20
_SPANS_NAMED = 5
_MOST_LOST_CHUNKS = 100_000
_LARGEST_CHUNK_BYTES = 2**30


def open_store(path: str | Path, *, verify: bool | None = None) -> Record:
    """The record as far as it is committed now. Samples are read only when they are asked for.

    Missing and damaged chunks become gaps, named in `assumptions`; times do not shift. With
    `verify`, which is the default for small records, every chunk is checked at once. Otherwise
    a flipped bit is an error when it is first read, and a gap from the next opening on.
    """
    store = Path(path)
    if not is_store(store):
        raise SourceError(f"There is no record at {store}. Check the name.")
    growing = is_being_written(store)  # asked first, since a writer may finish at any moment
    manifest, redundant = read_manifest(store)
    _check_size(store, manifest)
    if verify is None:
        row_bytes = manifest.dtype.itemsize * len(manifest.channels)
        verify = manifest.samples * row_bytes < VERIFY_BELOW_BYTES
    lost = _lost_chunks(store, manifest, verify)
    pieces = list(_readable_pieces(manifest, lost))
    lengths = [piece.stop - piece.start for piece in pieces]
    segments = tuple(
        Segment(stop - length, stop, piece.time_s, piece.reason)
        for piece, length, stop in zip(pieces, lengths, accumulate(lengths), strict=True)
    )
    findings = []
    if not manifest.complete:
        findings.append(
            "It is still being recorded."
            if growing
            else "It is incomplete: it was cut short, and holds the samples up to that moment."
        )
    if lost:
        findings.append(_describe_damage(manifest, lost))
    if not redundant:
        findings.append(f"One of the two copies of its {METADATA} is damaged; the other was used.")
    if verify and (entries := damaged_entries(store)):
        findings.append(f"Damaged entries of its history are left out: {', '.join(entries)}.")
    return Record(
        source=str(path),
        rate_hz=manifest.rate_hz,
        channels=manifest.channels,
        segments=segments,
        raw=_StoredSamples(store, manifest, segments, [piece.start for piece in pieces]),
        complete=manifest.complete and not lost,
        assumptions=(*manifest.assumptions, *findings),
        warnings=manifest.warnings,
        rig=manifest.rig,
        store=store,
    )


class _StoredSamples:
    """The readable rows of a store, numbered without the lost ones."""

    def __init__(
        self, store: Path, manifest: Manifest, segments: tuple[Segment, ...], origins: list[int]
    ) -> None:
        self._store = store.absolute()
        self._manifest = manifest
        self._segments = segments
        self._origins = origins
        """The stored row at which each segment starts."""
        self._latest: tuple[int, NDArray[Any]] | None = None

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        manifest = self._manifest
        start, stop, step = rows.indices(self._segments[-1].stop if self._segments else 0)
        if step != 1:
            raise ValueError("stored samples are read a whole stretch at a time")
        samples = np.empty((max(stop - start, 0), len(manifest.channels)), manifest.dtype)
        row = start
        while row < stop:
            at = bisect_right(self._segments, row, key=lambda segment: segment.start) - 1
            segment = self._segments[at]
            index, skip = divmod(self._origins[at] + row - segment.start, manifest.chunk_rows)
            count = min(min(stop, segment.stop) - row, manifest.chunk_rows - skip)
            samples[row - start : row - start + count] = self._chunk(index)[skip : skip + count]
            row += count
        return samples

    def _chunk(self, index: int) -> NDArray[Any]:
        latest = self._latest
        if latest is not None and latest[0] == index:
            return latest[1]
        chunk = read_chunk(self._store, index, self._manifest)
        if chunk is None:
            raise self._report(index)
        self._latest = (index, chunk)
        return chunk

    def _report(self, index: int) -> SourceError:
        remedy = f"Choose a {argument('window')} before or after it."
        with suppress(SourceError):
            append_entry(self._store, "damage", {"chunk": index})
            remedy = "Run this again to go on with the rest."
        return SourceError(f"{self._store}: {_describe_damage(self._manifest, [index])} {remedy}")


def _check_size(store: Path, manifest: Manifest) -> None:
    """Refuse a size that no damage explains, before anything is sized by it."""
    chunk_bytes = manifest.chunk_rows * manifest.dtype.itemsize * len(manifest.channels)
    claimed = manifest.samples // max(manifest.chunk_rows, 1)
    if claimed > _MOST_LOST_CHUNKS:
        claimed -= len(next(os.walk(store / RAW), ("", [], []))[2])
    if claimed > _MOST_LOST_CHUNKS or not 0 < chunk_bytes <= _LARGEST_CHUNK_BYTES:
        raise SourceError(
            f"{store} claims {manifest.samples:,} rows in chunks of {manifest.chunk_rows:,}, "
            f"which its files cannot hold. Restore it from a copy."
        )


def _lost_chunks(store: Path, manifest: Manifest, verify: bool) -> list[int]:
    indices = range(-(-manifest.samples // manifest.chunk_rows))
    if verify:
        suspects = set(indices)
    else:
        _, _, names = next(os.walk(store / RAW), ("", [], []))
        present = set(names)
        suspects = {index for index in indices if chunk_name(index) not in present}
        suspects |= {entry["chunk"] for entry in read_entries(store, "damage")}
    return sorted(index for index in suspects if not is_sound(store, index))


def _row_spans(manifest: Manifest, chunks: list[int]) -> list[tuple[int, int]]:
    """The rows of these chunks, as (start, stop) with neighbours joined."""
    spans: list[tuple[int, int]] = []
    for index in chunks:
        start = index * manifest.chunk_rows
        stop = min(start + manifest.chunk_rows, manifest.samples)
        if spans and spans[-1][1] == start:
            start = spans.pop()[0]
        spans.append((start, stop))
    return spans


def _readable_pieces(manifest: Manifest, lost: list[int]) -> Iterator[Segment]:
    """What the lost chunks leave of each segment, in stored rows."""
    spans = _row_spans(manifest, lost)
    for segment in manifest.segments:
        holes = [span for span in spans if span[0] < segment.stop and span[1] > segment.start]
        start, reason = segment.start, segment.reason
        for stop, resume in [*holes, (segment.stop, segment.stop)]:
            if start < stop:
                time_s = segment.time_s + (start - segment.start) / manifest.rate_hz
                yield Segment(start, stop, time_s, reason)
            start, reason = resume, "damaged on disk"


def _describe_damage(manifest: Manifest, lost: list[int]) -> str:
    whole = Record("", manifest.rate_hz, manifest.channels, manifest.segments, np.empty(0))
    spans = [
        f"{whole.time_at(start):.3f} to {whole.time_at(stop - 1):.3f} s"
        for start, stop in _row_spans(manifest, lost)
    ]
    if len(spans) > _SPANS_NAMED:
        spans[_SPANS_NAMED:] = [f"and {len(spans) - _SPANS_NAMED} more stretches"]
    files = f"{RAW}/{chunk_name(lost[0])}" + (f" and {len(lost) - 1} more" if lost[1:] else "")
    return (
        f"Samples are missing or damaged on disk, and are left out: {', '.join(spans)} ({files})."
    )
