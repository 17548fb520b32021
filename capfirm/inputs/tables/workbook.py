"""Reads the sheets of a workbook as rows and columns of cells."""

import io
import re
import zipfile
import zlib
from datetime import datetime, time, timedelta

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from capfirm.errors import InputError
from capfirm.inputs import files
from capfirm.inputs.archives import ZIP
from capfirm.inputs.cells.packed import pack
from capfirm.inputs.tables.delimited import RawCells, tidy

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)
_ADDRESS = re.compile(rb"""\br=["']([A-Z]{1,3})(\d+)""")


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, _OLD_EXCEL))


def sheet_cells(content: bytes, only: str | None = None) -> dict[str, RawCells]:
    """Read the sheets that have cells, by name, or just the sheet named `only`."""
    try:
        if content.startswith(ZIP):
            _check_size(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [n for n in book.sheet_names if only is None or n.casefold() == only.casefold()]
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except _DAMAGE as error:
        raise InputError(
            f"this is not a workbook that can be opened, nor a whole zip archive ({error}). "
            "Copy it again, or save it again without a password."
        ) from error
    if not names:
        raise InputError(f"no sheet is named {only!r}; use {files.listing(book.sheet_names)}.")
    return {
        name: RawCells(
            pack([_as_text(value) for value in row] for row in rows),
            np.arange(1, len(rows) + 1),
            f"sheet {name!r}",
        )
        for name, rows in sheets.items()
        if rows
    }


def _check_size(content: bytes) -> None:
    """Refuse a workbook that is too large to load.

    A sheet is loaded as one rectangle, so a far cell costs as much as a full sheet.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        files.check_limit(unpacked, files.MAX_UNPACKED_BYTES, "bytes unpacked")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                height, width = 0, 0
                with archive.open(name) as sheet:
                    while chunk := sheet.read(1 << 22) + sheet.readline(100):
                        if addresses := _ADDRESS.findall(chunk):
                            height = max(height, int(addresses[-1][1]))
                            width = max(width, *map(_column_number, {a[0] for a in addresses}))
                files.check_limit(height * width, files.MAX_CELLS, "cells")


def _column_number(letters: bytes) -> int:
    """Convert a column's letters to its number, so that A is 1 and AA is 27."""
    return sum((code - ord("A") + 1) * 26**place for place, code in enumerate(letters[::-1]))


def _as_text(value: object) -> str:
    """Write a worksheet's value as the text that a CSV file would hold."""
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from being taken for a number with a thousands separator.
        text = repr(value).removesuffix(".0")
        return f"{text}0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    if isinstance(value, datetime):  # stored as a fraction of a day, so a hair off the second
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour,
            minutes=value.minute,
            seconds=value.second,
            microseconds=value.microsecond,
        )
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return re.sub(r'^="(.*)"$', r"\1", " ".join(tidy(str(value)).split()))
