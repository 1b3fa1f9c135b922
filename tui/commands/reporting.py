"""What `report` writes and prints, and the command that would write it again."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import typer

from identification.control import Control
from identification.report.images import Format
from identification.report.page import Page
from identification.report.spreadsheet import ENCODING
from identification.workflows.options import Options
from identification.workflows.report import add_chapter
from identification.workflows.run import RunSettings, SourceResult, expand, run
from tui import flags, output, printing
from tui.command_line import command_line, fit_arguments, path_word


@dataclass(frozen=True)
class ReportArguments:
    """The arguments of `report`."""

    paths: Sequence[Path]
    rig: Path | None
    options: Options
    saved: Sequence[int]
    title: str | None
    out: Path
    figures: Format | None
    table: Path | None
    overwrite: bool

    @property
    def folder(self) -> Path:
        """Where the figures go."""
        return self.out.with_name(f"{self.out.stem}-figures")


def write_report(asked: ReportArguments, as_json: bool) -> None:
    """Write the page and its companions. Exits with 1 if any source gave no fit."""
    # The table of an earlier run may lie in a folder that is named, and is no source.
    earlier = asked.table.resolve() if asked.table and _is_table_of_fits(asked.table) else None
    found = expand(dict.fromkeys(asked.paths))
    found = [each for each in found if not (isinstance(each, Path) and each.resolve() == earlier)]
    sources = [Path(each.source if isinstance(each, SourceResult) else str(each)) for each in found]
    _check_outputs(asked, sources)
    page, saved_counts = Page(asked.figures), []
    with output.progress("Reading") as advance:
        control = Control(advance)
        for result in run(found, asked.options, RunSettings(control, saved=asked.saved)):
            if result.error:
                output.complain(result.error)
            saved_counts.append(len(result.opened.saved_fits) if result.opened else 0)
            add_chapter(page, result, control)
    command = _command(asked, sources, saved_counts)
    files = _write(asked, page, command) if page.fits else {"report": None}
    if as_json:
        document = printing.fits_document(page.fits, list(page.failures.items()))
        output.print_json({"figures": [], "table": None, **files, "command": command, **document})
    if page.failures or not page.fits:
        raise typer.Exit(1)


def _is_table_of_fits(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open(encoding=ENCODING, errors="replace") as file:
        return file.read(64).startswith("source,release_s,")


def _check_outputs(asked: ReportArguments, sources: Sequence[Path] = ()) -> None:
    inputs = {path.resolve() for path in (*asked.paths, *sources, asked.rig) if path}
    for path in (asked.out, asked.table):
        if path and path.resolve() in inputs:
            raise typer.BadParameter("a source cannot be written over; choose another name.")
        flags.refuse_to_replace(path, asked.overwrite)
    if asked.figures:
        flags.refuse_to_replace(asked.folder, asked.overwrite)


def _write(asked: ReportArguments, page: Page, command: str) -> dict[str, object]:
    html = page.html(asked.title, command)
    # The work may have been long, and something may have taken the name meanwhile.
    _check_outputs(asked)
    asked.out.write_text(html, "utf-8", newline="\n")
    output.say(f"Wrote {asked.out}.")
    written: dict[str, object] = {"report": str(asked.out)}
    if asked.table:
        printing.write_csv(asked.table, page.table())
        written["table"] = str(asked.table)
    if asked.figures:
        asked.folder.mkdir(exist_ok=True)
        files = {asked.folder / name: image for name, image in page.figure_files().items()}
        for path, image in files.items():
            path.write_bytes(image)
        output.say(f"Wrote {len(files)} figures in {asked.folder}.")
        written["figures"] = list(map(str, files))
    return written


def _command(asked: ReportArguments, sources: Sequence[Path], saved_counts: Sequence[int]) -> str:
    """It names what a folder held and how many fits were saved, since both may grow."""
    words = ["pullback", "report", *map(path_word, sources)]
    words += fit_arguments(asked.options, asked.rig)
    if asked.options == Options() and any(source.is_dir() for source in sources):
        words += ["--saved", ",".join(map(str, saved_counts))]
    if asked.title:
        words += ["--title", asked.title]
    return command_line([*words, "--out", path_word(Path(f"{asked.out.stem}-again.html"))])
