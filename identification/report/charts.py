"""The charts of a record and of a fit, the same for the screens and the report."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from daq.channel import Channel
from daq.overview import Overview, outline
from daq.record import Record
from daq.units import known_unit
from identification.arrays import Floats
from identification.fit import Curves, Fit
from identification.report.chart import Chart, Lane, Marker, Range, Series, Span, release_marks

Stretch = tuple[float | None, Range]
"""When a release was, and its window."""

Source = tuple[Record, Overview]
"""The record as a fit's rig calibrates it, and the overview of its samples."""

_TIME = "time (s)"
_NAMED_RELEASES = 40
_SPECTRUM_DECADES = 5


def record_chart(
    overview: Overview,
    channels: Sequence[Channel],
    view_s: Range,
    releases: Sequence[Stretch] = (),
    chosen: int | None = None,
) -> Chart:
    """A lane for each channel. Releases are numbered; the `chosen` one shows its skip too."""
    time_s, values = overview.between(*view_s, channels)
    lanes = tuple(
        Lane((Series(time_s, row),), channel.name, channel.unit)
        for channel, row in zip(channels, values, strict=True)
    )
    seen = [at for at, (_, w) in enumerate(releases) if w[1] >= view_s[0] and w[0] <= view_s[1]]
    resumed_s = (part.time_s for part in overview.record.segments[1:])
    gaps_s = [time_s for time_s in resumed_s if view_s[0] < time_s < view_s[1]]
    markers = [Marker(time, "gap", "error") for time in gaps_s if len(gaps_s) <= _NAMED_RELEASES]
    spans = []
    for at in seen if len(seen) <= _NAMED_RELEASES else ():
        if at != chosen:
            spans.append(Span(*releases[at][1], str(at + 1), "muted", "─"))
    if chosen is not None:
        own_markers, own_spans = release_marks(*releases[chosen])
        markers, spans = markers + own_markers, spans + own_spans
    return Chart(lanes, _TIME, view_s, markers=tuple(markers), spans=tuple(spans))


def channels_of(fit: Fit, window: int = 0) -> list[str]:
    """Those that one window measured, in the order of its curves."""
    return list((fit.windows[window].channels if fit.windows else ()) or fit.channels)


def around(stretch: Stretch) -> Range:
    """From a little before a release to a little after its window."""
    release_s, (start_s, end_s) = stretch
    first_s = start_s if release_s is None else release_s
    return first_s - 0.1 * (end_s - first_s), end_s + 0.03 * (end_s - first_s)


def history_lanes(
    fit: Fit, channels: Sequence[str], view_s: Range, source: Source | None = None, window: int = 0
) -> list[Lane]:
    """Two lanes a channel: data with fit, then residual. A `source` adds data outside the window.

    Within the window the samples are as they were fitted: less any hum, and perhaps averaged.
    """
    record, outside = source[0] if source else None, None
    if source and all(r.has_channel(n) for r in (source[0], source[1].record) for n in channels):
        outside = source[1].between(*view_s, source[0].select(list(channels)).channels)
    return _fitted_lanes(fit, channels, view_s, record, outside, window)


def release_charts(record: Record, stretch: Stretch, fit: Fit | None = None) -> dict[str, Chart]:
    """A release's chart by channel, with its fit if it has one, from a record with no overview.

    The charts hold a few thousand points each, and no reference to the samples.
    """
    view_s, (release_s, (start_s, end_s)) = around(stretch), stretch
    record = record.select(list(fit.channels)) if fit else record
    segment = record.segment_at(record.row_at(start_s if release_s is None else release_s))
    first = max(record.row_at(view_s[0]), segment.start)
    # A fit's curves already hold the window's samples.
    stop = max(min(record.row_at(start_s if fit else end_s), segment.stop), first)
    time_s, values = outline(
        record.time_at(first) + np.arange(stop - first) / record.rate_hz, record.read(first, stop).T
    )
    if fit:
        lanes = _fitted_lanes(fit, list(fit.channels), view_s, record, (time_s, values), 0)
        groups = [lanes[at : at + 2] for at in range(0, len(lanes), 2)]
    else:
        groups = [
            [
                Lane(
                    (Series(time_s, y, "measured"),),
                    c.name,
                    c.unit,
                    _scale(y[time_s >= start_s], y),
                )
            ]
            for c, y in zip(record.channels, values, strict=True)
        ]
    return {group[0].label: history_chart(group, view_s, stretch) for group in groups}


def _fitted_lanes(
    fit: Fit,
    channels: Sequence[str],
    view_s: Range,
    record: Record | None,
    outside: tuple[Floats, Floats] | None,
    window: int,
) -> list[Lane]:
    curves: Curves = fit.curves[window]
    units, factors = zip(*(_unit(fit, name, record) for name in channels), strict=True)
    first, stop = np.searchsorted(curves.time_s, view_s)
    rows, outlines = slice(max(first - 1, 0), stop + 1), []
    for name, factor in zip(channels, factors, strict=True):
        at = channels_of(fit, window).index(name)
        data, model = curves.measured[at, rows], curves.fitted[at, rows]
        time_s, values = outline(curves.time_s[rows], np.array([data, model, data - model]))
        outlines.append(values / factor)
    measured, fitted, residual = map(np.array, zip(*outlines, strict=True))
    outer_s, outer = outside or (time_s[:0], measured[:, :0])
    before, after = outer_s < curves.time_s[0], outer_s > curves.time_s[-1]
    whole_s = np.hstack([outer_s[before], time_s, outer_s[after]])
    whole = np.hstack([outer[:, before], measured, outer[:, after]])
    lanes = []
    for at, (name, unit) in enumerate(zip(channels, units, strict=True)):
        series = (
            Series(whole_s, whole[at], "measured"),
            Series(time_s, fitted[at], "fitted", "accent", mark="×"),
        )
        y_range = (
            _scale(np.append(measured[at], fitted[at]), whole[at]) if stop > first + 1 else None
        )
        lanes += [
            Lane(series, name, unit, y_range, weight=5),
            Lane((Series(time_s, residual[at], colour="secondary"),), "residual", unit, weight=2),
        ]
    return lanes


def _scale(window: Floats, whole: Floats) -> Range | None:
    """A range that suits the window, if a much larger snap would flatten it; otherwise None."""
    if not (np.isfinite(window).any() and np.nanmax(window) > np.nanmin(window)):
        return None
    low, high = padded(window, 0.5)
    return padded(window, 0.2) if np.nanmin(whole) < low or np.nanmax(whole) > high else None


def history_chart(lanes: Sequence[Lane], view_s: Range, stretch: Stretch) -> Chart:
    """Lanes in time, under the release, the skip and the window."""
    markers, spans = release_marks(*stretch)
    return Chart(tuple(lanes), _TIME, view_s, markers=tuple(markers), spans=tuple(spans))


def band_of(fit: Fit, window: int = 0) -> tuple[Range, Range]:
    """The band that holds the modes and any peak that the fit has missed, and the whole band."""
    highest = 1.5 * max((mode.frequency_hz for mode in (*fit.modes, *fit.free_modes)), default=0)
    for at in range(len(channels_of(fit, window))):
        hz, (measured, _, residual) = _spectra(fit.curves[window], at)
        missed = residual > max(10 * np.median(residual), 0.01 * measured.max())
        highest = max(highest, 1.2 * hz[missed].max(initial=0))
    return (0.0, float(min(highest or np.inf, hz[-1]))), (0.0, float(hz[-1]))


def spectrum_chart(
    fit: Fit,
    channels: Sequence[str],
    band_hz: Range,
    points: int,
    record: Record | None = None,
    window: int = 0,
) -> Chart:
    """The amplitude spectra of the measurement, the fit and the residual, with the modes marked.

    Where there are more lines than `points`, each point is the greatest of its lines.
    """
    lanes = []
    for channel in channels:
        unit, factor = _unit(fit, channel, record)
        hz, amplitudes = _spectra(fit.curves[window], channels_of(fit, window).index(channel))
        first, stop = np.searchsorted(hz, band_hz)
        first, stop = max(first - 1, 0), min(stop + 1, len(hz))
        edges = np.unique(np.linspace(first, stop, points + 1).astype(int))
        hz = (hz[edges[:-1]] + hz[edges[1:] - 1]) / 2
        measured, fitted, residual = (
            np.maximum.reduceat(amplitudes[:, :stop], edges[:-1], 1) / factor
        )
        top = 2 * max(measured.max(), fitted.max()) or 1.0
        bottom = min(max(np.median(residual) / 10, top / 10**_SPECTRUM_DECADES), top / 100)
        series = (
            Series(hz, residual, "residual", "secondary", "dotted"),
            Series(hz, measured, "measured"),
            Series(hz, fitted, "fitted", "accent", mark="×"),
        )
        lanes.append(Lane(series, channel, unit, (float(bottom), float(top)), log=True))
    # The modes are those of the first window; with a mass added, another's may lie elsewhere.
    modes = () if window else fit.modes
    markers = tuple(Marker(mode.frequency_hz, str(n)) for n, mode in enumerate(modes, 1))
    return Chart(tuple(lanes), "frequency (Hz)", band_hz, markers=markers)


def liveliest_channel(fit: Fit) -> str:
    """Where the first mode is largest."""
    shape = fit.modes[0].shape if fit.modes else {}
    return max(channels_of(fit), key=lambda name: abs(shape.get(name, 0.0)), default="")


def convergence_chart(fit: Fit) -> Chart:
    """The error at each iteration; and how far above its last value, which shows the rate."""
    errors = np.array([step.error for step in fit.iterations])
    steps = np.arange(len(errors))

    def lane(values: Floats, label: str, logarithmic: bool) -> Lane:
        dots = (Series(steps, values, stroke="none", mark="●"),) * (len(steps) <= 40)
        return Lane((Series(steps, values), *dots), label, log=logarithmic)

    lanes = [lane(errors, "error", bool(errors.max() > 10 * errors.min() > 0))]
    if np.ptp(errors) < 0.01 * errors.max():
        # Do not magnify a change of under 1 % to fill the plot.
        lanes = [replace(lanes[0], y_range=(0.99 * errors.min(), 1.01 * errors.max()))]
    excess = errors - errors.min()
    if np.count_nonzero(excess) > 1:
        lanes.append(lane(np.where(excess > 0, excess, np.nan), "above best", True))
    return Chart(tuple(lanes), "iteration", (-0.2, max(len(steps) - 1, 1) + 0.2), x_whole=True)


def padded(values: Floats, part: float = 0.05) -> Range:
    """A range that holds the values with some room at both ends."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    room = part * ((high - low) or abs(high) or 1.0)
    return low - room, high + room


def _unit(fit: Fit, channel: str, record: Record | None) -> tuple[str, float]:
    """The unit in which a channel was recorded, and its size in the fit's own SI unit."""
    if record is not None and record.has_channel(channel):
        symbol = record.channels[record.index_of(channel)].unit
        if (unit := known_unit(symbol)) and unit.si_symbol == fit.channels[channel]:
            return symbol, unit.si_factor
    return fit.channels[channel], 1.0


@lru_cache(maxsize=16)
def _spectra(curves: Curves, channel: int) -> tuple[Floats, Floats]:
    """Frequencies, and 2|X|/N of the measured, fitted and residual histories, less their trends.

    A decay needs no window function. Only its last quarter is tapered, to limit leakage.
    """
    from scipy import fft

    pair = np.array([curves.measured[channel], curves.fitted[channel]])
    count = pair.shape[1]
    ramp = np.linspace(-1, 1, count)
    pair -= pair.mean(axis=1, keepdims=True) + np.outer(pair @ ramp / (ramp @ ramp), ramp)
    taper = np.sin(np.pi * np.minimum(1 - ramp, 0.5)) ** 2
    length = fft.next_fast_len(max(2 * count, min(8 * count, 2**14)), real=True)
    measured, fitted = fft.rfft(pair * taper, length)[:, 1:] * (2 / count)
    step_s = (curves.time_s[-1] - curves.time_s[0]) / (count - 1)
    hz: Floats = np.arange(1, len(measured) + 1) / (length * step_s)
    return hz, np.abs([measured, fitted, measured - fitted])
