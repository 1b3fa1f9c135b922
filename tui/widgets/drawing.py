"""The base of widgets that paint themselves on a canvas in the theme's colours."""

from collections.abc import Callable
from functools import cache
from typing import ClassVar, get_args

from rich.style import Style
from textual.geometry import Size
from textual.strip import Strip
from textual.widget import Widget

from identification.report.chart import Colour
from tui.widgets.canvas import Canvas

_COLOURS: tuple[str, ...] = get_args(Colour)


class Drawing(Widget):
    """Subclasses implement `paint`, and call `repaint` when what they show has changed.

    Inks are the names in `Colour`, "axis" and "strong"; shades are the names in `Colour`.
    """

    COMPONENT_CLASSES: ClassVar[set[str]] = {
        f"drawing--{name}" for name in (*_COLOURS, "axis", "strong")
    }
    DEFAULT_CSS = (
        """
        Drawing { width: 1fr; height: 1fr; }
        Drawing > .drawing--axis { color: $foreground 45%; }
        Drawing > .drawing--strong { color: $foreground; text-style: bold; }
        Drawing > .drawing--muted { color: $foreground 70%; background: $foreground 7%; }
        """
    ) + "\n".join(
        f"Drawing > .drawing--{name} {{ color: ${name}; background: ${name} 11%; }}"
        for name in _COLOURS
        if name != "muted"
    )
    ALLOW_SELECT = False

    _painted: tuple[Size, list[Strip]] | None = None
    _palette: Callable[[str, str], Style] | None = None
    """`_style_of`, cached: looking styles up would take a third of a frame's time."""

    def paint(self, canvas: Canvas) -> None:
        """Draw on a blank canvas of the widget's size."""
        raise NotImplementedError

    def repaint(self) -> None:
        """Discard the cached rows, so that it is painted again when next shown."""
        self._painted = None
        self.refresh()

    def notify_style_update(self) -> None:
        super().notify_style_update()
        self._painted = self._palette = None

    def render_line(self, y: int) -> Strip:
        if self._painted is None or self._painted[0] != self.size:
            canvas = Canvas(max(self.size.width, 1), max(self.size.height, 1))
            self.paint(canvas)
            self._palette = self._palette or cache(self._style_of)
            self._painted = self.size, canvas.strips(self._palette)
        strips = self._painted[1]
        return strips[y] if y < len(strips) else Strip.blank(self.size.width, self.rich_style)

    def _style_of(self, ink: str, shade: str) -> Style:
        fore, back = (
            self.get_component_rich_style(f"drawing--{name}") if name else self.rich_style
            for name in (ink, shade)
        )
        return Style(color=fore.color, bgcolor=back.bgcolor, bold=fore.bold)
