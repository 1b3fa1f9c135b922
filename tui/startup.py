"""Keeps the garbage collector out of a command's start."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_imports() -> Iterator[None]:
    """For a command's imports, whose objects all last as long as the process.

    Searching them for cycles, as they are made and again at exit, takes a tenth of a short command.
    """
    first = gc.isenabled() and not gc.get_freeze_count()
    if first:
        gc.disable()
    try:
        yield
    finally:
        if first:
            gc.freeze()
            gc.enable()
