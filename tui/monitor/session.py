"""Runs a test for `acquire` and `demo`: on the monitor or in print, then its summary."""

import math
import threading
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import typer

from identification.fit import Fit, Mode
from identification.report.listings import Truth
from identification.rig import Rig
from identification.workflows import live
from identification.workflows.options import Options
from simulators.experiment import Schedule
from simulators.simulator import Simulator, serve_twin
from tui import output, printing
from tui.command_line import command_line, path_word
from tui.monitor.logbook import Logbook

_POLL_S = 0.1


@dataclass(frozen=True)
class Rehearsal:
    """How a simulator stands in for the rig's instrument."""

    seed: int = 0
    faults: Sequence[str] = ()
    real_time: bool = True
    schedule: Schedule | None = None
    true_values: Mapping[str, float] = field(default_factory=dict)
    """Parameters that the simulator is told, and the fit is not."""
    hammer: bool = False

    def serve(self, rig: Rig) -> AbstractContextManager[Simulator]:
        """The running simulator of a rig."""
        model = rig.table.get("model", {})
        known = {**model.get("known", {}), **self.true_values}
        return serve_twin(
            rig.table | {"model": model | {"known": known}},
            seed=self.seed,
            real_time=self.real_time,
            faults=self.faults,
            schedule=self.schedule,
            hammer=self.hammer,
        )


@dataclass(frozen=True)
class Session:
    """What the user asked for."""

    rig: Rig
    out: Path
    releases: int | None = None
    duration_s: float | None = None
    modes: int | None = None
    overwrite: bool = False
    on_screen: bool = False
    as_json: bool = False
    rehearsal: Rehearsal | None = None
    before: Sequence[Fit] = ()
    """The fits of an earlier state, to compare with."""


def run(session: Session) -> None:
    """Record and fit until the end, print what was found, and exit with 1 if the test failed."""
    logbook = Logbook(before=session.before)
    with ExitStack() as stack:
        rig, truth = session.rig, None
        if session.rehearsal:
            simulator = stack.enter_context(session.rehearsal.serve(rig))
            modes = (
                Mode(m.frequency_hz, None, m.damping_ratio, None) for m in simulator.truth.modes
            )
            rig, truth = (
                rig.with_device(**simulator.device),
                Truth(tuple(modes), simulator.truth.parameters),
            )
        test = live.LiveTest(
            rig,
            session.out,
            options=Options(modes=session.modes),
            releases=session.releases,
            duration_s=session.duration_s,
            overwrite=session.overwrite,
            # With someone there to plug it in again, a lost instrument is worth waiting for.
            retry_s=math.inf if session.on_screen else None,
        )
        with output.progress("Connecting to the instrument"):
            stack.enter_context(test)
        if session.on_screen:
            _watch(test, logbook, rig, truth)
            _print_fit(session, logbook, max(logbook.accepted, default=0), truth)
        else:
            _introduce(test, session)
        _follow(test, session, logbook, truth)
    _conclude(test, session, logbook, truth)


def _watch(test: live.LiveTest, logbook: Logbook, rig: Rig, truth: Truth | None) -> None:
    from daq.recording.signals import on_termination
    from tui.monitor.screen import Monitor

    leave = threading.Event()

    def stop_and_leave() -> None:
        test.stop()  # Here and now: a terminal that has hung up may hold the screen for ever.
        leave.set()

    quiet = tuple(c.name for c in rig.channels if c.is_input)
    monitor = Monitor(test, logbook, truth=truth, quiet=quiet, leave=leave)
    with on_termination(stop_and_leave):
        monitor.run()
    if monitor.return_code:
        output.warn("The screen has failed, but the recording goes on. Ctrl-C ends it.")
        return
    test.stop()
    if any(not (entry.fit or entry.failure) for entry in logbook.entries.values()):
        output.say("Finishing the fits. Ctrl-C cancels them; the samples are kept.")


def _introduce(test: live.LiveTest, session: Session) -> None:
    stream = test.stream
    output.say(
        f"Recording {', '.join(c.name for c in stream.channels)} at {stream.rate_hz:.7g} Hz."
    )
    output.say(f"{'Simulated' if session.rehearsal else 'Instrument'}: {stream.identity}")
    for assumption in stream.assumptions:
        (output.warn if assumption in stream.warnings else output.say)(assumption)


def _follow(test: live.LiveTest, session: Session, logbook: Logbook, truth: Truth | None) -> None:
    """Print each event, and each change between waiting and being ready, up to the last."""
    state = ""
    with output.progress() as advance:
        while not logbook.finished:
            status = test.status()
            advance(f"{status.state} {status.stage}".strip().capitalize(), status.fraction)
            if (
                status.state != state
                and not session.on_screen
                and status.state in ("settling", "armed")
            ):
                output.say({"settling": "Settling.", "armed": "Armed. Ctrl-C stops."}[status.state])
            state = status.state
            for event in test.events(_POLL_S):
                sentence = logbook.enter(event, status.elapsed_s)
                if isinstance(event, live.Triggered | live.Fault):
                    output.errors.bell()
                if isinstance(event, live.Fitted) and not session.as_json:
                    _print_fit(session, logbook, event.number, truth)
                elif not isinstance(event, live.Released | live.Finished):
                    output.say(sentence)


def _print_fit(session: Session, logbook: Logbook, number: int, truth: Truth | None) -> None:
    if number in logbook.accepted and not session.as_json:
        said = [note for n, fit in logbook.accepted.items() if n < number for note in fit.notes]
        printing.print_fit(logbook.accepted[number], truth, title=f"Release {number}", said=said)


def _conclude(test: live.LiveTest, session: Session, logbook: Logbook, truth: Truth | None) -> None:
    fits, status = list(logbook.accepted.values()), test.status()
    failures = [e.failure for e in logbook.entries.values() if e.failure and not e.rejected]
    if session.as_json:
        problems = [*failures, *([str(test.error)] if test.error else [])]
        document = printing.fits_document(fits, [(str(test.path), p) for p in problems])
        document["record"] = {
            "path": str(test.path),
            "rate_hz": test.stream.rate_hz,
            "samples": status.samples,
            "gaps": status.gaps,
        }
        document["truth"] = truth and {
            "parameters": dict(truth.parameters),
            "modes": [
                {"frequency_hz": mode.frequency_hz, "damping_ratio": mode.damping_ratio}
                for mode in truth.modes
            ],
        }
        if comparison := logbook.comparison():
            document["comparison"] = comparison.to_json()
        if test.pooled:
            document["pooled"] = test.pooled.to_json()
        output.print_json(document)
    else:
        printing.print_scatter(logbook.accepted)
        if test.pooled:
            said = [note for fit in fits for note in fit.notes]
            printing.print_fit(test.pooled, truth, title="The hits, pooled", said=said)
        if comparison := logbook.comparison():
            printing.print_comparison(comparison, first=False)
    gaps = {0: "no gaps", 1: "1 gap"}.get(status.gaps, f"{status.gaps} gaps")
    output.say(f"Recorded {status.samples / test.stream.rate_hz:.1f} s, {gaps}: {test.path}")
    if logbook.moved or test.pooled:
        joint = command_line(["pullback", "identify", path_word(test.path), "--joint"])
        aim = "join the sensors' places in one result" if logbook.moved else "pool the hits again"
        output.say(f"To {aim}: {joint}")
    if test.error:
        raise test.error
    if not logbook.entries:
        output.say("No release was found. If there was one, give `identify` its --release time.")
    if not fits and (failures or (session.releases and not logbook.entries)):
        raise typer.Exit(1)
