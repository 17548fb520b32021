"""Splits a text file into rows and columns of cells."""

import csv
import io
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs import files
from capfirm.inputs.cells import words
from capfirm.inputs.cells.packed import Cells, pack
from capfirm.inputs.cells.stamps import kind_of
from capfirm.parsing.encoding import GUESSED_ENCODING, decode

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_LOOKALIKES = {"−": "-", "’": "'", "\u200b": "", "\u200e": "", "\u200f": ""}
_PIECE_BYTES = 1 << 22
_LAST_LINE = "\x1aend"  # added to every file; a quotation mark that stays open swallows it


@dataclass(frozen=True, eq=False)
class RawCells:
    """Every cell of a text file or worksheet, before headings and data are told apart."""

    cells: Cells
    lines: np.ndarray  # each row's number, as an editor or a spreadsheet shows it
    origin: str  # for people: "UTF-8 text with commas"
    separator: str | None = None  # None for a worksheet
    warnings: tuple[str, ...] = ()


def tidy(text: str) -> str:
    """Replace full-width digits, no-break spaces and their like with plain characters."""
    if text.isascii():
        return text
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return unicodedata.normalize("NFKC", text)


def text_cells(content: bytes) -> RawCells:
    """Decode a text file, find its separator and split it into cells."""
    line_count = content.count(b"\n") or content.count(b"\r")
    files.check_limit(line_count, files.MAX_ROWS, "rows")
    encodings: list[str] = []
    pieces = _pieces(content, encodings)
    head = next(pieces, "")
    if not head.strip():
        raise InputError("the file is empty. Export it again.")
    if re.match(r"\s*(<[!?a-zA-Z]|%PDF|\{|\[\s*[{\[])", head):
        raise _not_a_table()
    separator, described, prepare = _dialect(head)
    lines = array("i")
    prepared = (_without_formulas(prepare(piece)) for piece in chain([head], pieces))
    cells = pack(_rows(prepared, separator, lines), line_count)
    encoding = GUESSED_ENCODING if GUESSED_ENCODING in encodings else encodings[0]
    origin = f"{encoding} text separated by {described}"
    return RawCells(cells, np.frombuffer(lines, dtype=np.intc), origin, separator)


def _pieces(content: bytes, encodings: list[str]) -> Iterator[str]:
    """Decode a file in pieces of whole lines, and add the encoding of each to `encodings`."""
    has_wide_characters = decode(content[:400]).encoding.startswith(("UTF-16", "UTF-32"))
    start = 0
    while start < len(content):
        line_end = -1 if has_wide_characters else content.find(b"\n", start + _PIECE_BYTES)
        end = line_end + 1 or len(content)
        text, encoding = decode(content[start:end])
        encodings.append(encoding)
        if end == len(content):  # a power cut leaves a logger's file padded with zeros
            text = text.rstrip("\0").rstrip("\n") + "\n"
        if "\0" in text:
            raise _not_a_table()
        yield tidy(text)
        start = end


def _not_a_table() -> InputError:
    return InputError("this is not a table. Save the data as CSV or as an Excel workbook.")


def _dialect(head: str) -> tuple[str, str, Callable[[str], str]]:
    """Find the separator, its name, and what to do to the text before it is split."""
    separator = _separator_of_date_parts(head) or _separator(head)
    if separator:
        return separator, _SEPARATORS[separator], str
    if separator := _separator(_unquoted_lines(head)):
        return separator, _SEPARATORS[separator], _unquoted_lines
    separator = next((mark for mark in _SEPARATORS if mark in head.partition("\n")[0]), "\t")
    if separator in head:
        return separator, "spaces", str
    # A date and its time stay together, unless each has a heading.
    first, last = head.lstrip().partition("\n")[0], head.rstrip().rpartition("\n")[2]
    is_joined = len(first.split()) < len(last.split())
    spaces = re.compile(r"(?<=\S) ++(?!\d\d?:\d\d)" if is_joined else r"(?<=\S) +")
    return "\t", "spaces", partial(spaces.sub, "\t")


def _unquoted_lines(text: str) -> str:
    """Undo what a spreadsheet does that saw one column: it quotes each line whole."""
    return re.sub(r'(?m)^"(.*)"[;,]*$', lambda line: line[1].replace('""', '"'), text)


def _without_formulas(text: str) -> str:
    """Reduce ="00:15", which keeps a spreadsheet from converting a cell, to its text."""
    if '="' not in text:
        return text
    return re.sub(r'"=""([^"\n]*)"""|="([^"\n]*)"', r'"\1\2"', text)


def _separator_of_date_parts(text: str) -> str | None:
    """Find the separator between headings such as year, month and day."""
    for line in text[:20_000].split("\n")[:60]:
        for mark in (mark for mark in _SEPARATORS if line.count(mark) > 2):
            if words.date_parts(next(csv.reader([line], delimiter=mark), [])):
                return mark
    return None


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


def _rows(pieces: Iterable[str], separator: str, lines: "array[int]") -> Iterator[list[str]]:
    """Split text into rows of cells, and add the number of each row's first line to `lines`."""
    text_lines = chain.from_iterable(map(io.StringIO, chain(pieces, [_LAST_LINE])))
    reader = csv.reader(text_lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:
                yield _on_one_line(row, line)
            elif row == [_LAST_LINE]:
                return
            else:
                yield row
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:  # a cell of endless length
        raise (_open_quote(line) if reader.line_num > line else _not_a_table()) from error


def _on_one_line(row: list[str], line: int) -> list[str]:
    """Put quoted cells of several lines on one, refusing a cell that swallowed rows of data."""
    if any(re.search(rf"\n.*\d:\d\d.*[,;\t|]|\n{_LAST_LINE}", cell) for cell in row):
        raise _open_quote(line)
    return [" ".join(cell.split()) if "\n" in cell else cell for cell in row]


def _open_quote(line: int) -> InputError:
    return InputError(f"line {line} opens a quotation mark and does not close it. Mend it.")
