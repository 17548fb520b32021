"""Gates on a real database."""

from dataclasses import replace
from datetime import date, timedelta

import pandas as pd
import pytest
from fastapi.testclient import TestClient

from capfirm import PlantData, demo_data
from capfirm.delivery.schedule import binding_schedule
from capfirm.errors import InadmissibleError, InputError
from capfirm.jobs import by_hand, events
from capfirm.jobs import renominate as job
from capfirm.jobs.backfill import backfill
from capfirm.jobs.deliver import deliver
from capfirm.jobs.ingest import ingest_files
from capfirm.jobs.nominate import nominate
from capfirm.jobs.reading import HowToRead
from capfirm.jobs.settle import settle
from capfirm.jobs.watchdog import watch
from capfirm.plant.days import DayRange
from capfirm.plant.events import Event
from capfirm.queries.records import NotNominatedError, day_records
from capfirm.queries.status import plant_status
from capfirm.store import nominations, plans
from capfirm.studies.backtest import backtest_day
from capfirm.web.routes import create_app
from tests.jobs.gated import (
    DAY,
    NOON,
    PAST,
    at,
    binding_kwh,
    binding_plan,
    gate_tables,
    revise,
)
from tests.jobs.operating import (
    alert_kinds,
    ingest_pv,
    ingest_series,
    measured_pv,
    row_counts,
    write_series,
)
from tests.reports.reading import text_of


def status(context):
    return plant_status(context.db, context.registration(), context.clock())


def test_a_gate_is_published_once_sent_settled_and_shown(morning, db, clock, tmp_path):
    day_ahead_kwh = binding_kwh(morning)
    outcome = revise(morning)
    *_, delivery = deliver(morning, DAY)
    stored = row_counts(db)

    assert (outcome.state, outcome.binding.kind, outcome.binding.number) == ("on_time", "live", 2)
    assert "(simulated)" in str(outcome)
    assert binding_kwh(morning)[:NOON] == day_ahead_kwh[:NOON]
    assert binding_kwh(morning)[NOON:] != day_ahead_kwh[NOON:]
    assert (delivery.revision, delivery.state, delivery.due_at) == (2, "delivered", at("10:00"))
    sent = binding_schedule(db, "golden", DAY)
    assert (sent.revision, sent.open_from) == (2, at("12:00"))
    assert [float(period.energy_kwh) for period in sent.periods] == binding_kwh(morning)
    assert revise(morning).note == "Nothing changed."
    assert row_counts(db) == stored
    assert status(morning).risks == status(morning).notes == ()
    assert status(morning).next_gate == (at("10:00"), at("12:00"))

    clock.now = at("06:00", DAY + timedelta(days=1))
    ingest_pv(morning, tmp_path / "today.csv", DAY)
    settled = settle(morning, DAY)
    assert settled.evaluation.runs["ideal"].nomination_kwh.tolist() == binding_kwh(morning)
    gain = db.first("SELECT * FROM capfirm.gate_gains WHERE basis = 'causal'")
    assert gain.gain_eur == settled.accounts["causal"].total.net_eur - gain.day_ahead_net_eur != 0
    client, url = TestClient(create_app(lambda: None, clock)), f"/plants/golden/days/{DAY}"
    page = client.get(url).text
    assert "What the gates earned" in text_of(page)
    assert "Gate at 10:00, for 12:00 on" in page
    header, *rows = (line.split(",") for line in client.get(f"{url}/periods.csv").text.splitlines())
    assert header[-1] == "day_ahead_nomination_kwh"
    assert [float(row[-1]) for row in rows] == day_ahead_kwh


@pytest.mark.parametrize(
    ("measured_at", "words"),
    [("09:30", "measured as 1020.0 kWh at 09:30"), ("08:30", "at 08:30 is too old")],
)
def test_the_charge_is_the_measured_one_only_while_that_is_fresh(
    morning, tmp_path, measured_at, words
):
    starts = pd.date_range(end=at(measured_at), periods=4, freq="15min")
    path = write_series(tmp_path / "soc.csv", pd.Series(1020.0, starts, name="soc_kwh"))
    ingest_files(morning, [path], HowToRead(kind="soc"))

    assert words in revise(morning).binding.reason


def test_the_database_refuses_a_closed_period_a_passed_gate_and_one_that_is_not_there(morning, db):
    standing, (_, gate) = binding_plan(morning), job.next_gate(morning)

    def publish(plan, gate, now):
        deadline = morning.deadlines().of(DAY)
        key = plans.save_plan(db, standing.conditions, deadline, None, plan, gate)
        nominations.add_revision(db, "golden", DAY, key, now)

    halved = replace(standing.plan, nominations_kwh=(standing.plan.nominations_kwh / 2).round(6))
    with pytest.raises(InadmissibleError, match="period that is closed"):
        publish(halved, gate, at("09:50"))
    with pytest.raises(InadmissibleError, match="gate has passed"):
        publish(standing.plan, gate, at("10:00:01"))
    with pytest.raises(InadmissibleError, match="no such gate"):
        publish(
            standing.plan, gate._replace(due_at=at("11:00"), open_from=at("11:00")), at("10:30")
        )
    publish(standing.plan, gate, at("10:00"))
    assert nominations.binding(db, "golden", DAY).revision.gate == gate


def test_an_edit_moves_the_gates_ahead_and_reopens_none(gated, edit_gates, clock):
    clock.now = at("10:30")
    moved = gate_tables(("09:00", "11:00"), ("11:00", "12:00"), ("15:00", "17:00"))
    registration = edit_gates(moved).registration()

    assert registration.gates(DAY) == [(at("10:00"), at("12:00")), (at("15:00"), at("17:00"))]
    assert len(registration.gates(DAY + timedelta(days=1))) == 3
    assert edit_gates("").registration().gates(DAY) == [(at("10:00"), at("12:00"))]


def test_the_watchdog_serves_one_gate_and_alerts_on_the_next_that_it_missed(morning, db, clock):
    for wall_time, revisions in [("09:52", 1), ("09:53", 2), ("09:55", 2), ("14:01", 2)]:
        clock.now = at(wall_time)
        watch(clock)
        assert len(nominations.published(db, "golden", DAY)) == revisions
    watch(clock)

    [alert] = db.run("SELECT message FROM capfirm.alerts WHERE kind = 'missed_gate'")
    assert "gate at 14:00" in alert.message
    assert "degraded" in alert_kinds(db)


def test_a_limit_after_the_deadline_is_met_at_the_full_ramp_from_the_next_gate(morning, db, clock):
    clock.now, held_kwh = at("08:00"), binding_kwh(morning)[NOON - 1]
    told = events.add_event(morning, Event("limit", at("11:00"), at("18:00"), kw=40), "operator")
    assert "capfirm renominate" in str(told)
    assert "capfirm renominate" in status(morning).risks[0]

    watch(clock)
    watch(clock)

    assert held_kwh > 100
    for step, kwh in enumerate(binding_kwh(morning)[NOON : NOON + 24], start=1):
        assert held_kwh - 25 * step - 1e-6 <= kwh <= max(held_kwh - 25 * step, 10) + 1e-6
    revision = nominations.binding(db, "golden", DAY).revision
    assert (revision.number, revision.solver) == (2, "fast")
    assert "outside the day's bounds" in revision.reason
    assert "outdated" in alert_kinds(db)


def test_a_gate_that_fails_or_is_too_slow_leaves_the_standing_nomination(
    morning, db, clock, monkeypatch
):
    with monkeypatch.context() as broken:
        broken.setattr("capfirm.planning.ladder.attempt", lambda *_: 1 / 0)
        with pytest.raises(job.GateError, match="revision 1 holds"):
            revise(morning)
    plan_gate = job.plan_gate
    monkeypatch.setattr(job, "plan_gate", lambda *a: clock.advance(minutes=16) or plan_gate(*a))
    with pytest.raises(job.GateError, match="has passed"):
        revise(morning)

    assert len(nominations.published(db, "golden", DAY)) == 1


def test_of_two_runners_the_slower_adds_nothing(morning, db, monkeypatch):
    plan_gate = job.plan_gate

    def overtaken(*arguments):
        monkeypatch.setattr(job, "plan_gate", plan_gate)
        revise(morning)
        return plan_gate(*arguments)

    monkeypatch.setattr(job, "plan_gate", overtaken)

    assert not revise(morning).added
    assert len(nominations.published(db, "golden", DAY)) == 2


def test_a_person_may_revise_the_open_periods_and_holds_the_day_until_a_release(morning, db, clock):
    given_kwh, place = binding_plan(morning).plan.nominations_kwh, job.next_gate(morning)
    with pytest.raises(InputError, match="which is closed"):
        job.renominate_by_hand(morning, *place, given_kwh / 2, "ann")
    with pytest.raises(InputError, match="capfirm renominate"):
        by_hand.nominate_by_hand(morning, DAY, given_kwh, "ann")
    given_kwh[NOON:] = 0
    with pytest.raises(InadmissibleError, match="ramp"):
        job.renominate_by_hand(morning, *place, given_kwh, "ann")
    given_kwh[NOON:] = given_kwh[NOON - 1]
    job.renominate_by_hand(morning, *place, given_kwh, "ann")

    clock.now = at("13:55")
    watch(clock)
    assert "--release" in revise(morning).note
    assert binding_kwh(morning) == given_kwh.tolist()
    assert not revise(morning, released_by="ann").binding.by_hand


def test_a_day_that_is_open_or_missed_has_no_gate_to_serve(gated, db, clock):
    with pytest.raises(InputError, match="still open"):
        job.next_gate(gated, DAY)
    clock.now = at("09:55")
    with pytest.raises(NotNominatedError, match="MISSED"):
        revise(gated)
    watch(clock)
    clock.now = at("10:05")
    watch(clock)

    assert "missed_gate" not in alert_kinds(db)


def test_a_backfill_equals_the_backtest_and_follows_only_changes(
    gated, edit_gates, db, clock, tmp_path
):
    assert backfill(gated, DayRange(PAST - timedelta(days=1), PAST)) == []
    settled = settle(gated, PAST)
    stored = row_counts(db)
    expected = backtest_day(
        gated.plant, PlantData(demo_data().pv.loc[at("00:00", "2012-02-25") :]), PAST
    )
    [record] = day_records(db, "golden", PAST, PAST, clock())

    assert [(each.nominations_kwh.tolist(), each.reason) for each in record.gate_revisions] == [
        (each.nominations_kwh.tolist(), each.reason) for each in expected.gate_revisions
    ]
    assert settled.accounts == expected.settlement.accounts
    assert settled.day_ahead_net_eur == expected.settlement.day_ahead_net_eur
    assert not nominate(gated, PAST).added
    assert backfill(gated, DayRange(PAST, PAST)) == []
    assert row_counts(db) == stored

    ingest_series(gated, tmp_path / "corrected.csv", measured_pv(PAST) / 2)
    assert nominate(gated, PAST).binding.number == 6
    assert nominate(edit_gates(""), PAST).binding.gate is None
    assert binding_kwh(gated, PAST) == expected.day_ahead_plan.nominations_kwh.tolist()
    assert db.run("SELECT * FROM capfirm.deliveries") == []


def test_the_gates_that_were_ahead_of_a_backfill_are_replayed_when_it_is_settled(
    gated, db, clock, tmp_path
):
    today = date(2012, 3, 9)  # it is 14:00, so the second gate has not passed
    assert nominate(gated, today).binding.number == 2
    clock.advance(days=1)
    ingest_pv(gated, tmp_path / "late.csv", today)
    settle(gated, today)

    assert len(nominations.lineage(db, "golden", today)) == 3


def test_the_route_advises_under_the_newest_revision_and_explains_a_refusal(morning, clock):
    client = TestClient(create_app(lambda: None, clock))

    def ask(plant="golden", **readings):
        return client.get(f"/plants/{plant}/setpoint", params=readings)

    assert ask(soc_kwh=0, pv_kw=900).json()["revision"] == 1
    revise(morning)
    morning.db.run(  # the route's kept connection is lost, as in a restart
        """SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
           WHERE datname = current_database() AND pid <> pg_backend_pid()"""
    )
    clock.now = at("12:05")
    events.add_event(morning, Event("curtailment", at("12:00"), at("13:00"), kw=300), "operator")
    advice = ask(soc_kwh=1000, pv_kw=1500).json()

    assert (advice["revision"], advice["period_start"]) == (2, "2012-03-11T12:00:00-06:00")
    assert (advice["export_kw"], advice["battery_kw"], advice["curtailment_kw"]) == (300, 0, 1200)
    assert "Give pv_kw" in ask(soc_kwh=0).json()["error"]
    assert ask(soc_kwh="nan", pv_kw=0).status_code == 400
    assert ask("nobody", soc_kwh=0, pv_kw=0).status_code == 404
    clock.advance(days=1)
    assert ask(soc_kwh=0, pv_kw=0).status_code == 409


def test_a_filed_nomination_gives_the_controller_no_scenarios_that_knew_the_morning(morning, clock):
    day_ahead = binding_plan(morning)
    revise(morning)
    clock.now = at("18:00")

    by_hand.nominate_by_hand(morning, DAY, day_ahead.plan.nominations_kwh, "ops", filed=True)

    assert binding_plan(morning).scenario_key == day_ahead.scenario_key
