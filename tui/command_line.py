"""The command line that repeats a fit, quoted so that users' names stay mere text."""

import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from identification.report.printable import CONTROLS
from identification.workflows.options import Options


def command_line(words: Sequence[str], *, powershell: bool = os.name == "nt") -> str:
    """The words, quoted so that the shell passes each on as it is."""
    return " ".join(map(_for_powershell if powershell else _for_posix, words))


def fit_arguments(options: Options, rig: Path | None) -> list[str]:
    """The flags that give these options, less those that are defaults."""
    window = ":".join("" if end is None else f"{end:.15g}" for end in options.window or ())
    values = {
        "--rig": rig and path_word(rig),
        "--channels": options.channels and ",".join(map(str, options.channels)),
        "--rate": options.rate,
        "--release": None if options.release is None else f"{options.release:.15g}",
        "--skip": options.skip,
        "--window": window or None,
        "--modes": options.modes,
        "--estimator": None if options.estimator == "auto" else options.estimator,
        "--seed": options.seed or None,
    }
    pairs = ((flag, str(value)) for flag, value in values.items() if value is not None)
    switches = ["--joint"] * options.joint + ["--posterior"] * options.posterior
    return [word for pair in pairs for word in pair] + switches


def path_word(path: Path) -> str:
    """So that a name which starts with a dash is no option."""
    return f"./{path}" if str(path).startswith("-") else str(path)


def _for_posix(word: str) -> str:
    if not CONTROLS.search(word):
        return shlex.quote(word)
    # A page cannot show such characters, and a paste would not bring them back.
    return (
        "$'"
        + re.sub(rb"[^\w ./-]", lambda m: b"\\x%02x" % m[0][0], os.fsencode(word)).decode()
        + "'"
    )


def _for_powershell(word: str) -> str:
    if re.fullmatch(r"--[a-z-]+|[A-Za-z][\w./\\:-]*", word, re.ASCII):
        return word
    # PowerShell takes curly quotes for straight ones.
    return "'" + re.sub("['‘’‚‛]", lambda match: 2 * match[0], word) + "'"
