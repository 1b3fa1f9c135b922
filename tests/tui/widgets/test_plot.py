from dataclasses import replace

import numpy as np
import pytest
from rich.cells import cell_len
from rich.style import Style

from identification.report.chart import Chart, Lane, Marker, Series, Span
from tests.tui.samples import frame_fit
from tui.widgets.axis import Axis
from tui.widgets.canvas import Canvas
from tui.widgets.plot import draw_chart
from tui.widgets.shapes import ModeShapes

TIME = np.linspace(0, 10, 100_001)


def lines_of(paint, width=70, height=14):
    canvas = Canvas(width, height)
    paint(canvas)
    return [strip.text for strip in canvas.strips(lambda ink, shade: Style())]


def drawn(chart, *size):
    return lines_of(lambda canvas: draw_chart(canvas, chart), *size)


def dot_columns(line):
    return [at for at, character in enumerate(line) if "\u2800" < character <= "\u28ff"]


def test_a_spike_of_one_sample_reaches_the_top_above_its_time():
    values = np.zeros_like(TIME)
    values[60_003] = 4
    title, top, *_, labels = drawn(Chart((Lane((Series(TIME, values),), "roof", "g"),), "time (s)"))
    assert title.startswith("roof (g)")
    assert top.lstrip().startswith("4┤")
    assert dot_columns(top) == [labels.index("6")]
    assert labels.endswith("time (s)")


def test_a_gap_is_not_drawn_over():
    values = np.where(abs(TIME - 5) < 1, np.nan, np.sin(40 * TIME))
    *rows, labels = drawn(Chart((Lane((Series(TIME, values),)),)))
    inked = {column for row in rows for column in dot_columns(row)}
    assert not inked & set(range(labels.index("4") + 1, labels.index("6")))
    assert {labels.index("2"), labels.index("8")} <= inked


def test_series_spans_and_markers_are_told_apart_without_colour():
    series = (Series(TIME, TIME, "measured"), Series(TIME, TIME, "fit", mark="×"))
    spans = (Span(2, 2.01, "skip", pattern="░"), Span(2.3, 9, "window"))
    chart = Chart((Lane(series),), markers=(Marker(1.7, "release"),), spans=spans)
    legend, ruler, *rows = drawn(chart)
    assert legend.strip() == "── measured  ─×─ fit"
    assert all(words in ruler for words in ("release▼", "░", "skip", "━ window ━"))
    assert "".join(rows).count("×") >= 3


@pytest.mark.parametrize("values", [[], [1.0], [0.0] * 5, [np.nan] * 3, [np.inf, -1e300, 1e-300]])
@pytest.mark.parametrize("log", [False, True])
def test_any_values_and_names_fill_any_size_exactly(values, log):
    x = np.arange(len(values), dtype=float)
    series = (Series(x, values, "屋根\x1b[2J"), Series(x[::-1], values, error=x, mark="●"))
    lane = Lane(series, "屋根の加速度センサー", "\n", log=log)
    for lanes, size in [(1, (1, 1)), (1, (12, 3)), (9, (30, 8)), (2, (160, 48))]:
        lines = drawn(Chart((lane,) * lanes, "x", x_log=log, markers=(Marker(0, "a"),)), *size)
        assert [cell_len(line) for line in lines] == [size[0]] * size[1]
        assert "".join(lines).isprintable()


def test_long_names_keep_the_end_that_tells_them_apart():
    lanes = tuple(Lane((Series([0, 1], [0, 1]),), f"accelerometer{n}") for n in (1, 2))
    names = [line[:10] for line in drawn(Chart(lanes)) if "…" in line]
    assert names == ["accele…er1", "accele…er2"]


def test_each_tick_says_the_value_at_its_place():
    rng = np.random.default_rng(0)
    for _ in range(300):
        low = rng.uniform(0.1, 1) * 10.0 ** rng.integers(-8, 9)
        ends = [low, low * (1 + 10 ** rng.uniform(-4, 3))]
        axis = Axis.over(ends, log=True) if rng.random() < 0.5 else Axis.over(np.negative(ends))
        ticks = axis.ticks(int(rng.integers(3, 12)))
        assert ticks
        for fraction, label in ticks:
            assert axis.fraction(float(label)) == pytest.approx(fraction, abs=1e-6)
            assert -1e-6 <= fraction <= 1 + 1e-6


def shapes_drawn(**changes):
    fit, widget = frame_fit(), ModeShapes()
    widget.show(replace(fit, modes=tuple(replace(mode, **changes) for mode in fit.modes[1:2])))
    return lines_of(widget.paint, 40, 12)


def test_a_frame_leans_as_its_mode_does():
    *frame, _, caption = shapes_drawn()
    assert "6.51 Hz" in caption
    roof, first_floor, foot = (np.mean(dot_columns(frame[row])) for row in (0, 6, -1))
    assert roof < foot < first_floor


def test_a_beam_is_drawn_along_its_length():
    top, *_, lengths = shapes_drawn(outline=tuple((x, x**2) for x in np.linspace(0, 0.35, 20)))
    assert lengths.split() == ["0", "m", "0.35", "m"]
    assert dot_columns(top)[-1] == 39


def test_with_no_model_each_channel_has_a_signed_bar():
    rows = {line.split()[0]: line for line in shapes_drawn(outline=()) if "█" in line}
    assert "│█" in rows["first"]
    assert "█│" in rows["roof"]
