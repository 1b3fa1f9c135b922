"""The shear frame: rigid floors joined by storey springs, pulled at the roof.

A structure given by its matrices is built here too, since a frame's fill in those left out.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simulators.errors import SimulatorError
from simulators.structures.linear import LinearStructure, modal_damping, undamped_modes
from simulators.structures.structure import Array, Point, true_value

_DAMPING_RATIO = 0.02
_MOST_STOREYS = 20
_KEYS = {"M": "mass", "C": "damping", "K": "stiffness"}


def shear_frame(
    masses: Sequence[float],
    stiffnesses: Sequence[float],
    *,
    dashpots: Sequence[float] | None = None,
    ratios: Sequence[float] | None = None,
    rayleigh: tuple[float, float] | None = None,
) -> LinearStructure:
    """A frame in kg and N/m from the ground up, with the sum of the kinds of damping given.

    `dashpots` are N s/m across each storey, `ratios` belong to the modes, and `rayleigh` is
    (alpha, beta) in C = alpha M + beta K.
    """
    mass, stiffness = np.diag(np.asarray(masses, float)), storey_matrix(stiffnesses)
    damping = np.zeros_like(mass)
    parameters = _numbered("m", masses) | _numbered("k", stiffnesses)
    if dashpots is not None:
        damping += storey_matrix(dashpots)
        parameters |= _numbered("c", dashpots)
    if ratios is not None:
        damping += modal_damping(mass, stiffness, ratios)
        parameters |= _numbered("zeta", ratios)
    if rayleigh is not None:
        damping += rayleigh[0] * mass + rayleigh[1] * stiffness
        parameters |= {"alpha": rayleigh[0], "beta": rayleigh[1]}
    return LinearStructure(mass, damping, stiffness, parameters)


def storey_matrix(coefficients: Sequence[float]) -> Array:
    """Dᵀ diag(coefficients) D, where D turns floor displacements into storey drifts."""
    drift = np.eye(len(coefficients)) - np.eye(len(coefficients), k=-1)
    matrix: Array = drift.T * np.asarray(coefficients, float) @ drift
    return matrix


def random_frame(rng: np.random.Generator, storeys: int = 3) -> LinearStructure:
    """A bench-top frame with storey dashpots: mode 1 at 1.5 to 6 Hz, with about 0.3 to 3 %."""
    masses = rng.uniform(0.6, 1.6, storeys)
    stiffnesses = rng.uniform(0.6, 1.6, storeys)
    first = 2 * np.pi * np.exp(rng.uniform(np.log(1.5), np.log(6)))
    stiffnesses *= (first / _frequencies(list(masses), list(stiffnesses))[0]) ** 2
    ratio = np.exp(rng.uniform(np.log(0.003), np.log(0.03)))
    dashpots = 2 * ratio / first * stiffnesses * rng.uniform(0.7, 1.3, storeys)
    return shear_frame(masses.tolist(), stiffnesses.tolist(), dashpots=dashpots.tolist())


def frame_of(rig: Mapping[str, Any]) -> LinearStructure:
    """The frame that a rig's `[model]` describes.

    What it leaves open is filled in so that, with three storeys, the floors weigh 1 kg, the springs
    are 1500, 1200 and 900 N/m and the first mode has 2 % damping. Given values set the scale.
    """
    model = rig.get("model", {})
    storeys = model.get("storeys") or storeys_seen(rig)
    taper = np.linspace(1500.0, 900.0, storeys) * max(storeys / 3, 1) ** 2
    kilograms = _scale(model, "m", np.ones(storeys)) or _scale(model, "k", taper) or 1.0
    masses = _values(model, "m", np.full(storeys, kilograms))
    stiffnesses = _values(model, "k", taper * (_scale(model, "k", taper) or kilograms))
    if min(masses + stiffnesses) <= 0:
        raise SimulatorError("To simulate the frame, every mass and stiffness must be positive.")
    first = _frequencies(masses, stiffnesses)[0]
    loaded = (masses + added_masses(rig, storeys)).tolist()
    match model.get("damping", "modal"):
        case "storey":
            dashpots = 2 * _DAMPING_RATIO / first * np.array(stiffnesses)
            frame = shear_frame(loaded, stiffnesses, dashpots=_values(model, "c", dashpots))
        case "rayleigh":
            alpha = true_value(model, "alpha", _rounded(1.5 * _DAMPING_RATIO * first))
            beta = true_value(model, "beta", _rounded(0.5 * _DAMPING_RATIO / first))
            frame = shear_frame(loaded, stiffnesses, rayleigh=(alpha, beta))
        case _:
            ratios = np.linspace(_DAMPING_RATIO, _DAMPING_RATIO / 2, storeys)
            frame = shear_frame(loaded, stiffnesses, ratios=_values(model, "zeta", ratios))
    return replace(frame, parameters={**frame.parameters, **_numbered("m", masses)})


def added_masses(rig: Mapping[str, Any], floors: int) -> Array:
    """The kg on each floor that the rig says all its records carry."""
    carried = [added for added in rig.get("added_mass", ()) if added.get("source", "*") == "*"]
    return np.array(
        [sum(a["kg"] for a in carried if a["at"] == n + 1) for n in range(floors)], float
    )


def default_frame(rig: Mapping[str, Any]) -> LinearStructure:
    """A frame for a rig with no structure of its own, tall enough for its sensors."""
    frame = frame_of({"model": {"storeys": min(max(storeys_seen(rig), 3), _MOST_STOREYS)}})
    return _StandIn(frame.mass, frame.damping, frame.stiffness, parameters={})


def storeys_seen(rig: Mapping[str, Any]) -> int:
    """The highest floor with a sensor; if none is placed, one for each sensor; if none, 3."""
    places = [
        channel.get("at")
        for channel in rig.get("channel", ())
        if "at" in channel or channel.get("measures") != "force"
    ]
    floors = [math.ceil(at) for at in places if isinstance(at, int | float)]
    return max(floors, default=0) or places.count(None) or 3


class _StandIn(LinearStructure):
    """The rig's sensors were meant for another structure, so each goes to the nearest floor."""

    def observe(self, point: Point) -> tuple[Array, int]:
        floor = min(max(math.ceil(point.at), 1), len(self.mass))
        moving = point.measures in ("acceleration", "velocity")
        return super().observe(Point(floor, point.measures if moving else "displacement"))


def _frequencies(masses: Sequence[float], stiffnesses: Sequence[float]) -> Array:
    return undamped_modes(np.diag(masses), storey_matrix(stiffnesses))[0]


def _numbered(prefix: str, values: Sequence[float]) -> dict[str, float]:
    return {f"{prefix}{number}": float(value) for number, value in enumerate(values, 1)}


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _values(model: Mapping[str, Any], prefix: str, defaults: Array) -> list[float]:
    named = _numbered(prefix, defaults.tolist())
    return [true_value(model, name, _rounded(default)) for name, default in named.items()]


def _scale(model: Mapping[str, Any], prefix: str, pattern: Array) -> float | None:
    """The mean ratio of the rig's values to the pattern, or None if it gives none."""
    named = _numbered(prefix, pattern.tolist())
    ratios = [true_value(model, name, np.nan) / value for name, value in named.items()]
    given = [ratio for ratio in ratios if not np.isnan(ratio)]
    return float(np.mean(given)) if given else None


def is_written_out(model: Mapping[str, Any]) -> bool:
    """Whether this is a model of matrices that stand in the rig itself, not in files."""
    inline = all(isinstance(model.get(key, []), list) for key in _KEYS.values())
    return model.get("kind") == "matrices" and inline


def matrices_of(rig: Mapping[str, Any]) -> LinearStructure:
    """The rig's matrices, with a shear frame's in place of any that it leaves out."""
    model = rig["model"]
    given = {letter: np.array(model[key], float) for letter, key in _KEYS.items() if key in model}
    size = model.get("size") or next(map(len, given.values()), storeys_seen(rig))
    parameters: dict[str, float] = {}

    def settled(letter: str, default: Array) -> Array:
        matrix = given.get(letter, default).copy()
        for row, column in zip(*np.triu_indices(size), strict=True):
            name = f"{letter}{row + 1}{'_' * int(column >= 9)}{column + 1}"
            parameters[name] = true_value(model, name, float(matrix[row, column]))
            matrix[row, column] = matrix[column, row] = parameters[name]
        return matrix

    mass = settled("M", np.eye(size)) + np.diag(added_masses(rig, size))
    known = {"m1": abs(mass).max() or 1.0}
    frame = frame_of({"model": {"storeys": size, "known": known}})
    stiffness = settled("K", frame.stiffness)
    slowest = LinearStructure(mass, np.zeros_like(mass), stiffness, {}).modes[0].frequency_hz
    damping = settled("C", frame.modes[0].damping_ratio / (np.pi * slowest) * stiffness)
    return LinearStructure(mass, damping, stiffness, parameters)
