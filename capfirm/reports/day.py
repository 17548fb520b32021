"""One delivery day, as a document and as CSV."""

from collections.abc import Collection, Sequence

from capfirm.planning.plan import Plan
from capfirm.plant.days import deadline, periods
from capfirm.reports import marks, wording
from capfirm.reports.changes import changes_tables
from capfirm.reports.day_charts import day_charts
from capfirm.reports.deliveries import deliveries_table
from capfirm.reports.events import effects_tables, events_table
from capfirm.reports.gates import gains_tables
from capfirm.reports.html import Block, Document, Facts, Form, Message, Stat
from capfirm.reports.marks import Mark, Notice
from capfirm.reports.money import money_stats, money_table, waterfall
from capfirm.reports.tables import Cell, Column, Table
from capfirm.reports.terms import terms_line
from capfirm.reports.wording import euros, number, plant_time
from capfirm.scenarios.scores import quantile
from capfirm.settlement.measured import percent_down
from capfirm.settlement.record import DayRecord, Revision
from capfirm.settlement.summary import Summary, summarise

_BINDING = Mark("binding", "good", "This revision is the one that counts.")
_NOT_BINDING = Mark("not binding", "plain", "Superseded, or published too late.")
_REVISED = Mark("replaced at a gate", "plain", "The periods that had closed by then still hold.")
_NOTE = Mark("note", "plain", "From the day's evaluation.")


def day_document(record: DayRecord, forms: Sequence[Form] = ()) -> Document:
    """Build a day's view: its charts, money, events, revisions, periods and provenance."""
    plant, summary = record.plant, summarise([record])
    blocks: list[Block] = [*changes_tables([record])]
    blocks += day_charts(record, record.plan) if record.plan else [_no_plan(record)]
    if summary.shortfall:
        blocks += [waterfall(summary.shortfall, summary), money_table(summary)]
        blocks += gains_tables([record])
    if record.events:
        blocks += [events_table(plant, record.events), *effects_tables([record])]
    blocks += forms
    if record.revisions:
        blocks.append(_revisions(record))
    if record.deliveries:
        blocks.append(deliveries_table(record))
    if record.plan:
        blocks += [_periods(record, record.plan), _provenance(record, record.plan)]
    return Document(
        title=f"{record.day:%A} {wording.long_day(record.day)}",
        subtitle=f"{plant.name} · {terms_line([record])}",
        marks=_title_marks(record),
        stats=_stats(record, record.plan, summary) if record.plan else [],
        notices=_notices(record) if record.plan else [],
        blocks=blocks,
        credits=marks.credits([plant], [record]),
    )


def period_rows(record: DayRecord) -> Table:
    """Build the day's CSV table: a row for each period, and only the columns that have data."""
    starts = periods(record.plant, record.day).tz_convert(record.plant.zone)
    columns: dict[str, Collection[Cell]] = {"time": [start.isoformat() for start in starts]}
    if record.plan:
        columns["nomination_kwh"] = record.plan.nominations_kwh
    if scenarios := record.scenarios:
        for level in (10, 50, 90):
            pv_kw = quantile(scenarios.pv_kw, scenarios.probabilities, level / 100)
            columns[f"scenario_p{level}_kw"] = pv_kw
    if settlement := record.settlement:
        evaluation = settlement.evaluation
        columns |= {"pv_kw": evaluation.pv_kw, "pv_quality": evaluation.pv_quality}
        columns["oracle_nomination_kwh"] = evaluation.runs["oracle"].nomination_kwh
        for basis, account in settlement.accounts.items():
            run = evaluation.runs[basis]
            columns[f"{basis}_export_kwh"] = run.export_kwh
            if run.dispatch:
                columns[f"{basis}_soc_kwh"] = run.dispatch.soc_kwh
            for name in ("gross_eur", "penalty_eur", "wear_eur"):
                columns[f"{basis}_{name}"] = getattr(account, name)
    columns["state"] = [record.state] * len(starts)
    columns["marks"] = [marks.marks_of(record)] * len(starts)
    if day_ahead := record.day_ahead_plan or record.plan:
        columns["day_ahead_nomination_kwh"] = day_ahead.nominations_kwh
    rows = list(zip(*columns.values(), strict=True))
    return Table("Periods", [Column(name) for name in columns], rows)


def _title_marks(record: DayRecord) -> list[Mark]:
    """Return the day's state, with a warning if the nomination is outdated or undelivered."""
    warnings = [m for m in marks.marks_of(record) if m in (marks.OUTDATED, marks.UNDELIVERED)]
    return [marks.STATES[record.state], *warnings]


def _stats(record: DayRecord, plan: Plan, summary: Summary) -> list[Stat]:
    """List the day's headline figures: the settled ones, or else the expected ones."""
    hours = record.plant.contract.period_hours
    own_marks = [mark for mark in marks.marks_of(record) if mark not in _title_marks(record)]
    expected = None
    if scenarios := record.scenarios:
        mean_pv_kw = scenarios.probabilities @ scenarios.pv_kw
        expected = wording.energy(hours * mean_pv_kw.sum())
    if summary.pv:
        detail = f"{expected} expected" if expected else ""
        pv = Stat("PV", wording.energy(1000 * summary.pv.total_mwh), detail)
        return [*money_stats(summary, own_marks), pv]
    peak = number(plan.nominations_kwh.max() / hours, 0, "kW")
    stats = [
        Stat("Nominated", wording.energy(plan.nominations_kwh.sum()), f"peak {peak}", own_marks)
    ]
    if expected:
        stats.append(Stat("Expected PV", expected, "mean of the day-ahead scenarios"))
    if plan.objective_eur is not None:
        stats.append(Stat("Expected net revenue", euros(-plan.objective_eur), "Ideal controller"))
    awaited = "for the reason below" if record.unsettled_because else "once the day is measured"
    return [*stats, Stat("Net revenue", "", awaited, [marks.UNSETTLED])]


def _notices(record: DayRecord) -> list[Notice]:
    """List what the reader must know: the day's marks, each fallback and each note."""
    notices = [notice for notice in marks.notices([record]) if notice.mark != marks.FALLBACK]
    if record.plan:
        notices += [Notice(marks.FALLBACK, f"{fallback}.") for fallback in record.plan.fallbacks]
    if record.settlement:
        notices += [Notice(_NOTE, note) for note in record.settlement.evaluation.notes]
    return notices


def _no_plan(record: DayRecord) -> Message:
    """Explain why the day has no nomination, and which command would make one."""
    name, day = record.plant.name, record.day
    due = _deadline(record)
    if record.state == "missed":
        text = f"Nothing was published by {due}, so this day has no nomination and is not settled."
        return Message("The deadline was missed", text)
    if record.state == "pending":
        text = f"The scheduled run publishes it before the deadline, {due}. To nominate now:"
        return Message("No nomination yet", text, f"capfirm nominate {name} --day {day}")
    text = f"The plant is not in service at the deadline, {due}. To simulate a past day:"
    return Message("Not nominated", text, f"capfirm backfill {name} --from {day} --to {day}")


def _revisions(record: DayRecord) -> Table:
    """Build the table of the day's published nominations."""
    columns = [
        Column("No."),
        Column("Published", one_line=True),
        Column("Kind"),
        Column(""),
        Column("Reason"),
        Column("Scenarios", minor=True),
        Column("Solver", minor=True),
        Column("Version", minor=True),
        Column("Fallbacks", minor=True),
        Column("Energy, kWh", 1),
    ]
    rows: list[list[Cell]] = [
        [
            str(revision.number),
            plant_time(record.plant, revision.published_at),
            revision.kind,
            (_standing(revision),) + ((marks.FALLBACK,) if revision.fallbacks else ()),
            _cause(revision),
            revision.method.replace("_", " "),
            revision.solver,
            revision.software_version,
            "; ".join(map(str, revision.fallbacks)) or None,
            revision.energy_kwh,
        ]
        for revision in record.revisions
    ]
    return Table("Revisions", columns, rows, stacks=True)


def _standing(revision: Revision) -> Mark:
    if revision.binding:
        return _BINDING
    return _REVISED if revision.binds_in_part else _NOT_BINDING


def _cause(revision: Revision) -> str | None:
    """Say why a revision was made, and by whom if by hand."""
    by_whom = f"By hand ({revision.entered_by})" if revision.by_hand else ""
    return ": ".join(filter(None, [by_whom, revision.reason])) or None


def _periods(record: DayRecord, plan: Plan) -> Table:
    """Build the table of the day's periods, with the billed basis once it is settled."""
    contract, starts = record.plant.contract, periods(record.plant, record.day)
    local_starts = starts.tz_convert(record.plant.zone)
    columns: dict[Column, Collection[Cell]] = {
        Column("From", one_line=True): [f"{start:%H:%M %Z}" for start in local_starts],
    }
    if day_ahead := record.day_ahead_plan:
        day_ahead_kw = day_ahead.nominations_kwh / contract.period_hours
        columns[Column("Day-ahead, kW", 1, minor=True)] = day_ahead_kw
    columns[Column("Nominated, kW", 1)] = plan.nominations_kwh / contract.period_hours
    if settlement := record.settlement:
        evaluation, basis = settlement.evaluation, settlement.billed_basis
        columns |= {
            Column("PV, kW", 1, minor=True): evaluation.pv_kw,
            Column("Exported, kW", 1): evaluation.runs[basis].export_kwh / contract.period_hours,
            Column("Gross, €", 2, minor=True): settlement.accounts[basis].gross_eur,
            Column("Penalty, €", 2): settlement.accounts[basis].penalty_eur,
        }
    if record.events:
        columns[Column("Events", minor=True)] = [
            "; ".join(e.effect for e in record.events if e.overlaps(start, end))
            for start, end in zip(starts, starts + contract.period_length, strict=True)
        ]
    rows = list(zip(*columns.values(), strict=True))
    return Table("Periods", list(columns), rows, scrolls=True)


def _provenance(record: DayRecord, plan: Plan) -> Facts:
    """List the data, settings and solver that the day's figures came from."""
    plant = record.plant
    facts = {"Deadline": _deadline(record)}
    if scenarios := record.scenarios:
        facts["Planned on data up to"] = plant_time(plant, scenarios.planned_at)
        method = scenarios.method.replace("_", " ")
        facts["Scenarios"] = f"{len(scenarios.pv_kw):,}, method {method}, seed {scenarios.seed}"
        facts["Why this method"] = scenarios.reason
    facts["Solver"] = f"{plan.solver}, {plan.seconds:.2f} s"
    if plan.relative_gap is not None:
        facts["Solver"] += f", optimality gap {plan.relative_gap:.1e}"
    if plan.objective_eur is not None:
        facts["Expected net revenue"] = euros(-plan.objective_eur)
    facts["Plant settings"] = plant.digest[:12]
    if record.settlement:
        coverage = percent_down(record.settlement.evaluation.coverage)
        revision = f"revision {record.settlement_revision}, " if record.settlement_revision else ""
        facts["Settlement"] = f"{revision}{coverage} of the daylight measured"
    return Facts("Provenance", facts)


def _deadline(record: DayRecord) -> str:
    return plant_time(record.plant, record.deadline or deadline(record.plant, record.day))
