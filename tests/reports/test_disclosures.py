"""What a statement or a day's view must tell its reader beside the total."""

from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pytest

from capfirm.queries.records import Takings
from capfirm.reports.day import day_document
from capfirm.reports.html import render
from capfirm.reports.statement import write_statement
from capfirm.reports.terminal import print_statement
from capfirm.settlement.record import DayRecord, Revision, SettlementChange
from capfirm.settlement.summary import summarise
from capfirm.studies.backtest_results import collect_and_score, result_tables, results_as_json
from capfirm.web.fleet import _revenue
from tests.reports.fleet import MARKUP
from tests.reports.reading import charts_of, rows_of, series_of, text_of
from tests.settlement.cases import scenario_set
from tests.settlement.records import DAYS, PLANT, dead_meter, settled

NOON = datetime(2021, 6, 20, 12, tzinfo=PLANT.zone).astimezone(UTC)
TOO_LITTLE = "too little to compare with"


class Shown(NamedTuple):
    page: str
    printed: str
    rows: list

    def says(self, words):
        return words in text_of(self.page) and words in self.printed


@pytest.fixture
def show(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "250")

    def statement_of(*records):
        path = write_statement(records, tmp_path)
        print_statement(records)
        printed = " ".join(capsys.readouterr().out.split())
        rows = rows_of(path.with_suffix(".csv").read_text("utf-8"))
        return Shown(path.read_text("utf-8"), printed, rows)

    return statement_of


def live(at, **export_kwh):
    return settled(DAYS[at], **{"oracle": 200, "ideal": 100} | export_kwh)


def backfill(record, method="history"):
    scenarios = scenario_set(PLANT, np.full((2, 96), 300.0), record.day, method)
    return replace(record, state="backfill", scenarios=scenarios)


def with_settings(record, **tables):
    return replace(record, plant=record.plant.with_settings(**tables))


def day_text(record):
    page = render(day_document(record))
    assert "<img" not in page
    return text_of(page)


def test_metered_and_simulated_days_are_shown_apart_under_their_total(show):
    shown = show(live(0, metered=150), live(1), live(2))
    assert shown.says("Net revenue €35.00 €15.00 metered (1 day), €20.00 simulated (2 days)")
    assert shown.says("All billed days 3 35.00 58.3 Metered 1 15.00 75.0 Simulated 2 20.00 50.0")
    billed = [(row["billed_basis"], row["net_eur"]) for row in shown.rows]
    assert billed == [("metered", "15.00"), ("ideal", "10.00"), ("ideal", "10.00")]
    series = series_of(charts_of(shown.page)["Revenue against the oracle"])
    assert series["Net revenue, metered"]["values"] == [15, None, None]
    assert series["Net revenue, ideal controller"]["values"] == [None, 10, 10]


@pytest.mark.parametrize(
    ("basis", "words"),
    [("metered", "Metered"), ("ideal", "Ideal controller"), ("mixed", "Metered and simulated")],
)
def test_the_fleet_names_the_basis_of_a_month(basis, words):
    month = Takings(basis, 3, Decimal("35.00"), ())
    assert _revenue("Net", month, "", count_days=True).detail == f"{words}, 3 days"


def test_live_days_lead_and_backfills_stand_apart(show):
    shown = show(backfill(live(0, ideal=190), "ideal"), backfill(live(1)), live(2), live(3))
    assert shown.says(
        "Net revenue, live days €20.00 Ideal controller, 2 days "
        "Backfills €10.00 Not earned. Ideal controller, 1 day "
        "Hindsight backfills €19.00 Not earned. Ideal controller, 1 day "
        "Total with backfills €49.00"
    )
    assert not shown.says("Net revenue €49.00 Ideal")
    assert [row["origin"] for row in shown.rows] == ["hindsight", "backfill", "live", "live"]


def test_days_of_one_kind_get_a_plain_statement(show):
    shown = show(backfill(live(0)), backfill(live(1)))
    assert shown.says("Net revenue €20.00 Ideal controller Share of the oracle 50.0% of €40.00")
    for words in ("All billed days", "Not earned", "terms", "present settings", TOO_LITTLE):
        assert words not in text_of(shown.page) + shown.printed


def test_a_ratio_to_almost_nothing_is_a_dash_with_a_reason(show):
    record = dead_meter(DAYS[0])
    words = f"Share of the oracle – The oracle's €0.10 is {TOO_LITTLE}"
    assert show(record).says(words)
    assert words in day_text(record)


def test_a_backtest_gives_no_ratio_to_almost_nothing():
    records = [backfill(dead_meter(DAYS[0]))]
    planners = dict.fromkeys(["stochastic", "mean"], summarise(records))
    records, scores = collect_and_score(records[0].plant, records)
    results = results_as_json(records, planners, scores)
    assert results["scenarios"]["bias_percent"] is None
    assert results["planners"]["mean"]["oracle_percent"] is None
    assert TOO_LITTLE in results["no_ratio_because"]
    tables = result_tables(records, planners, scores)
    assert [TOO_LITTLE in table.note for table in tables] == [True, True]


def test_a_changed_day_says_when_why_and_by_how_much(show):
    changes = (
        SettlementChange(NOON, MARKUP, "ideal", Decimal("12.50"), "ideal", Decimal("10.00")),
        SettlementChange(NOON, "a meter", "ideal", Decimal("10.00"), "metered", Decimal("15.00")),
    )
    record = replace(live(0, metered=150), settlement_changes=changes)
    shown = show(record, live(1))
    when = f"20 Jun 2021, 12:00 {NOON.astimezone(PLANT.zone):%Z}"
    for words in (
        f"{when} {MARKUP} €12.50, simulated €10.00, simulated -€2.50",
        f"{when} a meter €10.00, simulated €15.00, metered +€5.00",
    ):
        assert shown.says(words)
        assert words in day_text(record)
    assert "<img" not in shown.page
    changed, unchanged = shown.rows
    assert (changed["marks"], changed["change_eur"]) == ("changed", "2.50")
    assert datetime.fromisoformat(changed["changed_at"]) == NOON
    assert f"{MARKUP} (-2.50 EUR); " in changed["changes"]
    assert unchanged["changed_at"] == unchanged["change_eur"] == unchanged["changes"] == ""
    assert list(changed).index("fallbacks") == 30  # where 0.1.0 has it


def test_a_withdrawn_settlement_is_shown_though_nothing_is_billed(show):
    change = SettlementChange(NOON, "file withdrawn", "ideal", Decimal("10.00"), None, None)
    record = replace(
        live(0), settlement=None, settlement_changes=(change,), unsettled_because=MARKUP
    )
    shown = show(record)
    for words in ("file withdrawn €10.00, simulated not settled -€10.00", MARKUP):
        assert shown.says(words)
        assert words in day_text(record)
    assert shown.rows[0]["marks"] == "changed unsettled"
    assert shown.rows[0]["unsettled_because"] == f"'{MARKUP}"


def test_a_reason_cannot_steer_the_terminal(show):
    record = replace(live(0), settlement=None, unsettled_because="a\x1b[2Jb.csv")
    assert r"a\x1b[2Jb.csv" in show(record).printed


def test_a_statement_gives_the_first_reasons_and_its_csv_gives_all(show):
    records = [replace(live(at), settlement=None, unsettled_because=f"Gap {at}") for at in range(8)]
    shown = show(*records)
    assert shown.says("14 Jun: Gap 4")
    assert shown.says("The CSV gives the reasons for 3 more days.")
    assert shown.rows[7]["unsettled_because"] == "Gap 7"


def test_an_outdated_nomination_is_warned_of(show):
    record = replace(live(0), outdated_because=MARKUP)
    warning = f"The binding nomination was planned for other conditions. {MARKUP}"
    assert f"outdated {warning}" in day_text(record)
    assert show(record, live(1)).says(f"10 Jun: {warning}")


def test_a_revision_gives_its_reason():
    revision = Revision(2, "live", True, NOON, "history", "fast", 100.0, "0.1.0", (), MARKUP)
    assert f"live binding {MARKUP}" in day_text(replace(live(0), revisions=(revision,)))


def test_a_day_without_a_plan_does_not_head_the_statement(show):
    today = with_settings(DayRecord(PLANT, DAYS[1], "missed"), battery={"capacity_kwh": 7777})
    shown = show(live(0), today)
    assert shown.says("Statement · 1,000 kWp · 1,000 kWh battery")
    assert "7,777" not in text_of(shown.page) + shown.printed
    assert show(today).says("no day is planned, so these are the present settings")
    assert "present settings" in day_text(today)


def test_each_set_of_terms_is_shown_with_its_days(show):
    changes = {"battery": {"capacity_kwh": 1500}, "contract": {"deadband_kw": 20}}
    shown = show(live(0), live(1), with_settings(live(2), **changes), live(3))
    assert shown.says("Statement · 2 sets of terms")
    assert shown.says("10 Jun to 11 Jun, 13 Jun 1,000 1,000 0.1 contract.deadband_kw = 50")
    assert shown.says("12 Jun 1,000 1,500 0.1 contract.deadband_kw = 20")


def test_a_setting_that_is_no_term_does_not_split_the_statement(show):
    shown = show(live(0), with_settings(live(1), scenarios={"count": 7}))
    assert "terms" not in text_of(shown.page)
