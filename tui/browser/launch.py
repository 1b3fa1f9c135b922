"""What `view` does: the browser on a terminal, and its results in print without one."""

from collections.abc import Sequence
from pathlib import Path

import typer

from daq.errors import SourceError
from identification.control import Control
from identification.workflows.archive import Outcome
from identification.workflows.options import Options
from identification.workflows.results import results_of, sources_in
from tui import output
from tui.commands import batch


def browse(paths: Sequence[Path], options: Options) -> None:
    """Show the browser until the user quits."""
    from tui.browser.screen import Browser

    for path in paths:
        if not path.exists():
            raise SourceError(f"{path} does not exist. Check the path.")
    sources = sources_in(paths)
    within = paths[0] if len(paths) == 1 and sources != list(paths) else None
    names = [str(source.relative_to(within) if within else source) for source in sources]
    browser = Browser(sources, names, options)
    browser.run()
    if browser.return_code:
        raise typer.Exit(browser.return_code)


def print_results(paths: Sequence[Path], options: Options, as_json: bool) -> None:
    """Print the fits that `report` would show, as `identify` prints them. Nothing is saved."""
    printer = batch.Report(paths, as_json=as_json)
    with output.progress("Reading") as advance:
        for result in results_of(sources_in(paths), options, Control(advance)):
            fits = tuple(attempt.fit for attempt in result.attempts.values())
            printer.add(Outcome(result.source, fits, result.error or None))
    printer.finish(interrupted=False)
