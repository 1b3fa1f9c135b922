"""Failures that a user can cause or cure. Each message names the cause and the remedy."""

from pullback.errors import PullbackError, argument


class RigError(PullbackError):
    """The rig file or an option is wrong, whatever the data."""


class FitError(PullbackError):
    """These data give no fit."""


def explained(error: Exception) -> PullbackError:
    """Any failure as one with a message for the user, so that the rest of the work can go on."""
    if isinstance(error, PullbackError):
        return error
    if isinstance(error, MemoryError):
        less = f"fewer {argument('channels')} or a shorter {argument('window')}"
        failure = FitError(f"There is not enough memory. Take {less}.")
    elif isinstance(error, OSError):
        failure = FitError(str(error))
    else:
        failure = FitError(f"The fit broke down ({error!r}). Please report this.")
    failure.__cause__ = error
    return failure
