"""The dialects by name, and which of them a scope speaks."""

import re

from daq.drivers.scope.dialects.dialect import Dialect
from daq.drivers.scope.dialects.keysight import Keysight
from daq.drivers.scope.dialects.rigol import Rigol, RigolDho, RigolDs2000, RigolMso5000
from daq.drivers.scope.dialects.siglent import Siglent, Siglent5000, SiglentHd, SiglentPlus
from daq.drivers.scope.dialects.tektronix import (
    Tektronix,
    TektronixDpo2000,
    TektronixMso,
    TektronixTds,
)

DIALECTS: dict[str, type[Dialect]] = {
    "rigol": Rigol,
    "rigol-dho": RigolDho,
    "rigol-ds2000": RigolDs2000,
    "rigol-mso5000": RigolMso5000,
    "keysight": Keysight,
    "tektronix": Tektronix,
    "tektronix-mso": TektronixMso,
    "tektronix-dpo2000": TektronixDpo2000,
    "tektronix-tds": TektronixTds,
    "siglent": Siglent,
    "siglent-hd": SiglentHd,
    "siglent-plus": SiglentPlus,
    "siglent-5000": Siglent5000,
}


def dialect_of(identity: str) -> str | None:
    """The dialect of the scope that gave this answer to `*IDN?`, if it is known."""
    matches = (name for name, kind in DIALECTS.items() if re.match(kind.models, identity, re.I))
    return next(matches, None)


def channel_count(identity: str) -> int:
    """The number of analogue channels, with which all these makers end a model's number."""
    digits = re.match(r"[^,]*,[^,]*?\d([2468])(?!\d)", identity)
    return int(digits[1]) if digits else 4
