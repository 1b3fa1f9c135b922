"""The force laws that a storey can add to its spring and damper.

A new law is one record in `LAWS`, and its kernel in `storeys`.

There are three ways to write one Bouc-Wen law, for a storey's drift d.
Ours has no redundancy, and every parameter keeps its unit whatever n is. The force is kh z, with

    z' = d' (1 − |z / dy|ⁿ (sign(d' z) + η) / 2).

The classic form has the force Kh v, with  Dy v' = A d' − β |d'| |v|ⁿ⁻¹ v − γ d' |v|ⁿ.
The force form has the force w itself, with  w' = α d' − β |d'| |w|ⁿ⁻¹ w − γ d' |w|ⁿ.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from identification.arrays import Floats
from identification.models.model import Parameter

_Derived = dict[str, tuple[Any, str]]


@dataclass(frozen=True)
class Shares:
    """How a start divides a linearised storey among its laws, at its typical amplitude."""

    hardening: float = 0.0
    """The part of the stiffness that is cubic."""
    nonviscous: float = 0.0
    """The part of the damping that is friction or drag."""
    yielding: float = 0.5
    """The part of the stiffness that is hysteretic."""
    yield_ratio: float = 1.0
    """dy over the amplitude."""
    eta: float = 0.5
    exponent: float = 1.5


class LinearisedStorey(NamedTuple):
    """A storey of the equivalent linear frame, in SI units."""

    stiffness: float
    spring: float
    """What the storey's earlier laws have left of the stiffness."""
    dashpot: float
    drift: float
    rate: float
    """The amplitudes of the drift and of its rate."""
    given: Mapping[str, float]
    """The rig's values for k and the law's parameters, named without the storey's number."""


class Start(NamedTuple):
    """A law's starting values, and what is left for the storey's spring and dampers."""

    values: tuple[float, ...]
    spring: float
    viscous: float = 1.0
    """The part of the damping that stays viscous."""


@dataclass(frozen=True)
class Law:
    """All that a model needs to know of a force law, apart from its compiled kernel."""

    kernel: str
    """Its key in `storeys.KERNELS`. A storey can use each kernel once."""
    parameters: tuple[Parameter, ...]
    start: Callable[[LinearisedStorey, Shares], Start]
    directional: bool = False
    """The force jumps or kinks where the drift reverses, so the integrator must stop there."""
    hysteretic: bool = False
    """It adds the state z."""
    coefficients: Callable[[Floats], Floats] = np.asarray
    """From the stack of its parameters to that of the kernel's coefficients."""
    derived: Callable[[Floats, int], _Derived] = lambda values, storey: {}
    """Other quantities to report, with their units, for a storey counted from 1."""

    def parameters_of(self, storey: int) -> tuple[Parameter, ...]:
        """Named for a storey, counted from 1."""
        return tuple(replace(p, name=f"{p.name}{storey}") for p in self.parameters)


def _cubic_start(storey: LinearisedStorey, shares: Shares) -> Start:
    """By harmonic balance, cubic d³ adds the stiffness 3/4 cubic a² at the amplitude a."""
    cubic = 4 / 3 * shares.hardening * storey.stiffness / storey.drift**2
    return Start((cubic,), storey.spring * (1 - shares.hardening))


def _drag_start(storey: LinearisedStorey, shares: Shares) -> Start:
    """It loses as much energy in a cycle as its share of the dashpot."""
    drag = shares.nonviscous * storey.dashpot * np.pi * (3 / 8 / storey.rate)
    return Start((drag,), storey.spring, 1 - shares.nonviscous)


def _friction_start(storey: LinearisedStorey, shares: Shares) -> Start:
    """It loses as much energy in a cycle as its share of the dashpot."""
    friction = shares.nonviscous * storey.dashpot * np.pi * (storey.rate / 4)
    return Start((friction,), storey.spring, 1 - shares.nonviscous)


def _bouc_wen_start(storey: LinearisedStorey, shares: Shares) -> Start:
    """The secant stiffness at the typical amplitude stays that of the linear storey."""
    spring = storey.given.get("k", (1 - shares.yielding) * storey.spring)
    secant = shares.yield_ratio * np.tanh(1 / shares.yield_ratio)
    kh = max(storey.spring - spring, 0.05 * storey.spring) / secant
    n = storey.given.get("n", shares.exponent)
    return Start((kh, shares.yield_ratio * storey.drift, shares.eta, n), spring, viscous=0.3)


def _classic_start(storey: LinearisedStorey, shares: Shares) -> Start:
    """Of the many classic sets that make one law, that which suits the Kh, Dy and A given."""
    start, given = _bouc_wen_start(storey, shares), storey.given
    kh, dy, eta, n = start.values
    if "Kh" in given:
        rate = kh / given["Kh"]
    elif "A" in given and "Dy" in given:
        rate = given["A"] / given["Dy"]
    else:
        rate = 1 / dy
    gain = rate * given["Dy"] if "Dy" in given else given.get("A", 1.0)
    beta = gain / (2 * (dy * rate) ** n)
    return start._replace(values=(kh / rate, gain / rate, gain, beta, eta * beta, n))


def _from_classic(classic: Floats) -> Floats:
    """Stacks of (Kh, Dy, A, β, γ, n) to stacks of (kh, dy, η, n), by the complex-step method."""
    tiny = 1e-40
    force, length, gain, beta, gamma, n = (classic[0] + 1j * tiny * classic).T
    ours = np.column_stack(
        [force * gain / length, length / gain * (gain / (2 * beta)) ** (1 / n), gamma / beta, n]
    )
    return np.vstack([ours[:1].real, ours[1:].imag / tiny])


def _force_form(ours: Floats, storey: int) -> _Derived:
    """α, β and γ with their units, from (kh, dy, η, n)."""
    kh, dy, eta, n = ours
    beta = kh / (2 * (kh * dy) ** n)
    return {
        f"alpha{storey}": (kh, "N/m"),
        f"beta{storey}": (beta, "N^(1−n)/m"),
        f"gamma{storey}": (eta * beta, "N^(1−n)/m"),
    }


def _classic_combinations(classic: Floats, storey: int) -> _Derived:
    """The ratios through which alone Dy, A, β and γ act, and the same law in our form."""
    _, length, gain, beta, gamma, _ = classic
    kh, dy, eta, _ = _from_classic(classic[None])[0]
    return {
        f"A{storey}/Dy{storey}": (gain / length, "1/m"),
        f"beta{storey}/Dy{storey}": (beta / length, "1/m"),
        f"gamma{storey}/Dy{storey}": (gamma / length, "1/m"),
        f"kh{storey}": (kh, "N/m"),
        f"dy{storey}": (dy, "m"),
        f"eta{storey}": (eta, ""),
    }


# Below 1/2 the law is too steep at z = 0 to integrate well, and by 30 its corner is sharp.
_EXPONENT = Parameter("n", "", 0.5, 30.0, positive=True)

LAWS = {
    "cubic": Law("cubic", (Parameter("cubic", "N/m³", ratio_unit="1/(m² s²)"),), _cubic_start),
    "drag": Law("drag", (Parameter("drag", "N s²/m²", 0.0, ratio_unit="1/m"),), _drag_start),
    "friction": Law(
        "friction",
        (Parameter("friction", "N", 0.0, ratio_unit="m/s²"),),
        _friction_start,
        directional=True,
    ),
    "bouc-wen": Law(
        "bouc-wen",
        (
            Parameter("kh", "N/m", 0.0, positive=True, ratio_unit="1/s²"),
            Parameter("dy", "m", 0.0, positive=True),
            Parameter("eta"),
            _EXPONENT,
        ),
        _bouc_wen_start,
        directional=True,
        hysteretic=True,
        derived=_force_form,
    ),
    "bouc-wen-classic": Law(
        "bouc-wen",
        (
            Parameter("Kh", "N", 0.0, positive=True, ratio_unit="m/s²"),
            Parameter("Dy", "m", 0.0, positive=True),
            Parameter("A", "", 0.0),
            Parameter("beta", "", 0.0),
            Parameter("gamma"),
            _EXPONENT,
        ),
        _classic_start,
        directional=True,
        hysteretic=True,
        coefficients=_from_classic,
        derived=_classic_combinations,
    ),
}


def parameter_names(laws: Collection[str] = LAWS.keys()) -> set[str]:
    """Of these laws' parameters and state, without the storey's number."""
    chosen = [law for name, law in LAWS.items() if name in laws]
    names = {parameter.name for law in chosen for parameter in law.parameters}
    return names | {"z" for law in chosen if law.hysteretic}
