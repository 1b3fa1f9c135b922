"""What `identify` and `view` print and write as their sources are fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import typer

from daq.export.files import UNIVERSAL_SUFFIXES
from daq.store.manifest import is_store
from identification.control import Control
from identification.fit import Fit
from identification.report import spreadsheet
from identification.report.frequency_responses import responses_csv
from identification.workflows.compare import compare_as_fitted, fitted_state
from identification.workflows.explain import Explanation
from identification.workflows.options import Options
from identification.workflows.rank import Ranking
from identification.workflows.run import SourceResult
from identification.workflows.stored import write_universal
from tui import explanations, output, printing

INTERRUPTED = 130
"""What a shell reports for a command that Ctrl-C ended."""


@dataclass
class Printer:
    """Prints each source as it comes; for a folder, one line for each fit at the end."""

    sources: Sequence[Path]
    table: Path | None = None
    samples: Path | None = None
    iterations: bool = False
    repeats: bool = False
    as_json: bool = False
    ranks_laws: bool = False
    verbose: bool = False
    joint: bool = False
    frf: Path | None = None
    before: Sequence[Fit] = ()
    """The fits of an earlier state, to compare with."""
    _rankings: list[Ranking] = field(default_factory=list)
    _fits: list[Fit] = field(default_factory=list)
    _failures: list[tuple[str, str]] = field(default_factory=list)
    _resumed: int = 0
    _candidates: list[Explanation] | None = None

    def __post_init__(self) -> None:
        self.verbose |= self.iterations
        folders = any(path.is_dir() and not is_store(path) for path in self.sources)
        self._in_full = not self.as_json and (self.verbose or self.joint or not folders)
        self._written = {path.resolve() for path in (self.table, self.samples, self.frf) if path}
        if self._written & {path.resolve() for path in self.sources}:
            raise typer.BadParameter("a source cannot be written over; choose another name.")

    @property
    def draws(self) -> bool:
        """Whether it needs the fits' curves."""
        return (self._in_full and not self.verbose) or self.frf is not None

    def explain(self, runs: Mapping[str, Sequence[Explanation]]) -> None:
        """Take in the detector's candidates for each run of a source."""
        self._candidates = self._candidates or []
        for name, candidates in runs.items():
            self._candidates += candidates
            if not self.as_json:
                output.console.print(explanations.view(name, candidates), soft_wrap=True)

    def add(self, result: SourceResult) -> None:
        """Take in what became of a source."""
        if Path(result.source).resolve() in self._written:
            return  # The table of an earlier run lies in the folder.
        if result.error:
            self._failures.append((result.source, result.error))
            output.complain(result.error)
        self._resumed += result.resumed
        count, said = len(result.fits), [note for fit in self._fits for note in fit.notes]
        in_rows = self._in_full and count > 1 and not (self.verbose or result.rankings)
        if in_rows:
            printing.print_releases(result.fits, said, first=not self._fits)
        for number, fit in enumerate(result.fits, 1):
            if self._in_full and not in_rows:
                printing.print_fit(
                    fit,
                    title=f"Release {number} of {count}" if count > 1 else "",
                    first=not self._fits,
                    verbose=self.verbose,
                    iterations=self.iterations,
                    said=said,
                )
            if result.rankings and not self.as_json:
                printing.print_ranking(result.rankings[number - 1])
            self._fits.append(fit if self.frf and fit.hits else replace(fit, curves=()))
        self._rankings += result.rankings
        if self._in_full and not self.repeats:
            printing.print_scatter(dict(enumerate(result.fits, 1)))

    def finish(self, *, interrupted: bool) -> None:
        """Write the files and print the rest. Exits with 1 if any source gave no fit."""
        try:
            self._write_files()
        finally:
            self._print_summary()
        if interrupted:
            output.say("Interrupted: these are the best results so far.")
            raise typer.Exit(INTERRUPTED)
        if self._failures:
            raise typer.Exit(1)

    def _write_files(self) -> None:
        if self.table and self.table.suffix.lower() == ".json":
            self.table.write_text(output.json_text(self._document()) + "\n", "ascii")
            output.say(f"Wrote {self.table}.")
        elif self.table and self.table.suffix.lower() in UNIVERSAL_SUFFIXES:
            self._write_universal(self.table, responses=False)
        elif self.table:
            printing.write_csv(self.table, spreadsheet.fits_csv(self._fits, dict(self._failures)))
        if self.samples and any(fit.posterior for fit in self._fits):
            printing.write_csv(self.samples, spreadsheet.samples_csv(self._fits))
        elif self.samples:
            raise typer.TyperException(
                f"No fit has a posterior, so {self.samples} was not written."
            )

        if self.frf and not any(fit.frequency_responses for fit in self._fits):
            raise typer.TyperException(f"No hammer hit was found, so {self.frf} was not written.")
        if self.frf and self.frf.suffix.lower() in UNIVERSAL_SUFFIXES:
            self._write_universal(self.frf, responses=True)
        elif self.frf:
            printing.write_csv(self.frf, responses_csv(self._fits))

    def _write_universal(self, path: Path, *, responses: bool) -> None:
        if self._fits:
            write_universal(path, self._fits, responses=responses)
            output.say(f"Wrote {path}.")

    def _print_summary(self) -> None:
        if self.as_json:
            output.print_json(self._document())
        elif not self._in_full:
            printing.print_overview(self._fits)
        if self.repeats and not self.as_json:
            printing.print_scatter(dict(enumerate(self._fits, 1)))
        if self.before and self._fits and not self.as_json:
            printing.print_comparison(compare_as_fitted(self.before, self._fits), first=False)
        if self._resumed:
            sources = "1 source was" if self._resumed == 1 else f"{self._resumed} sources were"
            output.say(f"{sources} already fitted with these settings; --refit fits anew.")

    def _document(self) -> dict[str, object]:
        document = printing.fits_document(self._fits, self._failures, repeats=self.repeats)
        if self.ranks_laws:
            document["rankings"] = [ranking.to_json() for ranking in self._rankings]
        if self.before and self._fits:
            document["comparison"] = compare_as_fitted(self.before, self._fits).to_json()
        if self._candidates is not None:
            document["candidates"] = [asdict(candidate) for candidate in self._candidates]
        return document


def earlier_fits(source: Path | None, options: Options) -> list[Fit]:
    """The fits of the source that `--before` names."""
    if source is None:
        return []
    with output.warnings_printed(), output.progress(f"Fitting {source.name}") as advance:
        return [fit for fit, _ in fitted_state(source, options, Control(advance))]
