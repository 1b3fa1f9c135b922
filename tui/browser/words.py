"""The browser's heading, status lines and help text."""

from rich.console import RenderableType
from rich.text import Text

from identification.fit import Fit
from identification.report import listings, rounding
from tui.browser import comparisons
from tui.browser.state import BrowserState
from tui.output import text
from tui.results import Labelled

_BAR = 20


def heading(state: BrowserState, *, in_full: bool) -> tuple[str, str]:
    """The source, and where in it the user is."""
    name, parts = state.path.name or str(state.path) if state.path else "Pullback", []
    if state.source and state.runs:
        parts.append(f"{state.source.record.run} ({state.run + 1} of {len(state.runs)} runs)")
    if state.source and in_full:
        rate_hz, duration_s = state.source.record.rate_hz, state.source.overview.duration_s
        parts.append(
            f"{rounding.significant(duration_s)} s at {rounding.significant(rate_hz, 6)} Hz"
        )
    if state.source and not state.source.record.complete:
        parts.append("INCOMPLETE")
    if release := state.release:
        number = state.releases.index(release) + 1
        parts.append(f"release {number} of {len(state.releases)}" + " REJECTED" * release.rejected)
    if release and (shown := release.shown):
        which = f"fit {release.attempts.index(shown) + 1} of {len(release.attempts)}, "
        parts.append(comparisons.model_words(shown))
        parts.append(
            which * (len(release.attempts) > 1) + ("saved" if shown.saved else "not saved")
        )
    return name, " · ".join(parts)


def gist(fit: Fit) -> Text:
    """A fit on one line, for a screen that has no room for its numbers."""
    parts = [f"R² {rounding.r_squared(fit.r_squared)}"]
    for mode in fit.modes[:1]:
        parts[:0] = [f"f1 {listings.frequency(mode)} Hz", f"ζ1 {listings.damping(mode)} %"]
    sound = all(found.good for found in listings.findings(fit))
    remark = listings.remark(fit)
    style = "bold red" if not sound else "yellow" if remark else "green"
    return Text.assemble("  ".join(parts), "  ", text(remark or "fits well", style))


def progress_line(stage: str, fraction: float | None, tick: int, left: str = "") -> Text:
    """A bar that fills; or, where the fraction is unknown, one that a block runs along."""
    if fraction is None:
        at = tick % _BAR
        bar, done = "".join("━" if (n - at) % _BAR < 4 else "┄" for n in range(_BAR)), ""
    else:
        bar, done = ("━" * round(_BAR * fraction)).ljust(_BAR, "┄")[:_BAR], f" {fraction:.0%}"
    words = text(f" {stage[:1].upper()}{stage[1:]}{done}{left and ', '}{left}")
    return Text.assemble((bar, "blue"), words, (" · esc cancels", "dim"))


def why_no_fit(state: BrowserState) -> RenderableType:
    """Why there is no fit to show, or no curves, and what to do about it."""
    if state.path is None:
        return "Press o to open a record."
    if state.shown and state.shown.obstacle:
        return Labelled(("No curves", state.shown.obstacle, "yellow"))
    if state.release and state.release.failure:
        advice = "Move the window with [ ] { } or w, or change the model with m or n."
        return Labelled(("No fit", str(state.release.failure), "bold red"), ("", advice, ""))
    if state.trouble and state.source is None:
        advice = "Press r to try again, or o to open another."
        return Labelled(("Not open", state.trouble, "bold red"), ("", advice, ""))
    if state.trouble and state.release is None:
        advice = "Zoom to a decay and press f to fit what is in view, or type its window with w."
        return Labelled(("No release", advice, "yellow"))
    return "Working..." if state.progress else "Press f to fit this release."


def guide(state: BrowserState) -> list[RenderableType]:
    """For the help: what is known of the source."""
    if state.source is None:
        return []
    rows = [("Source", str(state.path), ""), *(("Note", line, "") for line in state.source.remarks)]
    rows += [(f"At {time_s:.1f} s", note, "") for time_s, note in state.source.notes]
    return [Labelled(*rows)]
