"""A dialog that lists the detector's candidates, so that any of them can be fitted."""

from functools import partial
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.widgets import OptionList

from identification.workflows.explain import Explanation, explain
from identification.workflows.source import OpenSource
from tui import explanations
from tui.browser.worker import Worker
from tui.output import text
from tui.widgets.dialogs import Dialog

_POLL_S = 0.05


class Candidates(Dialog[Explanation | None]):
    """Searches the source while it is open. Its result is None if the user closes it."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape,e,q", "dismiss")]
    DEFAULT_CSS = "Candidates > OptionList.dialog { max-height: 90%; }"

    def __init__(self, source: OpenSource) -> None:
        super().__init__()
        self._source, self._worker = source, Worker()
        self._found: list[Explanation] = []
        self._list = OptionList(classes="dialog")

    def compose(self) -> ComposeResult:
        self._list.border_title = "What the detector looked at"
        yield self._list

    def on_mount(self) -> None:
        self._say("Searching...")
        self._worker.start(self._source, partial(explain, self._source), self._show, self._say)
        self.set_interval(_POLL_S, self._worker.poll)

    def on_unmount(self) -> None:
        self._worker.cancel()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(self._found[event.option_index] if self._found else None)

    def _say(self, words: object) -> None:
        self._list.set_options([text(words)])
        self._list.border_subtitle = "esc close"

    def _show(self, found: list[Explanation]) -> None:
        self._found = found
        if not found:
            self._say(explanations.NOTHING)
            return
        self._list.set_options(
            Text.assemble((one.outcome.capitalize(), "bold"), " ", explanations.sentence(one))
            for one in found
        )
        self._list.highlighted = 0
        self._list.border_subtitle = "↑↓ choose · enter fit it · esc close"
