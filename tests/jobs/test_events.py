"""Events reach plans before the deadline, and settlements after it."""

from datetime import date, timedelta

import pytest

from capfirm.errors import InputError
from capfirm.jobs import watchdog
from capfirm.jobs.events import add_event, cancel_event
from capfirm.jobs.nominate import nominate
from capfirm.jobs.settle import settle, settle_outstanding
from capfirm.plant.events import parse_event
from capfirm.queries.records import day_records
from capfirm.queries.status import plant_status
from capfirm.reports.html import render
from capfirm.reports.statement import statement
from capfirm.reports.statement_csv import statement_rows
from capfirm.reports.tables import csv_text
from capfirm.settlement.event_effects import event_effects
from capfirm.store import nominations
from tests.jobs.operating import alert_kinds, count, ingest_pv, ingest_series, measured_pv
from tests.reports.reading import rows_of, text_of

DAY = date(2012, 3, 10)


def tell(context, kind, start, end, day=DAY, **fields):
    event = parse_event(context.plant.zone, kind, f"{day}T{start}", f"{day}T{end}", **fields)
    return add_event(context, event, "operator").event


def nominated_kw(context, day=DAY):
    periods = nominations.binding_periods(context.db, context.plant.name, day)
    return [period.power_kw for period in periods]


def risks(context):
    return plant_status(context.db, context.registration(), context.clock()).risks


def deliver_the_day(context, tmp_path):
    context.clock.advance(days=2)
    ingest_pv(context, tmp_path / "day.csv", DAY)
    return settle(context, DAY).accounts["ideal"].total


def test_an_event_before_the_deadline_is_planned_for_and_cancelling_it_undoes_that(context, clock):
    nominate(context, DAY)
    before_kw = nominated_kw(context)
    event = tell(context, "limit", "11:00", "13:00", kw="20", reason="Transformer")
    assert "other conditions" in risks(context)[0]

    watchdog.watch(clock)

    assert max(nominated_kw(context)[44:52]) <= 20 < min(before_kw[44:52])
    assert not risks(context)
    assert "Transformer" in nominations.binding(context.db, "golden", DAY).revision.reason
    cancel_event(context, event.id, "operator")
    watchdog.watch(clock)
    assert nominated_kw(context) == before_kw


def test_an_order_after_the_deadline_changes_only_the_settlement(context, clock, tmp_path):
    nominate(context, DAY)
    before = deliver_the_day(context, tmp_path)
    event = tell(context, "curtailment", "09:00", "16:00", kw="0", reason="=1+<b>order</b>")

    assert event_effects(*day_records(context.db, "golden", DAY, DAY, clock())) is None
    assert settle_outstanding(context) == [DAY]

    [record] = day_records(context.db, "golden", DAY, DAY, clock())
    [row], page = rows_of(csv_text(statement_rows([record]))), render(statement([record]))
    assert record.settlement.evaluation.runs["ideal"].export_kwh[36:64].max() == 0
    assert max(record.settlement.accounts["ideal"].penalty_eur[36:64]) == 0
    assert record.settlement_changes[0].reason == f"{event} was entered"
    shortfall_kwh = (record.plan.nominations_kwh[36:64] - 25).clip(0)
    waived_eur = 0.0045 * (shortfall_kwh**2).sum()
    assert float(row["penalty_waived_eur"]) == pytest.approx(waived_eur, abs=0.011)
    stored_kwh, sun_kwh = 1000, measured_pv(DAY).iloc[36:64].sum() / 4
    assert sun_kwh - stored_kwh - 1 <= float(row["energy_lost_kwh"]) <= sun_kwh + 1e-6
    assert "=1+<b>order</b>" in text_of(page)
    assert "<b>" not in page
    assert count(context.db, "nomination") == 1
    cancel_event(context, event.id, "operator")
    assert settle(context, DAY).accounts["ideal"].total == before


def test_a_late_limit_that_the_final_nomination_breaks_alerts(context, clock):
    nominate(context, DAY)
    clock.advance(hours=3)
    tell(context, "limit", "11:00", "13:00", kw="20")

    watchdog.watch(clock)

    assert alert_kinds(context.db) == ["outdated"]
    assert "above the plant's own limit" in risks(context)[0]


def test_a_day_with_the_array_off_is_settled_with_nothing_measured(context, clock):
    tell(context, "pv", "00:00", "24:00", share="0")
    nominate(context, DAY)
    clock.advance(days=2)

    settled = settle(context, DAY)

    assert (settled.evaluation.provisional, settled.accounts["ideal"].total.net_eur) == (False, 0)


def test_a_backfill_is_planned_without_a_later_event_and_settled_with_it(context):
    past = date(2012, 3, 5)
    nominate(context, past)
    tell(context, "limit", "00:00", "24:00", past, kw="5")

    assert not nominate(context, past).added
    assert max(nominated_kw(context, past)) > 5
    assert settle(context, past).evaluation.runs["ideal"].export_kwh.max() <= 5 / 4


def test_what_was_measured_under_an_event_does_not_bear_on_the_plan(context, tmp_path):
    eve = DAY - timedelta(days=1)
    tell(context, "pv", "09:00", "14:00", eve, share="0.1")
    nominate(context, DAY)

    ingest_series(context, tmp_path / "down.csv", 0.1 * measured_pv(eve).iloc[36:56])

    assert not nominate(context, DAY).added


def test_entering_or_cancelling_twice_adds_nothing_and_only_the_plants_events_count(new_context):
    event = tell(new_context, "battery", "09:00", "10:00", share="0")
    assert tell(new_context, "battery", "09:00", "10:00", share="0") == event
    for _ in range(2):
        cancel_event(new_context, event.id, "operator")

    assert (count(new_context.db, "event"), count(new_context.db, "event_cancellation")) == (1, 1)
    with pytest.raises(InputError, match="golden has no event 99"):
        cancel_event(new_context, 99, "operator")
