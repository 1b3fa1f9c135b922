"""The live signals: traces, level meters and a spectrum."""

import time
from collections.abc import Iterable, Sequence

import numpy as np
from textual.app import ComposeResult
from textual.containers import Container

from daq.channel import Channel
from daq.recording.meters import SPAN_S, Meters
from identification.report.chart import Chart, Lane, Marker, Series, Span
from identification.report.rounding import significant
from tui.monitor.levels import Levels, flag
from tui.output import text
from tui.widgets.plot import Plot

_SPECTRUM_EVERY_S = 0.4
_SPECTRUM_DECADES = 4


class LiveView(Container):
    """Call `advance` for each frame. While `paused`, the plots stand still and the meters go on."""

    def __init__(self, meters: Meters, channels: Sequence[Channel]) -> None:
        super().__init__()
        self.traces = Plot(id="traces", classes="panel")
        self.levels = Levels(id="levels", classes="panel")
        self.spectrum = Plot(id="spectrum", classes="panel")
        self.troubles: list[str] = []
        """A few words on each channel that is clipped or dead."""
        self.paused = False
        self._meters, self._channels = meters, channels
        self._envelope = meters.envelope()
        self._spectrum_due = 0.0
        self._shown: object = None

    def compose(self) -> ComposeResult:
        self.levels.border_title, self.spectrum.border_title = "Levels (peak)", "Spectrum"
        self.levels.styles.height = len(self._channels) + 2
        yield self.traces
        yield Container(self.levels, self.spectrum, id="meters")

    def advance(self, chosen: int, markers: Iterable[Marker], spans: Iterable[Span]) -> None:
        """Take in new samples, and redraw what has changed and can be seen."""
        fresh = self._meters.update()
        if fresh and not self.paused:
            self._envelope = self._meters.envelope()
        wanted = (chosen, tuple(markers), tuple(spans), self.paused, self.display, self.traces.size)
        changed, self._shown = wanted != self._shown, wanted
        if not (fresh or changed):
            return
        levels = self._meters.levels()
        self.troubles = [
            f"{flag(level)} {channel.name}"
            for channel, level in zip(self._channels, levels, strict=True)
            if flag(level)
        ]
        if not self.display:
            return
        self.levels.show(self._channels, levels, chosen)
        if changed or not self.paused:
            self._show_traces(*wanted[:3])
        if not self.paused and (changed or time.monotonic() >= self._spectrum_due):
            self._show_spectrum(chosen)

    def _show_traces(self, chosen: int, markers: Sequence[Marker], spans: Sequence[Span]) -> None:
        time_s, values = self._envelope
        count, room = len(self._channels), self.traces.most_lanes
        first = max(min(chosen // room * room, count - room), 0)
        shown = range(first, min(first + room, count))
        part = f", channels {first + 1} to {shown.stop} of {count}" if len(shown) < count else ""
        title = text(f"{'PAUSED (p goes on)' if self.paused else 'Live'}{part}")
        if title.plain != self.traces.border_title:
            self.traces.border_title = title
        if np.isnan(values).all():
            self.traces.show("No samples yet")
            return
        lanes = tuple(
            Lane((Series(time_s, values[at]),), self._channels[at].name, self._channels[at].unit)
            for at in shown
        )
        start = max(time_s[-1] - SPAN_S, 0.0)
        # The row of markers is kept even when empty, so that the traces do not jump at a release.
        markers = (Marker(-SPAN_S), *markers)
        self.traces.show(
            Chart(lanes, "time (s)", (start, start + SPAN_S), markers=markers, spans=tuple(spans))
        )

    def _show_spectrum(self, chosen: int) -> None:
        self._spectrum_due = time.monotonic() + _SPECTRUM_EVERY_S
        channel, spectrum = self._channels[chosen], self._meters.spectrum(chosen)
        if spectrum is None or not spectrum.amplitude.max() > 0:
            self.spectrum.show("No signal")
            return
        # Keep the noise floor near the bottom of the panel, to leave room for peaks.
        highest = max(spectrum.amplitude.max(), 100 * np.median(spectrum.amplitude))
        top = 10.0 ** np.ceil(np.log10(highest))
        series = Series(spectrum.frequency_hz, spectrum.amplitude, colour="secondary")
        lane = Lane((series,), y_range=(top / 10**_SPECTRUM_DECADES, top), log=True)
        peak = f", peak {significant(spectrum.peak_hz, 3)} Hz" if spectrum.peak_hz else ""
        unit = f" ({channel.unit})" if channel.unit else ""
        self.spectrum.border_title = text(f"Spectrum: {channel.name}{unit}{peak}")
        self.spectrum.show(Chart((lane,), "Hz", x_log=True))
