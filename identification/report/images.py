"""Charts and mode shapes drawn by matplotlib, as SVG or PNG."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from identification.fit import Fit, Mode
from identification.report.chart import Chart, Lane, Range, Series
from identification.report.printable import visible
from identification.report.rounding import significant
from identification.report.wireframes import IN_A_ROW, animated_svg, has_wireframe, wireframe

Format = Literal["svg", "png"]

WIDTH_IN = 9.6
_LEFT_IN, _RIGHT_IN, _BELOW_IN, _LEGEND_IN, _LINE_IN = 0.92, 0.15, 0.45, 0.2, 0.15
_INK = "#1c2430"
_COLOURS = {
    "primary": "#125fb0", "secondary": "#6b3fbf", "accent": "#e8770e", "success": "#17703f",
    "warning": "#856000", "error": "#b81f2d", "muted": "#667080",
}  # fmt: skip
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # A channel may be called "$5 sensor$".
    "svg.fonttype": "none",
    "svg.hashsalt": "pullback",  # The same figure is then the same file.
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _COLOURS["muted"],
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": "#eceef1",
    "legend.frameon": False,
    **dict.fromkeys(
        ("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), _INK
    ),
    **dict.fromkeys(("xtick.color", "ytick.color"), _COLOURS["muted"]),
}
_MARKS = {"●": "o", "×": "X", "▲": "^", "▼": "v"}
_SHAPES_IN_A_ROW = 6
_NUMBER_WIDTH = 0.02
"""Of a chart's width: the room that a mode's number takes."""
_VERTEX = re.compile(rb"^(L \d+\.\d\d)\d*( \d+\.\d\d)\d* $", re.MULTILINE)
"""A hundredth of a point is fine enough for a curve, and makes the page a third smaller."""


@dataclass(frozen=True)
class Panel:
    """A chart in a row of them."""

    chart: Chart
    title: str = ""
    width: float = 1.0


class _InlineFigure(Figure):
    """Shows in a notebook even if pyplot has not been imported."""

    def _repr_png_(self) -> bytes:
        with _styled():
            self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


def charts_image(
    rows: Sequence[Sequence[Panel]], row_height_in: float, formats: Sequence[Format]
) -> dict[Format, bytes]:
    """`charts_figure`, saved in each format."""
    with _styled():
        return _saved(charts_figure(rows, row_height_in), formats)


def charts_figure(
    rows: Sequence[Sequence[Panel]], row_height_in: float, figure: Figure | None = None
) -> Figure:
    """Rows of charts under one legend, each row's plots so many inches high."""
    panels = [panel for row in rows for panel in row]
    lines = max(len(panel.title.splitlines()) for panel in panels)
    named = any(panel.chart.markers or panel.chart.spans for panel in panels)
    above_in = _LINE_IN * (lines + named + 0.5)
    pitch_in = above_in + row_height_in + _BELOW_IN
    between_in = _LEFT_IN + _LINE_IN if panels[-1].chart.lanes[0].label else _LEFT_IN - 2 * _LINE_IN
    widths = [panel.width for panel in rows[0]]
    with _styled():
        figure = figure or _InlineFigure()
        figure.set_size_inches((WIDTH_IN, len(rows) * pitch_in + _LEGEND_IN))
        keys: dict[str, Any] = {}
        for down, row in enumerate(rows):
            top_in = _LEGEND_IN + down * pitch_in + above_in
            columns = _divided(_LEFT_IN, WIDTH_IN - _RIGHT_IN, widths, between_in)
            for panel, column in zip(row, columns, strict=False):
                weights = [lane.weight for lane in panel.chart.lanes]
                heights = _divided(top_in, top_in + row_height_in, weights, _LINE_IN)
                stack = [_axes(figure, column, height) for height in heights]
                keys |= _draw(panel.chart, stack)
                _title(stack[0], panel.title, 3 + 11 * named)
        if keys:
            figure.legend(
                keys.values(), keys, loc="upper right", ncols=len(keys), borderaxespad=0.1
            )
        return figure


def shapes_image(fit: Fit, formats: Sequence[Format]) -> dict[Format, bytes]:
    """A swaying frame or a bent beam for each mode; with no model, a bar for each channel."""
    modes = fit.modes
    if has_wireframe(fit):
        return _wireframes_image(fit, formats)
    outlined = all(mode.outline for mode in modes)
    frame = outlined and all(place == round(place) for place, _ in modes[0].outline)
    draw = _draw_frame if frame else _draw_beam if outlined else _draw_bars
    count = min(max(len(modes), 3), 3 if draw is _draw_beam else _SHAPES_IN_A_ROW)
    height_in = 1.9 if frame else 1.1 if outlined else 0.2 + 0.25 * len(modes[0].shape)
    pitch_in = 2 * _LINE_IN + height_in + (_LINE_IN if frame else _BELOW_IN)
    left_in = _LEFT_IN if outlined else 1.4
    columns = _divided(left_in, WIDTH_IN - _RIGHT_IN, [1] * count, 0.25)
    with _styled():
        figure = Figure((WIDTH_IN, -(-len(modes) // count) * pitch_in))
        for at, mode in enumerate(modes):
            top_in = at // count * pitch_in + 2 * _LINE_IN
            axes = _axes(figure, columns[at % count], (top_in, top_in + height_in))
            _title(axes, f"Mode {at + 1}: {significant(mode.frequency_hz)} Hz", 4)
            draw(axes, mode)
            if at % count:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
        return _saved(figure, formats)


def _wireframes_image(fit: Fit, formats: Sequence[Format]) -> dict[Format, bytes]:
    """The SVG moves; the PNG shows each mode at the end of its swing."""
    assert fit.geometry is not None
    images: dict[Format, bytes] = {"svg": animated_svg(fit)}
    if "png" not in formats:
        return images
    side_in, pitch_in = WIDTH_IN / IN_A_ROW, WIDTH_IN / IN_A_ROW + 2 * _LINE_IN
    with _styled():
        figure = Figure((WIDTH_IN, -(-len(fit.modes) // IN_A_ROW) * pitch_in))
        for at, mode in enumerate(fit.modes):
            left_in, top_in = at % IN_A_ROW * side_in, at // IN_A_ROW * pitch_in + 2 * _LINE_IN
            axes = _axes(figure, (left_in, left_in + side_in), (top_in, top_in + side_in))
            _title(axes, f"  Mode {at + 1}: {significant(mode.frequency_hz)} Hz", 4)
            frame = wireframe(fit.geometry, mode)
            axes.plot(*frame.path(0).T, ":", color=_COLOURS["muted"], linewidth=0.8)
            axes.plot(*frame.path(1).T, color=_COLOURS["accent"], linewidth=1.4)
            axes.plot(*(frame.rest + frame.swing)[frame.known].T, ".", color=_COLOURS["accent"])
            axes.set(xlim=(0, 1), ylim=(0, 1))
            axes.set_axis_off()
        return images | _saved(figure, ["png"])


def _divided(start: float, stop: float, weights: Sequence[float], gap: float) -> list[Range]:
    sizes = np.multiply(weights, (stop - start - gap * (len(weights) - 1)) / sum(weights))
    ends = start + np.cumsum(sizes + gap) - gap
    return list(zip((ends - sizes).tolist(), ends.tolist(), strict=True))


def _axes(figure: Figure, across_in: Range, down_in: Range) -> Axes:
    """Placed by hand, in inches from the top left: automatic layout takes three times as long."""
    (left, right), (top, bottom) = across_in, down_in
    width, height = figure.get_size_inches().tolist()
    axes = figure.add_axes(
        (left / width, 1 - bottom / height, (right - left) / width, (bottom - top) / height)
    )
    axes.yaxis.set_label_coords(-(_LEFT_IN - 2 * _LINE_IN) / (right - left), 0.5)
    axes.xaxis.set_label_coords(0.5, -0.26 / (bottom - top))
    return axes


def _title(axes: Axes, title: str, pad_points: float) -> None:
    axes.set_title(title, loc="left", pad=pad_points, y=1.0)


@contextmanager
def _styled() -> Iterator[None]:
    """Our style, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # In SVG the text stays text, and the reader's own fonts supply what ours lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _saved(figure: Figure, formats: Sequence[Format]) -> dict[Format, bytes]:
    images = {}
    for kind in formats:
        file = io.BytesIO()
        undated = {"Date": None, "Creator": None, "Format": None, "Type": None}
        figure.savefig(file, format=kind, dpi=200, metadata=undated if kind == "svg" else None)
        images[kind] = file.getvalue()
        if kind == "svg":
            images[kind] = _VERTEX.sub(rb"\1\2", images[kind])
    return images


def _draw(chart: Chart, stack: list[Axes]) -> dict[str, Any]:
    """Draw a chart, a lane on each of the axes, and return its entries for the legend."""
    keys: dict[str, Any] = {}
    for axes, lane in zip(stack, chart.lanes, strict=True):
        keys |= _draw_lane(axes, lane)
        if chart.x_log:
            axes.set_xscale("log")
            _plain_powers(axes.xaxis)
        else:
            axes.xaxis.set_major_locator(
                ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=chart.x_whole)
            )
        axes.set_xlim(chart.x_range)
        axes.tick_params(labelbottom=axes is stack[-1])
        keys |= _draw_marks(axes, chart, named=axes is stack[0])
    stack[-1].set_xlabel(_short(chart.x_label, 40))
    return keys


def _draw_lane(axes: Axes, lane: Lane) -> dict[str, Any]:
    drawn = {
        f"{s.mark} {s.label}" if s.mark.isdigit() else s.label: _draw_series(axes, s)
        for s in lane.series
    }
    if lane.log:
        axes.set_yscale("log")
        _plain_powers(axes.yaxis)
    if lane.y_range:
        axes.set_ylim(lane.y_range)
    axes.set_ylabel(_short(lane.label, 18) + f"\n({_short(lane.unit, 14)})" * bool(lane.unit))
    return {label: artist for label, artist in drawn.items() if label}


def _draw_series(axes: Axes, series: Series) -> Any:
    x, y, colour = np.asarray(series.x), np.asarray(series.y), _COLOURS[series.colour]
    if series.stroke != "none":
        # A line that a terminal draws with marks is dashed here.
        dashes = ":" if series.stroke == "dotted" else (0, (4, 2.5)) if series.mark else "-"
        return axes.plot(x, y, color=colour, linestyle=dashes, linewidth=0.9)[0]
    if series.mark.isdigit():
        disc = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": colour}
        axes.text(x[0], y[0], f"{series.mark}", ha="center", va="center", weight="bold", bbox=disc)
        return Line2D([], [], linestyle="none", marker="o", color=colour, markerfacecolor="white")
    if not series.mark:
        return axes.plot(x, y, ".", color=colour, markersize=3.5, alpha=0.7, markeredgewidth=0)[0]
    size = 8 if series.mark == "×" else 3.5
    return axes.errorbar(
        x, y, series.error, fmt=_MARKS[series.mark], color=colour, markersize=size, elinewidth=0.8
    )


def _draw_marks(axes: Axes, chart: Chart, *, named: bool) -> dict[str, Any]:
    keys = {}
    low, high = axes.get_xlim()
    above: dict[str, Any] = {
        "transform": axes.get_xaxis_transform(),
        "ha": "center",
        "va": "bottom",
    }
    for span in (span for span in chart.spans if span.stop > low and span.start < high):
        colour, hatch = _COLOURS[span.colour], "////" if span.pattern not in "━─" else None
        shade = axes.axvspan(
            span.start, span.stop, facecolor="none" if hatch else (colour, 0.08),
            edgecolor=(colour, 0.35), hatch=hatch, linewidth=0, zorder=0,
        )  # fmt: skip
        if not span.label.isdigit():
            keys[span.label] = shade
        elif named:
            axes.text((span.start + span.stop) / 2, 1, span.label, **above)
    last_named = -np.inf
    for marker in (marker for marker in chart.markers if low <= marker.x <= high):
        axes.axvline(
            marker.x, color=_COLOURS[marker.colour], linewidth=0.7, linestyle="-.", zorder=1
        )
        crowded = marker.label.isdigit() and marker.x - last_named < _NUMBER_WIDTH * (high - low)
        if named and not crowded:
            last_named = marker.x
            axes.text(marker.x, 1, visible(marker.label), color=_COLOURS[marker.colour], **above)
    return keys


def _plain_powers(axis: Axis) -> None:
    """Matplotlib writes powers of ten as mathematics, which is switched off."""
    low, high = axis.get_data_interval()
    if 0 < high < 100 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: f"{value:g}".replace("e-0", "e-").replace("e+0", "e"))
    axis.set_minor_locator(ticker.NullLocator())


def _short(words: str, most: int) -> str:
    """A name that leaves room for the plot, keeping the end that tells it from its neighbours."""
    words = visible(words)
    return words if len(words) <= most else f"{words[: most - 7]}…{words[-6:]}"


def _deflections(mode: Mode) -> tuple[Any, Any]:
    places, deflections = np.array(sorted(mode.outline)).T
    return places, deflections / (np.abs(deflections).max() or 1.0)


def _draw_frame(axes: Axes, mode: Mode) -> None:
    floors, sways = _deflections(mode)
    if floors[0] > 0:
        floors, sways = np.append(0, floors), np.append(0, sways)
    # Between rigid floors a column bends in an S.
    along = np.linspace(0, 1, 17)
    heights = (floors[:-1, None] + np.diff(floors)[:, None] * along).ravel()
    bent = (sways[:-1, None] + np.diff(sways)[:, None] * along**2 * (3 - 2 * along)).ravel()
    for side in (-1, 1):
        axes.plot([side, side], floors[[0, -1]], ":", color=_COLOURS["muted"], linewidth=0.8)
        axes.plot(bent + side, heights, color=_COLOURS["accent"], linewidth=1.4)
    axes.hlines(floors[1:], sways[1:] - 1, sways[1:] + 1, _COLOURS["accent"], linewidth=3.5)
    axes.set(xlim=(-3, 3), ylim=(0, 1.05 * floors[-1]), xticks=[], ylabel="floor")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))


def _draw_beam(axes: Axes, mode: Mode) -> None:
    places, deflections = _deflections(mode)
    axes.plot(places[[0, -1]], [0, 0], ":", color=_COLOURS["muted"], linewidth=0.8)
    axes.plot(places, deflections, color=_COLOURS["accent"], linewidth=2.2)
    axes.set(ylim=(-1.15, 1.15), yticks=[-1, 0, 1], xlabel="from the root (m)", ylabel="deflection")


def _draw_bars(axes: Axes, mode: Mode) -> None:
    rows = range(len(mode.shape))
    errors = [mode.shape_std.get(name) or 0.0 for name in mode.shape]
    axes.barh(rows, list(mode.shape.values()), 0.6, xerr=errors, color=_COLOURS["accent"])
    axes.axvline(0, color=_COLOURS["muted"], linewidth=0.8)
    axes.set_yticks(rows, [_short(name, 18) for name in mode.shape])
    axes.set(xlim=(-1.15, 1.15), xticks=[-1, 0, 1])
