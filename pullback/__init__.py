"""Pullback: frequencies, damping and stiffness from free decays.

    fit = pullback.identify(samples, rate=500)[0]

It holds every public name of `daq`, `identification` and `simulators`. Each is imported on first
use, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import Any

from pullback.errors import PullbackError as PullbackError

__version__ = "0.2.0"

_PACKAGES = ("daq", "identification", "simulators")


def __getattr__(name: str) -> Any:
    packages = [import_module(package) for package in _PACKAGES]
    if name == "__all__":
        return ["PullbackError", *(public for package in packages for public in package.__all__)]
    for package in packages:
        if name in package.__all__:
            return getattr(package, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
