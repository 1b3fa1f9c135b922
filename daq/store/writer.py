"""Writes a record so that it is valid zarr, and consistent, at every instant.

Samples are synced before the manifest that claims them, and every file is replaced in one step.
The last chunk is replaced by longer versions of itself until it is full. So a crash needs no
recovery. zarr's own writer can do none of this: it publishes the shape first, and never syncs.
"""

import os
import shutil
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numcodecs import VLenUTF8
from numpy.typing import NDArray

from daq.drivers.driver import Block, BlockFlag, Stream
from daq.errors import SourceError
from daq.progress import rows_done
from daq.record import Record, Segment
from daq.store.chunks import write_chunk
from daq.store.durable import cannot_write, replace_file, sync_folder, when_free
from daq.store.history import now, program
from daq.store.lock import WriterLock, busy, is_being_written
from daq.store.manifest import (
    CLIPPED,
    HISTORY,
    METADATA,
    NAMES,
    RAW,
    SETTLING,
    Manifest,
    encode_json,
    group_metadata,
    names_metadata,
    publish,
    read_manifest,
    storable,
)
from pullback.errors import argument

CHUNK_BYTES = 2**21
_RESERVE, _RESERVE_BYTES = "reserve", 2**18
"""Held back while writing, so that a record can still say why it ends when the disk is full."""
_FLAG_NAMES = {BlockFlag.SETTLING: SETTLING, BlockFlag.CLIPPED: CLIPPED}
_FLAG_MERGE_S = 1.0
"""Flagged stretches this close are stored as one, which keeps the manifest small."""


class RecordWriter:
    """The one writer of a new record, for use from one thread at a time.

    A failed `write` or `commit` raises SourceError and forgets nothing: `commit` can be tried
    again. Leaving the context by an exception keeps the samples and marks the record incomplete.
    """

    def __init__(
        self,
        path: str | Path,
        stream: Stream,
        *,
        rig: str | None = None,
        warnings: tuple[str, ...] = (),
        overwrite: bool = False,
        chunk_bytes: int = CHUNK_BYTES,
    ) -> None:
        self.path = Path(path)
        dtype = np.dtype(stream.dtype).newbyteorder("<")
        self._manifest = Manifest(
            rate_hz=float(stream.rate_hz),
            channels=tuple(map(storable, stream.channels)),
            dtype=dtype,
            chunk_rows=max(chunk_bytes // (dtype.itemsize * len(stream.channels)), 1),
            assumptions=stream.assumptions,
            warnings=warnings,
            rig=rig,
            instrument=stream.identity,
            created=now(),
            program=program(),
        )
        self._chunk = np.empty((self._manifest.chunk_rows, len(stream.channels)), dtype)
        self._waiting: deque[NDArray[Any]] = deque()
        self._segments: list[Segment] = []
        self._next_index: int | None = None
        # Rows that have got as far as: this object, the chunk in memory, the disk, the manifest.
        self._taken = self._chunked = self._synced = self._published = 0
        check_destination(self.path, overwrite=overwrite)
        try:
            _create(self.path, self._manifest, overwrite=overwrite)
            self._lock = WriterLock(self.path)
        except OSError as error:
            check_destination(
                self.path, overwrite=overwrite
            )  # another writer may have won the race
            raise cannot_write(self.path, error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self.close()
        else:
            with suppress(SourceError):
                self.close(complete=False)

    @property
    def samples(self) -> int:
        """The number of rows that are committed."""
        return self._published

    def write(self, block: Block, *, time_s: float | None = None) -> None:
        """Add a block. It is safe only after the next `commit`.

        A block that does not follow the last starts a segment. Its time is `time_s`, or else
        follows from its index.
        """
        samples = block.samples
        if samples.shape[1:] != self._chunk.shape[1:]:
            raise ValueError(f"a block of shape {samples.shape} does not fit this record")
        if not np.can_cast(samples.dtype, self._chunk.dtype):
            raise ValueError(f"{samples.dtype} samples do not fit a record of {self._chunk.dtype}")
        if block.warning:
            self.remark(block.warning)
            warnings = dict.fromkeys((*self._manifest.warnings, block.warning))
            self._manifest = replace(self._manifest, warnings=tuple(warnings))
        if not len(samples):
            return
        if time_s is None:
            time_s = block.first / self._manifest.rate_hz
        start, self._taken = self._taken, self._taken + len(samples)
        if block.first == self._next_index and BlockFlag.NEW_SEGMENT not in block.flags:
            self._segments[-1] = replace(self._segments[-1], stop=self._taken)
        else:
            self._segments.append(Segment(start, self._taken, float(time_s), block.reason))
        self._next_index = block.first + len(samples)
        for flag, name in _FLAG_NAMES.items():
            if flag in block.flags:
                self.flag(name, time_s, time_s + len(samples) / self._manifest.rate_hz)
        self._waiting.append(samples)
        self._attempt(self._store_full_chunks)

    def flag(self, name: str, start_s: float, end_s: float) -> None:
        """Label a stretch of time that comes after all others of that name."""
        spans = self._manifest.flagged.setdefault(name, [])
        if spans and start_s - spans[-1][1] < _FLAG_MERGE_S:
            spans[-1][1] = end_s
        else:
            spans.append([start_s, end_s])

    def remark(self, sentence: str) -> None:
        """Add to the record's assumptions, from the next `commit` on."""
        if sentence not in (assumptions := self._manifest.assumptions):
            self._manifest = replace(self._manifest, assumptions=(*assumptions, sentence))

    def commit(self) -> None:
        """Sync all that was written, and then update the manifest."""
        if self._published < self._taken:
            self._attempt(self._store_full_chunks, self._store_last_chunk, self._publish)

    def close(self, *, complete: bool = True) -> None:
        """Commit, mark the record and let go of it. Safe to call twice."""
        if not self._lock.held:
            return
        with self._lock:
            try:
                self._attempt(self._store_full_chunks, self._store_last_chunk)
                self._manifest = replace(self._manifest, complete=complete)
            except SourceError as error:
                lost_s = (self._taken - self._synced) / self._manifest.rate_hz
                self.remark(f"At least {lost_s:.3g} s at its end could not be stored. {error}")
                raise
            finally:
                with suppress(OSError):
                    (self.path / RAW / _RESERVE).unlink()
                self._attempt(self._publish, lambda: sync_folder(self.path))

    def _attempt(self, *steps: Callable[[], None]) -> None:
        try:
            for step in steps:
                step()
        except OSError as error:
            raise cannot_write(self.path, error) from None

    def _store_full_chunks(self) -> None:
        size = len(self._chunk)
        while True:
            filled = self._chunked % size
            if filled == 0 and self._synced < self._chunked:
                self._store_chunk()
            if not self._waiting:
                return
            samples = self._waiting.popleft()
            count = min(len(samples), size - filled)
            self._chunk[filled : filled + count] = samples[:count]
            self._chunked += count
            if count < len(samples):
                self._waiting.appendleft(samples[count:])

    def _store_last_chunk(self) -> None:
        if self._synced < self._chunked:
            self._chunk[self._chunked % len(self._chunk) :] = self._manifest.fill_value
            self._store_chunk()

    def _store_chunk(self) -> None:
        write_chunk(self.path, (self._chunked - 1) // len(self._chunk), self._chunk)
        self._synced = self._chunked

    def _publish(self) -> None:
        sync_folder(self.path / RAW)
        segments = tuple(
            segment if segment.stop <= self._synced else replace(segment, stop=self._synced)
            for segment in self._segments
            if segment.start < self._synced
        )
        publish(self.path, replace(self._manifest, segments=segments))
        self._published = self._synced


def write_record(
    record: Record,
    path: str | Path,
    *,
    overwrite: bool = False,
    progress: Callable[[str, float | None], None] | None = None,
) -> None:
    """Copy any record's raw samples and calibration into a new store, a chunk at a time."""
    if record.store and record.store.resolve() == Path(path).resolve():
        raise SourceError(f"{path} cannot be written over itself. Choose another name.")
    dtype = record.raw[0:1].dtype
    stream = Stream(record.source, record.rate_hz, record.channels, dtype, record.assumptions)
    row_bytes = dtype.itemsize * len(record.channels)
    step = max(min(CHUNK_BYTES // row_bytes, record.samples), 1)
    with (
        _place_for(Path(path), overwrite=overwrite) as place,
        RecordWriter(
            place, stream, rig=record.rig, warnings=record.warnings, chunk_bytes=step * row_bytes
        ) as writer,
    ):
        for segment in record.segments:
            for row in range(segment.start, segment.stop, step):
                flags = BlockFlag.NEW_SEGMENT if row == segment.start else BlockFlag.NONE
                samples = record.raw[row : min(row + step, segment.stop)]
                writer.write(Block(samples, row, flags, segment.reason), time_s=segment.time_s)
                if progress:
                    progress(*rows_done("writing", row + len(samples), record.samples))
        writer.close(complete=record.complete)


def check_destination(path: Path, *, overwrite: bool) -> None:
    """Raise SourceError unless a new record may be put at `path`."""
    if not os.path.lexists(path) or (path.is_dir() and not any(path.iterdir())):
        return
    if is_being_written(path):
        raise busy(path)
    if not overwrite:
        raise SourceError(
            f"{path} exists already. Choose another name, or pass {argument('overwrite')}."
        )
    try:
        read_manifest(path)
    except SourceError:
        raise SourceError(
            f"{path} is not a Pullback record, so it is not overwritten. Choose another name."
        ) from None


@contextmanager
def _place_for(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Where to write a copy. A record that is at `path` stays until the copy is finished."""
    check_destination(path, overwrite=overwrite)
    if not (overwrite and path.exists()):
        yield path
        return
    draft = _hidden_beside(path.resolve(), "partial")
    try:
        yield draft
        check_destination(path, overwrite=True)
        _move_into_place(draft, path.resolve(), overwrite=True)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _hidden_beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}.{suffix}")


def _move_into_place(draft: Path, path: Path, *, overwrite: bool) -> None:
    """An old record is moved aside in one step, and deleted only once the new one stands."""
    old = _hidden_beside(path, "replaced")
    with suppress(FileNotFoundError):
        if not overwrite:
            path.rmdir()  # an empty folder, which Windows will not rename over
        else:
            try:
                when_free(lambda: path.rename(old))
            except PermissionError:
                raise SourceError(
                    f"{path} cannot be replaced, and is left as it was. "
                    "Close any program that has it open, or choose another name."
                ) from None
    try:
        when_free(lambda: draft.rename(path))
    except BaseException:
        with suppress(OSError):
            old.rename(path)
        raise
    sync_folder(path.parent)
    shutil.rmtree(old, ignore_errors=True)


def _create(path: Path, manifest: Manifest, *, overwrite: bool) -> None:
    """Build an empty record beside `path` and move it there, so that it is whole or absent."""
    path = path.resolve()
    draft = _hidden_beside(path, "partial")
    names = np.array([channel.name for channel in manifest.channels], dtype=object)
    try:
        for member in (RAW, NAMES, HISTORY):
            (draft / member).mkdir(parents=True)
        replace_file(draft / NAMES / METADATA, encode_json(names_metadata(len(names))))
        replace_file(draft / NAMES / "c.0", bytes(VLenUTF8().encode(names)))
        replace_file(draft / HISTORY / METADATA, encode_json(group_metadata({})))
        (draft / RAW / _RESERVE).write_bytes(os.urandom(_RESERVE_BYTES))
        publish(draft, manifest)
        for folder in (draft / NAMES, draft / HISTORY, draft):
            sync_folder(folder)
        _move_into_place(draft, path, overwrite=overwrite)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
