"""The report: one HTML page that needs nothing but itself."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path

import jinja2

from identification.control import Control
from identification.fit import Fit
from identification.report import listings, spreadsheet, tally
from identification.report.charts import Source
from identification.report.figures import Format
from identification.report.listings import Listing
from identification.report.plates import Plate, fit_plates, record_plate
from identification.report.printable import visible
from identification.report.rounding import significant
from identification.workflows.identify import program_version
from identification.workflows.releases import ReleaseResult, accepted
from identification.workflows.results import Result
from identification.workflows.source import OpenSource


@dataclass(frozen=True)
class _Section:
    """One fit."""

    title: str
    fit: Fit
    plates: list[Plate]
    remarks: list[str] = field(default_factory=list)

    @property
    def tables(self) -> list[Listing]:
        kinds = (listings.modes, listings.parameters, listings.solutions, listings.shapes)
        return [listing for kind in kinds if (listing := kind(self.fit)).rows]


@dataclass(frozen=True)
class _Chapter:
    """One source."""

    source: str
    error: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    plates: list[Plate] = field(default_factory=list)
    remarks: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Listing] = field(default_factory=list)
    sections: list[_Section] = field(default_factory=list)

    @property
    def name(self) -> str:
        return ", ".join(Path(source).name or source for source in self.source.split(", "))


class Page:
    """Takes results one by one, keeping their figures and letting their samples go."""

    def __init__(self, control: Control, figures: Format | None = None) -> None:
        self._control = control
        self._formats: list[Format] = list(dict.fromkeys(["svg", figures or "svg"]))
        self._chapters: list[_Chapter] = []
        self._rigs: dict[str, int] = {}

    @property
    def fits(self) -> list[Fit]:
        return [section.fit for chapter in self._chapters for section in chapter.sections]

    @property
    def failures(self) -> dict[str, str]:
        return {chapter.source: chapter.error for chapter in self._chapters if chapter.error}

    def add(self, result: Result) -> None:
        """Give a source its chapter."""
        study = result.study
        if study is None or result.error:
            self._chapters.append(_Chapter(result.source, result.error))
            return
        study.scan(self._control)
        requests = [case.shown.request if case.shown else case.request for case in result.cases]
        plate = record_plate(study, [request.times_s for request in requests], self._formats)
        sections = []
        for done, (number, attempt) in enumerate(result.attempts.items()):
            self._control.advance("drawing", done / len(result.attempts))
            title = f"Release {number}" if len(result.cases) > 1 else "The fit"
            remarks = ["This is the release's latest saved fit."] * bool(attempt.saved)
            remarks += [f"Its curves cannot be drawn. {attempt.obstacle}"] * bool(attempt.obstacle)
            source = (attempt.request.record, study.overview)
            sections.append(self._section(title, attempt.fit, source, remarks))
        fits = {n: fit for n, fit in accepted(result.cases).items() if n in result.attempts}
        self._chapters.append(
            _Chapter(
                result.source,
                facts=_facts(study),
                plates=[plate],
                remarks=_remarks(study, result.cases),
                tables=[tally.spreads(fits)] if len(fits) > 1 else [],
                sections=sections,
            )
        )

    def add_joint(self, fit: Fit) -> None:
        """Give a fit of several releases or sources its chapter."""
        self._control.advance("drawing")
        sources = ", ".join(dict.fromkeys(window.source for window in fit.windows))
        self._chapters.append(
            _Chapter(sources, sections=[self._section("Joint fit", fit, None, [])])
        )

    def figure_files(self) -> dict[str, bytes]:
        """Each figure in the format that was asked for, by a name made of no user's words."""
        kind, files, count = self._formats[-1], dict[str, bytes](), 0
        for number, chapter in enumerate(self._chapters, 1):
            files |= {f"{p.name}{number}.{kind}": p.images[kind] for p in chapter.plates}
            for section in chapter.sections:
                count += 1
                files |= {f"fit{count}-{p.name}.{kind}": p.images[kind] for p in section.plates}
        return files

    def table(self) -> str:
        """The CSV of every fit and failure."""
        return spreadsheet.fits_csv(self.fits, self.failures)

    def html(self, title: str | None, command: str) -> str:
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
        names = [chapter.name for chapter in self._chapters]
        summary = tally.overview([replace(f, source=Path(f.source).name) for f in self.fits])
        return environment.from_string(template).render(
            title=title or (names[0] if len(names) == 1 else f"{len(names)} records"),
            chapters=self._chapters,
            summary=summary,
            rigs=self._rigs,
            command=command,
            table=self.table().encode(spreadsheet.ENCODING, "backslashreplace"),
            version=program_version(),
            listings=listings,
        )

    def _section(self, title: str, fit: Fit, source: Source | None, remarks: list[str]) -> _Section:
        if fit.rig.strip():
            self._rigs.setdefault(fit.rig, len(self._rigs) + 1)
        plates = list(fit_plates(fit, source, self._formats))
        return _Section(title, replace(fit, curves=()), plates, remarks)


def _facts(study: OpenSource) -> dict[str, str]:
    record = study.record
    gaps = len(record.segments) - 1
    return {
        "Source": record.source,
        "Samples": f"{record.samples:,} at {significant(record.rate_hz, 7)} Hz, "
        f"over {significant(study.overview.duration_s)} s, "
        f"with {gaps or 'no'} gap{'s' * (gaps != 1)}",
        "Channels": ", ".join(
            channel.name + f" ({', '.join(about)})" * bool(about)
            for channel in record.channels
            for about in [[words for words in (channel.unit, channel.sensitivity) if words]]
        ),
    }


def _remarks(study: OpenSource, cases: Sequence[ReleaseResult]) -> list[tuple[str, str]]:
    remarks = [("Note", remark) for remark in study.remarks]
    if any(case.shown and case.shown.saved for case in cases):
        remarks.append(("Note", "The saved fits are reported; the record was not searched again."))
    remarks += [(f"Noted at {time_s:.1f} s", note) for time_s, note in study.notes]
    for number, case in enumerate(cases, 1):
        which = f"Release {number}, at {case.request.release_s:.5g} s,"
        if case.rejected:
            remarks.append(("Rejected", f"{which} was rejected during the test, and is left out."))
        elif case.failure:
            remarks.append(("Warning", f"{which} gave no fit. {case.failure}"))
    return remarks
