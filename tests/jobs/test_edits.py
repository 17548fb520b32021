"""The plant file is edited while days are open, final or missed."""

from datetime import UTC, date, datetime

import pytest

from capfirm.jobs import nominate as job
from capfirm.jobs.context import context_named, register, retire
from capfirm.jobs.publish import OutdatedPlanError, publish
from capfirm.jobs.watchdog import watch
from capfirm.queries.status import fleet_status, plant_file_problems
from tests.jobs.operating import alert_kinds, count, write_plant

TOMORROW = date(2012, 3, 10)


@pytest.fixture
def edit(db, tmp_path, clock):
    """Rewrite the plant's file, and return the context that the next job gets."""

    def rewrite(**changes):
        write_plant(tmp_path, **changes)
        return context_named(db, "golden", clock)

    return rewrite


def status(context):
    return fleet_status(context.db, context.clock())[0]


def peak_kw(db):
    return db.first("SELECT max(power_kw) FROM capfirm.nominations")[0]


def first_missed(db):
    return tuple(db.first("SELECT delivery_day, deadline FROM capfirm.missed_days ORDER BY 1"))


def test_the_watchdog_follows_a_lowered_limit_and_its_undoing(context, tmp_path, clock):
    job.nominate(context, TOMORROW)
    first_peak_kw = peak_kw(context.db)
    clock.advance(minutes=30)
    write_plant(tmp_path, export_limit_kw=100)
    risks_before = status(context).risks

    watch(clock)
    watch(clock)

    assert peak_kw(context.db) <= 100 < first_peak_kw
    assert "export_cap_kw from 2000 to 100" in risks_before[0]
    assert (status(context).state, status(context).risks) == ("on_time", ())

    write_plant(tmp_path)
    watch(clock)

    assert (peak_kw(context.db), count(context.db, "nomination")) == (first_peak_kw, 3)


def test_a_retried_publish_cannot_bring_back_a_plan_from_before_an_edit(context, edit):
    first_plan = job.make_plan(context, TOMORROW)
    publish(context, TOMORROW, first_plan)
    job.nominate(edit(export_limit_kw=100), TOMORROW)

    retried = job.publish_or_replan(context, TOMORROW, first_plan)

    assert peak_kw(context.db) <= 100
    assert not retried.added
    with pytest.raises(OutdatedPlanError, match="from 2000 to 100"):
        publish(context, TOMORROW, first_plan)


def test_an_edit_between_solving_and_publishing_is_planned_for(context, tmp_path):
    plan_key = job.make_plan(context, TOMORROW)
    write_plant(tmp_path, export_limit_kw=100)

    job.publish_or_replan(context, TOMORROW, plan_key)

    assert peak_kw(context.db) <= 100
    assert count(context.db, "nomination") == 1


def test_an_edit_after_the_deadline_is_alerted_once_and_changes_nothing(context, clock, edit):
    job.nominate(context, TOMORROW)
    clock.advance(hours=3)
    edit(export_limit_kw=100)

    watch(clock)
    watch(clock)

    assert (count(context.db, "nomination"), alert_kinds(context.db)) == (1, ["outdated"])
    assert "Its deadline has passed" in status(context).risks[0]


def test_an_irrelevant_edit_adds_no_revision(context, clock, edit):
    job.nominate(context, TOMORROW)
    clock.advance(minutes=10)
    edited = edit(
        deadline='"17:00"',
        extra='[alerts]\nemail_from = "plant@example.com"\n[schedule]\nsettle_at = "07:00"',
    )

    watch(clock)
    job.nominate(edited, TOMORROW)

    assert (count(context.db, "nomination"), alert_kinds(context.db)) == (1, [])


def test_an_irrelevant_edit_does_not_let_a_clear_sky_rerun_displace_a_good_plan(context, edit):
    job.nominate(context, TOMORROW)
    edited = edit(extra='[alerts]\nemail_from = "plant@example.com"')

    outcome = publish(edited, TOMORROW, job.solve(edited, TOMORROW, None))

    assert (outcome.state, outcome.binding.method) == ("on_time", "history")


def test_a_missed_day_stays_missed_when_the_deadline_is_moved(new_context, clock, edit):
    clock.advance(hours=3)

    outcome = job.nominate(edit(deadline='"18:00"'), TOMORROW)

    assert outcome.state == "missed"
    assert first_missed(new_context.db) == (TOMORROW, datetime(2012, 3, 9, 23, tzinfo=UTC))


def test_a_final_day_is_not_reopened_by_retiring_the_plant(new_context, tmp_path, clock):
    job.nominate(new_context, TOMORROW)
    retire(new_context.db, "golden", clock)
    clock.advance(hours=3)
    later = write_plant(tmp_path, deadline='"20:00"', export_limit_kw=100)

    assert not job.nominate(register(new_context.db, later, clock), TOMORROW).added


@pytest.mark.parametrize("change", [{"deadline": '"15:00"'}, {"timezone": '"America/Chicago"'}])
def test_a_deadline_moved_into_the_past_applies_from_the_next_day(new_context, edit, change):
    new_context.clock.advance(minutes=75)
    edited = edit(**change)

    assert status(edited).state == "pending"
    assert "applies from the day after" in status(edited).alerts[0].message
    assert job.nominate(edited, TOMORROW).binding.kind == "live"
    assert first_missed(edited.db)[1].astimezone(edited.plant.zone).time() == (
        edited.plant.contract.deadline
    )


def test_a_deadline_of_24_00_is_the_end_of_the_day_before(db, tmp_path, clock):
    context = register(db, write_plant(tmp_path, deadline='"24:00"'), clock)
    clock.now = datetime(2012, 3, 10, 6, 59, tzinfo=UTC)  # 23:59 in Denver

    assert job.nominate(context, TOMORROW).binding.kind == "live"
    assert first_missed(db) == (date(2012, 3, 11), datetime(2012, 3, 11, 7, tzinfo=UTC))


@pytest.mark.parametrize(
    ("zone", "due_utc"),
    [("CET", "14:00"), ("EET", "13:00"), ("WET", "15:00"), ("Asia/Calcutta", "10:30")],
)
def test_missed_days_do_not_depend_on_the_databases_time_zones(db, tmp_path, clock, zone, due_utc):
    clock.now = datetime(2012, 7, 1, 6, tzinfo=UTC)
    register(db, write_plant(tmp_path, timezone=f'"{zone}"'), clock)

    assert first_missed(db) == (date(2012, 7, 2), datetime.fromisoformat(f"2012-07-01T{due_utc}Z"))


def test_status_names_a_time_zone_that_can_no_longer_change(context, tmp_path, clock):
    write_plant(tmp_path, timezone='"Pacific/Honolulu"')

    assert "cannot change" in plant_file_problems(context.db, clock()).get("golden", "")
    assert context_named(context.db, "golden", clock).plant.timezone == "America/Denver"


def test_a_plant_whose_file_is_deleted_is_still_nominated(context, home, clock):
    (home / "plants" / "golden.toml").unlink()
    clock.advance(minutes=100)

    watch(clock)

    assert status(context).state == "degraded"
    assert sorted(alert_kinds(context.db)) == ["degraded", "plant_file"]
    assert list(plant_file_problems(context.db, clock())) == ["golden"]
