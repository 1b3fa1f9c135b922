"""Fits in few lines: one release on one screen, and many in a row each."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.text import Text

from identification.fit import Fit
from identification.report import charts, listings
from identification.report.listings import Listing, Truth
from identification.report.storeys import storey_ranges
from tui.output import text
from tui.results import STYLES, Labelled, heading, spaced, tables
from tui.widgets.canvas import Canvas, abridge, column_dots, column_extremes

_MOST_MODES = 8
_MOST_SHAPES = 4
_MOST_ROWS = 3
"""More parameters than this stand in two columns."""
_MOST_WARNINGS = 8
_LABEL = 9


def glance(fit: Fit, truth: Truth | None = None, said: Sequence[str] = ()) -> RenderableType:
    """The answer, a small plot, and how far to trust it. Notes already `said` are left out."""
    modes = listings.modes(fit, truth)
    shown = _largest(modes)
    measured = [] if fit.fits_well else [modes.only("Measured (Hz)", "Measured (%)")]
    answer = shown.without("Measured (Hz)", "Measured (%)")
    more = len(modes.rows) - len(answer.rows)
    rest = [Text(f"and {more} smaller measured modes; --verbose lists all", "dim")] * bool(more)
    shapes = fit.model == "modal" and len(fit.modes) <= _MOST_SHAPES
    fitted_chain = {name: value for name, value in fit.chain.items() if not value.held}
    return spaced(
        Group(heading(fit, in_full=False), *tables(answer), *rest),
        *tables(*measured, *[listings.shapes(fit)] * shapes, _parameters(fit, truth)),
        *tables(*[listings.modal_masses(fit)] * (fit.model == "modal")),
        *tables(listings.chain(replace(fit, chain=fitted_chain)), listings.solutions(fit)),
        *tables(storey_ranges(fit)),
        Group(*[_Sketch(fit)] * bool(fit.curves), Labelled(*_remarks(fit, said))),
    )


def _largest(modes: Listing) -> Listing:
    """The model's own modes; or of many measured ones, the largest."""
    rows = [row for row in modes.rows if row[0] != "-"]
    if len(rows) > _MOST_MODES and "Share" in modes.headers:
        column = modes.headers.index("Share")
        largest = sorted(rows, key=lambda row: -float(row[column].strip("<% ") or "inf"))[
            :_MOST_MODES
        ]
        rows = [row for row in rows if row in largest]
    return replace(modes, rows=tuple(rows))


def _parameters(fit: Fit, truth: Truth | None) -> Listing:
    """Those that were fitted, less the damping ratios that the modes already give."""
    ratios = {f"zeta{number}" for number in range(1, len(fit.modes) + 1)}
    fitted = {n: v for n, v in fit.parameters.items() if not v.held and n not in ratios}
    table = listings.parameters(replace(fit, parameters=fitted), truth)
    if len(table.rows) <= _MOST_ROWS or len(table.headers) > 3:
        return table
    half = -(-len(table.rows) // 2)
    right = [*table.rows[half:], ("",) * len(table.headers)]
    rows = tuple(left + beside for left, beside in zip(table.rows[:half], right, strict=False))
    return Listing(table.title, table.headers * 2, rows)


def _remarks(fit: Fit, said: Sequence[str]) -> list[tuple[str, str, str]]:
    trust = listings.trust(fit)
    rows = [(trust.subject, trust.words, STYLES["good" if trust.good else "bad"])]
    if fit.identifiability.verdict != "unique":
        rows += [("", sentence, "") for sentence in fit.identifiability.explanation]
    rows += [("Warning", sentence, STYLES["warning"]) for sentence in listings.other_warnings(fit)]
    rows += [("Advice", line, "") for line in (fit.posterior.advice if fit.posterior else ())]
    shares = [mode.share or 0.0 for mode in fit.modes]
    for number, *law in listings.laws(fit).only("Damping law", "Coefficients").rows:
        main = fit.model == "modal" and shares[int(number) - 1] == max(shares)
        if main and law[0] not in ("", "σ = viscous"):
            rows.append(("Damping", f"Mode {number} follows {', with '.join(law)}.", ""))
    return rows + [("Note", note, "") for note in fit.notes if note not in said]


@dataclass(frozen=True)
class _Sketch:
    """The liveliest channel, its fit and their difference, on one scale."""

    fit: Fit

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        if options.ascii_only:
            return
        name, curves = charts.liveliest_channel(self.fit), self.fit.curves[0]
        at = charts.channels_of(self.fit).index(name)
        measured, fitted = curves.measured[at], curves.fitted[at]
        middle = (measured.max() + measured.min()) / 2
        width = min(options.max_width, 80) - _LABEL
        edges = np.linspace(curves.time_s[0], curves.time_s[-1], 2 * width + 1)
        lanes = (
            (name, measured - middle, 2),
            ("fit", fitted - middle, 2),
            ("residual", measured - fitted, 1),
        )
        for label, values, height in lanes:
            low, high = column_extremes(curves.time_s, values * 7 / (np.ptp(measured) or 1), edges)
            centre, last = 2 * height - 0.5, 4 * height - 1
            canvas = Canvas(width, height)
            top, bottom = (np.clip(centre - end, 0, last) for end in (high, low))
            canvas.stamp(0, 0, column_dots(top, bottom, 4 * height), "")
            for row, line in enumerate(canvas.lines()):
                words = abridge(label, _LABEL - 1) * (row == 0)
                margin = text(words, "dim")
                yield Text.assemble(
                    margin, " " * (_LABEL - margin.cell_len), (line.rstrip(), "cyan")
                )


def remarks_on_all(fits: Mapping[int, Fit], said: Sequence[str] = ()) -> RenderableType:
    """Each warning once, with the releases that it concerns, and each note once."""
    concerns: dict[str, list[int]] = {}
    for number, fit in fits.items():
        for sentence in listings.other_warnings(fit):
            concerns.setdefault(sentence, []).append(number)
    rows = []
    for sentence, numbers in list(concerns.items())[:_MOST_WARNINGS]:
        which = f"Release {numbers[0]}" + f" and {len(numbers) - 1} more" * (len(numbers) > 1)
        rows.append(("Warning", f"{which}: {sentence}", STYLES["warning"]))
    if len(concerns) > _MOST_WARNINGS:
        rows.append(
            ("", f"{len(concerns) - _MOST_WARNINGS} more warnings; --verbose lists all.", "")
        )
    if sum(len(fit.hits) == 1 for fit in fits.values()) > 1:
        rows.append(("Note", "Each hit was fitted alone. --joint pools them.", ""))
    return Labelled(*rows, *(("Note", note, "") for note in _notes(fits.values(), said)))


def _notes(fits: Iterable[Fit], said: Sequence[str]) -> list[str]:
    """Each run has notes of its own that differ only in a name. The first stands for the rest."""
    alike: dict[str, dict[str, None]] = {}
    for fit in fits:
        for note in fit.notes:
            if note not in said and not (fit.run and note.startswith(f'This is "{fit.run}"')):
                kind = re.sub(r'"[^"]*"', '""', note) if fit.run else note
                alike.setdefault(kind, {})[note] = None
    return [
        next(iter(own)) + " Likewise for other runs." * (len(own) > 1) for own in alike.values()
    ]
