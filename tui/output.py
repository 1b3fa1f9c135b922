"""What every command prints with: results on stdout; progress, warnings and errors on stderr."""

import json
import math
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from identification.report.printable import visible
from tui.forecast import Forecast

# Markup is off, so that a channel named "[red]" stays a name. Pass users' words through `text`.
console = Console(markup=False, emoji=False, highlight=False)
errors = Console(markup=False, emoji=False, highlight=False, stderr=True)

_RULE_UNDER_HEADER = box.Box("    \n    \n ── \n    \n    \n ── \n    \n    \n")


def text(words: object, style: str = "") -> Text:
    """Anything a user or a file named, as text that neither Rich nor a terminal will obey."""
    return Text(visible(str(words)), style)


def table(*headers: str, left: int = 1) -> Table:
    """An empty table in the product's style; all but the first `left` columns align right."""
    made = Table(box=_RULE_UNDER_HEADER, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    made.border_style, made.safe_box = "dim", False
    for index, header in enumerate(headers):
        made.add_column(text(header), justify="left" if index < left else "right", overflow="fold")
    return made


def say(message: str) -> None:
    """Tell the user something that is not the result, on one line of stderr."""
    errors.print(text(message), soft_wrap=True)


def warn(message: str) -> None:
    """Print a warning on stderr."""
    errors.print(Text.assemble(("Warning: ", "bold yellow"), text(message)), soft_wrap=True)


@contextmanager
def warnings_printed() -> Iterator[None]:
    """Print the library's warnings, such as of a folder's file that gave no fit, as our own."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        yield


def complain(message: str) -> None:
    """Print a failure on stderr, for a command that goes on in spite of it."""
    errors.print(Text.assemble(("Error: ", "bold red"), text(message)), soft_wrap=True)


def print_json(document: object) -> None:
    """Print a command's one JSON document."""
    print(json_text(document), flush=True)


def json_text(document: object) -> str:
    """Strict JSON in ASCII, with null for any number that is not finite."""
    return json.dumps(_finite(document), indent=2, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def has_terminal() -> bool:
    """Whether a person can see a full screen and press its keys."""
    return sys.stdin.isatty() and sys.stdout.isatty() and not console.is_dumb_terminal


@contextmanager
def progress(stage: str = "") -> Iterator[Callable[[str, float | None], None]]:
    """A bar on stderr, gone when done, and the `(stage, fraction or None)` call that moves it.

    Without a terminal it shows nothing. What is printed meanwhile appears above it.
    """
    if not errors.is_terminal:
        yield lambda stage, fraction: None
        return
    from rich import progress as bars

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[left]}"),
        console=errors,
        transient=True,
        redirect_stdout=console.is_terminal,
    ) as bar:
        task, forecast = bar.add_task(visible(stage), total=None, left=""), Forecast()

        def advance(stage: str, fraction: float | None) -> None:
            bar.tasks[0].total = None if fraction is None else 1.0
            left = forecast.words(fraction, time.monotonic())
            bar.update(task, description=visible(stage), completed=fraction or 0.0, left=left)

        yield advance


@contextmanager
def interruptible() -> Iterator[threading.Event]:
    """An event that Ctrl-C or a request to terminate sets, so that work can end in good order.

    A second Ctrl-C interrupts at once.
    """
    from daq.recording.signals import on_termination

    cancel = threading.Event()

    def request_stop() -> None:
        if cancel.is_set():
            raise KeyboardInterrupt
        cancel.set()

    with on_termination(request_stop):
        yield cancel
