"""A fit at the Python prompt and in a notebook: its repr, HTML, figure and DataFrame."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from html import escape
from typing import TYPE_CHECKING, Any

from identification.fit import Fit, Value
from identification.report import listings
from identification.report.printable import visible
from identification.uncertainty.scatter import physical_values
from pullback.errors import PullbackError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 6
"""Of modes, and of parameters, in a repr."""


def summary(fit: Fit) -> str:
    """A few lines: the window, the modes, the fitted parameters and the verdict."""
    modes = [
        f"mode {n}: {listings.frequency(mode)} Hz, damping {listings.damping(mode)} %"
        for n, mode in enumerate(fit.modes, 1)
    ]
    parameters = [
        f"{name} = {listings.estimate(value)} {value.unit}".rstrip()
        for name, value in physical_values(fit).items()
        if not value.held
    ]
    verdict = [found.brief for found in listings.findings(fit)]
    for name, sentences in (("warnings", fit.warnings), ("notes", fit.notes)):
        verdict += [f"see .{name} ({len(sentences)})"] * bool(sentences)
    lines = [_heading(fit), *_first(modes, "modes"), *_first(parameters, "parameters")]
    return "\n  ".join(map(visible, [*lines, "; ".join(verdict)]))


def html(fit: Fit) -> str:
    """The tables, findings, warnings and notes, with all text escaped."""
    kinds = (
        listings.modes,
        listings.modal_masses,
        listings.parameters,
        listings.chain,
        listings.solutions,
    )
    tables = "".join(
        f"<table><thead>{_row('th', table.headers)}</thead>"
        f"<tbody>{''.join(_row('td', row) for row in table.rows)}</tbody></table>"
        for kind in kinds
        if (table := kind(fit)).rows
    )
    remarks = "<br>".join(
        f"<b>{_text(label)}</b> {_text(sentence)}"
        for label, sentence, _ in listings.assessment(fit)
    )
    # The classes keep Jupyter from reading a name between dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{_text(_heading(fit))}</p>'
        f"{tables}<p>{remarks}</p></div>"
    )


def plot(fit: Fit, figure: "Figure | None") -> "Figure":
    """The report's time histories, with a row for each window."""
    from identification.report.charts import channels_of
    from identification.report.figures import history_panels
    from identification.report.images import charts_figure

    if not fit.curves:
        raise PullbackError(
            f"This fit of {fit.source} has no curves to plot, because curves are not stored. "
            "Identify the source again, and plot the new fit."
        )
    rows = []
    for at, window in enumerate(fit.windows):
        (whole, start), height_in = history_panels(fit, channels_of(fit, at), None, at)
        title = listings.window_text(window.release_s, window.window_s).capitalize()
        rows.append([replace(whole, title=title), start])
    return charts_figure(rows, height_in, figure)


def frame(fit: Fit) -> Any:
    """A row for each frequency, damping ratio, parameter and derived quantity, in SI units."""
    try:
        import pandas
    except ImportError:
        raise PullbackError(
            "to_frame() needs pandas. Install it with `pip install pandas`."
        ) from None
    values = {}
    for n, mode in enumerate(fit.modes, 1):
        values[f"f{n}"] = Value(mode.frequency_hz, mode.frequency_hz_std, "Hz")
        values[f"zeta{n}"] = Value(mode.damping_ratio, mode.damping_ratio_std)
        if mode.modal_mass:
            values[f"modal_mass{n}"] = Value(mode.modal_mass, mode.modal_mass_std, "kg")
    values |= fit.parameters | fit.derived | fit.chain
    table = pandas.DataFrame(map(asdict, values.values()), pandas.Index(values, name="quantity"))
    if totals := fit.total_uncertainty:
        table["total_std"] = pandas.Series({name: each.std for name, each in totals.items()})
        table["largest_source"] = pandas.Series({n: t.largest_source for n, t in totals.items()})
    return table.astype({"std": float})


def _heading(fit: Fit) -> str:
    others = f", and {len(fit.windows) - 1} more" * (len(fit.windows) > 1)
    window = listings.window_text(fit.release_s, fit.window_s)
    return f"Fit of a {fit.model} model to {fit.source}: {window}{others}"


def _first(lines: list[str], attribute: str) -> list[str]:
    rest = len(lines) - _MOST_LINES
    return lines[:_MOST_LINES] + [f"and {rest} more in .{attribute}"] * (rest > 0)


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"


def _text(words: str) -> str:
    return escape(visible(words))
