"""A dialog for choosing one line of a list."""

from collections.abc import Sequence
from typing import ClassVar

from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.widgets import OptionList

from tui.output import text
from tui.widgets.dialogs import Dialog


class Picker(Dialog[int | None]):
    """Its result is the position of the line, or None if the user cancels. Typing filters."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss")]

    def __init__(self, title: str, lines: Sequence[str], first: int = 0) -> None:
        super().__init__()
        self._heading, self._lines, self._first = title, lines, first
        self._list = OptionList(classes="dialog")
        self._typed = ""
        self._matches: list[int] = []

    def compose(self) -> ComposeResult:
        self._list.border_title = text(self._heading)
        yield self._list

    def on_mount(self) -> None:
        self._filter("")
        self._list.highlighted = self._first

    def on_key(self, event: events.Key) -> None:
        if event.key == "backspace":
            self._filter(self._typed[:-1])
        elif event.is_printable and event.character:
            self._filter(self._typed + event.character)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(self._matches[event.option_index])

    def _filter(self, typed: str) -> None:
        matches = [at for at, line in enumerate(self._lines) if typed.casefold() in line.casefold()]
        if not matches:
            self.app.bell()
            return
        self._typed, self._matches = typed, matches
        self._list.set_options(text(f" {self._lines[at]}") for at in matches)
        self._list.highlighted = 0
        how = f'those with "{typed}"' if typed else "type to filter"
        self._list.border_subtitle = text(f"↑↓ enter choose · {how} · esc cancel")
