"""The browser's sentences."""

from rich.console import RenderableType
from rich.text import Text

from identification.fit import Fit
from identification.report import comparisons, listings, rounding, tally
from tui.desk import Desk
from tui.output import text
from tui.results import Labelled

_BAR = 20


def heading(desk: Desk, *, in_full: bool) -> tuple[str, str]:
    """The source, and where in it the user is."""
    name, parts = desk.path.name or str(desk.path) if desk.path else "Pullback", []
    if desk.study and in_full:
        rate_hz, duration_s = desk.study.record.rate_hz, desk.study.overview.duration_s
        parts.append(
            f"{rounding.significant(duration_s)} s at {rounding.significant(rate_hz, 6)} Hz"
        )
    if desk.study and not desk.study.record.complete:
        parts.append("INCOMPLETE")
    if case := desk.case:
        number = desk.cases.index(case) + 1
        parts.append(f"release {number} of {len(desk.cases)}" + " REJECTED" * case.rejected)
    if case and (shown := case.shown):
        which = f"fit {case.attempts.index(shown) + 1} of {len(case.attempts)}, "
        parts.append(comparisons.model_words(shown))
        parts.append(which * (len(case.attempts) > 1) + ("saved" if shown.saved else "not saved"))
    return name, " · ".join(parts)


def gist(fit: Fit) -> Text:
    """A fit on one line, for a screen that has no room for its numbers."""
    parts = [f"R² {rounding.r_squared(fit.r_squared)}"]
    for mode in fit.modes[:1]:
        parts[:0] = [f"f1 {listings.frequency(mode)} Hz", f"ζ1 {listings.damping(mode)} %"]
    sound = all(found.good for found in listings.findings(fit))
    remark = tally.remark(fit)
    style = "bold red" if not sound else "yellow" if remark else "green"
    return Text.assemble("  ".join(parts), "  ", text(remark or "fits well", style))


def progress_line(stage: str, fraction: float | None, tick: int) -> Text:
    """A bar that fills; or, where the fraction is unknown, one that a block runs along."""
    if fraction is None:
        at = tick % _BAR
        bar, done = "".join("━" if (n - at) % _BAR < 4 else "┄" for n in range(_BAR)), ""
    else:
        bar, done = ("━" * round(_BAR * fraction)).ljust(_BAR, "┄")[:_BAR], f" {fraction:.0%}"
    words = text(f" {stage[:1].upper()}{stage[1:]}{done}")
    return Text.assemble((bar, "blue"), words, (" · esc cancels", "dim"))


def why_no_fit(desk: Desk) -> RenderableType:
    """Why there is no fit to show, or no curves, and what to do about it."""
    if desk.path is None:
        return "Press o to open a record."
    if desk.shown and desk.shown.obstacle:
        return Labelled(("No curves", desk.shown.obstacle, "yellow"))
    if desk.case and desk.case.failure:
        advice = "Move the window with [ ] { } or w, or change the model with m or n."
        return Labelled(("No fit", desk.case.failure, "bold red"), ("", advice, ""))
    if desk.trouble and desk.study is None:
        advice = "Press r to try again, or o to open another."
        return Labelled(("Not open", desk.trouble, "bold red"), ("", advice, ""))
    if desk.trouble and desk.case is None:
        advice = "Zoom to a decay and press f to fit what is in view, or type its window with w."
        return Labelled(("No release", advice, "yellow"))
    return "Working..." if desk.progress else "Press f to fit this release."


def guide(desk: Desk) -> list[RenderableType]:
    """For the help: what is known of the source."""
    if desk.study is None:
        return []
    rows = [("Source", str(desk.path), ""), *(("Note", line, "") for line in desk.study.remarks)]
    rows += [(f"At {time_s:.1f} s", note, "") for time_s, note in desk.study.notes]
    return [Labelled(*rows)]
