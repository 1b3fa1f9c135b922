"""Structures, sensors and instruments that speak the real wire protocols on loopback."""

from importlib import import_module
from typing import TYPE_CHECKING

from simulators.errors import SimulatorError

if TYPE_CHECKING:
    from simulators.twin import serve_twin

__all__ = ["SimulatorError", "serve_twin"]


def __getattr__(name: str) -> object:
    # Every command imports this package for its error, and must not wait for NumPy.
    if name == "serve_twin":
        return import_module("simulators.twin").serve_twin
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
