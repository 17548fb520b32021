"""Which columns hold the measurement, judged by their units, their headings and their values."""

import re
from dataclasses import replace

from capfirm.errors import InputError
from capfirm.inputs.cells import words
from capfirm.inputs.files import listing, setting
from capfirm.inputs.measurements.behaviour import Behaviour, ratio_quartiles
from capfirm.inputs.measurements.evidence import Evidence, ambiguity
from capfirm.inputs.measurements.plain import has_exact_name, named_quantity
from capfirm.inputs.measurements.selection import columns_named
from capfirm.inputs.measurements.values import UNIT_KINDS
from capfirm.inputs.tables.table import FileColumn, FileTable
from capfirm.parsing.units import parse_unit, unit_named
from capfirm.plant.sources import Quantity

_LEAST_EFFICIENCY = 0.85  # of an inverter
_ROUNDING = 0.005
_SPELLINGS_OF_ZERO = 10  # at most, in one column


def rows_named_as_columns(table: FileTable) -> FileTable:
    """Turn each name in `columns` that names a stacked series into a `where` condition."""
    columns, where = [], list(table.options.where)
    for name in table.options.columns:
        holders = () if columns_named(table, name) else table.columns
        pattern = f"{name}*" if not any(_holds(table, c, name) for c in holders) else name
        holder = next((column for column in holders if _holds(table, column, pattern)), None)
        if holder and not name.isdigit():
            where.append(f"{holder.title or holder.position + 1}={pattern}")
        else:
            columns.append(name)
    options = table.options.model_copy(update={"columns": tuple(columns), "where": tuple(where)})
    return replace(table, options=options)


def _holds(table: FileTable, column: FileColumn, pattern: str) -> bool:
    """Tell whether one of the first cells of a column, other than of times, fits the pattern."""
    if column in table.time_columns:
        return False
    return any(words.matches(text, pattern) for text in table.texts(column).distinct(5000))


def candidate_sums(evidence: Evidence) -> list[list[FileColumn]]:
    """List the ways to read the quantity, each as a list of columns to add up."""
    table, quantity = evidence.table, evidence.quantity
    if table.options.columns:
        return [_columns_given(table, quantity)]
    if not evidence.units:
        raise InputError(
            f"no column holds {quantity} values; the columns are "
            f"{listing([column.title for column in table.columns], 30)}. Export the data again "
            f"with its values, or name the column with {setting('columns', 'NAME')}."
        )
    by_heading = _best_headed(evidence)
    if evidence.rank(by_heading[0]) > words.BEFORE_INVERTER and (blank := _blank_named(evidence)):
        return [blank]  # reading it reports that it has no value
    chosen = _confirmed_by_values(evidence, by_heading) if len(evidence.units) > 1 else by_heading
    if (other := named_quantity(chosen[0])) not in (None, quantity):
        raise InputError(
            f"column {chosen[0].name!r} holds {other}, not {quantity}. Read the file as "
            f"{other}, or insist with {setting('columns', chosen[0].name)}."
        )
    kinds = {column.unit and column.unit.kind for column in chosen}
    passed_over = [
        column
        for column in evidence.rivals(chosen)
        if (column.unit and column.unit.kind) in kinds and evidence.is_output(column)
        if column in by_heading or evidence.rank(column) > evidence.rank(chosen[0])
    ]
    if passed_over and not named_quantity(chosen[0]):
        table.warn(
            f"Not read: {listing([column.title for column in passed_over])}. To read other "
            f"columns, or add some up, name each with {setting('columns', 'NAME')}."
        )
    return _grouped_by_device(chosen)


def _best_headed(evidence: Evidence) -> list[FileColumn]:
    """List the columns whose units and headings fit the quantity best."""
    table, columns = evidence.table, list(evidence.units)
    own = [column for column in columns if named_quantity(column) == evidence.quantity]
    if own and all(c.key == own[0].key for c in own) and not _has_namesake(evidence, own[0]):
        return own
    with_unit = [column for column in columns if evidence.units[column]]
    named = [column for column in columns if evidence.rank(column) == words.NAMED]
    if with_unit and (not named or set(named) & set(with_unit)):
        # A unit that is given picks among the likely columns, but never an unlikely one.
        worst = max(min(map(evidence.rank, with_unit)), words.BEFORE_INVERTER)
        columns = _in_unit_given(table, [c for c in with_unit if evidence.rank(c) <= worst])
    else:
        varied = [column for column in columns if len(set(table.sample(column))) > 1]
        likely = [c for c in columns if c in varied or words.names_output(c.title)]
        valued = [column for column in columns if words.VALUE.found_in(column.title)]
        columns = named or valued or likely or _without_identifiers(columns)
    nearest = min(map(evidence.rank, columns))
    return [column for column in columns if evidence.rank(column) == nearest]


def _blank_named(evidence: Evidence) -> list[FileColumn]:
    """List the columns whose headings and units name the quantity, but which hold no number."""
    return [
        column
        for column in evidence.table.columns
        if column.unit and column.unit.kind in UNIT_KINDS[evidence.quantity]
        if evidence.rank(column) == words.NAMED and not evidence.table.is_numeric(column)
    ]


def _has_namesake(evidence: Evidence, column: FileColumn) -> bool:
    """Tell whether a vendor's heading such as "PV (kW)" has an equal, such as "PV 2 (kW)"."""
    return not has_exact_name(column) and any(
        evidence.rank(other) == words.NAMED
        and other.unit == column.unit
        and not words.COUNTER.found_in(other.title)
        and not _is_unused(evidence.table, other)
        for other in evidence.rivals([column])
    )


def _is_unused(table: FileTable, column: FileColumn) -> bool:
    """Tell whether a column holds only zeros, as an input with nothing wired to it does."""
    cells = table.texts(column).distinct(_SPELLINGS_OF_ZERO)
    return len(cells) <= _SPELLINGS_OF_ZERO and not re.search("[1-9]", "".join(cells))


def _without_identifiers(columns: list[FileColumn]) -> list[FileColumn]:
    return [column for column in columns if not words.DEVICE.found_in(column.title)] or columns


def _confirmed_by_values(evidence: Evidence, chosen: list[FileColumn]) -> list[FileColumn]:
    """Check the best-headed columns against the others' values. Raise if they conflict."""
    if evidence.quantity == "pv" and not has_exact_name(chosen[0]):
        _check_whole_output(evidence, chosen)
    rivals = evidence.rivals(chosen)
    if not rivals and len(chosen) == 1:
        return chosen
    behaviour = evidence.behaviour
    outputs = [c for c in rivals if evidence.is_output(c) and behaviour[c].could_be_pv]
    sunlike = [column for column in rivals if behaviour[column].follows_the_sun]
    is_unlike_pv = not any(behaviour[column].could_be_pv for column in chosen)
    is_output = any(map(evidence.is_output, chosen))
    if (outputs or sunlike) and evidence.quantity == "pv" and not is_output:
        # "Solar" could head anything, and "Power (W)" could be anyone's.
        if is_unlike_pv and set(outputs) == set(sunlike):
            return outputs
        raise evidence.question(chosen)
    # A column that is headed as PV power may be idle while an unnamed sensor sees the sun.
    is_named = evidence.rank(chosen[0]) == words.NAMED
    if is_unlike_pv and any(evidence.is_output(c) or not is_named for c in sunlike):
        raise evidence.question(chosen)
    is_misnamed = evidence.rank(chosen[0]) > words.NEUTRAL
    if is_misnamed and any(not evidence.units[column] for column in [*outputs, *sunlike]):
        raise evidence.question(chosen)
    if fitting := _of_the_kind_given(evidence, chosen, outputs):
        if all(behaviour[column] is Behaviour.SUNLIKE_COUNTER for column in chosen):
            return fitting
        raise evidence.question(chosen)
    return _without_loads(evidence, chosen)


def _check_whole_output(evidence: Evidence, chosen: list[FileColumn]) -> None:
    """Raise if other columns show that the chosen ones are not the array's whole AC output."""
    behaviour, first = evidence.behaviour, chosen[0]
    sunlike = [c for c in evidence.units if c not in chosen and behaviour[c].follows_the_sun]
    if evidence.rank(first) > words.BEFORE_INVERTER:  # "PV to grid" beside "PV to battery"
        others = [column for column in sunlike if words.PRODUCTION.found_in(column.title)]
    elif not any(behaviour[column].could_be_pv for column in chosen):  # an idle diesel generator
        others = [column for column in sunlike if evidence.rank(column) == words.BEFORE_INVERTER]
    else:
        others = [c for c in sunlike if len(chosen) == 1 and _is_output_of(evidence, c, first)]
        others += [c for c in sunlike if c not in others and _continues_numbering(c, first)]
    if others:
        raise evidence.question([*chosen, *others])


def _continues_numbering(column: FileColumn, first: FileColumn) -> bool:
    """Tell whether a heading shortens the first with another number, as "L2" after "PV L1"."""
    pattern, first_pattern = (re.sub(r"\d+", "#", each.title) for each in (column, first))
    is_shortened = "#" in pattern and first_pattern.endswith(f" {pattern}")
    return is_shortened and not first.title.endswith(column.title)


def _is_output_of(evidence: Evidence, output: FileColumn, source: FileColumn) -> bool:
    """Tell whether `source` is a part of `output` or its DC input, by headings and values."""
    is_headed_so = (
        evidence.rank(output) == words.NEUTRAL
        and words.WHOLE_OUTPUT.found_in(output.title)
        and not words.WHOLE_OUTPUT.found_in(source.title)
    )
    is_comparable = (output.unit and output.unit.kind) == (source.unit and source.unit.kind)
    are_flows = evidence.behaviour[output] is evidence.behaviour[source] is Behaviour.SUNLIKE
    if not (is_headed_so and is_comparable and are_flows):
        return False
    low, high = ratio_quartiles(evidence.table, output, source)
    return bool(low > 1 + _ROUNDING or (low >= _LEAST_EFFICIENCY and high < 1 - _ROUNDING))


def _of_the_kind_given(
    evidence: Evidence, chosen: list[FileColumn], others: list[FileColumn]
) -> list[FileColumn]:
    """List the other columns that are headed as power, if the chosen are energy but `unit` is not.

    The same holds the other way round.
    """
    given = evidence.table.options.unit
    if not given or any(evidence.units[column] for column in chosen):
        return []
    is_power = parse_unit(given).kind == "power"
    right, wrong = (words.POWER, words.ENERGY) if is_power else (words.ENERGY, words.POWER)

    def is_of_other_kind(column: FileColumn) -> bool:
        is_counter = is_power and words.COUNTER.found_in(column.title)
        return (wrong.found_in(column.title) or is_counter) and not right.found_in(column.title)

    if not all(map(is_of_other_kind, chosen)):
        return []
    return [column for column in others if right.found_in(column.title)]


def _without_loads(evidence: Evidence, chosen: list[FileColumn]) -> list[FileColumn]:
    """Of equally headed columns, drop those that run all night, if one output follows the sun."""
    kept = [c for c in chosen if evidence.behaviour[c] is not Behaviour.NEVER_DARK]
    dropped = set(chosen) - set(kept)
    is_clear = (
        len(kept) == 1
        and evidence.behaviour[kept[0]].follows_the_sun
        and evidence.is_output(kept[0])
        # A counter of several series, or an inverter with a stuck value, is no load.
        and not any(evidence.rank(c) == words.NAMED or re.search(r"\d", c.title) for c in dropped)
    )
    return kept if is_clear else chosen


def _columns_given(table: FileTable, quantity: Quantity) -> list[FileColumn]:
    """Find the columns that the `columns` option names."""
    chosen: list[FileColumn] = []
    for name in table.options.columns:
        found = columns_named(table, name)
        if not found:
            titles = listing([column.title for column in table.columns], 30)
            raise InputError(f"no column is named {name!r}. Set {setting('columns')} to: {titles}.")
        possible = [column for column in found if quantity == "soc" or not _is_never_power(column)]
        if not possible:
            raise InputError(
                f"column {found[0].title!r} holds neither power nor energy, whatever its unit is "
                f"said to be. Choose another with {setting('columns', 'NAME')}, or correct its "
                "heading."
            )
        found = possible
        if len({column.unit and column.unit.kind for column in found}) > 1:
            found = _in_unit_given(table, found)  # an inverter's name over its power and counter
        if len({column.unit and column.unit.kind for column in found}) > 1:
            raise ambiguity(table, found)
        if len(found) > 1 and "*" not in name:
            table.warn(f"{len(found)} columns are named {name!r}; they are added up.")
        chosen += found
    return list(dict.fromkeys(chosen))


def _is_never_power(column: FileColumn) -> bool:
    """Tell whether a column is so plainly something else that naming it does not help."""
    if column.unit and column.unit.kind != "other":
        return False
    is_per_area = column.unit is not None and bool(re.search(r"m\W*2|sqm|mq", column.unit.name))
    is_other = words.IRRADIANCE.found_in(column.title) or (
        words.NEVER_POWER.found_in(column.title) and words.names_other_quantity(column.title)
    )
    return is_per_area or (is_other and not words.POWER.found_in(column.title))


def _in_unit_given(table: FileTable, columns: list[FileColumn]) -> list[FileColumn]:
    """Keep the columns in the unit that the options give, or all if none is."""
    given = table.options.unit
    return [column for column in columns if column.unit and column.unit.name == given] or columns


def _grouped_by_device(columns: list[FileColumn]) -> list[list[FileColumn]]:
    """Group columns that have one heading under several inverters' serial numbers."""
    groups: dict[object, list[FileColumn]] = {}
    for column in columns:
        shared = tuple(label for label in column.labels if not re.search(r"\d", label))
        is_device = words.SERIAL_NUMBER.search(column.title) and not all(map(unit_named, shared))
        groups.setdefault(shared if is_device else column, []).append(column)
    for group in groups.values():
        if len({tuple(words.SERIAL_NUMBER.findall(column.title)) for column in group}) < len(group):
            return [[column] for column in columns]
    return list(groups.values())
