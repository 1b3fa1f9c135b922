"""`pullback view`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tui import flags

if TYPE_CHECKING:
    from identification.fit import Fit
    from identification.workflows.options import Options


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
    joint: flags.Joint = False,
    before: flags.Before = None,
    verbose: flags.Verbose = False,
    headless: flags.Headless = False,
    as_json: flags.Json = False,
) -> None:
    """Browse records and their fits, and refit them.

    Zoom and pan, move the window, change the model, and compare the fits. Nothing is written until
    you save. Press ? for the keys.
    """
    wanted, bounds = flags.parse_channels(channels), flags.parse_window(window)

    from identification.control import Control
    from identification.workflows.options import Options
    from identification.workflows.run import RunSettings, expand, run
    from tui import output
    from tui.commands.batch import Printer, earlier_fits

    options = Options.of(
        rig=rig, channels=wanted, rate=rate, window=bounds, modes=modes, joint=joint
    )
    named = list(dict.fromkeys(paths or [Path()]))
    earlier = earlier_fits(before, options)
    if output.has_terminal() and not (headless or as_json):
        _browse(named, options, earlier)
        return
    printer = Printer(named, as_json=as_json, verbose=verbose, joint=joint, before=earlier)
    with output.progress("Reading") as advance:
        for result in run(expand(named), options, RunSettings(Control(advance), saved=())):
            printer.add(result)
    printer.finish(interrupted=False)


def _browse(paths: list[Path], options: "Options", before: list["Fit"]) -> None:
    from daq.errors import SourceError
    from identification.control import Control
    from identification.workflows.identify import results_of
    from identification.workflows.run import RunSettings, SourceResult, expand
    from tui import output
    from tui.browser.screen import Browser

    sources = []
    for found in expand(paths):
        if isinstance(found, SourceResult):
            raise SourceError(found.error)
        if not (path := Path(str(found))).exists():
            raise SourceError(f"{path} does not exist. Check the path.")
        sources.append(path)
    within = paths[0] if len(paths) == 1 and sources != paths else None
    names = [str(source.relative_to(within) if within else source) for source in sources]
    joint = None
    if options.joint:
        with output.progress("Reading") as advance:
            (result,) = results_of(sources, options, RunSettings(Control(advance)))
        (joint,) = result.fits
    browser = Browser(sources, names, options, before, joint)
    browser.run()
    if browser.return_code:
        raise typer.Exit(browser.return_code)
