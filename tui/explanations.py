"""The detector's candidates in words, for `identify --explain` and for the browser."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from identification.report import listings
from identification.workflows.explain import Explanation
from tui.output import text
from tui.results import Labelled

NOTHING = "Nothing in it rings above the noise for two cycles."
_STYLES = {"kept": "green", "trimmed": "green", "dropped": "yellow"}


def sentence(candidate: Explanation) -> str:
    """Where it lies, in the form that `--window` takes, and what was seen there."""
    start, end = (listings.seconds(time_s, candidate.window_s) for time_s in candidate.window_s)
    release = listings.seconds(candidate.release_s, candidate.window_s)
    released = f", released at {release} s" * (candidate.outcome == "trimmed")
    return (
        f"{start}:{end} s, near {candidate.frequency_hz:.4g} Hz{released}. It {candidate.reason}."
    )


def view(source: str, candidates: Sequence[Explanation]) -> RenderableType:
    """A source's candidates, each beside what became of it."""
    count = f"{len(candidates)} candidate{'s' * (len(candidates) != 1)}"
    rows = [(c.outcome.capitalize(), sentence(c), _STYLES[c.outcome]) for c in candidates]
    heading = Text.assemble(text(source, "bold"), f": {count}")
    return Group(heading, Labelled(*rows) if rows else Text(NOTHING), Text())
