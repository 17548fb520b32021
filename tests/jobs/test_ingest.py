import json
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from capfirm.errors import InputError, PlantFileError
from capfirm.jobs.collect import collect
from capfirm.jobs.context import context_named, register
from capfirm.jobs.demo import install_demo
from capfirm.jobs.ingest import ingest_files
from capfirm.jobs.nominate import nominate
from capfirm.jobs.reading import HowToRead
from capfirm.scenarios.known_forecasts import ISSUE_SLACK
from capfirm.store.forecasts import load_forecasts
from capfirm.store.measurements import load_measurements, newest_period
from tests.jobs.operating import (
    Clock,
    alert_kinds,
    count,
    ingest_pv,
    ingest_series,
    measured_pv,
    row_counts,
    write_plant,
    write_series,
)
from tests.jobs.receivers import http_server

DAY, TOMORROW = date(2012, 3, 5), date(2012, 3, 10)


def stored_pv(context, day=DAY):
    return load_measurements(context.db, context.plant, "pv", day, day)["pv_kw"].to_numpy()


def test_the_same_content_twice_changes_no_value_under_any_name(new_context, tmp_path):
    assert ingest_pv(new_context, tmp_path / "a.csv", DAY).periods_changed == 96
    before = row_counts(new_context.db)

    ingest_pv(new_context, tmp_path / "a.csv", DAY)
    assert row_counts(new_context.db) == before

    assert ingest_pv(new_context, tmp_path / "copy.csv", DAY).periods_changed == 0
    np.testing.assert_array_equal(stored_pv(new_context), measured_pv(DAY))


def test_a_grown_file_adds_only_its_new_periods(new_context, tmp_path):
    ingest_pv(new_context, tmp_path / "a.csv", DAY)

    assert ingest_pv(new_context, tmp_path / "a.csv", DAY, "2012-03-06").periods_changed == 96


def test_a_correction_can_be_taken_back(new_context, tmp_path):
    for factor in (1, 0.5, 1):
        ingest_series(new_context, tmp_path / "a.csv", measured_pv(DAY) * factor)
        np.testing.assert_array_equal(stored_pv(new_context), measured_pv(DAY) * factor)


def test_a_blank_in_another_file_erases_nothing(new_context, tmp_path):
    ingest_pv(new_context, tmp_path / "a.csv", DAY)
    gappy = measured_pv(DAY)
    gappy.iloc[40:60] = np.nan

    assert ingest_series(new_context, tmp_path / "b.csv", gappy).periods_changed == 0


def test_periods_that_have_not_ended_are_left_out(new_context, tmp_path, clock):
    stored = ingest_pv(new_context, tmp_path / "a.csv", "2012-03-09")

    assert newest_period(new_context.db, "golden", "pv") == clock() - timedelta(minutes=15)
    assert "40 periods have not ended" in stored.warnings[-1]


def test_one_bad_file_stores_none_of_the_files(new_context, tmp_path):
    good, bad = write_series(tmp_path / "a.csv", measured_pv(DAY)), tmp_path / "b.csv"
    bad.write_text("not a table\n")

    with pytest.raises(InputError, match=r"b\.csv"):
        ingest_files(new_context, [good, bad], HowToRead())
    assert count(new_context.db, "batch") == 0


def test_a_bad_dropped_file_is_reported_once_and_blocks_nothing(new_context):
    folder = new_context.drop_folder("pv")
    write_series(folder / "a.csv", measured_pv(DAY).rename("mystery"))
    write_series(folder / "b.csv", measured_pv(DAY))
    write_series(folder / "c.csv", measured_pv(DAY) * 0.5)

    collect(new_context)
    before = row_counts(new_context.db)
    collect(new_context)

    assert row_counts(new_context.db) == before
    assert alert_kinds(new_context.db) == ["input"]
    np.testing.assert_array_equal(stored_pv(new_context), measured_pv(DAY) * 0.5)


def test_the_loggers_settings_do_not_shift_the_meters_file(db, tmp_path, clock):
    context = register(db, write_plant(tmp_path, extra='[pv]\nstamp = "end"'), clock)

    ingest_series(context, tmp_path / "meter.csv", measured_pv(DAY).rename("export_kw"))

    stored = load_measurements(db, context.plant, "export", DAY, DAY)
    np.testing.assert_array_equal(stored["export_kw"], measured_pv(DAY))


def test_a_drop_folder_that_is_gone_is_reported(db, tmp_path, clock):
    context = register(db, write_plant(tmp_path, extra='[pv]\nfolder = "unmounted"'), clock)

    collect(context)

    assert "unmounted" in db.first("SELECT message FROM capfirm.alerts").message


def test_the_grid_cannot_change_under_stored_data(context, tmp_path):
    with pytest.raises(PlantFileError, match="cannot change"):
        register(context.db, write_plant(tmp_path, period_minutes=60))


def test_a_forecast_file_is_recognised_and_reads_back(new_context, tmp_path, clock):
    ghi = measured_pv(TOMORROW) / 2
    rows = [f"2012-03-09T12:00:00-07:00,{time.isoformat()},{value}" for time, value in ghi.items()]
    path = tmp_path / "forecast.csv"
    path.write_text("\n".join(["issued_at,time,ghi_w_m2", *rows]))

    ingest_files(new_context, [path], HowToRead())

    forecast = load_forecasts(new_context.db, new_context.plant, TOMORROW, TOMORROW, clock())
    np.testing.assert_array_equal(forecast["ghi_w_m2"], ghi)
    assert set(forecast["issued_at"]) == {pd.Timestamp("2012-03-09T19:00Z")}


def test_of_a_past_days_hourly_issues_only_the_one_in_time_is_loaded(new_context, tmp_path, clock):
    yesterday = TOMORROW - timedelta(days=2)
    rows = [
        f"{(noon - timedelta(hours=lead)).isoformat()},{start.isoformat()},{lead}"
        for noon in (measured_pv(day).index[48] for day in (yesterday, TOMORROW))
        for lead in range(22 if noon.date() == TOMORROW else 1, 48)
        for start in pd.date_range(noon, periods=4, freq="15min")
    ]
    path = tmp_path / "forecast.csv"
    path.write_text("\n".join(["issued_at,time,ghi_w_m2", *rows]))
    ingest_files(new_context, [path], HowToRead())

    forecast = load_forecasts(new_context.db, new_context.plant, yesterday, TOMORROW, clock())

    planned_hours_ahead = 22
    earlier_lead = planned_hours_ahead - ISSUE_SLACK // timedelta(hours=1)
    every_lead = np.repeat(range(47, planned_hours_ahead - 1, -1), 4)  # of the delivery day
    assert list(forecast["ghi_w_m2"]) == [earlier_lead] * 4 + list(every_lead)


@pytest.fixture
def provider(context, tmp_path, clock):
    hours = pd.date_range("2012-03-10", periods=48, freq="h")
    sun = [500.0 if 16 <= hour.hour <= 23 else 0.0 for hour in hours]
    with http_server() as server:
        server.body = json.dumps(
            {
                "utc_offset_seconds": 0,
                "timezone": "GMT",
                "hourly_units": {"shortwave_radiation": "W/m²"},
                "hourly": {
                    "time": list(hours.strftime("%Y-%m-%dT%H:%M")),
                    "shortwave_radiation": sun,
                },
            }
        ).encode()
        extra = f'[forecast.open_meteo]\nurl = "{server.url}/v1/forecast"'
        yield server, register(context.db, write_plant(tmp_path, extra=extra), clock)


def test_a_retry_uses_the_stored_reply(provider, clock):
    server, context = provider
    collect(context, TOMORROW)
    clock.advance(minutes=5)
    collect(context, TOMORROW)

    assert len(server.gets) == 1
    reply = context.db.first("SELECT reply FROM capfirm.batch WHERE origin = 'provider'").reply
    assert bytes(reply) == server.body
    assert nominate(context, TOMORROW).binding.method == "forecast"


def test_a_failed_provider_degrades_the_plan_and_says_why(provider):
    server, context = provider
    server.status, server.body = 400, b'{"error": true, "reason": "No data here"}'

    collect(context, TOMORROW)
    outcome = nominate(context, TOMORROW)

    assert (outcome.state, outcome.binding.method) == ("degraded", "history")
    assert "No data here" in str(outcome)


def with_zeros_only(body):
    reply = json.loads(body)
    reply["hourly"]["shortwave_radiation"] = [0.0] * len(reply["hourly"]["time"])
    return json.dumps(reply).encode()


def test_a_reply_of_zeros_is_set_aside_and_degrades_the_plan(provider):
    server, context = provider
    server.body = with_zeros_only(server.body)

    collect(context, TOMORROW)
    outcome = nominate(context, TOMORROW)

    assert (outcome.state, outcome.binding.method) == ("degraded", "history")
    assert "is zero while the sun is up" in str(outcome)
    assert outcome.binding.energy_kwh > 1000


def test_a_reply_of_zeros_does_not_displace_a_good_forecast(provider, clock):
    server, context = provider
    clock.advance(hours=-1)
    collect(context, TOMORROW)
    good = nominate(context, TOMORROW).binding
    server.body = with_zeros_only(server.body)
    clock.advance(hours=2, minutes=30)

    collect(context, TOMORROW)
    outcome = nominate(context, TOMORROW)

    assert len(server.gets) == 2
    assert (outcome.state, outcome.binding.method) == ("degraded", "forecast")
    assert outcome.binding.energy_kwh == pytest.approx(good.energy_kwh, rel=0.05)
    assert not nominate(context, TOMORROW).added


def test_the_replay_follows_the_clock_and_never_leads_it(db):
    clock = Clock(datetime(2027, 2, 10, 19, 20, tzinfo=UTC))
    install_demo(replay=True, clock=clock)
    assert newest_period(db, "demo", "pv") == datetime(2027, 2, 10, 19, 0, tzinfo=UTC)

    clock.advance(days=1)
    context = context_named(db, "demo", clock)
    collect(context)

    assert newest_period(db, "demo", "pv") == datetime(2027, 2, 11, 19, 0, tzinfo=UTC)
    np.testing.assert_array_equal(stored_pv(context, date(2027, 2, 10)), measured_pv("2012-02-10"))
    for day in (date(2012, 2, 10), date(2027, 2, 10)):
        nominate(context, day)
    labels = db.run("SELECT DISTINCT delivery_day, replay FROM capfirm.nominations ORDER BY 1")
    assert [row.replay for row in labels] == [False, True]
