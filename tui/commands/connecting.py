"""What `acquire` and `devices` do before they touch an instrument."""

from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from identification.rig import Rig


def confirm_hazard(rig: "Rig", *, may_ask: bool) -> None:
    """Warn of harm that connecting may do, and let someone who is there refuse it."""
    from tui import output

    if rig.device and (hazard := rig.device.hazard(rig.channels)):
        output.warn(hazard)
        if may_ask and output.has_terminal() and not typer.confirm("Go on?", err=True):
            raise typer.Exit(1)
