"""A frame whose rigid floors stand on four walls a storey, and so sway both ways and twist."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simulators.errors import SimulatorError
from simulators.structures.linear import PULL_PER_KG, LinearStructure, modal_damping
from simulators.structures.shear import storeys_seen
from simulators.structures.structure import Array, Point, true_value

_TRANSLATIONS = {"displacement": 0, "velocity": 1, "acceleration": 2}
_ROTATIONS = {"slope": 0, "angular velocity": 1, "angular acceleration": 2}
_RADIUS = 0.2
"""Of gyration, in m, where the rig gives no inertia."""


@dataclass(frozen=True, eq=False)
class TwistingFrame(LinearStructure):
    """Its coordinates are x, y and θ of the first floor's centre of mass, then the next floor's."""

    centre: tuple[float, float] = (0.0, 0.0)
    sway: str = "xy"
    """The axes along which an ordinary pull has a part."""

    @property
    def pull_n(self) -> float:
        return PULL_PER_KG * float(self.mass[-2, -2])

    def places(self, count: int) -> list[float]:
        floors = len(self.mass) // 3
        return [float(-(-floors * (sensor + 1) // count)) for sensor in range(count)]

    def load(self) -> Array:
        """At the roof, off its centre, so as to move every mode."""
        arm = float(np.sqrt(self.mass[-1, -1] / self.mass[-2, -2]))
        corner = (self.centre[0] + arm, self.centre[1] - arm / 2)
        direction = (0.6 * ("x" in self.sway), 0.8 * ("y" in self.sway), 0.0)
        return self.observe(Point(len(self.mass) // 3, "displacement", corner, direction))[0]

    def observe(self, point: Point) -> tuple[Array, int]:
        floors = len(self.mass) // 3
        if point.at not in range(1, floors + 1):
            raise SimulatorError(f"There is no floor {point.at:g}; give `at` from 1 to {floors}.")
        rows = np.zeros((floors, 3))
        usual = (0.0, 1.0) if self.sway == "y" else (1.0, 0.0)
        given = point.direction or ((0.0, 0.0, 1.0) if point.measures in _ROTATIONS else usual)
        direction = np.array([*given, 0.0][:3]) / np.linalg.norm(given)
        if point.measures in _ROTATIONS:
            rows[int(point.at) - 1, 2] = direction[2]
            return rows.ravel(), _ROTATIONS[point.measures]
        if point.measures not in _TRANSLATIONS:
            raise SimulatorError(f"A floor has no {point.measures} to measure; only a beam has.")
        arm = np.subtract((point.position or self.centre)[:2], self.centre)
        rows[int(point.at) - 1] = _lever(arm, direction)
        return rows.ravel(), _TRANSLATIONS[point.measures]


def _lever(arm: Sequence[float] | Array, direction: Sequence[float] | Array) -> Array:
    """The force and moment at the centre, of a unit force at this arm."""
    return np.array([*direction[:2], arm[0] * direction[1] - arm[1] * direction[0]])


def twisting_frame(
    values: Mapping[str, float], centre: tuple[float, float] = (0.0, 0.0), sway: str = "xy"
) -> TwistingFrame:
    """From m1…, J1…, kx1…, ky1…, kt1…, ex1…, ey1…, and zeta1… or alpha and beta.

    Two walls along each axis stand either side of the centre of stiffness, as far out as kt needs.
    With one axis of `sway`, the damping ratios are those of the modes that involve it.
    """
    floors = sum(name.startswith("J") for name in values)
    inertias = [values[f"{symbol}{n + 1}"] for n in range(floors) for symbol in "mmJ"]
    mass, stiffness = np.diag(inertias), np.zeros((3 * floors, 3 * floors))
    for n in range(floors):
        kx, ky, kt, ex, ey = (
            values[f"{symbol}{n + 1}"] for symbol in ("kx", "ky", "kt", "ex", "ey")
        )
        if min(kx, ky, kt, *inertias) <= 0:
            raise SimulatorError(
                "To simulate the frame, every mass and stiffness must be positive."
            )
        out = np.sqrt(kt / (kx + ky))
        for side in (-out, out):
            for spring, arm, direction in (
                (kx, (ex, ey + side), (1, 0)),
                (ky, (ex + side, ey), (0, 1)),
            ):
                stretch = np.zeros((floors + 1, 3))
                stretch[n : n + 2] = np.outer([-1, 1], _lever(arm, direction))
                stiffness += spring / 2 * np.outer(stretch[1:], stretch[1:])
    damping = values.get("alpha", 0.0) * mass + values.get("beta", 0.0) * stiffness
    if "zeta1" in values:
        moving = np.flatnonzero(np.tile(["x" in sway, "y" in sway, True], floors))
        part = np.ix_(moving, moving)
        ratios = [values[f"zeta{n + 1}"] for n in range(len(moving))]
        damping = modal_damping(mass, stiffness, [max(ratios)] * len(mass))
        damping[part] = modal_damping(mass[part], stiffness[part], ratios)
    return TwistingFrame(mass, damping, stiffness, dict(values), centre, sway)


def twisting_frame_of(rig: Mapping[str, Any]) -> TwistingFrame:
    """The frame that a rig's `[model]` describes, filled in as a bench-top frame of 1 kg floors."""
    model = rig["model"]
    floors = model.get("storeys") or storeys_seen(rig)
    pointing = [direction_of(channel) for channel in rig.get("channel", ())]
    seen = "".join(a for at, a in enumerate("xy") if any(d and d[at] for d in pointing))
    sway, values = model.get("sway") or seen or "xy", dict[str, float]()
    kg = true_value(model, "m1", 1.0)
    for n, spring in enumerate(
        np.linspace(1500.0, 900.0, floors) * max(floors / 3, 1) ** 2 * kg, 1
    ):
        usual = {"m": kg, "J": kg * _RADIUS**2, "kx": spring, "ky": 1.3 * spring}
        usual |= {"kt": 2.1 * spring * _RADIUS**2}
        usual |= {"ex": 0.2 * _RADIUS * ("y" in sway), "ey": -0.1 * _RADIUS * ("x" in sway)}
        values |= {f"{s}{n}": true_value(model, f"{s}{n}", round(v, 6)) for s, v in usual.items()}
    if model.get("damping") == "rayleigh":
        damping = {"alpha": 0.4, "beta": 2e-4}
    else:
        damping = {f"zeta{n + 1}": 0.015 for n in range(floors * (len(sway) + 1))}
    values |= {name: true_value(model, name, usual) for name, usual in damping.items()}
    x, y = model.get("centre_of_mass", (0.0, 0.0))
    return twisting_frame(values, (x, y), sway)


def direction_of(table: Mapping[str, Any]) -> tuple[float, ...] | None:
    """That of a channel or a pull, as a vector of any length."""
    given = table.get("direction")
    if isinstance(given, str):
        axis, sign = given.strip()[-1:].lower(), -1.0 if given.strip()[:1] in "-−" else 1.0
        return tuple(sign * (axis == name) for name in "xyz")
    return None if given is None else tuple(given)


def position_of(table: Mapping[str, Any], rig: Mapping[str, Any]) -> tuple[float, ...] | None:
    """That of a channel or a pull, whether given or named."""
    points = rig.get("geometry", {}).get("points", {})
    given = table.get("position") or points.get(str(table.get("point")))
    return None if given is None else tuple(given)
