"""The browser's questions: about the window, the model, the parameters, and where to save."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import typer
from textual.app import App

from daq.errors import SourceError
from identification.report import listings
from identification.report.listings import Listing
from identification.workflows.releases import ReleaseResult
from identification.workflows.request import MODELS, FitRequest, parse_model
from tui import flags, output, printing
from tui.browser.picker import Picker
from tui.browser.state import BrowserState
from tui.results import aligned_columns
from tui.widgets.dialogs import Confirm, Prompt

_NEEDS_FIT = "There is no fit yet."


@dataclass(frozen=True)
class Edits:
    """Each method asks, applies the answer, and has the screen brought up to date."""

    app: App[None]
    state: BrowserState
    update: Callable[[], None]

    def window(self) -> None:
        source, request = self.state.source, self.state.request
        if source is None:
            return

        def answered(words: str) -> None:
            start_s, end_s = flags.parse_window(words) or (None, None)
            if request:
                self.state.revise(lambda now: now.with_window(start_s, end_s))
            else:
                end_s = source.overview.duration_s if end_s is None else end_s
                self.state.refit(partial(source.stretch, start_s or 0.0, end_s))

        ends = (
            [listings.seconds(end, request.window_s) for end in request.window_s] if request else []
        )
        self._ask("The window in seconds, as START:END", ":".join(ends), answered)

    def modes(self) -> None:
        def answered(words: str) -> None:
            if not (words.isascii() and words.isdigit() and len(words) < 9) and words != "auto":
                raise typer.BadParameter('Give a whole number of modes, or "auto".')
            count = None if words == "auto" else int(words)
            self.state.revise(lambda request: request.with_modes(count))

        if request := self._request():
            self._ask('How many modes, or "auto"', str(request.options.modes or "auto"), answered)

    def model(self) -> None:
        if not (self._request() and self.state.source):
            return
        home = self.state.source.rig
        names = [f"as the rig has it ({home.model.kind})", *MODELS, "beam...", "other keys..."]

        def typed(words: str) -> None:
            self.state.revise(lambda request: request.with_model(parse_model(words), home))

        def chosen(at: int) -> None:
            if at == 0:
                self.state.revise(lambda request: request.with_model_of(home))
            elif names[at] in MODELS:
                self.state.revise(lambda request: request.with_model(MODELS[names[at]], home))
            else:
                start = 'kind = "beam", known = {length = 1.0}' * names[at].startswith("beam")
                self._ask("[model] keys as in a rig, with commas between them", start, typed)

        self._choose("Model", names, chosen)

    def hold(self) -> None:
        if (shown := self.state.shown) is None or not shown.fit.parameters:
            self.state.say(_NEEDS_FIT)
            return
        values = shown.fit.parameters
        rows = tuple(
            (name, listings.estimate(value), value.unit, "held" if value.held else "fitted")
            for name, value in values.items()
        )
        columns = aligned_columns(Listing("", ("", "", "Unit", "Remark"), rows))

        def answered(name: str, words: str) -> None:
            if words == "free":
                self.state.revise(lambda request: request.freeing(name, values[name].value))
            else:
                number = _number(words)
                self.state.revise(lambda request: request.holding(name, number))

        def chosen(at: int) -> None:
            name = list(values)[at]
            value, unit = values[name], f" in {values[name].unit}" * bool(values[name].unit)
            start = "free" if value.held else f"{value.value:.6g}"
            self._ask(f'Hold {name} at a value{unit}, or "free"', start, partial(answered, name))

        lines = ["  ".join(cells) for cells in zip(*columns, strict=True)][1:]
        self._choose("Hold or free a parameter", lines, chosen)

    def leave_out(self) -> None:
        if self.state.shown is None:
            self.state.say(_NEEDS_FIT)
            return
        names = list(self.state.shown.fit.channels)
        self._choose(
            "Leave a channel out of the fit",
            names,
            lambda at: self.state.revise(lambda request: request.without(names[at], names)),
        )

    def save(self, releases: list[ReleaseResult]) -> None:
        """Into the record; or, where there is none that takes it, into a file."""
        releases = [release for release in releases if release.shown]
        fresh = [release for release in releases if release.shown and not release.shown.saved]
        if not fresh or self.state.source is None:
            self.state.say("It is saved already." if releases else _NEEDS_FIT)
            return
        source, why = self.state.source, "A plain file keeps no fits"
        if source.record.store:
            try:
                self.state.save(fresh)
            except SourceError as error:
                why = "The record cannot be written to"
                self.state.say(str(error), bad=True)
            else:
                self.state.say(f"Saved {_fits(fresh)} in the record, beside the earlier ones.")
                return
        name = f"{source.path.resolve().stem}-fit.json"
        self._ask(f"{why}. Save as", name, partial(self._save_as, releases))

    def _save_as(self, releases: list[ReleaseResult], name: str, overwrite: bool = False) -> None:
        path = Path(name)
        if path.suffix.lower() != ".json":
            raise typer.BadParameter("Nothing was saved: the name must end in .json.")
        shown = [(release, release.shown) for release in releases if release.shown]
        document = printing.fits_document([attempt.fit for _, attempt in shown], [])
        try:
            with path.expanduser().open("w" if overwrite else "x", encoding="ascii") as file:
                file.write(output.json_text(document) + "\n")
        except FileExistsError:
            again = self._then(lambda yes: self._save_as(releases, name, True) if yes else None)
            self.app.push_screen(Confirm("Save", f"{path} exists. Replace it?"), again)
        except (OSError, RuntimeError, ValueError) as error:
            self.state.say(f"Nothing was saved. {error}", bad=True)
        else:
            for release, attempt in shown:
                release.exchange(attempt, replace(attempt, saved=f"in {path}"))
            self.state.say(f"Saved {_fits(releases)} in {path}.")

    def _request(self) -> FitRequest | None:
        if self.state.request is None:
            self.state.revise(lambda request: request)  # It says why it cannot.
        return self.state.request

    def _ask(self, title: str, start: str, answered: Callable[[str], None]) -> None:
        self.app.push_screen(Prompt(title, start), self._then(answered))

    def _choose(self, title: str, lines: list[str], chosen: Callable[[int], None]) -> None:
        self.app.push_screen(Picker(title, lines), self._then(chosen))

    def _then(self, act: Callable[..., None]) -> Callable[[object], None]:
        def on_answer(answer: object) -> None:
            try:
                if answer is not None and answer != "":
                    act(answer)
            except typer.BadParameter as error:
                self.state.say(error.message[:1].upper() + error.message[1:], bad=True)
            self.update()

        return on_answer


def _number(words: str) -> float:
    try:
        if math.isfinite(number := float(words)):
            return number
    except ValueError:
        pass
    raise typer.BadParameter(f'"{words}" is not a number. Write one such as 1.5e3, or "free".')


def _fits(releases: list[ReleaseResult]) -> str:
    return "the fit" if len(releases) == 1 else f"{len(releases)} fits"
