"""A final day follows the dated changes of the plant file, and other edits only if repriced."""

from datetime import date

import pytest

from capfirm.errors import InputError
from capfirm.jobs.context import context_named
from capfirm.jobs.nominate import nominate
from capfirm.jobs.settle import settle, settle_outstanding
from capfirm.jobs.terms import reprice
from capfirm.queries.records import day_records
from capfirm.reports.terms import terms_tables
from capfirm.store.changes import changes_of_day
from tests.jobs.operating import alert_kinds, count, ingest_series, measured_pv, write_plant

EVE, DAY = date(2012, 3, 4), date(2012, 3, 5)
CHANGE = f"[[changes]]\nfrom = {DAY}\n"
DEARER = CHANGE + "contract.price_eur_per_kwh = 0.11"


@pytest.fixture
def edit(context, tmp_path):
    """Settle two days, and give a function that edits the file and runs the catch-up's step."""
    for day in (EVE, DAY):
        nominate(context, day)
        settle(context, day)

    def edit(extra="", **values):
        write_plant(tmp_path, extra=extra, **values)
        edited = context_named(context.db, "golden", context.clock)
        settle_outstanding(edited)
        return edited

    return edit


def prices(context):
    rows = context.db.run(
        """SELECT sum(gross_eur) / sum(export_kwh) AS price FROM capfirm.settlement_periods
           WHERE basis = 'ideal' GROUP BY delivery_day ORDER BY delivery_day"""
    )
    return [round(row.price, 4) for row in rows]


def correct_the_day(context, tmp_path):
    ingest_series(context, tmp_path / "corrected.csv", 0.9 * measured_pv(DAY))
    assert settle_outstanding(context) == [DAY]


def test_a_change_entered_late_settles_its_days_again_and_removing_it_undoes_that(edit, clock):
    context = edit(DEARER)

    assert prices(context) == [0.045, 0.11]
    [change] = changes_of_day(context.db, "golden", DAY)
    assert change.reason.startswith(f"the change from {DAY} was entered (price_eur_per_kwh from")
    [terms] = terms_tables(day_records(context.db, "golden", EVE, DAY, clock()))
    assert [(row[0], row[3]) for row in terms.rows] == [("4 Mar", "0.045"), ("5 Mar", "0.11")]
    assert prices(edit()) == [0.045, 0.045]
    assert count(context.db, "nomination") == 2


def test_folding_a_change_into_the_base_changes_nothing_then_or_later(edit, tmp_path):
    edit(DEARER)

    edit(price_eur_per_kwh=0.11)
    context = edit(DEARER.replace("2012", "2013"), price_eur_per_kwh=0.5)

    assert count(context.db, "settlement_change") == 1
    correct_the_day(context, tmp_path)
    assert prices(context) == [0.045, 0.11]


def test_an_undated_edit_reaches_a_final_day_only_by_repricing_which_then_lasts(edit, tmp_path):
    context = edit(price_eur_per_kwh=0.2)
    assert prices(context) == [0.045, 0.045]

    for _ in range(2):
        reprice(context.db, context.plant, [DAY], context.clock())
    correct_the_day(edit(price_eur_per_kwh=0.3), tmp_path)

    assert prices(context) == [0.045, 0.2]
    assert count(context.db, "amended_terms") == 1
    assert "repriced" in changes_of_day(context.db, "golden", DAY)[0].reason


def test_a_change_that_does_not_fit_a_days_old_terms_alerts_until_it_is_repriced(edit):
    context = edit(CHANGE + "battery.initial_soc_kwh = 1500", capacity_kwh=2000)

    assert alert_kinds(context.db) == ["job"]
    with pytest.raises(InputError, match=r"do not fit .* initial_soc_kwh \(1500\).* --reprice"):
        settle(context, DAY)
    reprice(context.db, context.plant, [DAY], context.clock())
    assert settle(context, DAY).evaluation.runs["ideal"].dispatch.soc_kwh[-1] >= 1499.99


def test_a_day_is_planned_with_its_own_capacity(context, tmp_path):
    tomorrow = date(2012, 3, 10)
    nominate(context, tomorrow)
    write_plant(tmp_path, extra=f"[[changes]]\nfrom = {tomorrow}\npv_capacity_kwp = 1000")

    nominate(context.reread(), tomorrow)

    whole, half = context.db.run("SELECT pv_kw FROM capfirm.scenario_set ORDER BY id")
    assert sum(map(sum, half.pv_kw)) == pytest.approx(sum(map(sum, whole.pv_kw)) / 2, rel=1e-3)
