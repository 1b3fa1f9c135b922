"""The browser's screen: it displays a `BrowserState`, and passes the keys on to it."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container
from textual.widgets import Footer, Static

from daq.errors import SourceError
from identification.fit import Fit
from identification.workflows.explain import Explanation
from identification.workflows.options import Options
from tui.browser import pages, words
from tui.browser.candidates import Candidates
from tui.browser.edits import Edits
from tui.browser.panels import PageView, Pane, Panel
from tui.browser.picker import Picker
from tui.browser.release_list import ReleaseList
from tui.browser.state import BrowserState
from tui.browser.tabs import PageTabs
from tui.browser.viewport import Viewport
from tui.forecast import Forecast
from tui.output import text
from tui.results import numbers
from tui.theme import ThemedApp
from tui.widgets.axis import round_up
from tui.widgets.canvas import abridge
from tui.widgets.dialogs import Confirm, Help
from tui.widgets.plot import Plot

_POLL_S = 0.04
_POLLS_PER_REDRAW = 12
"""While a long record is being read, its plot grows this often."""


def _hidden(keys: str, action: str, tooltip: str = "", shown_as: str | None = None) -> Binding:
    return Binding(keys, action, show=False, key_display=shown_as, tooltip=tooltip)


class Browser(ThemedApp):
    """Browses `sources`, listed by their `names`. It writes only when the user saves."""

    TITLE = "Pullback"
    BINDINGS: ClassVar[list[BindingType]] = [
        _hidden("v", "turn_page(1)", "Choose a page; v or tab takes the next", "1 to 0"),
        Binding("tab", "turn_page(1)", show=False, priority=True),
        Binding("shift+tab", "turn_page(-1)", show=False, priority=True),
        *(_hidden(str((at + 1) % 10), f"page({page!r})") for at, page in enumerate(pages.PAGES)),
        Binding("down", "choose(1)", "Release", key_display="↑↓", tooltip="Choose a release"),
        _hidden("up", "choose(-1)"),
        _hidden("plus,equals_sign", "zoom(0.5)", "Zoom; so does the mouse wheel. z resets", "+ -"),
        _hidden("minus,underscore", "zoom(2)"),
        _hidden("z,home", "reset_view"),
        _hidden("right", "sideways(1)", "Pan; or the next mode, parameter or fit", "← →"),
        _hidden("left", "sideways(-1)"),
        _hidden("c", "channel", "The next channel"),
        _hidden("pagedown", "scroll(1)", "Scroll the text", "PgDn"),
        _hidden("pageup", "scroll(-1)"),
        Binding("right_square_bracket", "nudge(1, 0)", "Skip", key_display="[ ]",
                tooltip="Move the skip and refit. Zoomed in, the steps are finer"),
        _hidden("left_square_bracket", "nudge(-1, 0)"),
        Binding("right_curly_bracket", "nudge(0, 1)", "End", key_display="{ }",
                tooltip="Move the end of the window and refit"),
        _hidden("left_curly_bracket", "nudge(0, -1)"),
        _hidden("w", "edit('window')", "Type the window"),
        _hidden("f", "fit", "Fit again; on the Record page, fit what is in view"),
        _hidden("e", "explain", "What the detector kept, trimmed or dropped, and why"),
        Binding("m", "edit('model')", "Model", tooltip="Change the model"),
        Binding("n", "edit('modes')", "Modes", tooltip="Change the number of modes"),
        Binding("h", "edit('hold')", "Hold", tooltip="Hold or free a parameter"),
        _hidden("x", "edit('leave_out')", "Leave a channel out of the fit"),
        _hidden("p", "posterior", "Work out the whole posterior"),
        _hidden("a", "apply", "Fit all releases with this fit's model"),
        _hidden("u", "earlier(-1)", "Show the release's earlier fit; U the later one"),
        _hidden("U", "earlier(1)"),
        _hidden("b", "base", "Compare other fits with this one"),
        Binding("s", "save(False)", "Save", tooltip="Save this fit; S saves every release's"),
        _hidden("S", "save(True)"),
        _hidden("escape", "cancel", "Cancel the work in hand", "esc"),
        Binding("o", "open", "Open", tooltip="Open another record or run"),
        _hidden("r", "reload", "Read the record again, as it has grown"),
        Binding("question_mark,f1", "help", "Help", key_display="?", tooltip="This help"),
        Binding("q", "finish", "Quit", tooltip="Quit. It asks first if a fit is not saved"),
        Binding("ctrl+c", "quit", show=False, priority=True),
    ]  # fmt: skip

    def __init__(
        self,
        sources: Sequence[Path],
        names: Sequence[str],
        options: Options,
        before: Sequence[Fit] = (),
        joint: Fit | None = None,
    ) -> None:
        super().__init__(Path(__file__).with_suffix(".tcss"))
        self._sources, self._names = sources, names
        self.state, self.nav = BrowserState(options, before, joint), pages.Navigation()
        self._edits = Edits(self, self.state, self.update)
        self._heading, self._gist, self._news = (Static(id=n) for n in ("heading", "gist", "news"))
        self._tabs, self._page_view = PageTabs(pages.PAGES), PageView()
        self._whole = Plot(id="whole", classes="panel")
        self._releases = ReleaseList(id="releases", classes="panel")
        self._numbers = Pane("numbers", "4 for all")
        self._body = Container(
            Container(self._whole, self._page_view, id="left"),
            Container(self._releases, self._numbers, id="right"),
            id="body",
        )
        self._polls, self._forecast = 0, Forecast()
        self._drawn: dict[str, object] = {}

    def compose(self) -> ComposeResult:
        yield from (self._heading, self._tabs, self._body, self._gist, self._news)
        yield Footer(compact=True)

    def on_mount(self) -> None:
        self._releases.border_title, self._numbers.border_title = "Releases", "Result"
        if len(self._sources) == 1:
            self.state.open(self._sources[0])
        else:
            self.action_open()
        self.update()
        self.set_interval(_POLL_S, self._poll)

    def on_unmount(self) -> None:
        self.state.close()

    def _poll(self) -> None:
        self._polls += 1
        if not self.is_running:
            return
        source = self.state.source
        reading = source and not source.overview.complete and self.state.progress
        grown = reading and self._polls % _POLLS_PER_REDRAW == 0
        resized = self._is_new("size", (self._page_view.size, self.size, bool(self.state.progress)))
        if self.state.poll() or grown or resized:
            self.update()
        else:
            self._show_news()

    def update(self) -> None:
        """Bring the screen up to date with the state."""
        state, nav = self.state, self.nav
        if self._is_new("source", (state.source, state.path)):
            nav.viewports.clear()
        if self._is_new("release", state.release) and state.request:
            whole = nav.viewports.get("Record")
            nav.viewports = {"Record": whole.showing(state.request.release_s)} if whole else {}
        state.wants_sweep = nav.page == "Skip"
        nav.rows, nav.columns = self._page_view.size.height - 2, self._page_view.size.width
        self._body.set_class(nav.page == "Record", "-record")
        self._body.set_class(nav.page == "Result", "-result")
        self._tabs.show(nav.page)
        try:
            self._page_view.show(pages.panels(state, nav))
            self._show_whole()
        except (SourceError, OSError) as error:
            self._page_view.show([Panel(nav.page, f"{error} Press r to read the record again.")])
        self._releases.show(state.releases, state.release)
        self._show_numbers()
        self._show_news()

    def _is_new(self, name: str, state: object) -> bool:
        """Whether what a widget shows has changed since it was last drawn."""
        new = name not in self._drawn or self._drawn[name] != state
        self._drawn[name] = state
        return new

    def _show_whole(self) -> None:
        state, nav = self.state, self.nav
        scanned = state.source and state.source.overview.scanned
        channel = pages.channel_names(state, nav)[1]
        drawn = (
            state.source,
            scanned,
            channel,
            [state.request_of(release) for release in state.releases],
        )
        if self._is_new("whole", drawn):
            nav.trace = pages.whole_record(state, nav)
        title, chart = pages.with_view_marked(state, nav)
        self._whole.border_title = text(title)
        self._whole.show(chart)

    def _show_numbers(self) -> None:
        state, shown = self.state, self.state.shown
        name, where = words.heading(state, in_full=self.size.width >= 120)
        name = abridge(name, max(self.size.width - len(where) - 4, 12))
        if self._is_new("heading", (name, where)):
            self._heading.update(Text.assemble(text(name, "bold"), "  ", text(where)), layout=False)
        if shown is None or self._is_new("numbers", shown):
            self._drawn["numbers"] = shown
            self._gist.update(words.gist(shown.fit) if shown else "", layout=False)
            self._numbers.show(numbers(shown.fit, None) if shown else "")

    def _show_news(self) -> None:
        state = self.state
        bad, line = state.bad_news, text(state.news)
        if state.progress and not bad:
            stage, fraction = state.progress or ("", None)
            left = self._forecast.words(fraction, time.monotonic())
            line = words.progress_line(stage, fraction, self._polls // 3, left)
        if self._is_new("news", (line, bad)):
            self._news.set_class(bad, "-bad")
            self._news.update(line, layout=bad)

    def _move_view(self, move: Callable[[Viewport], Viewport]) -> bool:
        view = pages.viewport(self.state, self.nav, self.nav.page)
        if view:
            self.nav.viewports[self.nav.page] = move(view)
            self.update()
        return view is not None

    def _unless_unsaved(self, title: str, act: Callable[[], None]) -> None:
        count = len(self.state.unsaved)
        if not count:
            act()
            return
        fits = "A changed fit is" if count == 1 else f"{count} changed fits are"
        question = Confirm(title, f"{fits} not saved. {title} all the same?")
        self.push_screen(question, lambda yes: act() if yes else None)

    def on_page_tabs_clicked(self, message: PageTabs.Clicked) -> None:
        self.action_page(message.page)

    def on_page_view_wheeled(self, message: PageView.Wheeled) -> None:
        self._move_view(lambda view: view.zoomed(0.7 if message.inwards else 1 / 0.7, message.at))

    def action_page(self, page: str) -> None:
        self.nav.page = page
        self._page_view.pane.scroll_home(animate=False)
        self.state.resume()
        self.update()

    def action_turn_page(self, step: int) -> None:
        if not self.screen.is_modal:
            at = pages.PAGES.index(self.nav.page) + step
            self.action_page(pages.PAGES[at % len(pages.PAGES)])

    def action_choose(self, step: int) -> None:
        if release := self.state.release:
            at = min(
                max(self.state.releases.index(release) + step, 0), len(self.state.releases) - 1
            )
            self.state.release = self.state.releases[at]
            self.state.resume()
            self.update()

    def action_zoom(self, factor: float) -> None:
        self._move_view(lambda view: view.zoomed(factor))

    def action_reset_view(self) -> None:
        self.nav.viewports.pop(self.nav.page, None)
        self.update()

    def action_sideways(self, step: int) -> None:
        if self.nav.page == "Compare":
            self.action_earlier(step)
        elif not self._move_view(lambda view: view.panned(step / 4)):
            self.nav.steps[self.nav.page] = self.nav.steps.get(self.nav.page, 0) + step
            self.update()

    def action_channel(self) -> None:
        if self.nav.page == "Posterior":
            self.nav.partner += 1
        else:
            names, chosen = pages.channel_names(self.state, self.nav)
            self.nav.channel = names[(names.index(chosen) + 1) % len(names)]
        self.update()

    def action_scroll(self, step: int) -> None:
        (self._page_view.pane if self._page_view.pane.display else self._numbers).turn(step)

    def action_nudge(self, skip: int, end: int) -> None:
        page = "Record" if self.nav.page == "Record" else "Time"
        if view := pages.viewport(self.state, self.nav, page):
            self.nav.viewports[page] = view  # Keep the view fixed while the window moves.
            request, modes = (
                self.state.request,
                self.state.shown.fit.modes if self.state.shown else (),
            )
            width_s = (
                min(view.width, 2 * (request.window_s[1] - request.release_s)) if request else 1
            )
            skip_s = round_up(min([width_s / 80, *(0.1 / m.frequency_hz for m in modes[:1])]))
            moves = {"start_s": skip * skip_s, "end_s": end * round_up(width_s / 40)}
            self.state.revise(lambda request: request.nudged(**moves), nudge=True)
            self.update()

    def action_fit(self) -> None:
        state, view = self.state, pages.viewport(self.state, self.nav, self.nav.page)
        if state.source and view and (self.nav.page == "Record" or state.release is None):
            state.refit(partial(state.source.stretch, *view.view, like=state.request))
        elif state.shown and (state.shown.lacks_curves or self.nav.page == "Skip"):
            state.resume()
        else:
            state.revise(lambda request: request)
        self.update()

    def action_edit(self, what: str) -> None:
        getattr(self._edits, what)()
        self.update()

    def action_explain(self) -> None:
        def chosen(candidate: Explanation | None) -> None:
            if source and candidate:
                window_s, like = candidate.window_s, self.state.request
                self.state.refit(partial(source.stretch, *window_s, like=like))
                self.update()

        if source := self.state.source:
            self.push_screen(Candidates(source), chosen)

    def action_posterior(self) -> None:
        self.state.revise(lambda request: request, posterior=True)
        self.action_page("Posterior")

    def action_apply(self) -> None:
        self.state.refit_all()
        self.update()

    def action_earlier(self, step: int) -> None:
        if (release := self.state.release) and release.attempts:
            at = (
                release.attempts.index(release.shown) + step
                if release.shown
                else len(release.attempts) - 1
            )
            release.shown = release.attempts[min(max(at, 0), len(release.attempts) - 1)]
            self.state.resume()
            self.update()

    def action_base(self) -> None:
        if self.state.shown:
            self.nav.base = self.state.shown
            self.state.say("Other fits of this release are now compared with this one.")

    def action_save(self, every: bool) -> None:
        releases = [
            c for c in self.state.releases if c is self.state.release or (every and not c.rejected)
        ]
        if self.state.refitting:
            self.state.say("Nothing was saved: wait for the refit, or cancel it.", bad=True)
        else:
            self._edits.save(releases)
        self.update()

    def action_cancel(self) -> None:
        self.state.cancel()
        self.update()

    def action_open(self) -> None:
        state = self.state
        lines: dict[tuple[Path, int], str] = {}
        for path, name in zip(self._sources, self._names, strict=True):
            runs = [f"{name}: {run}" for run in state.runs if path == state.path]
            lines |= {(path, at): line for at, line in enumerate(runs or [name])}
        places, here = list(lines), (state.path, state.run)

        def chosen(at: int | None) -> None:
            if at is not None and places[at] != here:
                self._unless_unsaved("Open another", partial(state.open, *places[at]))

        first = next((at for at, place in enumerate(places) if place == here), 0)
        self.push_screen(Picker("Open", list(lines.values()), first), chosen)

    def action_reload(self) -> None:
        if self.state.path:
            self.state.open(self.state.path, self.state.run)

    def action_help(self) -> None:
        self.push_screen(Help([*self.BINDINGS, *ThemedApp.BINDINGS], *words.guide(self.state)))

    def action_finish(self) -> None:
        self._unless_unsaved("Quit", self.exit)
