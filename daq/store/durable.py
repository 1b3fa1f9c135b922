"""File operations that leave either the old state or the new one, whenever they are cut short."""

import errno
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from daq.errors import SourceError

T = TypeVar("T")

# Windows refuses to replace or open a file for as long as another process is using it.
_BUSY_RETRIES = 100 if sys.platform == "win32" else 0
_BUSY_PAUSE_S = 0.02


def when_free(operation: Callable[[], T]) -> T:
    """Run a file operation, waiting out a reader or virus scanner that holds the file."""
    for _ in range(_BUSY_RETRIES):
        with suppress(PermissionError):
            return operation()
        time.sleep(_BUSY_PAUSE_S)
    return operation()


def replace_file(path: Path, *content: bytes) -> None:
    """Put `content` at `path` in one step, and only once it is on the disk itself."""
    draft = path.with_name(path.name + ".partial")
    try:
        with draft.open("wb") as file:
            file.writelines(content)
            file.flush()
            os.fsync(file.fileno())
        when_free(lambda: draft.replace(path))
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise


def sync_folder(folder: Path) -> None:
    """Make the names in a folder survive a power cut, where the system has a way to ask."""
    if sys.platform == "win32":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # as on some network shares
            raise
    finally:
        os.close(descriptor)


def cannot_write(store: Path, error: OSError) -> SourceError:
    """A failed write, in the user's terms."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return SourceError(f"The disk that holds {store} is full. Free some space on it.")
    return SourceError(
        f"Cannot write to {store}: {error.strerror or error}. "
        "Check that its folder is there and that you may write to it."
    )
