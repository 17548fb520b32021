import re
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import pytest
from typer.testing import CliRunner

from capfirm import demo
from capfirm.cli.main import app
from capfirm.errors import InputError, PlantFileError
from capfirm.queries.records import day_records
from capfirm.reports.marks import OPEN_METEO_CREDIT
from capfirm.reports.statement import write_statement
from capfirm.reports.terminal import print_statement
from capfirm.reports.wording import euros
from capfirm.settlement.record import DayRecord
from tests.reports import fleet
from tests.reports.reading import charts_of, rows_of, series_of, text_of


@pytest.fixture
def week(week_db):
    return day_records(week_db, "golden", fleet.HINDSIGHT, fleet.PENDING, fleet.NOW)


def written(records, folder):
    path = write_statement(records, folder)
    return path.read_text("utf-8"), rows_of(path.with_suffix(".csv").read_text("utf-8"))


def stored_net_eur(db):
    return {row.basis: row.net_eur for row in db.run("SELECT * FROM capfirm.monthly_settlements")}


def test_html_csv_and_terminal_give_the_databases_totals(week, week_db, tmp_path, capsys):
    page, rows = written(week, tmp_path)
    print_statement(week)
    printed, stored = capsys.readouterr().out, stored_net_eur(week_db)
    assert set(stored) == {"oracle", "ideal", "causal"}
    for basis, net_eur in stored.items():
        assert sum(Decimal(row[f"{basis}_net_eur"] or 0) for row in rows) == net_eur
        assert euros(net_eur) in text_of(page)
        assert euros(net_eur) in printed
    assert sum(Decimal(row["net_eur"] or 0) for row in rows) == stored["ideal"]
    assert f"Total with backfills {euros(stored['ideal'])} Ideal controller" in text_of(page)


def test_each_day_carries_its_marks(week, tmp_path, capsys):
    page, rows = written(week, tmp_path)
    assert [row["marks"] for row in rows] == [
        "hindsight backfill",
        "backfill",
        "missed",
        "",
        "fallback",
        "provisional",
        "unsettled",
        "pending",
    ]
    print_statement(week)
    printed = capsys.readouterr().out
    for mark, day in {"missed": 10, "fallback": 12, "provisional": 13, "hindsight": 8}.items():
        assert f"{mark} 1 day ({day} Mar)" in text_of(page)
        assert f"{mark.capitalize()}: 1 day ({day} Mar)" in printed


def test_a_day_without_money_is_a_gap_and_not_a_zero(week, tmp_path):
    page, rows = written(week, tmp_path)
    assert [bool(row["net_eur"]) for row in rows] == [1, 1, 0, 1, 1, 1, 0, 0]
    series = series_of(charts_of(page)["Revenue against the oracle"])
    shown = {
        label: [at for at, value in enumerate(each["values"]) if value is not None]
        for label, each in series.items()
    }
    assert shown["Net revenue, ideal controller"] == [0, 1, 3, 4]
    assert shown["Net revenue, provisional"] == [5]
    assert (shown["Missed"], shown["Fallback"]) == ([2], [4])


def test_a_message_stays_text_in_the_csv(week, tmp_path):
    _, rows = written(week, tmp_path)
    assert rows[4]["fallbacks"] == f"'{fleet.MARKUP}: planned without it"


def test_the_file_refers_to_nothing_outside_itself(week, tmp_path):
    page, _ = written(week, tmp_path)
    assert "Chart.js v" in page
    markup = re.sub(r"<script>.*?</script>", "", page, flags=re.S)
    assert not re.findall(r'(?:src|href)="(?!data:)[^"]*"|url\(|@import', markup)


def test_data_is_credited_only_where_it_is_used(week, tmp_path):
    def shown(**changes):
        plant = type(week[0].plant).model_validate(week[0].plant.model_dump() | changes)
        text = text_of(written([replace(day, plant=plant) for day in week], tmp_path)[0])
        return demo.CREDIT in text, OPEN_METEO_CREDIT in text

    assert shown() == (False, False)
    assert shown(name="demo") == (True, False)
    assert shown(forecast={"open_meteo": {"url": "http://127.0.0.1:1"}}) == (False, True)


def test_open_meteos_credit_links_to_it(week, tmp_path):
    plant = week[0].plant.with_settings(forecast={"open_meteo": {"url": "http://127.0.0.1:1"}})
    page, _ = written([replace(day, plant=plant) for day in week], tmp_path)
    assert re.search(f'<a href="https://open-meteo.com/"[^>]*>{OPEN_METEO_CREDIT}</a>', page)


def test_replayed_days_say_so(week, tmp_path):
    page, _ = written([replace(day, replay=True) for day in week], tmp_path)
    assert "replayed Every day. The PV was measured in another year." in text_of(page)


def test_a_long_statement_is_shown_by_month_and_keeps_its_days_in_csv(week, tmp_path):
    days = [date(2012, 1, 1) + timedelta(days=offset) for offset in range(121)]
    page, rows = written([replace(week[1], day=day) for day in days], tmp_path)
    chart = charts_of(page)["Revenue against the oracle"]
    net_eur = float(week[1].settlement.accounts["ideal"].total.net_eur)
    monthly = series_of(chart)["Net revenue, ideal controller"]["values"]
    assert monthly == pytest.approx([count * net_eur for count in (31, 29, 31, 30)])
    assert len(rows) == 121


def test_an_empty_statement_says_how_to_fill_it(tmp_path):
    records = [DayRecord(fleet.golden(), date(2012, 1, day), "none") for day in (1, 2)]
    page, _ = written(records, tmp_path)
    assert "capfirm backfill golden --from 2012-01-01 --to 2012-01-02" in text_of(page)


def test_a_folder_that_cannot_be_written_is_named(week, tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match=r"Cannot write .*taken"):
        write_statement(week, tmp_path / "taken")


def test_report_prints_the_month_and_says_where_its_files_are(week_db, home):
    result = CliRunner().invoke(app, ["report", "golden", "--month", "2012-03"])
    assert euros(stored_net_eur(week_db)["ideal"]) in result.stdout
    html, csv = (home / "reports" / f"golden-2012-03.{kind}" for kind in ("html", "csv"))
    assert str(html) in result.stdout
    assert str(csv) in result.stdout
    assert "golden: March 2012" in text_of(html.read_text("utf-8"))
    assert len(rows_of(csv.read_text("utf-8"))) == 31


@pytest.mark.parametrize(
    ("plant", "month", "error"),
    [("golden", "2012-13", InputError), ("nobody", "2012-03", PlantFileError)],
)
def test_a_refused_report_writes_nothing(week_db, home, plant, month, error):
    result = CliRunner().invoke(app, ["report", plant, "--month", month])
    assert isinstance(result.exception, error)
    assert not (home / "reports").exists()


def test_a_missed_day_is_never_billed_even_if_it_comes_with_a_settlement(week, tmp_path):
    billed, other = (day for day in week if day.day in (fleet.CLOCK_CHANGE, fleet.FALLBACK))
    page, [_, missed] = written([billed, replace(other, state="missed")], tmp_path)

    net_eur = billed.settlement.accounts["ideal"].total.net_eur
    assert re.search(rf"Total [\d., ]+ {net_eur} [\d.]+ Energy on each basis", text_of(page))
    assert (missed["net_eur"], missed["ideal_net_eur"]) == ("", "")
