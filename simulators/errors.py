"""Failures that a user can cause or cure. Each message names the cause and the remedy."""

from pullback.errors import PullbackError


class SimulatorError(PullbackError):
    """A rig cannot be simulated, or its simulator cannot be served."""
