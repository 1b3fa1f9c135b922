"""`pullback demo`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from tui import flags

TRUE_FRAME = {"k1": 1500.0, "k2": 1200.0, "k3": 900.0, "c1": 8.0, "c2": 4.0, "c3": 2.0}
"""In N/m and N s/m: damped enough for a release to die out in some ten seconds."""


def demo(
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="The record to write. Default: a temporary folder."),
    ] = None,
    releases: Annotated[int, typer.Option(metavar="N", min=1, help="How often to let go.")] = 3,
    seed: flags.Seed = 0,
    overwrite: flags.Overwrite = False,
    headless: flags.Headless = False,
    as_json: flags.Json = False,
) -> None:
    """Run a whole test on a simulated three-storey frame.

    The frame is served as a serial sensor on loopback and read by the real driver. Its true values
    stand beside the estimates. Without the screen it does not wait in real time.
    """
    from importlib.resources import files

    from identification.rig_file import parse_rig
    from simulators.experiment import Schedule
    from tui import output
    from tui.monitor import session

    on_screen = output.has_terminal() and not (headless or as_json)
    schedule = Schedule(first_release_s=4.5, releases=releases)
    session.run(
        session.Session(
            parse_rig((files("tui") / "demo.toml").read_text(encoding="utf-8")),
            out or Path(tempfile.mkdtemp(prefix="pullback-")) / "demo.zarr",
            releases=releases,
            overwrite=overwrite,
            on_screen=on_screen,
            as_json=as_json,
            rehearsal=session.Rehearsal(seed, (), on_screen, schedule, TRUE_FRAME),
        )
    )
