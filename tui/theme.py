"""The look that every screen shares, in dark and in light."""

import os
from pathlib import Path
from typing import ClassVar

from rich.terminal_theme import TerminalTheme
from textual.app import App
from textual.binding import Binding, BindingType
from textual.color import Color
from textual.theme import Theme

# Measured is blue and fitted is orange, a pair that the common colour blindnesses keep apart.
DARK = Theme(
    name="pullback-dark",
    dark=True,
    primary="#62b0f5",
    secondary="#b9a0f0",
    accent="#ffa94d",
    success="#5fcf8f",
    warning="#f0cd5a",
    error="#ff7b7b",
    foreground="#dde3ec",
    background="#10141b",
    surface="#1c1f24",
    panel="#2b2f36",
)
LIGHT = Theme(
    name="pullback-light",
    dark=False,
    primary="#125fb0",
    secondary="#6b3fbf",
    accent="#b84e00",
    success="#17703f",
    warning="#856000",
    error="#b81f2d",
    foreground="#1c2430",
    background="#fcfcfa",
    surface="#f1f2f2",
    panel="#dfe3e8",
)


class ThemedApp(App[None]):
    """An application in the product's themes and stylesheet, with `t` to change between them.

    It starts in the light one if the terminal says that it is light, or PULLBACK_THEME=light.
    """

    ENABLE_COMMAND_PALETTE = False
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("t", "change_theme", "Theme", show=False, tooltip="Change between dark and light"),
    ]

    def __init__(self, *stylesheets: Path) -> None:
        super().__init__(css_path=[Path(__file__).with_suffix(".tcss"), *stylesheets])
        # Each screen takes these as classes, for its stylesheet to arrange it by.
        self.HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (120, "-wide")]
        self.VERTICAL_BREAKPOINTS = [(0, "-short"), (40, "-tall")]
        self.register_theme(DARK)
        self.register_theme(LIGHT)
        self.ansi_theme_dark, self.ansi_theme_light = _ansi(DARK), _ansi(LIGHT)
        light_terminal = os.environ.get("COLORFGBG", "").rpartition(";")[2] in ("7", "15")
        wanted = os.environ.get("PULLBACK_THEME", "light" if light_terminal else "dark")
        self.theme = LIGHT.name if wanted == "light" else DARK.name

    def action_change_theme(self) -> None:
        self.theme = LIGHT.name if self.current_theme.dark else DARK.name


def _ansi(theme: Theme) -> TerminalTheme:
    """What "red", "green" and the rest mean, so that printed results look at home on a screen."""
    red_to_cyan = (theme.error, theme.success, theme.warning, theme.primary, theme.secondary)
    paper, ink, *colours = (
        Color.parse(colour or "").rgb
        for colour in (theme.background, theme.foreground, *red_to_cyan, theme.primary)
    )
    return TerminalTheme(paper, ink, [paper, *colours, ink])
