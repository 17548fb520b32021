"""Gates in sequences with failures, events, edits and nominations by hand."""

import shutil
from datetime import timedelta

import pytest

from capfirm.errors import InadmissibleError
from capfirm.jobs import by_hand, events, replay_gates
from capfirm.jobs import renominate as job
from capfirm.jobs.checks import check_plant
from capfirm.jobs.context import register
from capfirm.jobs.deliver import deliver
from capfirm.jobs.nominate import nominate
from capfirm.jobs.watchdog import _replan_outdated_days, _revise_if_due
from capfirm.plant.events import Event
from capfirm.queries.advice import stored_advice
from capfirm.queries.records import NotNominatedError, day_records
from capfirm.queries.status import plant_status
from capfirm.reports.day import day_document
from capfirm.reports.marks import marks_of
from capfirm.store import nominations
from capfirm.store.terms import terms_of_day
from tests.jobs.gated import DAY, NOON, PAST, at, binding_kwh, binding_plan, revise
from tests.jobs.operating import alert_kinds, count

NEXT = DAY + timedelta(days=1)
SOLVERS = "capfirm.planning.ladder.attempt"


def fail(*_):
    raise RuntimeError("broken")


def marks(context):
    [record] = day_records(context.db, "golden", DAY, DAY, context.clock())
    return [mark.label for mark in marks_of(record)]


def revise_by_hand(context, nominations_kwh):
    return job.renominate_by_hand(context, *job.next_gate(context), nominations_kwh, "ann")


def test_a_revision_that_never_arrived_comes_late_with_the_next_gate(morning, db, clock, tmp_path):
    shutil.rmtree(tmp_path / "grid")
    (tmp_path / "grid").write_text("not a folder")
    nominations_kwh = binding_plan(morning).plan.nominations_kwh.copy()
    revise_by_hand(morning, nominations_kwh)
    nominations_kwh[-1] += 1
    revise_by_hand(morning, nominations_kwh)
    assert deliver(morning, DAY)[0].state == "failed"
    clock.now = at("13:45")
    (tmp_path / "grid").unlink()
    (tmp_path / "grid").mkdir()
    nominations_kwh[-1] += 1
    revise_by_hand(morning, nominations_kwh)

    deliver(morning, DAY)

    rows = db.run("SELECT state, arrived_at, detail FROM capfirm.deliveries ORDER BY revision")
    carried = ("delivered", at("13:45"), "as part of revision 4")
    assert rows == [carried, ("superseded", None, ""), carried, ("delivered", at("13:45"), "")]
    late = db.run("SELECT message FROM capfirm.alerts WHERE kind = 'delivered_late' ORDER BY 1")
    assert [alert.message[:10] for alert in late] == ["Revision 1", "Revision 3"]
    assert "225 minutes after" in late[1].message


def test_failed_solvers_replace_only_a_plan_that_no_longer_fits(morning, db, clock, monkeypatch):
    day_ahead_kwh = binding_kwh(morning)
    with monkeypatch.context() as patch:
        patch.setattr(SOLVERS, fail)
        events.add_event(morning, Event("battery", at("01:00"), at("02:00"), share=0), "ann")
        with pytest.raises(job.GateError, match="revision 1 holds"):
            revise(morning)
        assert binding_kwh(morning) == day_ahead_kwh

        events.add_event(morning, Event("limit", at("15:00"), at("16:00"), kw=100), "ann")
        assert revise(morning).binding.solver == "none"
        assert revise(morning).note == "Nothing changed."

    clock.now = at("09:55")
    _revise_if_due(morning)
    assert binding_plan(morning).plan.solver == "fast"
    assert binding_plan(morning).plan.fallbacks == ()  # the scheduled run did publish
    assert revise(morning).note == "Nothing changed."


def test_a_good_gate_does_not_hide_how_the_closed_periods_came_about(
    morning, db, clock, monkeypatch
):
    given_kwh = binding_plan(morning).plan.nominations_kwh
    by_hand.nominate_by_hand(morning, DAY, given_kwh / 2, "ann", filed=True)
    with monkeypatch.context() as patch:
        patch.setattr(SOLVERS, fail)
        revise(morning, released_by="ann")
    clock.now = at("10:15")

    outcome = revise(morning)

    assert outcome.binding.solver == "fast"
    assert all(each.cause.startswith("In an earlier") for each in outcome.binding.fallbacks)
    assert {"fallback", "filed by hand"} <= set(marks(morning))
    assert db.run("SELECT DISTINCT degraded FROM capfirm.nominations") == [(True,)]


def test_a_failing_gate_does_not_hold_up_tomorrow(morning, monkeypatch):
    nominate(morning, NEXT)
    assert max(binding_kwh(morning, NEXT)[:92]) > 25
    events.add_event(morning, Event("limit", at("17:00"), at("23:00", NEXT), kw=100), "ann")
    monkeypatch.setattr("capfirm.jobs.renominate.plan_gate", fail)

    with pytest.raises(RuntimeError, match="broken"):
        _replan_outdated_days(morning)

    assert max(binding_kwh(morning, NEXT)[:92]) <= 25


def test_a_withdrawn_filing_does_not_excuse_a_missed_gate(morning, db, clock):
    given_kwh = binding_plan(morning).plan.nominations_kwh
    by_hand.nominate_by_hand(morning, DAY, given_kwh, "ann", filed=True)
    by_hand.release(morning, DAY, "ann")
    clock.now = at("10:05")

    check_plant(morning)

    assert "missed_gate" in alert_kinds(db)


def test_a_rounded_file_keeps_the_closed_periods_and_its_day_takes_an_edit(
    morning, clock, tmp_path
):
    db, standing_kwh = morning.db, binding_plan(morning).plan.nominations_kwh
    given_kwh = standing_kwh.round(2)
    assert given_kwh[NOON] != standing_kwh[NOON]
    revise_by_hand(morning, given_kwh)
    assert binding_kwh(morning) == standing_kwh.tolist()

    path = tmp_path / "golden.toml"
    path.write_text(path.read_text().replace("per_kwh = 0.045", "per_kwh = 0.09"))
    register(db, path, clock)
    assert terms_of_day(db, "golden", DAY).plant.contract.price_eur_per_kwh == 0.09

    events.add_event(morning, Event("limit", at("11:00"), at("16:00"), kw=10), "ann")
    with pytest.raises(InadmissibleError, match="head for it at the full ramp"):
        revise_by_hand(morning, standing_kwh)


def test_the_gates_of_a_backfilled_today_are_not_served_live(gated, db, clock):
    today = DAY - timedelta(days=2)
    clock.now = at("13:55", today)
    nominate(gated, today)
    revision_count = count(db, "nomination")

    _revise_if_due(gated)
    with pytest.raises(NotNominatedError, match="is a backfill"):
        revise(gated)

    assert count(db, "nomination") == revision_count
    assert stored_advice(db, "golden", clock(), 100, 500)["kind"] == "backfill"


def test_of_two_backfills_that_replay_a_days_gates_the_slower_adds_nothing(gated, db, monkeypatch):
    replay = replay_gates.replay_gates

    def overtaken(*arguments):
        monkeypatch.setattr(replay_gates, "replay_gates", replay)
        replay_gates.replay_day(gated, PAST)
        return replay(*arguments)

    monkeypatch.setattr(replay_gates, "replay_gates", overtaken)
    nominate(gated, PAST)

    assert count(db, "nomination") == 3


def test_a_late_revision_is_not_shown_as_the_one_that_a_gate_built_on(morning, db, clock):
    day_ahead = nominations.binding(db, "golden", DAY)
    nominations.add_revision(db, "golden", DAY, day_ahead.plan_key, clock.now)
    nominations_kwh = binding_plan(morning).plan.nominations_kwh.copy()
    revise_by_hand(morning, nominations_kwh)
    nominations_kwh[-1] += 1
    revise_by_hand(morning, nominations_kwh)

    [record] = day_records(db, "golden", DAY, DAY, clock.now)
    [table] = [block for block in day_document(record).blocks if block.title == "Revisions"]

    assert [(row[2], row[3][0].label) for row in table.rows] == [
        ("live", "replaced at a gate"),
        ("late", "not binding"),
        ("live", "not binding"),
        ("live", "binding"),
    ]


def test_no_gate_is_offered_for_a_day_that_the_grid_operator_never_had(gated, db, clock):
    today = DAY - timedelta(days=2)
    clock.now = at("13:00", today)
    assert gated.registration().next_gate(today, clock.now)
    assert plant_status(db, gated.registration(), clock.now).next_gate is None

    assert nominate(gated, today).binding.kind == "backfill"

    assert plant_status(db, gated.registration(), clock.now).next_gate is None
    limit = Event("limit", at("17:00", today), at("18:00", today), kw=100)
    assert "only the settlement follows" in str(events.add_event(gated, limit, "ann"))
