"""Opens a text file, a workbook or an archive, and finds the table in it."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs import archives, files
from capfirm.inputs.cells.packed import pack
from capfirm.inputs.cells.words import matches
from capfirm.inputs.tables import nem12
from capfirm.inputs.tables.date_parts import with_joined_dates
from capfirm.inputs.tables.day_files import with_dates
from capfirm.inputs.tables.delimited import RawCells, text_cells
from capfirm.inputs.tables.layout import NoDataError, find_layout
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.inputs.tables.workbook import is_workbook, sheet_cells
from capfirm.plant.sources import ReadOptions

_DOCUMENTS = (".pdf", ".md", ".htm", ".html", ".xml", ".json", ".png", ".jpg", ".jpeg", ".db")


def read_table(
    path: str | Path, content: bytes | None = None, options: ReadOptions | None = None
) -> FileTable:
    """Read the table in a file, or in `content` if that is given."""
    path, options = Path(path), options or ReadOptions()
    content = files.read_bytes(path) if content is None else content
    with files.naming(path):
        files.check_limit(len(content), files.MAX_FILE_BYTES, "bytes")
        if archives.is_archive(content):
            return _archived_table(path, archives.unpack(content), options)
        return _file_table(path, content, options)


def _file_table(path: Path, content: bytes, options: ReadOptions) -> FileTable:
    """Read the table in a text file or a workbook."""
    if is_workbook(content):
        return _dated_sheet(path, sheet_cells(content, options.sheet), options)
    table = _table(path, text_cells(content), options)
    if options.sheet:
        table.warn(f"The file is not a workbook, so it has no sheet {options.sheet!r}.")
    return table


def _archived_table(path: Path, members: dict[str, bytes], options: ReadOptions) -> FileTable:
    """Read the one table in an archive, or join those of the files that `sheet` names."""
    names = [name for name in members if not name.lower().endswith(_DOCUMENTS)] or list(members)
    pattern = options.sheet or ""
    chosen = [n for n in names if n and (matches(n, pattern) or matches(Path(n).name, pattern))]
    if pattern and not chosen and len(names) > 1:
        raise InputError(
            f"no file in the archive is named {pattern!r}; use {files.listing(names)}."
        )
    own_options = options.model_copy(update={"sheet": None}) if chosen else options
    tables: dict[str, FileTable] = {}
    for name in sorted(chosen or names):
        try:
            tables[name] = _member_table(path, name, members[name], own_options)
        except NoDataError:
            if chosen or len(names) == 1:  # otherwise it is a note that came with the data
                raise
        if len(tables) > 1 and not chosen:
            flags = files.setting("sheet", repr(next(iter(tables))))
            raise InputError(
                f"the archive holds {files.listing(names)}. Choose one with {flags}, or give "
                "--sheet '*' to read them all as one series over time."
            )
    if not tables:
        raise InputError(f"none of {files.listing(names)} holds dated rows. Export it again.")
    return _joined(tables)


def _member_table(path: Path, name: str, content: bytes, options: ReadOptions) -> FileTable:
    """Read one file of an archive, which may carry its date in its own name."""
    if archives.is_archive(content):
        raise InputError("the archive holds another archive. Unpack it first.")
    if not name:
        table = _file_table(path, content, options)
        return replace(table, origin=f"gzip archive, {table.origin}")
    with files.naming(name):
        table = _file_table(Path(name), content, options)
    return replace(table, path=path, origin=f"{name!r} in a zip archive, {table.origin}")


def _joined(tables: dict[str, FileTable]) -> FileTable:
    """Put the rows of files with the same headings one after another."""
    (first_name, first), *others = tables.items()
    if not others:
        return first
    seen = set(first.moments())
    for name, table in others:
        if (table.columns, table.unit_in_notes) != (first.columns, first.unit_in_notes):
            raise InputError(
                f"{name!r} has other headings than {first_name!r}. Choose files that are alike "
                f"with {files.setting('sheet', 'PATTERN')}."
            )
        moments = set(table.moments())
        if len(moments & seen) > 1:  # one day's last row may be the next day's first
            raise InputError(
                f"{name!r} repeats times of another file in the archive, so they are not one "
                f"series. Choose one with {files.setting('sheet', 'NAME')}."
            )
        seen |= moments
    return replace(
        first,
        origin=f"{len(tables)} files, the first being {first.origin}",
        cells=pack(chain.from_iterable(table.cells for table in tables.values())),
        lines=np.concatenate([table.lines for table in tables.values()]),
        warnings=[f"{name}: {each}" for name, table in tables.items() for each in table.warnings],
    )


def _dated_sheet(path: Path, sheets: dict[str, RawCells], options: ReadOptions) -> FileTable:
    """Read the one sheet that holds dated rows, refusing a workbook with none or several."""
    tables, errors = {}, []
    for name, raw in sorted(sheets.items(), key=lambda sheet: -len(sheet[1].cells)):
        try:
            tables[name] = _table(path, raw, options)
        except NoDataError as error:
            errors.append(error)  # a cover sheet, unless all are like it
    # A sheet of notes may hold a date or two.
    long = {name: table for name, table in tables.items() if len(table.cells) > 3} or tables
    if len(long) > 1:
        raise InputError(
            f"the sheets {files.listing(list(long))} all hold dated rows. "
            f"Choose one with {files.setting('sheet', 'NAME')}."
        )
    if not long:
        raise errors[0] if errors else InputError("the workbook is empty. Export it again.")
    return next(iter(long.values()))


def _table(path: Path, raw: RawCells, options: ReadOptions) -> FileTable:
    """Build a table from a file's cells, and report rows that have numbers but no date."""
    is_nem12 = nem12.is_meter_data_file(raw)
    raw = nem12.interval_rows(raw, options.timezone) if is_nem12 else with_joined_dates(raw)
    raw, day = with_dates(raw, path)
    layout = find_layout(raw)
    cells = raw.cells.only(layout.data_rows)
    columns = {
        position: FileColumn(position, name or " ".join(labels) or f"column {position + 1}", labels)
        for position, (name, labels) in enumerate(zip(layout.names, layout.labels, strict=True))
        if labels or any(cells.column(position))
    }
    table = FileTable(
        path=path,
        origin=f"{raw.origin}, all of {day}" if day else raw.origin,
        columns=tuple(columns.values()),
        cells=cells,
        lines=raw.lines[layout.data_rows],
        notes=layout.notes,
        options=options,
        separator=raw.separator,
        date_column=columns[layout.date_column],
        value_columns=tuple(c for c in columns.values() if is_nem12 and c.name == "Value"),
        warnings=list(raw.warnings),
    )
    if len(layout.stray_rows):
        rows = np.union1d(layout.data_rows, layout.stray_rows)
        with_strays = replace(table, cells=raw.cells.only(rows), lines=raw.lines[rows])
        with_strays.report_unreadable(table.date_column, np.isin(rows, layout.stray_rows), "a date")
    return table
