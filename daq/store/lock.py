"""One writer at a time. The operating system releases the lock if the writer is killed."""

from contextlib import suppress
from pathlib import Path
from typing import Self

from filelock import BaseFileLock, FileLock, Timeout

from daq.errors import SourceError
from daq.store.manifest import RAW

# Long enough to outlast a reader that is only looking whether the lock is held.
_TIMEOUT_S = 1.0


class WriterLock:
    """The right to change a store's manifest and samples, held from creation until `release`."""

    def __init__(self, store: Path) -> None:
        self._lock = _lock_of(store)
        try:
            self._lock.acquire(timeout=_TIMEOUT_S)
        except Timeout:
            raise busy(store) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.release()

    @property
    def held(self) -> bool:
        """False once it is released."""
        return self._lock.is_locked

    def release(self) -> None:
        """Let go, and leave no file behind."""
        self._lock.release()
        with suppress(OSError):
            Path(self._lock.lock_file).unlink()


def is_being_written(store: Path) -> bool:
    """Whether a running writer holds the store."""
    lock = _lock_of(store)
    try:
        if Path(lock.lock_file).exists():
            lock.acquire(blocking=False)
            lock.release()
    except Timeout:
        return True
    except OSError:  # read-only
        pass
    return False


def busy(store: Path) -> SourceError:
    """The refusal that a second writer gets."""
    return SourceError(
        f"{store} is being written by another recording. Stop that one, or choose another name."
    )


def _lock_of(store: Path) -> BaseFileLock:
    # Inside the array, where zarr does not look for members and so does not warn of it.
    return FileLock(store / RAW / "writer.lock", thread_local=False)
