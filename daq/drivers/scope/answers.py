"""What a scope's answer says, in whichever of its forms it comes."""

import math
import re

_NUMBER = re.compile(r"(?:\S+ +)?([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)([numkKMG]?)[A-Za-z/]*")
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_KEYWORD = re.compile(r"([A-Z_]*)(.*)")
_SWITCH = {"ON": "1", "OFF": "0"}
# Answers have as few as three digits.
_ROUNDING = 0.01


def number_in(answer: str) -> float | None:
    """Be it "5.0E-01", "C1:VDIV 500mV" or "2.50kSa/s"."""
    match = _NUMBER.fullmatch(answer)
    return float(match[1]) * _PREFIXES[match[2]] if match else None


def confirms(answer: str, argument: str, within: float = 0.0) -> bool:
    """Whether the answer to a setting's query shows the argument that it was sent.

    An answer may have a header, long keywords and further fields. A number may be `within` so much.
    """
    sent = argument.removeprefix("VAL,").split(",")
    shown = answer.rpartition(" ")[2].split(",")
    return len(shown) >= len(sent) and all(
        _same(_SWITCH.get(one.upper(), one), _SWITCH.get(other, other), within)
        for one, other in zip(shown, sent, strict=False)
    )


def _same(shown: str, sent: str, within: float) -> bool:
    value, wanted = number_in(shown), number_in(sent)
    if value is not None and wanted is not None:
        return math.isclose(value, wanted, rel_tol=_ROUNDING, abs_tol=within)
    word, short = _KEYWORD.findall(shown.upper())[0], _KEYWORD.findall(sent)[0]
    abbreviated: bool = word[0].startswith(short[0]) or short[0].startswith(word[0] or "?")
    return abbreviated and word[1] == short[1]
