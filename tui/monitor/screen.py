"""The screen that a test is run from. It polls the test, which never waits for it."""

import threading
import time
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container
from textual.content import Content
from textual.message import Message
from textual.widgets import Footer, Static

from daq.errors import SourceError
from daq.record import Record
from daq.recording.meters import SPAN_S, Meters
from daq.store.reader import open_store
from identification.fit import Fit
from identification.report.chart import Chart, Marker, Span, release_marks
from identification.report.charts import release_charts
from identification.report.frequency_responses import band_of, response_chart
from identification.report.listings import Truth
from identification.report.printable import visible
from identification.workflows import live
from pullback.errors import PullbackError
from tui.forecast import Forecast
from tui.monitor import words
from tui.monitor.banner import Banner
from tui.monitor.logbook import Entry, Logbook
from tui.monitor.release import ReleaseView
from tui.monitor.release_table import SummaryView
from tui.monitor.traces import LiveView
from tui.theme import ThemedApp
from tui.widgets.dialogs import Confirm, Help, Prompt

FRAMES_PER_S = 15
_EVENT_POLL_S = 1 / 60
_WAIT_FOR_FIT_S = 1.0
"""If a fit takes longer than this, the release is drawn without it meanwhile."""
# Drawing and fitting share the GIL, so the traces pause this long to let a quick fit finish.
_YIELD_TO_FIT_S = 0.6
_RESPONSE_POINTS = 400
_HIT_VIEWS = ("pooled", "response", "history")
_PAGES = ("live", "fit", "releases")


@dataclass
class ChartsMade(Message):
    """A worker has made a release's charts, by channel."""

    number: int
    charts: dict[str, Chart]
    fitted: bool
    responses: dict[str, Chart]


def _response_charts(fit: Fit | None) -> dict[str, Chart]:
    """By channel; empty unless a hammer's force was measured."""
    if fit is None:
        return {}
    return {
        each.channel: response_chart(fit, each, band_of(each), _RESPONSE_POINTS)
        for each in fit.frequency_responses
    }


class Monitor(ThemedApp):
    """Shows a running test and keeps its logbook. It closes when the user quits or `leave` is set.

    `quiet` names the channels that are not expected to move.
    """

    TITLE = "Pullback"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("a", "arm", "Arm", tooltip="Disarm or arm. Disarmed, it records but does not fit"),
        Binding("f", "force", "Force", tooltip="Force a trigger: take this moment as a release"),
        Binding("r", "reject", "Reject", tooltip="Reject the release, or undo. Its data is kept"),
        Binding("n", "note", "Note", tooltip="Add a note to the record"),
        Binding("m", "move", "Move", tooltip="Say that a sensor has moved to another place"),
        Binding("p,space", "pause", "Pause", tooltip="Pause the view. The recording goes on"),
        Binding("c", "channel", "Channel", tooltip="The next channel, for the spectrum and fit"),
        Binding("s", "response", show=False, tooltip="Hits: pooled, one's response, its history"),
        Binding("v", "page", "View", tooltip="On a small screen: live, fit, all releases"),
        Binding("up", "choose(-1)", show=False, key_display="↑ ↓", tooltip="Choose a release"),
        Binding("down", "choose(1)", show=False),
        Binding("pageup", "turn(-1)", show=False),
        Binding("pagedown", "turn(1)", show=False, key_display="PgDn", tooltip="Scroll the result"),
        Binding("question_mark,f1,h", "help", "Help", key_display="?", tooltip="This help"),
        Binding("q", "finish", "Quit", tooltip="Close the record, finish the fits and quit"),
        Binding("ctrl+c", "quit", show=False, priority=True),
    ]  # fmt: skip

    def __init__(
        self,
        test: live.LiveTest,
        logbook: Logbook,
        *,
        truth: Truth | None = None,
        quiet: tuple[str, ...] = (),
        leave: threading.Event | None = None,
    ) -> None:
        super().__init__(Path(__file__).with_suffix(".tcss"))
        self._test, self._logbook = test, logbook
        forced = any(channel.quantity == "force" for channel in test.channels)
        self._prompt = words.prompt(simulated=truth is not None, forced=forced)
        self._leave = leave or threading.Event()
        meters = Meters(test.recent, test.stream.rate_hz, test.channels, quiet)
        self.banner, self.news = Banner(), Static(id="news")
        self.live_view = LiveView(meters, test.channels)
        self.release_view, self.summary_view = ReleaseView(truth), SummaryView()
        self._pages = Container(self.live_view, self.release_view, self.summary_view, id="pages")
        self._charts: dict[int, dict[str, Chart]] = {}
        self._responses: dict[int, dict[str, Chart]] = {}
        self._pooled_responses: dict[str, Chart] = {}
        self._hit_view = _HIT_VIEWS[0]
        self._chosen: Entry | None = None
        moving = [at for at, channel in enumerate(test.channels) if channel.name not in quiet]
        self._channel = max(moving, default=0)
        self._page = _PAGES[0]
        self._armed, self._announced = True, False
        self._triggered_s: float | None = None
        self._gaps_s: list[float] = []
        self._still_until, self._forecast = 0.0, Forecast()
        self._news = " ".join(test.stream.assumptions) or f"Recording from {test.stream.identity}."

    def compose(self) -> ComposeResult:
        yield self.banner
        yield self.news
        yield self._pages
        yield Footer(compact=True)

    def on_mount(self) -> None:
        self._show_page(self._page)
        self.summary_view.show(self._logbook, None, None)
        self.set_interval(_EVENT_POLL_S, self._take_events)
        self.set_interval(1 / FRAMES_PER_S, self._draw_frame)
        # The table's test for odd values needs it, and would hold up the third result.
        self.run_worker(partial(import_module, "scipy.special"), thread=True)

    def _take_events(self) -> None:
        if self._leave.is_set():
            self._test.stop()
            self.exit()
        if not self.is_running:
            return  # What is left is printed once the screen has gone.
        events = self._test.events()
        for event in events:
            self._news = self._logbook.enter(event, self._test.status().elapsed_s)
        for event in events:
            self._react_to(event)
        # A release is shown together with its fit and plot, to lay the screen out only once.
        if not all(isinstance(event, live.Released | live.Fitted) for event in events):
            self._show_releases()

    def _react_to(self, event: live.Event) -> None:
        match event:
            case live.Triggered(time_s):
                self._triggered_s = time_s
                self._announce_release()
            case live.Released(number):
                self._triggered_s, self._announced = None, False
                self._chosen = self._logbook.entries[number]
                self._still_until = time.monotonic() + _YIELD_TO_FIT_S
                self.set_timer(_YIELD_TO_FIT_S, self._show_releases)
                self.set_timer(_WAIT_FOR_FIT_S, partial(self._draw_without_fit, number))
            case live.Fitted(number, fit, record):
                self._make_charts(number, fit, record)
                self._show_result(number)
            case live.Pooled():
                self._pooled_responses = _response_charts(event.fit)
            case live.FitFailed(number):
                self._draw_without_fit(number)
                self._show_result(number)
            case live.Gap(time_s):
                self._gaps_s = [*(gap for gap in self._gaps_s if gap > time_s - SPAN_S), time_s]
            case live.Fault() | live.Finished(Exception()):
                self.bell()

    def _announce_release(self) -> None:
        """Ring the bell once a release. A scope reports its trigger long before its samples."""
        if not self._announced:
            self._announced = True
            self.bell()
            self._show_page("live")

    def _show_result(self, number: int) -> None:
        self._chosen = self._logbook.entries[number]
        self.release_view.pane.scroll_home(animate=False)
        self._show_page("fit")

    def _draw_without_fit(self, number: int) -> None:
        if self._logbook.entries[number].fit is None:
            self._make_charts(number)

    def _make_charts(
        self, number: int, fit: Fit | None = None, record: Record | None = None
    ) -> None:
        entry = self._logbook.entries[number]
        stretch = (entry.release_s, fit.window_s if fit else entry.window_s)

        def work() -> None:
            try:
                source = record or open_store(self._test.path, verify=False)
                histories = release_charts(source, stretch, fit)
                self.post_message(ChartsMade(number, histories, bool(fit), _response_charts(fit)))
            except (SourceError, OSError) as error:
                self._news = f"Release {number} cannot be drawn. {error}"
                self.call_later(self._show_releases)

        self.run_worker(work, thread=True)

    def on_charts_made(self, message: ChartsMade) -> None:
        if message.fitted or message.number not in self._charts:
            self._charts[message.number] = message.charts
            self._responses[message.number] = message.responses
            self._show_releases()
        self._still_until = min(self._still_until, time.monotonic() + 1 / FRAMES_PER_S)

    def _draw_frame(self) -> None:
        if not self.is_running:
            return
        status = self._test.status()
        if status.state == "released" and self.banner.state != "released":
            self._announce_release()
        elif status.state != "released" and self.banner.state == "released":
            self._triggered_s, self._announced = None, False
        if time.monotonic() >= self._still_until:
            self.live_view.advance(self._channel, *self._marks())
        troubles = (
            self.live_view.troubles
            or ["CLIP (the instrument reports an overload)"] * status.clipped
        )
        left = self._forecast.words(status.fraction, time.monotonic())
        self.banner.show(
            "fault" if status.fault else status.state,
            words.advice(status, self._prompt, left),
            words.status_lines(status, self._test),
        )
        line = Content(visible(status.fault or self._news))
        if troubles and not status.fault:
            flags = visible(f" {', '.join(troubles)} ")
            line = Content.assemble((flags, "bold $background on $error"), " ", line)
        if line != self.news.content:
            self.news.set_class(bool(status.fault), "-fault")
            self.news.update(line)

    def _marks(self) -> tuple[list[Marker], list[Span]]:
        markers, spans = release_marks(self._triggered_s, None)
        for entry in list(self._logbook.entries.values())[-4:]:
            more_markers, more_spans = release_marks(entry.release_s, entry.window_s)
            markers, spans = markers + more_markers, spans + more_spans
        return markers + [Marker(time_s, "gap", "error") for time_s in self._gaps_s], spans

    def _show_releases(self) -> None:
        fit, channel = None, self._test.channels[self._channel].name
        if self._chosen is not None:
            self._chosen = entry = self._logbook.entries[self._chosen.number]
            if (view := self._view_of(entry)) == "pooled":
                fit = self._logbook.pooled.fit
                self.release_view.show_pool(self._logbook.pooled, self._pooled_responses, channel)
            else:
                responses = self._responses.get(entry.number) if view == "response" else None
                fit, charts = entry.fit, responses or self._charts.get(entry.number, {})
                self.release_view.show(entry, charts, channel, self._logbook.comparison)
        self.summary_view.show(self._logbook, self._chosen, fit)

    def _view_of(self, entry: Entry) -> str:
        """The view of hits that was asked for; or its own response, if it is not in the pool."""
        pooled = self._logbook.pooled
        in_pool = pooled.fit is not None and entry.number in pooled.numbers
        return "response" if self._hit_view == "pooled" and not in_pool else self._hit_view

    def _show_page(self, page: str) -> None:
        self._page = page
        for each in _PAGES:
            self._pages.set_class(each == page, f"-{each}", update=False)
        # Restyling all that the pages hold would take longer than a fit.
        self.stylesheet.update_nodes(self._pages.children)

    def _is_recording(self) -> bool:
        if self._test.status().state == "done":
            self._news = "The recording has ended. Press q to quit."
            return False
        return True

    def action_arm(self) -> None:
        if self._is_recording():
            self._armed = not self._armed
            self._test.arm(self._armed)
            self._news = "Armed." if self._armed else "Disarmed."

    def action_force(self) -> None:
        if self._is_recording():
            self._armed, self._news = True, "Trigger forced."
            self._test.force()

    def action_reject(self) -> None:
        if (entry := self._chosen) is None:
            self._news = "There is no release to reject yet."
            return
        self._test.reject(entry.number, not entry.rejected)
        self._logbook.amend(entry.number, rejected=not entry.rejected)
        outcome = "counts again" if entry.rejected else "is rejected; its data is kept. r undoes it"
        self._news = f"Release {entry.number} {outcome}."
        self._show_releases()

    def action_note(self) -> None:
        def keep(note: str | None) -> None:
            if note:
                self._test.note(note)
                self._news = self._logbook.remark(self._test.status().elapsed_s, f"Note: {note}")
                self._show_releases()

        self.push_screen(Prompt("Note"), keep)

    def action_move(self) -> None:
        def keep(typed: str | None) -> None:
            if not typed:
                return
            try:
                channel, place = words.parse_move(typed)
                self._test.move(channel, **place)
            except PullbackError as error:
                self._news = f"Nothing was moved. {error}"
                return
            self._logbook.moved = True
            self._news = self._logbook.remark(self._test.status().elapsed_s, f"Moved {typed}")
            self._show_releases()

        if self._is_recording():
            name = self._test.channels[self._channel].name
            self.push_screen(Prompt("Which sensor has moved, and where to?", f"{name} to "), keep)

    def action_pause(self) -> None:
        self.live_view.paused = not self.live_view.paused
        self._show_page("live")

    def action_channel(self) -> None:
        self._channel = (self._channel + 1) % len(self._test.channels)
        self._show_releases()

    def action_response(self) -> None:
        view = self._view_of(self._chosen) if self._chosen else self._hit_view
        self._hit_view = _HIT_VIEWS[(_HIT_VIEWS.index(view) + 1) % len(_HIT_VIEWS)]
        self._show_releases()

    def action_page(self) -> None:
        self._show_page(_PAGES[(_PAGES.index(self._page) + 1) % len(_PAGES)])
        self._show_releases()

    def action_choose(self, step: int) -> None:
        if self._chosen is not None:
            self._chosen = self._logbook.entries.get(self._chosen.number + step, self._chosen)
            self._show_releases()

    def action_turn(self, pages: int) -> None:
        pane = self.release_view.pane
        pane.scroll_relative(y=pages * max(pane.size.height - 1, 1), animate=False)

    def action_help(self) -> None:
        self.push_screen(Help([*self.BINDINGS, *ThemedApp.BINDINGS], *words.guide(self._test)))

    def action_finish(self) -> None:
        # The state may have moved on since the frame that the user saw.
        if "released" not in (self._test.status().state, self.banner.state):
            self.exit()
            return
        question = "A release is still dying out. Stop, and fit as much of it as is recorded?"
        self.push_screen(Confirm("Quit", question), lambda yes: self.exit() if yes else None)
