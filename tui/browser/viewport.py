"""The part of an axis that is in view."""

from dataclasses import dataclass, replace

from identification.report.chart import Range


@dataclass(frozen=True)
class Viewport:
    """It stays within its `limits`, and at least `least` wide."""

    view: Range
    limits: Range
    least: float
    anchor: float | None = None
    """The centre of zooming. Panning resets it to None, which means the middle."""

    @property
    def width(self) -> float:
        return self.view[1] - self.view[0]

    def over(self, start: float, stop: float) -> "Viewport":
        """The view of this range, kept within the limits."""
        low, high = self.limits
        width = min(max(stop - start, self.least), high - low)
        start = min(max(start, low), high - width)
        return replace(self, view=(start, start + width))

    def zoomed(self, factor: float, about: float | None = None) -> "Viewport":
        """So many times as wide, with the value `about` staying where it is."""
        start, stop = self.view
        about = self.anchor if about is None else about
        if about is None or not start <= about <= stop:
            about = (start + stop) / 2
        factor = max(factor, self.least / self.width)
        return self.over(about - factor * (about - start), about + factor * (stop - about))

    def panned(self, widths: float) -> "Viewport":
        step = widths * self.width
        return replace(self.over(self.view[0] + step, self.view[1] + step), anchor=None)

    def showing(self, value: float) -> "Viewport":
        """With a value in view and as the anchor, a little from the left if it has to move."""
        moved = replace(self, anchor=value)
        if self.view[0] <= value <= self.view[1]:
            return moved
        return moved.over(value - 0.1 * self.width, value + 0.9 * self.width)
