"""Where sensors, loads and masses sit, and signs that a sensor is not where the rig says."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from identification.errors import RigError
from identification.models.context import ModelContext
from identification.models.trial import Sensor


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
