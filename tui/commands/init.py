"""`pullback init`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from daq.drivers.registry import DRIVERS
from tui import flags

if TYPE_CHECKING:
    DriverName = str
else:
    DriverName = Literal[*DRIVERS, "none"]


def init(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="- prints it.")] = Path("rig.toml"),
    driver: Annotated[
        DriverName,
        typer.Option(help="The kind of instrument; none for a rig that is used on files."),
    ] = "serial",
    model: Annotated[
        Literal["shear", "modal", "beam"], typer.Option(help="The kind of structure.")
    ] = "shear",
    storeys: Annotated[
        int, typer.Option(metavar="N", min=1, max=20, help="The floors of a shear frame.")
    ] = 3,
    overwrite: flags.Overwrite = False,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Write a commented rig file to start from."""
    from identification import starter_rig
    from tui import output

    rig = starter_rig(driver, model, storeys)
    to_stdout = str(path) == "-"
    if not to_stdout:
        flags.refuse_to_replace(path, overwrite)
        path.write_text(rig, encoding="utf-8")
    if as_json:
        output.print_json({"path": None if to_stdout else str(path), "rig": rig})
    elif to_stdout:
        print(rig, end="")
    else:
        use = f"identify FILE --rig {path}" if driver == "none" else f"acquire {path} --simulate"
        output.console.print(output.text(f"Wrote {path}. Edit it, then try:"), soft_wrap=True)
        output.console.print(output.text(f"  pullback {use}"), soft_wrap=True)
