"""Splits a text file into rows and columns of cells."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs import files
from capfirm.inputs.cells.stamps import kind_of
from capfirm.parsing.encoding import decode

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_LOOKALIKES = {"−": "-", "’": "'", "\u200b": "", "\u200e": "", "\u200f": ""}


@dataclass(frozen=True, eq=False)
class RawCells:
    """Every cell of a text file or worksheet, before headings and data are told apart."""

    cells: np.ndarray  # rows by columns of trimmed text, none with a line end
    lines: np.ndarray  # each row's number, as an editor or a spreadsheet shows it
    origin: str  # for people: "UTF-8 text with commas"
    separator: str | None = None  # None for a worksheet


class _SplitText(NamedTuple):
    cells: np.ndarray
    lines: np.ndarray


def tidy(text: str) -> str:
    """Replace full-width digits, no-break spaces and their like with plain characters."""
    if text.isascii():
        return text
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return unicodedata.normalize("NFKC", text)


def text_cells(content: bytes) -> RawCells:
    """Decode a text file, find its separator and split it into cells."""
    text, encoding = decode(content)
    files.check_limit(text.count("\n"), files.MAX_ROWS, "rows")
    text = tidy(text).rstrip("\0")  # a power cut leaves a logger's file padded with zeros
    if not text.strip():
        raise InputError("the file is empty. Export it again.")
    if "\0" in text or re.match(r"\s*(<[!?a-zA-Z]|%PDF|\{|\[\s*[{\[])", text):
        raise InputError("this is not a table. Save the data as CSV or as an Excel workbook.")
    separator = _separator(text)
    if separator is None:  # a spreadsheet that saw one column quotes each line whole
        bare = re.sub(r'(?m)^"(.*)"[;,]*$', lambda line: line[1].replace('""', '"'), text)
        separator = _separator(bare)
        text = bare if separator else text
    described = _SEPARATORS.get(separator or "", "spaces")
    if separator is None:
        separator = next((mark for mark in _SEPARATORS if mark in text.partition("\n")[0]), "\t")
        text = text if separator in text else _spaces_to_tabs(text)
    text = re.sub(r'="([^"\n]*)"', r'"\1"', text) if '="' in text else text
    cells, lines = _split(text, separator)
    return RawCells(cells, lines, f"{encoding} text separated by {described}", separator)


def _spaces_to_tabs(text: str) -> str:
    """Separate cells by tabs. A date and its time stay together, unless each has a heading."""
    first, last = text.lstrip().partition("\n")[0], text.rstrip().rpartition("\n")[2]
    is_joined = len(first.split()) < len(last.split())
    return re.sub(r"(?<=\S) ++(?!\d\d?:\d\d)" if is_joined else r"(?<=\S) +", "\t", text)


def _separator(text: str) -> str | None:
    """Find the separator that cuts the most whole dates out of the lines."""
    middle = len(text) // 2
    pieces = (text[:20_000], text[middle : middle + 20_000], text[-20_000:])
    sample = [line for piece in pieces for line in piece.split("\n")[-30:]]

    def dated_lines(separator: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator), []) for line in sample)
        return sum(len(row) > 1 and any(kind_of(c.strip(' "=')) for c in row[:40]) for row in rows)

    counts = {separator: dated_lines(separator) for separator in _SEPARATORS}
    # Commas come last and must win clearly, since they also stand inside numbers.
    most = max(counts.values())
    return next((mark for mark, count in counts.items() if count > most / 2), None)


def _split(text: str, separator: str) -> _SplitText:
    """Split text into trimmed cells, and number each row by its first line."""
    encoded = text.rstrip("\n").encode() + b"\n"
    codes = np.frombuffer(encoded, dtype=np.uint8)
    separators_before = np.searchsorted(
        np.flatnonzero(codes == ord(separator)), np.flatnonzero(codes == ord("\n"))
    )
    line_count = len(separators_before)
    per_line = np.diff(separators_before, prepend=0)
    in_wrapped_headings = per_line[:20].sum() if '"' in text and _wraps(text) else 0
    width = int(per_line.max() + in_wrapped_headings) + 1
    files.check_limit(line_count * width, files.MAX_CELLS, "cells")
    try:
        # The first line sets the width, which title rows would otherwise narrow.
        frame = pd.read_csv(
            io.BytesIO(separator.encode() * max(width - 1, 1) + b"\n" + encoded),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise _open_quote(text) from error
    cells = frame.to_numpy(copy=True)[1:]
    lines = np.arange(1, len(cells) + 1)
    if len(cells) < line_count:
        lines = _join_wrapped_cells(cells, text)
    edges = np.isin(np.arange(256), list(f'{separator}\n"'.encode()))
    blanks = np.flatnonzero((codes == ord(" ")) | ((codes == ord("\t")) & (separator != "\t")))
    has_padded_cells = edges[codes[blanks - 1]].any() or edges[codes[blanks + 1]].any()
    if has_padded_cells:
        cells = np.frompyfunc(str.strip, 1, 1)(cells)
    return _SplitText(cells, lines)


def _wraps(text: str) -> bool:
    """Tell whether a heading holds a line end, so that its row is wider than any line."""
    return any(line.count('"') % 2 for line in text[:20_000].split("\n")[:20])


def _join_wrapped_cells(cells: np.ndarray, text: str) -> np.ndarray:
    """Put quoted cells of several lines on one, in place, and return each row's first line."""
    breaks = np.frompyfunc(lambda cell: cell.count("\n"), 1, 1)(cells).astype(int)
    for row, column in zip(*np.nonzero(breaks), strict=True):
        if re.search(r"\n.*\d:\d\d.*[,;\t|]", cells[row, column]):  # it swallowed rows of data
            raise _open_quote(text)
        cells[row, column] = " ".join(cells[row, column].split())
    heights = breaks.sum(axis=1) + 1
    return np.cumsum(heights) - heights + 1


def _open_quote(text: str) -> InputError:
    """Build the error that names the first line with an unclosed quotation mark."""
    odd = (number for number, line in enumerate(text.split("\n"), 1) if line.count('"') % 2)
    return InputError(f"line {next(odd, 1)} opens a quotation mark and does not close it. Mend it.")
