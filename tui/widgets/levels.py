"""A level meter for each channel."""

from collections.abc import Sequence

from daq.channel import Channel
from daq.meters import Level
from identification.report.rounding import significant
from tui.widgets.canvas import Canvas, cut, width_of
from tui.widgets.drawing import Drawing

_NEAR_LIMIT = 0.8
_FLAG_WIDTH = 5


class Levels(Drawing):
    """A bar for the share of the converter's range in use, the peak value, and any flag.

    Where the range is not known, the bar is the share of the largest peak so far.
    """

    _rows: Sequence[tuple[Channel, Level]] = ()
    _chosen = 0

    def show(self, channels: Sequence[Channel], levels: Sequence[Level], chosen: int) -> None:
        """Show these levels, with the chosen channel pointed out."""
        self._rows, self._chosen = list(zip(channels, levels, strict=True)), chosen
        self.repaint()

    def paint(self, canvas: Canvas) -> None:
        if not self._rows:
            return
        names = min(max(width_of(channel.name) for channel, _ in self._rows), canvas.width // 4)
        units = min(max(width_of(channel.unit) for channel, _ in self._rows), 6)
        flag_at = canvas.width - _FLAG_WIDTH
        unit_at = flag_at - units - 1
        length = max(unit_at - names - 11, 0)
        # With too few rows for all, those in trouble come first, then the chosen one.
        urgent = sorted(
            range(len(self._rows)), key=lambda at: (not flag(self._rows[at][1]), at != self._chosen)
        )
        for row, at in enumerate(sorted(urgent[: canvas.height])):
            channel, level = self._rows[at]
            used = level.range_used
            share = min(level.of_largest if used is None else used, 1.0)
            ink = "error" if flag(level) else "warning" if (used or 0) > _NEAR_LIMIT else "success"
            canvas.write(row, 0, "▸" * (at == self._chosen), "strong")
            canvas.write(row, 1, cut(channel.name, names), "strong" * (at == self._chosen))
            canvas.write(row, names + 2, "·" * length, "axis")
            canvas.write(row, names + 2, "■" * round(share * length), ink)
            peak = significant(level.peak, 2)
            canvas.write(row, unit_at - 1 - len(peak), peak)
            canvas.write(row, unit_at, cut(channel.unit, units), "muted")
            words = flag(level) or ("" if used is None else f"{used:.0%}")
            canvas.write(row, flag_at, words.rjust(_FLAG_WIDTH), ink if flag(level) else "muted")


def flag(level: Level) -> str:
    """The word for what is wrong with a channel, if anything is."""
    return "CLIP" if level.clipped else "DEAD" if level.dead else ""
