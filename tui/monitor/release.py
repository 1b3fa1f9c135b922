"""One release: its fit over the data, and the numbers."""

from collections.abc import Callable
from dataclasses import replace

from textual.app import ComposeResult
from textual.containers import Container, VerticalScroll
from textual.widgets import Static

from identification.comparison import Comparison
from identification.report import listings
from identification.report.chart import Chart
from identification.report.listings import Truth
from identification.workflows.live import Pooled
from tui.monitor.logbook import Entry, pool_name
from tui.results import Labelled, comparison_view, numbers, spaced
from tui.widgets.canvas import Canvas
from tui.widgets.plot import Plot, draw_chart

_ROWS_FOR_RESIDUAL = 12
_NOTHING_YET = "The fit appears here when a release has died out."


class FitPlot(Plot):
    """Gives all of a short panel to the first lane."""

    def paint(self, canvas: Canvas) -> None:
        if self.chart and canvas.height < _ROWS_FOR_RESIDUAL:
            draw_chart(canvas, replace(self.chart, lanes=self.chart.lanes[:1]))
        else:
            super().paint(canvas)


class ReleaseView(Container):
    """Shows an entry of the logbook, beside the truth if the structure is simulated."""

    def __init__(self, truth: Truth | None) -> None:
        super().__init__()
        self.plot = FitPlot(id="fit", classes="panel")
        self.numbers = Static()
        self.pane = VerticalScroll(self.numbers, id="result", classes="panel", can_focus=False)
        self._truth = truth
        self._shown: Entry | Pooled | None = None

    def compose(self) -> ComposeResult:
        self.plot.border_title, self.pane.border_title = "Release", "Result"
        self.plot.show(_NOTHING_YET)
        yield self.plot
        yield self.pane

    def show(
        self,
        entry: Entry,
        charts: dict[str, Chart],
        channel: str,
        comparison: Callable[[], Comparison | None],
    ) -> None:
        """Show a release on the channel of this name, or on the last one if that was not fitted."""
        name = f"Release {entry.number}{' (REJECTED)' * entry.rejected}"
        self.plot.border_title = name
        self.plot.border_subtitle = listings.window_text(entry.release_s, entry.window_s)
        self.pane.border_title = f"Result of {name.lower()}"
        self._show_chart(charts, channel)
        if entry is self._shown:
            return  # Laying the numbers out again would take several frames' time.
        self._shown = entry
        if entry.fit:
            changes = [comparison_view(found)] if (found := comparison()) else []
            self.numbers.update(spaced(numbers(entry.fit, self._truth), *changes))
        elif entry.failure:
            self.numbers.update(Labelled(("No fit", entry.failure, "bold red")))
        else:
            self.numbers.update("Fitting...")
        self.call_after_refresh(self._hint_at_more)

    def show_pool(self, pooled: Pooled, charts: dict[str, Chart], channel: str) -> None:
        """Show the frequency response of several hits, and their joint fit."""
        assert pooled.fit is not None
        name = f"{pool_name(pooled)}, pooled"
        self.plot.border_title, self.plot.border_subtitle = name, "s: this hit alone"
        self.pane.border_title = f"Result of {name.lower()}"
        self._show_chart(charts, channel)
        if pooled is not self._shown:
            self._shown = pooled
            self.numbers.update(numbers(pooled.fit, self._truth))
            self.call_after_refresh(self._hint_at_more)

    def _show_chart(self, charts: dict[str, Chart], channel: str) -> None:
        self.plot.show(charts.get(channel, [*charts.values()][-1]) if charts else "")

    def _hint_at_more(self) -> None:
        self.pane.border_subtitle = "PgDn for more" if self.pane.max_scroll_y else ""
