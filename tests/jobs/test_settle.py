from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from fastapi.testclient import TestClient

from capfirm.jobs.context import register
from capfirm.jobs.nominate import nominate
from capfirm.jobs.settle import PostponedError, account, evaluate, settle, settle_outstanding
from capfirm.jobs.settlement_inputs import present_inputs, was_made_from
from capfirm.jobs.watchdog import catch_up
from capfirm.jobs.withdraw import undo_withdrawal, withdraw
from capfirm.queries.records import NotNominatedError, Takings, day_records, takings
from capfirm.reports.marks import marks_of
from capfirm.reports.statement import write_statement
from capfirm.reports.wording import euros
from capfirm.settlement.summary import summarise
from capfirm.store import settlements
from capfirm.store.batches import last_batch_at
from capfirm.store.plants import require
from capfirm.web.routes import create_app
from tests.jobs.operating import (
    count,
    ingest_pv,
    ingest_series,
    measured_pv,
    row_counts,
    write_plant,
)
from tests.reports.reading import text_of

DAY, TOMORROW = date(2012, 3, 5), date(2012, 3, 10)


def net_eur(context, view="settlements", basis="ideal"):
    query = f"SELECT net_eur FROM capfirm.{view} WHERE basis = %s ORDER BY delivery_day, revision"
    return [row.net_eur for row in context.db.run(query, [basis])]


def test_a_settlement_reads_back_as_computed_and_a_rerun_adds_nothing(context):
    nominate(context, DAY)
    computed = settle(context, DAY)
    before = row_counts(context.db)
    settle(context, DAY)

    assert row_counts(context.db) == before
    (record,) = day_records(context.db, "golden", DAY, DAY, context.clock())
    assert record.settlement.accounts == computed.accounts
    np.testing.assert_array_equal(record.settlement.evaluation.pv_kw, measured_pv(DAY))
    assert net_eur(context, basis="oracle") >= net_eur(context) >= net_eur(context, basis="causal")
    assert net_eur(context)[0] > 0


def test_periods_add_up_to_days_and_days_to_the_month(context):
    for day in (date(2012, 3, 4), DAY):
        nominate(context, day)
        settle(context, day)

    month = context.db.first("SELECT * FROM capfirm.monthly_settlements WHERE basis = 'ideal'")
    periods = context.db.first(
        "SELECT count(*), sum(gross_eur) FROM capfirm.settlement_periods WHERE basis = 'ideal'"
    )
    assert (month.days, month.net_eur) == (2, sum(net_eur(context)))
    assert periods[0] == 192
    assert abs(periods[1] - month.gross_eur) <= 0.01


def test_corrected_measurements_make_a_revision_and_the_old_one_stays(context, tmp_path):
    nominate(context, DAY)
    assert settle_outstanding(context) == [DAY]
    assert settle_outstanding(context) == []

    ingest_series(context, tmp_path / "corrected.csv", measured_pv(DAY) * 0.5)

    assert settle_outstanding(context) == [DAY]
    old, new = net_eur(context, "settlement_revisions")
    assert new < old
    assert net_eur(context) == [new]


def test_a_day_waits_for_its_end_and_its_measurements(context, clock, tmp_path):
    nominate(context, TOMORROW)
    with pytest.raises(PostponedError, match="has not ended"):
        settle(context, TOMORROW)
    clock.advance(days=2)
    with pytest.raises(PostponedError, match="nothing was measured"):
        settle(context, TOMORROW)
    ingest_pv(context, tmp_path / "part.csv", "2012-03-10 00:00", "2012-03-10 08:00")
    assert settle_outstanding(context) == []
    assert count(context.db, "settlement") == 0

    ingest_pv(context, tmp_path / "whole.csv", TOMORROW)

    assert settle_outstanding(context) == [TOMORROW]


def test_a_gap_makes_the_day_provisional_and_a_withdrawal_unsettles_it(new_context, tmp_path):
    nominate(new_context, DAY)
    pv = measured_pv(DAY)
    pv.iloc[36:41] = np.nan
    ingest_series(new_context, tmp_path / "pv.csv", pv)
    assert settle(new_context, DAY).evaluation.provisional
    (settled_eur,) = net_eur(new_context)

    withdraw(new_context, "pv.csv")
    settle_outstanding(new_context)
    assert net_eur(new_context) == []
    assert net_eur(new_context, "settlement_revisions") == [settled_eur]

    undo_withdrawal(new_context, "pv.csv")
    settle_outstanding(new_context)
    assert net_eur(new_context) == [settled_eur]
    changes = "SELECT reason, change_eur FROM capfirm.settlement_changes ORDER BY number"
    assert new_context.db.run(changes) == [
        ("pv.csv was withdrawn", -settled_eur),
        ("pv.csv was restored", settled_eur),
    ]


def test_a_changed_day_is_told_in_an_alert_the_statement_the_page_and_a_view(
    context, tmp_path, clock
):
    nominate(context, DAY)
    catch_up(clock)
    ingest_series(context, tmp_path / "corrected.csv", measured_pv(DAY) * 0.5)
    clock.advance(minutes=30)

    catch_up(clock)
    catch_up(clock)

    old, new = net_eur(context, "settlement_revisions")
    why = "corrected.csv was ingested as pv"
    alerts = context.db.run("SELECT message FROM capfirm.alerts WHERE kind = 'changed'")
    assert [alert.message for alert in alerts] == [
        f"2012-03-05 changed from {old} EUR net (ideal) to {new} EUR net (ideal), "
        f"by {new - old} EUR, at 2012-03-09 14:30: {why}."
    ]
    assert context.db.run(
        """SELECT delivery_day, changed_at, reason, previous_net_eur, net_eur, change_eur
           FROM capfirm.settlement_changes"""
    ) == [(DAY, clock(), why, old, new, new - old)]
    records = day_records(context.db, "golden", DAY, DAY, clock())
    browser = TestClient(create_app(lambda: None, clock))
    for page in (
        write_statement(records, tmp_path).read_text("utf-8"),
        browser.get(f"/plants/golden/days/{DAY}").text,
        browser.get("/plants/golden/months/2012-03").text,
    ):
        assert f"9 Mar 2012, 14:30 MST {why} {euros(old)}" in text_of(page)
        assert euros(new - old) in text_of(page)


def test_a_correction_between_the_two_steps_is_what_gets_settled(context, tmp_path):
    nominate(context, DAY)
    stale_key = evaluate(context, DAY)
    ingest_series(context, tmp_path / "corrected.csv", measured_pv(DAY) * 0.5)

    settled = account(context, stale_key)

    np.testing.assert_array_equal(settled.evaluation.pv_kw, measured_pv(DAY) * 0.5)
    assert count(context.db, "settlement") == 1


def test_a_correction_that_is_taken_back_in_time_adds_no_revision(context, tmp_path):
    nominate(context, DAY)
    settle(context, DAY)
    ingest_series(context, tmp_path / "wrong.csv", measured_pv(DAY) * 0.5)
    withdraw(context, "wrong.csv")

    settle_outstanding(context)

    assert (count(context.db, "settlement"), count(context.db, "pending_change")) == (1, 0)


def test_an_evaluation_without_a_digest_stands_for_the_values_up_to_its_batch(context, tmp_path):
    nominate(context, DAY)
    stored = settlements.describe_evaluation(context.db, evaluate(context, DAY))
    last_batch_id = last_batch_at(context.db, "golden", context.clock())
    as_in_0_1_0 = replace(stored, inputs_digest=None, last_batch_id=last_batch_id)
    assert was_made_from(context, as_in_0_1_0, present_inputs(context, DAY))

    ingest_series(context, tmp_path / "corrected.csv", measured_pv(DAY) * 0.5)

    assert not was_made_from(context, as_in_0_1_0, present_inputs(context, DAY))


def test_a_day_that_fails_in_any_way_holds_up_no_other(context, monkeypatch):
    days = [date(2012, 3, 4), DAY, date(2012, 3, 6)]
    for day in days:
        nominate(context, day)
    save_settlement = settlements.save_settlement

    def fail_on_one_day(db, name, day, *others):
        if day == DAY:
            raise ZeroDivisionError("unforeseen")
        save_settlement(db, name, day, *others)

    with monkeypatch.context() as patch:
        patch.setattr(settlements, "save_settlement", fail_on_one_day)
        assert settle_outstanding(context) == [days[0], days[2]]

    assert settle_outstanding(context) == [DAY]
    alert = context.db.first("SELECT * FROM capfirm.alerts WHERE kind = 'job'")
    assert "2012-03-05 could not be settled" in alert.message
    assert alert.cleared_at


def test_metered_exports_become_the_billed_basis(context, tmp_path):
    nominate(context, DAY)
    ideal = settle(context, DAY).evaluation.runs["ideal"]
    export_kw = measured_pv(DAY).rename("export_kw")
    export_kw[:] = ideal.export_kwh * 4

    ingest_series(context, tmp_path / "meter.csv", export_kw)
    settle_outstanding(context)

    billed = context.db.run("SELECT basis, net_eur FROM capfirm.settlements WHERE billed")
    assert billed == [("metered", net_eur(context)[0])]


def test_a_day_is_settled_under_the_contract_that_it_was_nominated_with(context, tmp_path, clock):
    nominate(context, DAY)
    dearer = register(context.db, write_plant(tmp_path, price_eur_per_kwh=0.09), clock)

    settled = settle(dearer, DAY)

    assert float(settled.max_revenue_eur) == pytest.approx(
        measured_pv(DAY).sum() / 4 * 0.045, abs=0.01
    )


def test_the_quick_total_equals_the_statements_and_the_views(context, tmp_path, clock):
    first, last = date(2012, 3, 1), date(2012, 3, 31)
    nominate(context, date(2012, 2, 11))
    nominate(context, date(2012, 3, 4), "ideal")
    nominate(context, DAY)
    clock.advance(days=1)

    for basis in ("ideal", "mixed"):
        settle_outstanding(context)
        records = day_records(context.db, "golden", first, last, clock())
        in_view = context.db.first(
            "SELECT sum(net_eur) FROM capfirm.settlements WHERE billed AND delivery_day >= %s",
            [first],
        ).sum
        assert summarise(records).billed.money.net_eur == in_view
        assert takings(context.db, require(context.db, "golden"), first, last, clock()) == Takings(
            basis, 2, in_view, ("missed", "hindsight", "backfill")
        )
        labels = [mark.label for mark in marks_of(*records)]
        assert [each for each in labels if each != "changed"] == ["missed", "hindsight", "backfill"]
        ingest_series(context, tmp_path / "meter.csv", measured_pv(DAY).rename("export_kw") / 4)


def test_a_missed_day_is_not_settled(context, clock):
    clock.advance(days=2)

    with pytest.raises(NotNominatedError, match="MISSED"):
        settle(context, TOMORROW)
