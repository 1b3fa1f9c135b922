"""Where sensors, loads and masses sit, and signs that a sensor is not where the rig says."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from identification.errors import RigError
from identification.models.context import ModelContext
from identification.models.trial import Sensor

_NOTABLE_SHARE = 0.02
_TWIST = 0.05
"""Of a mode's largest deflection: by more than this, no common gain reconciles two sensors."""


def coordinate(place: float | str | None, count: int, what: str, noun: str = "floor") -> int:
    """The index from 0 of a floor or degree of freedom that the rig numbers from 1."""
    if place is None or isinstance(place, str) or place != int(place) or not 1 <= place <= count:
        given = f"{place:g}" if isinstance(place, float | int) else f'"{place}"'
        raise RigError(f"{what} is at {given}, which is not a {noun} from 1 to {count}.")
    return int(place) - 1


def sensor_coordinates(sensors: Sequence[Sensor], count: int, noun: str = "floor") -> list[int]:
    """Each sensor's coordinate. One for each, with no place given, are taken to be in order."""
    for sensor in sensors:
        if not sensor.translational:
            raise RigError(
                f'Channel "{sensor.name}" measures {sensor.measures}, but this model gives only '
                "acceleration, velocity and displacement."
            )
    if len({sensor.direction for sensor in sensors if sensor.direction}) > 1 and noun == "floor":
        raise RigError(
            'The channels point different ways, but this frame sways only one. Use kind = "rigid-'
            'floors"; or, for a sensor that faces backwards, a negative sensitivity.'
        )
    unplaced = [sensor for sensor in sensors if sensor.at is None]
    if count == 1:
        return [coordinate(s.at or 1, count, f'Channel "{s.name}"', noun) for s in sensors]
    if len(unplaced) == len(sensors) == count:
        return list(range(count))
    if unplaced:
        raise RigError(
            f'Channel "{unplaced[0].name}" has no place. '
            f'Give each [[channel]] its {noun} with "at".'
        )
    return [coordinate(s.at, count, f'Channel "{s.name}"', noun) for s in sensors]


def signs_of_twist(context: ModelContext, floors: Sequence[int], storeys: int) -> list[str]:
    """A frame that only sways has a mode a storey, and sensors on one floor that keep one ratio."""
    if not context.modes:
        return []
    modes, sensors = context.modes[0], context.sensors_of(0)
    modes = modes.select(np.flatnonzero(modes.shares > _NOTABLE_SHARE))
    remedy = 'Use kind = "rigid-floors", and give each channel its position and direction.'
    for one, other in combinations(range(len(sensors)), 2):
        if floors[one] == floors[other] and len(modes) > 1:
            sizes = np.abs(modes.shapes).max(axis=1, keepdims=True)
            pair, errors = (
                a[:, [one, other]] / sizes for a in (modes.shapes, modes.deflection_std)
            )
            if np.linalg.svd(pair)[1][1] > max(_TWIST, 5 * float(np.linalg.norm(errors))):
                names = f'"{sensors[one].name}" and "{sensors[other].name}"'
                return [f"{names} are on one floor but move apart, so the frame twists. {remedy}"]
    if len(modes) > storeys:
        found = f"{len(modes)} modes ring, more than the frame has storeys"
        return [
            f"{found}, so it may twist or sway sideways. If so: {remedy[0].lower()}{remedy[1:]}"
        ]
    return []


def misplaced_sensors(context: ModelContext, places: Sequence[float]) -> list[str]:
    """For a structure held at one end, whose first mode keeps its sign and grows with height."""
    if not context.modes:
        return []
    modes, sensors = context.modes[0], context.sensors_of(0)
    shape, error = modes.shapes[0], modes.deflection_std[0]
    clear = [
        index
        for index in np.argsort(places[: len(sensors)], kind="stable")
        if sensors[index].translational and abs(shape[index]) > 5 * error[index]
    ]
    names = [f'"{sensor.name}"' for sensor in sensors]
    sides = sorted(([i for i in clear if sign * shape[i] > 0] for sign in (1, -1)), key=len)
    warnings = []
    if sides[0]:
        few, many = (", ".join(names[index] for index in side) for side in sides)
        suspect = f"{few} or else {many}" if len(sides[0]) == len(sides[1]) else few
        warnings.append(
            f"Sensor {suspect} looks reversed: it moves against the others in the first mode. "
            "If so, give it a negative sensitivity."
        )
    for below, above in pairwise(clear):
        excess = abs(shape[below]) - 1.02 * abs(shape[above])
        if places[below] < places[above] and excess > 5 * np.hypot(error[below], error[above]):
            warnings.append(
                f"Sensors {names[below]} and {names[above]} look swapped or on the wrong floor: "
                "the lower one moves more in the first mode. Check their places and sensitivities."
            )
    return warnings
