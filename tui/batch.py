"""What `identify` prints and writes as its sources are fitted."""

from collections.abc import Sequence
from pathlib import Path

import typer

from daq.store.reader import is_store
from identification.archive import Outcome
from identification.fit import Fit
from identification.report import spreadsheet
from tui import output, printing

INTERRUPTED = 130
"""What a shell reports for a command that Ctrl-C ended."""


class Report:
    """Prints each fit in full as it comes; for a folder, one line each at the end."""

    def __init__(
        self, sources: Sequence[Path], *, iterations: bool, repeats: bool, as_json: bool
    ) -> None:
        self._brief = not iterations and any(p.is_dir() and not is_store(p) for p in sources)
        self._iterations, self._repeats, self._as_json = iterations, repeats, as_json
        self._fits: list[Fit] = []
        self._failures: list[tuple[str, str]] = []
        self._resumed = 0

    def add(self, outcome: Outcome) -> None:
        """Take in what became of a source."""
        if outcome.error:
            self._failures.append((outcome.source, outcome.error))
            output.complain(outcome.error)
        self._resumed += outcome.resumed
        for number, fit in enumerate(outcome.fits, 1):
            if not (self._brief or self._as_json):
                title = f"Release {number} of {len(outcome.fits)}" * (len(outcome.fits) > 1)
                printing.print_fit(
                    fit, title=title, first=not self._fits, iterations=self._iterations
                )
            self._fits.append(fit)
        if not (self._brief or self._as_json or self._repeats):
            printing.print_scatter(dict(enumerate(outcome.fits, 1)))

    def finish(self, table: Path | None, samples: Path | None, *, interrupted: bool) -> None:
        """Print the rest and write the files. Exits with 1 if any source gave no fit."""
        if self._as_json:
            output.print_json(self._document())
        else:
            if self._brief:
                printing.print_overview(self._fits)
            if self._repeats:
                printing.print_scatter(dict(enumerate(self._fits, 1)))
        if self._resumed:
            output.say(f"Already fitted with these settings: {self._resumed}. --refit fits anew.")
        if table and table.suffix.lower() == ".json":
            _write(table, output.json_text(self._document()) + "\n", "ascii")
        elif table:
            _write(table, spreadsheet.fits_csv(self._fits, dict(self._failures)))
        if samples and any(fit.posterior for fit in self._fits):
            _write(samples, spreadsheet.samples_csv(self._fits))
        elif samples:
            output.complain(f"No fit has a posterior, so {samples} was not written.")
            raise typer.Exit(1)
        if interrupted:
            output.say("Interrupted: these are the best results so far.")
            raise typer.Exit(INTERRUPTED)
        if self._failures:
            raise typer.Exit(1)

    def _document(self) -> dict[str, object]:
        return printing.fits_document(self._fits, self._failures, repeats=self._repeats)


def _write(path: Path, content: str, encoding: str = spreadsheet.ENCODING) -> None:
    path.write_text(content, encoding, errors="backslashreplace", newline="")
    output.say(f"Wrote {path}.")
