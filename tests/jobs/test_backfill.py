from contextlib import closing
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from capfirm.errors import StoreError
from capfirm.jobs import nominate as nominating
from capfirm.jobs import settle as settling
from capfirm.jobs.backfill import backfill, describe_failures
from capfirm.jobs.context import register
from capfirm.jobs.ingest import ingest_files
from capfirm.jobs.reading import HowToRead
from capfirm.jobs.withdraw import withdraw
from capfirm.plant.days import ONE_DAY, DayRange, days_between, periods, planning_time
from capfirm.queries.records import day_records
from capfirm.scenarios.plant_data import PlantData
from capfirm.store import batches
from capfirm.store.backfills import announce_day, days_announced, listen, seat_lock, take_seat
from capfirm.store.connection import Database
from capfirm.store.input_reader import InputReader, KeepingReader
from capfirm.studies.backtest import backtest
from tests.jobs.operating import count, ingest_series, measured_pv, row_counts, write_plant

FIRST, SECOND, THIRD = days_between(date(2012, 3, 4), date(2012, 3, 6))
DAYS = DayRange(FIRST, THIRD)


def records(context, days=DAYS):
    return day_records(context.db, "golden", *days, context.clock())


def revision_counts(context, days=DAYS):
    return [len(record.revisions) for record in records(context, days)]


def assert_equals_backtest(stored, plant, pv_kw):
    data = PlantData(pv_kw.tz_convert("UTC").to_frame().assign(filled=False))
    expected = backtest(plant, data, [record.day for record in stored], workers=1)
    for record, simulated in zip(stored, expected, strict=True):
        np.testing.assert_array_equal(record.plan.nominations_kwh, simulated.plan.nominations_kwh)
        assert record.settlement.accounts == simulated.settlement.accounts


@pytest.fixture
def forbid_solving(monkeypatch):
    def forbid():
        for module, name in [
            (nominating, "draw_scenarios"),
            (nominating, "plan_day"),
            (settling, "evaluate_revised"),
        ]:
            monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("It was worked out"))

    return forbid


def test_it_stores_what_the_backtest_gives_and_a_repeat_solves_nothing(context, forbid_solving):
    assert backfill(context, DAYS) == []
    assert_equals_backtest(records(context), context.plant, measured_pv("2012-02-10", "2012-03-08"))
    before = row_counts(context.db)

    forbid_solving()

    assert backfill(context, DAYS) == []
    assert row_counts(context.db) == before


def test_a_single_run_finds_nothing_to_add_to_a_backfilled_day(context):
    backfill(context, DAYS)
    before = row_counts(context.db)

    nominating.nominate(context, THIRD)
    settling.settle(context, THIRD)

    assert row_counts(context.db) == before


def test_a_file_that_comes_meanwhile_counts_for_the_days_that_follow(context, tmp_path):
    pv_kw = measured_pv("2012-02-10", "2012-03-08")
    pv_kw.loc["2012-03-01":] = (pv_kw.loc["2012-03-01":] * 0.5).round(1)

    def ingest_after_the_first(day):
        if day == FIRST:
            ingest_series(context, tmp_path / "corrected.csv", pv_kw)

    backfill(context, DAYS, on_day_done=ingest_after_the_first)

    assert_equals_backtest(records(context)[1:], context.plant, pv_kw)
    backfill(context, DAYS)
    assert revision_counts(context) == [2, 1, 1]


def test_another_method_or_other_settings_redo_a_day(context, tmp_path, clock):
    one_day = DayRange(FIRST, FIRST)
    backfill(context, one_day)
    backfill(context, one_day, "ideal")
    edited = register(context.db, write_plant(tmp_path, deadband_kw="50"), clock)
    backfill(edited, one_day, "ideal")

    (record,) = records(context, one_day)
    assert [each.method for each in record.revisions] == ["history", "ideal", "ideal"]
    assert (record.settlement_revision, record.plant.contract.deadband_kw) == (3, 50)


@pytest.mark.parametrize("first_method", [None, "ideal"])
def test_a_day_that_is_left_without_history_is_redone_from_the_clear_sky(
    context, tmp_path, first_method
):
    one_day, pv_kw = DayRange(FIRST, FIRST), measured_pv(FIRST)
    backfill(context, one_day, first_method)
    withdraw(context, "history.csv")
    ingest_series(context, tmp_path / "the day.csv", pv_kw)

    backfill(context, one_day)

    assert_equals_backtest(records(context, one_day), context.plant, pv_kw)


@pytest.mark.parametrize("step", ["jobs.nominate.load_data", "planning.ladder.attempt"])
def test_a_step_that_fails_does_not_spoil_a_backfilled_day(context, monkeypatch, step):
    one_day = DayRange(FIRST, FIRST)
    backfill(context, one_day, "ideal")
    monkeypatch.setattr(f"capfirm.{step}", lambda *_: 1 / 0)

    outcome = nominating.nominate(context, FIRST)

    assert outcome.note == "It stays: the rerun reached only a crude fallback."


def test_a_failed_solver_is_tried_again_but_a_lack_of_data_is_not(
    new_context, monkeypatch, forbid_solving
):
    one_day = DayRange(FIRST, FIRST)
    with monkeypatch.context() as patch:
        patch.setattr("capfirm.planning.ladder.attempt", lambda *_: 1 / 0)
        backfill(new_context, one_day)
    backfill(new_context, one_day)
    forbid_solving()
    assert backfill(new_context, one_day) == []

    (record,) = records(new_context, one_day)
    assert [each.solver for each in record.revisions] == ["none", "fast"]
    assert (record.scenarios.method, record.settlement) == ("clear_sky", None)


def test_a_live_day_is_left_as_it_is_and_a_missed_one_stays_missed(context, clock):
    live, missed = date(2012, 3, 10), date(2012, 3, 11)
    nominating.nominate(context, live)
    clock.advance(days=2)

    assert backfill(context, DayRange(live, missed), "history") == []

    assert [record.state for record in records(context, (live, missed))] == ["on_time", "missed"]
    assert (count(context.db, "plan"), count(context.db, "outbox")) == (2, 0)


def test_bad_days_are_named_with_their_causes_and_stop_no_other(context, monkeypatch):
    evaluate = settling.evaluate_revised

    def fail_on_the_seventh(conditions, *more):
        return 1 / 0 if conditions.day.day == 7 else evaluate(conditions, *more)

    monkeypatch.setattr(settling, "evaluate_revised", fail_on_the_seventh)
    context.clock.advance(days=3)
    days, done = DayRange(date(2012, 3, 7), date(2012, 3, 11)), []

    failures = backfill(context, days, "ideal", on_day_done=done.append)

    settling_line, nominating_line = describe_failures(failures).splitlines()
    assert settling_line == (
        "Settling failed for 2012-03-07. On 2012-03-07: ZeroDivisionError: division by zero."
    )
    assert nominating_line.startswith("Nominating failed for 2012-03-10 to 2012-03-11. On 2012-03")
    assert done == days_between(*days)
    assert records(context, days)[1].settlement


def test_a_lost_database_ends_the_month_so_that_it_is_tried_again(context):
    with pytest.raises(StoreError):
        backfill(context, DAYS, on_day_done=lambda _: context.db.close())


def test_kept_inputs_equal_fresh_ones_across_a_clock_change_and_a_withdrawal(context, tmp_path):
    db, plant, random = context.db, context.plant, np.random.default_rng(1)
    context.clock.advance(days=10)
    issues = []
    for issued_at in pd.date_range("2012-03-05", "2012-03-12", freq="7h", tz="UTC"):
        times = periods(plant, issued_at.date() + ONE_DAY, issued_at.date() + 2 * ONE_DAY)
        values = {"issued_at": issued_at, "time": times, "pv_kw": random.integers(900)}
        issues.append(pd.DataFrame(values | ({"ghi_w_m2": 300} if issued_at.day == 5 else {})))
    pd.concat(issues).to_csv(tmp_path / "forecast.csv", index=False)
    ingest_files(context, [tmp_path / "forecast.csv"], HowToRead())
    fresh, keeping = InputReader(), KeepingReader(date(2012, 3, 18))
    every_batch = [batch.id for batch in batches.files(db, "golden")]

    def compare(day):
        keeping.refresh(db, "golden")
        first, planned_at = day - timedelta(days=3), planning_time(plant, day)
        for read in (
            lambda reader: reader.measurements(db, plant, "pv", first, day),
            lambda reader: reader.forecasts(db, plant, first, day, planned_at),
        ):
            if (expected := read(fresh)) is None:
                assert read(keeping) is None
            else:
                pd.testing.assert_frame_equal(read(keeping), expected)

    for day in [*days_between(date(2012, 3, 5), date(2012, 3, 18)), date(2012, 3, 8)]:
        compare(day)
    batches.withdraw(db, every_batch, context.clock())
    compare(date(2012, 3, 9))
    batches.undo_withdrawal(db, every_batch, context.clock())
    compare(date(2012, 3, 10))


def test_seats_are_shared_and_a_run_hears_only_of_its_own_days(db):
    listen(db)
    with closing(Database(db.url)) as one, closing(Database(db.url)) as other:
        assert [take_seat(each, 2) for each in (one, other, db)] == [True, True, False]
        announce_day(one, "my run", FIRST)
        announce_day(other, "another run", SECOND)
    assert db.lock_until_closed(seat_lock(0), patience_s=10)
    assert days_announced(db, "my run") == {FIRST}
    assert days_announced(db, "my run") == set()
