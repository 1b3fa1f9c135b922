"""`pullback report`."""

import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from tui import flags


def report(
    sources: Annotated[
        list[Path], typer.Argument(metavar="SOURCE", help="Records, files, or folders of them.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page. Default: NAME.html here.")
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    figures: Annotated[
        Literal["png", "svg"] | None,
        typer.Option(case_sensitive=False, help="Also write the figures, in a folder beside it."),
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the fits as CSV.")
    ] = None,
    rig: flags.RigFile = None,
    channels: flags.Channels = None,
    rate: flags.Rate = None,
    window: flags.Window = None,
    release: flags.Release = None,
    skip: flags.Skip = None,
    modes: flags.Modes = None,
    joint: flags.Joint = False,
    posterior: flags.Posterior = False,
    estimator: flags.Estimator = "auto",
    seed: flags.Seed = 0,
    saved: Annotated[
        str | None,
        typer.Option(metavar="N", help="Use only a record's first N saved fits; 0 fits anew."),
    ] = None,
    overwrite: flags.Overwrite = False,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Write one self-contained HTML page of results.

    A record is reported by the latest saved fit of each release. One with no saved fits is fitted,
    and so is any source if an option of `identify` is given. Nothing is added to the records.
    """
    wanted, bounds = flags.parse_channels(channels), flags.parse_window(window)
    if saved is not None and not re.fullmatch(r"[0-9]{1,9}(,[0-9]{1,9})*", saved):
        raise typer.BadParameter(
            "write a count, or one for each source: 3,2.", param_hint="--saved"
        )
    counts = [int(count) for count in saved.split(",")] if saved else []
    if table and table.suffix.lower() != ".csv":
        raise typer.BadParameter("its name must end in .csv.", param_hint="--table")
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("its name must end in .html.", param_hint="--out")

    from identification.workflows.options import Options
    from tui.commands.reporting import ReportArguments, write_report

    options = Options.of(
        rig=rig,
        channels=wanted,
        rate=rate,
        window=bounds,
        release=release,
        skip=skip,
        modes=modes,
        joint=joint,
        posterior=posterior,
        estimator=estimator,
        seed=seed,
    )
    out = out or Path(f"{sources[0].resolve().stem or 'report'}.html")
    write_report(
        ReportArguments(sources, rig, options, counts, title, out, figures, table, overwrite),
        as_json,
    )
