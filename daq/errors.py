"""Failures that a user can cause or cure. Each message names the cause and the remedy."""


class SourceError(Exception):
    """A file or record cannot be read or written as asked."""


class InstrumentError(Exception):
    """An instrument is absent, refuses its settings or has stopped answering."""
