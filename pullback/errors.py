"""The base of every failure that a user can cure, and how a message names its remedy.

All other packages may import this module, and it imports none of them.
"""

from collections.abc import Iterator
from contextlib import contextmanager

_as_flags = False


class PullbackError(Exception):
    """A failure that a user can cause or cure. Its message names the cause and the remedy."""


def argument(name: str, flag: str | None = None) -> str:
    """An option as the reader would write it: `window` in Python, --window in a command.

    `flag` is the command's spelling, where it is not the name with dashes.
    """
    return (flag or f"--{name.replace('_', '-')}") if _as_flags else f"`{name}`"


def names_flags() -> bool:
    """Whether messages are now worded for a command. A worker process must be told this."""
    return _as_flags


@contextmanager
def naming_flags(wanted: bool = True) -> Iterator[None]:
    """Word messages for a command meanwhile, in all threads."""
    global _as_flags
    before, _as_flags = _as_flags, wanted
    try:
        yield
    finally:
        _as_flags = before
