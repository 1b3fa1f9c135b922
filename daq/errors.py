"""Failures that a user can cause or cure. Each message names the cause and the remedy."""

from pullback.errors import PullbackError


class SourceError(PullbackError):
    """A file or record cannot be read or written as asked."""


class InstrumentError(PullbackError):
    """An instrument is absent, refuses its settings or has stopped answering."""
