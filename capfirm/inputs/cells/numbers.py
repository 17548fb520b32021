"""Numbers as spreadsheets and loggers write them."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from capfirm.errors import InputError
from capfirm.inputs.cells.packed import Texts
from capfirm.inputs.cells.shapes import by_shape, shape_of
from capfirm.inputs.files import setting
from capfirm.parsing.units import Unit, unit_named
from capfirm.plant.sources import DecimalMark

_MISSING = re.compile(
    r"[-–—_?*/. ]*|#.*|\\n|[+-]?(?:nan|inf|infinity|∞)|n[./]? ?[adv]\.?|<na>|nat|null|none|nil"
    r"|missing|no ?data|no value|not available|unknown|unavailable|undefined|invalid|offline"
    r"|err(?:or)?(?::0+)?|k\.? ?a\.?",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"'?(?P<open>\()?(?P<sign>[-+]?) ?(?P<digits>[.,]?0[0.,' ]*?)(?P<power>[eE][-+]?0+)?"
    r"(?P<minus>-)?(?(open)\)) ?(?P<unit>[^\d.,:' -][^:]{0,7})?"
)
_LEADING_ZERO = re.compile(r"\n[-+( ']*0")
_GROUPED = r"(?:0{{1,3}}(?:[{0}' ]000)+|0{{1,2}}(?:{0}00)+{0}000|0*)(?:{1}0*)?"
_WRITTEN_WITH: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(_GROUPED.format(",", r"\.")),
    "comma": re.compile(_GROUPED.format(r"\.", ",")),
}
_TO_PYTHON = {"point": str.maketrans("", "", ",' "), "comma": str.maketrans(",", ".", ".' ")}


@dataclass(frozen=True)
class _Form:
    """How the cells of one shape are read. `marks` are the decimal marks that fit it."""

    span: slice
    negative: bool
    marks: tuple[DecimalMark, ...]
    separator: DecimalMark | None  # set if its one separator could be decimal or thousands
    unit: Unit | None


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column of cells, read as numbers."""

    values: np.ndarray  # NaN where missing or unreadable
    unreadable: np.ndarray
    units: dict[Unit, np.ndarray]  # the rows of each unit that is written in the cells


def is_number(cell: str) -> bool:
    return _form(shape_of(cell)) is not None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(shape_of(cell)))


def marks_shown(cells: Texts) -> set[DecimalMark]:
    """Collect the decimal marks of the cells that can be read in only one way."""
    shown: set[DecimalMark] = set()
    for shape, _, texts in by_shape(cells):
        form = _form(shape)
        if form and len(form.marks) == 1:
            shown.add(form.marks[0])
        elif form and form.separator and _LEADING_ZERO.search("\n" + "\n".join(texts)):
            shown.add(form.separator)
    return shown


def parse_numbers(cells: Texts, mark: DecimalMark | None) -> Numbers:
    """Read cells as numbers, with any units that are written in them.

    `mark` decides the cells that read both ways, such as 1,234; see `decimal_mark`.
    """
    values = np.full(len(cells), np.nan)
    unreadable = np.zeros(len(cells), dtype=bool)
    units: dict[Unit, np.ndarray] = {}
    for shape, rows, written in by_shape(cells):
        form = _form(shape)
        if form is None:
            unreadable[rows] = not _MISSING.fullmatch(shape)
            continue
        texts = written
        if form.span != slice(0, len(shape)):
            texts = np.array([text[form.span] for text in texts], dtype=object)
        values[rows] = _floats(texts, mark if mark in form.marks else form.marks[0])
        if form.separator and mark != form.separator:  # 0.123 is never a hundred and more
            small = _starts_with_zero(texts)
            values[rows[small]] = _floats(texts[small], form.separator)
        if form.negative:
            values[rows] *= -1
        if form.unit:
            units[form.unit] = np.concatenate([units.get(form.unit, rows[:0]), rows])
    values[np.isinf(values)] = np.nan
    return Numbers(values, unreadable, units)


def decimal_mark(cells: Texts, usual: DecimalMark | None) -> DecimalMark | None:
    """Infer the column's decimal mark, or return None if no cell shows or needs one.

    `usual` is what the rest of the file suggests, and counts only if the column is silent.
    """
    shown = marks_shown(cells)
    if len(shown) == 1:
        return shown.pop()
    forms = [(form, rows) for shape, rows, _ in by_shape(cells) if (form := _form(shape))]
    open_forms = [(form, rows) for form, rows in forms if form.separator]
    if not open_forms:
        return None
    separators = {form.separator for form, _ in open_forms}
    doubtful = cells[np.concatenate([rows for _, rows in open_forms])]
    if not shown and len(separators) == 1:
        separator = separators.pop()
        whole = [parse_numbers(cells[rows], None).values for f, rows in forms if not f.separator]
        whole_count = len(set(np.concatenate([[0], *whole]))) - 1  # distinct, and not zero
        # Whoever writes 987 for 987.000 would also write 1.23 for 1.230, and would do it often.
        has_many_of_both = min(whole_count, len(set(doubtful))) >= 5
        keeps_final_zero = whole_count > 0 and any(cell.endswith("0") for cell in doubtful)
        is_grouped = has_many_of_both or keeps_final_zero
        if is_grouped and usual != separator:
            return "comma" if separator == "point" else "point"
        if usual or not whole_count:
            return usual or separator
    raise InputError(
        f"{doubtful[0]!r} could have a decimal mark or a thousands separator. "
        f"Give {setting('decimal', 'point', 'comma')}."
    )


@lru_cache(maxsize=4096)
def _form(shape: str) -> _Form | None:
    """Work out how cells of this shape are read, or return None if they are not numbers."""
    match = _NUMBER.fullmatch(shape) if len(shape) < 60 else None
    if not match:
        return None
    digits = match["digits"].rstrip()
    unit = unit_named(match["unit"]) if match["unit"] else None
    marks = tuple(mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(digits))
    separator: DecimalMark | None = None
    if len(marks) == 2 and ("." in digits or "," in digits):
        separator = "point" if "." in digits else "comma"
        if match["power"]:
            marks, separator = (separator,), None
    if not marks or (match["unit"] and not unit):
        return None
    end = match.end("power") if match["power"] else match.end("digits")
    negative = bool(match["open"] or match["minus"] or match["sign"] == "-")
    return _Form(slice(match.start("digits"), end), negative, marks, separator, unit)


def _floats(texts: np.ndarray, mark: DecimalMark) -> np.ndarray:
    return np.array("\n".join(texts).translate(_TO_PYTHON[mark]).split(), dtype=float)


def _starts_with_zero(texts: np.ndarray) -> np.ndarray:
    return np.array([text.lstrip("-+( '")[0] == "0" for text in texts], dtype=bool)
