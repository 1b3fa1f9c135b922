"""`pullback devices`."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tui import flags
from tui.commands.connecting import confirm_hazard

if TYPE_CHECKING:
    from daq.drivers.preflight import Check
    from identification.rig import Rig


def devices(
    rig: Annotated[
        Path | None, typer.Argument(metavar="RIG", help="Check this rig's instrument.")
    ] = None,
    duration: Annotated[
        float,
        typer.Option(metavar="S", callback=flags.positive, help="How long to watch a stream."),
    ] = 2.0,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Check a simulation of the rig's instrument.")
    ] = False,
    network: Annotated[
        bool, typer.Option("--network", help="Also broadcast a search for scopes on the network.")
    ] = False,
    trace: flags.Trace = None,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """List instruments, or check a rig's before a test.

    With a rig, and the structure at rest, it shows the instrument's identity and true rate, and
    each channel's noise and offset. From the guesses of a physical model it also says what the
    sensors would leave undetermined, and where one more would help most.
    """
    if rig is None and simulate:
        raise typer.BadParameter("name the rig to be simulated.", param_hint="--simulate")
    if rig is None and trace:
        raise typer.BadParameter("name the rig to be checked.", param_hint="--trace")
    if rig is not None and network:
        raise typer.BadParameter("it is for listing; leave out the rig.", param_hint="--network")
    if rig is None:
        _list(network, as_json)
        return
    from daq.drivers.trace import tracing
    from identification.rig_file import load_rig
    from identification.workflows.plan import plan_test
    from tui import output

    loaded = load_rig(rig)
    with output.progress("Simulating the test"):
        advice = plan_test(loaded)
    if advice and not as_json:  # First, so that it is seen even if the instrument is not there.
        output.console.print(output.text(" ".join(advice)), end="\n\n")
    confirm_hazard(loaded, may_ask=not (simulate or headless or as_json))
    with tracing(trace):
        wanted = loaded.device or simulate or not advice
        check = _check(loaded, duration, simulate) if wanted else None
    if as_json:
        output.print_json((asdict(check) if check else {}) | {"advice": advice})
    elif check:
        _print_check(check)
    else:
        output.say("The rig has no [device], so no instrument was checked.")


def _list(network: bool, as_json: bool) -> None:
    from daq.drivers.registry import find_instruments
    from tui import output

    with output.progress("Looking for instruments"):
        devices, notes = find_instruments(network=network)
    if as_json:
        output.print_json({"devices": [asdict(found) for found in devices], "notes": notes})
        return
    table = output.table("Driver", "Address", "Description", left=3)
    for found in devices:
        table.add_row(*map(output.text, (found.driver, found.address, found.description)))
    output.console.print(table if devices else "No instrument was found.")
    for note in notes:
        output.say(note)
    if not network:
        output.say("The network was not searched; --network does that.")


def _check(rig: "Rig", seconds: float, simulate: bool) -> "Check":
    from daq.drivers.preflight import check_instrument
    from daq.drivers.registry import build_driver
    from identification.errors import RigError
    from tui import output

    with ExitStack() as stack:
        if simulate:
            from simulators.experiment import Schedule
            from simulators.simulator import serve_twin

            simulator = stack.enter_context(serve_twin(rig.table, schedule=Schedule(releases=0)))
            rig = rig.with_device(**simulator.device)
        if rig.device is None:
            raise RigError("The rig has no [device] to check. `pullback init` writes an example.")
        progress = stack.enter_context(output.progress())
        return check_instrument(build_driver(rig.device, rig.channels), seconds, progress)


def _print_check(check: "Check") -> None:
    from tui import output

    def figure(value: float, unit: str) -> str:
        return f"{value:.3g} {unit}".strip()

    rate = f"{check.rate_hz:.6g} Hz"
    if check.clock_rate_hz is not None:
        rate += f" (about {check.clock_rate_hz:.0f} Hz by this computer's clock)"
    output.console.print(output.text(check.identity, "bold"), soft_wrap=True)
    output.console.print(f"{rate}, {check.samples} samples\n")
    table = output.table("Channel", "Offset", "Noise (RMS)", "Signal noise", "Clips at")
    for channel in check.channels:
        ends = channel.range
        cells = (
            channel.name,
            figure(channel.offset, channel.unit),
            figure(channel.noise, channel.unit),
            figure(channel.signal_noise, channel.signal_unit),
            f"{ends[0]:.3g}, {figure(ends[1], channel.unit)}" if ends else "unknown",
        )
        table.add_row(*map(output.text, cells))
    output.console.print(table, "")
    for assumption in check.assumptions:
        output.console.print(output.text(assumption), soft_wrap=True)
    for warning in check.warnings:
        output.warn(warning)
    if not check.warnings:
        output.console.print("Nothing looks wrong.")
