"""Keeps text printable on any code page."""

import codecs
import io
import sys
import unicodedata

_ASCII = {
    "±": "+/-", "−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "≈": "~", "≤": "<=", "≥": ">=",
    "→": "->", "²": "^2", "³": "^3", "⁻": "^-", "°": "deg", "µ": "u", "μ": "u", "─": "-",
    "‘": "'", "’": "'", "“": '"', "”": '"',
}  # fmt: skip


def make_streams_lenient() -> None:
    """Have stdout and stderr spell out what their encoding lacks, as a Windows pipe's does."""
    codecs.register_error("spell-out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell-out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if character in _ASCII:
        return _ASCII[character]
    if (name := unicodedata.name(character, "")).startswith("GREEK"):
        return name.split()[3 if "LETTER" in name else 1].lower()
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return unaccented or ascii(character)[1:-1]
