"""Failures that a user can cause or cure. Each message names the cause and the remedy."""

from pullback.errors import PullbackError


class RigError(PullbackError):
    """The rig file or an option is wrong, whatever the data."""


class FitError(PullbackError):
    """These data give no fit."""
