"""`pullback identify`."""

from pathlib import Path
from typing import Annotated

import typer

from tui import flags
from tui.startup import lasting_imports


def identify(
    sources: Annotated[
        list[Path], typer.Argument(metavar="SOURCE", help="Records, files, or folders of them.")
    ],
    rig: flags.RigFile = None,
    channels: flags.Channels = None,
    rate: flags.Rate = None,
    window: flags.Window = None,
    release: flags.Release = None,
    skip: flags.Skip = None,
    modes: flags.Modes = None,
    joint: flags.Joint = False,
    posterior: flags.Posterior = False,
    laws: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Rank laws, such as viscous,friction,cubic+drag."),
    ] = None,
    estimator: flags.Estimator = "auto",
    seed: flags.Seed = 0,
    iterations: Annotated[
        bool, typer.Option("--iterations", help="Print the search, step by step.")
    ] = False,
    explain: Annotated[
        bool, typer.Option("--explain", help="Say why each stretch was kept, trimmed or dropped.")
    ] = False,
    repeats: Annotated[
        bool, typer.Option("--repeats", help="The sources repeat one test: give their scatter.")
    ] = False,
    table: Annotated[
        Path | None,
        typer.Option(
            "--table", "--out", metavar="FILE", help="Write all fits: .csv, .json or .uff."
        ),
    ] = None,
    samples: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write weighted samples as CSV. Implies --posterior."),
    ] = None,
    frf: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the hits' frequency responses: .csv or .uff."),
    ] = None,
    jobs: Annotated[int, typer.Option(metavar="N", min=1, help="Processes to work on.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")
    ] = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Fit again what an earlier run of many has fitted.")
    ] = False,
    no_save: Annotated[
        bool, typer.Option("--no-save", help="Do not add the fits to their records.")
    ] = False,
    verbose: flags.Verbose = False,
    overwrite: flags.Overwrite = False,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Fit the releases in records, files or folders.

    With no rig it fits modes: frequency, damping and shape. A rig adds a physical model. No
    starting guess is needed. Ctrl-C stops the search and prints its best point.
    """
    wanted, bounds = flags.parse_channels(channels), flags.parse_window(window)
    if table and table.suffix.lower() not in (".csv", ".json", ".uff", ".unv"):
        raise typer.BadParameter("its name must end in .uff, .csv or .json.", param_hint="--table")
    if frf and frf.suffix.lower() not in (".csv", ".uff", ".unv"):
        raise typer.BadParameter("its name must end in .csv or .uff.", param_hint="--frf")
    if table and table == samples:
        raise typer.BadParameter("--table has that name already.", param_hint="--samples")
    if frf and frf in (table, samples):
        raise typer.BadParameter("another output has that name already.", param_hint="--frf")
    if laws is not None and rig is None:
        raise typer.BadParameter("it needs --rig.", param_hint="--laws")
    for path in (table, samples, frf):
        flags.refuse_to_replace(path, overwrite)

    with lasting_imports():
        from identification.control import Control
        from identification.workflows.explain import explain_runs
        from identification.workflows.options import Options
        from identification.workflows.run import RunSettings, expand, run
        from tui import output
        from tui.commands.batch import Printer

    options = Options.of(
        rig=rig,
        channels=wanted,
        rate=rate,
        window=bounds,
        release=release,
        skip=skip,
        modes=modes,
        joint=joint,
        posterior=posterior or samples is not None,
        estimator=estimator,
        seed=seed,
        laws=laws,
    )
    printer = Printer(
        sources,
        table,
        samples,
        iterations,
        repeats,
        as_json,
        laws is not None,
        verbose,
        joint=joint,
        frf=frf,
    )
    found = expand(dict.fromkeys(sources))
    # A source that is named alone is always fitted anew.
    resume = None if len(sources) == 1 and found == sources else not (refit or frf)
    with output.interruptible() as cancel, output.progress("Reading") as advance:
        control = Control(advance, cancel)
        settings = RunSettings(control, not no_save, jobs, scheduler, resume, curves=printer.draws)
        for source in found if explain else ():
            if isinstance(source, Path):
                printer.explain(explain_runs(source, options, control))
        for result in run(found, options, settings):
            printer.add(result)
    printer.finish(interrupted=cancel.is_set())
