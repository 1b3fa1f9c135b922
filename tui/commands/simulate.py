"""`pullback simulate`."""

import math
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tui import flags

if TYPE_CHECKING:
    from simulators.simulator import Simulator

# On Windows a signal is handled only between waits.
_WAIT_S = 0.1


def simulate(
    what: Annotated[
        str,
        typer.Argument(
            metavar="RIG|KIND",
            help="A rig file, a driver such as nidaq, or a variant such as witmotion or keysight.",
        ),
    ] = "serial",
    port: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=65535, help="Default: any free one.")
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[@S]", help="Make it fail: clip, drop@12 and so on."),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", callback=flags.positive, help="Stop after so many seconds."),
    ] = None,
    hammer: flags.Hammer = False,
    seed: flags.Seed = 0,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Serve a simulated instrument on loopback for any client.

    It prints how to reach it and the true values, then runs until Ctrl-C.
    """
    from simulators.simulator import serve_twin
    from tui import output

    rig = _rig(what)
    with (
        output.interruptible() as stop,
        serve_twin(rig, seed=seed, faults=fault or (), port=port or 0, hammer=hammer) as simulator,
    ):
        device = {**rig.get("device", {}), **simulator.device}
        if as_json:
            output.print_json({"device": device, **asdict(simulator.truth)})
        else:
            _describe(device, simulator)
        output.say("Serving until Ctrl-C." if duration is None else f"Serving for {duration:g} s.")
        end = time.monotonic() + (duration or math.inf)
        while not stop.wait(_WAIT_S) and time.monotonic() < end:
            pass


def _rig(what: str) -> dict[str, Any]:
    from identification.rig_file import load_rig
    from simulators.simulator import stock_rigs

    stock = stock_rigs()
    if what in stock and not Path(what).is_file():
        return stock[what]
    if not Path(what).suffix and not Path(what).exists():
        raise typer.BadParameter(f'"{what}" is neither a rig file nor one of {", ".join(stock)}.')
    return load_rig(what).table


def _describe(device: dict[str, Any], simulator: "Simulator") -> None:
    import tomli_w

    from tui import output

    for line in tomli_w.dumps({"device": device}).splitlines():
        output.console.print(output.text(line), soft_wrap=True)
    table = output.table("Mode", "Frequency (Hz)", "Damping (%)")
    for number, mode in enumerate(simulator.truth.modes[:10], 1):
        table.add_row(str(number), f"{mode.frequency_hz:.5g}", f"{100 * mode.damping_ratio:.3g}")
    parameters = simulator.truth.parameters
    values = ", ".join(f"{name} = {value:.6g}" for name, value in parameters.items() if value)
    output.console.print("", table, "")
    output.console.print(output.text(values), soft_wrap=True)
    output.console.print(simulator.release_times)
