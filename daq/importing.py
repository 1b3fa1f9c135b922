"""Files to a stored record."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from daq.calibration import open_calibrated
from daq.errors import SourceError
from daq.progress import following_files
from daq.record import ChannelKeys, Record
from daq.sources import find_sources
from daq.store.manifest import is_store
from daq.store.reader import open_store
from daq.store.writer import check_destination, write_record

if TYPE_CHECKING:  # pydantic is slow to load, and needed only with a rig
    from daq.drivers.settings import ChannelSettings


def import_files(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    rate: float | None = None,
    channels: ChannelKeys | None = None,
    calibration: Sequence["ChannelSettings"] = (),
    rig: str | None = None,
    overwrite: bool = False,
    progress: Callable[[str, float | None], None] | None = None,
) -> Record:
    """Store one test, held in one file or several, as the record `out`, and open that.

    A folder stands for the files in it. `calibration` holds a rig's channels, which are imported
    with any other `channels`; `rig` is its text, to be stored with the record.
    """
    destination = Path(out)
    check_destination(destination, overwrite=overwrite)
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = [file for path in given for file in _files(Path(path))]
    if any(file.resolve().is_relative_to(destination.resolve()) for file in files):
        raise SourceError(f"{destination} cannot be written over itself. Choose another name.")
    with following_files(progress):
        record = open_calibrated(files, rate=rate, channels=channels, calibration=calibration)
    record = replace(record, rig=rig or record.rig)
    write_record(record, destination, overwrite=overwrite, progress=progress)
    return open_store(destination, verify=False)


def _files(path: Path) -> list[Path]:
    found = [file for file in find_sources(path) if file == path or not is_store(file)]
    if not found:
        raise SourceError(f"{path} holds no file to import. Name the files themselves.")
    return found
