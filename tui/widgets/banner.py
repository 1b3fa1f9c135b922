"""The state of the test, in letters that can be read from across the room."""

from functools import cache

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.widgets import Static

from tui.streams import visible

_ALPHABET = "ADEFGILMNORSTU"
_FONT = """
.##. ###. ### ### .### ### #.. #...# #..# .##. ###. .### ### #..#
#..# #..# #.. #.. #... .#. #.. ##.## ##.# #..# #..# #... .#. #..#
#### #..# ##. ##. #.## .#. #.. #.#.# #.## #..# ###. .##. .#. #..#
#..# #..# #.. #.. #..# .#. #.. #...# #..# #..# #.#. ...# .#. #..#
#..# ###. ### #.. .### ### ### #...# #..# .##. #..# ###. .#. .##.
"""
_HALVES = {"..": " ", "#.": "▀", ".#": "▄", "##": "█"}


@cache
def large(word: str) -> str:
    """A word on four rows, each cell holding two pixels."""
    rows = [dict(zip(_ALPHABET, line.split(), strict=True)) for line in _FONT.strip().splitlines()]
    pixels = [".".join(row[letter] for letter in word.upper()) for row in rows]
    blank = "." * len(pixels[0])
    pixels = [blank, blank, *pixels, blank]
    return "\n".join(
        "".join(_HALVES[upper + lower] for upper, lower in zip(*pixels[at : at + 2], strict=True))
        for at in range(0, len(pixels), 2)
    )


class Banner(Horizontal):
    """The state on a colour of its own, what to do next, and how the recording is going."""

    state = ""

    def compose(self) -> ComposeResult:
        yield Static(id="state", markup=False)
        with Vertical():
            yield Static(id="advice", markup=False)
            yield Static(id="vitals", markup=False)

    def show(self, state: str, advice: str, vitals: tuple[str, ...]) -> None:
        """Bring it up to date."""
        if state != self.state:
            self.state = state
            self.set_classes(f"-{state}")
            self.query_one("#state", Static).update(large(state), layout=False)
        # The state is in small letters too, for a screen reader.
        self._set("#advice", f"{state.capitalize()}. {advice}")
        self._set("#vitals", *vitals)

    def _set(self, name: str, *lines: str) -> None:
        label, content = self.query_one(name, Static), "\n".join(map(visible, lines))
        if content != label.content:
            label.update(content, layout=False)
