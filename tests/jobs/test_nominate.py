from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from capfirm.errors import InadmissibleError, InputError
from capfirm.home import plants_folder
from capfirm.inputs.forecasts.files import read_forecast
from capfirm.jobs import nominate as job
from capfirm.jobs.context import context_named, register, retire
from capfirm.jobs.ingest import ingest_files
from capfirm.jobs.reading import HowToRead
from capfirm.planning.admissibility import limits_kwh
from capfirm.planning.plan import Plan
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import deadline, periods
from capfirm.queries.records import day_records
from capfirm.scenarios.plant_data import PlantData
from capfirm.store import plans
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


def binding_kwh(context, day):
    rows = context.db.run(
        "SELECT energy_kwh FROM capfirm.nominations WHERE plant = %s AND delivery_day = %s "
        "ORDER BY period_start",
        [context.plant.name, day],
    )
    return [float(row.energy_kwh) for row in rows]


def record(context, day):
    return day_records(context.db, context.plant.name, day, day, context.clock())[0]


def with_wider_band(context, tmp_path, **more):
    return register(context.db, write_plant(tmp_path, deadband_kw=150, **more), context.clock)


def test_a_run_before_the_deadline_is_live_and_traceable(context):
    outcome = job.nominate(context, TOMORROW)

    assert (outcome.state, outcome.binding.kind, outcome.binding.number) == ("on_time", "live", 1)
    assert len(binding_kwh(context, TOMORROW)) == 96
    assert sum(binding_kwh(context, TOMORROW)) > 1000
    trace = context.db.first("SELECT * FROM capfirm.nomination_revisions")
    assert (trace.scenario_method, trace.scenario_count, trace.solver) == ("history", 4, "fast")
    assert trace.relative_gap < 1e-5
    assert trace.settings["contract"]["deadband_kw"] == 100
    assert trace.planned_at == context.clock()


@pytest.mark.parametrize(("day", "length"), [(date(2012, 3, 11), 92), (date(2012, 11, 4), 100)])
def test_a_clock_change_day_has_its_own_number_of_periods(context, day, length):
    job.nominate(context, day)

    assert len(binding_kwh(context, day)) == length


def test_history_is_used_after_a_clock_change_that_skips_midnight(db, tmp_path, clock):
    havana = {"timezone": '"America/Havana"'}  # 1 April 2012 began at 01:00
    clock.advance(days=25, hours=-4)
    context = register(db, write_plant(tmp_path, **havana), clock)
    ingest_pv(context, tmp_path / "history.csv", "2012-03-15", "2012-04-02")

    outcome = job.nominate(context, date(2012, 4, 4))

    assert (outcome.state, outcome.binding.method) == ("on_time", "history")


def test_a_rerun_with_the_same_inputs_adds_nothing(context, clock):
    job.nominate(context, TOMORROW)
    before = row_counts(context.db)
    clock.advance(minutes=20)

    assert not job.nominate(context, TOMORROW).added
    assert row_counts(context.db) == before


def test_a_new_revision_supersedes_until_the_deadline_and_not_after(context, clock, tmp_path):
    job.nominate(context, TOMORROW)
    first = binding_kwh(context, TOMORROW)
    clock.now = deadline(context.plant, TOMORROW)
    assert job.nominate(with_wider_band(context, tmp_path), TOMORROW).binding.number == 2
    second = binding_kwh(context, TOMORROW)
    assert second != first

    clock.advance(seconds=1)
    outcome = job.nominate(register(context.db, write_plant(tmp_path), clock), TOMORROW)

    assert "final" in outcome.note
    assert binding_kwh(context, TOMORROW) == second


def test_moving_the_deadline_does_not_reopen_a_final_day(context, clock, tmp_path):
    job.nominate(context, TOMORROW)
    clock.advance(hours=3)

    outcome = job.nominate(with_wider_band(context, tmp_path, deadline='"20:00"'), TOMORROW)

    assert (outcome.added, outcome.binding.number) == (False, 1)


def test_a_solve_that_ends_after_the_deadline_is_late_and_the_day_is_missed(context, clock):
    plan_key = job.make_plan(context, TOMORROW)
    clock.now = deadline(context.plant, TOMORROW) + timedelta(seconds=1)

    outcome = job.publish(context, TOMORROW, plan_key)

    assert "MISSED" in str(outcome)
    assert binding_kwh(context, TOMORROW) == []
    assert [revision.kind for revision in record(context, TOMORROW).revisions] == ["late"]
    assert record(context, TOMORROW).state == "missed"
    assert alert_kinds(context.db) == ["late"]
    assert context.db.first("SELECT min(delivery_day) FROM capfirm.missed_days")[0] == TOMORROW


def test_days_before_registration_are_backfill_and_a_new_backfill_supersedes(context):
    assert record(context, PAST_DAY).state == "none"
    assert job.nominate(context, PAST_DAY).state == "backfill"

    outcome = job.nominate(context, PAST_DAY, "ideal")

    assert (outcome.binding.number, outcome.binding.method) == (2, "ideal")
    assert context.db.first("SELECT bool_and(hindsight) FROM capfirm.nominations")[0]


def test_a_backfill_never_displaces_a_live_nomination(context, clock, tmp_path):
    job.nominate(context, TOMORROW)
    live = binding_kwh(context, TOMORROW)
    clock.advance(days=3)
    ingest_pv(context, tmp_path / "new.csv", "2012-03-09", "2012-03-10")

    job.nominate(context, TOMORROW, "ideal")

    assert binding_kwh(context, TOMORROW) == live


def test_hindsight_is_refused_for_a_day_to_come(context):
    with pytest.raises(InputError, match="has not ended"):
        job.nominate(context, TOMORROW, "ideal")
    assert count(context.db, "plan") == 0


def test_data_after_the_planning_time_changes_nothing(context, tmp_path):
    job.nominate(context, PAST_DAY)
    future = measured_pv("2012-03-04 14:00", "2012-03-08")
    assert ingest_series(context, tmp_path / "future.csv", future * 0.3 + 1).periods_changed > 400
    assert not job.nominate(context, PAST_DAY).added

    ingest_series(context, tmp_path / "past.csv", measured_pv("2012-02-20", "2012-03-03") * 0.3)
    assert job.nominate(context, PAST_DAY).added


def test_a_backfill_equals_the_backtest(context):
    pv = measured_pv("2012-02-10", "2012-03-08").tz_convert("UTC").to_frame().assign(filled=False)
    (expected,) = backtest(context.plant, PlantData(pv), [PAST_DAY], workers=1)

    job.nominate(context, PAST_DAY)

    np.testing.assert_array_equal(binding_kwh(context, PAST_DAY), expected.plan.nominations_kwh)


def test_a_backfill_equals_the_backtest_when_a_forecast_is_set_aside(context, tmp_path):
    pv = measured_pv("2012-02-10", "2012-03-08").tz_convert("UTC").to_frame().assign(filled=False)
    good = pv["pv_kw"].clip(lower=1).where(pv["pv_kw"] > 0, 0).dropna().round(1).reset_index()
    good = good.set_axis(["time", "pv_kw"], axis=1)
    good["issued_at"] = good["time"].dt.floor("D") - timedelta(hours=30)
    spoilt = good[good["time"].isin(periods(context.plant, PAST_DAY))]
    spoilt = spoilt.assign(
        pv_kw=0.0, issued_at=deadline(context.plant, PAST_DAY) - timedelta(hours=3)
    )
    path = tmp_path / "forecast.csv"
    pd.concat([good, spoilt]).to_csv(path, index=False)
    ingest_files(context, [path], HowToRead())
    data = PlantData(pv, read_forecast(path, context.plant))
    (expected,) = backtest(context.plant, data, [PAST_DAY], workers=1)

    outcome = job.nominate(context, PAST_DAY)

    assert "learnt from" in expected.scenarios.reason
    assert "set aside" in str(outcome)
    np.testing.assert_array_equal(binding_kwh(context, PAST_DAY), expected.plan.nominations_kwh)


def test_a_plant_with_no_history_gets_a_labelled_clear_sky_plan(new_context):
    outcome = job.nominate(new_context, TOMORROW)

    assert (outcome.state, outcome.binding.method) == ("degraded", "clear_sky")
    assert alert_kinds(new_context.db) == ["degraded"]


def test_a_failed_scenario_step_is_recorded_with_its_cause(context, monkeypatch):
    monkeypatch.setattr(job, "load_data", lambda *_: 1 / 0)

    outcome = job.nominate(context, TOMORROW)

    assert (outcome.state, outcome.binding.method) == ("degraded", "clear_sky")
    assert "ZeroDivisionError" in str(outcome)


def test_a_failed_rerun_does_not_displace_a_good_plan(context):
    job.nominate(context, TOMORROW)

    outcome = job.publish(context, TOMORROW, job.solve(context, TOMORROW, None))

    assert (outcome.state, outcome.binding.number) == ("on_time", 1)


def test_a_broken_plant_file_degrades_to_the_last_good_settings(context, tmp_path, clock):
    write_plant(tmp_path, extra="cuont = 5")

    outcome = job.nominate(context_named(context.db, "golden", clock), TOMORROW)

    assert outcome.state == "degraded"
    assert "did you mean 'count'" in str(outcome)


def test_a_retired_plant_misses_nothing_and_keeps_the_only_copy_of_its_file(db, clock):
    plants_folder().mkdir(parents=True)
    path = write_plant(plants_folder())
    text, context = path.read_text(), register(db, path, clock)

    retire(db, "golden", clock)
    clock.advance(days=2)

    assert record(context, TOMORROW).state == "none"
    assert {each.name: each.read_text() for each in plants_folder().iterdir()} == {
        "golden.toml.1.old": text
    }
    assert context_named(db, "golden", clock).fallbacks == ()


def test_a_good_plan_that_is_published_late_displaces_a_newer_crude_one(context):
    good_plan = job.make_plan(context, TOMORROW)
    job.publish(context, TOMORROW, job.solve(context, TOMORROW, None))

    assert job.publish(context, TOMORROW, good_plan).state == "on_time"


def test_a_retried_publish_does_not_displace_a_plan_from_newer_data(context, tmp_path):
    first_plan = job.make_plan(context, TOMORROW)
    job.publish(context, TOMORROW, first_plan)
    ingest_series(context, tmp_path / "new.csv", measured_pv("2012-03-01", "2012-03-08") / 2)
    job.nominate(context, TOMORROW)

    assert job.publish(context, TOMORROW, first_plan).binding.number == 2


def test_publishing_checks_a_plan_that_was_stored_with_wrong_limits(new_context, monkeypatch):
    conditions = conditions_of(new_context.plant, TOMORROW)
    wide_limits = limits_kwh(replace(conditions, ramp_kw=(2000.0,) * 96))
    monkeypatch.setattr(plans, "limits_kwh", lambda _: wide_limits)
    steep = Plan(np.array([0.0] * 48 + [400.0] * 48), "none", None, None, 0)
    due = deadline(new_context.plant, TOMORROW)
    plan_key = plans.save_plan(new_context.db, conditions, due, None, steep)

    with pytest.raises(InadmissibleError, match="ramp"):
        job.publish(new_context, TOMORROW, plan_key)
    assert count(new_context.db, "nomination") == 0
