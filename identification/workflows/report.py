"""Turns the results of a run into the chapters of a report."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from daq.errors import SourceError
from daq.sources import Source
from identification.comparison import Comparison
from identification.control import Control
from identification.fit import Fit
from identification.report import scatter_tables
from identification.report.figures import record_figure
from identification.report.page import Chapter, Page
from identification.report.rounding import significant
from identification.workflows.attempt import Attempt
from identification.workflows.identify import results_of
from identification.workflows.options import Options
from identification.workflows.run import RunSettings, SourceResult
from identification.workflows.source import OpenSource
from pullback.errors import argument


def write_report(
    source: Source | Iterable[Source] | Comparison,
    out: str | os.PathLike[str],
    *,
    title: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Path:
    """Write one self-contained HTML page of results, and return its path.

    The options are those of `identify` that decide a fit. With none, a record is reported by the
    latest saved fit of each release. Nothing is added to the records. The result of `compare` may
    take the place of the source.
    """
    path, page = Path(out), Page()
    if path.exists() and not overwrite:
        raise SourceError(f"{path} exists. Choose another name, or pass {argument('overwrite')}.")
    if isinstance(source, Comparison):
        page.comparison = source
        for side, fits in (("Before", source.before), ("After", source.after)):
            sections = [page.section(f"{side}: {Path(fit.source).name}", fit) for fit in fits]
            page.chapters.append(Chapter(side, sections=sections))
    else:
        for result in results_of(source, Options.of(**options), RunSettings(saved=())):
            add_chapter(page, result, Control())
    path.write_text(page.html(title), "utf-8", newline="\n")
    return path


def add_chapter(page: Page, result: SourceResult, control: Control) -> None:
    """Draw a result's figures, so that its samples need not be kept."""
    if result.runs:
        for run in result.runs:
            add_chapter(page, run, control)
        if len(result.runs) > 1:
            table = scatter_tables.scatter_table(dict(enumerate(result.fits, 1)))
            page.chapters[-1].tables.append(replace(table, title=f"All runs: {table.title}"))
        return
    source = result.opened
    if source is None:
        control.advance("drawing")
        sections = [page.section("Joint fit", fit) for fit in result.fits]
        page.chapters.append(Chapter(result.source, result.error or "", sections=sections))
        return
    source.scan(control)
    numbered: dict[int, tuple[int, Attempt]] = {}  # A saved joint fit comes once.
    for number, release in enumerate(result.releases, 1):
        if release.shown and not release.rejected:
            numbered.setdefault(id(release.shown.fit), (number, release.shown))
    sections, fits = [], dict[int, Fit]()
    for (number, shown), fit in zip(numbered.values(), result.fits, strict=True):
        control.count("drawing", "fit", len(fits), len(result.fits))
        title = f"Release {number}" if len(result.releases) > 1 else "The fit"
        remarks = ["This is the release's latest saved fit."] * bool(shown.saved)
        remarks += [f"Its curves cannot be drawn. {shown.obstacle}"] * bool(shown.obstacle)
        sections.append(page.section(title, fit, (shown.request.record, source.overview), remarks))
        fits[number] = fit
    stretches = [(release.shown or release).request.times_s for release in result.releases]
    page.chapters.append(
        Chapter(
            f"{result.source}: {source.record.run}" if source.record.run else result.source,
            facts=_facts(source),
            figures=[record_figure((source.record, source.overview), stretches, page.formats)],
            remarks=_remarks(source, result),
            tables=[scatter_tables.scatter_table(fits)] if len(fits) > 1 else [],
            sections=sections,
        )
    )


def _facts(source: OpenSource) -> dict[str, str]:
    record = source.record
    gaps = len(record.segments) - 1
    return {
        "Source": record.source,
        "Samples": f"{record.samples:,} at {significant(record.rate_hz, 7)} Hz, "
        f"over {significant(source.overview.duration_s)} s, "
        f"with {gaps or 'no'} gap{'s' * (gaps != 1)}",
        "Channels": ", ".join(
            channel.name + f" ({', '.join(about)})" * bool(about)
            for channel in record.channels
            for about in [[words for words in (channel.unit, channel.sensitivity) if words]]
        ),
    }


def _remarks(source: OpenSource, result: SourceResult) -> list[tuple[str, str]]:
    remarks = [("Warning" if r in source.record.warnings else "Note", r) for r in source.remarks]
    if any(release.shown and release.shown.saved for release in result.releases):
        remarks.append(("Note", "The saved fits are reported; the record was not searched again."))
    remarks += [(f"Noted at {time_s:.1f} s", note) for time_s, note in source.notes]
    for number, release in enumerate(result.releases, 1):
        if release.rejected:
            which = f"Release {number}, at {release.request.release_s:.5g} s,"
            remarks.append(("Rejected", f"{which} was rejected during the test, and is left out."))
    return remarks
