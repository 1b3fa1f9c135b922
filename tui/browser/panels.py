"""The panels of a browser page: charts, mode shapes and text."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich.console import RenderableType
from textual import events
from textual.app import ComposeResult
from textual.containers import Container, VerticalScroll
from textual.message import Message
from textual.widget import Widget
from textual.widgets import Static

from identification.fit import Fit
from identification.report.chart import Chart
from tui.output import text
from tui.widgets.plot import Plot
from tui.widgets.shapes import ModeShapes


@dataclass(frozen=True)
class Panel:
    """A titled box that holds a chart, a fit's mode shapes from some mode on, or text."""

    title: str
    content: Chart | tuple[Fit, int] | RenderableType
    keys: str = ""


class Pane(VerticalScroll):
    """Scrolling text, with a hint when it overflows."""

    def __init__(self, name: str, more: str) -> None:
        self.words, self._more, self._keys = Static(), more, ""
        super().__init__(self.words, id=name, classes="panel", can_focus=False)

    def show(self, words: RenderableType, keys: str = "") -> None:
        self.words.update(text(words) if isinstance(words, str) else words)
        self._keys = keys
        self.call_after_refresh(self._hint)

    def turn(self, pages: int) -> None:
        self.scroll_relative(y=pages * max(self.size.height - 1, 1), animate=False)

    def on_resize(self) -> None:
        self.call_after_refresh(self._hint)

    def _hint(self) -> None:
        hints = [self._keys, self._more * bool(self.max_scroll_y)]
        self.border_subtitle = text(" · ".join(filter(None, hints)))


class PageView(Container):
    """Takes up to two charts, one set of shapes and one text."""

    class Wheeled(Message):
        """The mouse wheel was turned over a chart, at this value of its horizontal axis."""

        def __init__(self, inwards: bool, at: float | None) -> None:
            super().__init__()
            self.inwards, self.at = inwards, at

    def __init__(self) -> None:
        super().__init__()
        self.plots = [Plot(classes="panel"), Plot(classes="panel")]
        self.shapes = ModeShapes(classes="panel")
        self.pane = Pane("words", "PgDn for more")

    def compose(self) -> ComposeResult:
        yield from (*self.plots, self.shapes, self.pane)

    def show(self, panels: Sequence[Panel]) -> None:
        plots, used = iter(self.plots), list[Widget]()
        for panel in panels:
            if isinstance(panel.content, Chart):
                used.append(plot := next(plots))
                plot.show(panel.content)
            elif isinstance(panel.content, tuple):
                used.append(self.shapes)
                self.shapes.show(*panel.content)
            else:
                used.append(self.pane)
                self.pane.show(panel.content, panel.keys)
            used[-1].border_title = text(panel.title)
            if used[-1] is not self.pane:
                used[-1].border_subtitle = text(panel.keys)
        for widget in self.children:
            widget.display = widget in used
        self.set_class(self.plots[1] in used, "-pair")
        self.set_class(self.shapes in used, "-shapes")
        self.pane.set_class(len(used) > 1, "-below")

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self._wheeled(event, inwards=True)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self._wheeled(event, inwards=False)

    def _wheeled(self, event: events.MouseEvent, *, inwards: bool) -> None:
        plot = self.plots[0]
        if plot.display and plot.region.contains_point(event.screen_offset):
            at = plot.value_at(event.screen_offset.x - plot.content_region.x)
            self.post_message(self.Wheeled(inwards, at))
