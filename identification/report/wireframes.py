"""A mode on the rig's geometry, projected for a terminal or a page; and as a moving picture."""

import math
from dataclasses import dataclass

import numpy as np

from identification.arrays import Floats
from identification.fit import Fit, Geometry, Mode
from identification.report.rounding import significant

PERIOD_S = 2.0
"""Of every mode's animation."""
_SWING = 0.1
"""The largest motion, as a part of the geometry's diagonal."""
_AZIMUTH, _ELEVATION = math.radians(28), math.radians(18)
_FLAT = 1e-6
IN_A_ROW = 4
_CELL, _MARGIN, _TITLE = 230, 12, 22
_EASING = 'calcMode="spline" keySplines=".37 0 .63 1;.37 0 .63 1"'
"""Within 0.2 % of half a cosine."""


@dataclass(frozen=True, eq=False)
class Wireframe:
    """Points as (across, up), shape (points, 2). Every phase lies within a unit square."""

    rest: Floats
    swing: Floats
    lines: tuple[list[int], ...]
    known: list[int]
    """The points whose motion was measured, or follows from the model."""

    def path(self, deflection: float) -> Floats:
        """The lines at a deflection from −1 to 1, with a row of NaN after each."""
        points = np.vstack([self.rest + deflection * self.swing, [np.nan, np.nan]])
        return points[[at for line in self.lines for at in (*line, -1)] or [-1]]


def has_wireframe(fit: Fit) -> bool:
    return fit.geometry is not None and any(mode.motion for mode in fit.modes)


def wireframe(geometry: Geometry, mode: Mode) -> Wireframe:
    """Seen face on if all lies and moves in one plane of the axes, and otherwise from a corner."""
    names = list(geometry.points)
    points = np.array(list(geometry.points.values()), dtype=float)
    motion = np.array([mode.motion.get(name, (0, 0, 0)) for name in names], dtype=float)
    size = float(np.linalg.norm(np.ptp(points, axis=0))) or 1.0
    motion *= _SWING * size / (np.linalg.norm(motion, axis=1).max() or 1.0)
    used = np.ptp(points, axis=0) + np.abs(motion).max(axis=0) > _FLAT * size
    if used.all():
        across = np.array([math.cos(_AZIMUTH), math.sin(_AZIMUTH), 0.0])
        away = np.array([-across[1], across[0], 0.0])
        view = np.array([across, away * math.sin(_ELEVATION) + [0, 0, math.cos(_ELEVATION)]])
    else:
        view = np.delete(np.eye(3), int(used.argmin()), axis=0)
    rest, swing = points @ view.T, motion @ view.T
    middle = (rest.max(axis=0) + rest.min(axis=0)) / 2
    span = float(np.ptp(rest, axis=0).max()) + 2 * _SWING * size
    return Wireframe(
        (rest - middle) / span + 0.5,
        swing / span,
        tuple([names.index(name) for name in line] for line in geometry.lines),
        [at for at, name in enumerate(names) if name in mode.motion],
    )


def animated_svg(fit: Fit) -> bytes:
    """Every mode, swinging with no script. It holds only numbers, and no word of the user's."""
    assert fit.geometry is not None
    rows = -(-len(fit.modes) // IN_A_ROW)
    cells = (
        f'<g transform="translate({at % IN_A_ROW * _CELL} {at // IN_A_ROW * (_CELL + _TITLE)})">'
        f'<text x="{_MARGIN}" y="15">Mode {at + 1}: {significant(mode.frequency_hz)} Hz</text>'
        f"{_swinging(wireframe(fit.geometry, mode))}</g>"
        for at, mode in enumerate(fit.modes)
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {IN_A_ROW * _CELL} '
        f'{rows * (_CELL + _TITLE)}" font-family="sans-serif" font-size="12" fill="#1c2430" '
        f'stroke-linecap="round" stroke-linejoin="round">{"".join(cells)}</svg>'
    ).encode()


def _swinging(frame: Wireframe) -> str:
    def dots(deflection: float) -> Floats:
        points = (frame.rest + deflection * frame.swing)[frame.known]
        return np.stack([points, points, np.nan * points], axis=1).reshape(-1, 2)

    moving = (
        f'<path d="{_commands(shape(1))}" fill="none" stroke="#e8770e" stroke-width="{width}">'
        f'<animate attributeName="d" dur="{PERIOD_S}s" repeatCount="indefinite" {_EASING} '
        f'values="{";".join(_commands(shape(end)) for end in (1, -1, 1))}"/></path>'
        for shape, width in ((frame.path, 1.6), (dots, 5))
    )
    still = (
        f'<path d="{_commands(frame.path(0))}" fill="none" stroke="#b4bac4" stroke-width="0.8"/>'
    )
    return still + "".join(moving)


def _commands(path: Floats) -> str:
    side, words, pen = _CELL - 2 * _MARGIN, [], "M"
    for across, up in path.tolist():
        if not math.isnan(across):
            words.append(f"{pen}{_MARGIN + side * across:.1f} {_TITLE + side * (1 - up):.1f}")
        pen = "M" if math.isnan(across) else "L"
    return "".join(words)
