"""Puts a fit's mode shapes on the rig's points and lines."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from identification.arrays import Floats, Vector
from identification.fit import Fit, Geometry, Mode
from identification.models.trial import Sensor
from identification.placements import GeometrySettings

_PARALLEL = 0.05
"""Sensors whose directions differ by less, in radians, tell nothing across them."""
_SWAY_FIRST = 1e-3
"""The weight of a body's rotation: it turns only as far as its sensors need."""
_NOT_DRAWN = (
    "The shapes are not drawn on the geometry. Give the channels a point or a position, "
    "and a direction."
)


def with_geometry(fit: Fit, stated: GeometrySettings, sensors: Sequence[Sensor]) -> Fit:
    """With the geometry, and each mode's motion at those of its points where that is known."""
    floors = max((len(mode.floor_motion) for mode in fit.modes), default=0)
    stated = stated if stated.points or not floors else _box(floors, sensors)
    if not stated.points:
        return fit
    placed = [s for s in sensors if s.position and (s.direction or s.rotational)]
    points = dict(stated.points)
    points |= {
        s.name: s.position for s in placed if s.position and s.position not in points.values()
    }
    levels = _floors_of(stated.points, floors)
    if not (levels or placed):
        return fit.with_remarks(notes=[_NOT_DRAWN])

    def moved(mode: Mode) -> Mode:
        if mode.floor_motion and levels:
            return replace(mode, motion=_of_floors(mode, stated.points, levels))
        return replace(mode, motion=_of_sensors(mode, points, stated.rigid, placed))

    return replace(
        fit,
        geometry=Geometry(dict(stated.points) if levels else points, stated.lines),
        modes=tuple(map(moved, fit.modes)),
        free_modes=tuple(map(moved, fit.free_modes))
        if fit.free_modes == fit.modes
        else fit.free_modes,
    )


def _box(floors: int, sensors: Sequence[Sensor]) -> GeometrySettings:
    """Square floors out to the furthest sensor, for a frame whose rig draws none."""
    half = max((abs(v) for s in sensors if s.position for v in s.position[:2]), default=0.0) or 0.5
    corners = dict(zip("ABCD", ((-1, -1), (1, -1), (1, 1), (-1, 1)), strict=True))
    levels = range(floors + 1)
    return GeometrySettings(
        points={
            f"{name}{level}": (x * half, y * half, 1.2 * half * level)
            for level in levels
            for name, (x, y) in corners.items()
        },
        lines=(
            *(tuple(f"{name}{level}" for level in levels) for name in corners),
            *(tuple(f"{name}{level}" for name in "ABCDA") for level in levels),
        ),
    )


def _floors_of(points: Mapping[str, Vector], floors: int) -> dict[str, int]:
    """Each point's floor, 0 for the base; empty unless each floor has one height of its own."""
    heights = sorted({z for _, _, z in points.values()})
    if not floors or len(heights) not in (floors, floors + 1):
        return {}
    return {
        name: heights.index(z) + floors + 1 - len(heights) for name, (_, _, z) in points.items()
    }


def _of_floors(
    mode: Mode, points: Mapping[str, Vector], levels: dict[str, int]
) -> dict[str, Vector]:
    motion = {}
    for name, (x, y, _) in points.items():
        along_x, along_y, twist = ((0.0, 0.0, 0.0), *mode.floor_motion)[levels[name]]
        motion[name] = (along_x - y * twist, along_y + x * twist, 0.0)
    return motion


def _of_sensors(
    mode: Mode,
    points: Mapping[str, Vector],
    bodies: Sequence[Sequence[str]],
    sensors: Sequence[Sensor],
) -> dict[str, Vector]:
    """By least squares at each point, or over each rigid body. What no sensor sees is still."""
    motion: dict[str, Vector] = {}
    for names in (*([name] for name in points), *bodies):
        positions = [points[name] for name in names]
        own = [s for s in sensors if s.position in positions and s.name in mode.shape]
        own = [s for s in own if s.translational or (s.rotational and len(names) > 1)]
        if own:
            moved = _rigid_motion(np.array(positions), own, [mode.shape[s.name] for s in own])
            motion |= {
                name: (x, y, z) for name, (x, y, z) in zip(names, moved.tolist(), strict=True)
            }
    return motion


def _rigid_motion(positions: Floats, sensors: Sequence[Sensor], readings: list[float]) -> Floats:
    """u + θ × r at each position, where a sensor reads d · (u + θ × r), or d · θ if it turns."""
    centre = positions.mean(axis=0)
    reach = float(np.abs(positions - centre).max()) or 1.0
    rows, values = [], []
    for sensor, reading in zip(sensors, readings, strict=True):
        direction, arm = (
            np.array(sensor.direction or (0, 0, 1)),
            np.subtract(sensor.position or 0, centre),
        )
        turning = direction if sensor.rotational else np.cross(arm / reach, direction)
        rows.append([*(direction * sensor.translational), *turning])
        values.append(reading * (reach if sensor.rotational else 1.0))
    # Only the combinations that the sensors see well count; of what fits them, the least turning.
    mixing, sizes, seen = np.linalg.svd(np.array(rows), full_matrices=False)
    kept = sizes > _PARALLEL * sizes[0]
    weights = np.repeat([1.0, _SWAY_FIRST], 3)
    wanted = (values @ mixing)[kept] / sizes[kept]
    motion = weights * np.linalg.lstsq(seen[kept] * weights, wanted)[0]
    return np.asarray(motion[:3] + np.cross(motion[3:] / reach, positions - centre))
