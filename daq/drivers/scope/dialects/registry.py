"""The dialects by name, and which of them a scope speaks."""

import re

from daq.drivers.scope.dialects.dialect import Dialect
from daq.drivers.scope.dialects.keysight import Keysight
from daq.drivers.scope.dialects.rigol import Rigol, RigolDho
from daq.drivers.scope.dialects.siglent import Siglent, SiglentHd, SiglentPlus
from daq.drivers.scope.dialects.tektronix import Tektronix, TektronixMso

DIALECTS: dict[str, type[Dialect]] = {
    "rigol": Rigol,
    "rigol-dho": RigolDho,
    "keysight": Keysight,
    "tektronix": Tektronix,
    "tektronix-mso": TektronixMso,
    "siglent": Siglent,
    "siglent-hd": SiglentHd,
    "siglent-plus": SiglentPlus,
}


def dialect_of(identity: str) -> str | None:
    """The dialect of the scope that gave this answer to `*IDN?`, if it is known."""
    matches = (name for name, kind in DIALECTS.items() if re.match(kind.models, identity, re.I))
    return next(matches, None)


def channel_count(identity: str) -> int:
    """The number of analogue channels, with which all these makers end a model's number."""
    digits = re.match(r"[^,]*,\D*\d*([2468])(?!\d)", identity)
    return int(digits[1]) if digits else 4
