"""What each page of the browser shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from rich.console import Group, RenderableType

from identification.fit import Fit
from identification.report import (
    backbone_charts,
    charts,
    frequency_responses,
    listings,
    posterior_charts,
    scatter_tables,
)
from identification.report.chart import Chart, Span
from identification.workflows.attempt import Attempt
from identification.workflows.compare import compare_as_fitted
from identification.workflows.releases import accepted
from identification.workflows.source import OpenSource
from tui.browser import comparisons
from tui.browser.panels import Panel
from tui.browser.state import BrowserState
from tui.browser.viewport import Viewport
from tui.browser.words import why_no_fit
from tui.command_line import command_line, fit_arguments, path_word
from tui.output import text
from tui.results import Columns, Labelled, comparison_view, fit_view, spaced, tables

_Item = TypeVar("_Item")
_ROWS_FOR_A_CHANNEL = 10
_FEWEST_SAMPLES = 16


@dataclass
class Navigation:
    """Where the user is: the page, the channel, and the zoom and pan of each page."""

    page: str = "Time"
    channel: str = ""
    """Empty until the user chooses one."""
    viewports: dict[str, Viewport] = field(default_factory=dict)
    """By page; one that has none gets its default when it is next shown."""
    steps: dict[str, int] = field(default_factory=dict)
    """By page, how far ← and → have gone through its modes or parameters."""
    partner: int = 0
    """How far `c` has gone through the parameters to plot the chosen one against."""
    base: Attempt | None = None
    """The fit to compare with, if the user has picked one."""
    rows: int = 20
    columns: int = 80
    """The size of the page."""
    trace: Chart | None = None
    """The whole record, which is kept so that panning need not draw it anew."""

    def pick(self, items: Sequence[_Item]) -> tuple[int, _Item]:
        at = self.steps.get(self.page, 0) % len(items)
        return at, items[at]


def panels(state: BrowserState, nav: Navigation) -> list[Panel]:
    """Up to two charts, mode shapes and a text. Raises SourceError if samples cannot be read."""
    source, shown = state.source, state.shown
    if source and not source.record.samples:
        return [Panel(nav.page, "It holds no samples. Press r to read it again.")]
    if source and nav.page == "Record":
        return _record(state, source, nav)
    if source and nav.page == "Time":
        return _time(state, source, nav)
    if shown is None:
        return [Panel(nav.page, why_no_fit(state))]
    return _OF_A_FIT[nav.page](state, shown, nav)


def viewport(state: BrowserState, nav: Navigation, page: str) -> Viewport | None:
    """What a page that can be zoomed has in view."""
    if page in nav.viewports or state.source is None:
        return nav.viewports.get(page)
    if page == "Spectrum" and state.shown and state.shown.fit.curves:
        fit = state.shown.fit
        band, limits = charts.band_of(fit)
        if fit.frequency_responses:
            band = frequency_responses.band_of(fit.frequency_responses[0])
        least = _FEWEST_SAMPLES / 4 / (fit.window_s[1] - fit.window_s[0])
        return Viewport(band, limits, least, fit.modes[0].frequency_hz if fit.modes else None)
    if page not in ("Record", "Time"):
        return None
    limits = (0.0, state.source.overview.duration_s or 1.0)
    whole = Viewport(limits, limits, _FEWEST_SAMPLES / state.source.record.rate_hz)
    if (request := state.request) is None:
        return whole
    anchored = replace(whole, anchor=request.release_s)
    if page == "Record":
        return anchored
    start_s, stop_s = charts.around(request.times_s)
    return anchored.over(max(start_s, 0.0), min(stop_s, limits[1]))


def whole_record(state: BrowserState, nav: Navigation) -> Chart | None:
    """One channel from end to end, with the releases."""
    if (source := state.source) is None:
        return None
    (channel,) = source.record.select(
        [channel_names(state, replace(nav, page="Record"))[1]]
    ).channels
    view_s = (0.0, source.overview.duration_s or 1.0)
    return charts.record_chart(source.overview, [channel], view_s, _stretches(state))


def with_view_marked(state: BrowserState, nav: Navigation) -> tuple[str, Chart | str]:
    """The title and chart of the whole record, with the stretch that is in view."""
    view = viewport(state, nav, "Record" if nav.page == "Record" else "Time")
    if nav.trace is None or view is None:
        return "", ""
    (lane,), spans, mark = nav.trace.lanes, nav.trace.spans, None
    if nav.page in ("Record", "Time"):
        mark = Span(*view.view, "in view", "accent") if view.view != view.limits else None
    elif state.request:
        mark = Span(*state.request.window_s, "fit window", "success")
    if mark:
        spans = (*(s for s in spans if s.stop < mark.start or s.start > mark.stop), mark)
    title = f"Whole record: {lane.label}" + f" ({lane.unit})" * bool(lane.unit)
    return title, replace(nav.trace, lanes=(replace(lane, label="", unit=""),), spans=spans)


def _stretches(state: BrowserState) -> list[charts.Stretch]:
    return [state.request_of(release).times_s for release in state.releases]


def channel_names(state: BrowserState, nav: Navigation) -> tuple[list[str], str]:
    """The channels that the page can show, and the one that is chosen."""
    fit = state.shown.fit if state.shown else None
    names = [channel.name for channel in state.source.record.channels] if state.source else [""]
    if fit and fit.curves and nav.page != "Record":
        names = charts.channels_of(fit)
    preferred = (nav.channel, charts.liveliest_channel(fit) if fit else "", names[-1])
    return names, next(name for name in preferred if name in names)


def _in_view(state: BrowserState, nav: Navigation, room: int) -> tuple[list[str], str]:
    """As many channels as there is room for, from the chosen one on, and the key for the others."""
    names, chosen = channel_names(state, nav)
    if len(names) <= max(room, 1):
        return names, ""
    at = names.index(chosen)
    return (names[at:] + names[:at])[: max(room, 1)], " · c channel"


def _record(state: BrowserState, source: OpenSource, nav: Navigation) -> list[Panel]:
    view = viewport(state, nav, nav.page)
    assert view is not None
    names, more = _in_view(state, nav, (nav.rows - 3) // 2)
    channels = source.record.select(names).channels
    chosen = state.releases.index(state.release) if state.release else None
    chart = charts.record_chart(source.overview, channels, view.view, _stretches(state), chosen)
    return [Panel("Record", chart, f"+ - zoom · ← → pan · z all{more} · f fit what is in view")]


def _time(state: BrowserState, source: OpenSource, nav: Navigation) -> list[Panel]:
    view, request, shown = viewport(state, nav, nav.page), state.request, state.shown
    assert view is not None
    if request is None or shown is None or not shown.fit.curves:
        record = _record(state, source, nav)[0]
        return [replace(record, title="Measured"), Panel("", why_no_fit(state))]
    names, more = _in_view(state, nav, nav.rows // _ROWS_FOR_A_CHANNEL)
    samples = (shown.request.record, source.overview)
    lanes = charts.history_lanes(shown.fit, names, view.view, samples)
    stretch = request.times_s
    chart = charts.history_chart(lanes, view.view, stretch)
    return [
        Panel(
            listings.window_text(*stretch).capitalize(),
            chart,
            f"+ - zoom · ← → pan · z reset{more}",
        )
    ]


def _spectrum(state: BrowserState, shown: Attempt, nav: Navigation) -> list[Panel]:
    view = viewport(state, nav, nav.page)
    if view is None or not shown.fit.curves:
        return [Panel(nav.page, why_no_fit(state))]
    if shown.fit.frequency_responses:
        return [_frequency_response(state, shown.fit, nav, view)]
    names, more = _in_view(state, nav, nav.rows // _ROWS_FOR_A_CHANNEL)
    chart = charts.spectrum_chart(
        shown.fit, names, view.view, nav.columns + 20, shown.request.record
    )
    return [Panel("Amplitude spectrum of the window", chart, f"+ - zoom · ← → pan · z reset{more}")]


def _frequency_response(state: BrowserState, fit: Fit, nav: Navigation, view: Viewport) -> Panel:
    (name,), more = _in_view(state, nav, 1)
    responses = fit.frequency_responses
    response = next((each for each in responses if each.channel == name), responses[0])
    chart = frequency_responses.response_chart(fit, response, view.view, 2 * nav.columns)
    title = f"Frequency response of {frequency_responses.response_words(response)}"
    return Panel(title, chart, f"+ - zoom · ← → pan · z reset{more}")


def _result(state: BrowserState, shown: Attempt, nav: Navigation) -> list[Panel]:
    assert state.source is not None
    notes = [(f"At {time_s:.1f} s", note, "") for time_s, note in state.source.notes]
    parts = [fit_view(shown.fit), *[Labelled(*notes)] * bool(notes)]
    if len(shown.fit.windows) == 1:
        options = shown.request.options
        words = ["pullback", "identify", path_word(state.source.path)]
        command = command_line(words + fit_arguments(options, Path("RIG") if options.rig else None))
        where = ", where RIG holds the rig below" * bool(options.rig)
        parts.append(Group(text(f"To fit it again{where}", "bold"), text(command)))
    if rig := shown.fit.rig.strip():
        parts.append(Group(text("The rig", "bold"), *map(text, rig.expandtabs(4).split("\n"))))
    return [Panel("Result", spaced(*parts))]


def _shapes(state: BrowserState, shown: Attempt, nav: Navigation) -> list[Panel]:
    fit = shown.fit
    if not fit.modes or not (fit.modes[0].outline or len(fit.modes[0].shape) > 1 or fit.geometry):
        return [Panel("Mode shapes", "One channel shows no shape. With a model it would: press m.")]
    first, _ = nav.pick(fit.modes)
    drawn = Panel("Mode shapes", (fit, first), "← → mode" * (len(fit.modes) > 1))
    return [drawn, *(Panel("", table) for table in tables(listings.shapes(fit)))]


def _backbone(state: BrowserState, shown: Attempt, nav: Navigation) -> list[Panel]:
    modes = backbone_charts.backbones(shown.fit)
    if not modes:
        return [Panel(nav.page, "No mode rings freely for long enough to be followed as it dies.")]
    at, mode = nav.pick(modes)
    title = f"Backbone at {backbone_charts.backbone_words(mode)}"
    return [
        Panel(title, backbone_charts.backbone_chart(shown.fit, mode), _of("mode", at, modes)),
        Panel("Steady response to a sine", backbone_charts.sine_chart(shown.fit, mode)),
    ]


def _skip(state: BrowserState, shown: Attempt, nav: Navigation) -> list[Panel]:
    title, sweep, groups = (
        "Estimates against the skip",
        state.sweep,
        comparisons.skip_groups(shown.fit),
    )
    if sweep is None:
        return [
            Panel(title, "Fitting with other skips..." if state.progress else "Press f to go on.")
        ]
    if isinstance(sweep, Exception):
        return [Panel(title, str(sweep))]
    if not sweep or not groups:
        return [Panel(title, "There is no estimate to follow.")]
    at, names = nav.pick(groups)
    chart = comparisons.skip_chart(shown, sweep, names)
    return [Panel(title, chart, f"[ ] move the skip · {_of('pair', at, groups)}".rstrip(" ·"))]


def _search(state: BrowserState, shown: Attempt, nav: Navigation) -> list[Panel]:
    fit = shown.fit
    found = next(found for found in listings.findings(fit) if found.subject == "Search")
    words = spaced(Labelled(("Search", found.words, "")), *tables(listings.iterations(fit)))
    if len(fit.iterations) < 2:
        return [Panel("Convergence", words)]
    return [Panel("Convergence", charts.convergence_chart(fit)), Panel("", words)]


def _posterior(state: BrowserState, shown: Attempt, nav: Navigation) -> list[Panel]:
    fit, names = shown.fit, posterior_charts.open_parameters(shown.fit)
    if not names:
        rows: list[tuple[str, str, str]] = [("Verdict", fit.identifiability.verdict, "")]
        rows += [("", sentence, "") for sentence in fit.identifiability.explanation]
        offer = "Press p for the whole posterior." * (not (fit.posterior or state.refitting))
        return [Panel("Posterior", spaced(Labelled(*rows), offer))]
    at, name = nav.pick(names)
    found, keys = [], _of("parameter", at, names)
    if others := [*names[at + 1 :], *names[:at]]:
        chart = posterior_charts.pair_chart(fit, name, others[nav.partner % len(others)])
        own = "c other axis" if fit.posterior else f"{keys} · c other axis · p posterior"
        found.append(Panel(posterior_charts.pair_title(fit), chart, own))
    if fit.posterior:
        title = f"Marginal of {name}" + ", stopped early" * (not fit.posterior.complete)
        return [*found, Panel(title, posterior_charts.marginal_chart(fit, name), keys)]
    return [*found, Panel("", Columns(listings.solutions(fit)))]


def _compare(state: BrowserState, shown: Attempt, nav: Navigation) -> list[Panel]:
    assert state.release is not None
    attempts = state.release.attempts
    others = [attempt for attempt in attempts if attempt is not shown]
    picked = [attempt for attempt in others if nav.base and attempt.request is nav.base.request]
    base = next(iter(picked or [a for a in reversed(others) if a.saved] or others), None)
    marks = ["▸" if each is shown else "◦" if each is base else " " for each in attempts]
    parts: list[RenderableType] = [Columns(comparisons.attempts_listing(attempts, marks))]
    if base:
        one, other = (f"{marks[n]} Fit {n + 1}" for n in map(attempts.index, (shown, base)))
        parts.append(Columns(comparisons.differences(shown.fit, base.fit, (one, other))))
    else:
        parts.append("Move the window or change the model, and the fits are compared here.")
    if len(fits := accepted(state.releases)) > 1:
        parts += _titled(scatter_tables.scatter_table(fits))
    if state.before and fits:
        found = compare_as_fitted(state.before, list(fits.values()))
        title = text(f"Against {Path(state.before[0].source).name}", "bold")
        parts.insert(0, Group(title, comparison_view(found)))
    keys = "← → show another · b compare with this one" * bool(others)
    return [Panel("The fits of this release", spaced(*parts), keys)]


def _titled(listing: listings.Listing) -> list[RenderableType]:
    return [Group(text(listing.title, "bold"), table) for table in tables(listing)]


def _of(what: str, at: int, items: Sequence[object]) -> str:
    return f"← → {what} {at + 1} of {len(items)}" * (len(items) > 1)


_OF_A_FIT: dict[str, Callable[[BrowserState, Attempt, Navigation], list[Panel]]] = {
    "Spectrum": _spectrum,
    "Result": _result,
    "Shapes": _shapes,
    "Backbone": _backbone,
    "Skip": _skip,
    "Search": _search,
    "Posterior": _posterior,
    "Compare": _compare,
}
PAGES = ("Record", "Time", *_OF_A_FIT)
