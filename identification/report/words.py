"""Users' names and notes, kept as mere text in a figure, a page and a command line."""

import os
import re
import shlex
from collections.abc import Sequence

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """One line of text, with each control character spelled out as in Python: `\\x1b`, `\\n`."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def command_line(words: Sequence[str], *, powershell: bool = os.name == "nt") -> str:
    """The words, quoted so that the shell passes each on as it is."""
    return " ".join(map(_for_powershell if powershell else _for_posix, words))


def _for_posix(word: str) -> str:
    if not _CONTROLS.search(word):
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
