"""The state of the test, in letters that can be read from across the room."""

from functools import cache

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.widgets import Static

from identification.report.printable import visible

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

    def __init__(self) -> None:
        super().__init__()
        self.state = ""
        self._letters, self._advice, self._status = (
            Static(id=name, markup=False) for name in ("state", "advice", "status")
        )

    def compose(self) -> ComposeResult:
        yield self._letters
        yield Vertical(self._advice, self._status)

    def show(self, state: str, advice: str, status: tuple[str, ...]) -> None:
        """Bring it up to date."""
        if state != self.state:
            self.state = state
            self.set_classes(f"-{state}")
        for label, content in (
            (self._letters, large(state)),
            # The state is in small letters too, for a screen reader.
            (self._advice, visible(f"{state.capitalize()}. {advice}")),
            (self._status, "\n".join(map(visible, status))),
        ):
            if content != label.content:
                label.update(content, layout=False)
