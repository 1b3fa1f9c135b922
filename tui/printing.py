"""Fits on stdout: as text for a person, or as the JSON document for a program."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import groupby
from pathlib import Path

from rich.console import RenderableType
from rich.text import Text

from identification.comparison import Comparison
from identification.fit import Fit
from identification.prediction import Prediction
from identification.report import listings, predictions, rounding, scatter_tables, spreadsheet
from identification.report.listings import Listing, Truth
from identification.uncertainty.scatter import scatter
from identification.workflows.rank import Ranking
from tui import output
from tui.glance import glance, remarks_on_all
from tui.results import Columns, Labelled, comparison_view, fit_view, spaced

_TIE, _DECISIVE = 2.0, 10.0
"""Differences of BIC."""


def print_fit(
    fit: Fit,
    truth: Truth | None = None,
    *,
    title: str = "",
    first: bool = False,
    verbose: bool = False,
    iterations: bool = False,
    said: Sequence[str] = (),
) -> None:
    """Print a fit, set apart from what came before unless it is the first thing."""
    if not first:
        output.console.print()
    if title:
        _print_title(title)
    _print(fit_view(fit, truth, iterations=iterations) if verbose else glance(fit, truth, said))


def print_prediction(prediction: Prediction, *, first: bool) -> None:
    """Print the peaks of a prediction, and how it compares with the measurement."""
    if not first:
        output.console.print()
    source = output.text(prediction.source, "bold")
    agreement = "nothing was measured to compare it with"
    if prediction.r_squared is not None:
        agreement = f"R² {rounding.r_squared(prediction.r_squared)} against the measurement"
    _print(
        spaced(
            Text.assemble(source, f": {listings.window_text(None, prediction.window_s)}"),
            Columns(predictions.peaks(prediction)),
            Labelled(("Check", agreement, ""), *(("Note", note, "") for note in prediction.notes)),
        )
    )


def print_comparison(comparison: Comparison, *, first: bool = True) -> None:
    """Print what has changed between two states; under a title unless it is the first thing."""
    if not first:
        output.console.print()
        _print_title("Before and after")
    _print(comparison_view(comparison))


def print_ranking(ranking: Ranking) -> None:
    """Print the candidate laws of one window, and what follows from them."""
    print_listing(_ranking_listing(ranking))
    output.console.print(output.text(_conclusion(ranking)))


def write_csv(path: Path, content: str) -> None:
    """Write a table for a spreadsheet, and say so."""
    path.write_text(content, spreadsheet.ENCODING, errors="backslashreplace", newline="")
    output.say(f"Wrote {path}.")


def print_overview(fits: Sequence[Fit]) -> None:
    """Print one line for each fit, however long: a table in pieces would be no overview."""
    if fits:
        _print(Columns(listings.overview(fits), split=False))


def print_releases(fits: Sequence[Fit], said: Sequence[str], *, first: bool) -> None:
    """Print a row for each of one source's releases, and their warnings and notes once."""
    if not first:
        output.console.print()
    numbered = dict(enumerate(fits, 1))
    rows = listings.overview([replace(fit, source=str(n)) for n, fit in numbered.items()])
    _print(Text.assemble(output.text(fits[0].source, "bold"), f": {len(fits)} releases"))
    _print(Columns(replace(rows, headers=("Release", *rows.headers[1:])), split=False))
    _print(remarks_on_all(numbered, said))


def print_scatter(fits: Mapping[int, Fit]) -> None:
    """Print how the fits of repeated releases agree, if there are several."""
    if len(fits) > 1:
        print_listing(scatter_tables.scatter_table(fits))


def print_listing(listing: Listing) -> None:
    """Print a table under its title, unless it is empty."""
    if listing.rows:
        output.console.print()
        _print_title(listing.title)
        _print(Columns(listing))


def fits_document(
    fits: Sequence[Fit], failures: Sequence[tuple[str, str]], *, repeats: bool = False
) -> dict[str, object]:
    """The JSON of `identify`, `acquire` and `demo`. With `repeats`, all fits are of one test."""
    runs = groupby(range(len(fits)), lambda at: repeats or fits[at].source)
    return {
        "fits": [fit.to_json() for fit in fits],
        "scatter": [
            {
                "fits": run,
                "quantities": [asdict(q) for q in scatter([fits[at] for at in run]).quantities],
            }
            for run in (list(positions) for _, positions in runs)
            if len(run) > 1
        ],
        "errors": [{"source": source, "message": message} for source, message in failures],
    }


def _ranking_listing(ranking: Ranking) -> Listing:
    rows = [
        (
            each.laws,
            str(each.unknowns),
            rounding.r_squared(each.r_squared),
            f"{each.residual_ratio:.3f}",
            f"{each.delta_bic:.1f}",
            f"{each.weight:.3f}",
        )
        for each in ranking.candidates
    ]
    rows += [(name, "", "no fit", "", "", "") for name in ranking.unfitted]
    best = ranking.candidates[0].fit
    title = f"Laws for {Path(best.source).name} from {best.window_s[0]:.4g} s"
    return Listing(title, ("Laws", "Unknowns", "R²", "Residual", "ΔBIC", "Weight"), tuple(rows))


def _conclusion(ranking: Ranking) -> str:
    best, *others = ranking.candidates
    if not others:
        return f"Only {best.laws} was fitted."
    if others[0].delta_bic < _TIE:
        verdict = f"The data cannot choose between {best.laws} and {others[0].laws}"
    else:
        decisive = others[0].delta_bic > _DECISIVE
        verdict = f"The data {'clearly' if decisive else 'mildly'} favour {best.laws}"
    doubt = "" if best.fit.fits_well else " None of them fits well."
    return f"{verdict}, on about {ranking.effective_samples:,.0f} independent samples.{doubt}"


def _print_title(title: str) -> None:
    _print(output.text(f"── {title} ".ljust(min(output.console.width, 80), "─"), "bold"))


def _print(view: RenderableType) -> None:
    # A long path is left for the terminal to wrap, so that it can still be copied whole.
    output.console.print(view, soft_wrap=True)
