"""A record's description as a person reads it."""

from typing import Any

from tui import output

_SEGMENTS_SHOWN = 8
_STATISTICS = ("min", "max", "mean", "std")


def print_description(description: dict[str, Any]) -> None:
    """Print what `daq.overview.describe` returned."""
    say = output.console.print
    say(output.text(description["source"], "bold"), soft_wrap=True)
    facts = [
        f"{description['samples']:,} samples at {description['rate_hz']:,.7g} Hz",
        f"{description['duration_s']:.6g} s",
        *([] if description["complete"] else ["incomplete"]),
        *([f"fits stored: {description['fits']}"] if description["fits"] else []),
    ]
    say(", ".join(facts), end="\n\n")
    say(_channels(description["channels"]))
    if len(description["segments"]) > 1:
        say()
        say(_segments(description["segments"]))
    if description["assumptions"]:
        say()
    for assumption in description["assumptions"]:
        doubtful = assumption in description["warnings"]
        label, style = ("Warning", "yellow") if doubtful else ("Note", "")
        say(output.text(f"{label}: {assumption}", style), soft_wrap=True)


def _channels(channels: list[dict[str, Any]]) -> Any:
    words = ["name", "unit", *(["sensitivity"] if any(c["sensitivity"] for c in channels) else [])]
    statistics = [key for key in _STATISTICS if key in channels[0]]
    headers = ["#", "Channel", *(key.capitalize() for key in (*words[1:], *statistics))]
    table = output.table(*headers, left=len(words) + 1)
    for channel in channels:
        numbers = [f"{channel[key]:.4g}" for key in statistics]
        cells = [channel["column"], *(channel[key] or "" for key in words), *numbers]
        table.add_row(*map(output.text, cells))
    return table


def _segments(segments: list[dict[str, Any]]) -> Any:
    table = output.table("Segment", "Follows", "Starts (s)", "Samples", left=2)
    for number, segment in enumerate(segments[:_SEGMENTS_SHOWN], start=1):
        count = segment["stop"] - segment["start"]
        cells = (number, segment["reason"], f"{segment['time_s']:.6g}", f"{count:,}")
        table.add_row(*map(output.text, cells))
    if (more := len(segments) - _SEGMENTS_SHOWN) > 0:
        table.add_row("", f"and {more:,} more")
    return table
