"""`pullback export`: a record, or its stored modes, to a file for another program."""

from pathlib import Path
from typing import Annotated

import typer

from tui import flags


def export(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A record or a file.")],
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE", help="A name that ends in .csv, .mat or .uff.")
    ],
    modes: Annotated[
        bool, typer.Option("--modes", help="Write only the stored fits' modes, as UFF 55.")
    ] = False,
    rig: flags.RigFile = None,
    channels: flags.Channels = None,
    window: flags.Window = None,
    rate: flags.Rate = None,
    overwrite: flags.Overwrite = False,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Write a record as CSV, MAT or UFF.

    Values are calibrated. A UFF file holds the histories (dataset 58), and the modes of each
    release's latest stored fit (dataset 55).
    """
    from daq.calibration import open_calibrated
    from daq.drivers.settings import ChannelSettings
    from daq.export.files import UNIVERSAL_SUFFIXES, WRITERS, excerpt, export_modes, export_record
    from daq.export.universal import respelt_names
    from daq.progress import following_files, watched
    from tui import output

    keys, times = flags.parse_channels(channels), flags.parse_window(window)
    suffixes = UNIVERSAL_SUFFIXES if modes else tuple(WRITERS)
    if out.suffix.lower() not in suffixes:
        raise typer.BadParameter(
            f"it must end in one of {', '.join(suffixes)}.", param_hint="--out"
        )
    flags.refuse_to_replace(out, overwrite)
    stated: tuple[ChannelSettings, ...] = ()
    if rig is not None:
        from identification.rig_file import load_rig

        stated = tuple(load_rig(rig).channels)
    with output.progress(f"Writing {out.name}") as advance, following_files(advance):
        record = open_calibrated([source], rate=rate, channels=keys, calibration=stated)
        record = record.select(keys) if keys and stated else record
        record = excerpt(record, *times) if times else record
        sets = []
        if modes or (record.store and out.suffix.lower() in UNIVERSAL_SUFFIXES):
            from identification.workflows.stored import stored_mode_sets

            sets = stored_mode_sets(record)
        if not modes:
            export_record(watched(record, "writing", advance), out, modes=sets, overwrite=overwrite)
        elif sets:
            export_modes(record, out, sets, overwrite=overwrite)
        else:
            raise typer.TyperException(
                f"{source} holds no fit of these channels. Run identify on the record first; "
                "a file must be imported before it can keep fits."
            )
    notes = [
        *record.assumptions,
        *(respelt_names(record) if out.suffix.lower() in UNIVERSAL_SUFFIXES else ()),
    ]
    written = {
        "file": str(out),
        "channels": [channel.name for channel in record.channels],
        "samples": 0 if modes else record.samples,
        "modes": sum(len(fit.frequency_hz) for fit in sets),
        "assumptions": notes,
        "warnings": list(record.warnings),
    }
    if as_json:
        output.print_json(written)
        return
    for assumption in notes:
        output.say(f"{'Warning' if assumption in record.warnings else 'Note'}: {assumption}")
    counts = [f"{key}: {written[key]:,}" for key in ("samples", "modes") if written[key]]
    summary = f"Wrote {out} (channels: {len(record.channels)}, {', '.join(counts)})."
    output.console.print(output.text(summary), soft_wrap=True)
