"""`pullback calibrate`: corrects a stored record's sensitivities or units."""

from pathlib import Path
from typing import Annotated

import typer

from tui import flags


def calibrate(
    record: Annotated[Path, typer.Argument(metavar="RECORD", help="A stored record.")],
    rig: Annotated[
        Path | None,
        typer.Option("--rig", metavar="RIG", help="Take the calibration of this rig's channels."),
    ] = None,
    channels: flags.Channels = None,
    sensitivity: Annotated[
        str | None,
        typer.Option("--sensitivity", metavar="TEXT", help='For --channels: "102.3 mV/g".'),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="For --channels: the signal's own unit."),
    ] = None,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Correct a record's sensitivities or units.

    The samples stay as they are, and the record's history keeps the old calibration.
    """
    from daq.calibration import calibrate_record
    from daq.drivers.settings import ChannelSettings
    from daq.overview import describe
    from daq.units import Sensitivity
    from tui import output
    from tui.commands.description import print_description

    names = flags.parse_channels(channels)
    settings: list[ChannelSettings]
    if rig is not None and not (names or sensitivity or unit):
        from identification.rig_file import load_rig

        settings = list(load_rig(rig).channels)
    elif rig is None and names and (sensitivity or unit):
        try:
            if sensitivity is not None:
                Sensitivity.parse(sensitivity)
        except ValueError as error:
            raise typer.BadParameter(f"{error}.", param_hint="--sensitivity") from None
        settings = [ChannelSettings(name=n, sensitivity=sensitivity, unit=unit) for n in names]
    else:
        raise typer.BadParameter("give either --rig, or --channels with --sensitivity or --unit.")
    description = describe(calibrate_record(record, settings))
    (output.print_json if as_json else print_description)(description)
    if description["fits"]:
        output.say("Stored fits keep the calibration they were made with; run identify again.")
