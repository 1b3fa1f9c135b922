"""Structures, sensors and instruments that speak the real wire protocols on loopback.

The public names are those in `__init__.pyi`; all else is private. Each is imported on first use,
so that a command loads only what it needs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
