"""A plot in braille dots, quick enough to redraw ten times a second."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from identification.report.chart import Chart, Lane, Series
from tui.widgets.axis import Axis
from tui.widgets.canvas import (
    Canvas,
    Dots,
    Floats,
    abridge,
    column_dots,
    column_extremes,
    cut,
    dotted,
    path_dots,
    width_of,
)
from tui.widgets.drawing import Drawing

LANE_ROWS = 2
"""The fewest rows on which a lane can be read."""
_NAME_WIDTH = 10
_TICK_WIDTH = 5
_MARK_SPACING = 14
_SWATCHES = {"solid": "──", "dotted": "··", "none": ""}


class Plot(Drawing):
    """Shows a `Chart`, or a sentence that says why there is none."""

    chart: Chart | None = None
    _message = ""
    _area: "_Area | None" = None

    def show(self, chart: Chart | str) -> None:
        """Replace what is shown."""
        self.chart, self._message = (None, chart) if isinstance(chart, str) else (chart, "")
        self.repaint()

    @property
    def most_lanes(self) -> int:
        """How many lanes there is room for."""
        return max((self.size.height - 2) // LANE_ROWS, 1)

    def value_at(self, column: int) -> float | None:
        """The value on the horizontal axis under a column, as it was last drawn."""
        area = self._area
        return float(area.x.value((column + 0.5 - area.left) / area.columns)) if area else None

    def paint(self, canvas: Canvas) -> None:
        if self.chart is not None and self.chart.lanes:
            self._area = draw_chart(canvas, self.chart)
        else:
            canvas.write_centred(self._message, "muted")


@dataclass(frozen=True)
class _Area:
    """The cells that hold data, and the horizontal axis along them."""

    top: int
    left: int
    rows: int
    columns: int
    x: Axis

    def column_of(self, value: float) -> int:
        """The column of a value, one beyond the edge if it is out of view."""
        fraction = float(np.nan_to_num(self.x.fraction(value), nan=-1.0))
        inside = min(int(fraction * self.columns), self.columns - 1)
        return self.left + (-1 if fraction < 0 else self.columns if fraction > 1 else inside)


def draw_chart(canvas: Canvas, chart: Chart) -> _Area | None:
    """Draw a chart over the whole of a canvas, leaving out lanes for which there is no room."""
    stacked = len(chart.lanes) > 1
    top = _draw_legend(canvas, chart, stacked) + bool(chart.markers or chart.spans)
    rows = canvas.height - top - (2 if canvas.height - top > 4 * len(chart.lanes) + 4 else 1)
    lanes = chart.lanes[: max(rows // LANE_ROWS, 1)]
    if rows < 1:
        return None
    every_x = [_ends(series.x) for lane in lanes for series in lane.series]
    x = Axis.over(chart.x_range or np.concatenate([[], *every_x]), chart.x_log)

    # With room to spare, an empty row keeps one lane's trace apart from the next one's.
    gap = int(rows >= 6 * len(lanes))
    heights = _share_out(rows - gap * (len(lanes) - 1), [lane.weight for lane in lanes])
    y_axes, ticks = zip(*map(partial(_y_axis, x), lanes, heights), strict=True)
    names = max(width_of(words) for lane in lanes for words in (lane.label, lane.unit))
    name_width = min(names, _NAME_WIDTH) if stacked else 0
    labels = [len(label) for lane_ticks in ticks for _, label in lane_ticks]
    left = name_width + stacked + max(_TICK_WIDTH, *labels) + 1
    whole = _Area(top, left, sum(heights) + gap * (len(lanes) - 1), canvas.width - left, x)
    if whole.columns < 4:
        return None

    _draw_spans_and_markers(canvas, chart, whole)
    for at, (lane, y, lane_ticks) in enumerate(zip(lanes, y_axes, ticks, strict=True)):
        area = _Area(top + sum(heights[:at]) + at * gap, left, heights[at], whole.columns, x)
        _draw_y_axis(canvas, area, lane_ticks)
        if stacked:
            middle = area.top + (area.rows - 1) // 2
            canvas.write(middle, 0, abridge(lane.label, name_width), "strong")
            canvas.write(middle + 1, 0, cut(lane.unit, name_width), "muted")
        for series in lane.series:
            _draw_stroke(canvas, area, y, series)
        for order, series in enumerate(lane.series):
            _draw_marks(canvas, area, y, series, order)
    _draw_x_axis(canvas, whole, chart)
    return whole


def _y_axis(x: Axis, lane: Lane, rows: int) -> tuple[Axis, list[tuple[float, str]]]:
    """A lane's vertical axis, and its ticks."""
    y = Axis.over(lane.y_range or _in_view(lane, x), lane.log)
    if rows < 5 and not lane.log:
        return y.with_named_ends()
    y = y if lane.y_range or lane.log else y.rounded()
    return y, y.ticks(max((rows + 1) // 2, 3))


def _share_out(rows: int, weights: list[int]) -> list[int]:
    """Rows for each lane, by weight; those left over go one each to the first lanes."""
    least = min(LANE_ROWS, rows // len(weights))
    heights = [least] * len(weights)
    for _ in range(rows - sum(heights)):
        heights[int(np.argmin(np.divide(heights, weights)))] += 1
    return heights


def _ends(values: object) -> Floats:
    """Enough of the values to span an axis, linear or logarithmic."""
    array = np.asarray(values, dtype=float)
    least_positive = array.min(initial=np.inf, where=array > 0)
    least, most = np.fmin.reduce(array, initial=np.inf), np.fmax.reduce(array, initial=-np.inf)
    return np.array([least, least_positive, most])


def _in_view(lane: Lane, x: Axis) -> Floats:
    low, high = x.value([-1e-9, 1 + 1e-9])
    extremes = [np.empty(0)]
    for series in lane.series:
        across, values = np.asarray(series.x), np.asarray(series.y, dtype=float)
        seen = (across >= low) & (across <= high)
        extremes.append(_ends(values[seen]))
        if series.error is not None:
            error = np.asarray(series.error, dtype=float)
            extremes += [_ends((values - error)[seen]), _ends((values + error)[seen])]
    return np.concatenate(extremes)


def _draw_legend(canvas: Canvas, chart: Chart, stacked: bool) -> bool:
    """The first row: a single lane's quantity, and the series' names. False if it is not needed."""
    lane = chart.lanes[0]
    title = "" if stacked else f"{lane.label} ({lane.unit})" if lane.unit else lane.label
    named = {s.label: s for lane in chart.lanes for s in lane.series if s.label}
    canvas.write(0, 0, title.strip(), "strong")
    keys = [(_SWATCHES[s.stroke], s, cut(label, 24)) for label, s in named.items()]
    width = sum(width_of(line + s.mark + label) + 3 for line, s, label in keys) - 2
    column = max(canvas.width - width, width_of(title) + 2 * bool(title))
    for line, series, label in keys:
        swatch = line[:1] + series.mark + line[1:]
        canvas.write(0, column, swatch, series.colour)
        canvas.write(0, column + len(swatch) + 1, label, "muted")
        column += width_of(swatch + label) + 3
    return bool(title or named)


def _draw_spans_and_markers(canvas: Canvas, chart: Chart, area: _Area) -> None:
    ruler, right = area.top - 1, area.left + area.columns
    rows = range(area.top, area.top + area.rows)
    marked = [(area.column_of(marker.x), marker) for marker in chart.markers]
    marked = [(column, marker) for column, marker in marked if area.left <= column < right]
    cramped, named = [], set[int]()
    # The shortest come last, so that a span narrower than a cell still shows.
    for span in sorted(chart.spans, key=lambda span: span.start - span.stop):
        start = max(area.column_of(span.start), area.left)
        stop = min(area.column_of(span.stop) + 1, right)
        if stop <= start:
            continue
        canvas.shade(slice(rows.start, rows.stop), slice(start, stop), span.colour)
        label = f" {span.label} " if span.label else ""
        if width_of(label) + 2 > stop - start:
            cramped.append((span, stop))
            label = ""
        canvas.write(ruler, start, span.pattern * (stop - start), span.colour)
        middle = (start + stop - width_of(label)) // 2
        canvas.write(ruler, middle, label, span.colour)
        named.update(range(middle + 1, middle + width_of(label)))
    for span, stop in cramped:
        needed = range(stop, stop + width_of(span.label) + 2)
        if span.label and needed.stop + 1 < right and named.isdisjoint(needed):
            named.update(needed)
            canvas.write(ruler, stop, f"◂{span.label} ", span.colour)
    for column, marker in marked:
        for row in rows:
            canvas.write(row, column, "┊", marker.colour)
        canvas.write(ruler, column, "▼", marker.colour)
    for column, marker in marked:
        width = width_of(marker.label)
        for start, blank_from in ((column + 1, column + 1), (column - width, column - width - 1)):
            if canvas.is_blank(ruler, blank_from, width + 1):
                canvas.write(ruler, start, marker.label, marker.colour)
                break


def _draw_y_axis(canvas: Canvas, area: _Area, ticks: list[tuple[float, str]]) -> None:
    labels: dict[int, str] = {}
    # Where two fall on one row, the outer one says more about the scale.
    for fraction, label in sorted(ticks, key=lambda tick: abs(tick[0] - 0.5)):
        labels[round((1 - fraction) * (4 * area.rows - 1)) // 4] = label
    for row in range(area.rows):
        label = labels.get(row, "")
        canvas.write(area.top + row, area.left - 1 - len(label), label, "muted")
        canvas.write(area.top + row, area.left - 1, "┤" if label else "│", "axis")


def _draw_x_axis(canvas: Canvas, area: _Area, chart: Chart) -> None:
    title, line = chart.x_label, area.top + area.rows
    row = min(line + 1, canvas.height - 1)
    canvas.write(line, area.left - 1, "└" + "─" * area.columns, "axis")
    title_at = canvas.width - width_of(title) - 1
    canvas.write(row, title_at, f" {title}" * bool(title), "muted")
    free = 0
    most = area.columns // 9 + 1
    if chart.x_whole:
        most = min(most, int(area.x.high - area.x.low) + 2)
    for fraction, label in area.x.ticks(most):
        if chart.x_whole and not float(label).is_integer():
            continue
        column = area.left + min(int(fraction * area.columns), area.columns - 1)
        start = min(column - len(label) // 2, canvas.width - len(label))
        if row > line:
            canvas.write(line, column, "┬", "axis")
        if free <= start and start + len(label) <= (title_at if title else canvas.width):
            canvas.write(row, start, label, "muted")
            free = start + len(label) + 1


def _draw_stroke(canvas: Canvas, area: _Area, y: Axis, series: Series) -> None:
    across, values = np.asarray(series.x, dtype=float), np.asarray(series.y, dtype=float)
    width, height = 2 * area.columns, 4 * area.rows
    if not len(values):
        return

    def down(values: Floats) -> Floats:
        return (1 - y.fraction(values)) * (height - 1)

    def path(across: Floats, values: Floats) -> Dots:
        columns = area.x.fraction(across) * (width - 1)
        return path_dots(columns, down(values), width, height)

    if series.error is not None:
        error, breaks = np.asarray(series.error, dtype=float), np.full(len(values), np.nan)
        ends = np.column_stack([values - error, values + error, breaks]).ravel()
        canvas.stamp(area.top, area.left, path(np.repeat(across, 3), ends), series.colour)
    if series.stroke == "none":
        if series.mark:
            return
        points = np.column_stack([values, np.full(len(values), np.nan)]).ravel()
        dots = path(np.repeat(across, 2), points)
    elif (across[1:] >= across[:-1]).all() and not (y.log and len(values) < area.columns):
        edges = area.x.value(np.linspace(0, 1 + 1e-9, width + 1))
        low, high = column_extremes(across, values, edges)
        if y.log:
            low = np.maximum(low, y.value(-1))
        dots = column_dots(down(high), down(low), height)
    else:
        dots = path(across, values)
    dots = dotted(dots) if series.stroke == "dotted" else dots
    canvas.stamp(area.top, area.left, dots, series.colour)


def _draw_marks(canvas: Canvas, area: _Area, y: Axis, series: Series, order: int) -> None:
    if not series.mark:
        return
    across, up = area.x.fraction(series.x), y.fraction(series.y)
    seen = (np.abs(across - 0.5) <= 0.5 + 1e-9) & (np.abs(up - 0.5) <= 0.5 + 1e-9)
    columns = np.minimum((across[seen] * area.columns).astype(int), area.columns - 1)
    rows = np.rint((1 - up[seen]) * (4 * area.rows - 1)).astype(int) // 4
    if series.stroke != "none":
        # At the top of each stretch. The stretches are staggered from series to series, so that
        # curves that coincide show both marks.
        ranked = np.argsort(-up[seen], kind="stable")
        _, tops = np.unique((columns[ranked] + 5 * order) // _MARK_SPACING, return_index=True)
        rows, columns = rows[ranked[tops]], columns[ranked[tops]]
    for row, column in set(zip(rows.tolist(), columns.tolist(), strict=True)):
        canvas.write(area.top + row, area.left + column, series.mark, series.colour)
