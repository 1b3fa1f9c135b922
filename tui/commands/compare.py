"""`pullback compare`."""

from pathlib import Path
from typing import Annotated

import typer

from tui import flags


def compare(
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="A record, a file or a folder.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="The same structure, later.")],
    rig: flags.RigFile = None,
    channels: flags.Channels = None,
    rate: flags.Rate = None,
    window: flags.Window = None,
    skip: flags.Skip = None,
    modes: flags.Modes = None,
    joint: Annotated[
        bool, typer.Option("--joint", help="Fit each side's releases together.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a report, as .html.")
    ] = None,
    overwrite: flags.Overwrite = False,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Say what has changed between two states of a structure.

    It pairs the modes by shape and frequency, and tests each frequency, damping ratio and fitted
    parameter. With several releases on a side, their scatter is the yardstick.
    """
    wanted, bounds = flags.parse_channels(channels), flags.parse_window(window)
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("its name must end in .html.", param_hint="--out")
    flags.refuse_to_replace(out, overwrite)

    from identification.workflows import compare as library
    from tui import output, printing

    with output.warnings_printed(), output.progress("Reading") as advance:
        found = library.compare(
            before,
            after,
            rig=rig,
            channels=wanted,
            rate=rate,
            window=bounds,
            skip=skip,
            modes=modes,
            joint=joint,
            progress=advance,
        )
    if as_json:
        output.print_json(found.to_json())
    else:
        printing.print_comparison(found)
    if out:
        from identification.workflows.report import write_report

        write_report(found, out, title=f"{before.name} and {after.name}", overwrite=overwrite)
        output.say(f"Wrote {out}.")
