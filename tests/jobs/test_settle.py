from datetime import date

import numpy as np
import pytest

from capfirm.jobs.context import register
from capfirm.jobs.nominate import nominate
from capfirm.jobs.settle import PostponedError, settle, settle_outstanding
from capfirm.queries.records import NotNominatedError, Takings, day_records, takings
from capfirm.reports.marks import marks_of
from capfirm.settlement.summary import summarise
from capfirm.store.plants import require
from tests.jobs.operating import (
    count,
    ingest_pv,
    ingest_series,
    measured_pv,
    row_counts,
    write_plant,
)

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


def test_a_gap_makes_the_day_provisional_and_a_blanked_day_withdraws_it(context, tmp_path):
    nominate(context, DAY)
    pv = measured_pv(DAY)
    pv.iloc[36:41] = np.nan
    ingest_series(context, tmp_path / "history.csv", pv)
    assert settle(context, DAY).evaluation.provisional

    pv.iloc[30:70] = np.nan
    ingest_series(context, tmp_path / "history.csv", pv)
    settle_outstanding(context)

    assert net_eur(context) == []
    assert len(net_eur(context, "settlement_revisions")) == 1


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


def test_the_quick_total_equals_the_statements(context, tmp_path, clock):
    first, last = date(2012, 3, 1), date(2012, 3, 31)
    nominate(context, date(2012, 2, 11))
    nominate(context, date(2012, 3, 4), "ideal")
    nominate(context, DAY)
    clock.advance(days=1)

    for basis, days in (("ideal", 2), ("metered", 1)):
        settle_outstanding(context)
        records = day_records(context.db, "golden", first, last, clock())
        billed = summarise(records).billed.money.net_eur
        assert takings(context.db, require(context.db, "golden"), first, last, clock()) == Takings(
            basis, days, billed, ("missed", "hindsight", "backfill")
        )
        assert [mark.label for mark in marks_of(*records)] == ["missed", "hindsight", "backfill"]
        ingest_series(context, tmp_path / "meter.csv", measured_pv(DAY).rename("export_kw") / 4)


def test_a_missed_day_is_not_settled(context, clock):
    clock.advance(days=2)

    with pytest.raises(NotNominatedError, match="MISSED"):
        settle(context, TOMORROW)
