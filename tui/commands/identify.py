"""`pullback identify`."""

from pathlib import Path
from typing import Annotated

import typer

from tui.commands import flags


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
    repeats: Annotated[
        bool, typer.Option("--repeats", help="The sources repeat one test: give their scatter.")
    ] = False,
    table: Annotated[
        Path | None,
        typer.Option("--table", "--out", metavar="FILE", help="Write all fits as .csv or .json."),
    ] = None,
    samples: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write weighted samples as CSV. Implies --posterior."),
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
    overwrite: flags.Overwrite = False,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Fit the releases in records, files or folders.

    With no rig it fits modes: frequency, damping and shape. A rig adds a physical model. No
    starting guess is needed. Ctrl-C stops the search and prints its best point.
    """
    wanted, bounds = flags.parse_channels(channels), flags.parse_window(window)
    if table and table.suffix.lower() not in (".csv", ".json"):
        raise typer.BadParameter("its name must end in .csv or .json.", param_hint="--table")
    if table and table == samples:
        raise typer.BadParameter("--table has that name already.", param_hint="--samples")
    if laws is not None and (rig is None or jobs > 1 or scheduler):
        raise typer.BadParameter("it needs --rig, and works on one process.", param_hint="--laws")
    for path in (table, samples):
        flags.refuse_to_replace(path, overwrite)

    from identification.rig import load_rig
    from identification.workflows.archive import identify_archive
    from identification.workflows.options import Options
    from tui import output
    from tui.commands import batch

    options = Options(
        rig=load_rig(rig) if rig else None,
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
    )
    wishes = (sources, table, samples, iterations, repeats, as_json)
    if laws is not None:
        from tui.commands.ranking import RankingReport

        RankingReport(*wishes).rank(laws, options, save=not no_save)
        return
    report = batch.Report(*wishes)
    with output.interruptible() as cancel, output.progress("Reading") as advance:
        for outcome in identify_archive(
            sources,
            options,
            jobs=jobs,
            scheduler=scheduler,
            save=not no_save,
            resume=False if refit else None,
            progress=advance,
            cancel=cancel,
        ):
            report.add(outcome)
    report.finish(interrupted=cancel.is_set())
