"""The report: one HTML page that needs nothing but itself."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path

import jinja2

import pullback
from identification.comparison import Comparison
from identification.fit import Fit
from identification.report import comparisons, frequency_responses, listings, spreadsheet
from identification.report.charts import Source
from identification.report.figures import Figure, fit_figures
from identification.report.images import Format
from identification.report.listings import Listing
from identification.report.printable import visible
from identification.report.storeys import storeys


@dataclass(frozen=True)
class Section:
    """One fit."""

    title: str
    fit: Fit
    figures: list[Figure]
    remarks: list[str] = field(default_factory=list)

    @property
    def tables(self) -> list[Listing]:
        kinds = (
            listings.modes,
            listings.parameters,
            listings.chain,
            listings.solutions,
            listings.shapes,
            listings.modal_masses,
            listings.laws,
            storeys,
            frequency_responses.hits_table,
        )
        return [listing for kind in kinds if (listing := kind(self.fit)).rows]


@dataclass(frozen=True)
class Chapter:
    """One source."""

    source: str
    error: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    figures: list[Figure] = field(default_factory=list)
    remarks: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Listing] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)

    @property
    def name(self) -> str:
        return ", ".join(Path(source).name or source for source in self.source.split(", "))


class Page:
    """A chapter for each source, and the rigs that their fits used."""

    def __init__(self, figures: Format | None = None) -> None:
        self.formats: list[Format] = list(dict.fromkeys(["svg", figures or "svg"]))
        self.chapters: list[Chapter] = []
        self.comparison: Comparison | None = None
        self._rigs: dict[str, int] = {}

    @property
    def fits(self) -> list[Fit]:
        return [section.fit for chapter in self.chapters for section in chapter.sections]

    @property
    def failures(self) -> dict[str, str]:
        return {chapter.source: chapter.error for chapter in self.chapters if chapter.error}

    def section(
        self, title: str, fit: Fit, source: Source | None = None, remarks: Sequence[str] = ()
    ) -> Section:
        """A fit with its figures, and without its curves."""
        if fit.rig.strip():
            self._rigs.setdefault(fit.rig, len(self._rigs) + 1)
        figures = list(fit_figures(fit, source, self.formats))
        return Section(title, replace(fit, curves=()), figures, list(remarks))

    def figure_files(self) -> dict[str, bytes]:
        """Each figure in the format that was asked for, by a name made of no user's words."""
        kind, files, count = self.formats[-1], dict[str, bytes](), 0
        for number, chapter in enumerate(self.chapters, 1):
            files |= {f"{p.name}{number}.{kind}": p.images[kind] for p in chapter.figures}
            for section in chapter.sections:
                count += 1
                files |= {f"fit{count}-{p.name}.{kind}": p.images[kind] for p in section.figures}
        return files

    def table(self) -> str:
        """The CSV of every fit and failure."""
        return spreadsheet.fits_csv(self.fits, self.failures)

    def html(self, title: str | None, command: str = "") -> str:
        """The page. All text is escaped, and it may load nothing and run nothing."""
        environment = jinja2.Environment(
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            finalize=lambda value: visible(value) if type(value) is str else value,
        )
        environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
        template = resources.files(__package__).joinpath("page.html.jinja").read_text("utf-8")
        names = [chapter.name for chapter in self.chapters]
        summary = listings.overview([replace(f, source=Path(f.source).name) for f in self.fits])
        return environment.from_string(template).render(
            title=title or (names[0] if len(names) == 1 else f"{len(names)} records"),
            chapters=self.chapters,
            summary=summary,
            rigs=self._rigs,
            command=command,
            table=self.table().encode(spreadsheet.ENCODING, "backslashreplace"),
            version=pullback.__version__,
            listings=listings,
            comparison=self.comparison,
            comparisons=comparisons,
        )
