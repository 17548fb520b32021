"""Bytes to text, however an editor, a spreadsheet or a logger saved them."""

import codecs
import re
from typing import NamedTuple

GUESSED_ENCODING = "Windows-1252"

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)


class Decoded(NamedTuple):
    text: str
    encoding: str


def decode(content: bytes) -> Decoded:
    """Decode bytes to text with plain line ends and no byte-order mark or code fence.

    Bytes that are not Unicode are taken as Windows-1252. Digits, separators and ASCII
    letters are the same in every code page, so a wrong guess can spoil only names.
    """
    encoding = _marked_encoding(content)
    if encoding:
        text = content.decode(encoding, errors="replace")
    else:
        try:
            text, encoding = content.decode("utf-8-sig"), "UTF-8"
        except UnicodeDecodeError:
            escaped = content.decode("utf-8", errors="surrogateescape")
            text = re.sub("[\udc80-\udcff]+", _as_windows_1252, escaped)
            encoding = GUESSED_ENCODING
    # Joined files carry marks in the middle; DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if re.match(r"\s*```", text):
        text = re.sub(r"(?m)^[ \t]*```.*$", "", text)
    return Decoded(text, encoding)


def _marked_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by a byte-order mark, or UTF-16 by its zero bytes."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # UTF-16 without a mark: every other byte is zero
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None


def _as_windows_1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def printable(text: str) -> str:
    """Escape what no log or database can hold: nulls, and bytes of a name that are not UTF-8."""
    raw = text.replace("\0", "\\0").encode(errors="surrogateescape")
    return raw.decode(errors="backslashreplace")
