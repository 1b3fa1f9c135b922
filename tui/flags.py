"""The options that several commands share, so that each is spelled and explained once."""

import math
from pathlib import Path
from typing import Annotated

import typer


def positive(value: float | None) -> float | None:
    """An option's callback that refuses zero, negative numbers, infinity and NaN."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a positive number.")
    return value


Json = Annotated[bool, typer.Option("--json", help="Print one JSON document on stdout.")]
Headless = Annotated[
    bool, typer.Option("--headless", help="Print in place of the screen, as without a terminal.")
]
NoScreen = Annotated[bool, typer.Option("--headless", hidden=True)]
"""For a command that has no screen, so that a script may pass --headless all the same."""
Verbose = Annotated[bool, typer.Option("--verbose", help="Print all of each fit.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
Trace = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="Log the conversation with the instrument."),
]
RigFile = Annotated[
    Path | None,
    typer.Option("--rig", metavar="RIG", help="A rig file: calibration, places and the model."),
]
Channels = Annotated[
    str | None,
    typer.Option("--channels", metavar="A,B", help="Channel names, or column numbers from 1."),
]
Rate = Annotated[
    float | None,
    typer.Option(
        "--rate", metavar="HZ", callback=positive, help="The sample rate, if the file holds none."
    ),
]
Window = Annotated[
    str | None,
    typer.Option(
        "--window",
        metavar="START:END",
        help="Seconds from the first sample. Either end may be left out.",
    ),
]
Modes = Annotated[
    int | None,
    typer.Option("--modes", metavar="N", min=1, help="How many modes. Default: as the data show."),
]
Release = Annotated[
    float | None, typer.Option("--release", metavar="S", min=0, help="When the release was.")
]
Skip = Annotated[
    float | None,
    typer.Option("--skip", metavar="S", min=0, help="How long to skip after the release."),
]
Before = Annotated[
    Path | None,
    typer.Option("--before", metavar="SOURCE", help="An earlier state, to compare the fits with."),
]
Joint = Annotated[bool, typer.Option("--joint", help="Fit one structure to all releases together.")]
Posterior = Annotated[
    bool, typer.Option("--posterior", help="Find the whole posterior, not only its peak.")
]
Estimator = Annotated[str, typer.Option("--estimator", metavar="NAME", help="The search to use.")]
Hammer = Annotated[
    bool, typer.Option("--hammer", help="Have the simulator strike the structure, not pull it.")
]
Seed = Annotated[int, typer.Option("--seed", metavar="N", min=0, help="Seeds all that is random.")]


def parse_channels(channels: str | None) -> tuple[str, ...] | None:
    """The names in `--channels`."""
    if channels is None:
        return None
    names = tuple(name.strip() for name in channels.split(","))
    if not all(names):
        raise typer.BadParameter("a name is empty; write it like 2,3.", param_hint="--channels")
    return names


def parse_window(window: str | None) -> tuple[float | None, float | None] | None:
    """The (start, end) in `--window`, None for an end left out."""
    if window is None:
        return None
    try:
        start, end = (float(part) if part.strip() else None for part in window.split(":"))
        if not all(math.isfinite(time) for time in (start, end) if time is not None):
            raise ValueError
    except ValueError:
        problem = "write it in seconds, like 1.5:9 or 1.5: or :9."
        raise typer.BadParameter(problem, param_hint="--window") from None
    if start is not None and end is not None and end <= start:
        raise typer.BadParameter("its end must come after its start.", param_hint="--window")
    return start, end


def refuse_to_replace(path: Path | None, overwrite: bool) -> None:
    """Stop before any work is done if an output file may not be replaced, or has no folder."""
    if path is not None and path.exists() and not overwrite:
        raise typer.TyperException(f"{path} exists. Choose another name, or add --overwrite.")
    if path is not None and not path.parent.is_dir():
        raise typer.TyperException(f"There is no folder {path.parent} to write {path.name} in.")
