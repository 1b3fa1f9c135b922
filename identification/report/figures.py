"""Which figures a report shows of a record and of a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from identification.fit import Fit
from identification.report import backbone_charts, charts, frequency_responses, posterior_charts
from identification.report.charts import Source, Stretch
from identification.report.images import Format, Panel, charts_image, shapes_image
from identification.report.rounding import significant
from identification.report.storeys import storey_chart
from identification.report.wireframes import has_wireframe

_MOST_CHANNELS = 16
_MOST_BACKBONES = 6
_MOST_MARGINALS = 12
_IN_A_ROW = 3
_DETAIL_CYCLES = 3
_SPECTRUM_POINTS = 1000


@dataclass(frozen=True)
class Figure:
    """A figure with its caption."""

    name: str
    """One word, for its file."""
    caption: str
    images: dict[Format, bytes]


def record_figure(source: Source, releases: Sequence[Stretch], formats: Sequence[Format]) -> Figure:
    """The whole record, with the window of each release."""
    record, overview = source
    channels = record.channels[:_MOST_CHANNELS]
    view_s = (0.0, overview.duration_s or 1.0)
    chart = charts.record_chart(overview, channels, view_s, releases)
    caption = "The whole record" + ", with each release's window shaded" * bool(releases)
    caption += f"{_left_out(len(record.channels), _MOST_CHANNELS, 'channels')}."
    return Figure(
        "record", caption, charts_image([[Panel(chart)]], 0.3 + 0.8 * len(channels), formats)
    )


def fit_figures(fit: Fit, source: Source | None, formats: Sequence[Format]) -> Iterator[Figure]:
    """All that there is to draw of a fit. With no `source`, nothing outside its windows."""
    yield from _response_figures(fit, formats)
    for window in range(len(fit.curves)):
        yield from _curve_figures(fit, source, window, formats)
    if has_wireframe(fit):
        caption = (
            "Mode shapes on the geometry. Points with no dot were not measured, and stay still."
        )
        yield Figure("shapes", caption, shapes_image(fit, formats))
    elif fit.modes and (all(mode.outline for mode in fit.modes) or len(fit.modes[0].shape) > 1):
        caption = "Mode shapes, each scaled so that its largest deflection is 1."
        yield Figure("shapes", caption, shapes_image(fit, formats))
    yield from _backbone_figures(fit, formats)
    if panels := [Panel(storey_chart(curve), f"Storey {curve.storey}") for curve in fit.storeys]:
        caption = "Each storey's equivalent spring and dashpot against its drift, within 95 %."
        yield Figure("storeys", caption, charts_image(_in_rows(panels), 2.4, formats))
    yield from _posterior_figures(fit, formats)
    if len(fit.iterations) > 1:
        chart = charts.convergence_chart(fit)
        panels = [Panel(replace(chart, lanes=(lane,))) for lane in chart.lanes]
        caption = "The search: the weighted mean squared error at each iteration."
        yield Figure("search", caption, charts_image([panels], 1.1, formats))


def history_panels(
    fit: Fit, channels: Sequence[str], source: Source | None, window: int
) -> tuple[list[Panel], float]:
    """Data, fit and residual over a window and its first cycles; and their height in inches."""
    own = fit.windows[window]
    stretch = (own.release_s, own.window_s)
    start_s, end_s = own.window_s
    period_s = 1 / fit.modes[0].frequency_hz if fit.modes else end_s - start_s
    length_s = min(_DETAIL_CYCLES * period_s, (end_s - start_s) / 3)
    skip_s = 0.0 if own.release_s is None else min(start_s - own.release_s, length_s)
    views = [own.window_s, (start_s, start_s + length_s)]
    if source:
        views = [charts.around(stretch), (start_s - skip_s - 0.1 * length_s, start_s + length_s)]
    panels: list[Panel] = []
    for view_s, title, width in zip(views, ("The whole window", "Its start"), (3, 2), strict=True):
        lanes = charts.history_lanes(fit, channels, view_s, source, window)
        if panels:
            lanes = [replace(lane, label="", unit="") for lane in lanes]
        panels.append(Panel(charts.history_chart(lanes, view_s, stretch), title, width))
    return panels, 0.3 + 1.8 * len(channels)


def _curve_figures(
    fit: Fit, source: Source | None, window: int, formats: Sequence[Format]
) -> Iterator[Figure]:
    own, measured = fit.windows[window], charts.channels_of(fit, window)
    channels = measured[:_MOST_CHANNELS]
    suffix, where = "", _left_out(len(measured), _MOST_CHANNELS, "channels")
    if len(fit.windows) > 1:
        suffix = str(window + 1)
        where = f", in {Path(own.source).name} from {own.window_s[0]:.4g} s{where}"
    whose = "the measured modes'" if fit.fitted_to == "modes" else "the model's"
    caption = f"The measurement, {whose} response and the residual{where}."
    panels, height_in = history_panels(fit, channels, source, window)
    yield Figure(f"time{suffix}", caption, charts_image([panels], height_in, formats))
    record = source[0] if source else None
    chart = charts.spectrum_chart(
        fit, channels, charts.band_of(fit, window)[0], _SPECTRUM_POINTS, record, window
    )
    caption = f"The same as amplitude spectra{' with the modes numbered' * (not window)}{where}."
    images = charts_image([[Panel(chart)]], 0.6 + 1.25 * len(channels), formats)
    yield Figure(f"spectrum{suffix}", caption, images)


def _response_figures(fit: Fit, formats: Sequence[Format]) -> Iterator[Figure]:
    for number, response in enumerate(fit.frequency_responses[:_MOST_CHANNELS], 1):
        band_hz = frequency_responses.band_of(response)
        chart = frequency_responses.response_chart(fit, response, band_hz, _SPECTRUM_POINTS)
        words = frequency_responses.response_words(response)
        caption = f"The frequency response (H1) of {words}, under that of the fitted modes."
        yield Figure(f"response{number}", caption, charts_image([[Panel(chart)]], 3.4, formats))


def _backbone_figures(fit: Fit, formats: Sequence[Format]) -> Iterator[Figure]:
    if not (modes := backbone_charts.backbones(fit, _MOST_BACKBONES)):
        return
    titles = [backbone_charts.backbone_words(mode).replace(": ", "\n") for mode in modes]
    panels = [
        Panel(backbone_charts.backbone_chart(fit, m), t) for m, t in zip(modes, titles, strict=True)
    ]
    left_out = " (of the largest modes)" * (len(modes) < len(backbone_charts.backbones(fit)))
    caption = (
        f"Backbones{left_out}: frequency and damping against amplitude, with their 95 % bands. "
        "A linear structure's are level."
    )
    yield Figure("backbones", caption, charts_image(_in_rows(panels), 2.4, formats))
    main = backbone_charts.backbones(fit, 1)[0]
    caption = (
        f"The steady response to a sine near {significant(main.frequency_hz)} Hz that the backbone "
        "implies. Where a curve leans over, its lower side is unstable."
    )
    panel = Panel(backbone_charts.sine_chart(fit, main))
    yield Figure("sine", caption, charts_image([[panel]], 2.2, formats))


def _posterior_figures(fit: Fit, formats: Sequence[Format]) -> Iterator[Figure]:
    names = posterior_charts.open_parameters(fit)
    if len(names) > 1:
        pairs = [(0, 1), (0, 2), (1, 2)][: 1 if len(names) == 2 else 3]
        panels = [Panel(posterior_charts.pair_chart(fit, names[a], names[b])) for a, b in pairs]
        title = posterior_charts.pair_title(fit)
        caption = f"{title}: the least certain parameters against each other."
        several = len(fit.identifiability.solutions) > 1
        caption += " The solutions are numbered, with their weights above." * several
        caption += " The density of the dots is proportional to the probability." * bool(
            fit.posterior
        )
        yield Figure(title.split()[0].lower(), caption, charts_image([panels], 2.3, formats))
    if fit.posterior and names:
        panels = [Panel(posterior_charts.marginal_chart(fit, n)) for n in names[:_MOST_MARGINALS]]
        caption = f"Marginal distributions{_left_out(len(names), _MOST_MARGINALS, 'parameters')}."
        yield Figure("marginals", caption, charts_image(_in_rows(panels), 1.1, formats))


def _in_rows(panels: list[Panel]) -> list[list[Panel]]:
    return [panels[at : at + _IN_A_ROW] for at in range(0, len(panels), _IN_A_ROW)]


def _left_out(count: int, most: int, what: str) -> str:
    return f" (the first {most} of {count} {what})" * (count > most)
