"""A fit laid out for a terminal: the same for printing and for the screens."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby

from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.text import Text

from identification.comparison import Comparison
from identification.fit import Fit
from identification.report import comparisons, frequency_responses, listings
from identification.report.listings import Listing, Truth
from identification.report.printable import visible
from identification.report.storeys import storeys
from tui.output import text

_GAP = "  "
STYLES = {"good": "green", "bad": "bold red", "warning": "yellow", "": ""}
_ANSWER = ("Frequency (Hz)", "True (Hz)", "Damping (%)", "True (%)")
_WORDS = (
    "Unit",
    "Remark",
    "Parameter",
    "Mostly from",
    "Over the decay",
    "Damping law",
    "Coefficients",
    "Harmonics",
)
"""Columns that hold words, and so align left."""


@dataclass(frozen=True)
class Columns:
    """A listing with its ± signs in line. Columns that do not fit continue underneath."""

    listing: Listing
    split: bool = True

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        names, *others = aligned_columns(self.listing)
        blocks = [[names]]
        # Neighbours that differ only in their unit, as in "(Hz)" and "(%)", stay together.
        for _, run in groupby(others, lambda cells: cells[0].partition("(")[0].strip()):
            columns = list(run)
            width = cell_len(_GAP.join(cells[0] for cells in blocks[-1] + columns))
            if self.split and width > options.max_width and len(blocks[-1]) > 1:
                blocks.append([names])
            blocks[-1] += columns
        for block in blocks:
            if block is not blocks[0]:
                yield Text()
            rows = (
                cells for cells in zip(*block, strict=True) if "".join(cells[1:] or cells).strip()
            )
            header, *lines = (_GAP.join(cells).rstrip() for cells in rows)
            yield Text(header, "bold")
            yield from map(Text, lines)


class Labelled:
    """Sentences that wrap beside their labels, from rows of (label, sentence, style)."""

    def __init__(self, *rows: tuple[str, str, str]) -> None:
        self._rows = rows

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        indent = max((cell_len(visible(row[0]) + _GAP) for row in self._rows), default=0)
        for label, sentence, style in self._rows:
            margin = text(label, "bold")
            for line in text(sentence, style).wrap(console, max(options.max_width - indent, 8)):
                line.rstrip()
                yield Text.assemble(margin, " " * (indent - margin.cell_len), line)
                margin = Text()


def fit_view(fit: Fit, truth: Truth | None = None, *, iterations: bool = False) -> RenderableType:
    """All of a fit: where it comes from, its tables, and what to make of it."""
    return spaced(
        heading(fit),
        *tables(
            listings.modes(fit, truth),
            listings.shapes(fit),
            listings.modal_masses(fit),
            listings.parameters(fit, truth),
            listings.chain(fit),
            listings.solutions(fit),
            listings.laws(fit),
            storeys(fit),
            frequency_responses.hits_table(fit),
            *([listings.iterations(fit)] if iterations else []),
        ),
        assessment(fit),
    )


def comparison_view(comparison: Comparison) -> RenderableType:
    """What has changed between two states, and the modes' MAC."""
    rows = comparisons.assessment(comparison)
    return spaced(
        *tables(comparisons.changes(comparison), comparisons.mac_table(comparison)),
        Labelled(*((label, sentence, STYLES[tone]) for label, sentence, tone in rows)),
    )


def numbers(fit: Fit, truth: Truth | None) -> RenderableType:
    """What matters most comes first, since a small screen shows only the top."""
    trust = listings.trust(fit)
    verdicts = Labelled((trust.subject, trust.words, STYLES["good" if trust.good else "bad"]))
    warnings = Labelled(*(("Warning", warning, "yellow") for warning in fit.warnings))
    fitted = {name: value for name, value in fit.parameters.items() if not value.held}
    top = Group(verdicts, warnings, *tables(listings.modes(fit, truth).only(*_ANSWER)))
    rest = tables(
        listings.parameters(replace(fit, parameters=fitted), truth),
        listings.solutions(fit),
        listings.modal_masses(fit),
        frequency_responses.hits_table(fit),
        listings.modes(fit).without(*_ANSWER),
        listings.shapes(fit),
        listings.chain(fit),
        storeys(fit),
    )
    return spaced(top, *rest, assessment(replace(fit, warnings=()), first=1))


def heading(fit: Fit, *, in_full: bool = True) -> RenderableType:
    """The source and the window that was used; in full, the model and the channels too."""
    stretches = [(w.source, w.release_s, w.window_s) for w in fit.windows]
    lines = [
        Text.assemble(text(source, "bold"), f": {listings.window_text(release_s, window_s)}")
        for source, release_s, window_s in stretches or [(fit.source, fit.release_s, fit.window_s)]
    ]
    if not in_full:
        return Group(*lines)
    channels = ", ".join(
        f"{name} ({unit})" if unit else name for name, unit in fit.channels.items()
    )
    jointly = " jointly" * (len(lines) > 1)
    return Group(*lines, text(f"{fit.model.capitalize()} model, fitted{jointly} to {channels}"))


def assessment(fit: Fit, first: int = 0) -> RenderableType:
    """The findings, warnings and notes, each under a word that says which it is."""
    rows = listings.assessment(fit)[first:]
    return Labelled(*((label, sentence, STYLES[tone]) for label, sentence, tone in rows))


def tables(*found: Listing) -> list[RenderableType]:
    """Those of the listings that have rows."""
    return [Columns(listing) for listing in found if listing.rows]


def spaced(*parts: RenderableType) -> RenderableType:
    """The parts with an empty line between them."""
    return Group(*[line for part in parts for line in (Text(), part)][1:])


def aligned_columns(listing: Listing) -> list[list[str]]:
    """Each column's header and cells, padded to one width."""
    return [
        _aligned(header, [row[at] for row in listing.rows], left=at == 0 or header in _WORDS)
        for at, header in enumerate(listing.headers)
    ]


def _aligned(header: str, cells: Iterable[str], *, left: bool) -> list[str]:
    cells = [visible(cell) for cell in cells]
    if not left:
        parts = [cell.partition(" ± ") for cell in cells]
        after = max(len(sign + error) for _, sign, error in parts)
        cells = [value + (sign + error).ljust(after) for value, sign, error in parts]
    cells.insert(0, visible(header))
    width = max(map(cell_len, cells))
    pads = [" " * (width - cell_len(cell)) for cell in cells]
    return [cell + pad if left else pad + cell for cell, pad in zip(cells, pads, strict=True)]
