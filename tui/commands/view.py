"""`pullback view`."""

from pathlib import Path
from typing import Annotated

import typer

from tui.commands import flags


def view(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="SOURCE", help="Records, files or folders. Default: this folder."),
    ] = None,
    rig: flags.RigFile = None,
    channels: flags.Channels = None,
    rate: flags.Rate = None,
    window: flags.Window = None,
    modes: flags.Modes = None,
    headless: flags.Headless = False,
    as_json: flags.Json = False,
) -> None:
    """Browse records and their fits, and refit them.

    Zoom and pan, move the window, change the model, and compare the fits. Nothing is written until
    you save. Press ? for the keys.
    """
    wanted, bounds = flags.parse_channels(channels), flags.parse_window(window)

    from identification.rig import load_rig
    from identification.workflows.options import Options
    from tui import output
    from tui.browser import launch as browsing

    options = Options(
        rig=load_rig(rig) if rig else None, channels=wanted, rate=rate, window=bounds, modes=modes
    )
    if headless or as_json or not output.has_terminal():
        browsing.print_results(paths or [Path()], options, as_json)
    else:
        browsing.browse(paths or [Path()], options)
