"""One release: its fit over the data, and the numbers."""

from dataclasses import replace

from rich.console import Group, RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Container, VerticalScroll
from textual.widgets import Static

from identification.fit import Fit
from identification.report import listings
from identification.report.chart import Chart, Lane, Series, release_marks
from identification.report.listings import Truth
from identification.report.overlay import Overlay
from tui.monitor.logbook import Entry
from tui.output import text
from tui.results import Labelled, assessment, spaced, tables
from tui.widgets.axis import Axis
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
        self._shown: Entry | None = None

    def compose(self) -> ComposeResult:
        self.plot.border_title, self.pane.border_title = "Release", "Result"
        self.plot.show(_NOTHING_YET)
        yield self.plot
        yield self.pane

    def show(self, entry: Entry, overlay: Overlay | None, channel: str) -> None:
        """Show a release on the channel of this name, or on the last one if that was not fitted."""
        name = f"Release {entry.number}{' (REJECTED)' * entry.rejected}"
        self.plot.border_title = name
        self.plot.border_subtitle = listings.window_text(entry.release_s, entry.window_s)
        self.pane.border_title = f"Result of {name.lower()}"
        self.plot.show(_chart(entry, overlay, channel) if overlay else "")
        if entry is self._shown:
            return  # Laying the numbers out again would take several frames' time.
        self._shown = entry
        if entry.fit:
            self.numbers.update(numbers(entry.fit, self._truth))
        elif entry.failure:
            self.numbers.update(Labelled(("No fit", entry.failure, "bold red")))
        else:
            self.numbers.update("Fitting...")
        self.call_after_refresh(self._hint_at_more)

    def _hint_at_more(self) -> None:
        self.pane.border_subtitle = "PgDn for more" if self.pane.max_scroll_y else ""


def numbers(fit: Fit, truth: Truth | None) -> RenderableType:
    """What matters most comes first, since a small screen shows only the top."""
    verdicts = Text(" · ").join(
        text(found.brief, "green" if found.good else "bold red") for found in listings.findings(fit)
    )
    warnings = Labelled(*(("Warning", warning, "yellow") for warning in fit.warnings))
    fitted = {name: value for name, value in fit.parameters.items() if not value.held}
    top = Group(verdicts, warnings, *tables(listings.modes(replace(fit, free_modes=()), truth)))
    rest = tables(
        listings.parameters(replace(fit, parameters=fitted), truth),
        listings.solutions(fit),
        listings.modes(fit).only("Free fit (Hz)", "Free fit (%)"),
        listings.shapes(fit),
    )
    return spaced(top, *rest, assessment(replace(fit, warnings=())))


def _chart(entry: Entry, overlay: Overlay, channel: str) -> Chart:
    names = list(overlay.units)
    at = names.index(channel) if channel in names else len(names) - 1
    unit, time_s, measured = overlay.units[names[at]], overlay.measured[0], overlay.measured[1][at]
    series, residuals = [Series(time_s, measured, "measured")], []
    if overlay.fitted and overlay.residual:
        series.append(
            Series(overlay.fitted[0], overlay.fitted[1][at], "fitted", "accent", mark="×")
        )
        residual = Series(overlay.residual[0], overlay.residual[1][at], colour="secondary")
        residuals.append(Lane((residual,), "residual", unit))
    # The scale is the window's: the snap, which may be far larger, runs off the edge.
    low, high = Axis.over(measured[time_s >= entry.window_s[0]]).value([-0.1, 1.1]).tolist()
    lanes = (Lane(tuple(series), names[at], unit, (low, high), weight=4), *residuals)
    markers, spans = release_marks(entry.release_s, entry.window_s)
    return Chart(lanes, "time (s)", markers=tuple(markers), spans=tuple(spans))
