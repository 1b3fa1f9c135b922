"""Modal dialogs: help, a line of text, yes or no."""

from collections.abc import Iterable
from typing import ClassVar, TypeVar

from rich.console import RenderableType
from textual.app import ComposeResult
from textual.await_complete import AwaitComplete
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.screen import ModalScreen
from textual.widget import Widget
from textual.widgets import Input, Static

from tui.output import text
from tui.results import Labelled, spaced

_Answer = TypeVar("_Answer")


def _dialog(title: str, keys: str, content: Widget, *, scrolls: bool = False) -> Widget:
    box = VerticalScroll(content, classes="dialog", can_focus=scrolls)
    box.border_title, box.border_subtitle = text(title), text(keys)
    return box


class Dialog(ModalScreen[_Answer]):
    """Closes once, so that a queued second enter cannot close the screen beneath."""

    def dismiss(self, result: _Answer | None = None) -> AwaitComplete:
        return super().dismiss(result) if self.is_active else AwaitComplete()


class Help(Dialog[None]):
    """Lists the bindings that have a tooltip, then whatever else it is given."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape,q,question_mark,f1", "dismiss")]

    def __init__(self, bindings: Iterable[BindingType], *more: RenderableType) -> None:
        super().__init__()
        self._explained = [b for b in bindings if isinstance(b, Binding) and b.tooltip]
        self._more = more

    def compose(self) -> ComposeResult:
        keys = [
            (binding.key_display or binding.key.partition(",")[0], binding.tooltip, "")
            for binding in self._explained
        ]
        content = Static(spaced(Labelled(*keys), *self._more))
        yield _dialog("Help", "↑↓ scroll · esc close", content, scrolls=True)


class Prompt(Dialog[str | None]):
    """Asks for a line of text. Its result is None if the user cancels.

    Typing replaces the `value` that is offered; or continues it, if it ends in a space.
    """

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss")]

    def __init__(self, title: str, value: str = "") -> None:
        super().__init__()
        self._heading, self._value = title, value

    def compose(self) -> ComposeResult:
        yield _dialog(
            self._heading,
            "enter keep · esc cancel",
            Input(self._value, select_on_focus=not self._value.endswith(" ")),
        )

    def on_input_submitted(self, event: Input.Submitted) -> None:
        self.dismiss(event.value.strip())


class Confirm(Dialog[bool]):
    """Asks a question that a stray key must not answer."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("y,enter", "dismiss(True)"),
        Binding("n,escape", "dismiss(False)"),
    ]

    def __init__(self, title: str, question: str) -> None:
        super().__init__()
        self._heading, self._question = title, question

    def compose(self) -> ComposeResult:
        yield _dialog(self._heading, "y yes · n no", Static(text(self._question)))
