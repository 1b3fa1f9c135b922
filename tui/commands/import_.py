"""`pullback import`: one test's files to a stored record."""

from pathlib import Path
from typing import Annotated

import typer

from tui import flags


def import_(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="A file, or all the files or folder of one test."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="PATH", help="The record; by default NAME.zarr in the current folder."
        ),
    ] = None,
    rig: flags.RigFile = None,
    channels: flags.Channels = None,
    rate: flags.Rate = None,
    overwrite: flags.Overwrite = False,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Make a record from one file or several.

    Several files are aligned by their time stamps, and their channels named FILE.CHANNEL, such as
    floor1.Acc_X. In --channels, Acc_X means that channel of every file.
    """
    from daq.importing import import_files
    from daq.overview import describe
    from tui import output
    from tui.commands.description import print_description

    loaded = None
    if rig is not None:
        from identification.rig_file import load_rig

        loaded = load_rig(rig)
    first = files[0].resolve()
    name = first.stem if len(files) == 1 else first.parent.name
    with output.progress("Reading") as advance:
        record = import_files(
            files,
            out or f"{name or 'record'}.zarr",
            rate=rate,
            channels=flags.parse_channels(channels),
            calibration=loaded.channels if loaded else (),
            rig=loaded.text if loaded else None,
            overwrite=overwrite,
            progress=advance,
        )
    description = describe(record, statistics=False)
    (output.print_json if as_json else print_description)(description)
