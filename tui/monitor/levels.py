"""A level meter for each channel."""

import math
from collections.abc import Sequence

from daq.channel import Channel
from daq.recording.meters import Level
from identification.report.rounding import significant
from tui.widgets.canvas import Canvas, abridge, cut, width_of
from tui.widgets.drawing import Drawing

_DECADES = 3
_NEAR_LIMIT = 0.8
_FLAG_WIDTH, _PEAK_WIDTH = 5, 9
_NARROWEST = 18


class Levels(Drawing):
    """A bar for the share of the converter's range in use, the peak value, and any flag.

    The bar spans 60 dB. Where the range is not known, its top is the largest peak so far.
    """

    _rows: Sequence[tuple[Channel, Level]] = ()
    _chosen = 0

    def show(self, channels: Sequence[Channel], levels: Sequence[Level], chosen: int) -> None:
        """Show these levels, with the chosen channel highlighted."""
        self._rows, self._chosen = list(zip(channels, levels, strict=True)), chosen
        self.repaint()

    def paint(self, canvas: Canvas) -> None:
        if not self._rows:
            return
        columns = min(math.ceil(len(self._rows) / canvas.height), canvas.width // _NARROWEST) or 1
        width = (canvas.width + 1) // columns - 1
        # With too little room for all, flagged channels come first, then the chosen one.
        urgent = sorted(
            range(len(self._rows)), key=lambda at: (not flag(self._rows[at][1]), at != self._chosen)
        )
        for place, at in enumerate(sorted(urgent[: columns * canvas.height])):
            column, row = divmod(place, canvas.height)
            self._draw_meter(canvas, row, column * (width + 1), width, at)

    def _draw_meter(self, canvas: Canvas, row: int, left: int, width: int, at: int) -> None:
        channel, level = self._rows[at]
        names = min(max(width_of(channel.name) for channel, _ in self._rows), width // 3)
        units = min(max(width_of(channel.unit) for channel, _ in self._rows), 6)
        bar_at, flag_at = left + names + 2, left + width - _FLAG_WIDTH
        bar_end = flag_at
        if width >= 2 * _NARROWEST:
            peak, unit_at = significant(level.peak, 2), flag_at - units
            canvas.write(row, unit_at - 1 - len(peak), peak)
            canvas.write(row, unit_at, cut(channel.unit, units), "muted")
            bar_end = unit_at - _PEAK_WIDTH
        used = level.range_used
        share = min(max(level.of_largest if used is None else used, 10**-_DECADES), 1)
        lit = round((bar_end - bar_at) * (1 + math.log10(share) / _DECADES))
        ink = "error" if flag(level) else "warning" if (used or 0) > _NEAR_LIMIT else "success"
        canvas.write(row, left, "▸" * (at == self._chosen), "strong")
        canvas.write(row, left + 1, abridge(channel.name, names), "strong" * (at == self._chosen))
        canvas.write(row, bar_at, "·" * (bar_end - bar_at), "axis")
        canvas.write(row, bar_at, "■" * lit, ink)
        words = flag(level) or ("" if used is None else f"{used:.0%}")
        canvas.write(row, flag_at, words.rjust(_FLAG_WIDTH), ink if flag(level) else "muted")


def flag(level: Level) -> str:
    """The word for what is wrong with a channel, if anything is."""
    return "CLIP" if level.clipped else "DEAD" if level.dead else ""
