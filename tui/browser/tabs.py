"""A row of numbered pages."""

from collections.abc import Sequence

from textual import events
from textual.message import Message

from tui.widgets.canvas import Canvas
from tui.widgets.drawing import Drawing


class PageTabs(Drawing):
    """Ten at most, on the keys 1 to 0. Where they do not fit, they slide to keep one in view."""

    class Clicked(Message):
        def __init__(self, page: str) -> None:
            super().__init__()
            self.page = page

    def __init__(self, pages: Sequence[str]) -> None:
        super().__init__()
        self._pages, self._current = pages, pages[0]
        self._columns: dict[str, range] = {}

    def show(self, page: str) -> None:
        if page != self._current:
            self._current = page
            self.repaint()

    def paint(self, canvas: Canvas) -> None:
        labels = {page: f" {(at + 1) % 10} {page}" for at, page in enumerate(self._pages)}
        if roomy := sum(map(len, labels.values())) + 2 * len(labels) <= canvas.width:
            labels = {page: f" {label} " for page, label in labels.items()}
        pages, after = list(self._pages), self._pages.index(self._current) + 2
        while sum(len(labels[page]) for page in pages[:after]) > canvas.width - 3 and after > 2:
            pages, after = pages[1:], after - 1
        column, self._columns = int(len(pages) < len(self._pages)), {}
        canvas.write(0, 0, "‹" * column, "strong")
        for page in pages:
            label = labels[page]
            if column + len(label) > canvas.width - 2:
                canvas.write(0, canvas.width - 1, "›", "strong")
                break
            self._columns[page] = range(column, column + len(label))
            canvas.write(0, column + 1 + roomy, label[1 + roomy], "primary")
            canvas.write(
                0, column + 3 + roomy, page, "strong" if page == self._current else "muted"
            )
            if page == self._current:
                canvas.write(0, column + 2 + roomy, "▸", "strong")
                canvas.shade(slice(1), slice(column + 1 - roomy, column + len(label)), "primary")
            column += len(label)

    def on_click(self, event: events.Click) -> None:
        for page, columns in self._columns.items():
            if event.x in columns:
                self.post_message(self.Clicked(page))
