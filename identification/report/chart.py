"""What a plot shows, as plain values, for a terminal or a page to draw."""

from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

Colour = Literal["primary", "secondary", "accent", "success", "warning", "error", "muted"]
"""The theme's colours. By custom: measured is primary, fitted accent, residual secondary."""

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Series:
    """A curve, or points. NaN in `y` breaks it.

    However many samples it has, each column of dots spans their least to their greatest.
    Give series in one lane different strokes or marks: colour alone must not tell them apart.
    """

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    """Its name in the legend."""
    colour: Colour = "primary"
    stroke: Literal["solid", "dotted", "none"] = "solid"
    mark: str = ""
    """A character such as "×": now and then along a stroke, and with no stroke at every point."""
    error: ArrayLike | None = None
    """Half the length of a vertical bar through each point."""


@dataclass(frozen=True, eq=False)
class Lane:
    """Series that share a vertical axis. Later ones are drawn over earlier ones."""

    series: tuple[Series, ...]
    label: str = ""
    unit: str = ""
    y_range: Range | None = None
    """None to take in all that is in view."""
    log: bool = False
    weight: int = 1
    """Its share of the height."""


@dataclass(frozen=True)
class Marker:
    """A vertical line, named above the plot."""

    x: float
    label: str = ""
    colour: Colour = "muted"


@dataclass(frozen=True)
class Span:
    """A shaded stretch, named above the plot on a bar of its own `pattern`."""

    start: float
    stop: float
    label: str = ""
    colour: Colour = "muted"
    pattern: str = "━"


@dataclass(frozen=True, eq=False)
class Chart:
    """Lanes, one above the other, on one horizontal axis."""

    lanes: tuple[Lane, ...]
    x_label: str = ""
    """With its unit: "time (s)"."""
    x_range: Range | None = None
    x_log: bool = False
    markers: tuple[Marker, ...] = ()
    spans: tuple[Span, ...] = ()
    x_whole: bool = False
    """The horizontal axis counts something, and has ticks only at whole numbers."""


def release_marks(
    release_s: float | None, window_s: Range | None
) -> tuple[list[Marker], list[Span]]:
    """The release, the stretch that is skipped and the one that is fitted, as far as known."""
    markers = [] if release_s is None else [Marker(release_s, "release", "warning")]
    spans = [] if window_s is None else [Span(*window_s, "fit window", "success")]
    if release_s is not None and window_s is not None and window_s[0] > release_s:
        spans.append(Span(release_s, window_s[0], "skip", "warning", "░"))
    return markers, spans
