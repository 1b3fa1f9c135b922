"""Escapes control characters in users' text, so that a terminal or page only displays it."""

import re

CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    """One line of text, with each control character spelled out as in Python: `\\x1b`, `\\n`."""
    return CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)
