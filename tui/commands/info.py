"""`pullback info`: what a record or file holds, and what was assumed in reading it."""

from pathlib import Path
from typing import Annotated

import typer

from tui import flags


def info(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A record or a file.")],
    channels: flags.Channels = None,
    rate: flags.Rate = None,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Describe a record or a file."""
    from daq.overview import describe
    from daq.progress import following_files
    from daq.sources import open_folder, open_record
    from tui import output
    from tui.commands.description import print_description

    keys = flags.parse_channels(channels)
    with output.progress(f"Reading {source.name}") as advance, following_files(advance):
        verified = open_folder(source, verify=True) if source.is_dir() else source
        description = describe(open_record(verified, rate=rate, channels=keys))
    (output.print_json if as_json else print_description)(description)
