"""Failures that a user can cause or cure. Each message names the cause and the remedy."""


class RigError(Exception):
    """The rig file or an option is wrong, whatever the data."""


class FitError(Exception):
    """These data give no fit."""
