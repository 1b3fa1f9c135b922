"""The three ways to write one Bouc-Wen law, for a storey's drift d.

Ours has no redundancy, and every parameter keeps its unit whatever n is. The force is kh z, with

    z' = d' (1 − |z / dy|ⁿ (sign(d' z) + η) / 2).

The classic form has the force Kh v, with  Dy v' = A d' − β |d'| |v|ⁿ⁻¹ v − γ d' |v|ⁿ.
The force form has the force w itself, with  w' = α d' − β |d'| |w|ⁿ⁻¹ w − γ d' |w|ⁿ.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from identification.arrays import Floats


def from_classic(classic: Floats) -> Floats:
    """Stacks of (Kh, Dy, A, β, γ, n) to stacks of (kh, dy, η, n), by the complex-step method."""
    tiny = 1e-40
    force, reach, gain, beta, gamma, n = (classic[0] + 1j * tiny * classic).T
    ours = np.column_stack(
        [force * gain / reach, reach / gain * (gain / (2 * beta)) ** (1 / n), gamma / beta, n]
    )
    return np.vstack([ours[:1].real, ours[1:].imag / tiny])


def to_classic(ours: Mapping[str, float], given: Mapping[str, float]) -> dict[str, float]:
    """Of the many classic sets that make this law, one that suits the Kh, Dy and A given."""
    if "Kh" in given:
        rate = ours["kh"] / given["Kh"]
    elif "A" in given and "Dy" in given:
        rate = given["A"] / given["Dy"]
    else:
        rate = 1 / ours["dy"]
    gain = rate * given["Dy"] if "Dy" in given else given.get("A", 1.0)
    beta = gain / (2 * (ours["dy"] * rate) ** ours["n"])
    return {
        "Kh": ours["kh"] / rate,
        "Dy": gain / rate,
        "A": gain,
        "beta": beta,
        "gamma": ours["eta"] * beta,
        "n": ours["n"],
    }


def force_form(ours: Floats, storey: int) -> dict[str, tuple[Any, str]]:
    """α, β and γ with their units, from (kh, dy, η, n)."""
    kh, dy, eta, n = ours
    beta = kh / (2 * (kh * dy) ** n)
    return {
        f"alpha{storey}": (kh, "N/m"),
        f"beta{storey}": (beta, "N^(1−n)/m"),
        f"gamma{storey}": (eta * beta, "N^(1−n)/m"),
    }


def classic_combinations(classic: Floats, storey: int) -> dict[str, tuple[Any, str]]:
    """All that Dy, A, β and γ do: their ratios. And the same law in our form."""
    _, reach, gain, beta, gamma, _ = classic
    kh, dy, eta, _ = from_classic(classic[None])[0]
    return {
        f"A{storey}/Dy{storey}": (gain / reach, "1/m"),
        f"beta{storey}/Dy{storey}": (beta / reach, "1/m"),
        f"gamma{storey}/Dy{storey}": (gamma / reach, "1/m"),
        f"kh{storey}": (kh, "N/m"),
        f"dy{storey}": (dy, "m"),
        f"eta{storey}": (eta, ""),
    }
