"""The `pullback` command: finds the subcommand, and turns failures into messages and exit codes.

Each command is the function of its own name in `tui/commands/NAME.py`. Those modules import
their libraries inside the function, so that `--help` loads nothing but typer.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

import pullback
from identification.errors import RigError, explained
from identification.report.printable import visible
from pullback.errors import PullbackError, naming_flags
from tui.streams import make_streams_lenient

COMMANDS = (
    "demo", "init", "devices", "acquire", "identify", "compare", "predict",
    "view", "report", "info", "import", "export", "calibrate", "simulate",
)  # fmt: skip
FAILED, WRONG_USAGE = 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit code."""
    make_streams_lenient()
    words = sys.argv[1:] if arguments is None else arguments
    named = [name for name in COMMANDS if name in words[:1]]
    try:
        # With no arguments given, typer reads them itself and expands wildcards on Windows.
        with naming_flags():
            code = _application(named or COMMANDS)(arguments, "pullback", standalone_mode=False)
    except typer.TyperException as error:
        _complain(error.format_message())
        if error.exit_code == WRONG_USAGE:
            print(f"See: {' '.join(['pullback', *named, '--help'])}", file=sys.stderr)
        return error.exit_code
    except OSError as error:
        _complain(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        return FAILED
    except MemoryError as error:
        with naming_flags():
            _complain(str(explained(error)))
        return FAILED
    except PullbackError as error:
        _complain(str(error))
        return WRONG_USAGE if isinstance(error, RigError) else FAILED
    return code or 0


def _application(names: Sequence[str]) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback(invoke_without_command=True)(_pullback)
    for name in names:
        # `import` is a keyword, so its module and function are `import_`.
        function = "import_" if name == "import" else name
        application.command(name)(getattr(import_module(f"tui.commands.{function}"), function))
    return application


def _pullback(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Record pull-back-and-quick-release tests and identify the structure.

    Start with `pullback demo`, or `pullback identify FILE` on a record of your own.
    """
    if version:
        print(f"pullback {pullback.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help(), file=sys.stderr)
        raise typer.Exit(WRONG_USAGE)


def _complain(message: str) -> None:
    print("Error:", "\n".join(map(visible, message.splitlines())), file=sys.stderr)
