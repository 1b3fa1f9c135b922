"""Failures that a user can cause or cure. Each message names the cause and the remedy."""


class SimulatorError(Exception):
    """A rig cannot be simulated, or its twin cannot be served."""
