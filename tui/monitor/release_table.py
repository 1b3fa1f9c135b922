"""A table of the releases and notes so far, and the chosen release's mode shapes."""

from rich.cells import cell_len
from textual.app import ComposeResult
from textual.containers import Container

from identification.fit import Fit
from identification.report import scatter_tables
from identification.report.frequency_responses import flags_of
from identification.report.listings import Listing
from tui.monitor.logbook import Entry, Logbook, remark_on
from tui.results import aligned_columns
from tui.widgets.canvas import Canvas, cut
from tui.widgets.drawing import Drawing
from tui.widgets.shapes import ModeShapes

_GAP = " "


class ReleaseTable(Drawing):
    """Releases and remarks in order of time, above their mean and scatter, which stay in view.

    Quantities for which there is no room are left out, the last first.
    """

    _logbook = Logbook()
    _chosen: int | None = None

    def show(self, logbook: Logbook, chosen: int | None) -> None:
        """Show a logbook, with the release of this number highlighted."""
        self._logbook, self._chosen = logbook, chosen
        self.repaint()

    def paint(self, canvas: Canvas) -> None:
        logbook = self._logbook
        if not logbook.entries and not logbook.remarks:
            canvas.write_centred("Each release gets a line here.", "muted")
            return
        quantities, odd = scatter_tables.release_columns(logbook.accepted)
        summaries = scatter_tables.SUMMARY_ROWS if len(logbook.accepted) > 1 else ()
        remarks = {n: _remark(entry, n in odd) for n, entry in logbook.entries.items()}
        widest = max((len(words) for words, _ in remarks.values()), default=0)
        lines = _lines(logbook, quantities, summaries, canvas.width - widest - 1)
        events: list[tuple[float, Entry | str]] = [
            *((entry.release_s, entry) for entry in logbook.entries.values()),
            *logbook.remarks,
        ]
        events.sort(key=lambda event: event[0])
        room = max(canvas.height - 1 - len(summaries), 1)
        chosen = logbook.entries.get(self._chosen or 0)
        first = min([len(events) - room, *(at for at, (_, e) in enumerate(events) if e is chosen)])
        shown = events[max(first, 0) :][:room]

        canvas.write(0, 0, lines["header"], "strong")
        for row, (time_s, event) in enumerate(shown, 1):
            if isinstance(event, str):
                canvas.write(row, 0, cut(f"   {time_s:.1f} s  {event}", canvas.width), "muted")
                continue
            words, ink = remarks[event.number]
            canvas.write(row, 0, cut(f"{lines[event.number]} {words}", canvas.width), ink)
            if event is chosen:
                canvas.write(row, 0, "▸", "strong")
                canvas.shade(slice(row, row + 1), slice(None), "primary")
        for row, name in enumerate(summaries, 1 + len(shown)):
            canvas.write(row, 0, lines[name], "strong" if name == "mean" else "muted")


def _lines(
    logbook: Logbook,
    quantities: dict[str, dict[int | str, str]],
    summaries: tuple[str, ...],
    width: int,
) -> dict[int | str, str]:
    """The aligned text of the header, each release and each summary row."""
    keys: list[int | str] = [*logbook.entries, *summaries]
    names = [f" {n:<2} {entry.release_s:.1f} s " for n, entry in logbook.entries.items()]
    table = {" Release": names + [f" {name}" for name in summaries]}
    for heading, cells in quantities.items():
        # Digits stay in line, since every cell has a place for the mark of an odd value.
        texts = (cells.get(key, "") for key in keys)
        table[f"{heading} "] = [
            text + " " * (not text.endswith(scatter_tables.ODD)) for text in texts
        ]
    columns = aligned_columns(Listing.of("Releases", table)) or [[""]]
    while len(columns) > 1 and cell_len(_GAP.join(column[0] for column in columns)) > width:
        columns.pop()
    return dict(zip(["header", *keys], map(_GAP.join, zip(*columns, strict=True)), strict=True))


def _remark(entry: Entry, odd: bool) -> tuple[str, str]:
    """A release's remark and its colour."""
    if entry.rejected:
        return "rejected", "axis"
    if entry.fit is None:
        return ("no fit", "error") if entry.failure else ("fitting...", "muted")
    if odd and not flags_of(entry.fit.hits):
        return "ODD", "warning"
    return remark_on(entry.fit), "warning" * bool(flags_of(entry.fit.hits))


class SummaryView(Container):
    """The table beside the mode shapes."""

    def __init__(self) -> None:
        super().__init__()
        self.table = ReleaseTable(id="releases", classes="panel")
        self.shapes = ModeShapes(id="shapes", classes="panel")

    def compose(self) -> ComposeResult:
        self.table.border_title, self.shapes.border_title = "Releases", "Mode shapes"
        yield self.table
        yield self.shapes

    def show(self, logbook: Logbook, chosen: Entry | None, fit: Fit | None) -> None:
        """Bring both up to date, with the shapes of this fit."""
        self.table.show(logbook, chosen.number if chosen else None)
        self.table.border_subtitle = "↑↓ choose" * (len(logbook.entries) > 1)
        self.shapes.show(fit)
