"""Mode shapes, drawn as the structure would look."""

import math

import numpy as np

from identification.fit import Fit, Geometry, Mode
from identification.report.rounding import significant
from identification.report.wireframes import PERIOD_S, has_wireframe, wireframe
from tui.widgets.canvas import Canvas, Floats, dotted, path_dots
from tui.widgets.drawing import Drawing

_LEAST_WIDTH = 11
_MOST_WIDTH = 24
_BEAM_ROWS = 2
_FRAMES_A_CYCLE = 16


class ModeShapes(Drawing):
    """Each mode swinging on the rig's geometry; or else a frame, a beam, or a bar a channel."""

    _fit: Fit | None = None
    _first = 0
    _frame = 0

    def on_mount(self) -> None:
        self.set_interval(PERIOD_S / _FRAMES_A_CYCLE, self._swing)

    def _swing(self) -> None:
        if self.display and self._fit and has_wireframe(self._fit):
            self._frame += 1
            self.repaint()

    def show(self, fit: Fit | None, first: int = 0) -> None:
        """Draw as many of a fit's modes as there is room for, from a position on."""
        self._fit, self._first = fit, first
        self.repaint()

    def paint(self, canvas: Canvas) -> None:
        if self._fit is None or not self._fit.modes or canvas.height < 3 or canvas.width < 12:
            return
        modes, first = self._fit.modes[self._first :], self._first + 1
        if self._fit.geometry and has_wireframe(self._fit):
            deflection = math.cos(math.tau * self._frame / _FRAMES_A_CYCLE)
            _draw_wireframes(canvas, self._fit.geometry, modes, first, deflection)
        elif not all(mode.outline for mode in modes):
            _draw_bars(canvas, modes, first)
        elif all(place == round(place) for place, _ in modes[0].outline):
            _draw_frames(canvas, modes, first)
        else:
            _draw_beams(canvas, modes, first)


def _caption(number: int, mode: Mode) -> str:
    return f"{number}: {significant(mode.frequency_hz, 3)} Hz"


def _outline(mode: Mode) -> tuple[Floats, Floats]:
    """Places, and deflections scaled so that the largest is ±1."""
    places, deflections = np.array(sorted(mode.outline)).T
    return places, deflections / (np.abs(deflections).max() or 1.0)


def _draw_frames(canvas: Canvas, modes: tuple[Mode, ...], first: int) -> None:
    shown = modes[: canvas.width // _LEAST_WIDTH]
    rows = canvas.height - 2
    columns = min(canvas.width // len(shown), _MOST_WIDTH, max(3 * rows, _LEAST_WIDTH + 2))
    margin = (canvas.width - columns * len(shown)) // 2
    width, height = 2 * columns, 4 * rows
    half_bay, sway = round(0.18 * width), 0.2 * width
    for at, mode in enumerate(shown):
        floors, deflections = _outline(mode)
        if floors[0] > 0:
            floors, deflections = np.append(0, floors), np.append(0, deflections)
        levels = (height - 1) * (1 - floors / (floors[-1] or 1))
        centres = np.rint(width / 2 + sway * deflections)
        # Between rigid floors a column bends in an S.
        along = np.linspace(0, 1, 9)
        down = (levels[:-1, None] + np.diff(levels)[:, None] * along).ravel()
        bent = (centres[:-1, None] + np.diff(centres)[:, None] * along**2 * (3 - 2 * along)).ravel()
        breaks = np.full(len(floors) - 1, np.nan)
        slabs = np.column_stack([centres[1:] - half_bay, centres[1:] + half_bay, breaks]).ravel()
        dots = path_dots(
            np.hstack([bent - half_bay, np.nan, bent + half_bay, np.nan, slabs]),
            np.hstack([down, np.nan, down, np.nan, np.repeat(levels[1:], 3)]),
            width,
            height,
        )
        left = margin + at * columns
        canvas.stamp(0, left, dots, "accent")
        canvas.write(rows, left + 1, "▔" * (columns - 2), "axis")
        canvas.write(rows + 1, left, _caption(at + first, mode).center(columns), "muted")


def _draw_wireframes(
    canvas: Canvas, geometry: Geometry, modes: tuple[Mode, ...], first: int, deflection: float
) -> None:
    rows = canvas.height - 1
    columns = min(2 * rows, canvas.width)
    shown = modes[: max(canvas.width // max(columns, _LEAST_WIDTH + 2), 1)]
    pitch, side = canvas.width // len(shown), 2 * columns
    for at, mode in enumerate(shown):
        frame = wireframe(geometry, mode)
        moved = (frame.rest + deflection * frame.swing)[frame.known]
        singly = np.hstack([moved, np.full(moved.shape, np.nan)]).reshape(-1, 2)
        across, up = (side - 1) * np.vstack([frame.path(deflection), singly]).T
        dots = path_dots(across, side - 1 - up, side, 4 * rows)
        canvas.stamp(0, at * pitch + (pitch - columns) // 2, dots, "accent")
        canvas.write(rows, at * pitch, _caption(at + first, mode).center(pitch), "muted")


def _draw_beams(canvas: Canvas, modes: tuple[Mode, ...], first: int) -> None:
    shown = modes[: max((canvas.height - 1) // _BEAM_ROWS, 1)]
    rows = (canvas.height - 1) // len(shown)
    left = min(
        max(len(_caption(first + len(shown) - 1, mode)) for mode in shown) + 1, canvas.width // 2
    )
    width, height = 2 * (canvas.width - left), 4 * rows
    for at, mode in enumerate(shown):
        places, deflections = _outline(mode)
        across = (width - 1) * (places - places[0]) / (np.ptp(places) or 1.0)
        at_rest = dotted(path_dots([0, width - 1], [height // 2] * 2, width, height))
        bent = path_dots(across, height // 2 - (height // 2 - 1) * deflections, width, height)
        canvas.write(at * rows + rows // 2, 0, _caption(at + first, mode), "muted")
        canvas.stamp(at * rows, left, at_rest, "axis")
        canvas.stamp(at * rows, left, bent, "accent")
    start, end = (f"{significant(place)} m" for place in _outline(shown[0])[0][[0, -1]])
    canvas.write(rows * len(shown), left, start, "muted")
    canvas.write(rows * len(shown), canvas.width - len(end), end, "muted")


def _draw_bars(canvas: Canvas, modes: tuple[Mode, ...], first: int) -> None:
    names = list(modes[0].shape)[: canvas.height - 1]
    if not names:
        return
    left = min(max(map(len, names)), canvas.width // 4) + 1
    shown = modes[: max((canvas.width - left) // _LEAST_WIDTH, 1)]
    columns = min((canvas.width - left) // len(shown), _MOST_WIDTH)
    reach, pitch = (columns - 2) // 2, min((canvas.height - 1) // len(names), 2)
    for row, name in enumerate(names):
        canvas.write(1 + row * pitch, 0, name[: left - 1], "muted")
    for at, mode in enumerate(shown):
        middle = left + at * columns + reach + 1
        canvas.write(0, middle - reach - 1, _caption(at + first, mode).center(columns), "muted")
        for row in range(pitch * (len(names) - 1) + 1):
            canvas.write(1 + row, middle, "│", "axis")
        for row, name in enumerate(names):
            value = float(np.clip(np.nan_to_num(mode.shape.get(name, 0.0)), -1, 1))
            whole, half = divmod(round(2 * reach * abs(value)), 2)
            bar = "█" * whole + "▌" * half if value > 0 else "▐" * half + "█" * whole
            canvas.write(1 + row * pitch, middle + (1 if value > 0 else -len(bar)), bar, "accent")
