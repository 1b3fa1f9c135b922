"""`pullback predict`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from tui import flags


def predict(
    fit: Annotated[
        Path,
        typer.Argument(metavar="FIT", help="A fitted record, or the JSON that `identify` wrote."),
    ],
    source: Annotated[
        Path | None,
        typer.Argument(metavar="SOURCE", help="Another decay, or an input. Without it: a sine."),
    ] = None,
    rig: Annotated[
        Path | None,
        typer.Option(
            "--rig", metavar="RIG", help="Names the source's channels. Default: the fit's."
        ),
    ] = None,
    channels: flags.Channels = None,
    rate: flags.Rate = None,
    window: flags.Window = None,
    from_rest: Annotated[
        bool, typer.Option("--from-rest", help="Start at rest; do not fit the initial state.")
    ] = False,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PLACE[:WHAT]",
            help="Predict here too, such as 2:drift or 0.25:moment. Repeat it for more.",
        ),
    ] = None,
    sine: Annotated[
        list[float] | None,
        typer.Option(metavar="PEAK", help="The steady response to a sine that gives this peak."),
    ] = None,
    mode: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="For a sine. Default: the largest.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the histories as CSV.")
    ] = None,
    overwrite: flags.Overwrite = False,
    headless: flags.NoScreen = False,
    as_json: flags.Json = False,
) -> None:
    """Run a fitted model on another decay or input, or under a steady sine.

    Where the source holds responses too, the prediction is compared with them. The structure's
    parameters are never fitted again. A fit made with --posterior gives intervals.
    """
    wanted, bounds = flags.parse_channels(channels), flags.parse_window(window)
    places = [_place(text) for text in at or ()]
    flags.refuse_to_replace(out, overwrite)
    if source is None:
        _predict_sine(fit, sine or None, mode, out, as_json)
        return
    if sine or mode:
        raise typer.BadParameter("a sine takes no SOURCE.", param_hint="--sine")

    from identification.report import predictions
    from identification.workflows import predict as library
    from tui import output, printing

    with output.interruptible() as cancel, output.progress("Predicting") as advance:
        found = library.predict(
            fit,
            source,
            rig=rig,
            channels=wanted,
            rate=rate,
            window=bounds,
            from_rest=from_rest,
            at=places,
            progress=advance,
            cancel=cancel,
        )
    if as_json:
        output.print_json({"predictions": [prediction.to_json() for prediction in found]})
    else:
        for prediction in found:
            printing.print_prediction(prediction, first=prediction is found[0])
    if out:
        printing.write_csv(out, predictions.histories_csv(found))


def _predict_sine(
    fit: Path, peaks: list[float] | None, mode: int | None, out: Path | None, as_json: bool
) -> None:
    from identification.fitting.sine_response import sine_response
    from identification.report import predictions
    from identification.workflows.stored import load_fit
    from tui import output, printing

    curves = sine_response(load_fit(fit), peaks, mode=mode)
    if as_json:
        output.print_json({"sine_responses": [curve.to_json() for curve in curves]})
    else:
        printing.print_listing(predictions.sine_peaks(curves))
    if out:
        printing.write_csv(out, predictions.sine_csv(curves))


def _place(text: str) -> tuple[float, str]:
    place, _, measures = text.partition(":")
    try:
        if math.isfinite(float(place)):
            return float(place), measures.strip() or "displacement"
    except ValueError:
        pass
    raise typer.BadParameter("give a place as a number, such as 2 or 2:drift.", param_hint="--at")
