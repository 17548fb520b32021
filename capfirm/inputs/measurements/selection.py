"""Which rows of a table to read, and which series they form."""

import re

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.cells import words
from capfirm.inputs.cells.words import matches
from capfirm.inputs.files import listing, setting
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.plant.sources import Quantity

_MOST_SERIES = 500


def columns_named(table: FileTable, name: str) -> list[FileColumn]:
    """Find columns by heading or pattern; failing that, by position or part of a heading."""
    key = words.key_of(name)
    tests = (
        lambda column: name in (column.name, column.title),
        lambda column: any(matches(each, name) for each in (column.title, *column.labels)),
        lambda column: "*" not in name and key and column.is_named(name),
        lambda column: name == str(column.position + 1),
        lambda column: key and key in map(_key_without_unit, column.labels),
        lambda column: any(matches(each, name) for each in _lower_headings(column)),
    )
    found = ([column for column in table.columns if test(column)] for test in tests)
    return next(filter(None, found), []) or _columns_with_words(table, name)


def _columns_with_words(table: FileTable, name: str) -> list[FileColumn]:
    """Find the one column whose headings hold these words, or all under a serial number."""
    wanted = words.words_of(name)
    found = [c for c in table.columns if wanted and wanted <= words.words_of(c.title)]
    return found if len(found) == 1 or words.SERIAL_NUMBER.search(name) else []


def _lower_headings(column: FileColumn) -> list[str]:
    """List the column's title without its top heading, its top two, and so on."""
    return [" ".join(column.labels[top:]) for top in range(1, len(column.labels))]


def _key_without_unit(label: str) -> str:
    return words.key_of(re.sub(r"[(\[].*", "", label))


def filter_rows(table: FileTable) -> FileTable:
    """Keep the rows that meet, for each column in `where`, one of its conditions."""
    wanted: dict[FileColumn, list[str]] = {}
    for condition in table.options.where:
        name, _, pattern = condition.partition("=")
        if not (named := columns_named(table, name.strip())):
            titles = listing([column.title for column in table.columns], 30)
            raise InputError(f"no column is named {name!r}, as {condition!r} needs. Use {titles}.")
        wanted.setdefault(named[0], []).append(pattern)
    for column, patterns in wanted.items():
        present = table.texts(column).distinct()
        kept = [text for text in present if any(matches(text, each) for each in patterns)]
        if not kept:
            raise InputError(
                f"no row has {listing(patterns)} in column {column.name!r}, which holds "
                f"{listing(present)}. Correct {setting('where')}; * stands for any text."
            )
        table = _rows_with(table, column, kept)
    return table


def split_series(
    table: FileTable, values: list[FileColumn], quantity: Quantity
) -> dict[str, FileTable]:
    """Split a table that stacks several series into those to be added up, by name."""
    key = _series_column(table, values)
    if key is None:
        return {_sole_series(table, values, quantity): table}
    present = [text for text in table.texts(key).distinct() if text]
    if not _is_asked_for(table, key):
        present = _series_meant(key, present, quantity)
        table = _rows_with(table, key, present)
    if len(present) == 1 or (_share_repeated(table, []) < 0.05 and not _interleaved(table, key)):
        return {f"{key.name} {listing(present)}": table}  # as day and night registers are
    return {f"{key.name} {text!r}": _rows_with(table, key, [text]) for text in present}


def _is_asked_for(table: FileTable, key: FileColumn) -> bool:
    """Tell whether `where` names this column, or another that tells the same series apart."""
    names = {condition.partition("=")[0].strip() for condition in table.options.where}
    for column in (column for name in names for column in columns_named(table, name)):
        pairs = set(zip(table.texts(column), table.texts(key), strict=True))
        if len(pairs) == len(table.texts(column).distinct()):
            return True
    return False


def _sole_series(table: FileTable, values: list[FileColumn], quantity: Quantity) -> str:
    """Check a table of one series whose label, such as "Import", stands in a column.

    Raise if the label names something else. Return it if it is only doubtful, and otherwise "".
    """
    if any(words.remoteness(column.title, quantity) != words.NEUTRAL for column in values):
        return ""
    for column in table.columns:
        is_label = words.SERIES.found_in(column.title) and not words.names_other_quantity(
            column.title
        )
        names = list(dict.fromkeys(table.sample(column))) if is_label else []
        if column in values or not names:
            continue
        if min(_series_rank(name, quantity) for name in names) <= words.BEFORE_INVERTER:
            continue
        is_direction = words.DIRECTION.found_in(column.title)
        wrong = [words.IRRADIANCE, words.NEVER_OUTPUT, *[words.INFLOW] * is_direction]
        is_wrong = all(any(meaning.found_in(name) for meaning in wrong) for name in names)
        if is_wrong and not table.options.where:
            insisting = setting("where", repr(f"{column.name}={names[0]}"))
            raise InputError(
                f"{column.name!r} says that the rows hold {listing(names)}, not {quantity}. "
                f"Export the right series, or insist with {insisting}."
            )
        if is_direction:
            return f"{column.name} {listing(names)}"
    return ""


def _series_rank(name: str, quantity: Quantity) -> int:
    """Rank a series' name as `words.remoteness` does, with other quantities last of all."""
    is_other = words.names_other_quantity(name) or words.NEVER_OUTPUT.found_in(name)
    return words.UNRELATED + 1 if is_other else words.remoteness(name, quantity)


def _series_meant(key: FileColumn, present: list[str], quantity: Quantity) -> list[str]:
    """Pick the series that hold the quantity, or raise InputError if that is unclear."""
    ranks = {text: _series_rank(text, quantity) for text in present}
    nearest = [text for text in present if ranks[text] == min(ranks.values())]
    kinds = {words.without_tariff(text) for text in nearest}
    is_inverter = words.DEVICE.found_in(key.title) and all(re.search(r"\d", t) for t in present)
    if len(nearest) == len(present) and is_inverter:
        return present
    is_telling = ranks[nearest[0]] != words.NEUTRAL and ranks[nearest[0]] < words.UNRELATED
    if len(nearest) < len(present) and len(kinds) == 1 and is_telling:
        return nearest
    example = "*" if words.SOURCE.found_in(key.title) and len(nearest) == len(present) else ""
    choices = [repr(f"{key.name}={name}") for name in filter(None, [*nearest[:4], example])]
    raise InputError(
        f"the rows hold several series, told apart by {key.name!r}: {listing(present)}. Choose "
        f"with {setting('where', *choices)}; all that match are added up, "
        "and * stands for any text."
    )


def _series_column(table: FileTable, values: list[FileColumn]) -> FileColumn | None:
    """Find the column that tells stacked series apart, if there is one."""
    times = _time_parts(table)
    others = [column for column in table.columns if column not in (*values, *times)]
    if not others:
        return None
    has_value = np.any([table.texts(column).mapped(bool) for column in values], axis=0)
    table = table.only(has_value)
    counts = {column: len(table.texts(column).distinct(_MOST_SERIES)) for column in others}
    most_series = min(_MOST_SERIES, max(len(table.cells) / 2, 2))
    keys = [column for column in others if 1 < counts[column] <= most_series]
    keys = [c for c in keys if not (c.unit and table.is_numeric(c))]
    named = [c for c in keys if words.SERIES.found_in(c.title) or words.DEVICE.found_in(c.title)]
    named = [column for column in named if not words.NOT_MEASURED.found_in(column.title)]
    if keys and (repeated := _share_repeated(table, [])) > 0.2:
        left = {column: _share_repeated(table, [column]) for column in (*named, *keys)}
        best = min(left, key=lambda column: round(left[column], 1))
        return best if left[best] < repeated - 0.1 else None
    return next((column for column in named if _interleaved(table, column)), None)


def _interleaved(table: FileTable, key: FileColumn) -> bool:
    """Tell whether the series run side by side, rather than take turns for hours at a time."""
    codes, distinct = table.texts(key).mapped(hash, np.int64), table.texts(key).distinct()
    seconds = table.stamps(table.date_column).wall_s
    order = np.argsort(seconds, kind="stable")
    series_changes = np.diff(codes[order]) != 0
    change_times_s = seconds[order][1:][series_changes]
    turns_s = np.diff(change_times_s)
    return len(turns_s) > 2 * len(distinct) and bool(np.nanmedian(turns_s) < 3600)


def _time_parts(table: FileTable) -> list[FileColumn]:
    """List the columns of dates and their columns of times of day."""
    times_of_day = [table.time_of_day_column(column) for column in table.time_columns]
    return [*table.time_columns, *filter(None, times_of_day)]


def _share_repeated(table: FileTable, keys: list[FileColumn]) -> float:
    """Return the share of rows that repeat an earlier row's time and `keys`."""
    if not len(table.cells):
        return 0.0
    rows = zip(*map(table.texts, (*_time_parts(table), *keys)), strict=True)
    hashes = np.sort(np.fromiter(map(hash, rows), np.int64, len(table.cells)))
    return float((hashes[1:] == hashes[:-1]).sum() / len(hashes))


def _rows_with(table: FileTable, column: FileColumn, texts: list[str]) -> FileTable:
    return table.only(table.texts(column).mapped(set(texts).__contains__))
