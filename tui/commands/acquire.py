"""`pullback acquire`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from tui import flags
from tui.commands.connecting import confirm_hazard


def acquire(
    rig: Annotated[Path, typer.Argument(metavar="RIG", help="The rig file; `init` writes one.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="The record to write. Default: RIG-DATE-TIME.zarr."),
    ] = None,
    releases: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after so many releases.")
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", callback=flags.positive, help="Stop after so many seconds."),
    ] = None,
    modes: flags.Modes = None,
    before: flags.Before = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Rehearse with a simulator of the instrument.")
    ] = False,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[@S]", help="Make the simulator fail: clip, drop@12 and so on."),
    ] = None,
    hammer: flags.Hammer = False,
    seed: flags.Seed = 0,
    trace: flags.Trace = None,
    overwrite: flags.Overwrite = False,
    headless: flags.Headless = False,
    as_json: flags.Json = False,
) -> None:
    """Record with a rig's instrument, and fit each release.

    It runs until you quit, or until --releases or --duration is reached. Ctrl-C loses nothing.
    """
    if fault and not simulate:
        raise typer.BadParameter(
            "only a simulator can be made to fail; add --simulate.", param_hint="--fault"
        )
    if hammer and not simulate:
        raise typer.BadParameter(
            "it is for --simulate. A real hammer needs only its force channel in the rig.",
            param_hint="--hammer",
        )
    from daq.drivers.trace import tracing
    from identification.rig_file import load_rig
    from identification.workflows.options import Options
    from tui import output
    from tui.commands.batch import earlier_fits
    from tui.monitor import session

    loaded = load_rig(rig)
    confirm_hazard(loaded, may_ask=not (simulate or headless or as_json))
    wanted = session.Session(
        loaded,
        out or Path(f"{rig.stem}-{datetime.now():%Y%m%d-%H%M%S}.zarr"),
        releases=releases,
        duration_s=duration,
        modes=modes,
        overwrite=overwrite,
        on_screen=output.has_terminal() and not (headless or as_json),
        as_json=as_json,
        rehearsal=session.Rehearsal(seed, fault or (), hammer=hammer) if simulate else None,
        before=earlier_fits(before, Options(rig=loaded, modes=modes)),
    )
    with tracing(trace):
        session.run(wanted)
