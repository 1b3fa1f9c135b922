"""A grid of terminal cells to draw on, each holding 2 × 4 braille dots or one character."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray
from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style

from identification.report.printable import visible

if TYPE_CHECKING:  # Textual is slow to load, and printing needs none of it.
    from textual.strip import Strip

Floats = NDArray[np.float64]
Dots = NDArray[np.bool_]

_BRAILLE = 0x2800
_DOT_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]], dtype=np.uint8)
_SPACE = ord(" ")
_COVERED = 1
"""Stands in the second cell of a character that is two cells wide."""


class Canvas:
    """Cells with a character and two named styles: `ink` for text, `shade` for background."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self._characters = np.full((height, width), _SPACE, dtype="<u4")
        self._inks = np.zeros((height, width), dtype=np.intp)
        self._shades = np.zeros((height, width), dtype=np.intp)
        self._names = [""]

    def write(self, row: int, column: int, words: str, ink: str = "") -> None:
        """Put text on a row, as much of it as is on the canvas."""
        if not 0 <= row < self.height:
            return
        for character in visible(words):
            size = cell_len(character)
            if size and 0 <= column <= self.width - size:
                self._characters[row, column : column + size] = [ord(character), _COVERED][:size]
                self._inks[row, column : column + size] = self._index(ink)
            column += size

    def write_centred(self, words: str, ink: str = "") -> None:
        """Put a line of text in the middle."""
        self.write((self.height - 1) // 2, max((self.width - width_of(words)) // 2, 0), words, ink)

    def is_blank(self, row: int, column: int, width: int = 1) -> bool:
        """Whether these cells are all on the canvas and empty."""
        cells = self._characters[row, max(column, 0) : column + width]
        return len(cells) == width and bool((cells == _SPACE).all())

    def stamp(self, row: int, column: int, dots: Dots, ink: str) -> None:
        """Add dots, shape (4 × rows, 2 × columns), to those there, with their corner at a cell."""
        rows, columns = dots.shape[0] // 4, dots.shape[1] // 2
        bits = np.zeros((rows, columns), dtype=np.uint8)
        for (down, across), bit in np.ndenumerate(_DOT_BITS):
            bits |= dots[down::4, across::2] * bit
        area = np.s_[row : row + rows, column : column + columns]
        cells, drawn = self._characters[area], bits > 0
        cells[drawn] = (np.where(cells >> 8 == _BRAILLE >> 8, cells, _BRAILLE) | bits)[drawn]
        self._inks[area][drawn] = self._index(ink)

    def shade(self, rows: slice, columns: slice, shade: str) -> None:
        """Give cells a background."""
        self._shades[rows, columns] = self._index(shade)

    def strips(self, style_of: Callable[[str, str], Style]) -> list["Strip"]:
        """The rows, styled by `style_of(ink, shade)`."""
        from textual.strip import Strip

        count = len(self._names)
        # A blank takes the style on its left, so a trace needs few styled segments.
        inked = np.where(self._characters != _SPACE, np.arange(self.width), 0)
        inks = np.take_along_axis(self._inks, np.maximum.accumulate(inked, axis=1), axis=1)
        codes = inks * count + self._shades
        styles = {
            code: style_of(self._names[code // count], self._names[code % count])
            for code in np.unique(codes).tolist()
        }
        strips = []
        for characters, row in zip(self._characters, codes, strict=True):
            line = characters.tobytes().decode("utf-32-le")
            starts = [0, *(np.flatnonzero(np.diff(row)) + 1).tolist()]
            segments = [
                Segment(line[start:stop].replace(chr(_COVERED), ""), styles[int(row[start])])
                for start, stop in zip(starts, [*starts[1:], self.width], strict=True)
            ]
            strips.append(Strip(segments, self.width))
        return strips

    def lines(self) -> list[str]:
        """Each row's characters, with no style."""
        return ["".join(chr(c) for c in row if c != _COVERED) for row in self._characters.tolist()]

    def _index(self, name: str) -> int:
        if name not in self._names:
            self._names.append(name)
        return self._names.index(name)


def width_of(words: str) -> int:
    """The number of cells that `Canvas.write` takes for some text."""
    return cell_len(visible(words))


def cut(words: str, width: int) -> str:
    """The text, ending in an ellipsis if it is wider than this."""
    words = visible(words)
    return words if cell_len(words) <= width else set_cell_size(words, max(width - 1, 0)) + "…"


def abridge(name: str, width: int) -> str:
    """A name cut to this width, keeping its end, which is what tells "sensor1" from "sensor2"."""
    name = visible(name)
    end = name[-(width // 3) :] if width >= 6 else ""
    return name if cell_len(name) <= width else cut(name, width - cell_len(end)) + end


def column_extremes(x: Floats, y: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The least and greatest of the curve y(x) between each pair of edges; NaN where it is absent.

    `x` and `edges` rise. No sample is passed over, so a spike of one sample shows.
    """
    at_edges = np.interp(edges, x, y, left=np.nan, right=np.nan)
    low, high = np.fmin(at_edges[:-1], at_edges[1:]), np.fmax(at_edges[:-1], at_edges[1:])
    bounds = np.searchsorted(x, edges)
    filled = np.flatnonzero(np.diff(bounds))
    if len(filled):
        inside, starts = y[: bounds[-1]], bounds[filled]
        low[filled] = np.fmin(low[filled], np.fmin.reduceat(inside, starts))
        high[filled] = np.fmax(high[filled], np.fmax.reduceat(inside, starts))
    return low, high


def column_dots(top: Floats, bottom: Floats, height: int) -> Dots:
    """Dots that fill each column from row `top` down to row `bottom`; none where they are NaN."""
    rows = np.arange(height)[:, None]
    dots: Dots = (rows >= np.rint(top)) & (rows <= np.rint(bottom))
    return dots


def path_dots(across: ArrayLike, down: ArrayLike, width: int, height: int) -> Dots:
    """Dots along straight lines from point to point, in dots from the top left. NaN breaks them."""
    points = np.array([across, down], dtype=float)
    points = np.hstack([points, points[:, -1:]])
    starts, steps = points[:, :-1], np.diff(points)
    steps = np.where(np.isfinite(steps).all(axis=0), steps, 0.0)
    counts = np.minimum(np.abs(steps).max(axis=0), 4 * (width + height)).astype(int) + 1
    line = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(line)) - (np.cumsum(counts) - counts)[line]) / counts[line]
    column, row = (np.rint(starts[axis, line] + along * steps[axis, line]) for axis in (0, 1))
    inside = (column >= 0) & (column < width) & (row >= 0) & (row < height)
    dots = np.zeros((height, width), dtype=bool)
    dots[row[inside].astype(int), column[inside].astype(int)] = True
    return dots


def dotted(dots: Dots) -> Dots:
    """The same dots with every other one left out, like a chequerboard."""
    rows, columns = np.ogrid[: dots.shape[0], : dots.shape[1]]
    thinned: Dots = dots & ((rows + columns) % 2 == 0)
    return thinned
