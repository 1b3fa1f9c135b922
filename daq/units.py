"""The units that sensors are sold in, and their factors to SI."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Quantity = Literal[
    "acceleration",
    "velocity",
    "displacement",
    "force",
    "slope",
    "angular velocity",
    "angular acceleration",
    "strain",
    "moment",
]

STANDARD_GRAVITY = 9.80665


@dataclass(frozen=True)
class Unit:
    """A unit, as a multiple of the SI unit of the same thing."""

    si_factor: float
    si_symbol: str
    measures: Quantity | None = None


_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
_FAMILIES: list[tuple[str, Quantity | None, dict[str, float]]] = [
    ("m", "displacement", _LENGTHS),
    ("m/s", "velocity", {f"{length}/s": metres for length, metres in _LENGTHS.items()}),
    ("m/s²", "acceleration", {f"{length}/s2": metres for length, metres in _LENGTHS.items()}),
    ("m/s²", "acceleration", {"g": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1e3, "gal": 1e-2}),
    ("N", "force", {"n": 1.0, "kn": 1e3, "lbf": 4.4482216152605, "kgf": STANDARD_GRAVITY}),
    ("rad", "slope", {"rad": 1.0, "mrad": 1e-3, "deg": math.pi / 180, "°": math.pi / 180}),
    (
        "rad/s",
        "angular velocity",
        {"rad/s": 1.0} | dict.fromkeys(["deg/s", "°/s", "dps"], math.pi / 180),
    ),
    (
        "rad/s²",
        "angular acceleration",
        {"rad/s2": 1.0, "deg/s2": math.pi / 180, "°/s2": math.pi / 180},
    ),
    ("m/m", "strain", {"m/m": 1.0, "strain": 1.0, "ustrain": 1e-6, "uε": 1e-6, "ue": 1e-6}),
    ("N m", "moment", {"n.m": 1.0, "kn.m": 1e3, "n.mm": 1e-3}),
    ("V", None, {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "uv": 1e-6}),
    ("V/V", None, {"v/v": 1.0, "mv/v": 1e-3, "uv/v": 1e-6}),
    ("counts", None, {"count": 1.0, "counts": 1.0, "lsb": 1.0}),
]
_UNITS = {
    spelling: Unit(factor, symbol, measures)
    for symbol, measures, spellings in _FAMILIES
    for spelling, factor in spellings.items()
}
_RESPELLINGS = [
    (r"[\s()^*·]", ""), ("[µμ]|micro(?=strain)", "u"),
    ("²", "2"), ("sec", "s"), ("/s/s|s-2", "/s2"),
]  # fmt: skip
_SENSITIVITY = re.compile(
    r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*([^/]+?(?:/[Vv])?)\s*/\s*\(?(.+?)\)?\s*"
)


@lru_cache(maxsize=256)
def known_unit(text: str) -> Unit | None:
    """The unit that `text` spells, in any case ("m/s^2", "M/S²"), or None."""
    # Case and spacing are all that tell a newton metre from a nanometre.
    spelling = re.sub(r"N[\s*·.-]*(?=m)|n[\s*·.-]+(?=m)", "n.", text).lower()
    for pattern, replacement in _RESPELLINGS:
        spelling = re.sub(pattern, replacement, spelling)
    return _UNITS.get(spelling)


@dataclass(frozen=True)
class Sensitivity:
    """A sensor's output for one unit of what it measures, as in "102.3 mV/g"."""

    value: float
    signal_unit: str
    unit: str

    @classmethod
    def parse(cls, text: str) -> "Sensitivity":
        """Read a data sheet's figure. Raises ValueError, saying what is wrong with it."""
        match = _SENSITIVITY.fullmatch(text.replace("−", "-"))
        if match is None:
            raise ValueError(f'"{text}" is not a sensitivity; write it like "102.3 mV/g"')
        value, signal_unit, unit = float(match[1]), match[2], match[3]
        if value == 0 or not math.isfinite(value):
            raise ValueError(f'the sensitivity "{text}" must be finite and not zero')
        for symbol in (signal_unit, unit):
            if known_unit(symbol) is None:
                raise ValueError(
                    f'the unit "{symbol}" in "{text}" is unknown; '
                    "use V, mV or counts per g, m/s2, m/s, mm, N or the like"
                )
        return cls(value, signal_unit, unit)

    def per(self, signal_unit: str) -> float:
        """The measured quantity, in `unit`, for one `signal_unit` of output.

        A signal whose unit is not stated is taken to be in volts or counts, whichever fits.
        """
        own = known_unit(self.signal_unit)
        assert own is not None
        given = known_unit(signal_unit or own.si_symbol)
        if given is None or given.si_symbol != own.si_symbol:
            raise ValueError(
                f"a sensitivity in {self.signal_unit}/{self.unit} "
                f"does not apply to a signal in {signal_unit}"
            )
        return given.si_factor / (own.si_factor * self.value)
