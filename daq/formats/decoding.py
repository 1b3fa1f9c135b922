"""The one place where text files are read: any encoding and line end in, whole lines out."""

import codecs
import io
from collections.abc import Iterator
from typing import IO

import numpy as np

from daq.errors import SourceError
from daq.formats.table import MAX_LINE_BYTES
from daq.progress import report_position

BLOCK_BYTES = 1 << 22
HEAD_BYTES = 1 << 16
"""What a file is, is decided from this much of it."""
_WIDE_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = bytes([*range(9), *range(14, 26), *range(28, 32)])


def line_blocks(stream: IO[bytes] | io.BufferedIOBase) -> Iterator[bytes]:
    """The text in blocks of whole lines that end in LF; only the file's last line may not.

    UTF-16 and UTF-32 become UTF-8. Other bytes pass as they are, since digits and separators
    are the same in UTF-8 and in every code page; `decode` reads the words among them.
    """
    pending = b""
    for chunk in _narrow_chunks(stream):
        text = pending + chunk
        held = b"\r" if text.endswith(b"\r") else b""  # its LF may open the next chunk
        text = _with_lf(text.removesuffix(held))
        _check_line_lengths(text)
        end = text.rfind(b"\n") + 1
        pending = text[end:] + held
        if end:
            yield text[:end]
    if pending:
        yield _with_lf(pending)


def narrowed(head: bytes) -> bytes:
    """The start of a file, in UTF-8 if it was in UTF-16 or UTF-32."""
    encoding = _wide_encoding(head)
    return head.decode(encoding, "replace").encode() if encoding else head


def is_binary(head: bytes) -> bool:
    """Whether a file that starts so is no text, though it may have a header of text."""
    text = narrowed(head).replace(b"\0" * 16, b"")  # loggers pad with NULs
    controls = len(text) - len(text.translate(None, _CONTROL))
    # Samples of one byte may miss the control codes, but make no lines of digits.
    later = text[len(text) // 2 :]
    foreign = len(later) - len(later.translate(None, bytes(range(127, 256))))
    digits = len(later) - len(later.translate(None, b"0123456789"))
    unlike_text = (
        foreign > 0.1 * len(later) > digits
        and "\ufffd" in later[3:-3].decode(errors="replace")[3:-3]
    )
    return controls > 0.02 * len(text) + 16 or (unlike_text and len(later) > 64)


def decode(text: bytes) -> str:
    """UTF-8 where it is that, and otherwise the Western Windows code page, line by line."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        if b"\n" in text:
            return "\n".join(map(decode, text.split(b"\n")))
        return text.decode("cp1252", errors="replace")


def _narrow_chunks(stream: IO[bytes] | io.BufferedIOBase) -> Iterator[bytes]:
    chunk = stream.read(BLOCK_BYTES)
    encoding = _wide_encoding(chunk)
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    if is_binary(chunk[:HEAD_BYTES]):
        raise SourceError("it holds binary data, not text. Save it as CSV, xlsx, TDMS or MAT.")
    if decoder is None:
        chunk = chunk.removeprefix(codecs.BOM_UTF8)
    while chunk:
        text = decoder.decode(chunk).encode() if decoder else chunk
        # Loggers that lose power pad their file with NULs, and DOS ends one with Ctrl-Z.
        yield text.translate(None, b"\0\x1a") if b"\0" in text or b"\x1a" in text else text
        report_position(stream)
        chunk = stream.read(BLOCK_BYTES)


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and 0 not in low:
            return encoding
    return None


def _with_lf(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    codes = np.frombuffer(text + b" ", np.uint8)
    if np.any((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))):
        return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text.replace(b"\r", b"")  # ten times as fast as replacing the pair


def _check_line_lengths(text: bytes) -> None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            raise SourceError(
                f"it has a line longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
                "Save it with one row for each sample."
            )
        start = end + 1
