"""The kinds of NI hardware that the twin can be."""

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Module:
    """What a device offers. Unlike the real one, it has as many inputs as the rig needs."""

    product: str
    range_v: float
    bits: int
    fastest_hz: float
    coerce: Callable[[float], float]
    """The rate at which it runs when asked for another."""
    currents_a: tuple[float, ...]
    """The IEPE excitations."""
    reports_overload: bool = False


MODULES = (
    Module(
        "NI 9234", 5.0, 24, 51200, lambda hz: 51200 / min(math.floor(51200 / hz), 31), (0, 0.002)
    ),
    Module("PXI-4462", 10.0, 24, 204800, lambda hz: max(hz, 1000.0), (0, 0.004, 0.01), True),
    Module("USB-6366", 10.0, 16, 2e6, lambda hz: 1e8 / math.floor(1e8 / hz), ()),
)
