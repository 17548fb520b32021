from datetime import date, timedelta

import numpy as np
import pytest

from capfirm.errors import InputError
from capfirm.jobs import nominate as job
from capfirm.jobs.context import register, retire, site_named
from capfirm.plant.days import deadline
from capfirm.queries.records import day_records
from capfirm.scenarios.plant_data import PlantData
from capfirm.studies.backtest import backtest
from tests.jobs.operating import (
    alert_kinds,
    count,
    ingest_pv,
    ingest_series,
    measured_pv,
    row_counts,
    write_plant,
)

TOMORROW, PAST_DAY = date(2012, 3, 10), date(2012, 3, 5)


def binding_kwh(site, day):
    rows = site.db.run(
        "SELECT energy_kwh FROM capfirm.nominations WHERE plant = %s AND delivery_day = %s "
        "ORDER BY period_start",
        [site.plant.name, day],
    )
    return [float(row.energy_kwh) for row in rows]


def record(site, day):
    return day_records(site.db, site.plant.name, day, day, site.clock())[0]


def with_wider_band(site, tmp_path, **more):
    return register(site.db, write_plant(tmp_path, deadband_kw=150, **more), site.clock)


def test_a_run_before_the_deadline_is_live_and_traceable(site):
    outcome = job.nominate(site, TOMORROW)

    assert (outcome.state, outcome.binding.kind, outcome.binding.number) == ("on_time", "live", 1)
    assert len(binding_kwh(site, TOMORROW)) == 96
    assert sum(binding_kwh(site, TOMORROW)) > 1000
    trace = site.db.first("SELECT * FROM capfirm.nomination_revisions")
    assert (trace.scenario_method, trace.scenario_count, trace.solver) == ("history", 4, "fast")
    assert trace.relative_gap < 1e-5
    assert trace.settings["contract"]["deadband_kw"] == 100
    assert trace.planned_at == site.clock()


@pytest.mark.parametrize(("day", "periods"), [(date(2012, 3, 11), 92), (date(2012, 11, 4), 100)])
def test_a_clock_change_day_has_its_own_number_of_periods(site, day, periods):
    job.nominate(site, day)

    assert len(binding_kwh(site, day)) == periods


def test_a_rerun_with_the_same_inputs_adds_nothing(site, clock):
    job.nominate(site, TOMORROW)
    before = row_counts(site.db)
    clock.advance(minutes=20)

    assert not job.nominate(site, TOMORROW).added
    assert row_counts(site.db) == before


def test_a_new_revision_supersedes_until_the_deadline_and_not_after(site, clock, tmp_path):
    job.nominate(site, TOMORROW)
    first = binding_kwh(site, TOMORROW)
    clock.now = deadline(site.plant, TOMORROW)
    assert job.nominate(with_wider_band(site, tmp_path), TOMORROW).binding.number == 2
    second = binding_kwh(site, TOMORROW)
    assert second != first

    clock.advance(seconds=1)
    outcome = job.nominate(register(site.db, write_plant(tmp_path), clock), TOMORROW)

    assert "final" in outcome.note
    assert binding_kwh(site, TOMORROW) == second


def test_moving_the_deadline_does_not_reopen_a_final_day(site, clock, tmp_path):
    job.nominate(site, TOMORROW)
    clock.advance(hours=3)

    outcome = job.nominate(with_wider_band(site, tmp_path, deadline='"20:00"'), TOMORROW)

    assert (outcome.added, outcome.binding.number) == (False, 1)


def test_a_solve_that_ends_after_the_deadline_is_late_and_the_day_is_missed(site, clock):
    plan_key = job.make_plan(site, TOMORROW)
    clock.now = deadline(site.plant, TOMORROW) + timedelta(seconds=1)

    outcome = job.publish(site, TOMORROW, plan_key)

    assert "MISSED" in str(outcome)
    assert binding_kwh(site, TOMORROW) == []
    assert [revision.kind for revision in record(site, TOMORROW).revisions] == ["late"]
    assert record(site, TOMORROW).state == "missed"
    assert alert_kinds(site.db) == ["late"]
    assert site.db.first("SELECT min(delivery_day) FROM capfirm.missed_days")[0] == TOMORROW


def test_days_before_registration_are_backfill_and_a_new_backfill_supersedes(site):
    assert record(site, PAST_DAY).state == "none"
    assert job.nominate(site, PAST_DAY).state == "backfill"

    outcome = job.nominate(site, PAST_DAY, "ideal")

    assert (outcome.binding.number, outcome.binding.method) == (2, "ideal")
    assert site.db.first("SELECT bool_and(hindsight) FROM capfirm.nominations")[0]


def test_a_backfill_never_displaces_a_live_nomination(site, clock, tmp_path):
    job.nominate(site, TOMORROW)
    live = binding_kwh(site, TOMORROW)
    clock.advance(days=3)
    ingest_pv(site, tmp_path / "new.csv", "2012-03-09", "2012-03-10")

    job.nominate(site, TOMORROW, "ideal")

    assert binding_kwh(site, TOMORROW) == live


def test_hindsight_is_refused_for_a_day_to_come(site):
    with pytest.raises(InputError, match="has not ended"):
        job.nominate(site, TOMORROW, "ideal")
    assert count(site.db, "plan") == 0


def test_data_after_the_planning_time_changes_nothing(site, tmp_path):
    job.nominate(site, PAST_DAY)
    future = measured_pv("2012-03-04 14:00", "2012-03-08")
    assert ingest_series(site, tmp_path / "future.csv", future * 0.3 + 1).periods_changed > 400
    assert not job.nominate(site, PAST_DAY).added

    ingest_series(site, tmp_path / "past.csv", measured_pv("2012-02-20", "2012-03-03") * 0.3)
    assert job.nominate(site, PAST_DAY).added


def test_a_backfill_equals_the_backtest(site):
    pv = measured_pv("2012-02-10", "2012-03-08").tz_convert("UTC").to_frame().assign(filled=False)
    (expected,) = backtest(site.plant, PlantData(pv), [PAST_DAY], workers=1)

    job.nominate(site, PAST_DAY)

    np.testing.assert_array_equal(binding_kwh(site, PAST_DAY), expected.plan.nominations_kwh)


def test_a_plant_with_no_history_gets_a_labelled_clear_sky_plan(new_site):
    outcome = job.nominate(new_site, TOMORROW)

    assert (outcome.state, outcome.binding.method) == ("degraded", "clear_sky")
    assert alert_kinds(new_site.db) == ["degraded"]


def test_a_failed_scenario_step_is_recorded_with_its_cause(site, monkeypatch):
    monkeypatch.setattr(job, "load_forecasts", lambda *_: 1 / 0)

    outcome = job.nominate(site, TOMORROW)

    assert (outcome.state, outcome.binding.method) == ("degraded", "clear_sky")
    assert "ZeroDivisionError" in str(outcome)


def test_a_failed_rerun_does_not_displace_a_good_plan(site):
    job.nominate(site, TOMORROW)

    outcome = job.publish(site, TOMORROW, job.solve(site, TOMORROW, None))

    assert (outcome.state, outcome.binding.number) == ("on_time", 1)


def test_a_broken_plant_file_degrades_to_the_last_good_settings(site, tmp_path, clock):
    write_plant(tmp_path, extra="cuont = 5")

    outcome = job.nominate(site_named(site.db, "golden", clock), TOMORROW)

    assert outcome.state == "degraded"
    assert "did you mean 'count'" in str(outcome)


def test_a_retired_plant_misses_nothing_and_keeps_its_file(site, tmp_path, clock):
    retire(site.db, "golden", clock)
    clock.advance(days=2)

    assert record(site, TOMORROW).state == "none"
    assert (tmp_path / "golden.toml").exists()
    assert site_named(site.db, "golden", clock).step_downs == ()
