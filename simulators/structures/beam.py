"""The plucked beam: the one that a rig describes, held aside at one place and let go."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simulators.errors import SimulatorError
from simulators.structures.beam_elements import Along, Body, ElementBeam
from simulators.structures.linear import PULL_PER_KG, LinearStructure
from simulators.structures.structure import Array, Point, true_value

Table = Mapping[str, Any]

_GRAVITY = {"upright": 9.80665, "hanging": -9.80665}
_FIRST_MODE_HZ = 4.0
_FIRST_DAMPING_RATIO = 0.02
_USUAL_RATE_HZ = 500.0
# There is no anti-aliasing filter, so modes above this fraction of the rate are left out.
_PASSBAND = 0.4
_USUAL_MODES = 4
# (derivative along the beam, derivative in time)
_READINGS = {
    "displacement": (0, 0),
    "velocity": (0, 1),
    "acceleration": (0, 2),
    "slope": (1, 0),
    "angular velocity": (1, 1),
    "angular acceleration": (1, 2),
    "strain": (2, 0),
    "moment": (2, 0),
}


@dataclass(frozen=True, eq=False)
class PluckedBeam(LinearStructure):
    """Its coordinates are the amplitudes of the beam's first few modes."""

    elements: ElementBeam
    pulled_at: float
    fibre: float
    """From the neutral axis to a strain gauge."""
    tension_n: float | None = None

    @property
    def pull_n(self) -> float:
        return self.tension_n or PULL_PER_KG / float(self.load() @ self.load())

    def places(self, count: int) -> list[float]:
        """Evenly up to the place of the pull."""
        return [self.pulled_at * (sensor + 1) / count for sensor in range(count)]

    def load(self) -> Array:
        return self.observe(Point(self.pulled_at, "displacement"))[0]

    def observe(self, point: Point) -> tuple[Array, int]:
        if isinstance(point.at, str):  # It reads an input that the simulator does not apply.
            return np.zeros(len(self.mass)), 0
        _check_place(point.at, self.elements.length)
        along, in_time = _READINGS[point.measures]
        gains = {"strain": self.fibre, "moment": self.elements.rigidity(np.array([point.at]))[0]}
        row = self.elements.shapes([point.at], along)[0, : len(self.mass)]
        return gains.get(point.measures, 1.0) * row, in_time


def beam_of(rig: Table) -> PluckedBeam:
    """The beam that a rig describes.

    What it leaves open is filled in so that the beam weighs 1 kg/m and its first mode is near
    4 Hz, with 2 % damping.
    """
    model = rig["model"]
    added = [
        Body(m["at"], m["kg"]) for m in rig.get("added_mass", ()) if m.get("source", "*") == "*"
    ]
    elements, parameters = elements_of(model, added)
    if not elements.frequencies[0]:
        raise SimulatorError("The beam's supports do not hold it, so it cannot be pulled aside.")
    rate_hz = rig.get("device", {}).get("rate") or _USUAL_RATE_HZ
    audible = int((elements.frequencies < 2 * np.pi * _PASSBAND * rate_hz).sum())
    if not audible:
        raise SimulatorError(
            f"The beam's first mode, at {elements.frequencies[0] / (2 * np.pi):.4g} Hz, is too "
            f"fast for a rate of {rate_hz:g} Hz. Raise the rate in [device], or check EI and rho."
        )
    count = min(audible, model.get("modes") or _USUAL_MODES)
    damping = _damping(model, elements, count, parameters)
    section, length = model.get("section", {}), elements.length
    depth = section.get("thickness") or section.get("diameter") or length / 100
    # Off the middle of a span, so as to excite the even modes too.
    place = 0.4 * length if (length, 0) in elements.supports else length
    return PluckedBeam(
        np.eye(count),
        damping,
        np.diag(elements.frequencies[:count] ** 2),
        parameters,
        elements,
        pulled_at=model.get("pulled_at", place),
        fibre=true_value(model, "fibre", depth / 2),
        tension_n=true_value(model, "pull", 0.0),
    )


def elements_of(model: Table, added: Sequence[Body] = ()) -> tuple[ElementBeam, dict[str, float]]:
    """The beam that a `[model]` table describes, and its true parameters but for the damping."""
    length = true_value(model, "length", 0.0)
    if length <= 0:
        raise SimulatorError("To simulate a beam, give its length in [model.known].")
    # For want of a given EI, scale a trial one by the frequency that it gives with no axial load.
    unloaded = {**model, "orientation": "", "known": {**model.get("known", {}), "axial_force": 0}}
    frequencies = _assembled(unloaded, length, 1.0, added)[0].frequencies
    rigidity = (2 * np.pi * _FIRST_MODE_HZ / frequencies[frequencies > 0][0]) ** 2
    return _assembled(model, length, float(f"{rigidity:.3g}"), added)


def _assembled(
    model: Table, length: float, usual_rigidity: float, added: Sequence[Body]
) -> tuple[ElementBeam, dict[str, float]]:
    truth = {"length": length}
    named = {
        name
        for key in ("known", "guess", "bounds", "prior", "active")
        for name in model.get(key, ())
    }

    def optional(name: str, usual: float, absent: float = 0.0) -> float:
        if name in named:
            truth[name] = true_value(model, name, usual)
        return truth.get(name, absent)

    rigidity, steps = _profile(model, "stiffness", "EI", usual_rigidity, truth)
    density, more_steps = _profile(model, "mass", "rho", _density(model.get("section", {})), truth)
    middle = np.array([length / 2])
    weight, bending = float(density(middle)[0]) * length, float(rigidity(middle)[0]) / length
    bodies, supports = list(added), {}
    for number, point in enumerate(model.get("point_mass", ()), 1):
        truth[f"mass{number}"] = true_value(model, f"mass{number}", point.get("kg", weight / 10))
        bodies.append(Body(point["at"], truth[f"mass{number}"]))
    for end, place, outward, usual in (("root", 0.0, -1, "clamped"), ("tip", length, 1, "free")):
        support = model.get(end, usual)
        springs = {
            f"{end}_spring": 300 * bending / length**2,
            f"{end}_rotational_spring": 20 * bending,
        }
        named.update(springs if support == "springs" else ())
        fixed = (support in ("clamped", "pinned"), support == "clamped")
        for order, (name, typical) in enumerate(springs.items()):
            if spring := optional(name, typical, np.inf if fixed[order] else 0.0):
                supports[place, order] = spring
        mass = optional(f"{end}_mass", weight / 4)
        inertia = optional(f"{end}_inertia", weight * length**2 / 1000)
        offset, angle = optional(f"{end}_offset", length / 25), optional(f"{end}_angle", 0.5)
        bodies.append(
            Body(place, mass, inertia, outward * offset * np.cos(angle), offset * np.sin(angle))
        )
    joints = [*steps, *more_steps]
    for place in (*joints, *(body.at for body in bodies)):
        _check_place(place, length)
    tension = optional("axial_force", bending / length)
    gravity = _GRAVITY.get(model.get("orientation", ""), 0.0)
    return ElementBeam(length, rigidity, density, supports, bodies, tension, gravity, joints), truth


def _profile(
    model: Table, key: str, symbol: str, usual: float, truth: dict[str, float]
) -> tuple[Along, list[float]]:
    """EI or ρ along the beam, and where it is not smooth. Its values are added to `truth`."""
    table, length = model.get(key, {}), truth["length"]
    count = table.get("spline") or table.get("segments") or len(table.get("steps", ())) + 1
    names = [symbol] if count == 1 else [f"{symbol}{number + 1}" for number in range(count)]
    given = [value for name in names if not np.isnan(value := true_value(model, name, np.nan))]
    overall = true_value(model, symbol, float(np.median(given)) if given else usual)
    truth |= {name: true_value(model, name, overall) for name in names}
    values = np.array([truth[name] for name in names])
    if table.get("spline"):
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(np.linspace(0, length, count), values)
        return lambda places: np.asarray(spline(places), float), spline.x[1:-1].tolist()
    steps = list(table.get("steps") or np.linspace(0, length, count + 1)[1:-1])
    return lambda places: values[np.searchsorted(steps, places, "right")], steps


def _density(section: Table) -> float:
    """In kg/m."""
    round_area = np.pi / 4 * (section.get("diameter", 0) ** 2 - section.get("bore", 0) ** 2)
    area = round_area + section.get("width", 0) * section.get("thickness", 0)
    return float(area * section.get("density", 0)) or 1.0


def _damping(model: Table, elements: ElementBeam, count: int, truth: dict[str, float]) -> Array:
    """The modal damping matrix. Its parameters are added to `truth`."""
    natural = elements.frequencies[:count]

    def value(name: str, usual: float) -> float:
        truth[name] = true_value(model, name, float(f"{usual:.3g}"))
        return truth[name]

    match model.get("damping", "modal"):
        case "modal":
            ratios = [value(f"zeta{n + 1}", _FIRST_DAMPING_RATIO / (n + 1)) for n in range(count)]
            return np.diag(2 * natural * ratios)
        case "rayleigh":
            alpha = value("alpha", 2 * _FIRST_DAMPING_RATIO * natural[0])
            return np.diag(alpha + value("beta", _FIRST_DAMPING_RATIO / natural[-1]) * natural**2)
        case "kelvin-voigt":
            eta = value("eta", _FIRST_DAMPING_RATIO / 2 / natural[0])
            return eta * elements.bending_stiffness()[:count, :count]
    return np.zeros((count, count))


def _check_place(place: float, length: float) -> None:
    if not 0 <= place <= length * (1 + 1e-9):
        raise SimulatorError(f"{place:g} m is not on the beam; give places from 0 to {length:g} m.")
