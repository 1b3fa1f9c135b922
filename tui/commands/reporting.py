"""What `report` writes and prints, and the command that would write it again."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import typer

from identification.control import Control
from identification.report.figures import Format
from identification.report.page import Page
from identification.report.spreadsheet import ENCODING
from identification.workflows.options import Options
from identification.workflows.results import joint_fit, results_of, sources_in
from tui import output, printing
from tui.commands import flags
from tui.commands.command_line import command_line, fit_arguments, path_word


@dataclass(frozen=True)
class Order:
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


def write_report(order: Order, as_json: bool) -> None:
    """Write the page and its companions. Exits with 1 if any source gave no fit."""
    # The table of an earlier run may lie in a folder that is named, and is no source.
    earlier = [order.table] if order.table and _is_table_of_fits(order.table) else []
    sources = sources_in(order.paths, but=earlier)
    _check_outputs(order, sources)
    saved_counts = []
    with output.progress("Reading") as advance:
        control = Control(advance)
        page = Page(control, order.figures)
        if order.options.joint:
            page.add_joint(joint_fit(sources, order.options, control))
        else:
            for result in results_of(sources, order.options, control, saved=order.saved):
                if result.error:
                    output.complain(result.error)
                saved_counts.append(result.study.saved_count if result.study else 0)
                page.add(result)
    command = _command(order, sources, saved_counts)
    files = _write(order, page, command) if page.fits else {"report": None}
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


def _check_outputs(order: Order, sources: Sequence[Path] = ()) -> None:
    inputs = {path.resolve() for path in (*order.paths, *sources, order.rig) if path}
    for path in (order.out, order.table):
        if path and path.resolve() in inputs:
            raise typer.BadParameter("a source cannot be written over; choose another name.")
        flags.refuse_to_replace(path, order.overwrite)
    if order.figures:
        flags.refuse_to_replace(order.folder, order.overwrite)


def _write(order: Order, page: Page, command: str) -> dict[str, object]:
    html = page.html(order.title, command)
    # The work may have been long, and something may have taken the name meanwhile.
    _check_outputs(order)
    order.out.write_text(html, "utf-8", newline="\n")
    output.say(f"Wrote {order.out}.")
    written: dict[str, object] = {"report": str(order.out)}
    if order.table:
        printing.write_csv(order.table, page.table())
        written["table"] = str(order.table)
    if order.figures:
        order.folder.mkdir(exist_ok=True)
        files = {order.folder / name: image for name, image in page.figure_files().items()}
        for path, image in files.items():
            path.write_bytes(image)
        output.say(f"Wrote {len(files)} figures in {order.folder}.")
        written["figures"] = list(map(str, files))
    return written


def _command(order: Order, sources: Sequence[Path], saved_counts: Sequence[int]) -> str:
    """It names what a folder held and how many fits were saved, since both may grow."""
    words = ["pullback", "report", *map(path_word, sources)]
    words += fit_arguments(order.options, order.rig)
    if order.options == Options() and any(source.is_dir() for source in sources):
        words += ["--saved", ",".join(map(str, saved_counts))]
    if order.title:
        words += ["--title", order.title]
    return command_line([*words, "--out", path_word(Path(f"{order.out.stem}-again.html"))])
